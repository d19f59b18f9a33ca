//! The packets of each flow, and the frames that may come of them.
//!
//! A packet follows wholly from its [`Tag`], which it carries at both ends of its payload. So a frame is judged by
//! making its packet again, however late it comes.

use std::sync::LazyLock;

use fastrand::Rng;
use lsr_lab::frame::{self, IPV4, IPV6, Ip, MPLS, MPLS_UPSTREAM};

use crate::network::{Edge, OUT_MTU, REPLICATED};
use crate::tables::{self, CHANGING};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Swap,
    ContextLabel,
    PushAndPop,
    PushAndPopIpv6,
    Multipath,
    Replication,
    Gre,
    Ldp,
    Rsvp,
    ChangingLabels,
    Fragments,
    ExpiringTtl,
    Ping,
    UnknownLabel,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag {
    pub(crate) flow: Flow,
    /// Counts the packets of all flows.
    pub(crate) number: u32,
    /// Of the changing labels, the last that the router had confirmed when the packet was sent.
    pub(crate) generation: u32,
    pub(crate) seed: u32,
}

const MAGIC: [u8; 7] = *b"lsrsoak";
const TAG_LEN: usize = MAGIC.len() + 13;
/// No router has a route to these, so the ICMP errors of an outage do not come back.
const SOURCE: &str = "192.0.2.1";
const SOURCE_IPV6: &str = "2001:db8:2::1";

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = Rng::with_seed(0);
    std::iter::repeat_with(|| random.u8(..)).take(1 << 16).collect()
});

/// A frame that may come of a packet, and which of the packet's results it is.
type Candidate = (usize, Vec<u8>);

impl Flow {
    pub(crate) const ALL: [Self; 14] = [
        Self::Swap,
        Self::ContextLabel,
        Self::PushAndPop,
        Self::PushAndPopIpv6,
        Self::Multipath,
        Self::Replication,
        Self::Gre,
        Self::Ldp,
        Self::Rsvp,
        Self::ChangingLabels,
        Self::Fragments,
        Self::ExpiringTtl,
        Self::Ping,
        Self::UnknownLabel,
    ];

    /// How many frames come of a packet while the network is whole.
    pub(crate) fn results(self) -> u32 {
        match self {
            Self::UnknownLabel => 0,
            Self::Replication | Self::Fragments => 2,
            _ => 1,
        }
    }

    pub(crate) fn edge(self) -> Edge {
        match self {
            Self::ChangingLabels => Edge::Side,
            Self::ExpiringTtl | Self::Ping => Edge::In,
            _ => Edge::Out,
        }
    }
}

impl Tag {
    pub(crate) fn find(frame: &[u8]) -> Option<Self> {
        let at = frame.windows(MAGIC.len()).position(|window| window == MAGIC)?;
        let (&flow, words) = frame.get(at + MAGIC.len()..at + TAG_LEN)?.split_first()?;
        let [number, generation, seed] = [0, 1, 2].map(|index| u32::from_be_bytes(words.as_chunks().0[index]));
        Some(Self { flow: *Flow::ALL.get(usize::from(flow))?, number, generation, seed })
    }

    /// What the soak sends to the head.
    pub(crate) fn frame(self) -> Vec<u8> {
        let arriving =
            |ethertype, body: &[u8]| frame::ethernet(Edge::In.router_mac(), Edge::In.soak_mac(), ethertype, body);
        let labeled = |label| arriving(MPLS, &frame::stack(&[(label, 64)], &self.packet(64)));
        match self.flow {
            Flow::Swap => labeled(100),
            Flow::ContextLabel => {
                let body = frame::stack(&[(18, 64), (100, 64)], &self.packet(64));
                frame::ethernet(frame::group_mac(100), Edge::In.soak_mac(), MPLS_UPSTREAM, &body)
            }
            Flow::Multipath => labeled(103),
            Flow::Replication => labeled(REPLICATED),
            Flow::Gre => labeled(107),
            Flow::Rsvp => labeled(108),
            Flow::ChangingLabels => labeled(self.changing_label()),
            Flow::UnknownLabel => labeled(109),
            Flow::PushAndPop | Flow::Ldp | Flow::Fragments => arriving(IPV4, &self.packet(64)),
            Flow::PushAndPopIpv6 => arriving(IPV6, &self.packet(64)),
            Flow::ExpiringTtl => arriving(IPV4, &self.packet(1)),
            Flow::Ping => arriving(IPV4, &Ip::new("10.0.1.2", "10.0.1.1").icmp(8, 0, &self.payload())),
        }
    }

