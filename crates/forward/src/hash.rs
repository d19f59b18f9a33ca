//! The flow hash (RFC 7325 section 2.4.5, RFC 4928, RFC 6790).

use std::net::IpAddr;

use lsr_model::Multipath;
use lsr_packet::{ethernet, ip, mpls};

/// Labels past these, and the payload under them, are not hashed.
const HASHED_LABELS: usize = 32;

/// TCP, UDP, DCCP, SCTP and UDP-Lite all start with two ports.
#[inline(always)]
fn has_ports(protocol: u8) -> bool {
    matches!(protocol, ip::TCP | ip::UDP | 33 | 132 | 136)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FlowHash(u64);

impl FlowHash {
    #[inline]
    fn seeded(settings: &Multipath) -> Self {
        Self(settings.seed.unwrap_or_default()).with(0x243f_6a88_85a3_08d3)
    }

    /// Also derives a hash that is independent of this one, for a second choice.
    #[inline]
    pub(crate) fn with(self, word: u64) -> Self {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    /// A number from zero to just under `bound`.
    #[inline]
    pub(crate) fn below(self, bound: u32) -> u32 {
        (((self.with(0xa409_3822_299f_31d0).0 >> 32) * u64::from(bound)) >> 32) as u32
    }

    #[inline(always)]
    pub(crate) fn of_labeled(settings: &Multipath, packet: &[u8]) -> Self {
        let (mut hash, mut previous) = (Self::seeded(settings), None);
        // The loop's first round, for the commonest stack, in which every offset is a constant.
        if let Some(only) = mpls::Entry::at(packet, 0)
            && only.is_bottom()
            && only.label() >= mpls::FIRST_UNRESERVED
        {
            return hash.with(only.label().into()).with_payload(settings, &packet[mpls::Entry::LEN..]);
        }
        for (index, entry) in mpls::entries(packet).take(HASHED_LABELS).enumerate() {
            match previous {
                // Alone, so that routers along an LSP, whose other labels differ, still differ only by seed.
                Some(mpls::ELI) => return Self::seeded(settings).with(entry.label().into()),
                Some(mpls::EXTENSION) if entry.label() != mpls::ELI => previous = None,
                _ if entry.label() < mpls::FIRST_UNRESERVED => previous = Some(entry.label()),
                _ => (hash, previous) = (hash.with(entry.label().into()), None),
            }
            if entry.is_bottom() {
                return hash.with_payload(settings, &packet[(index + 1) * mpls::Entry::LEN..]);
            }
        }
        hash
    }

    #[inline(always)]
    pub(crate) fn of_ip(settings: &Multipath, packet: &[u8]) -> Self {
        Self::seeded(settings).with_ip(settings, packet)
    }

    #[inline(always)]
    fn with_payload(self, settings: &Multipath, payload: &[u8]) -> Self {
        if settings.hash_payload { self.with_ip(settings, payload) } else { self }
    }

    #[inline(always)]
    fn with_ip(self, settings: &Multipath, bytes: &[u8]) -> Self {
        match bytes.first_chunk::<{ ip::V4_HEADER_LEN + 4 }>() {
            Some(head @ [ip::V4_WITHOUT_OPTIONS, _, high, low, _, _, flags, offset, _, protocol, ..])
                if (head.len()..=bytes.len()).contains(&u16::from_be_bytes([*high, *low]).into()) =>
            {
                let addresses = head[12..].first_chunk().map_or(0, |both| u64::from_be_bytes(*both));
                let (bytes, is_fragment) = (&head[ip::V4_HEADER_LEN..], flags & 0x3f | offset != 0);
                self.with(addresses).with_transport(settings, ip::Transport { protocol: *protocol, bytes, is_fragment })
            }
            _ => self.with_any_ip(settings, bytes),
        }
    }

    /// Whatever does not parse as IP adds nothing.
    #[inline(never)]
    fn with_any_ip(self, settings: &Multipath, bytes: &[u8]) -> Self {
        let Ok(packet) = ip::Packet::parse(bytes) else { return self };
        let hash = match (packet.source(), packet.destination()) {
            (IpAddr::V6(source), IpAddr::V6(destination)) => [source.to_bits(), destination.to_bits()]
                .iter()
                .fold(self.with(packet.flow_label().into()), |hash, &bits| {
                    hash.with((bits >> 64) as u64).with(bits as u64)
                }),
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                self.with(u64::from(source.to_bits()) << 32 | u64::from(destination.to_bits()))
            }
            _ => self,
        };
        hash.with_transport(settings, packet.transport())
    }

    #[inline(always)]
    fn with_transport(self, settings: &Multipath, transport: ip::Transport) -> Self {
        // Only the first fragment has ports, and all of them must stay together.
        let has_ports = settings.hash_ports && !transport.is_fragment && has_ports(transport.protocol);
        let ports = transport.bytes.first_chunk().filter(|_| has_ports).map_or(0, |ports| u32::from_be_bytes(*ports));
        self.with(u64::from(transport.protocol) << 32 | u64::from(ports))
    }
}

/// Which of `workers` a frame belongs to. It is independent of the choice of path.
pub fn flow_hash(settings: &Multipath, frame: &[u8], workers: u32) -> u32 {
    let Ok(header) = ethernet::Header::parse(frame) else { return 0 };
    let hash = match header.ethertype {
        ethernet::MPLS | ethernet::MPLS_UPSTREAM => FlowHash::of_labeled(settings, &frame[header.len..]),
        ethernet::IPV4 | ethernet::IPV6 => FlowHash::of_ip(settings, &frame[header.len..]),
        _ => return 0,
    };
    hash.with(0x082e_fa98_ec4e_6c89).below(workers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_ipv4_hashes_as_any_other_packet_would() {
        let (random, settings) = (&mut fastrand::Rng::with_seed(1), Multipath::default());
        for _ in 0..10_000 {
            let mut packet: Vec<u8> = (0..random.usize(20..40)).map(|_| random.u8(..)).collect();
            packet[..4].copy_from_slice(&[ip::V4_WITHOUT_OPTIONS, 0, 0, random.u8(18..40)]);
            packet[6..8].copy_from_slice(&[[0, 0], [0x40, 0], [0x20, 0], [0, 1]][random.usize(..4)]);
            packet[9] = [ip::TCP, ip::UDP, ip::GRE][random.usize(..3)];
            let hash = FlowHash::seeded(&settings);
            assert_eq!(hash.with_ip(&settings, &packet), hash.with_any_ip(&settings, &packet), "{packet:02x?}");
        }
    }
}
