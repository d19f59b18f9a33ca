//! Interfaces and next hops, as the workers need them.

use std::net::IpAddr;

use ipnet::IpNet;
use lsr_model::{Mac, Name};
use lsr_packet::ethernet;

use crate::{InterfaceId, Liveness, PortId, SpaceId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: Name,
    pub port: PortId,
    /// Zero for untagged.
    pub vlan: u16,
    pub mac: Mac,
    pub addresses: Vec<IpNet>,
    pub mtu: u16,
    pub mpls_mtu: u16,
    pub mpls: bool,
    pub host: bool,
    pub up: bool,
    /// Where the top label of a 0x8847 frame is looked up.
    pub downstream: SpaceId,
    /// Where the context label of a 0x8848 frame is looked up.
    pub lan: SpaceId,
    pub context_label: Option<u32>,
}

/// A station that entries point to, or that is known to be on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbor {
    pub interface: InterfaceId,
    pub address: IpAddr,
    pub mac: Option<Mac>,
}

/// A neighbor, with all that follows from its interface worked out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct NextHop {
    /// The Ethernet header of a labeled, untagged frame, and two bytes that make it one vector.
    pub header: [u8; 16],
    /// The longest labeled frame that needs no more than `header`. Zero while the next hop is not
    /// up, and on a VLAN, so that one comparison covers all three.
    pub plain_limit: u16,
    pub vlan: u16,
    /// The interface's, but zero while the next hop is not up.
    pub mtu: u16,
    pub mpls_mtu: u16,
    pub liveness: Liveness,
    pub neighbor: Neighbor,
}

impl NextHop {
    pub(crate) fn new(neighbor: Neighbor, interface: Option<&Interface>) -> Self {
        let liveness = match (interface, neighbor.mac) {
            (Some(Interface { up: true, .. }), Some(_)) => Liveness::Up,
            (Some(Interface { up: true, .. }), None) => Liveness::Unresolved,
            _ => Liveness::Down,
        };
        let mut header = [0; 16];
        header[..6].copy_from_slice(&neighbor.mac.unwrap_or_default().0);
        header[6..12].copy_from_slice(&interface.map(|interface| interface.mac).unwrap_or_default().0);
        header[12..14].copy_from_slice(&ethernet::MPLS.to_be_bytes());
        let usable = interface.filter(|_| liveness == Liveness::Up);
        let (vlan, mtu, mpls_mtu) = usable.map_or((0, 0, 0), |it| (it.vlan, it.mtu, it.mpls_mtu));
        let plain_limit = if usable.is_some() && vlan == 0 { mpls_mtu + ethernet::HEADER_LEN as u16 } else { 0 };
        Self { header, plain_limit, vlan, mtu, mpls_mtu, liveness, neighbor }
    }

    /// What an id that is not in use stands for.
    pub(crate) fn vacant() -> Self {
        Self::new(Neighbor { interface: InterfaceId(u16::MAX), address: [0; 4].into(), mac: None }, None)
    }
}
