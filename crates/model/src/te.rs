//! Traffic engineering: the `te` section, TE links, and what a path is asked to satisfy.
//!
//! Bandwidths are bits a second. Priorities run from 0, the highest, to 7.

use std::{collections::BTreeMap, fmt, net::Ipv4Addr, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Name, is_default, text::json_as_text};

pub const PRIORITIES: usize = 8;
/// Shared risk link groups of one link or one request.
pub const MAX_SRLGS: usize = 1024;
/// Explicit hops, excluded routers or excluded links of one request.
pub const MAX_HOPS: usize = 255;
/// Switching capability descriptors of one link.
pub const MAX_DESCRIPTORS: usize = 64;
/// Links in `te_links`.
pub const MAX_STATIC_LINKS: usize = 50_000;

/// A bandwidth for each priority.
pub type Bandwidths = [u64; PRIORITIES];

/// The `te` section.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the traffic engineering section")]
pub struct Te {
    /// The interfaces that are advertised as TE links.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub interfaces: BTreeMap<Name, TeInterface>,
    /// The LSPs that start here, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub lsps: BTreeMap<Name, crate::rsvp::Lsp>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rsvp: crate::rsvp::Rsvp,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a TE interface")]
pub struct TeInterface {
    /// The TE metric; the interface's OSPF cost if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<u32>,
    /// The link's capacity in bits a second. With 0, only LSPs that reserve nothing can use it.
    #[serde(skip_serializing_if = "is_default")]
    pub bandwidth: u64,
    /// What LSPs may reserve together; `bandwidth` if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reservable_bandwidth: Option<u64>,
    /// The administrative groups, one a bit.
    #[serde(skip_serializing_if = "is_default")]
    pub colors: u32,
    /// The shared risk link groups.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub srlgs: Vec<u32>,
    /// "psc-1" to "psc-4". A link whose ends differ is the boundary of a region.
    #[serde(skip_serializing_if = "is_default")]
    pub switching: Switching,
}

impl TeInterface {
    pub fn reservable(&self) -> u64 {
        self.reservable_bandwidth.unwrap_or(self.bandwidth)
    }

    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        at_most("srlgs", self.srlgs.len(), MAX_SRLGS)?;
        Invalid::unless(self.metric != Some(0), || "a metric is at least 1".into())
            .map_err(|error| ("metric", error))?;
        let cause = || format!("this router switches packets: use psc-1 to psc-4, not {}", self.switching);
        Invalid::unless(self.switching.is_packet(), cause).map_err(|error| ("switching", error))
    }
}

fn at_most(key: &'static str, count: usize, limit: usize) -> Result<(), (&'static str, Invalid)> {
    Invalid::unless(count <= limit, || format!("at most {limit} are allowed, not {count}")).map_err(|e| (key, e))
}

/// A switching capability, by its IANA number. The numbers rise as the regions of RFC 4206 section 5.1 do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Switching(pub u8);

json_as_text!(Switching, "psc-1 to psc-4, l2sc, tdm, lsc, fsc, or a number in quotes");

impl Switching {
    pub const PSC_1: Self = Self(1);
    pub const TDM: Self = Self(100);
    const NAMES: [(u8, &str); 8] = [
        (1, "psc-1"),
        (2, "psc-2"),
        (3, "psc-3"),
        (4, "psc-4"),
        (51, "l2sc"),
        (100, "tdm"),
        (150, "lsc"),
        (200, "fsc"),
    ];

    pub fn is_packet(self) -> bool {
        (1..=4).contains(&self.0)
    }
}

impl Default for Switching {
    fn default() -> Self {
        Self::PSC_1
    }
}

impl FromStr for Switching {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let named = Self::NAMES.iter().find(|(_, name)| *name == text).map(|(number, _)| *number);
        named.or(text.parse().ok()).map(Self).ok_or_else(|| {
            Invalid(format!("{text:?} is not a switching capability: use psc-1 to psc-4, l2sc, tdm, lsc or fsc"))
        })
    }
}

