//! ICMP errors, v4 and v6, with the label stack extension (RFC 4884, RFC 4950).

use std::net::IpAddr;

use crate::checksum::{self, Sum};
use crate::{ip, mpls};

const HEADER_LEN: usize = 8;
/// The quote before an extension. Older receivers look for the extension at exactly this offset.
const EXTENDED_QUOTE_LEN: usize = 128;
/// The deepest stack that fits in the smallest error packet.
const QUOTED_LABELS: usize = 100;
/// Internetwork control (RFC 1812 section 4.3.2.5).
const TOS: u8 = 0xc0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    TimeExceeded,
    NetworkUnreachable,
    HostUnreachable,
    TooBig { mtu: u16 },
}

/// Whether `offender` may draw an error (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4).
/// `multipoint` says that other routers may have it too, whatever its destination.
pub fn is_allowed(error: Error, offender: ip::Packet, multipoint: bool) -> bool {
    let transport = offender.transport();
    let is_error = match (transport.protocol, transport.bytes.first()) {
        (ip::ICMP, Some(kind)) => !matches!(kind, 0 | 8..=10 | 13..=18 | 42 | 43),
        (ip::ICMPV6, Some(&kind)) => kind < 128 || kind == 137,
        _ => false,
    };
    let later_fragment = offender.is_v4() && transport.is_fragment && transport.bytes.is_empty();
    let one_host = |address: IpAddr| match address {
        IpAddr::V4(v4) => matches!(v4.octets()[0], 1..=126 | 128..=223) && !v4.is_link_local(),
        IpAddr::V6(v6) => {
            !v6.is_multicast() && !v6.is_unspecified() && !v6.is_loopback() && !v6.is_unicast_link_local()
        }
    };
    let group_may_hear = !offender.is_v4() && matches!(error, Error::TooBig { .. });
    !is_error
        && !later_fragment
        && one_host(offender.source())
        && (one_host(offender.destination()) && !multipoint || group_may_hear)
}

/// The IP packet that reports `error` about `offender`, which came under `stack`.
/// `source` is of the offender's family.
pub fn error_packet(error: Error, source: IpAddr, offender: ip::Packet, stack: &[u8], identification: u16) -> Vec<u8> {
    let v4 = offender.is_v4();
    let start: [u8; 2] = match (error, v4) {
        (Error::TimeExceeded, true) => [11, 0],
        (Error::NetworkUnreachable, true) => [3, 0],
        (Error::HostUnreachable, true) => [3, 1],
        (Error::TooBig { .. }, true) => [3, 4],
        (Error::TimeExceeded, false) => [3, 0],
        (Error::NetworkUnreachable, false) => [1, 0],
        (Error::HostUnreachable, false) => [1, 3],
        (Error::TooBig { .. }, false) => [2, 0],
    };
    let mut message = vec![0; HEADER_LEN];
    message[..2].copy_from_slice(&start);
    if let Error::TooBig { mtu } = error {
        message[6..8].copy_from_slice(&mtu.to_be_bytes());
    }
    message.extend_from_slice(offender.bytes());

    // Packet Too Big has no room for the length field that an extension needs.
    let extensible = v4 || !matches!(error, Error::TooBig { .. });
    if extensible && !stack.is_empty() {
        message.resize(HEADER_LEN + EXTENDED_QUOTE_LEN, 0);
        let (length_field, unit) = if v4 { (5, 4) } else { (4, 8) };
        message[length_field] = (EXTENDED_QUOTE_LEN / unit) as u8;
        message.extend(label_stack_extension(stack));
    } else {
        message.truncate(if v4 { 576 - ip::V4_HEADER_LEN } else { 1280 - ip::V6_HEADER_LEN });
    }

    let destination = offender.source();
    let (protocol, sum) = if v4 {
        (ip::ICMP, Sum::default())
    } else {
        (ip::ICMPV6, Sum::pseudo_header(source, destination, ip::ICMPV6, message.len()))
    };
    let sum = sum.with(&message).finish();
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    ip::Header { tos: TOS, identification: Some(identification), ..ip::Header::new(source, destination, protocol) }
        .with_payload(&message)
}

fn label_stack_extension(stack: &[u8]) -> Vec<u8> {
    let stack = &stack[..stack.len().min(QUOTED_LABELS * mpls::Entry::LEN)];
    let [len_high, len_low] = (4 + stack.len() as u16).to_be_bytes();
    let mut extension = [&[0x20, 0, 0, 0, len_high, len_low, 1, 1], stack].concat();
    let sum = checksum::of(&extension);
    extension[2..4].copy_from_slice(&sum.to_be_bytes());
    extension
}
