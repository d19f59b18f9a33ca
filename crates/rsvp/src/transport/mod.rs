//! What happens between two RSVP neighbors, whatever the messages say: refreshes and timeouts (RFC 2205 section 3.7),
//! reliable delivery, bundles and summaries (RFC 2961), Hello and integrity.
//!
//! Signaling hands over the state that it wants a neighbor to have, and is told when a neighbor's state runs out.

mod hello;
mod inbound;
mod integrity;
mod outbound;
mod packing;
mod reassembly;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use lsr_model::rsvp::{self, NeighborStatus, Summary};

pub(crate) use inbound::{Origin, State};
pub(crate) use outbound::{Advertisement, Outgoing};

use crate::{Packet, local::Peer, timers::Timers, wire::Kind};

const MAX_NEIGHBORS: usize = 16_384;
/// How long a neighbor is remembered that has no state with us and sends nothing.
const NEIGHBOR_MEMORY: Duration = Duration::from_secs(120);

pub(crate) struct Transport {
    pub now: Instant,
    refresh_interval: Duration,
    refresh_reduction: bool,
    hello_interval: Duration,
    neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    /// The neighbors that have something to be sent.
    ready: BTreeSet<Ipv4Addr>,
    epoch: u32,
    last_id: u32,
    /// By message identifier. LSPs that come together mostly go together, and ordered tables keep them in the cache.
    outbound: BTreeMap<u32, outbound::Entry>,
    pub most_queued: usize,
    advertised: BTreeMap<Advertisement, u32>,
    held: BTreeMap<State, Origin>,
    integrity: integrity::Integrity,
    fragments: reassembly::Fragments,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    counters: Counters,
    packets: Vec<Packet>,
    ip_identification: u16,
    notices: Vec<Notice>,
}

struct Neighbor {
    peer: Peer,
    /// Whether it reduces refreshes; not known until it has sent something.
    capable: Option<bool>,
    hello: hello::Hello,
    /// The messages that wait to be sent, by identifier and so in order.
    queue: BTreeSet<u32>,
    /// Messages in `Transport::outbound`, and those of them that wait for an acknowledgment.
    outbound: usize,
    in_flight: usize,
    /// Messages sent in this interval of pacing.
    paced: usize,
    /// The state that each of its message identifiers stands for.
    identified: BTreeSet<(u32, State)>,
    held: usize,
    /// MESSAGE_ID_ACK and MESSAGE_ID_NACK objects to send.
    acks: Vec<u8>,
    /// Identifiers for the next Srefresh.
    summary: Vec<u32>,
    last_drop: Option<String>,
}

impl Neighbor {
    fn has_state(&self) -> bool {
        self.outbound + self.held > 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Retransmits or refreshes.
    Message(u32),
    Lifetime(State),
    Summary(Ipv4Addr),
    Pace(Ipv4Addr),
    Hello(Ipv4Addr),
    Forget(Ipv4Addr),
}

/// What signaling must act on.
pub(crate) enum Notice {
    Expired(State),
    Lost { neighbor: Ipv4Addr, cause: &'static str },
}

#[derive(Default)]
struct Counters {
    sent: BTreeMap<&'static str, u64>,
    received: BTreeMap<&'static str, u64>,
    drops: BTreeMap<&'static str, u64>,
    retransmitted: u64,
}

fn count(counters: &mut BTreeMap<&'static str, u64>, kind: Kind) {
    *counters.entry(kind.name().unwrap_or("other")).or_default() += 1;
}

/// Why a message is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discard {
    Malformed,
    Checksum,
    Fragment,
    TooLong,
    Interface,
    BadSender,
    UnknownType,
    UnknownObject,
    Unsigned,
    UnknownKey,
    BadDigest,
    Replayed,
    OutOfOrder,
    NoState,
    Loop,
    NeighborLimit,
    QueueLimit,
}

impl Discard {
    fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Checksum => "checksum",
            Self::Fragment => "fragment",
            Self::TooLong => "too_long",
            Self::Interface => "interface",
            Self::BadSender => "bad_sender",
            Self::UnknownType => "unknown_type",
            Self::UnknownObject => "unknown_object",
            Self::Unsigned => "unsigned",
            Self::UnknownKey => "unknown_key",
            Self::BadDigest => "bad_digest",
            Self::Replayed => "replayed",
            Self::OutOfOrder => "out_of_order",
            Self::NoState => "no_state",
            Self::Loop => "loop",
            Self::NeighborLimit => "neighbor_limit",
            Self::QueueLimit => "queue_limit",
        }
    }
}

impl Transport {
    pub(crate) fn new(now: Instant, mut random: fastrand::Rng, first_sequence_number: u64) -> Self {
        Self {
            now,
            refresh_interval: Duration::ZERO,
            refresh_reduction: false,
            hello_interval: Duration::ZERO,
            neighbors: BTreeMap::new(),
            ready: BTreeSet::new(),
            epoch: random.u32(..1 << 24),
            last_id: 0,
            outbound: BTreeMap::new(),
            most_queued: outbound::MAX_QUEUED,
            advertised: BTreeMap::new(),
            held: BTreeMap::new(),
            integrity: integrity::Integrity::new(first_sequence_number),
            fragments: reassembly::Fragments::default(),
            timers: Timers::default(),
            random,
            counters: Counters::default(),
            packets: Vec::new(),
            ip_identification: 0,
            notices: Vec::new(),
        }
    }