impl fmt::Display for Switching {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match Self::NAMES.iter().find(|(number, _)| *number == self.0) {
            Some((_, name)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

/// An interface switching capability descriptor (RFC 4202 section 2.4).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a switching capability descriptor")]
pub struct Descriptor {
    pub switching: Switching,
    /// The LSP encoding type of RFC 3471; 1 is packet.
    #[serde(default = "packet_encoding")]
    pub encoding: u8,
    /// The largest single LSP at each priority.
    pub max_lsp_bandwidth: Bandwidths,
    /// For PSC and TDM.
    #[serde(default)]
    pub min_lsp_bandwidth: u64,
    /// For PSC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u16>,
}

fn packet_encoding() -> u8 {
    1
}

impl Descriptor {
    pub fn packet(switching: Switching, max_lsp_bandwidth: Bandwidths, min_lsp_bandwidth: u64, mtu: u16) -> Self {
        Self { switching, encoding: packet_encoding(), max_lsp_bandwidth, min_lsp_bandwidth, mtu: Some(mtu) }
    }
}

/// One direction of a link, as the router at its near end advertises it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a TE link")]
pub struct TeLink {
    /// The router ID of the near end.
    pub from: Ipv4Addr,
    /// The router ID of the far end, or the address that stands for a LAN.
    pub to: Ipv4Addr,
    /// Tells parallel links apart.
    #[serde(default)]
    pub id: u32,
    #[serde(default)]
    pub kind: LinkKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_address: Option<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remote_address: Option<Ipv4Addr>,
    /// The near end's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_id: Option<u32>,
    /// The far end's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remote_id: Option<u32>,
    pub metric: u32,
    #[serde(default)]
    pub bandwidth: u64,
    #[serde(default)]
    pub reservable_bandwidth: u64,
    /// What an LSP of each setup priority can still reserve.
    #[serde(default)]
    pub unreserved_bandwidth: Bandwidths,
    #[serde(default, skip_serializing_if = "is_default")]
    pub colors: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub srlgs: Vec<u32>,
    /// What the near end can switch; none means PSC-1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub descriptors: Vec<Descriptor>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum LinkKind {
    /// Usable while the far end advertises the way back.
    #[default]
    PointToPoint,
    /// Leads to every other router that has such a link with the same `to`.
    MultiAccess,
    /// One-way, with no routing adjacency: usable without a way back (RFC 4206).
    ForwardingAdjacency,
}

impl fmt::Display for LinkKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a TE link is known by. Other keys are ignored, so that a whole link names itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct TeLinkKey {
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    #[serde(default)]
    pub id: u32,
}

/// Who put a link into the TE database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TeSource {
    /// This router's own links, which the IGP advertises.
    Local,
    Ospf,
    /// The configuration file and the socket.
    Static,
}

impl fmt::Display for TeSource {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl TeLink {
    /// A link with no addresses and no bandwidth.
    pub fn new(TeLinkKey { from, to, id }: TeLinkKey, kind: LinkKind, metric: u32) -> Self {
        Self {
            from,
            to,
            id,
            kind,
            local_address: None,
            remote_address: None,
            local_id: None,
            remote_id: None,
            metric,
            bandwidth: 0,
            reservable_bandwidth: 0,
            unreserved_bandwidth: [0; PRIORITIES],
            colors: 0,
            srlgs: Vec::new(),
            descriptors: Vec::new(),
        }
    }

    pub fn key(&self) -> TeLinkKey {
        TeLinkKey { from: self.from, to: self.to, id: self.id }
    }

    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        let leaves = self.from != self.to || self.kind == LinkKind::MultiAccess;
        Invalid::unless(leaves, || "a link cannot end where it starts".into()).map_err(|error| ("to", error))?;
        at_most("srlgs", self.srlgs.len(), MAX_SRLGS)?;
        at_most("descriptors", self.descriptors.len(), MAX_DESCRIPTORS)
    }
}

/// A router or a link that a path must take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a hop")]
pub struct ExplicitHop {
    /// A router ID, or the address of either end of a link.
    pub address: Ipv4Addr,
    /// With a router ID: that router's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface_id: Option<u32>,
    /// Other routers may come before this hop.
    #[serde(default, skip_serializing_if = "is_default")]
    pub loose: bool,
}

impl ExplicitHop {
    pub fn strict(address: Ipv4Addr) -> Self {
        Self { address, interface_id: None, loose: false }
    }
}

impl fmt::Display for ExplicitHop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.address)?;
        self.interface_id.map_or(Ok(()), |id| write!(f, "%{id}"))
    }
}

/// What a path must satisfy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "constraints")]
pub struct Constraints {
    pub bandwidth: u64,
    /// The setup priority at which `bandwidth` must be unreserved.
    pub priority: u8,
    /// Every link has one of these colors, if any are given.
    pub include_any: u32,
    /// Every link has all of these colors.
    pub include_all: u32,
    /// No link has any of these colors.
    pub exclude_any: u32,
    pub exclude_srlgs: Vec<u32>,
    /// Routers, each by any of its addresses.
    pub exclude_nodes: Vec<Ipv4Addr>,
    pub exclude_links: Vec<TeLinkKey>,
    /// Both ends of every link switch this. If left out, the path may cross regions.
    pub switching: Option<Switching>,
    /// Taken in order; the rest of the way is loose.
    pub hops: Vec<ExplicitHop>,
}

impl Default for Constraints {
    fn default() -> Self {
        Self {
            bandwidth: 0,
            priority: 7,
            include_any: 0,
            include_all: 0,
            exclude_any: 0,
            exclude_srlgs: Vec::new(),
            exclude_nodes: Vec::new(),
            exclude_links: Vec::new(),
            switching: None,
            hops: Vec::new(),
        }
    }
}

impl Constraints {
    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        let known = usize::from(self.priority) < PRIORITIES;
        Invalid::unless(known, || "a priority is 0 to 7".into()).map_err(|error| ("priority", error))?;
        at_most("exclude_srlgs", self.exclude_srlgs.len(), MAX_SRLGS)?;
        at_most("exclude_nodes", self.exclude_nodes.len(), MAX_HOPS)?;
        at_most("exclude_links", self.exclude_links.len(), MAX_HOPS)?;
        at_most("hops", self.hops.len(), MAX_HOPS)
    }
}
