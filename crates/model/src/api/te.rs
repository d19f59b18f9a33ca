//! The TE database and its paths.

use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Done, Entries, Page};
use crate::te::{Constraints, ExplicitHop, Switching, TeLink, TeLinkKey, TeSource};

crate::methods! {
    /// Adds or replaces static TE links.
    TeLinkSet = "te.link.set": Entries<TeLink> => Done;
    /// Removes static TE links.
    TeLinkDelete = "te.link.delete": Entries<TeLinkKey> => Done;
    /// Lists the TE database, by the links' ends.
    TeLinkList = "te.link.list": TeLinkQuery => Page<TeLinkStatus>;
    /// Computes a constrained path, and reserves nothing.
    TePath = "te.path": TePathQuery => TePathAnswer;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TeLinkQuery {
    /// Only the links from this router ID.
    pub from: Option<Ipv4Addr>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TeLinkStatus {
    #[serde(flatten)]
    pub link: TeLink,
    pub source: TeSource,
    /// False if the far end does not advertise the way back, so that no path takes the link.
    pub usable: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `to`")]
pub struct TePathQuery {
    /// Any address of the first router; this router if left out.
    #[serde(default)]
    pub from: Option<Ipv4Addr>,
    /// Any address of the last router.
    pub to: Ipv4Addr,
    #[serde(default)]
    pub constraints: Constraints,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TePathAnswer {
    /// Whether there is a path.
    pub ok: bool,
    /// If not: the key of the constraint that cut it, `two_way` or `topology`.
    pub constraint: Option<String>,
    /// The same, for people.
    pub reason: Option<String>,
    pub metric: Option<u64>,
    /// The least MTU that is advertised on the way.
    pub mtu: Option<u16>,
    pub srlgs: Vec<u32>,
    pub hops: Vec<TePathHop>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TePathHop {
    /// The router ID that this hop reaches.
    pub router: Ipv4Addr,
    /// How an explicit route names the link.
    pub via: ExplicitHop,
    pub link: TeLink,
    /// If the link leads up into a region of RFC 4206 that the path leaves again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub region: Option<TeRegion>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TeRegion {
    pub switching: Switching,
    /// The router ID at which the path leaves the region.
    pub other_edge: Ipv4Addr,
}
