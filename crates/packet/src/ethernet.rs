//! Ethernet II, with at most one VLAN tag.

use std::net::IpAddr;

use crate::{Malformed, array, field16};

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const VLAN: u16 = 0x8100;
pub const IPV6: u16 = 0x86dd;
/// The top label is downstream-assigned (RFC 5332 section 4).
pub const MPLS: u16 = 0x8847;
/// The top label is upstream-assigned.
pub const MPLS_UPSTREAM: u16 = 0x8848;

pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;
/// The shortest frame, less its check sequence.
pub const MIN_FRAME_LEN: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: [u8; 6],
    /// Zero for a frame that is untagged or tagged for priority only.
    pub vlan: u16,
    pub ethertype: u16,
    /// Where the payload starts.
    pub len: usize,
}

impl Header {
    #[inline]
    pub fn parse(frame: &[u8]) -> Result<Self, Malformed> {
        let field = |offset| field16(frame, offset).ok_or(Malformed::Truncated);
        let destination = array(frame, 0).ok_or(Malformed::Truncated)?;
        Ok(match field(12)? {
            VLAN => Self { destination, vlan: field(14)? & 0xfff, ethertype: field(16)?, len: HEADER_LEN + TAG_LEN },
            ethertype => Self { destination, vlan: 0, ethertype, len: HEADER_LEN },
        })
    }

    /// Whether the destination is multicast or broadcast.
    #[inline]
    pub fn is_group(&self) -> bool {
        self.destination[0] & 1 != 0
    }

    /// Whether the destination is in 01:00:5e:8x:xx:xx (RFC 5332 section 8).
    #[inline]
    pub fn is_mpls_group(&self) -> bool {
        matches!(self.destination, [0x01, 0x00, 0x5e, 0x80..=0x8f, _, _])
    }
}

/// The 802.1Q tag of `vlan`.
#[inline]
pub fn tag(vlan: u16) -> [u8; TAG_LEN] {
    (u32::from(VLAN) << 16 | u32::from(vlan)).to_be_bytes()
}

/// The destination of a multicast MPLS frame whose second label is `label` (RFC 5332 section 8).
#[inline]
pub fn mpls_group(label: u32) -> [u8; 6] {
    let [_, high, middle, low] = label.to_be_bytes();
    [0x01, 0x00, 0x5e, 0x80 | high & 0x0f, middle, low]
}

/// The destination of a frame for an IP multicast group (RFC 1112, RFC 2464).
pub fn ip_group(group: IpAddr) -> [u8; 6] {
    match group {
        IpAddr::V4(v4) => {
            let [_, b, c, d] = v4.octets();
            [0x01, 0x00, 0x5e, b & 0x7f, c, d]
        }
        IpAddr::V6(v6) => {
            let [.., a, b, c, d] = v6.octets();
            [0x33, 0x33, a, b, c, d]
        }
    }
}
