//! What is advertised of a link.

use std::{fmt, net::Ipv4Addr, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Bandwidths, MAX_DESCRIPTORS, MAX_SRLGS, PRIORITIES};
use crate::invalid::{ensure, ensure_at_most};
use crate::text::{display_as_json, json_as_text};
use crate::{Invalid, is_default};

/// A switching capability, by its IANA number. The numbers rise as the regions of RFC 4206 section 5.1 do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Switching(pub u8);

json_as_text!(Switching, "psc-1 to psc-4, l2sc, tdm, lsc, fsc, or a number in quotes");

impl Switching {
    pub const PSC_1: Self = Self(1);
    pub const TDM: Self = Self(100);
    const NAMES: [(u8, &str); 8] = [
        (1, "psc-1"),
        (2, "psc-2"),
        (3, "psc-3"),
        (4, "psc-4"),
        (51, "l2sc"),
        (100, "tdm"),
        (150, "lsc"),
        (200, "fsc"),
    ];

    pub fn is_packet(self) -> bool {
        (1..=4).contains(&self.0)
    }
}

impl Default for Switching {
    fn default() -> Self {
        Self::PSC_1
    }
}

impl FromStr for Switching {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let named = Self::NAMES.iter().find(|(_, name)| *name == text).map(|(number, _)| *number);
        named.or(text.parse().ok()).map(Self).ok_or_else(|| {
            Invalid(format!("{text:?} is not a switching capability: use psc-1 to psc-4, l2sc, tdm, lsc or fsc"))
        })
    }
}

impl fmt::Display for Switching {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match Self::NAMES.iter().find(|(number, _)| *number == self.0) {
            Some((_, name)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

/// An interface switching capability descriptor (RFC 4202 section 2.4).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a switching capability descriptor")]
pub struct Descriptor {
    pub switching: Switching,
    /// The LSP encoding type of RFC 3471; 1 is packet.
    #[serde(default = "packet_encoding")]
    pub encoding: u8,
    /// The largest single LSP at each priority.
    pub max_lsp_bandwidth: Bandwidths,
    /// For PSC and TDM.
    #[serde(default)]
    pub min_lsp_bandwidth: u64,
    /// For PSC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u16>,
}

fn packet_encoding() -> u8 {
    1
}

impl Descriptor {
    pub fn packet(switching: Switching, max_lsp_bandwidth: Bandwidths, min_lsp_bandwidth: u64, mtu: u16) -> Self {
        Self { switching, encoding: packet_encoding(), max_lsp_bandwidth, min_lsp_bandwidth, mtu: Some(mtu) }
    }
}

/// One direction of a link, as the router at its near end advertises it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a TE link")]
pub struct TeLink {
    /// The router ID of the near end.
    pub from: Ipv4Addr,
    /// The router ID of the far end, or the address that stands for a LAN.
    pub to: Ipv4Addr,
    /// Tells parallel links apart.
    #[serde(default)]
    pub id: u32,
    #[serde(default)]
    pub kind: LinkKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_address: Option<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remote_address: Option<Ipv4Addr>,
    /// The near end's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_id: Option<u32>,
    /// The far end's identifier of an unnumbered link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remote_id: Option<u32>,
    pub metric: u32,
    #[serde(default)]
    pub bandwidth: u64,
    #[serde(default)]
    pub reservable_bandwidth: u64,
    /// What an LSP of each setup priority can still reserve.
    #[serde(default)]
    pub unreserved_bandwidth: Bandwidths,
    #[serde(default, skip_serializing_if = "is_default")]
    pub colors: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub srlgs: Vec<u32>,
    /// What the near end can switch; none means PSC-1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub descriptors: Vec<Descriptor>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum LinkKind {
    /// Usable while the far end advertises the way back.
    #[default]
    PointToPoint,
    /// Leads to every other router that has such a link with the same `to`.
    MultiAccess,
    /// One-way, with no routing adjacency: usable without a way back (RFC 4206).
    ForwardingAdjacency,
}

display_as_json!(LinkKind);

/// What a TE link is known by. Other keys are ignored, so that a whole link names itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct TeLinkKey {
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    #[serde(default)]
    pub id: u32,
}

/// Who put a link into the TE database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TeSource {
    /// This router's own links, which the IGP advertises.
    Local,
    Ospf,
    /// The configuration file and the socket.
    Static,
}

display_as_json!(TeSource);

impl TeLink {
    /// A link with no addresses and no bandwidth.
    pub fn new(TeLinkKey { from, to, id }: TeLinkKey, kind: LinkKind, metric: u32) -> Self {
        Self {
            from,
            to,
            id,
            kind,
            local_address: None,
            remote_address: None,
            local_id: None,
            remote_id: None,
            metric,
            bandwidth: 0,
            reservable_bandwidth: 0,
            unreserved_bandwidth: [0; PRIORITIES],
            colors: 0,
            srlgs: Vec::new(),
            descriptors: Vec::new(),
        }
    }

    pub fn key(&self) -> TeLinkKey {
        TeLinkKey { from: self.from, to: self.to, id: self.id }
    }

    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        let leaves = self.from != self.to || self.kind == LinkKind::MultiAccess;
        ensure("to", leaves, "a link cannot end where it starts")?;
        ensure_at_most("srlgs", self.srlgs.len(), MAX_SRLGS)?;
        ensure_at_most("descriptors", self.descriptors.len(), MAX_DESCRIPTORS)
    }
}
