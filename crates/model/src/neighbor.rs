use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Mac, Name, invalid::ensure_unicast};

/// The MAC address of a station on one of our links.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a neighbor")]
pub struct Neighbor {
    pub interface: Name,
    pub address: IpAddr,
    pub mac: Mac,
}

/// What names a neighbor. Other keys are ignored, so that a whole entry names itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct NeighborKey {
    pub interface: Name,
    pub address: IpAddr,
}

impl Neighbor {
    pub fn key(&self) -> NeighborKey {
        NeighborKey { interface: self.interface.clone(), address: self.address }
    }

    /// Checks what can be told from the neighbor alone.
    pub fn validate(&self) -> Result<(), Invalid> {
        ensure_unicast(self.address)?;
        Invalid::unless(self.mac.is_unicast(), || format!("{} is not a unicast MAC address", self.mac))
    }
}
