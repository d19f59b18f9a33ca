//! What the data plane reports of its ports, workers and buffers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Classification, Mac};

/// An open device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Port {
    /// Its name, without arguments.
    pub device: String,
    pub driver: String,
    /// The device's own address.
    pub mac: Mac,
    /// The largest MTU that an interface on it can be given without a restart.
    pub max_mtu: u16,
    /// The mode in force, never `auto`.
    pub classification: Classification,
    pub link_up: bool,
    pub speed_mbps: Option<u32>,
    /// The Linux interface under an af_packet device. Its carrier is the link state.
    pub kernel_interface: Option<String>,
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub numa_node: Option<u32>,
}

/// Whole Ethernet frames, less their check sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceStats {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
}

/// A device's own counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PortStats {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// Frames lost because a receive queue was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub tx_errors: u64,
    /// Times that the pool had no buffer for a receive queue.
    pub rx_no_buffer: u64,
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
    /// The CPU that it is pinned to, if it is.
    pub lcore: Option<u16>,
    /// Frames switched here.
    pub packets: u64,
    /// Time spent on frames. Its rate is the worker's load.
    pub busy_seconds: f64,
    /// Whether it has made no round of its queues for two seconds.
    pub stalled: bool,
    /// How often it has become `stalled`.
    #[serde(default)]
    pub stalls: u64,
}

/// The packets that end or begin in the slow path, other than by a drop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SlowPathStats {
    /// Delivered to a TAP.
    pub to_host: u64,
    /// Read from a TAP.
    pub from_host: u64,
    /// Delivered to LSP ping and self-test.
    pub to_oam: u64,
    /// Sent by LSP ping and self-test.
    pub from_oam: u64,
    /// ICMP errors made.
    pub icmp_errors: u64,
    /// Packets cut up.
    pub fragmented: u64,
    /// The pieces that they were cut into.
    pub fragments: u64,
    /// Whether its thread has made no round for two seconds.
    pub stalled: bool,
    /// How often it has become `stalled`.
    pub stalls: u64,
}

/// A pool of packet buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PoolStats {
    pub numa_node: Option<u32>,
    pub size: usize,
    pub free: usize,
}
