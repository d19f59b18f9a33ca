//! The framing of netlink messages and attributes.

use std::io;
use std::net::IpAddr;

const HEADER: usize = 16;
/// Where the header names the socket that caused a notification.
pub(super) const PORT_OFFSET: u32 = 12;

#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub(crate) kind: u16,
    pub(super) flags: u16,
    pub(super) sequence: u32,
    pub(super) body: &'a [u8],
}

impl<'a> Message<'a> {
    pub(super) fn all(mut datagram: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let length = u32_at(datagram, 0)? as usize;
            let body = datagram.get(HEADER..length)?;
            let (kind, flags, sequence) = (u16_at(datagram, 4)?, u16_at(datagram, 6)?, u32_at(datagram, 8)?);
            datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
            Some(Self { kind, flags, sequence, body })
        })
    }

    pub(super) fn has(&self, flag: i32) -> bool {
        i32::from(self.flags) & flag != 0
    }

    pub(super) fn ends_dump(&self) -> bool {
        i32::from(self.kind) == libc::NLMSG_DONE
    }

    pub(super) fn error(&self) -> Option<io::Error> {
        let code = u32_at(self.body, 0).filter(|_| self.ends_dump() || i32::from(self.kind) == libc::NLMSG_ERROR)?;
        (code != 0).then(|| io::Error::from_raw_os_error(code.cast_signed().wrapping_neg()))
    }
}

/// Splits records that each start with their own 16-bit length: attributes, and next hops.
pub(super) fn records(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let record = bytes.get(..u16_at(bytes, 0).filter(|&length| length >= 4)?.into())?;
        bytes = bytes.get(record.len().next_multiple_of(4)..).unwrap_or_default();
        Some(record)
    })
}

/// The types and values of attributes.
pub(super) fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    records(bytes).filter_map(|record| Some((u16_at(record, 2)? & libc::NLA_TYPE_MASK as u16, &record[4..])))
}

pub(super) fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_ne_bytes)
}

pub(super) fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

pub(super) fn address(bytes: &[u8]) -> Option<IpAddr> {
    (<[u8; 4]>::try_from(bytes).map(IpAddr::from)).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

pub(super) fn family(address: IpAddr) -> u8 {
    (if address.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 }) as u8
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

/// A message to the kernel, being built.
pub(crate) struct Request(Vec<u8>);

impl Request {
    /// Starts a request with the parts of its type's fixed header.
    pub(super) fn new(kind: u16, flags: i32, header: &[&[u8]]) -> Self {
        let mut bytes = Vec::with_capacity(96);
        bytes.resize(HEADER, 0);
        bytes[4..6].copy_from_slice(&kind.to_ne_bytes());
        bytes[6..8].copy_from_slice(&((flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes());
        header.iter().for_each(|part| bytes.extend_from_slice(part));
        Self(bytes)
    }

    pub(super) fn attribute(self, kind: u16, value: &[u8]) -> Self {
        self.record(&kind.to_ne_bytes(), |mut request| {
            request.0.extend_from_slice(value);
            request
        })
    }

    pub(super) fn text(self, kind: u16, text: &str) -> Self {
        self.attribute(kind, &[text.as_bytes(), &[0]].concat())
    }

    /// Adds a 16-bit length, the rest of a header, and what `fill` adds.
    pub(super) fn record(mut self, header: &[u8], fill: impl FnOnce(Self) -> Self) -> Self {
        let start = self.0.len();
        self.0.extend_from_slice(&[0; 2]);
        self.0.extend_from_slice(header);
        let Self(mut bytes) = fill(self);
        let length = (bytes.len() - start) as u16;
        bytes[start..start + 2].copy_from_slice(&length.to_ne_bytes());
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        Self(bytes)
    }

    pub(super) fn finish(mut self, sequence: u32) -> Vec<u8> {
        let length = self.0.len() as u32;
        self.0[..4].copy_from_slice(&length.to_ne_bytes());
        self.0[8..12].copy_from_slice(&sequence.to_ne_bytes());
        self.0
    }
}

#[cfg(test)]
mod tests {
    use lsr_model::Mac;

    use super::super::route::{Hop, KernelRoute};
    use super::super::{link, neighbor, route};
    use super::*;

    #[test]
    fn mutated_messages_never_panic() {
        let hop = |index| Hop { index, gateway: "fe80::1".parse().ok(), weight: 2, usable: true };
        let samples = [
            route::replace("192.0.2.0/24".parse().unwrap(), &[hop(2), hop(3)]),
            neighbor::set_permanent(2, "10.0.0.2".parse().unwrap(), Mac([2; 6])),
            link::set_mac(2, Mac([2; 6])).text(libc::IFLA_IFNAME, "west"),
        ]
        .map(|request| request.finish(1));
        let mut random = fastrand::Rng::with_seed(1);
        let mut parsed = 0;
        for round in 0..30_000 {
            let mut bytes = samples[round % samples.len()].clone();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..bytes.len());
                bytes[at] = random.u8(..);
            }
            for message in Message::all(&bytes) {
                parsed += usize::from(KernelRoute::parse(&message).is_some())
                    + usize::from(neighbor::KernelNeighbor::parse(&message).is_some())
                    + usize::from(link::Link::parse(&message).is_some());
            }
        }
        assert!(parsed > 10_000, "only {parsed} messages got through the parsers");
    }
}
