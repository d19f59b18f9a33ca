use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::is_default;

/// The cores and memory that the router runs on. A change here needs a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Dpdk {
    /// The CPU of the management and slow path threads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub main_lcore: Option<u16>,
    /// One CPU for each worker. If left out, one worker runs on whichever CPU is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workers: Option<Vec<u16>>,
    /// If left out, hugepages are used when a port needs them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hugepages: Option<bool>,
    /// `poll` if `workers` is given, else `sleep`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle: Option<Idle>,
    #[serde(skip_serializing_if = "is_default")]
    pub distribution: Distribution,
}

/// What a worker does when no frame waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Idle {
    Poll,
    Sleep,
}

/// How received frames are spread over the workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Distribution {
    /// Each worker switches what the NIC puts on its queues.
    #[default]
    Rss,
    /// The receiving worker hands each frame on by its flow hash.
    Software,
}