    /// Which of the packet's results this frame is, if it is right. `newest` is the latest generation asked for.
    pub(crate) fn judge(self, frame: &[u8], newest: u32) -> Option<usize> {
        let edge = self.flow.edge();
        let leaving = |ethertype, body: &[u8]| frame::ethernet(edge.soak_mac(), edge.router_mac(), ethertype, body);
        let labeled = |label, ttl| leaving(MPLS, &frame::stack(&[(label, ttl)], &self.packet(64)));
        let answer = Ip::new("10.0.1.1", "10.0.1.2");
        let candidates: Box<dyn Iterator<Item = Candidate>> = match self.flow {
            Flow::Swap => only(labeled(400, 61)),
            Flow::ContextLabel => only(labeled(401, 61)),
            Flow::PushAndPop => only(leaving(IPV4, &self.packet(61))),
            Flow::PushAndPopIpv6 => only(leaving(IPV6, &self.packet(61))),
            Flow::Multipath => Box::new((403..=404).map(|label| (0, labeled(label, 61)))),
            Flow::Replication => Box::new((405..=406).map(|label| labeled(label, 61)).enumerate()),
            Flow::Gre => only(labeled(407, 62)),
            // While OSPF converges, a packet can go to and fro between two routers.
            Flow::Ldp => Box::new((1..=61).rev().step_by(2).map(|ttl| (0, leaving(IPV4, &self.packet(ttl))))),
            Flow::Rsvp => only(labeled(408, 61)),
            Flow::ChangingLabels => Box::new((self.generation..=newest).filter_map(|generation| {
                let stack: Vec<_> =
                    tables::outgoing(self.changing_label(), generation)?.iter().map(|&it| (it, 63)).collect();
                Some((0, leaving(MPLS, &frame::stack(&stack, &self.packet(64)))))
            })),
            Flow::Fragments => {
                Box::new(fragments(&self.packet(61)).into_iter().map(|it| leaving(IPV4, &it)).enumerate())
            }
            Flow::ExpiringTtl => {
                let mut quote = [&[0; 4], &self.packet(1)[..]].concat();
                quote.truncate(576 - 24);
                only(leaving(IPV4, &identified_as(frame, answer.ttl(255).tos(0xc0).icmp(11, 0, &quote))))
            }
            Flow::Ping => only(leaving(IPV4, &identified_as(frame, answer.icmp(0, 0, &self.payload())))),
            Flow::UnknownLabel => return None,
        };
        candidates.into_iter().find(|(_, candidate)| candidate == frame).map(|(result, _)| result)
    }

    fn changing_label(self) -> u32 {
        CHANGING.start + self.seed % CHANGING.len() as u32
    }

    fn packet(self, ttl: u8) -> Vec<u8> {
        let ip = match self.flow {
            Flow::PushAndPopIpv6 => Ip::new(SOURCE_IPV6, "2001:db8:100::9"),
            Flow::Ldp => Ip::new(SOURCE, "10.0.3.2"),
            Flow::ExpiringTtl => Ip::new("10.0.1.2", "198.51.100.9"),
            _ => Ip::new(SOURCE, "198.51.100.9"),
        };
        ip.ttl(ttl).udp(0x8000 | self.seed as u16, 9, &self.payload())
    }

    fn payload(self) -> Vec<u8> {
        let mut random = Rng::with_seed(self.seed.into());
        let len = match self.flow {
            Flow::Fragments => random.usize(OUT_MTU..1470) - 2 * TAG_LEN + 8,
            _ if random.bool() => random.usize(..64),
            _ => random.usize(..1300),
        };
        let words = [self.number, self.generation, self.seed].map(u32::to_be_bytes);
        let tag = [&MAGIC[..], &[self.flow as u8], words.as_flattened()].concat();
        [&tag, &NOISE[random.usize(..NOISE.len() - len)..][..len], &tag].concat()
    }
}

fn only<'a>(frame: Vec<u8>) -> Box<dyn Iterator<Item = Candidate> + 'a> {
    Box::new([(0, frame)].into_iter())
}

/// The two fragments of an IPv4 packet on the way out (RFC 791).
fn fragments(packet: &[u8]) -> [Vec<u8>; 2] {
    let (header, data) = packet.split_at(20);
    let (first, second) = data.split_at((OUT_MTU - 20) / 8 * 8);
    [(first, 0x2000), (second, first.len() as u16 / 8)].map(|(data, flags_and_offset)| {
        let piece = with_field([header, data].concat(), 2, (20 + data.len() as u16).to_be_bytes());
        with_field(piece, 6, flags_and_offset.to_be_bytes())
    })
}

/// The packet with the identification that the frame's has, which is the sender's to choose.
fn identified_as(frame: &[u8], packet: Vec<u8>) -> Vec<u8> {
    with_field(packet, 4, [frame[18], frame[19]])
}

/// Changes two bytes of an IPv4 header without options.
fn with_field(mut packet: Vec<u8>, at: usize, value: [u8; 2]) -> Vec<u8> {
    packet[at..at + 2].copy_from_slice(&value);
    packet[10..12].fill(0);
    let checksum = frame::checksum(&packet[..20]);
    packet[10..12].copy_from_slice(&checksum.to_be_bytes());
    packet
}
