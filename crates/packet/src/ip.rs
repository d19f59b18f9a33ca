//! IPv4 and IPv6 behind one view.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{Malformed, array, checksum, ethernet, field16};

pub const ICMP: u8 = 1;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const RSVP: u8 = 46;
pub const GRE: u8 = 47;
pub const ICMPV6: u8 = 58;
pub const OSPF: u8 = 89;
pub const MPLS_IN_IP: u8 = 137;

/// Without options.
pub const V4_HEADER_LEN: usize = 20;
/// The first byte of such a header.
pub const V4_WITHOUT_OPTIONS: u8 = 0x45;
pub(crate) const V6_HEADER_LEN: usize = 40;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;
const V4_ROUTER_ALERT: u8 = 148;
const V6_ROUTER_ALERT: u8 = 5;
pub(crate) const DONT_FRAGMENT: u16 = 0x4000;
pub(crate) const MORE_FRAGMENTS: u16 = 0x2000;
pub(crate) const FRAGMENT_OFFSET: u16 = 0x1fff;
/// Extension headers that are skipped in search of the transport header.
const EXTENSION_LIMIT: usize = 8;

/// An IP packet that is as long as its header says, without link padding.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    bytes: &'a [u8],
}

/// What an IP packet carries, past any options and extension headers.
#[derive(Clone, Copy, Debug)]
pub struct Transport<'a> {
    pub protocol: u8,
    /// From the transport header on; empty in every fragment but the first.
    pub bytes: &'a [u8],
    pub is_fragment: bool,
}

