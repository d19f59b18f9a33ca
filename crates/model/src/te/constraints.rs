use std::{fmt, net::Ipv4Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_HOPS, MAX_SRLGS, PRIORITIES, Switching, TeLinkKey};
use crate::invalid::{ensure, ensure_at_most};
use crate::{Invalid, is_default};

/// A router or a link that a path must take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a hop")]
pub struct ExplicitHop {
    /// A router ID, or the address of either end of a link.
    pub address: Ipv4Addr,
    /// With a router ID: that router's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface_id: Option<u32>,
    /// Other routers may come before this hop.
    #[serde(default, skip_serializing_if = "is_default")]
    pub loose: bool,
}

impl ExplicitHop {
    pub fn strict(address: Ipv4Addr) -> Self {
        Self { address, interface_id: None, loose: false }
    }
}

impl fmt::Display for ExplicitHop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.address)?;
        self.interface_id.map_or(Ok(()), |id| write!(f, "%{id}"))
    }
}

/// What a path must satisfy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "constraints")]
pub struct Constraints {
    pub bandwidth: u64,
    /// The setup priority at which `bandwidth` must be unreserved.
    pub priority: u8,
    /// Every link has one of these colors, if any are given.
    pub include_any: u32,
    /// Every link has all of these colors.
    pub include_all: u32,
    /// No link has any of these colors.
    pub exclude_any: u32,
    pub exclude_srlgs: Vec<u32>,
    /// Routers, each by any of its addresses.
    pub exclude_nodes: Vec<Ipv4Addr>,
    pub exclude_links: Vec<TeLinkKey>,
    /// Both ends of every link switch this. If left out, the path may cross regions.
    pub switching: Option<Switching>,
    /// Taken in order; the rest of the way is loose.
    pub hops: Vec<ExplicitHop>,
}

impl Default for Constraints {
    fn default() -> Self {
        Self {
            bandwidth: 0,
            priority: 7,
            include_any: 0,
            include_all: 0,
            exclude_any: 0,
            exclude_srlgs: Vec::new(),
            exclude_nodes: Vec::new(),
            exclude_links: Vec::new(),
            switching: None,
            hops: Vec::new(),
        }
    }
}

impl Constraints {
    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        ensure("priority", usize::from(self.priority) < PRIORITIES, "a priority is 0 to 7")?;
        ensure_at_most("exclude_srlgs", self.exclude_srlgs.len(), MAX_SRLGS)?;
        ensure_at_most("exclude_nodes", self.exclude_nodes.len(), MAX_HOPS)?;
        ensure_at_most("exclude_links", self.exclude_links.len(), MAX_HOPS)?;
        ensure_at_most("hops", self.hops.len(), MAX_HOPS)
    }
}
