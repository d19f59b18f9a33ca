use std::{collections::BTreeMap, net::Ipv4Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::api::{Entries, NoParams, Page};
use crate::te::{Bandwidths, ExplicitHop, TeLink};
use crate::text::display_as_json;
use crate::{Label, Name};

crate::methods! {
    /// Lists the LSPs that start here, by name.
    TeLsps = "te.lsps": LspQuery => Page<LspStatus>;
    /// Moves an LSP onto the best path that there is now, making before it breaks.
    TeReoptimize = "te.reoptimize": Reoptimize => Reoptimized;
    /// Lists the forwarding adjacencies that start here.
    TeAdjacencies = "te.adjacencies": NoParams => Entries<AdjacencyStatus>;
    /// Lists the LSPs that this router is head, transit or tail of.
    RsvpSessions = "rsvp.sessions": SessionQuery => Page<SessionStatus>;
    /// Shows RSVP's neighbors, reservations and counters.
    RsvpStatus = "rsvp.status": NoParams => Summary;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LspQuery {
    pub name: Option<Name>,
    pub state: Option<LspState>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LspState {
    Up,
    /// It waits for a Resv.
    Signaling,
    Down,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LspStatus {
    pub name: Name,
    pub state: LspState,
    /// Why it is not up or, if it is, why a change has not been made.
    pub reason: Option<String>,
    pub to: Ipv4Addr,
    /// What is reserved if it is up, and otherwise what is asked for.
    pub bandwidth: u64,
    pub setup_priority: u8,
    pub hold_priority: u8,
    pub forwarding_adjacency: bool,
    /// Seconds since it last came up or went down.
    pub age: u64,
    /// Seconds until the next attempt.
    pub retry_in: Option<u64>,
    /// Whether a replacement is being signaled.
    pub replacing: bool,
    pub tunnel_id: u16,
    pub lsp_id: Option<u16>,
    pub out: Option<Egress>,
    /// The explicit route, as computed or configured.
    pub path: Vec<ExplicitHop>,
    /// The routers that it passes, as they recorded themselves.
    pub recorded: Vec<RecordedHop>,
    pub mtu: Option<u16>,
}

/// Where an LSP leaves this router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Egress {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<Name>,
    /// The FA-LSP that it is nested in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub adjacency: Option<Name>,
    pub via: Ipv4Addr,
    pub label: Option<Label>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecordedHop {
    pub address: Ipv4Addr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface_id: Option<u32>,
    /// The label that this router asked for.
    pub label: Option<u32>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reoptimize {
    /// This LSP is signaled anew even if its path stays. If left out, every LSP that has a shorter path moves.
    pub name: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reoptimized {
    /// How many LSPs will look for a path.
    pub lsps: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AdjacencyStatus {
    /// The name of the FA-LSP.
    pub name: Name,
    pub state: LspState,
    pub to: Ipv4Addr,
    /// Whether it appeared by itself, at the edge of a region.
    pub dynamic: bool,
    /// The adjacency that it is nested in itself.
    pub over: Option<Name>,
    /// The bundle that it is advertised in.
    pub bundle: Option<Name>,
    /// Why it is advertised apart from the bundle that it names.
    pub unbundled: Option<String>,
    pub hold_priority: u8,
    pub bandwidth: u64,
    pub reserved: u64,
    /// The LSPs that are nested in it, or wait for it.
    pub nested: usize,
    /// Its parameters as a TE link, while it is up.
    pub link: Option<TeLink>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionQuery {
    pub role: Option<Role>,
    /// Only the LSPs that are nested in this FA-LSP.
    pub adjacency: Option<Name>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Head,
    Transit,
    Tail,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SessionStatus {
    /// The name that its head gave it, with anything unprintable escaped.
    pub name: String,
    pub role: Role,
    pub state: LspState,
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    pub tunnel_id: u16,
    pub extended_tunnel_id: Ipv4Addr,
    pub lsp_id: u16,
    pub bandwidth: u64,
    pub setup_priority: u8,
    pub hold_priority: u8,
    pub previous_hop: Option<Ipv4Addr>,
    pub in_label: Option<Label>,
    pub out: Option<Egress>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Summary {
    /// The LSPs that start here, and how many of them are up.
    pub lsps: usize,
    pub lsps_up: usize,
    /// The LSPs that this router has state for, in any role.
    pub sessions: usize,
    pub labels_in_use: usize,
    pub labels_free: usize,
    pub neighbors: Vec<NeighborStatus>,
    pub interfaces: Vec<Reservations>,
    /// Messages by type.
    pub sent: BTreeMap<String, u64>,
    pub received: BTreeMap<String, u64>,
    pub retransmitted: u64,
    /// Messages that were dropped, by reason.
    pub drops: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NeighborStatus {
    pub address: Ipv4Addr,
    /// None for the far end of a forwarding adjacency.
    pub interface: Option<Name>,
    /// Whether Hellos are exchanged.
    pub hello: bool,
    pub refresh_reduction: bool,
    pub authenticated: bool,
    /// Messages that wait to be sent or acknowledged.
    pub backlog: usize,
    /// Why the last message from it that was dropped, was.
    pub last_drop: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reservations {
    pub interface: Name,
    /// None where the interface is not in `te.interfaces`, and admits everything.
    pub reservable_bandwidth: Option<u64>,
    /// For each priority, what is held at it or a higher one.
    pub reserved: Bandwidths,
    pub lsps: usize,
}

display_as_json!(LspState, Role);