impl<'a> Packet<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let first = *bytes.first().ok_or(Malformed::Truncated)?;
        let field = |offset| field16(bytes, offset).map(usize::from).ok_or(Malformed::Truncated);
        let len = match first >> 4 {
            4 => {
                let (header_len, len) = (usize::from(first & 0xf) * 4, field(2)?);
                if header_len < V4_HEADER_LEN || len < header_len {
                    return Err(Malformed::Length);
                }
                len
            }
            6 => V6_HEADER_LEN + field(4)?,
            _ => return Err(Malformed::Version),
        };
        bytes.get(..len).map(|bytes| Self { bytes }).ok_or(Malformed::Truncated)
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub fn is_v4(self) -> bool {
        self.bytes[0] >> 4 == 4
    }

    #[inline(always)]
    pub fn ethertype(self) -> u16 {
        if self.is_v4() { ethernet::IPV4 } else { ethernet::IPV6 }
    }

    /// The IPv4 header with its options, or the fixed IPv6 header.
    #[inline(always)]
    pub fn header(self) -> &'a [u8] {
        &self.bytes[..if self.is_v4() { usize::from(self.bytes[0] & 0xf) * 4 } else { V6_HEADER_LEN }]
    }

    #[inline(always)]
    pub fn has_right_checksum(self) -> bool {
        match self.bytes.first_chunk::<V4_HEADER_LEN>() {
            Some(header) if header[0] == V4_WITHOUT_OPTIONS => checksum::is_right(header),
            _ => !self.is_v4() || checksum::of(self.header()) == 0,
        }
    }

    #[inline(always)]
    pub fn source(self) -> IpAddr {
        self.address(12, 8)
    }

    #[inline(always)]
    pub fn destination(self) -> IpAddr {
        self.address(16, 24)
    }

    #[inline(always)]
    fn address(self, v4_offset: usize, v6_offset: usize) -> IpAddr {
        if self.is_v4() {
            Ipv4Addr::from(array::<4>(self.bytes, v4_offset).unwrap_or_default()).into()
        } else {
            Ipv6Addr::from(array::<16>(self.bytes, v6_offset).unwrap_or_default()).into()
        }
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.bytes[if self.is_v4() { 8 } else { 7 }]
    }

    /// The DSCP and ECN bits.
    #[inline(always)]
    pub fn tos(self) -> u8 {
        if self.is_v4() { self.bytes[1] } else { self.bytes[0] << 4 | self.bytes[1] >> 4 }
    }

    /// The top three bits of the DSCP, which map to a label's traffic class.
    #[inline(always)]
    pub fn precedence(self) -> u8 {
        self.tos() >> 5
    }

    /// Zero for IPv4.
    #[inline]
    pub fn flow_label(self) -> u32 {
        if self.is_v4() { 0 } else { array(self.bytes, 0).map_or(0, u32::from_be_bytes) & 0xf_ffff }
    }

    #[inline]
    pub(crate) fn v4_fragment_field(self) -> u16 {
        field16(self.bytes, 6).unwrap_or_default()
    }

    /// Whether a router may fragment the packet: IPv4 without DF.
    pub fn may_fragment(self) -> bool {
        self.is_v4() && self.v4_fragment_field() & DONT_FRAGMENT == 0
    }

    /// Whether the packet has the Router Alert option (RFC 2113, RFC 2711).
    #[inline(always)]
    pub fn has_router_alert(self) -> bool {
        if self.is_v4() {
            self.bytes[0] != V4_WITHOUT_OPTIONS && self.v4_options().any(|option| option[0] == V4_ROUTER_ALERT)
        } else {
            self.bytes[6] == HOP_BY_HOP && self.has_v6_router_alert().is_some()
        }
    }

    /// Each IPv4 option with its type and length octets, up to the first malformed one.
    pub(crate) fn v4_options(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = &self.header()[V4_HEADER_LEN..];
        std::iter::from_fn(move || {
            let len = match *rest {
                [1, ..] => 1,
                [2..=255, len @ 2..=255, ..] => usize::from(len),
                _ => return None,
            };
            rest.split_off(..len)
        })
    }

    fn has_v6_router_alert(self) -> Option<()> {
        let extension = &self.bytes[V6_HEADER_LEN..];
        let mut options = extension.get(2..(usize::from(*extension.get(1)?) + 1) * 8)?;
        loop {
            options = match *options {
                [V6_ROUTER_ALERT, ..] => return Some(()),
                [0, ..] => &options[1..],
                [_, len, ..] => options.get(2 + usize::from(len)..)?,
                _ => return None,
            };
        }
    }

    #[inline(always)]
    pub fn transport(self) -> Transport<'a> {
        let bytes = &self.bytes[self.header().len()..];
        if !self.is_v4() {
            return Self::past_extensions(Transport { protocol: self.bytes[6], bytes, is_fragment: false });
        }
        let field = self.v4_fragment_field();
        Transport {
            protocol: self.bytes[9],
            bytes: if field & FRAGMENT_OFFSET == 0 { bytes } else { &[] },
            is_fragment: field & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0,
        }
    }

    fn past_extensions(mut found: Transport<'a>) -> Transport<'a> {
        for _ in 0..EXTENSION_LIMIT {
            let skipped = match (found.protocol, found.bytes) {
                (HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS, [_, units, ..]) => (usize::from(*units) + 1) * 8,
                (FRAGMENT, [_, _, high, low, ..]) => {
                    found.is_fragment = true;
                    if u16::from_be_bytes([*high, *low]) >> 3 == 0 { 8 } else { found.bytes.len() }
                }
                _ => break,
            };
            found.protocol = found.bytes[0];
            found.bytes = found.bytes.get(skipped..).unwrap_or_default();
        }
        found
    }
}

/// Sets the TTL of the packet that `bytes` starts with, which `Packet::parse` has accepted.
#[inline(always)]
pub fn set_ttl(bytes: &mut [u8], ttl: u8) {
    if bytes[0] >> 4 == 4 {
        replace_v4_word(bytes, 8, [ttl, bytes[9]]);
    } else {
        bytes[7] = ttl;
    }
}

/// As `set_ttl` with one less than it is, which is not zero.
#[inline(always)]
pub fn decrement_v4_ttl(header: &mut [u8]) {
    // The checksum rises as the TTL falls. By RFC 1624 it never becomes 0xffff, which is the other zero.
    let sum = u32::from(u16::from_ne_bytes([header[10], header[11]])) + u32::from(u16::from_ne_bytes([1, 0]));
    header[8] -= 1;
    header[10..12].copy_from_slice(&((sum + u32::from(sum >= 0xffff)) as u16).to_ne_bytes());
}

