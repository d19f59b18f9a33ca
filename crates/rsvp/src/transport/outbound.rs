//! The life of a message: queued, sent, retransmitted until it is acknowledged, and then refreshed.

use std::{net::Ipv4Addr, time::Duration};

use lsr_model::rsvp::MAX_LSPS;

use super::{Discard, Timer, Transport, packing::Datagrams};
use crate::{
    Packet,
    local::Peer,
    wire::{Kind, LspId, Message, Session},
};

/// Rf and Rl of RFC 2961 section 6.2. Five transmissions bridge a neighbor that is a few seconds late.
const RAPID_INTERVAL: Duration = Duration::from_millis(500);
const RAPID_LIMIT: u8 = 5;
/// Unacknowledged messages to one neighbor, so that a burst waits here and is not lost in its queues.
const WINDOW: usize = 256;
/// A neighbor that acknowledges nothing is paced instead.
const PACE: (usize, Duration) = (50, Duration::from_millis(10));
pub(super) const MAX_QUEUED: usize = 3 * MAX_LSPS;
/// What an IP packet can hold, less the headers and the objects that are added here.
const LARGEST_OBJECTS: usize = 65_000;

/// State that a neighbor is to keep.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Advertisement {
    Path(LspId),
    /// One Resv has every sender of the session that came by this previous hop.
    Resv(Session, Ipv4Addr),
}

#[derive(PartialEq)]
pub(crate) struct Outgoing {
    pub kind: Kind,
    pub objects: Box<[u8]>,
    /// The source and destination of a message that travels like data, with Router Alert.
    pub end_to_end: Option<(Ipv4Addr, Ipv4Addr)>,
}

impl From<&Message> for Outgoing {
    fn from(message: &Message) -> Self {
        let alerted = match message {
            Message::Path(path) => Some((path.id, path.hop)),
            Message::PathTear(tear) => Some((tear.id, tear.hop)),
            _ => None,
        };
        // RFC 4206 section 6.1.1: over a forwarding adjacency they go straight to its tail.
        let alerted = alerted.filter(|(_, hop)| hop.interface.is_none());
        let end_to_end = alerted.map(|(id, _)| (id.sender.address, id.session.end_point));
        Self { kind: message.kind(), objects: message.objects().into(), end_to_end }
    }
}

pub(super) struct Entry {
    neighbor: Ipv4Addr,
    message: Outgoing,
    /// None for a message that is sent once.
    advertisement: Option<Advertisement>,
    transmissions: u8,
    in_flight: bool,
    acknowledged: bool,
}

impl Transport {
    /// Has the peer keep this state until it is withdrawn. Saying the same again sends nothing.
    pub(crate) fn advertise(&mut self, advertisement: Advertisement, peer: &Peer, message: Outgoing) {
        let current = self.advertised.get(&advertisement).and_then(|id| self.outbound.get(id));
        if current.is_none_or(|entry| entry.neighbor != peer.address || entry.message != message) {
            self.withdraw(advertisement);
            self.enqueue(peer, message, Some(advertisement));
        }
    }

    pub(crate) fn withdraw(&mut self, advertisement: Advertisement) {
        if let Some(id) = self.advertised.get(&advertisement) {
            self.remove(*id);
        }
    }

    /// Sends a message once, reliably if the peer can acknowledge it.
    pub(crate) fn send(&mut self, peer: &Peer, message: Outgoing) {
        self.enqueue(peer, message, None);
    }

    fn enqueue(&mut self, peer: &Peer, message: Outgoing, advertisement: Option<Advertisement>) {
        if message.objects.len() > LARGEST_OBJECTS {
            return self.discard(Discard::TooLong);
        }
        if advertisement.is_none() && self.outbound.len() >= self.most_queued {
            return self.discard(Discard::QueueLimit);
        }
        let id = self.next_id();
        let Some(neighbor) = self.neighbor(peer) else { return };
        neighbor.outbound += 1;
        neighbor.queue.insert(id);
        self.ready.insert(peer.address);
        self.advertised.extend(advertisement.map(|advertisement| (advertisement, id)));
        let neighbor = peer.address;
        let entry = Entry { neighbor, message, advertisement, transmissions: 0, in_flight: false, acknowledged: false };
        self.outbound.insert(id, entry);
    }

