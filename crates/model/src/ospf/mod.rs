//! OSPFv2: the `ospf` section, and what the router tells of its state.

mod lsa;
mod methods;
mod status;

use std::{collections::BTreeMap, net::Ipv4Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use lsa::*;
pub use methods::*;
pub use status::*;

use crate::invalid::ensure;
use crate::text::display_as_json;
use crate::{Interface, Invalid, Name, Secret, is_default};

/// The `ospf` section.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the OSPF section")]
pub struct Ospf {
    /// The one area that the router is in, such as 0.0.0.1.
    pub area: Ipv4Addr,
    /// The area carries no external routes. All its routers must agree.
    #[serde(skip_serializing_if = "is_default")]
    pub stub_area: bool,
    /// Ask others not to route through this router (RFC 6987).
    #[serde(skip_serializing_if = "is_default")]
    pub stub_router: bool,
    /// Seconds to be a stub router for after OSPF starts.
    #[serde(skip_serializing_if = "is_default")]
    pub stub_router_on_start: u16,
    /// Least seconds between two versions of one of our LSAs.
    pub lsa_interval: u16,
    /// Milliseconds from a change to the route calculation. The wait doubles while changes keep coming.
    pub spf_delay_ms: u16,
    /// The longest that this wait becomes.
    pub spf_max_delay_ms: u16,
    pub interfaces: BTreeMap<Name, OspfInterface>,
}

impl Default for Ospf {
    fn default() -> Self {
        Self {
            area: Ipv4Addr::UNSPECIFIED,
            stub_area: false,
            stub_router: false,
            stub_router_on_start: 0,
            lsa_interval: 5,
            spf_delay_ms: 50,
            spf_max_delay_ms: 5000,
            interfaces: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "an OSPF interface")]
pub struct OspfInterface {
    pub network: Network,
    /// Advertise the interface's subnets, but speak no OSPF on it.
    #[serde(skip_serializing_if = "is_default")]
    pub passive: bool,
    pub cost: u16,
    /// In the election of the designated router; 0 never wins.
    pub priority: u8,
    /// Seconds.
    pub hello_interval: u16,
    /// Seconds; four hello intervals if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dead_interval: Option<u32>,
    /// Seconds.
    pub retransmit_interval: u16,
    /// A packet signed with any of these is accepted. Without keys there is no authentication.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<OspfKey>,
    /// The `id` of the key that we sign with; the highest if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub send_key: Option<u8>,
}

impl Default for OspfInterface {
    fn default() -> Self {
        Self {
            network: Network::Broadcast,
            passive: false,
            cost: 10,
            priority: 1,
            hello_interval: 10,
            dead_interval: None,
            retransmit_interval: 5,
            keys: Vec::new(),
            send_key: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Network {
    Broadcast,
    PointToPoint,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a key")]
pub struct OspfKey {
    pub id: u8,
    pub algorithm: OspfAlgorithm,
    pub secret: Secret,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum OspfAlgorithm {
    /// Keyed MD5 (RFC 2328 appendix D), with a secret of up to 16 bytes.
    #[serde(rename = "md5")]
    Md5,
    #[serde(rename = "hmac-sha-1")]
    HmacSha1,
    #[serde(rename = "hmac-sha-256")]
    HmacSha256,
    #[serde(rename = "hmac-sha-384")]
    HmacSha384,
    #[serde(rename = "hmac-sha-512")]
    HmacSha512,
}

display_as_json!(Network, OspfAlgorithm, AdjacencyState, InterfaceState, RouteKind, RouterLinkKind);

/// The smallest MTU at which a signed packet has room for a useful number of LSA headers.
const MIN_MTU: u16 = 576;

impl Ospf {
    /// Checks all but the interfaces. An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        ensure("stub_area", !self.stub_area || !self.area.is_unspecified(), "the backbone cannot be a stub area")?;
        ensure("lsa_interval", (1..=600).contains(&self.lsa_interval), "this is 1 to 600 seconds")?;
        ensure("spf_max_delay_ms", self.spf_max_delay_ms >= self.spf_delay_ms, "this is less than `spf_delay_ms`")
    }
}

impl OspfInterface {
    pub fn dead_seconds(&self) -> u32 {
        self.dead_interval.unwrap_or(4 * u32::from(self.hello_interval))
    }

    /// The key that we sign with.
    pub fn signing_key(&self) -> Option<&OspfKey> {
        self.keys.iter().filter(|key| self.send_key.is_none_or(|id| id == key.id)).max_by_key(|key| key.id)
    }

    /// An error comes with the key at fault, which is empty if the interface itself will not do.
    pub fn validate(&self, interface: &Interface) -> Result<(), (&'static str, Invalid)> {
        ensure("cost", self.cost > 0, "a cost is 1 to 65535")?;
        ensure("hello_interval", self.hello_interval > 0, "this is at least 1 second")?;
        ensure("retransmit_interval", self.retransmit_interval > 0, "this is at least 1 second")?;
        let outlasts = self.dead_seconds() > self.hello_interval.into();
        ensure("dead_interval", outlasts, "this must be longer than `hello_interval`")?;
        for (index, key) in self.keys.iter().enumerate() {
            let (id, length) = (key.id, key.secret.as_bytes().len());
            ensure(
                "keys",
                self.keys[..index].iter().all(|other| other.id != id),
                format_args!("key {id} is listed twice"),
            )?;
            ensure("keys", length > 0, format_args!("the secret of key {id} is empty"))?;
            let fits = key.algorithm != OspfAlgorithm::Md5 || length <= 16;
            ensure("keys", fits, format_args!("the secret of key {id} is longer than the 16 bytes that md5 takes"))?;
        }
        ensure("send_key", self.send_key.is_none() || self.signing_key().is_some(), "no key has this id")?;
        if self.passive {
            return Ok(());
        }
        ensure("", interface.host, "OSPF needs the interface's TAP: remove \"host\": false, or make it passive")?;
        ensure("", interface.mtu >= MIN_MTU, format_args!("OSPF needs an MTU of at least {MIN_MTU}"))?;
        let subnet = interface.primary_address().is_some_and(|address| address.prefix_len() < 32);
        let cause = "an interface without an IPv4 subnet is unnumbered, and must be \"point-to-point\"";
        ensure("network", subnet || self.network == Network::PointToPoint, cause)
    }
}
