use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Entries, NoParams};
use crate::{DropReason, InterfaceStats, Name, PoolStats, Port, PortStats, SlowPathStats, WorkerStats};

crate::methods! {
    /// Gives the counters, which start at zero with the daemon.
    StatsGet = "stats.get": NoParams => Stats;
    /// Lists the open devices, with the classification in force.
    PortList = "port.list": NoParams => Entries<Port>;
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stats {
    /// When the counters were read, for working out rates.
    pub uptime_seconds: f64,
    pub interfaces: BTreeMap<Name, InterfaceStats>,
    /// Every reason, even at zero.
    pub drops: BTreeMap<DropReason, u64>,
    /// By device name.
    pub ports: BTreeMap<String, PortStats>,
    pub workers: Vec<WorkerStats>,
    #[serde(default)]
    pub slow_path: SlowPathStats,
    pub pools: Vec<PoolStats>,
    pub tables: TableSizes,
}

/// Entries of all owners.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TableSizes {
    pub ilm: usize,
    pub routes: usize,
    pub neighbors: usize,
    pub tunnels: usize,
}
