use ipnet::{IpNet, Ipv4Net};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::invalid::{ensure, ensure_unicast};
use crate::{Invalid, Label, Mac, Name, is_default, limits, yes};

/// A device, or one VLAN of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an interface")]
pub struct Interface {
    /// A PCI address or a DPDK virtual device, with its arguments.
    pub device: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
    /// The device's own if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<Mac>,
    /// The first IPv4 address is the primary one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<IpNet>,
    /// The largest IP packet.
    #[serde(default = "ethernet_mtu")]
    pub mtu: u16,
    /// The largest labeled packet, labels included; `mtu` if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mpls_mtu: Option<u16>,
    /// Whether labeled packets are accepted here.
    #[serde(default = "yes")]
    pub mpls: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub label_space: LabelSpace,
    /// What we send upstream-assigned labels under on this LAN.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub context_label: Option<ContextLabel>,
    /// Whether the kernel gets a TAP of this name.
    #[serde(default = "yes")]
    pub host: bool,
    /// How the device's port tells 0x8847 from 0x8848.
    #[serde(default, skip_serializing_if = "is_default")]
    pub classification: Classification,
    /// Receive queues of the device; one for each worker, as far as it has them, if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queues: Option<u16>,
}

fn ethernet_mtu() -> u16 {
    1500
}

/// Where the top label of a 0x8847 frame is looked up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LabelSpace {
    #[default]
    Platform,
    Interface,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Classification {
    /// The first of the others that the port accepts.
    #[default]
    Auto,
    /// The NIC marks each labeled frame.
    Mark,
    /// The NIC steers 0x8848 to a queue of its own.
    Queue,
    /// The worker reads the ethertype.
    Software,
}

/// A label, or "auto" to derive it from the primary address (RFC 5331 section 8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "Value", into = "Value")]
#[schemars(extend("anyOf" = [{"const": "auto"}, {"type": "integer", "minimum": 16, "maximum": 1_048_575}]))]
pub enum ContextLabel {
    Auto,
    Provisioned(Label),
}

impl ContextLabel {
    /// The context label of the router with this address: its host part plus 16.
    pub fn derive(address: Ipv4Net) -> Result<Label, Invalid> {
        let host_part = u32::from(address.addr() & address.hostmask());
        Invalid::unless(address.prefix_len() >= 12 && host_part <= 0xF_FFEF, || {
            format!("the host part of {address} is too large for a context label (RFC 5331 section 8): provision one")
        })?;
        Label::try_from(host_part + 16)
    }
}

impl TryFrom<Value> for ContextLabel {
    type Error = Invalid;

    fn try_from(value: Value) -> Result<Self, Invalid> {
        if value == "auto" {
            return Ok(Self::Auto);
        }
        let label = Label::deserialize(value).map_err(|cause| Invalid(format!("{cause}; use a label or \"auto\"")))?;
        label.ensure_unreserved().map(|()| Self::Provisioned(label))
    }
}

impl From<ContextLabel> for Value {
    fn from(label: ContextLabel) -> Self {
        match label {
            ContextLabel::Auto => "auto".into(),
            ContextLabel::Provisioned(label) => label.get().into(),
        }
    }
}

impl Interface {
    /// The device without its arguments: what interfaces on one port have in common.
    pub fn device_name(&self) -> &str {
        self.device.split(',').next().unwrap_or_default()
    }

    pub fn labeled_mtu(&self) -> u16 {
        self.mpls_mtu.unwrap_or(self.mtu)
    }

    pub(crate) fn primary_address(&self) -> Option<Ipv4Net> {
        self.addresses.iter().find_map(|address| if let IpNet::V4(v4) = address { Some(*v4) } else { None })
    }

    /// The context label that we send under, provisioned or derived.
    pub fn own_context_label(&self) -> Result<Option<Label>, Invalid> {
        match (self.context_label, self.primary_address()) {
            (None, _) => Ok(None),
            (Some(ContextLabel::Provisioned(label)), _) => label.ensure_unreserved().map(|()| Some(label)),
            (Some(ContextLabel::Auto), Some(address)) => ContextLabel::derive(address).map(Some),
            (Some(ContextLabel::Auto), None) => Err(Invalid("\"auto\" needs an IPv4 address on the interface".into())),
        }
    }

    /// Checks what can be told from the interface alone. An error comes with the key at fault.
    pub fn validate(&self, name: &Name) -> Result<(), (&'static str, Invalid)> {
        let named = !self.device_name().is_empty() && !self.device.contains(char::is_control);
        ensure("device", named, "give a PCI address or a DPDK virtual device")?;
        ensure("vlan", self.vlan.is_none_or(|id| (1..=4094).contains(&id)), "a VLAN is 1 to 4094")?;
        ensure("mac", self.mac.is_none_or(Mac::is_unicast), "this is not a unicast MAC address")?;
        ensure("queues", self.queues != Some(0), "a device needs at least one queue")?;
        let sizes = limits::MIN_MTU..=limits::MAX_MTU;
        for (key, mtu) in [("mtu", self.mtu), ("mpls_mtu", self.labeled_mtu())] {
            ensure(key, sizes.contains(&mtu), format!("an MTU is {} to {}, not {mtu}", sizes.start(), sizes.end()))?;
        }
        let has_ipv6 = self.addresses.iter().any(|address| address.addr().is_ipv6());
        ensure("mtu", !has_ipv6 || self.mtu >= 1280, "IPv6 needs an MTU of at least 1280")?;
        let few = self.addresses.len() <= limits::ADDRESSES;
        ensure("addresses", few, format!("an interface has at most {} addresses", limits::ADDRESSES))?;
        for (index, address) in self.addresses.iter().enumerate() {
            ensure_unicast(address.addr()).map_err(|error| ("addresses", error))?;
            let first = self.addresses[..index].iter().all(|earlier| earlier.addr() != address.addr());
            ensure("addresses", first, format!("{} is listed twice", address.addr()))?;
        }
        self.own_context_label().map_err(|error| ("context_label", error))?;
        let text = name.as_str();
        let fits_linux =
            text.len() <= 15 && !text.contains(['/', ':']) && ![".", "..", "all", "default"].contains(&text);
        let cause = format!("Linux cannot name a TAP {name:?}: use up to 15 bytes without / or :, or \"host\": false");
        ensure("host", !self.host || fits_linux, cause)
    }
}
