use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{IlmEntry, IlmKey, Interface, Name, Neighbor, NeighborKey, Route, Tunnel};

/// One edit that an owner asks of the RIB.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    SetInterface(Name, Box<Interface>),
    DeleteInterface(Name),
    SetNeighbor(Neighbor),
    DeleteNeighbor(NeighborKey),
    SetTunnel(Name, Box<Tunnel>),
    DeleteTunnel(Name),
    SetIlm(IlmEntry),
    DeleteIlm(IlmKey),
    SetRoute(Route),
    DeleteRoute(IpNet),
}

/// Who asked for an entry. Where several have a route for one prefix, the first listed wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Owner {
    /// Follows from an interface's addresses.
    Connected,
    /// LDP's route adds labels to another owner's.
    Ldp,
    /// The configuration file and the socket.
    Static,
    Rsvp,
    Ospf,
    /// Mirrored from the host.
    Kernel,
}

impl std::fmt::Display for Owner {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// What the workers do with an entry now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Up,
    /// It forwards on a backup path.
    Backup,
    /// It waits for a neighbor's MAC address.
    Unresolved,
    /// Every link or tunnel that it could use is down.
    Down,
    /// Another owner's entry is preferred.
    Shadowed,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}
