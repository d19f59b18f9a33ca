//! Setting, deleting and listing the entries of the five tables.

use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Done, NameKey, NamedEntries};
use crate::{
    Classification, IlmEntry, IlmKey, Interface, Label, Mac, Name, Neighbor, NeighborKey, Owner, Route, Space, State,
    Tunnel,
};

crate::methods! {
    /// Adds or replaces ILM entries.
    IlmSet = "ilm.set": Entries<IlmEntry> => Done;
    /// Removes ILM entries.
    IlmDelete = "ilm.delete": Entries<IlmKey> => Done;
    /// Lists the ILM entries of every owner, by space and label.
    IlmList = "ilm.list": IlmQuery => Page<IlmStatus>;
    /// Adds or replaces routes.
    RouteSet = "route.set": Entries<Route> => Done;
    /// Removes routes.
    RouteDelete = "route.delete": Entries<RouteKey> => Done;
    /// Lists the routes of every owner, by prefix.
    RouteList = "route.list": RouteQuery => Page<RouteStatus>;
    /// Adds or replaces static neighbors.
    NeighborSet = "neighbor.set": Entries<Neighbor> => Done;
    /// Removes static neighbors.
    NeighborDelete = "neighbor.delete": Entries<NeighborKey> => Done;
    /// Lists the neighbors, static, learnt and waited for, by interface and address.
    NeighborList = "neighbor.list": NeighborQuery => Page<NeighborStatus>;
    /// Adds or replaces tunnels.
    TunnelSet = "tunnel.set": NamedEntries<Tunnel> => Done;
    /// Removes tunnels.
    TunnelDelete = "tunnel.delete": Entries<NameKey> => Done;
    /// Lists the tunnels of every owner, by name.
    TunnelList = "tunnel.list": NameQuery => Page<TunnelStatus>;
    /// Adds or replaces interfaces, on devices that are open.
    InterfaceSet = "interface.set": NamedEntries<Interface> => Done;
    /// Removes interfaces.
    InterfaceDelete = "interface.delete": Entries<NameKey> => Done;
    /// Lists the interfaces, by name.
    InterfaceList = "interface.list": NameQuery => Page<InterfaceStatus>;
}

/// Entries in a page when the call gives no `limit`.
pub const DEFAULT_PAGE: usize = 1000;
/// A larger `limit` counts as this.
pub const LARGEST_PAGE: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `entries`")]
#[schemars(rename = "Entries{T}")]
pub struct Entries<T> {
    pub entries: Vec<T>,
}

/// What names a route. Other keys are ignored, so that a whole entry names itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RouteKey {
    pub prefix: IpNet,
}

/// Part of a listing. A page can be short, or empty, and yet not be the last.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Page{T}")]
pub struct Page<T> {
    pub entries: Vec<T>,
    /// Pass this to get the next page; null after the last.
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct IlmQuery {
    pub space: Option<Space>,
    /// Only this label, in `space` or else in `platform`.
    pub label: Option<Label>,
    pub owner: Option<Owner>,
    pub state: Option<State>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RouteQuery {
    /// Only the routes for exactly this prefix.
    pub prefix: Option<IpNet>,
    pub owner: Option<Owner>,
    pub state: Option<State>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NeighborQuery {
    pub interface: Option<Name>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NameQuery {
    pub name: Option<Name>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IlmStatus {
    #[serde(flatten)]
    pub entry: IlmEntry,
    pub owner: Owner,
    pub state: State,
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RouteStatus {
    #[serde(flatten)]
    pub route: Route,
    pub owner: Owner,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NeighborStatus {
    pub interface: Name,
    pub address: IpAddr,
    /// Null while it is unresolved.
    pub mac: Option<Mac>,
    /// Null while it is unresolved.
    pub owner: Option<Owner>,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TunnelStatus {
    pub name: Name,
    #[serde(flatten)]
    pub tunnel: Tunnel,
    pub owner: Owner,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceStatus {
    pub name: Name,
    #[serde(flatten)]
    pub interface: Interface,
    /// `up` or `down`, with the link.
    pub state: State,
    pub in_force: InForce,
}

/// What came of the keys that an interface can leave to the router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct InForce {
    pub mac: Mac,
    pub classification: Classification,
    pub context_label: Option<Label>,
}
