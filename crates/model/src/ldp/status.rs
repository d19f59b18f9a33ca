//! The parameters and results of the `ldp.*` methods. Each `reason` is a sentence for people.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LdpId, LoopbackId};
use crate::api::{Done, Entries, NoParams, Page};
use crate::text::display_as_json;
use crate::{Assignment, Label, Name, Path};

crate::methods! {
    /// Lists LDP's Hello adjacencies, and says why an interface or a target has none.
    LdpAdjacencies = "ldp.adjacencies": NoParams => Entries<LdpAdjacency>;
    /// Lists LDP's sessions, and says why one is down.
    LdpSessions = "ldp.sessions": NoParams => Entries<LdpSession>;
    /// Lists the labels of each prefix, and says why one is unused.
    LdpBindings = "ldp.bindings": LdpBindingQuery => Page<LdpBinding>;
    /// Lists the point-to-multipoint LSPs that pass this router.
    LdpTrees = "ldp.p2mp": LdpTreeQuery => Page<LdpTree>;
    /// Lists the loopback labels given to neighbors and got from them.
    LdpLoopbacks = "ldp.loopbacks": NoParams => Entries<LdpLoopbackLabel>;
    /// Ends LDP's sessions with one neighbor, or all, so that they start afresh.
    LdpClear = "ldp.clear": LdpNeighborChoice => Done;
}

display_as_json!(SessionState, SessionRole, Capability, BindingState, TreeRole);

/// A Hello adjacency, or an interface or target that has none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LdpAdjacency {
    /// For link discovery.
    pub interface: Option<Name>,
    /// Where the Hellos come from, or for targeted discovery where ours go.
    pub address: Option<Ipv4Addr>,
    pub neighbor: Option<LdpId>,
    pub transport_address: Option<Ipv4Addr>,
    /// Seconds, as negotiated.
    pub hold_time: Option<u16>,
    /// Seconds left.
    pub expires_in: Option<u64>,
    /// Why there is no adjacency, or why a Hello was ignored.
    pub reason: Option<String>,
}

/// The states of RFC 5036 section 2.5.4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SessionState {
    Down,
    Connecting,
    Initialized,
    OpenSent,
    OpenReceived,
    Operational,
}

/// Which end opens the TCP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SessionRole {
    Active,
    Passive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Capability {
    DynamicAnnouncement,
    UpstreamLabels,
    P2mp,
}

/// The session with a neighbor that has an adjacency.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LdpSession {
    pub neighbor: LdpId,
    pub local: LdpId,
    pub state: SessionState,
    pub role: SessionRole,
    pub transport_address: Ipv4Addr,
    pub md5: bool,
    pub gtsm: bool,
    /// Why it is not operational.
    pub reason: Option<String>,
    /// Seconds.
    pub uptime: Option<u64>,
    /// Seconds, as negotiated.
    pub keepalive_time: Option<u16>,
    pub max_pdu_length: Option<u16>,
    /// What the neighbor has announced.
    pub capabilities: Vec<Capability>,
    pub addresses: Vec<Ipv4Addr>,
    pub labels_received: usize,
    pub labels_advertised: usize,
    /// What waits for the neighbor to read it.
    pub queued_bytes: usize,
    pub last_notification_sent: Option<String>,
    pub last_notification_received: Option<String>,
}

/// What becomes of a packet for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum BindingState {
    /// The LSP ends here.
    Egress,
    /// It leaves under a next hop's label.
    Switched,
    /// No next hop has given a label: IP is routed, and a deeper stack is dropped.
    Unlabeled,
    /// It has no label of ours yet.
    Waiting,
    NoRoute,
    /// The RIB did not take its entry.
    Refused,
}

/// The labels of one prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LdpBinding {
    pub prefix: Ipv4Net,
    pub local_label: Option<Label>,
    pub state: BindingState,
    /// Why it is not switched, or has no label of ours.
    pub reason: Option<String>,
    /// The neighbors that hold our label.
    pub advertised_to: Vec<LdpId>,
    pub remote: Vec<RemoteLabel>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RemoteLabel {
    pub neighbor: LdpId,
    pub label: Label,
    pub in_use: bool,
    /// Why it is unused.
    pub reason: Option<String>,
}

/// Which bindings to list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LdpBindingQuery {
    /// Only this prefix and those inside it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<Ipv4Net>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// From the page before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<Ipv4Net>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TreeRole {
    Root,
    Transit,
    /// Transit and leaf.
    Bud,
    Leaf,
}

/// A point-to-multipoint LSP that passes this router.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LdpTree {
    /// Its name in our configuration.
    pub name: Option<Name>,
    pub root: Ipv4Addr,
    /// If the opaque value is a generic LSP identifier.
    pub lsp_id: Option<u32>,
    /// In hexadecimal.
    pub opaque: String,
    pub role: TreeRole,
    pub upstream: Option<LdpId>,
    /// What the packets arrive under, and which end assigned it.
    pub label: Option<Label>,
    pub assignment: Option<Assignment>,
    /// The neighbors that get a copy.
    pub downstream: Vec<LdpId>,
    /// One for each copy.
    pub paths: Vec<Path>,
    /// Why it does not forward, or not as well as it could.
    pub reason: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LdpTreeQuery {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// From the page before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// A loopback label that we gave, got or asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LdpLoopbackLabel {
    pub neighbor: LdpId,
    /// The label is ours, and the neighbor's packets come back to it.
    pub local: bool,
    pub id: LoopbackId,
    pub label: Option<Label>,
    /// Our end of the link, if it can be told.
    pub interface: Option<Name>,
    /// The neighbor's address there.
    pub via: Option<Ipv4Addr>,
    /// Why there is no label.
    pub reason: Option<String>,
}

/// Which sessions to start again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LdpNeighborChoice {
    /// An LSR Id; all if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub neighbor: Option<Ipv4Addr>,
}