    pub(crate) fn configure(&mut self, settings: &rsvp::Rsvp) {
        self.refresh_interval = Duration::from_secs(settings.refresh_interval.into());
        self.refresh_reduction = settings.refresh_reduction;
        self.integrity.set_keys(&settings.keys);
        let hello_interval = Duration::from_secs(settings.hello_interval.into());
        if std::mem::replace(&mut self.hello_interval, hello_interval) != hello_interval {
            self.neighbors.keys().for_each(|&address| self.timers.set(Timer::Hello(address), self.now));
        }
    }

    /// The record of a neighbor, made if there is room for it.
    fn neighbor(&mut self, peer: &Peer) -> Option<&mut Neighbor> {
        if !self.neighbors.contains_key(&peer.address) {
            if self.neighbors.len() >= MAX_NEIGHBORS {
                self.discard(Discard::NeighborLimit);
                return None;
            }
            self.timers.set(Timer::Hello(peer.address), self.now);
            self.timers.set(Timer::Forget(peer.address), self.now + NEIGHBOR_MEMORY);
        }
        let neighbor = self.neighbors.entry(peer.address).or_insert_with(|| Neighbor {
            peer: peer.clone(),
            capable: None,
            hello: hello::Hello::new(&mut self.random),
            queue: BTreeSet::new(),
            outbound: 0,
            in_flight: 0,
            paced: 0,
            identified: BTreeSet::new(),
            held: 0,
            acks: Vec::new(),
            summary: Vec::new(),
            last_drop: None,
        });
        neighbor.peer.clone_from(peer);
        Some(neighbor)
    }

    pub(crate) fn discard(&mut self, reason: Discard) {
        *self.counters.drops.entry(reason.name()).or_default() += 1;
    }

    fn has_key(&self, neighbor: Ipv4Addr) -> bool {
        self.integrity.signing_key(neighbor).is_some()
    }

    /// A router may send from another of its addresses, but never without a key in the place of one that has a key.
    pub(crate) fn may_speak_for(&self, sender: Ipv4Addr, neighbor: Ipv4Addr) -> bool {
        sender == neighbor || self.has_key(sender) || !self.has_key(neighbor)
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Runs one timer that is due, and says whether there was one.
    pub(crate) fn run_timer(&mut self) -> bool {
        let Some(timer) = self.timers.pop_due(self.now) else { return false };
        match timer {
            Timer::Message(id) => self.message_due(id),
            Timer::Lifetime(state) => self.notices.push(Notice::Expired(state)),
            Timer::Summary(address) => self.send_summary(address),
            Timer::Pace(address) => {
                self.neighbors.entry(address).and_modify(|neighbor| neighbor.paced = 0);
                self.ready.insert(address);
            }
            Timer::Hello(address) => self.hello_due(address),
            Timer::Forget(address) if self.neighbors.get(&address).is_some_and(Neighbor::has_state) => {
                self.timers.set(timer, self.now + NEIGHBOR_MEMORY);
            }
            Timer::Forget(address) => {
                self.neighbors.remove(&address);
                self.timers.cancel(&Timer::Hello(address));
            }
        }
        true
    }

    pub(crate) fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    /// Whether every message has been sent, and acknowledged if it will be.
    pub(crate) fn is_idle(&self) -> bool {
        self.neighbors.values().all(|neighbor| neighbor.queue.is_empty() && neighbor.in_flight == 0)
    }

    pub(crate) fn summary(&self) -> Summary {
        let named = |counters: &BTreeMap<&str, u64>| counters.iter().map(|(&name, &n)| (name.into(), n)).collect();
        let describe = |neighbor: &Neighbor| NeighborStatus {
            address: neighbor.peer.address,
            interface: neighbor.peer.interface.clone(),
            hello: neighbor.hello.is_established(),
            refresh_reduction: self.refresh_reduction && neighbor.capable == Some(true),
            authenticated: self.has_key(neighbor.peer.address),
            backlog: neighbor.queue.len() + neighbor.in_flight,
            last_drop: neighbor.last_drop.clone(),
        };
        Summary {
            neighbors: self.neighbors.values().map(describe).collect(),
            sent: named(&self.counters.sent),
            received: named(&self.counters.received),
            retransmitted: self.counters.retransmitted,
            drops: named(&self.counters.drops),
            ..Summary::default()
        }
    }

    /// The messages and the state that are kept, which a leak would show in.
    #[cfg(test)]
    pub(crate) fn kept(&self) -> usize {
        let counted = |neighbor: &Neighbor| neighbor.outbound + neighbor.held + neighbor.identified.len();
        self.outbound.len()
            + self.advertised.len()
            + self.held.len()
            + self.neighbors.values().map(counted).sum::<usize>()
    }
}
