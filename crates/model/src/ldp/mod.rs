//! LDP's configuration, and what the API tells of it.

mod filter;
mod identifiers;
mod status;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use filter::PrefixFilter;
pub use identifiers::{LdpId, LoopbackId};
pub use status::*;

use crate::invalid::{ensure_prefix, ensure_unicast};
use crate::{Interface, Invalid, Label, LabelRange, Name, Secret, api, is_default, json};

/// The Label Distribution Protocol (RFC 5036).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "LDP's settings")]
pub struct Ldp {
    /// Where link Hellos are sent and heard.
    pub interfaces: BTreeMap<Name, LdpInterface>,
    /// The addresses that targeted Hellos are sent to.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub targeted: BTreeMap<Ipv4Addr, LdpTarget>,
    /// The other sources whose targeted Hellos are answered.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub accept_targeted: BTreeSet<Ipv4Net>,
    /// Settings for single neighbors, by LSR Id.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub neighbors: BTreeMap<Ipv4Addr, LdpNeighbor>,
    /// The TCP MD5 key of every neighbor that has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<Secret>,
    /// Ignore the Hellos of neighbors that have no password.
    #[serde(skip_serializing_if = "is_default")]
    pub require_password: bool,
    /// Seconds of silence that end a session.
    pub keepalive_time: u16,
    /// The labels that LDP hands out. No static entry may use them.
    pub label_range: LabelRange,
    pub control: Control,
    /// Advertise explicit null, not implicit null, for our own prefixes.
    #[serde(skip_serializing_if = "is_default")]
    pub explicit_null: bool,
    /// Send hop counts and path vectors.
    #[serde(skip_serializing_if = "is_default")]
    pub loop_detection: bool,
    /// The hop count and path vector length past which an LSP is taken to loop.
    pub hop_limit: u8,
    /// The prefixes that get a label.
    #[serde(skip_serializing_if = "is_default")]
    pub advertise: PrefixFilter,
    /// The prefixes whose labels are used.
    #[serde(skip_serializing_if = "is_default")]
    pub accept: PrefixFilter,
    /// Announce the capability for upstream-assigned labels (RFC 6389).
    pub upstream_labels: bool,
    /// The point-to-multipoint LSPs that this router is the root or a leaf of.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub p2mp: BTreeMap<Name, P2mp>,
    /// Loopback labels for self-test. Left out, they follow `oam.selftest` and `oam.reply_to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loopback: Option<LdpLoopback>,
}

impl Default for Ldp {
    fn default() -> Self {
        let labels = [Label::from_bits(300_000), Label::from_bits(799_999)];
        Self {
            interfaces: BTreeMap::new(),
            targeted: BTreeMap::new(),
            accept_targeted: BTreeSet::new(),
            neighbors: BTreeMap::new(),
            password: None,
            require_password: false,
            keepalive_time: 30,
            label_range: labels.try_into().expect("the range ascends"),
            control: Control::Independent,
            explicit_null: false,
            loop_detection: false,
            hop_limit: 254,
            advertise: PrefixFilter::default(),
            accept: PrefixFilter::default(),
            upstream_labels: true,
            p2mp: BTreeMap::new(),
            loopback: None,
        }
    }
}

/// Link discovery on one interface.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "an LDP interface")]
pub struct LdpInterface {
    /// Seconds without a Hello that end an adjacency. Hellos go three times as often.
    pub hold_time: u16,
    /// Offer to accept only segments that arrive with TTL 255 (RFC 6720).
    pub gtsm: bool,
}

impl Default for LdpInterface {
    fn default() -> Self {
        Self { hold_time: 15, gtsm: true }
    }
}

/// Targeted discovery of one neighbor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a targeted neighbor")]
pub struct LdpTarget {
    /// Seconds without a Hello that end the adjacency.
    pub hold_time: u16,
    /// The tunnels that end at this neighbor: routes into them use its labels.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub tunnels: BTreeSet<Name>,
}

impl Default for LdpTarget {
    fn default() -> Self {
        Self { hold_time: 45, tunnels: BTreeSet::new() }
    }
}

/// Settings for one neighbor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "an LDP neighbor")]
pub struct LdpNeighbor {
    /// The TCP MD5 key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<Secret>,
    /// Narrows what this neighbor is told.
    #[serde(skip_serializing_if = "is_default")]
    pub advertise: PrefixFilter,
    /// Narrows what is used of this neighbor's labels.
    #[serde(skip_serializing_if = "is_default")]
    pub accept: PrefixFilter,
    /// Send a Label Request whenever this neighbor is a next hop and has given no label.
    #[serde(skip_serializing_if = "is_default")]
    pub request_labels: bool,
    /// Loopback labels to ask for, beside the one for the source of each link Hello.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub request_loopbacks: BTreeSet<LoopbackId>,
}

/// When a label is advertised (RFC 5036 section 2.6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Control {
    /// As soon as there is a route.
    Independent,
    /// At the egress, and elsewhere once the next hop has given its label.
    Ordered,
}

/// This router's part in a point-to-multipoint LSP (RFC 6388).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a point-to-multipoint LSP")]
pub struct P2mp {
    /// An address of the root.
    pub root: Ipv4Addr,
    /// The generic LSP identifier, unique at the root.
    pub lsp_id: u32,
    /// At the root: the IP prefixes and groups that enter the tree.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub prefixes: BTreeSet<IpNet>,
    /// At the root: an incoming label that enters the tree.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<Label>,
    /// At a leaf: the interface that gets the IP payload.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deliver: Option<Name>,
}

