//! UDP.

use std::net::IpAddr;

use crate::{Malformed, checksum::Sum, field16, ip};

pub const HEADER_LEN: usize = 8;
/// MPLS in UDP (RFC 7510).
pub const MPLS_PORT: u16 = 6635;

/// A datagram that is as long as its header says.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub source_port: u16,
    pub destination_port: u16,
    bytes: &'a [u8],
}

impl<'a> Datagram<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let field = |offset| field16(bytes, offset).ok_or(Malformed::Truncated);
        let len = usize::from(field(4)?);
        if len < HEADER_LEN {
            return Err(Malformed::Length);
        }
        let bytes = bytes.get(..len).ok_or(Malformed::Truncated)?;
        Ok(Self { source_port: field(0)?, destination_port: field(2)?, bytes })
    }

    /// The datagram in `packet`, if that is whole UDP.
    pub fn inside(packet: ip::Packet<'a>) -> Option<Self> {
        let transport = packet.transport();
        (transport.protocol == ip::UDP && !transport.is_fragment).then(|| Self::parse(transport.bytes).ok())?
    }

    #[inline]
    pub fn payload(self) -> &'a [u8] {
        &self.bytes[HEADER_LEN..]
    }

    /// Only IPv4 allows a datagram without a checksum.
    pub fn has_right_checksum(self, source: IpAddr, destination: IpAddr) -> bool {
        if self.bytes[6..8] == [0, 0] {
            return source.is_ipv4();
        }
        Sum::pseudo_header(source, destination, ip::UDP, self.bytes.len()).with(self.bytes).finish() == 0
    }
}

/// A header without a checksum.
#[inline]
pub fn header(source_port: u16, destination_port: u16, payload_len: usize) -> [u8; HEADER_LEN] {
    let len = u16::try_from(HEADER_LEN + payload_len).unwrap_or(u16::MAX);
    (u64::from(source_port) << 48 | u64::from(destination_port) << 32 | u64::from(len) << 16).to_be_bytes()
}

/// Fills in the checksum of the datagram in an IP packet. Any other packet stays as it is.
pub fn seal(packet: &mut [u8]) {
    let Ok(outer) = ip::Packet::parse(packet) else { return };
    let Some(datagram) = Datagram::inside(outer) else { return };
    let start = outer.bytes().len() - outer.transport().bytes.len();
    let sum = Sum::pseudo_header(outer.source(), outer.destination(), ip::UDP, datagram.bytes.len())
        .with(&datagram.bytes[..6])
        .with(datagram.payload())
        .finish();
    packet[start + 6..start + 8].copy_from_slice(&if sum == 0 { u16::MAX } else { sum }.to_be_bytes());
}

/// A whole IP packet with a datagram in it. `outer.protocol` is ignored.
pub fn packet(outer: ip::Header, source_port: u16, destination_port: u16, payload: &[u8]) -> Vec<u8> {
    let datagram = [&header(source_port, destination_port, payload.len()), payload].concat();
    let mut packet = ip::Header { protocol: ip::UDP, ..outer }.with_payload(&datagram);
    seal(&mut packet);
    packet
}
