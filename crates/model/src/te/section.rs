use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_SRLGS, Switching};
use crate::invalid::{ensure, ensure_at_most};
use crate::{Invalid, Name, is_default};

/// The `te` section.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the traffic engineering section")]
pub struct Te {
    /// The interfaces that are advertised as TE links.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub interfaces: BTreeMap<Name, TeInterface>,
    /// The LSPs that start here, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub lsps: BTreeMap<Name, crate::rsvp::Lsp>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rsvp: crate::rsvp::Rsvp,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a TE interface")]
pub struct TeInterface {
    /// The TE metric; the interface's OSPF cost if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<u32>,
    /// The link's capacity in bits a second. With 0, only LSPs that reserve nothing can use it.
    #[serde(skip_serializing_if = "is_default")]
    pub bandwidth: u64,
    /// What LSPs may reserve together; `bandwidth` if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reservable_bandwidth: Option<u64>,
    /// The administrative groups, one a bit.
    #[serde(skip_serializing_if = "is_default")]
    pub colors: u32,
    /// The shared risk link groups.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub srlgs: Vec<u32>,
    /// "psc-1" to "psc-4". A link whose ends differ is the boundary of a region.
    #[serde(skip_serializing_if = "is_default")]
    pub switching: Switching,
}

impl TeInterface {
    pub fn reservable(&self) -> u64 {
        self.reservable_bandwidth.unwrap_or(self.bandwidth)
    }

    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        ensure_at_most("srlgs", self.srlgs.len(), MAX_SRLGS)?;
        ensure("metric", self.metric != Some(0), "a metric is at least 1")?;
        let cause = format_args!("this router switches packets: use psc-1 to psc-4, not {}", self.switching);
        ensure("switching", self.switching.is_packet(), cause)
    }
}
