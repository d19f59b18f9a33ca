use std::{collections::BTreeMap, net::Ipv4Addr};

use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::invalid::ensure_unicast;
use crate::te::{Constraints, ExplicitHop, PRIORITIES, Switching};
use crate::{Label, LabelRange, Name, Payload, Secret, is_default, json, yes};

/// LSPs at one router, as head, transit and tail together.
pub const MAX_LSPS: usize = 1_000_000;
/// Configured LSPs with the same `from` and `to`: a tunnel ID has 16 bits.
pub const MAX_PARALLEL_LSPS: usize = 60_000;
/// Configured forwarding adjacencies, and again those that appear by themselves.
pub const MAX_ADJACENCIES: usize = 4096;
pub const MAX_KEYS: usize = 4096;
/// The names of FA-LSPs that appear by themselves start with this.
pub const DYNAMIC_PREFIX: &str = "auto-fa:";
const DAY: u32 = 86_400;

/// The settings of RSVP itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the RSVP settings")]
pub struct Rsvp {
    /// The labels that RSVP gives out. A change tears every LSP down.
    pub label_range: LabelRange,
    /// How often Path and Resv state is refreshed.
    pub refresh_interval: u32,
    /// Acknowledge, bundle and summarize messages with neighbors that can (RFC 2961).
    pub refresh_reduction: bool,
    /// A neighbor that misses four Hellos is lost. With 0, Hellos are answered but not sent.
    pub hello_interval: u32,
    /// How often each LSP looks for a shorter path; never with 0.
    pub reoptimize_interval: u32,
    /// As a tail, ask for explicit null where the last label would be popped before us.
    pub explicit_null: bool,
    /// An LSP without penultimate-hop pop from one of these heads ends in the label space `upstream:HEAD`.
    pub upstream_roots: Vec<Ipv4Addr>,
    /// Keys of the INTEGRITY object. The first that covers a neighbor signs, and any that does is accepted.
    pub keys: Vec<IntegrityKey>,
    pub hierarchy: Hierarchy,
}

impl Default for Rsvp {
    fn default() -> Self {
        let labels = [800_000, 999_999].map(Label::from_bits);
        Self {
            label_range: labels.try_into().expect("the default range is in order"),
            refresh_interval: 30,
            refresh_reduction: true,
            hello_interval: 3,
            reoptimize_interval: 600,
            explicit_null: false,
            upstream_roots: Vec::new(),
            keys: Vec::new(),
            hierarchy: Hierarchy::default(),
        }
    }
}

/// The policies that RFC 4206 leaves to the router.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the hierarchy settings")]
pub struct Hierarchy {
    /// The size of an FA-LSP that a smaller LSP causes at a region edge, as far as its path has that much
    /// free; a tenth of what its first link can reserve if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<u64>,
    /// How long such an FA-LSP stays once it carries nothing.
    pub idle_time: u32,
    /// How long an FA-LSP keeps a holding priority that no nested LSP needs any more.
    pub demotion_delay: u32,
}

