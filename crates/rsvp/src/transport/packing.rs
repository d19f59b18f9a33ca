//! From objects to IP packets: one message in each, or as many as a Bundle holds.

use std::net::Ipv4Addr;

use bytes::BufMut;
use lsr_packet::{fragment, ip};

use super::{Timer, Transport, count, inbound::ACK_DESIRED, integrity::LONGEST_OBJECT};
use crate::{
    Packet,
    local::Peer,
    wire::{self, HEADER_LEN, Kind, class, put_object},
};

const TTL: u8 = 255;
const NETWORK_CONTROL: u8 = 0xc0;
const IP_HEADER_LEN: usize = 20;
/// A MESSAGE_ID, or its acknowledgment.
const IDENTIFIER_LEN: usize = 12;

impl Peer {
    /// The bytes that a message's own objects can have without its being fragmented.
    pub(crate) fn room(&self) -> usize {
        const ROUTER_ALERT_LEN: usize = 4;
        let added = IP_HEADER_LEN + ROUTER_ALERT_LEN + HEADER_LEN + LONGEST_OBJECT + IDENTIFIER_LEN;
        usize::from(self.mtu).saturating_sub(added).max(IDENTIFIER_LEN)
    }
}

/// How many identifiers an Srefresh holds.
pub(super) fn summary_room(peer: &Peer) -> usize {
    peer.room() / 4
}

/// A Hello is for a router on the same link (RFC 3209 section 5.1).
fn ttl(kind: Kind) -> u8 {
    if kind == Kind::HELLO { 1 } else { TTL }
}

/// Collects messages to one neighbor into Bundles. A message that stays alone is sent as it is.
pub(super) struct Datagrams<'a> {
    peer: &'a Peer,
    bundles: bool,
    waiting: Vec<u8>,
    messages: usize,
    /// How the latest message would travel alone.
    end_to_end: Option<(Ipv4Addr, Ipv4Addr)>,
}

impl<'a> Datagrams<'a> {
    pub(super) fn new(peer: &'a Peer, bundles: bool) -> Self {
        Self { peer, bundles, waiting: Vec::new(), messages: 0, end_to_end: None }
    }

    pub(super) fn push(
        &mut self,
        transport: &mut Transport,
        message: Vec<u8>,
        end_to_end: Option<(Ipv4Addr, Ipv4Addr)>,
    ) {
        let len = IP_HEADER_LEN + HEADER_LEN + self.waiting.len() + message.len();
        if !self.bundles || len > self.peer.mtu.into() {
            self.finish(transport);
        }
        self.waiting.extend(message);
        self.messages += 1;
        self.end_to_end = end_to_end;
    }

    pub(super) fn finish(&mut self, transport: &mut Transport) {
        match std::mem::take(&mut self.messages) {
            0 => {}
            1 => transport.emit(self.peer, &self.waiting, self.end_to_end),
            _ => {
                let mut bundle = wire::start(Kind::BUNDLE, true, TTL);
                bundle.extend(&self.waiting);
                wire::finish(&mut bundle, |_| {});
                count(&mut transport.counters.sent, Kind::BUNDLE);
                transport.emit(self.peer, &bundle, None);
            }
        }
        self.waiting.clear();
    }
}

impl Transport {
    /// A whole message, signed with the key for its receiver.
    pub(super) fn assemble(&mut self, to: Ipv4Addr, kind: Kind, id: Option<u32>, objects: &[u8]) -> Vec<u8> {
        self.assemble_with(self.integrity.signing_key(to), kind, id, objects)
    }

    pub(super) fn assemble_with(&mut self, key: Option<usize>, kind: Kind, id: Option<u32>, objects: &[u8]) -> Vec<u8> {
        count(&mut self.counters.sent, kind);
        let mut message = wire::start(kind, self.refresh_reduction, ttl(kind));
        if let Some(key) = key {
            self.integrity.put_object(&mut message, key);
        }
        if let Some(id) = id {
            put_object(&mut message, class::MESSAGE_ID, 1, |out| {
                out.put_u32(ACK_DESIRED | self.epoch);
                out.put_u32(id);
            });
        }
        message.extend(objects);
        wire::finish(&mut message, |message| key.into_iter().for_each(|key| self.integrity.sign(message, key)));
        message
    }

    pub(super) fn emit(&mut self, peer: &Peer, message: &[u8], end_to_end: Option<(Ipv4Addr, Ipv4Addr)>) {
        let (source, destination) = end_to_end.unwrap_or((peer.local, peer.address));
        self.ip_identification = self.ip_identification.wrapping_add(1);
        let header = ip::Header {
            ttl: ttl(Kind(message[1])),
            tos: NETWORK_CONTROL,
            identification: Some(self.ip_identification),
            router_alert: end_to_end.map(|_| 0),
            ..ip::Header::new(source.into(), destination.into(), ip::RSVP)
        };
        let whole = header.with_payload(message);
        let too_long = ip::Packet::parse(&whole).ok().filter(|_| whole.len() > peer.mtu.into());
        let pieces =
            too_long.and_then(|packet| fragment::split(packet, peer.mtu.into())).unwrap_or_else(|| vec![whole]);
        let packet = |bytes| Packet { interface: peer.interface.clone(), neighbor: peer.address, bytes };
        self.packets.extend(pieces.into_iter().map(packet));
    }

    /// Sends a message past the queue. It is not repeated.
    pub(super) fn send_now(&mut self, peer: &Peer, kind: Kind, objects: &[u8]) {
        let message = self.assemble(peer.address, kind, None, objects);
        self.emit(peer, &message, None);
    }

    pub(super) fn send_acks(&mut self, address: Ipv4Addr) {
        let Some(neighbor) = self.neighbors.get_mut(&address) else { return };
        let (peer, acks) = (neighbor.peer.clone(), std::mem::take(&mut neighbor.acks));
        for objects in acks.chunks(peer.room() / IDENTIFIER_LEN * IDENTIFIER_LEN) {
            self.send_now(&peer, Kind::ACK, objects);
        }
    }

    pub(super) fn send_summary(&mut self, address: Ipv4Addr) {
        self.timers.cancel(&Timer::Summary(address));
        let Some(neighbor) = self.neighbors.get_mut(&address) else { return };
        let (peer, mut ids) = (neighbor.peer.clone(), std::mem::take(&mut neighbor.summary));
        let still_capable = self.refresh_reduction && neighbor.capable == Some(true);
        ids.retain(|id| self.outbound.contains_key(id));
        if !still_capable {
            // RFC 2961 section 2.
            ids.into_iter().for_each(|id| self.refused(id));
        } else if !ids.is_empty() {
            let mut list = Vec::new();
            put_object(&mut list, class::MESSAGE_ID_LIST, 1, |out| {
                out.put_u32(self.epoch);
                out.extend(ids.into_iter().flat_map(u32::to_be_bytes));
            });
            self.send_now(&peer, Kind::SREFRESH, &list);
        }
    }
}
