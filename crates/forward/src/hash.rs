//! The flow hash (RFC 7325 section 2.4.5, RFC 4928, RFC 6790).

use std::net::IpAddr;

use lsr_model::Multipath;
use lsr_packet::{ethernet, ip, mpls};

/// Labels past these, and the payload under them, are not hashed.
const HASHED_LABELS: usize = 32;
/// TCP, UDP, DCCP, SCTP and UDP-Lite all start with two ports.
const HAS_PORTS: [u8; 5] = [ip::TCP, ip::UDP, 33, 132, 136];

#[derive(Clone, Copy, Debug)]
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
        for (index, entry) in mpls::entries(packet).take(HASHED_LABELS).enumerate() {
            match previous {
                // Alone, so that routers along an LSP, whose other labels differ, still differ only by seed.
                Some(mpls::ELI) => return Self::seeded(settings).with(entry.label().into()),
                Some(mpls::EXTENSION) if entry.label() != mpls::ELI => previous = None,
                _ if entry.label() < mpls::FIRST_UNRESERVED => previous = Some(entry.label()),
                _ => (hash, previous) = (hash.with(entry.label().into()), None),
            }
            if entry.is_bottom() {
                let payload = &packet[(index + 1) * mpls::Entry::LEN..];
                return if settings.hash_payload { hash.with_ip(settings, payload) } else { hash };
            }
        }
        hash
    }

    #[inline(always)]
    pub(crate) fn of_ip(settings: &Multipath, packet: &[u8]) -> Self {
        Self::seeded(settings).with_ip(settings, packet)
    }

    /// Whatever does not parse as IP adds nothing.
    #[inline(always)]
    fn with_ip(self, settings: &Multipath, bytes: &[u8]) -> Self {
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
        let transport = packet.transport();
        // Only the first fragment has ports, and all of them must stay together.
        let has_ports = settings.hash_ports && !transport.is_fragment && HAS_PORTS.contains(&transport.protocol);
        let ports = transport.bytes.first_chunk().filter(|_| has_ports).map_or(0, |ports| u32::from_be_bytes(*ports));
        hash.with(u64::from(transport.protocol) << 32 | u64::from(ports))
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
