use std::fmt;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::text::display_as_json;
use crate::{IlmEntry, IlmKey, Interface, Name, Neighbor, NeighborKey, Route, Tunnel, json};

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

impl Change {
    /// The entry that this sets or deletes.
    pub fn key(&self) -> EntryKey {
        match self {
            Self::SetInterface(name, _) | Self::DeleteInterface(name) => EntryKey::Interface(name.clone()),
            Self::SetNeighbor(neighbor) => EntryKey::Neighbor(neighbor.key()),
            Self::DeleteNeighbor(key) => EntryKey::Neighbor(key.clone()),
            Self::SetTunnel(name, _) | Self::DeleteTunnel(name) => EntryKey::Tunnel(name.clone()),
            Self::SetRoute(route) => EntryKey::Route(route.prefix),
            Self::DeleteRoute(prefix) => EntryKey::Route(*prefix),
            Self::SetIlm(entry) => EntryKey::Ilm(entry.key()),
            Self::DeleteIlm(key) => EntryKey::Ilm(key.clone()),
        }
    }

    pub fn is_deletion(&self) -> bool {
        use Change::*;
        matches!(self, DeleteInterface(_) | DeleteNeighbor(_) | DeleteTunnel(_) | DeleteRoute(_) | DeleteIlm(_))
    }
}

/// What names an entry of any table. An entry can use those of the tables before its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EntryKey {
    Interface(Name),
    Neighbor(NeighborKey),
    Tunnel(Name),
    Route(IpNet),
    Ilm(IlmKey),
}

impl EntryKey {
    pub fn deletion(self) -> Change {
        match self {
            Self::Interface(name) => Change::DeleteInterface(name),
            Self::Neighbor(key) => Change::DeleteNeighbor(key),
            Self::Tunnel(name) => Change::DeleteTunnel(name),
            Self::Route(prefix) => Change::DeleteRoute(prefix),
            Self::Ilm(key) => Change::DeleteIlm(key),
        }
    }

    /// The table's key in the file.
    pub fn section(&self) -> &'static str {
        match self {
            Self::Interface(_) => "interfaces",
            Self::Neighbor(_) => "neighbors",
            Self::Tunnel(_) => "tunnels",
            Self::Route(_) => "routes",
            Self::Ilm(_) => "ilm",
        }
    }

    /// Where this entry is in a file that has it at `index` of its table.
    pub fn path(&self, index: usize) -> String {
        match self {
            Self::Interface(name) | Self::Tunnel(name) => json::member(self.section(), name.as_str()),
            _ => format!("{}[{index}]", self.section()),
        }
    }
}

/// The key within its table.
impl fmt::Display for EntryKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Interface(name) | Self::Tunnel(name) => name.fmt(f),
            Self::Neighbor(NeighborKey { interface, address }) => write!(f, "{interface} {address}"),
            Self::Route(prefix) => prefix.fmt(f),
            Self::Ilm(IlmKey { space, label }) => write!(f, "{space} {label}"),
        }
    }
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

display_as_json!(Owner);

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

display_as_json!(State);
