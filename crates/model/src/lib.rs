//! The configuration and API types, their validation and their JSON Schema.
#![forbid(unsafe_code)]

mod address;
pub mod api;
mod bulk;
mod change;
mod config;
mod dpdk;
mod drops;
mod error;
mod ilm;
mod interface;
mod invalid;
pub mod json;
mod label;
pub mod ldp;
pub mod limits;
mod mac;
mod multipath;
mod name;
mod neighbor;
pub mod oam;
pub mod observe;
pub mod ospf;
mod path;
mod port;
mod punt;
mod route;
pub mod rsvp;
mod secret;
mod space;
pub mod te;
mod text;
mod tunnel;

pub use address::{is_broadcast_of, is_link_local};
pub use change::{Change, EntryKey, Owner, State};
pub use config::{Config, FormatVersion, MetricsConfig, SocketConfig};
pub use dpdk::{Distribution, Dpdk, Idle};
pub use drops::DropReason;
pub use ilm::{Action, IlmEntry, IlmKey, Loopback, Payload, TtlModel};
pub use interface::{Classification, ContextLabel, Interface, LabelSpace};
pub use invalid::Invalid;
pub use label::{Label, LabelPool, LabelRange};
pub use mac::Mac;
pub use multipath::Multipath;
pub use name::Name;
pub use neighbor::{Neighbor, NeighborKey};
pub use path::{Labels, NextHop, Path};
pub use port::{InterfaceStats, PoolStats, Port, PortStats, QueueStats, SlowPathStats, WorkerStats};
pub use punt::{PuntClass, RateLimits};
pub use route::Route;
pub use secret::Secret;
pub use space::Space;
pub use tunnel::{Assignment, Encapsulation, IpTunnel, Tunnel};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn yes() -> bool {
    true
}