/// Sets the DSCP to the class selector of `precedence`, and keeps the ECN bits.
pub fn set_precedence(bytes: &mut [u8], precedence: u8) {
    if bytes[0] >> 4 == 4 {
        replace_v4_word(bytes, 0, [bytes[0], precedence << 5 | bytes[1] & 0x03]);
    } else {
        bytes[0] = 0x60 | (precedence & 7) << 1;
        bytes[1] &= 0x3f;
    }
}

#[inline(always)]
fn replace_v4_word(header: &mut [u8], offset: usize, word: [u8; 2]) {
    let read = |offset: usize| u16::from_ne_bytes([header[offset], header[offset + 1]]);
    let sum = checksum::updated(read(10), read(offset), u16::from_ne_bytes(word));
    header[offset..offset + 2].copy_from_slice(&word);
    header[10..12].copy_from_slice(&sum.to_ne_bytes());
}

/// A header to write. Both addresses are of one family; mixed ones are written as IPv6.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub ttl: u8,
    pub tos: u8,
    /// IPv6 only.
    pub flow_label: u32,
    /// IPv4 only. Without one the packet has DF set (RFC 6864).
    pub identification: Option<u16>,
    /// The value of a Router Alert option.
    pub router_alert: Option<u16>,
}

impl Header {
    /// A plain header with a TTL of 255.
    #[inline]
    pub fn new(source: IpAddr, destination: IpAddr, protocol: u8) -> Self {
        Self {
            source,
            destination,
            protocol,
            ttl: 255,
            tos: 0,
            flow_label: 0,
            identification: None,
            router_alert: None,
        }
    }

    #[inline]
    pub fn size(&self) -> usize {
        let alerts = usize::from(self.router_alert.is_some());
        if self.source.is_ipv4() && self.destination.is_ipv4() {
            V4_HEADER_LEN + 4 * alerts
        } else {
            V6_HEADER_LEN + 8 * alerts
        }
    }

    /// Fills `out`, which is `size()` bytes long.
    #[inline]
    pub fn write(&self, out: &mut [u8], payload_len: usize) {
        let length = |len: usize| u16::try_from(len).unwrap_or(u16::MAX).to_be_bytes();
        if let (IpAddr::V4(source), IpAddr::V4(destination)) = (self.source, self.destination) {
            let [len_high, len_low] = length(self.size() + payload_len);
            let [id_high, id_low] = self.identification.unwrap_or_default().to_be_bytes();
            let flags = if self.identification.is_some() { 0 } else { (DONT_FRAGMENT >> 8) as u8 };
            let version = 0x40 | (self.size() / 4) as u8;
            let start =
                [version, self.tos, len_high, len_low, id_high, id_low, flags, 0, self.ttl, self.protocol, 0, 0];
            out[..12].copy_from_slice(&start);
            out[12..16].copy_from_slice(&source.octets());
            out[16..20].copy_from_slice(&destination.octets());
            if let Some([high, low]) = self.router_alert.map(u16::to_be_bytes) {
                out[20..24].copy_from_slice(&[V4_ROUTER_ALERT, 4, high, low]);
            }
            let sum = checksum::of(out);
            out[10..12].copy_from_slice(&sum.to_be_bytes());
            return;
        }
        let octets = |address| match address {
            IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
            IpAddr::V6(v6) => v6.octets(),
        };
        out[..4].copy_from_slice(&(6 << 28 | u32::from(self.tos) << 20 | self.flow_label & 0xf_ffff).to_be_bytes());
        out[4..6].copy_from_slice(&length(self.size() - V6_HEADER_LEN + payload_len));
        out[6..8].copy_from_slice(&[self.protocol, self.ttl]);
        out[8..24].copy_from_slice(&octets(self.source));
        out[24..40].copy_from_slice(&octets(self.destination));
        if let Some([high, low]) = self.router_alert.map(u16::to_be_bytes) {
            out[6] = HOP_BY_HOP;
            out[40..48].copy_from_slice(&[self.protocol, 0, V6_ROUTER_ALERT, 2, high, low, 1, 0]);
        }
    }

    /// The whole packet.
    pub fn with_payload(&self, payload: &[u8]) -> Vec<u8> {
        let mut packet = vec![0; self.size()];
        self.write(&mut packet, payload.len());
        packet.extend_from_slice(payload);
        packet
    }
}
