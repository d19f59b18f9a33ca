//! Both ends of a plain unicast GRE tunnel over IPv4, for the tight loops and the shortcuts.

use std::net::IpAddr;

use lsr_fib::{Gre, SpaceId, Tables, TerminationKey};
use lsr_model::{Assignment, Encapsulation};
use lsr_packet::{checksum, ip};

use crate::encapsulate::FRESH_TTL;

/// No flags, and a downstream-assigned label.
const GRE_HEADER: [u8; 4] = [0, 0, 0x88, 0x47];
pub(crate) const HEADERS_LEN: usize = ip::V4_HEADER_LEN + GRE_HEADER.len();

/// Remembers the last tunnel that ended for the length of a burst, since finding one costs a hash.
#[derive(Default)]
pub(crate) struct GreTails {
    /// By outer source and destination.
    left: Option<([u8; 8], SpaceId)>,
}

impl GreTails {
    /// The space of the labels inside an IPv4 `packet`, and its length, if a tunnel of ours ends with it.
    #[inline(always)]
    pub(crate) fn ending(&mut self, tables: &Tables, packet: &[u8]) -> Option<(SpaceId, usize)> {
        let headers: &[u8; HEADERS_LEN] = packet.first_chunk()?;
        let len = usize::from(u16::from_be_bytes([headers[2], headers[3]]));
        let is_whole = headers[6] & 0x3f == 0 && headers[7] == 0 && (HEADERS_LEN..=packet.len()).contains(&len);
        let is_plain =
            headers[0] == ip::V4_WITHOUT_OPTIONS && headers[9] == ip::GRE && headers[ip::V4_HEADER_LEN..] == GRE_HEADER;
        if !is_whole || !is_plain || !checksum::is_right(headers.first_chunk()?) {
            return None;
        }
        let ends = *headers[12..].first_chunk()?;
        if self.left.is_none_or(|(last, _)| last != ends) {
            self.left = Some((ends, space_of(tables, ends)?));
        }
        self.left.map(|(_, space)| (space, len))
    }
}

fn space_of(tables: &Tables, [a, b, c, d, e, f, g, h]: [u8; 8]) -> Option<SpaceId> {
    let (source, destination) = (IpAddr::from([a, b, c, d]), IpAddr::from([e, f, g, h]));
    let key = TerminationKey { encapsulation: Encapsulation::Gre, destination, source: Some(source) };
    match tables.termination(key).filter(|tunnel| tunnel.interface.is_none() && !destination.is_multicast())?.assignment
    {
        Assignment::Downstream => Some(SpaceId::PLATFORM),
        Assignment::Upstream => tables.space_of_root(source),
    }
}

/// Writes the headers of `tunnel` at the start of `out`.
#[inline(always)]
pub(crate) fn write_headers(tunnel: &Gre, class: u8, inner_len: usize, out: &mut [u8]) {
    // Word by word, so that the checksum is made in registers.
    let mut words = [
        u32::from(ip::V4_WITHOUT_OPTIONS) << 24 | u32::from(class) << 21 | (HEADERS_LEN + inner_len) as u32,
        0x4000, // Don't Fragment.
        u32::from(FRESH_TTL) << 24 | u32::from(ip::GRE) << 16,
        tunnel.source.to_bits(),
        tunnel.destination.to_bits(),
        u32::from_be_bytes(GRE_HEADER),
    ];
    let sum = words[..5].iter().fold(checksum::Sum::default(), |sum, word| sum.with(&word.to_be_bytes()));
    words[2] |= u32::from(sum.finish());
    for (place, word) in out[..HEADERS_LEN].as_chunks_mut().0.iter_mut().zip(words) {
        *place = word.to_be_bytes();
    }
}
