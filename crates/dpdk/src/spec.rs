use std::{fmt, str::FromStr};

use crate::Error;

/// A PCI address or the name of a virtual device, with its arguments: `net_af_packet0,iface=veth0`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceSpec {
    name: String,
    arguments: Vec<String>,
    kind: Kind,
}

/// The devices that need to be told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Pci,
    AfPacket,
    Memif,
    Pcap,
    /// null and ring.
    Synthetic,
    OtherVirtual,
}

impl DeviceSpec {
    /// As DPDK spells it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn argument(&self, key: &str) -> Option<&str> {
        self.arguments.iter().find_map(|argument| argument.strip_prefix(key)?.strip_prefix('='))
    }

    pub fn add_argument(&mut self, key: &str, value: usize) {
        self.arguments.push(format!("{key}={value}"));
    }

    /// Whether the device passes on whatever fits its buffers. Such drivers refuse to be given an MTU.
    pub(crate) fn ignores_mtu(&self) -> bool {
        matches!(self.kind, Kind::AfPacket | Kind::Memif | Kind::Pcap | Kind::Synthetic)
    }
}

impl FromStr for DeviceSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut parts = text.split(',');
        let name = parts.next().unwrap_or_default();
        let arguments = parts.filter(|part| !part.is_empty()).map(String::from).collect();
        if text.contains(char::is_control) {
            return Err(Error::new(format!("{text:?} has a control character")));
        }
        if let Some(name) = pci_address(name) {
            return Ok(Self { name, arguments, kind: Kind::Pci });
        }
        let Some(driver) = ["net_", "eth_", "virtio_"].iter().find_map(|prefix| name.strip_prefix(prefix)) else {
            return Err(Error::new(format!(
                "{name:?} is neither a PCI address, such as 0000:3b:00.0, nor a DPDK virtual device. \
                 For a Linux interface, write net_af_packet0,iface=NAME"
            )));
        };
        let kind = match driver {
            _ if driver.starts_with("af_packet") => Kind::AfPacket,
            _ if driver.starts_with("memif") => Kind::Memif,
            _ if driver.starts_with("pcap") => Kind::Pcap,
            _ if driver.starts_with("null") || driver.starts_with("ring") => Kind::Synthetic,
            _ => Kind::OtherVirtual,
        };
        let spec = Self { name: name.into(), arguments, kind };
        if kind == Kind::AfPacket && spec.argument("iface").is_none_or(str::is_empty) {
            return Err(Error::new(format!("{name} needs a Linux interface: write {name},iface=NAME")));
        }
        Ok(spec)
    }
}

impl fmt::Display for DeviceSpec {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name)?;
        self.arguments.iter().try_for_each(|argument| write!(out, ",{argument}"))
    }
}

/// `[domain:]bus:device.function`, spelled as sysfs does.
fn pci_address(text: &str) -> Option<String> {
    let hex = |field: &str| u32::from_str_radix(field, 16).ok();
    let (rest, function) = text.split_once('.')?;
    let (rest, device) = rest.rsplit_once(':')?;
    let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
    Some(format!("{:04x}:{:02x}:{:02x}.{:x}", hex(domain)?, hex(bus)?, hex(device)?, hex(function)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spec(text: &str) -> DeviceSpec {
        text.parse().unwrap()
    }

    #[test]
    fn pci_addresses_are_spelled_one_way() {
        for text in ["0000:3b:00.1", "3B:00.1", "0:3b:0.1"] {
            assert_eq!((spec(text).name(), spec(text).kind()), ("0000:3b:00.1", Kind::Pci));
        }
        assert_eq!(spec("3b:00.1,safe-mode-support=1").to_string(), "0000:3b:00.1,safe-mode-support=1");
    }

    #[test]
    fn arguments_are_found_by_their_whole_key() {
        let device = spec("net_pcap0,rx_iface_in=a,rx_iface=b");
        assert_eq!((device.argument("rx_iface"), device.argument("iface")), (Some("b"), None));
    }

    #[test]
    fn what_is_no_device_is_refused_with_a_hint() {
        for text in ["eth0", "", "3b:00", "net_af_packet0", "net_af_packet0,iface="] {
            assert!(text.parse::<DeviceSpec>().unwrap_err().to_string().contains("iface=NAME"), "{text}");
        }
        assert!("net_null0,\0".parse::<DeviceSpec>().is_err());
    }
}
