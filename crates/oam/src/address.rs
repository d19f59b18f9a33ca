//! The special addresses of RFC 8029, and addresses as numbers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// 127.0.0.1, or its IPv4-mapped form: where requests go unless another is asked for (section 2.1).
pub(crate) fn diagnostic(v4: bool) -> IpAddr {
    if v4 { Ipv4Addr::LOCALHOST.into() } else { Ipv4Addr::LOCALHOST.to_ipv6_mapped().into() }
}

pub(crate) fn is_diagnostic(address: IpAddr) -> bool {
    matches!(address.to_canonical(), IpAddr::V4(v4) if v4.is_loopback())
}

/// In a downstream mapping: neither the interface nor the labels are known (section 3.4).
pub(crate) fn all_routers(v4: bool) -> IpAddr {
    if v4 { Ipv4Addr::new(224, 0, 0, 2).into() } else { Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2).into() }
}

/// In a downstream mapping: the neighbor's address is not known (section 3.4).
pub(crate) fn unknown_neighbor(v4: bool) -> IpAddr {
    if v4 { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() }
}

/// Whether `address` names one host, and a router may send there.
pub(crate) fn is_routable_host(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => matches!(v4.octets()[0], 1..=126 | 128..=223),
        IpAddr::V6(v6) => {
            let special = v6.is_multicast() || v6.is_unspecified() || v6.is_loopback() || v6.is_unicast_link_local();
            !special && v6.to_ipv4_mapped().is_none()
        }
    }
}

pub(crate) fn to_number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

pub(crate) fn from_number(number: u128, v4: bool) -> IpAddr {
    if v4 { Ipv4Addr::from_bits(number as u32).into() } else { Ipv6Addr::from_bits(number).into() }
}

pub(crate) fn family(v4: bool) -> &'static str {
    if v4 { "IPv4" } else { "IPv6" }
}
