use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What goes into the flow hash (RFC 7325 section 2.4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Multipath {
    /// Drawn at random at each start if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Hash the IP header under the labels. Turn it off for pseudowires without a control word.
    pub hash_payload: bool,
    /// Hash the ports of TCP, UDP, UDP-Lite, SCTP and DCCP.
    pub hash_ports: bool,
}

impl Default for Multipath {
    fn default() -> Self {
        Self { seed: None, hash_payload: true, hash_ports: true }
    }
}