/// The loopback FEC (draft-ietf-mpls-lsr-self-test section 2).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the loopback FEC's settings")]
pub struct LdpLoopback {
    /// The neighbors, by LSR Id, that may have our loopback labels.
    pub trusted: BTreeSet<Ipv4Net>,
    /// Advertise without being asked.
    pub unsolicited: bool,
}

/// Gives a fault its place: the keys that lead to it from `ldp`.
fn at(keys: &[&dyn fmt::Display], checked: Result<(), Invalid>) -> api::Result<()> {
    let place = || keys.iter().fold("ldp".to_owned(), |parent, key| json::member(&parent, &key.to_string()));
    checked.map_err(|cause| api::Error::invalid(place(), cause))
}

fn ensure_md5_key(password: &Option<Secret>) -> Result<(), Invalid> {
    ensure(password.iter().all(|key| (1..=80).contains(&key.as_bytes().len())), "a password has 1 to 80 bytes")
}

fn ensure(holds: bool, cause: impl fmt::Display) -> Result<(), Invalid> {
    Invalid::unless(holds, || cause.to_string())
}

fn ensure_prefixes<'a>(prefixes: impl IntoIterator<Item = &'a Ipv4Net>) -> Result<(), Invalid> {
    prefixes.into_iter().try_for_each(|&prefix| ensure_prefix(prefix.into()))
}

impl Ldp {
    /// The TCP MD5 key of the neighbor with this LSR Id.
    pub fn password_of(&self, lsr: Ipv4Addr) -> Option<&Secret> {
        self.neighbors.get(&lsr).and_then(|neighbor| neighbor.password.as_ref()).or(self.password.as_ref())
    }

    /// Checks the settings, also against the rest of the router's.
    pub fn validate(&self, router_id: Ipv4Addr, interfaces: &BTreeMap<Name, Interface>) -> api::Result<()> {
        let seconds = |time: u16| ensure(time > 0, "give at least 1 second");
        at(&[&"keepalive_time"], seconds(self.keepalive_time))?;
        at(&[&"hop_limit"], ensure((1..=254).contains(&self.hop_limit), "a hop limit is 1 to 254"))?;
        at(&[&"password"], ensure_md5_key(&self.password))?;
        at(&[&"accept_targeted"], ensure_prefixes(&self.accept_targeted))?;
        at(&[&"advertise"], self.advertise.validate())?;
        at(&[&"accept"], self.accept.validate())?;
        for (name, settings) in &self.interfaces {
            at(&[&"interfaces", name], ensure_speaks(name, interfaces))?;
            at(&[&"interfaces", name, &"hold_time"], seconds(settings.hold_time))?;
        }
        for (address, target) in &self.targeted {
            at(&[&"targeted", address], ensure_unicast((*address).into()))?;
            at(&[&"targeted", address], ensure(*address != router_id, "this is our own router id"))?;
            at(&[&"targeted", address, &"hold_time"], seconds(target.hold_time))?;
        }
        for (lsr, neighbor) in &self.neighbors {
            at(&[&"neighbors", lsr, &"password"], ensure_md5_key(&neighbor.password))?;
            at(&[&"neighbors", lsr, &"advertise"], neighbor.advertise.validate())?;
            at(&[&"neighbors", lsr, &"accept"], neighbor.accept.validate())?;
        }
        if let Some(loopback) = &self.loopback {
            at(&[&"loopback", &"trusted"], ensure_prefixes(&loopback.trusted))?;
        }
        self.validate_trees(router_id, interfaces)
    }

    fn validate_trees(&self, router_id: Ipv4Addr, interfaces: &BTreeMap<Name, Interface>) -> api::Result<()> {
        let addresses = interfaces.values().flat_map(|interface| &interface.addresses).map(IpNet::addr);
        let own: BTreeSet<_> = addresses.chain([router_id.into()]).collect();
        let (mut trees, mut prefixes, mut labels) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (name, tree) in &self.p2mp {
            let check = |key: &str, checked| at(&[&"p2mp", name, &key], checked);
            check("root", ensure_unicast(tree.root.into()))?;
            check("lsp_id", ensure(trees.insert((tree.root, tree.lsp_id)), "another LSP has this root and id"))?;
            if !own.contains(&tree.root.into()) {
                let maps = !tree.prefixes.is_empty() || tree.label.is_some();
                check(
                    "root",
                    ensure(!maps, "only the root takes `prefixes` and `label`, and this is not our address"),
                )?;
                check("root", ensure(tree.deliver.is_some(), "this is not our address, and a leaf needs `deliver`"))?;
            }
            if let Some(interface) = &tree.deliver {
                check("deliver", ensure(interfaces.contains_key(interface), no_such(interface)))?;
            }
            for &prefix in &tree.prefixes {
                check("prefixes", ensure_prefix(prefix))?;
                check("prefixes", ensure(prefixes.insert(prefix), format!("{prefix} enters another LSP")))?;
            }
            if let Some(label) = tree.label {
                check("label", label.ensure_unreserved())?;
                check("label", ensure(labels.insert(label), format!("label {label} enters another LSP")))?;
                let inside = format!("label {label} is in LDP's range, {}", self.label_range);
                check("label", ensure(!self.label_range.contains(label), inside))?;
            }
        }
        Ok(())
    }
}

fn no_such(interface: &Name) -> String {
    format!("there is no interface {interface}")
}

fn ensure_speaks(name: &Name, interfaces: &BTreeMap<Name, Interface>) -> Result<(), Invalid> {
    let interface = interfaces.get(name).ok_or_else(|| Invalid(no_such(name)))?;
    ensure(interface.host, "LDP runs over the host's sockets, and this interface has \"host\": false")?;
    ensure(interface.mpls, "this interface has \"mpls\": false")
}

#[cfg(test)]
mod tests;
