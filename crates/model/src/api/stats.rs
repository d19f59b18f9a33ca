use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::NoParams;
use crate::{Classification, DropReason, Name};

crate::methods! {
    /// Gives the counters, which start at zero with the daemon.
    StatsGet = "stats.get": NoParams => Stats;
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
    pub tables: TableSizes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceStats {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PortStats {
    /// The mode in force, never `auto`.
    pub classification: Classification,
    /// The device's own counters, by the names that its driver gives them.
    pub nic: BTreeMap<String, u64>,
    pub queues: Vec<QueueStats>,
}

/// A receive queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct QueueStats {
    /// The worker that polls it, as an index into `workers`.
    pub worker: usize,
    pub rx_packets: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkerStats {
    pub lcore: u16,
    /// Frames switched here.
    pub packets: u64,
    /// Time spent on frames. Its rate is the worker's load.
    pub busy_seconds: f64,
}

/// Entries of all owners.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TableSizes {
    pub ilm: usize,
    pub routes: usize,
    pub neighbors: usize,
    pub tunnels: usize,
}
