//! What the messages of an operational session mean (RFC 5036 section A.1).

use std::time::Instant;

use lsr_model::ldp::Capability;
use smallvec::{SmallVec, smallvec};

use crate::exchange::{Mapping, Received, Subject, share};
use crate::ids::PeerKey;
use crate::session::{Ending, Session};
use crate::wire::{Attributes, Code, Fec, LabelMessage, Message, Notification, Status, Verb, kind};
use crate::{ConnectionId, Output, Settings, Speaker, limits};

impl Settings {
    /// RFC 5036 section A.2.6. A path vector at the limit could not be passed on, and counts too.
    fn detects_loop(&self, attributes: &Attributes) -> bool {
        let Attributes { hop_count, path_vector, .. } = attributes;
        let too_far = hop_count.is_some_and(|hops| hops > self.ldp.hop_limit);
        let too_long = path_vector.len() >= self.ldp.hop_limit.into();
        too_far || self.ldp.loop_detection && (too_long || path_vector.contains(&self.router_id))
    }
}

impl Session {
    pub(crate) fn has_upstream_labels(&self, settings: &Settings) -> bool {
        settings.ldp.upstream_labels && self.capabilities.contains(&Capability::UpstreamLabels)
    }

    /// What a FEC element of a message is about, or why we cannot take part.
    fn subjects(&self, fec: &Fec, verb: Verb, message: &LabelMessage) -> Result<SmallVec<[Subject; 2]>, Code> {
        let either = message.label.is_none() && verb != Verb::Request;
        Ok(match fec.clone() {
            Fec::Tree(_) if !self.capabilities.contains(&Capability::P2mp) => return Err(Code::UNKNOWN_FEC),
            Fec::Tree(tree) if message.upstream => smallvec![Subject::LanTree(tree)],
            Fec::Tree(tree) if either => smallvec![Subject::Tree(tree.clone()), Subject::LanTree(tree)],
            // The downstream end offers these of its own accord (RFC 7358).
            Fec::Tree(_) if verb == Verb::Request => return Err(Code::NO_ROUTE),
            Fec::Tree(tree) => smallvec![Subject::Tree(tree)],
            // A context label serves point-to-multipoint LSPs alone (RFC 6389 section 5).
            _ if message.upstream && verb == Verb::Mapping => return Err(Code::NO_LABEL_RESOURCES),
            _ if message.upstream && verb == Verb::Request => return Err(Code::NO_ROUTE),
            _ if message.upstream => smallvec![],
            Fec::Prefix(prefix) => smallvec![Subject::Prefix(prefix)],
            Fec::Loopback(id) => smallvec![Subject::Loopback(id)],
            Fec::Wildcard => smallvec![],
        })
    }

    /// RFC 5036 section A.1.2. Returns whether there was room for it.
    fn take_mapping(&mut self, subject: &Subject, id: u32, mapping: &Mapping, looped: bool, room: bool) -> bool {
        let was_asked = self.exchange.conclude(subject, None).is_some();
        if let Some(before) =
            self.exchange.forget(subject).filter(|old| !old.looped && old.mapping.label != mapping.label)
        {
            self.send_release(subject, before.mapping.label, None);
        }
        let mapping = if looped { mapping.label.into() } else { mapping.clone() };
        let label = mapping.label;
        let kept = room && self.exchange.keep(subject.clone(), Received { mapping, looped });
        if let Some(code) = if looped { Some(Code::LOOP_DETECTED) } else { (!kept).then_some(Code::NO_LABEL_RESOURCES) }
        {
            self.send_release(subject, label, Some(Status::about(code, id, kind::MAPPING)));
            if was_asked {
                // Asking again at once would bring the same answer.
                self.exchange.conclude(subject, Some(code));
            }
        }
        kept
    }
}