impl Default for Hierarchy {
    fn default() -> Self {
        Self { bandwidth: None, idle_time: 60, demotion_delay: 30 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an integrity key")]
pub struct IntegrityKey {
    /// The neighbors' addresses: on their link, or the router ID for the far end of a forwarding adjacency.
    pub neighbors: Ipv4Net,
    /// The key identifier, of 48 bits.
    pub id: u64,
    #[serde(default)]
    pub algorithm: IntegrityAlgorithm,
    pub secret: Secret,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum IntegrityAlgorithm {
    #[default]
    HmacMd5,
    HmacSha1,
    HmacSha256,
}

/// An LSP that starts here. It is a tunnel of the same name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an LSP")]
pub struct Lsp {
    /// An address of the tail.
    pub to: Ipv4Addr,
    /// The address that names the head; the router ID if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub bandwidth: u64,
    /// It preempts LSPs that hold at a lower priority. 0 is the highest; 7 if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup_priority: Option<u8>,
    /// The setup priority if left out. For a forwarding adjacency only 0 can be given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hold_priority: Option<u8>,
    /// Taken in order; the rest of the way is loose.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hops: Vec<ExplicitHop>,
    /// Whether the path is computed here, or `hops` are signaled as they are. If left out, it is computed where
    /// OSPF or the socket fills the TE database.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub computed: Option<bool>,
    /// Every link has one of these colors, if any are given.
    #[serde(default, skip_serializing_if = "is_default")]
    pub include_any: u32,
    /// Every link has all of these colors.
    #[serde(default, skip_serializing_if = "is_default")]
    pub include_all: u32,
    /// No link has any of these colors.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exclude_any: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exclude_srlgs: Vec<u32>,
    /// Routers, each by any of its addresses.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exclude_nodes: Vec<Ipv4Addr>,
    /// Keep to links that switch this at both ends, and so to one region.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switching: Option<Switching>,
    /// With `false`, the tail is asked for a label of its own instead of penultimate-hop pop.
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    pub php: bool,
    /// Ask for generalized labels (RFC 3473).
    #[serde(default, skip_serializing_if = "is_default")]
    pub generalized: bool,
    /// The L3PID that is signaled.
    #[serde(default, skip_serializing_if = "is_default")]
    pub payload: Payload,
    #[serde(default, skip_serializing_if = "is_default")]
    pub style: ReservationStyle,
    /// Advertise the LSP as a TE link, which other LSPs can nest in (RFC 4206).
    #[serde(default, skip_serializing_if = "is_default")]
    pub forwarding_adjacency: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub adjacency: AdjacencyConfig,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ReservationStyle {
    /// An LSP and its replacement share bandwidth.
    #[default]
    SharedExplicit,
    FixedFilter,
}

/// How a forwarding adjacency is advertised, where that is not as RFC 4206 section 3.1 derives it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the settings of a forwarding adjacency")]
pub struct AdjacencyConfig {
    /// The head's address in a /31, whose other address is the tail's; unnumbered if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Ipv4Net>,
    /// One less than the metric of the LSP's path, and at least 1, if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<u32>,
    /// What nested LSPs may reserve together; the LSP's bandwidth if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reservable_bandwidth: Option<u64>,
    /// What one nested LSP may reserve; the LSP's bandwidth if left out, and never more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_lsp_bandwidth: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub colors: u32,
    /// Adjacencies to one router that name the same bundle are advertised as one link (RFC 4201).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bundle: Option<Name>,
}

fn ensure(holds: bool, key: &str, cause: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(key, cause)) }
}

impl Rsvp {
    pub fn validate(&self) -> Result<()> {
        for (key, seconds, least) in [
            ("refresh_interval", self.refresh_interval, 1),
            ("hello_interval", self.hello_interval, 0),
            ("reoptimize_interval", self.reoptimize_interval, 0),
            ("hierarchy.idle_time", self.hierarchy.idle_time, 0),
            ("hierarchy.demotion_delay", self.hierarchy.demotion_delay, 0),
        ] {
            ensure((least..=DAY).contains(&seconds), key, format_args!("give {least} to {DAY} seconds"))?;
        }
        ensure(
            self.upstream_roots.len() <= MAX_KEYS,
            "upstream_roots",
            format_args!("at most {MAX_KEYS} are allowed"),
        )?;
        ensure(self.keys.len() <= MAX_KEYS, "keys", format_args!("at most {MAX_KEYS} are allowed"))?;
        for (index, key) in self.keys.iter().enumerate() {
            ensure(key.id >> 48 == 0, &format!("keys[{index}].id"), "a key identifier has 48 bits")?;
            ensure(!key.secret.as_bytes().is_empty(), &format!("keys[{index}].secret"), "a key cannot be empty")?;
        }
        json::ensure_distinct("keys", &self.keys, |key| (key.neighbors.trunc(), key.id))
    }
}

impl Lsp {
    /// An LSP with every default.
    pub fn to(to: Ipv4Addr) -> Self {
        Self {
            to,
            from: None,
            bandwidth: 0,
            setup_priority: None,
            hold_priority: None,
            hops: Vec::new(),
            computed: None,
            include_any: 0,
            include_all: 0,
            exclude_any: 0,
            exclude_srlgs: Vec::new(),
            exclude_nodes: Vec::new(),
            switching: None,
            php: true,
            generalized: false,
            payload: Payload::default(),
            style: ReservationStyle::default(),
            forwarding_adjacency: false,
            adjacency: AdjacencyConfig::default(),
        }
    }

    pub fn setup(&self) -> u8 {
        self.setup_priority.unwrap_or(PRIORITIES as u8 - 1)
    }

    pub fn hold(&self) -> u8 {
        self.hold_priority.unwrap_or(self.setup())
    }

    pub fn constraints(&self) -> Constraints {
        Constraints {
            bandwidth: self.bandwidth,
            priority: self.setup(),
            include_any: self.include_any,
            include_all: self.include_all,
            exclude_any: self.exclude_any,
            exclude_srlgs: self.exclude_srlgs.clone(),
            exclude_nodes: self.exclude_nodes.clone(),
            exclude_links: Vec::new(),
            switching: self.switching,
            hops: self.hops.clone(),
        }
    }

    /// Whether it has a constraint that RSVP cannot signal.
    pub fn needs_computation(&self) -> bool {
        !self.exclude_srlgs.is_empty() || !self.exclude_nodes.is_empty() || self.switching.is_some()
    }

    fn validate(&self) -> Result<()> {
        for (key, address) in [("to", Some(self.to)), ("from", self.from)] {
            address.map_or(Ok(()), |address| ensure_unicast(address.into())).map_err(|e| Error::invalid(key, e))?;
        }
        ensure(usize::from(self.setup()) < PRIORITIES, "setup_priority", "a priority is 0 to 7")?;
        let cause = format_args!("an LSP holds at its setup priority or a higher one: give 0 to {}", self.setup());
        ensure(self.hold() <= self.setup(), "hold_priority", cause)?;
        self.constraints().validate().map_err(|(key, cause)| Error::invalid(key, cause))?;
        ensure(self.switching.is_none_or(Switching::is_packet), "switching", "use psc-1 to psc-4")?;
        let cause = "`exclude_srlgs`, `exclude_nodes` and `switching` need a computed path";
        ensure(self.computed != Some(false) || !self.needs_computation(), "computed", cause)?;
        if !self.forwarding_adjacency {
            return ensure(is_default(&self.adjacency), "adjacency", "this needs \"forwarding_adjacency\": true");
        }
        let cause = "a forwarding adjacency's can only be 0 (RFC 4206 section 6.3); leave it out to have it follow \
                     the nested LSPs";
        ensure(self.hold_priority.is_none_or(|hold| hold == 0), "hold_priority", cause)?;
        let fits = self.adjacency.max_lsp_bandwidth.is_none_or(|largest| largest <= self.bandwidth);
        ensure(fits, "adjacency.max_lsp_bandwidth", "this cannot exceed the LSP's `bandwidth`")?;
        let Some(address) = self.adjacency.address else { return Ok(()) };
        ensure(address.prefix_len() == 31, "adjacency.address", "give the head's address with the prefix length 31")?;
        ensure_unicast(address.addr().into()).map_err(|cause| Error::invalid("adjacency.address", cause))
    }
}

/// Checks `te.lsps` for a router with this ID, given which addresses are its own.
pub fn validate_lsps(lsps: &BTreeMap<Name, Lsp>, router_id: Ipv4Addr, is_own: impl Fn(Ipv4Addr) -> bool) -> Result<()> {
    ensure(lsps.len() <= MAX_LSPS, "", format_args!("at most {MAX_LSPS} LSPs are allowed"))?;
    let (mut parallel, mut subnets, mut bundles) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    let mut adjacencies = 0;
    for (name, lsp) in lsps {
        let mut check = || {
            let cause = format_args!("names that start with {DYNAMIC_PREFIX} are the router's own");
            ensure(!name.as_str().starts_with(DYNAMIC_PREFIX), "", cause)?;
            lsp.validate()?;
            ensure(!is_own(lsp.to), "to", format_args!("{} is this router", lsp.to))?;
            let count = parallel.entry((lsp.from.unwrap_or(router_id), lsp.to)).or_insert(0);
            *count += 1;
            let cause = format_args!("at most {MAX_PARALLEL_LSPS} LSPs can have the same `from` and `to`");
            ensure(*count <= MAX_PARALLEL_LSPS, "to", cause)?;
            adjacencies += usize::from(lsp.forwarding_adjacency);
            let cause = format_args!("at most {MAX_ADJACENCIES} are allowed");
            ensure(adjacencies <= MAX_ADJACENCIES, "forwarding_adjacency", cause)?;
            if let Some(address) = lsp.adjacency.address {
                let first = *subnets.entry(address.trunc()).or_insert(name);
                ensure(first == name, "adjacency.address", format_args!("{first} has this /31 too"))?;
                ensure(!address.hosts().any(&is_own), "adjacency.address", "this /31 has an address of this router")?;
            }
            let Some(bundle) = &lsp.adjacency.bundle else { return Ok(()) };
            let (first, to) = *bundles.entry(bundle).or_insert((name, lsp.to));
            ensure(to == lsp.to, "adjacency.bundle", format_args!("{first} is in this bundle, and goes to {to}"))
        };
        check().map_err(|error| error.within(&json::member("", name.as_str())))?;
    }
    Ok(())
}
