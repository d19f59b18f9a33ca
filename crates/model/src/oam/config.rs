use std::{collections::BTreeMap, fmt, net::IpAddr};

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ensure_within;
use crate::invalid::{ensure, ensure_at_most, ensure_prefix, ensure_unicast};
use crate::{Interface, Invalid, Label, Name, Payload, is_default};

pub const LSP_PING_PORT: u16 = 3503;
/// Items in each list of the `oam` section.
const LIST_LIMIT: usize = 4096;

/// LSP ping, traceroute and LSR self-test.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the OAM settings")]
pub struct Oam {
    /// Send and answer LSP ping and traceroute.
    pub lsp_ping: bool,
    /// Send and answer self-test probes.
    pub selftest: bool,
    /// The only addresses that replies go to; any if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reply_to: Option<Vec<IpNet>>,
    /// Loopback labels that our neighbors keep for us, beside those that LDP learns.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub loopbacks: Vec<NeighborLoopback>,
    /// Next hops that do not answer self-test probes. Entries toward them are reported as untested.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub skip_next_hops: Vec<IpNet>,
    /// Test the whole table in the background, again and again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sweep: Option<Sweep>,
    #[serde(skip_serializing_if = "is_default")]
    pub code_points: CodePoints,
}

impl Default for Oam {
    fn default() -> Self {
        Self {
            lsp_ping: true,
            selftest: false,
            reply_to: None,
            loopbacks: Vec::new(),
            skip_next_hops: Vec::new(),
            sweep: None,
            code_points: CodePoints::default(),
        }
    }
}

/// A label under which a neighbor sends our packets back to us.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a neighbor's loopback label")]
pub struct NeighborLoopback {
    /// Our interface that probes are sent on.
    pub interface: Name,
    /// The neighbor's address there.
    pub via: IpAddr,
    pub label: Label,
    /// What the neighbor takes the packet for when this is the only label.
    #[serde(default, skip_serializing_if = "is_default")]
    pub payload: Payload,
    /// The neighbor's interface that the label is bound to; the one with the address `via` if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<LinkId>,
}

/// An interface of another router: its address, or its number if it has none (RFC 3477).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "an IP address or a link identifier")]
pub enum LinkId {
    Address(IpAddr),
    Unnumbered(u32),
}

impl fmt::Display for LinkId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Unnumbered(id) => write!(f, "link {id}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the sweep's settings")]
pub struct Sweep {
    /// Probes a second.
    pub rate: u32,
    /// Seconds from the end of one round to the start of the next.
    pub interval: u32,
}

impl Default for Sweep {
    fn default() -> Self {
        Self { rate: 100, interval: 60 }
    }
}

/// The self-test draft's provisional numbers. IANA has since given all but the port other meanings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the self-test code points")]
pub struct CodePoints {
    /// Where probes are sent. They are always accepted on 3503 too.
    pub udp_port: u16,
    /// The message type of a Data Plane Verification Request.
    pub request: u8,
    /// The message type of a Data Plane Verification Reply.
    pub reply: u8,
    /// The TLV type of the IPv4 Reply-To Address.
    pub reply_to_ipv4: u16,
    /// The TLV type of the IPv6 Reply-To Address.
    pub reply_to_ipv6: u16,
    /// The LDP FEC element type of the Loopback FEC.
    pub loopback_fec: u8,
}

impl Default for CodePoints {
    fn default() -> Self {
        Self { udp_port: LSP_PING_PORT, request: 3, reply: 4, reply_to_ipv4: 11, reply_to_ipv6: 12, loopback_fec: 130 }
    }
}

impl CodePoints {
    fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        // BFD, LDP and MPLS in UDP.
        let port_free = ![0, 646, 3784, 4784, 6635].contains(&self.udp_port);
        ensure("udp_port", port_free, "this port is reserved, or another protocol of the router has it")?;
        ensure_within("request", Some(self.request), 3..=255)?;
        ensure_within("reply", Some(self.reply), 3..=255)?;
        ensure("reply", self.reply != self.request, "the request has this type")?;
        for (key, kind) in [("reply_to_ipv4", self.reply_to_ipv4), ("reply_to_ipv6", self.reply_to_ipv6)] {
            ensure(key, ![0, 1, 2, 3, 5, 7, 9, 10, 20].contains(&kind), "RFC 8029 has a use for this TLV type")?;
        }
        ensure("reply_to_ipv6", self.reply_to_ipv4 != self.reply_to_ipv6, "the IPv4 object has this type")?;
        ensure("loopback_fec", ![0, 1, 2, 5, 6].contains(&self.loopback_fec), "LDP has a use for this FEC type")
    }
}

