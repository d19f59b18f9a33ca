//! IPv4 fragmentation (RFC 791).

use crate::checksum;
use crate::ip::{FRAGMENT_OFFSET, MORE_FRAGMENTS, Packet, V4_HEADER_LEN};

const COPIED_OPTION: u8 = 0x80;

/// Cuts `packet` into fragments of at most `mtu` bytes, unless that is forbidden or impossible.
pub fn split(packet: Packet, mtu: usize) -> Option<Vec<Vec<u8>>> {
    let mut header = packet.header();
    let mut data = &packet.bytes()[header.len()..];
    let field = packet.v4_fragment_field();
    let mut offset = usize::from(field & FRAGMENT_OFFSET) * 8;
    if !packet.may_fragment() || mtu < header.len() + 8 || offset + data.len() > usize::from(u16::MAX) {
        return None;
    }

    let mut later_header = header[..V4_HEADER_LEN].to_vec();
    later_header.extend(packet.v4_options().filter(|option| option[0] & COPIED_OPTION != 0).flatten());
    later_header.resize(later_header.len().next_multiple_of(4), 0);
    later_header[0] = 0x40 | (later_header.len() / 4) as u8;

    let mut fragments = Vec::new();
    loop {
        let room = mtu - header.len();
        let (piece, rest) = data.split_at(if data.len() <= room { data.len() } else { room & !7 });
        let more = if rest.is_empty() { field & MORE_FRAGMENTS } else { MORE_FRAGMENTS };
        let mut fragment = [header, piece].concat();
        fragment[2..4].copy_from_slice(&((header.len() + piece.len()) as u16).to_be_bytes());
        fragment[6..8].copy_from_slice(&(more | (offset / 8) as u16).to_be_bytes());
        fragment[10..12].fill(0);
        let sum = checksum::of(&fragment[..header.len()]);
        fragment[10..12].copy_from_slice(&sum.to_be_bytes());
        fragments.push(fragment);
        if rest.is_empty() {
            return Some(fragments);
        }
        (header, data, offset) = (&later_header, rest, offset + piece.len());
    }
}
