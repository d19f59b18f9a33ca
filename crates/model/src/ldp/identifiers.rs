use std::net::{IpAddr, Ipv4Addr};
use std::{fmt, str::FromStr};

use crate::{Invalid, Payload, text::json_as_text};

/// One label space of one router (RFC 5036 section 2.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LdpId {
    pub lsr: Ipv4Addr,
    /// Zero for the platform's.
    pub space: u16,
}

json_as_text!(LdpId, "an LDP Identifier, such as 10.255.0.1:0");

impl FromStr for LdpId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parsed = text
            .split_once(':')
            .and_then(|(lsr, space)| Some(Self { lsr: lsr.parse().ok()?, space: space.parse().ok()? }));
        parsed.ok_or_else(|| Invalid(format!("{text:?} is not an LDP Identifier, such as 10.255.0.1:0")))
    }
}

impl fmt::Display for LdpId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.lsr, self.space)
    }
}

/// The interface that a loopback label sends on, as the router that gives the label knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LoopbackId {
    Numbered(IpAddr),
    /// A link identifier (RFC 3477).
    Ipv4Unnumbered(u32),
    Ipv6Unnumbered(u32),
}

json_as_text!(LoopbackId, "an IP address, ipv4-link:NUMBER or ipv6-link:NUMBER");

impl LoopbackId {
    /// What the label carries when it is the only one.
    pub fn payload(self) -> Payload {
        match self {
            Self::Numbered(IpAddr::V4(_)) | Self::Ipv4Unnumbered(_) => Payload::Ipv4,
            Self::Numbered(IpAddr::V6(_)) | Self::Ipv6Unnumbered(_) => Payload::Ipv6,
        }
    }
}

impl FromStr for LoopbackId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parsed = match text.split_once(':') {
            Some(("ipv4-link", link)) => link.parse().ok().map(Self::Ipv4Unnumbered),
            Some(("ipv6-link", link)) => link.parse().ok().map(Self::Ipv6Unnumbered),
            _ => text.parse().ok().map(Self::Numbered),
        };
        parsed.ok_or_else(|| Invalid(format!("{text:?} is not an IP address, ipv4-link:NUMBER or ipv6-link:NUMBER")))
    }
}

impl fmt::Display for LoopbackId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Numbered(address) => address.fmt(f),
            Self::Ipv4Unnumbered(link) => write!(f, "ipv4-link:{link}"),
            Self::Ipv6Unnumbered(link) => write!(f, "ipv6-link:{link}"),
        }
    }
}