impl Speaker {
    /// Takes bytes from a connection. If it returns true, it stopped short so that others get their
    /// turn: call it again, with no bytes, before reading more.
    #[must_use]
    pub fn receive(&mut self, connection: ConnectionId, mut bytes: &[u8], now: Instant) -> bool {
        if self.hear_stranger(connection, bytes, now) {
            bytes = &[];
        }
        let Some(&key) = self.connections.get(&connection) else { return false };
        let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut()) else { return false };
        session.read(bytes, &self.settings, now);
        self.work_off(key, now).unwrap_or_else(|ending| {
            self.end_session(key, ending, now);
            false
        })
    }

    fn work_off(&mut self, key: PeerKey, now: Instant) -> Result<bool, Ending> {
        while let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut())
            && let Some((id, message)) = session.next_message(&self.settings, now)?
        {
            self.counters.messages_received += 1;
            match message {
                Message::KeepAlive => self.begin_exchange(key),
                Message::Address(addresses) => {
                    addresses
                        .into_iter()
                        .for_each(|address| self.topology_changed |= session.addresses.insert(address));
                    if session.addresses.len() > limits::ADDRESSES {
                        return Err(Ending::ours(Code::INTERNAL_ERROR, "the neighbor has too many addresses"));
                    }
                }
                Message::AddressWithdraw(addresses) => {
                    addresses.iter().for_each(|address| self.topology_changed |= session.addresses.remove(address));
                }
                // The other capabilities hold for the whole session.
                Message::Capability(changes) => {
                    if changes.contains(&(Capability::P2mp, true)) {
                        self.topology_changed |= session.capabilities.insert(Capability::P2mp);
                    } else if changes.contains(&(Capability::P2mp, false)) {
                        self.topology_changed |= session.capabilities.remove(&Capability::P2mp);
                    }
                }
                // These two look through all that the session holds.
                Message::Notification(notification) if notification.status.code == Code::LABEL_RESOURCES_AVAILABLE => {
                    session.exchange.forget_refusals(true).into_iter().for_each(|subject| self.mark(key, subject));
                    return Ok(true);
                }
                Message::Label(verb, message) if message.fecs[..] == [Fec::Wildcard] => {
                    self.take_wildcard(key, verb, message);
                    return Ok(true);
                }
                Message::Notification(notification) => self.take_notification(key, notification),
                Message::Label(verb, message) => self.take_label_message(key, id, verb, message),
                Message::Hello(_) | Message::Initialization(_) | Message::Ignored(_) => {}
            }
        }
        Ok(false)
    }

    pub(crate) fn session_mut(&mut self, key: PeerKey) -> Option<&mut Session> {
        self.peers.get_mut(&key)?.operational_mut()
    }

    fn begin_exchange(&mut self, key: PeerKey) {
        let addresses = Vec::from_iter(self.settings.active_addresses());
        let Some(session) = self.session_mut(key) else { return };
        session.send_addresses(Message::Address, &addresses);
        session.exchange.agenda.mark_all();
        self.outputs.push(Output::Session { neighbor: key.id, up: true, detail: String::new() });
        self.topology_changed = true;
    }

    fn take_notification(&mut self, key: PeerKey, Notification { status, request, .. }: Notification) {
        let Some(session) = self.session_mut(key) else { return };
        if status.code == Code::UNKNOWN_FEC {
            // FRR leaves what follows such a FEC unread until more comes.
            session.writer.push(&Message::KeepAlive);
        }
        if let Some(subject) = session.exchange.refused(request.unwrap_or(status.message_id), status.code) {
            self.mark(key, subject);
        }
    }

    fn take_wildcard(&mut self, key: PeerKey, verb: Verb, message: LabelMessage) {
        let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut()) else { return };
        if verb == Verb::Withdraw {
            self.topology_changed |= session.exchange.forget_all(message.label);
            session.writer.push(&release_for(&message));
        } else {
            session.exchange.released_all(message.label, &mut self.labels);
            self.trees.agenda.mark_all();
            self.loopbacks.stale.insert(key);
        }
    }

    fn take_label_message(&mut self, key: PeerKey, id: u32, verb: Verb, mut message: LabelMessage) {
        let looped = self.settings.detects_loop(&message.attributes);
        let attributes = share(std::mem::take(&mut message.attributes));
        let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut()) else { return };
        let subjects = if message.upstream && !session.has_upstream_labels(&self.settings) {
            Err(Code::UNKNOWN_TLV)
        } else {
            message.fecs.iter().try_fold(SmallVec::<[_; 2]>::new(), |mut all, fec| {
                all.extend(session.subjects(fec, verb, &message)?);
                Ok(all)
            })
        };
        let subjects = match subjects {
            Ok(subjects) => subjects,
            Err(code) => return session.notify_status(Status::about(code, id, verb.kind())),
        };
        if verb == Verb::Withdraw {
            session.writer.push(&release_for(&message));
        }
        for subject in subjects {
            let looped = looped && matches!(subject, Subject::Prefix(_));
            let room = self.trees.has_room_for(&subject);
            let from_next_hop = verb == Verb::Request && self.is_next_hop(key, &subject);
            let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut()) else { return };
            let mut within_limits = true;
            match (verb, message.label, message.request) {
                (Verb::Mapping, Some(label), _) => {
                    let mapping = Mapping { label, attributes: attributes.clone() };
                    within_limits = session.take_mapping(&subject, id, &mapping, looped, room);
                }
                (Verb::Request, ..) if looped || from_next_hop => session.refuse_request(id, Code::LOOP_DETECTED),
                (Verb::Request, ..) => {
                    within_limits = room && session.exchange.note_request(subject.clone(), id, attributes.clone());
                    if !within_limits {
                        session.refuse_request(id, Code::NO_LABEL_RESOURCES);
                    }
                }
                (Verb::Withdraw, label, _) => {
                    let held = session.exchange.received(&subject).map(|received| received.mapping.label);
                    if label.is_none() || label == held {
                        session.exchange.forget(&subject);
                    }
                }
                // The peer may have taken a later mapping meanwhile, so this one stays on the books,
                // and is sent again when its path changes (section A.1.11).
                (Verb::Release, ..) if message.status.is_some_and(|status| status.code == Code::LOOP_DETECTED) => {}
                (Verb::Release, label, _) => session.exchange.released(&subject, label, &mut self.labels),
                (Verb::Abort, _, Some(request)) => {
                    if session.exchange.take_request(&subject, request) {
                        let status = Status::about(Code::LABEL_REQUEST_ABORTED, id, kind::ABORT);
                        session.notify(Notification { status, request: Some(request), returned: Vec::new() });
                    }
                }
                (Verb::Mapping | Verb::Abort, ..) => {}
            }
            if let (Verb::Request, Subject::Prefix(prefix)) = (verb, &subject) {
                session.exchange.agenda.mark(*prefix);
            }
            self.counters.over_limit += u64::from(!within_limits);
            if room && !(verb == Verb::Release && matches!(subject, Subject::Prefix(_))) {
                self.mark(key, subject);
            }
        }
    }
}

/// Every withdrawal is answered, whether or not we had the label (RFC 5036 section 3.5.10.1).
fn release_for(withdraw: &LabelMessage) -> Message {
    let LabelMessage { fecs, label, upstream, .. } = withdraw;
    let release = LabelMessage { fecs: fecs.clone(), label: *label, upstream: *upstream, ..LabelMessage::default() };
    Message::Label(Verb::Release, release)
}
