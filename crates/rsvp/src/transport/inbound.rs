//! From IP packets to messages, and how long the state that they make lives.

use std::{
    borrow::Cow,
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use bytes::{Buf, BufMut};
use lsr_packet::ip;

use super::{Discard, NEIGHBOR_MEMORY, Outgoing, Timer, Transport, count};
use crate::{
    local::{Local, Peer},
    wire::{self, Frame, HEADER_LEN, Hop, Kind, LspId, Malformed, Message, Rejection, class, put_object},
};

pub(super) const ACK_DESIRED: u32 = 1 << 24;
const EPOCH: u32 = ACK_DESIRED - 1;
const ACK: u8 = 1;
const NACK: u8 = 2;
/// The longest message that makes state.
const LONGEST_MESSAGE: usize = 9216;
const SHORTEST_REFRESH: Duration = Duration::from_secs(1);

/// State that a neighbor has us keep. The first variant sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum State {
    Path(LspId),
    Resv(LspId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct MessageId {
    epoch: u32,
    id: u32,
}

/// Where a message came from.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub neighbor: Ipv4Addr,
    /// Whether its IP TTL was still the one that it was sent with.
    pub ttl_intact: bool,
    id: Option<MessageId>,
    /// How long the state that it made lasts without a refresh.
    lifetime: Duration,
}

/// The reason's counter, and its words for the operator.
type Refusal = (Discard, String);

fn refusal(reason: Discard) -> Refusal {
    (reason, reason.name().replace('_', " "))
}

fn malformed(cause: impl Into<Malformed>) -> Refusal {
    let cause = cause.into();
    (if cause == Malformed::Checksum { Discard::Checksum } else { Discard::Malformed }, cause.to_string())
}

/// RFC 2961 section 4.5 and RFC 2747 section 4.
fn sender(frame: Frame, ip_source: Ipv4Addr) -> Ipv4Addr {
    let hop = frame.find(class::RSVP_HOP).filter(|hop| frame.kind() != Kind::PATH_ERR && matches!(hop.c_type, 1 | 3));
    hop.and_then(|hop| Hop::parse(hop.body).ok()).map_or(ip_source, |hop| hop.address)
}

impl Transport {
    /// Takes an IP packet, and gives the messages in it that are for signaling.
    pub(crate) fn receive(&mut self, local: &Local, packet: &[u8]) -> Vec<(Origin, Message)> {
        let mut messages = Vec::new();
        let packet = ip::Packet::parse(packet).ok().filter(|packet| packet.has_right_checksum());
        let Some((packet, IpAddr::V4(source))) =
            packet.filter(|packet| packet.transport().protocol == ip::RSVP).map(|packet| (packet, packet.source()))
        else {
            self.discard(Discard::Malformed);
            return messages;
        };
        let payload = packet.transport();
        let whole =
            if payload.is_fragment { self.reassemble(packet).map(Cow::Owned) } else { Some(payload.bytes.into()) };
        if let Some(Err(refusal)) = whole.map(|bytes| self.unpack(local, source, packet.ttl(), &bytes, &mut messages)) {
            self.refuse(source, refusal);
        }
        messages
    }

    fn refuse(&mut self, sender: Ipv4Addr, (reason, words): Refusal) {
        self.discard(reason);
        self.neighbors.entry(sender).and_modify(|neighbor| neighbor.last_drop = Some(words));
    }

    fn unpack(
        &mut self,
        local: &Local,
        source: Ipv4Addr,
        ttl: u8,
        mut bytes: &[u8],
        messages: &mut Vec<(Origin, Message)>,
    ) -> Result<(), Refusal> {
        let outer = Frame::take(&mut bytes).map_err(malformed)?;
        let mut rest = outer.bytes;
        if outer.kind() == Kind::BUNDLE {
            count(&mut self.counters.received, Kind::BUNDLE);
            rest = &rest[HEADER_LEN..];
        }
        while !rest.is_empty() {
            let frame = Frame::take(&mut rest).map_err(malformed)?;
            let neighbor = sender(frame, source);
            let origin = Origin { neighbor, ttl_intact: ttl == outer.send_ttl(), id: None, lifetime: Duration::ZERO };
            match self.accept(local, origin, frame) {
                Ok(message) => messages.extend(message),
                Err(refusal) => self.refuse(neighbor, refusal),
            }
        }
        Ok(())
    }

    fn accept(
        &mut self,
        local: &Local,
        mut origin: Origin,
        frame: Frame,
    ) -> Result<Option<(Origin, Message)>, Refusal> {
        let (kind, address) = (frame.kind(), origin.neighbor);
        count(&mut self.counters.received, kind);
        if kind.name().is_none() || kind == Kind::BUNDLE || kind == Kind::RESPONSE {
            return Err(refusal(Discard::UnknownType));
        }
        let unicast = !(address.is_unspecified() || address.is_loopback() || address.octets()[0] >= 224);
        if !unicast || local.owns(address) {
            return Err(refusal(Discard::BadSender));
        }
        let peer = local.peer(address);
        if kind == Kind::CHALLENGE {
            return self.answer_challenge(&peer, frame).map(|()| None).map_err(refusal);
        }
        // A neighbor on one of our links is listed even while its key is wrong, which is when it is looked for.
        if peer.interface.is_some() && self.has_key(address) {
            self.neighbor(&peer);
        }
        self.integrity.verify(address, frame).map_err(refusal)?;
        let Some(neighbor) = self.neighbor(&peer) else { return Ok(None) };
        neighbor.capable = Some(frame.reduces_refreshes());
        self.timers.set(Timer::Forget(address), self.now + NEIGHBOR_MEMORY);
        self.ready.insert(address);

        let message = match kind {
            Kind::ACK => None,
            Kind::HELLO => self.hello_received(&peer, frame).map(|()| None).map_err(malformed)?,
            Kind::SREFRESH => self.summary_received(address, frame).map(|()| None).map_err(malformed)?,
            _ => Some(self.decode(local, &peer, frame)?),
        };
        origin.id = self.identifiers(address, frame).map_err(malformed)?;
        let refuses_identifiers = match &message {
            Some(Message::PathErr(message)) => message.error.code.is_unknown_class(class::MESSAGE_ID),
            Some(Message::ResvErr(message)) => message.error.code.is_unknown_class(class::MESSAGE_ID),
            _ => false,
        };
        // The retransmission will go without one (RFC 2961 section 4.8).
        Ok(message.filter(|_| !refuses_identifiers).map(|message| (origin, message)))
    }

    fn decode(&mut self, local: &Local, peer: &Peer, frame: Frame) -> Result<Message, Refusal> {
        if frame.bytes.len() > LONGEST_MESSAGE {
            return Err(refusal(Discard::TooLong));
        }
        wire::decode(frame).map_err(|rejection| {
            if let Some((kind, objects)) = rejection.answer(frame, local.router_id, peer.local) {
                self.send(peer, Outgoing { kind, objects: objects.into(), end_to_end: None });
            }
            match rejection {
                Rejection::Malformed(cause) => malformed(cause),
                Rejection::Unknown(code) => (Discard::UnknownObject, code.to_string()),
            }
        })
    }

    /// Acts on the acknowledgments in a message, and acknowledges it in turn if it asks for that.
    fn identifiers(&mut self, address: Ipv4Addr, frame: Frame) -> Result<Option<MessageId>, Malformed> {
        let mut own = None;
        for mut object in frame.objects().filter(|o| matches!(o.class, class::MESSAGE_ID | class::MESSAGE_ID_ACK)) {
            let (first, id) = (object.body.try_get_u32()?, object.body.try_get_u32()?);
            let message_id = MessageId { epoch: first & EPOCH, id };
            match (object.class, object.c_type) {
                (class::MESSAGE_ID, 1) if own.is_none() => {
                    own = Some(message_id);
                    if first & ACK_DESIRED != 0 {
                        self.answer(address, ACK, message_id);
                    }
                }
                (class::MESSAGE_ID_ACK, _) if message_id.epoch != self.epoch || !self.may_answer(address, id) => {}
                (class::MESSAGE_ID_ACK, ACK) => self.acknowledged(id),
                (class::MESSAGE_ID_ACK, NACK) => self.refused(id),
                _ => {}
            }
        }
        Ok(own)
    }

    fn answer(&mut self, address: Ipv4Addr, c_type: u8, MessageId { epoch, id }: MessageId) {
        if let Some(neighbor) = self.neighbors.get_mut(&address) {
            put_object(&mut neighbor.acks, class::MESSAGE_ID_ACK, c_type, |out| {
                out.put_u32(epoch);
                out.put_u32(id);
            });
        }
    }

    fn summary_received(&mut self, address: Ipv4Addr, frame: Frame) -> Result<(), Malformed> {
        for mut list in frame.objects().filter(|object| (object.class, object.c_type) == (class::MESSAGE_ID_LIST, 1)) {
            let epoch = list.body.try_get_u32()? & EPOCH;
            while let Ok(id) = list.body.try_get_u32() {
                if !self.refresh(address, MessageId { epoch, id }) {
                    self.answer(address, NACK, MessageId { epoch, id });
                }
            }
        }
        Ok(())
    }

    /// Refreshes the state that an identifier stands for, and says whether there is any.
    fn refresh(&mut self, address: Ipv4Addr, message_id: MessageId) -> bool {
        let Some(neighbor) = self.neighbors.get(&address) else { return false };
        let candidates = neighbor.identified.range((message_id.id, State::Path(LspId::FIRST))..);
        let mut found = false;
        for (_, state) in candidates.take_while(|(id, _)| *id == message_id.id) {
            if let Some(origin) = self.held.get(state).filter(|origin| origin.id == Some(message_id)) {
                self.timers.set(Timer::Lifetime(*state), self.now + origin.lifetime);
                found = true;
            }
        }
        found
    }

    /// Whether a later message than this one has made the state already. Such a one is counted as dropped.
    pub(crate) fn is_out_of_order(&mut self, state: State, origin: &Origin) -> bool {
        let known = self.held.get(&state).filter(|known| known.neighbor == origin.neighbor).and_then(|known| known.id);
        let older = |(known, new): (MessageId, MessageId)| {
            known.epoch == new.epoch && known.id.wrapping_sub(new.id).cast_signed() > 0
        };
        let out_of_order = known.zip(origin.id).is_some_and(older);
        if out_of_order {
            self.discard(Discard::OutOfOrder);
        }
        out_of_order
    }

    /// Starts or renews the lifetime of state. Says whether the message's identifier is a new one for it.
    pub(crate) fn hold(&mut self, state: State, origin: &Origin, refresh_ms: u32) -> bool {
        let known = self.held.get(&state).and_then(|known| known.id);
        self.release(state);
        // (K + 0.5) * 1.5 * R with K = 3 (RFC 2205 section 3.7).
        let lifetime = Duration::from_millis(refresh_ms.into()).max(SHORTEST_REFRESH) * 21 / 4;
        if let Some(neighbor) = self.neighbors.get_mut(&origin.neighbor) {
            neighbor.held += 1;
            neighbor.identified.extend(origin.id.map(|message_id| (message_id.id, state)));
            self.held.insert(state, Origin { lifetime, ..*origin });
        }
        self.timers.set(Timer::Lifetime(state), self.now + lifetime);
        origin.id.is_some() && origin.id != known
    }

    pub(crate) fn release(&mut self, state: State) {
        self.timers.cancel(&Timer::Lifetime(state));
        if let Some(origin) = self.held.remove(&state)
            && let Some(neighbor) = self.neighbors.get_mut(&origin.neighbor)
        {
            neighbor.held -= 1;
            origin.id.map(|message_id| neighbor.identified.remove(&(message_id.id, state)));
        }
    }
}
