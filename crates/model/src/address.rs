//! Addresses that mean something on one link only.

use std::net::IpAddr;

use ipnet::IpNet;

/// In fe80::/10. An IPv4 interface may well be numbered from 169.254.0.0/16, so that does not count.
pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local())
}

/// IPv6 has no broadcast, and neither has a /31 (RFC 3021).
pub fn is_broadcast_of(subnet: &IpNet, address: IpAddr) -> bool {
    address.is_ipv4() && subnet.prefix_len() < 31 && subnet.broadcast() == address
}
