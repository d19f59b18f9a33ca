use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::invalid::ensure_unicast;
use crate::json::{self, ensure_distinct};
use crate::{Dpdk, IlmEntry, Interface, Multipath, Name, Neighbor, RateLimits, Route, Tunnel, is_default};

/// The configuration of a router.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a configuration")]
pub struct Config {
    /// Where an editor finds the JSON Schema. The router does not use it.
    #[serde(rename = "$schema", default, skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    pub version: FormatVersion,
    /// One of the router's own addresses, and its name in the protocols.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub router_id: Option<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub dpdk: Dpdk,
    #[serde(default, skip_serializing_if = "is_default")]
    pub socket: SocketConfig,
    /// Prometheus metrics; off if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metrics: Option<MetricsConfig>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limits: RateLimits,
    #[serde(default, skip_serializing_if = "is_default")]
    pub multipath: Multipath,
    pub interfaces: BTreeMap<Name, Interface>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub neighbors: Vec<Neighbor>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tunnels: BTreeMap<Name, Tunnel>,
    /// The incoming label map.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ilm: Vec<IlmEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Route>,
    /// OSPFv2; off if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ospf: Option<crate::ospf::Ospf>,
    /// Traffic engineering; off if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub te: Option<crate::te::Te>,
    /// Links of the TE database that no protocol tells of. Those from this router are advertised.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub te_links: Vec<crate::te::TeLink>,
    /// LSP ping and self-test; off if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub oam: Option<crate::oam::Oam>,
    /// The Label Distribution Protocol; off if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ldp: Option<crate::ldp::Ldp>,
}

/// The version of the document's format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "u32", into = "u32")]
#[schemars(extend("const" = 1))]
pub struct FormatVersion;

impl TryFrom<u32> for FormatVersion {
    type Error = String;

    fn try_from(version: u32) -> std::result::Result<Self, String> {
        if version == u32::from(Self) { Ok(Self) } else { Err(format!("this release reads version 1, not {version}")) }
    }
}

impl From<FormatVersion> for u32 {
    fn from(_: FormatVersion) -> Self {
        1
    }
}

/// The management socket. A change here needs a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SocketConfig {
    /// The name or number of the group whose members may manage the router; the daemon's own if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MetricsConfig {
    /// Where `/metrics` is served, such as 127.0.0.1:9343.
    pub listen: SocketAddr,
}

impl Config {
    /// Checks what can be told without building the tables.
    pub fn validate(&self) -> Result<()> {
        if let Some(router_id) = self.router_id {
            ensure_unicast(router_id.into()).map_err(|cause| Error::invalid("router_id", cause))?;
        }
        for (name, interface) in &self.interfaces {
            let place = |key| json::member(&json::member("interfaces", name.as_str()), key);
            interface.validate(name).map_err(|(key, cause)| Error::invalid(place(key), cause))?;
        }
        ensure_distinct("neighbors", &self.neighbors, |neighbor| (&neighbor.interface, neighbor.address))?;
        ensure_distinct("ilm", &self.ilm, |entry| (&entry.space, entry.label))?;
        ensure_distinct("routes", &self.routes, |route| route.prefix)
    }
}
