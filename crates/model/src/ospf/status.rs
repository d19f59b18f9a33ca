//! The state of OSPF, as the socket tells it.

use std::{collections::BTreeMap, net::Ipv4Addr};

use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Network, OspfAlgorithm};
use crate::Name;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OspfStatus {
    pub router_id: Ipv4Addr,
    pub area: Ipv4Addr,
    /// Whether the router asks others to route around it now.
    pub stub_router: bool,
    pub lsas: usize,
    pub routes: usize,
    pub interfaces: Vec<OspfInterfaceStatus>,
    pub counters: OspfCounters,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OspfCounters {
    pub packets_received: u64,
    pub packets_sent: u64,
    pub lsas_originated: u64,
    pub lsas_retransmitted: u64,
    pub spf_runs: u64,
    /// Packets and LSAs that were discarded, by reason.
    pub drops: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OspfInterfaceStatus {
    pub name: Name,
    /// Null if it is unnumbered.
    pub address: Option<Ipv4Net>,
    pub network: Network,
    pub state: InterfaceState,
    pub cost: u16,
    /// What we sign with.
    pub authentication: Option<OspfAlgorithm>,
    /// The address of the designated router.
    pub dr: Option<Ipv4Addr>,
    /// The address of its backup.
    pub backup: Option<Ipv4Addr>,
    pub neighbors: usize,
    /// How many of the neighbors are fully adjacent.
    pub full: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum InterfaceState {
    Down,
    Passive,
    Waiting,
    PointToPoint,
    DrOther,
    Backup,
    Dr,
}

/// A neighbor, or a router whose packets are refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OspfNeighbor {
    pub interface: Name,
    pub router_id: Ipv4Addr,
    pub address: Ipv4Addr,
    pub state: AdjacencyState,
    /// On a LAN: `dr`, `backup` or `dr-other`.
    pub role: Option<InterfaceState>,
    /// Seconds in this state.
    pub seconds: u64,
    /// LSAs that it has yet to acknowledge.
    pub unacknowledged: usize,
    /// LSAs that it has yet to send.
    pub requested: usize,
    /// Why the adjacency is stuck.
    pub problem: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AdjacencyState {
    Down,
    Init,
    #[serde(rename = "2-way")]
    TwoWay,
    ExStart,
    Exchange,
    Loading,
    Full,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OspfRoute {
    pub prefix: Ipv4Net,
    pub kind: RouteKind,
    /// For `external-2`, the cost to where the route leaves the AS.
    pub cost: u64,
    /// For `external-2`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub external_cost: Option<u32>,
    pub next_hops: Vec<OspfNextHop>,
}

/// The kinds of route, the most preferred first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RouteKind {
    IntraArea,
    InterArea,
    #[serde(rename = "external-1")]
    External1,
    #[serde(rename = "external-2")]
    External2,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct OspfNextHop {
    pub interface: Name,
    /// Null if the network is attached.
    pub via: Option<Ipv4Addr>,
}
