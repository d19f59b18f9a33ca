//! The messages that keep both ends of a session in step.

use std::time::Instant;

use lsr_model::Label;

use super::{Advertised, Ask, Mapping, Subject};
use crate::labels::Labels;
use crate::session::Session;
use crate::wire::{Attributes, Code, Fec, LabelMessage, Message, Notification, Status, Verb, kind};

impl Session {
    fn send_label(&mut self, verb: Verb, message: LabelMessage) -> Option<u32> {
        // Some routers drop the rest of a PDU with a FEC that they do not know.
        let alone = matches!(message.fecs[..], [Fec::Loopback(_)]);
        let id = self.writer.push(&Message::Label(verb, message));
        if alone {
            self.writer.end_pdu();
        }
        id
    }

    /// Brings the peer to hold `offer` and nothing else, and with it answers its requests.
    pub(crate) fn offer(&mut self, subject: &Subject, offer: Option<&Mapping>, labels: &mut Labels, now: Instant) {
        let told = self.exchange.advertised.get(subject);
        let known = told.is_some_and(|told| {
            offer.is_some_and(|offer| told.mapping == *offer || told.released && told.mapping.label == offer.label)
        });
        if told.is_some_and(|told| offer.is_none_or(|offer| offer.label != told.mapping.label)) {
            self.withdraw(subject, now);
        }
        let Some(offer) = offer else { return };
        let mut request = self.exchange.pop_request(subject);
        if known && request.is_none() {
            return;
        }
        let sent = loop {
            let sent = self.send_mapping(subject, offer, request);
            request = self.exchange.pop_request(subject);
            if request.is_none() {
                break sent;
            }
        };
        let advertised = Advertised { mapping: offer.clone(), released: false };
        if sent && self.exchange.advertised.insert(subject.clone(), advertised).is_none_or(|before| before.released) {
            labels.hold(offer.label);
            self.exchange.held += 1;
        }
    }

    fn send_mapping(&mut self, subject: &Subject, offer: &Mapping, request: Option<u32>) -> bool {
        let attributes = offer.attributes.as_deref().cloned().unwrap_or_default();
        let message = |attributes| LabelMessage { request, attributes, ..subject.message(Some(offer.label)) };
        // Where the peer's PDUs are too small for all of it, the label matters most.
        let least =
            Attributes { hop_count: attributes.hop_count, context: attributes.context, ..Attributes::default() };
        self.send_label(Verb::Mapping, message(attributes))
            .or_else(|| self.send_label(Verb::Mapping, message(least)))
            .is_some()
    }

    fn withdraw(&mut self, subject: &Subject, now: Instant) {
        if let Some(Advertised { mapping, released: false }) = self.exchange.advertised.remove(subject) {
            self.send_label(Verb::Withdraw, subject.message(Some(mapping.label)));
            let owed = self.exchange.withdrawn.entry((subject.clone(), mapping.label)).or_insert((0, now));
            *owed = (owed.0 + 1, now);
            self.exchange.held -= 1;
        }
    }

    /// Answers the peer's requests with a notification.
    pub(crate) fn refuse(&mut self, subject: &Subject, code: Code) {
        while let Some(id) = self.exchange.pop_request(subject) {
            self.refuse_request(id, code);
        }
    }

    pub(crate) fn refuse_request(&mut self, id: u32, code: Code) {
        self.exchange.owes_resources_available |= code == Code::NO_LABEL_RESOURCES;
        let status = Status::about(code, id, kind::REQUEST);
        self.notify(Notification { status, request: Some(id), returned: Vec::new() });
    }

    /// Requests a label, unless that is done or refused already.
    pub(crate) fn ask(&mut self, subject: &Subject, attributes: Attributes) {
        if self.exchange.asked.contains_key(subject) {
            return;
        }
        let message = LabelMessage { attributes, ..subject.message(None) };
        let sent = if self.exchange.peer_is_out_of_labels { None } else { self.send_label(Verb::Request, message) };
        self.exchange.asked_by_id.extend(sent.map(|id| (id, subject.clone())));
        self.exchange.asked.insert(subject.clone(), sent.map_or(Ask::Refused(Code::NO_LABEL_RESOURCES), Ask::Sent));
    }

    pub(crate) fn stop_asking(&mut self, subject: &Subject) {
        if let Some(Ask::Sent(id)) = self.exchange.conclude(subject, None) {
            self.send_label(Verb::Abort, LabelMessage { request: Some(id), upstream: false, ..subject.message(None) });
        }
    }

    pub(crate) fn send_release(&mut self, subject: &Subject, label: Label, status: Option<Status>) {
        self.send_label(Verb::Release, LabelMessage { status, ..subject.message(Some(label)) });
    }

    /// Gives back the peer's label, if we have one.
    pub(crate) fn release(&mut self, subject: &Subject) {
        if let Some(received) = self.exchange.forget(subject) {
            self.send_release(subject, received.mapping.label, None);
        }
    }
}