impl Oam {
    /// An error comes with its place inside the section, such as `loopbacks[2].via`.
    pub fn validate(&self, interfaces: &BTreeMap<Name, Interface>) -> Result<(), (String, Invalid)> {
        let within = |place: String| move |(key, cause): (&str, Invalid)| (format!("{place}{key}"), cause);
        let filter = self.reply_to.as_deref().unwrap_or_default();
        for (key, prefixes) in [("reply_to", filter), ("skip_next_hops", &self.skip_next_hops)] {
            ensure_at_most(key, prefixes.len(), LIST_LIMIT).map_err(within(String::new()))?;
            for (index, prefix) in prefixes.iter().enumerate() {
                ensure_prefix(*prefix).map_err(|cause| (format!("{key}[{index}]"), cause))?;
            }
        }
        ensure_at_most("loopbacks", self.loopbacks.len(), LIST_LIMIT).map_err(within(String::new()))?;
        for (index, loopback) in self.loopbacks.iter().enumerate() {
            loopback.validate(interfaces, &self.loopbacks[..index]).map_err(within(format!("loopbacks[{index}].")))?;
        }
        if let Some(sweep) = self.sweep {
            ensure("sweep", self.selftest, "a sweep needs \"selftest\": true").map_err(within(String::new()))?;
            ensure_within("rate", Some(sweep.rate), 1..=1_000_000).map_err(within("sweep.".into()))?;
            ensure_within("interval", Some(sweep.interval), 1..=31_536_000).map_err(within("sweep.".into()))?;
        }
        self.code_points.validate().map_err(within("code_points.".into()))
    }
}

impl NeighborLoopback {
    fn validate(
        &self,
        interfaces: &BTreeMap<Name, Interface>,
        earlier: &[Self],
    ) -> Result<(), (&'static str, Invalid)> {
        let unknown = format!("there is no interface {:?}", self.interface);
        ensure("interface", interfaces.contains_key(&self.interface), unknown)?;
        ensure_unicast(self.via).map_err(|cause| ("via", cause))?;
        self.label.ensure_unreserved().map_err(|cause| ("label", cause))?;
        let same = |other: &Self| (other.label, other.via, &other.interface) == (self.label, self.via, &self.interface);
        ensure("label", !earlier.iter().any(same), "this neighbor's label is listed twice")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_refusal_names_its_place() {
        let interfaces = serde_json::from_value(json!({"west": {"device": "net_null0"}})).unwrap();
        let loopback = json!({"interface": "west", "via": "10.0.1.2", "label": 16});
        for (section, place) in [
            (json!({"selftest": true, "sweep": {}, "loopbacks": [loopback]}), None),
            (json!({"reply_to": ["10.0.0.0/8", "10.0.0.1/8"]}), Some("reply_to[1]")),
            (json!({"loopbacks": [loopback, loopback]}), Some("loopbacks[1].label")),
            (json!({"loopbacks": [{"interface": "up", "via": "::2", "label": 16}]}), Some("loopbacks[0].interface")),
            (json!({"sweep": {}}), Some("sweep")),
            (json!({"selftest": true, "sweep": {"rate": 0}}), Some("sweep.rate")),
            (json!({"code_points": {"request": 1}}), Some("code_points.request")),
            (json!({"code_points": {"request": 4}}), Some("code_points.reply")),
            (json!({"code_points": {"reply_to_ipv4": 7}}), Some("code_points.reply_to_ipv4")),
        ] {
            let oam: Oam = serde_json::from_value(section).unwrap();
            assert_eq!(oam.validate(&interfaces).err().map(|(place, _)| place).as_deref(), place);
        }
    }
}
