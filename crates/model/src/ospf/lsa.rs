//! What LSAs say.

use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Name, te::TeLink};

/// An LSA of the link state database.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LsaStatus {
    /// 1 router, 2 network, 3 and 4 summary, 5 external, 9 to 11 opaque.
    pub r#type: u8,
    pub id: Ipv4Addr,
    /// The advertising router.
    pub router: Ipv4Addr,
    /// The link of a type 9 LSA.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<Name>,
    /// Seconds; at 3600 it is being flushed.
    pub age: u16,
    pub sequence: u32,
    pub checksum: u16,
    pub length: u16,
    pub body: LsaBody,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LsaBody {
    Router(RouterLsa),
    Network(NetworkLsa),
    Summary(SummaryLsa),
    External(ExternalLsa),
    Te(TeLsa),
    /// In hexadecimal: an opaque LSA of another kind, or one that is malformed. It is flooded all the same.
    Unread(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RouterLsa {
    pub area_border: bool,
    pub as_boundary: bool,
    pub links: Vec<RouterLink>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RouterLink {
    pub kind: RouterLinkKind,
    /// The neighbor's router ID, the designated router's address, or a stub network's number.
    pub id: Ipv4Addr,
    /// The interface's address or index, or a stub network's mask.
    pub data: Ipv4Addr,
    pub metric: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RouterLinkKind {
    PointToPoint = 1,
    Transit,
    Stub,
    Virtual,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NetworkLsa {
    pub mask: Ipv4Addr,
    pub routers: Vec<Ipv4Addr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SummaryLsa {
    pub mask: Ipv4Addr,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ExternalLsa {
    pub mask: Ipv4Addr,
    pub metric: u32,
    /// The metric outweighs any cost inside the AS.
    pub type_2: bool,
    pub forwarding_address: Option<Ipv4Addr>,
    pub tag: u32,
}

/// A traffic engineering LSA (RFC 3630, RFC 4203).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TeLsa {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub router_address: Option<Ipv4Addr>,
    /// An LSA does not say whether its link is a forwarding adjacency; the TE database does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<TeLink>,
    /// In a type 9 LSA: the sender's identifier of this unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link_local_id: Option<u32>,
}