    fn next_id(&mut self) -> u32 {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if !self.outbound.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    fn remove(&mut self, id: u32) {
        self.land(id);
        self.timers.cancel(&Timer::Message(id));
        let Some(entry) = self.outbound.remove(&id) else { return };
        if let Some(advertisement) = entry.advertisement {
            self.advertised.remove(&advertisement);
        }
        if let Some(neighbor) = self.neighbors.get_mut(&entry.neighbor) {
            neighbor.outbound -= 1;
            neighbor.queue.remove(&id);
        }
    }

    /// Frees a message's place in the window, and says whether it had one.
    fn land(&mut self, id: u32) -> bool {
        let Some(entry) = self.outbound.get_mut(&id).filter(|entry| entry.in_flight) else { return false };
        entry.in_flight = false;
        self.neighbors.entry(entry.neighbor).and_modify(|neighbor| neighbor.in_flight -= 1);
        self.ready.insert(entry.neighbor);
        true
    }

    /// Ends the rapid transmissions of a message.
    fn rest(&mut self, id: u32) {
        let Some(entry) = self.outbound.get_mut(&id).filter(|entry| entry.advertisement.is_some()) else {
            return self.remove(id);
        };
        entry.transmissions = 0;
        // From 0.5 to 1.5 times the interval (RFC 2205 section 3.7), with the wait for a summary to fill.
        let jitter = 0.5 + 0.9 * self.random.f64();
        self.timers.set(Timer::Message(id), self.now + self.refresh_interval.mul_f64(jitter));
    }

    fn requeue(&mut self, id: u32) {
        let Some(entry) = self.outbound.get(&id) else { return };
        self.timers.cancel(&Timer::Message(id));
        self.neighbors.entry(entry.neighbor).and_modify(|neighbor| _ = neighbor.queue.insert(id));
        self.ready.insert(entry.neighbor);
    }

    /// Whether a router may acknowledge or refuse a message.
    pub(super) fn may_answer(&self, sender: Ipv4Addr, id: u32) -> bool {
        self.outbound.get(&id).is_some_and(|entry| self.may_speak_for(sender, entry.neighbor))
    }

    pub(super) fn acknowledged(&mut self, id: u32) {
        self.land(id);
        let Some(entry) = self.outbound.get_mut(&id) else { return };
        entry.acknowledged = true;
        if let Some(neighbor) = self.neighbors.get_mut(&entry.neighbor) {
            neighbor.queue.remove(&id);
            // It may answer from another of its addresses than the one that we send to.
            neighbor.capable.get_or_insert(true);
        }
        self.rest(id);
    }

    /// Sends state in full, because a summary of it will not do.
    pub(super) fn refused(&mut self, id: u32) {
        if let Some(entry) = self.outbound.get_mut(&id).filter(|entry| !entry.in_flight) {
            entry.acknowledged = false;
            self.requeue(id);
        }
    }

    pub(super) fn message_due(&mut self, id: u32) {
        let was_in_flight = self.land(id);
        let Some(entry) = self.outbound.get_mut(&id) else { return };
        let Some(neighbor) = self.neighbors.get_mut(&entry.neighbor) else { return };
        if was_in_flight && entry.transmissions >= RAPID_LIMIT {
            self.rest(id);
        } else if entry.acknowledged && self.refresh_reduction && neighbor.capable == Some(true) {
            neighbor.summary.push(id);
            let (address, full) =
                (entry.neighbor, neighbor.summary.len() >= super::packing::summary_room(&neighbor.peer));
            self.timers.start(Timer::Summary(address), self.now + self.refresh_interval / 10);
            self.rest(id);
            if full {
                self.send_summary(address);
            }
        } else {
            self.counters.retransmitted += u64::from(was_in_flight);
            self.requeue(id);
        }
    }

    /// The packets that can be sent now.
    pub(crate) fn flush(&mut self) -> Vec<Packet> {
        while let Some(address) = self.ready.pop_first() {
            self.send_acks(address);
            self.send_queued(address);
        }
        std::mem::take(&mut self.packets)
    }

    fn send_queued(&mut self, address: Ipv4Addr) {
        let Some(neighbor) = self.neighbors.get(&address) else { return };
        let peer = neighbor.peer.clone();
        // A neighbor is tried with identifiers until it shows that it does not know them (RFC 2961 section 4.8).
        let reliable = self.refresh_reduction && neighbor.capable != Some(false);
        if reliable && neighbor.in_flight + neighbor.queue.len().min(WINDOW / 8) > WINDOW {
            // A window that is refilled a place at a time would never fill a Bundle.
            return;
        }
        let mut datagrams = Datagrams::new(&peer, self.refresh_reduction && neighbor.capable == Some(true));
        while let Some(id) = self.dequeue(address, reliable) {
            let Some(mut entry) = self.outbound.remove(&id) else { continue };
            let message = self.assemble(address, entry.message.kind, reliable.then_some(id), &entry.message.objects);
            datagrams.push(self, message, entry.message.end_to_end);
            let wait = RAPID_INTERVAL * (1 << entry.transmissions);
            (entry.in_flight, entry.acknowledged, entry.transmissions) = (reliable, false, entry.transmissions + 1);
            self.outbound.insert(id, entry);
            if reliable { self.timers.set(Timer::Message(id), self.now + wait) } else { self.rest(id) }
        }
        datagrams.finish(self);
    }

    /// The next message for a neighbor, if the window or the pace allows one.
    fn dequeue(&mut self, address: Ipv4Addr, reliable: bool) -> Option<u32> {
        let neighbor = self.neighbors.get_mut(&address)?;
        let (used, limit) = if reliable { (&mut neighbor.in_flight, WINDOW) } else { (&mut neighbor.paced, PACE.0) };
        if *used >= limit {
            return None;
        }
        let id = neighbor.queue.pop_first()?;
        *used += 1;
        if !reliable {
            self.timers.start(Timer::Pace(address), self.now + PACE.1);
        }
        Some(id)
    }
}
