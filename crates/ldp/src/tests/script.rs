//! Router 0, with peers on its one LAN that say what the test tells them to.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use lsr_model::ldp::{Capability, LdpId};
use serde_json::Value;

use super::network::Router;
use super::*;
use crate::wire::{Code, Fec, Hello, Initialization, LabelMessage, MAX_PDU, Message, Pdu, PduWriter, Verb};
use crate::{ConnectionId, Output};

pub(super) struct Script {
    pub(super) router: Router,
    pub(super) now: Instant,
    pub(super) outputs: Vec<Output>,
    pub(super) connections: BTreeMap<usize, ConnectionId>,
    writers: BTreeMap<usize, PduWriter>,
}

pub(super) fn id(router: usize) -> LdpId {
    LdpId { lsr: router_id(router), space: 0 }
}

pub(super) fn initialization() -> Initialization {
    let capabilities = vec![Capability::P2mp, Capability::UpstreamLabels];
    Initialization { keepalive_time: 30, path_vector_limit: None, max_pdu_length: 0, receiver: id(0), capabilities }
}

pub(super) fn about(verb: Verb, prefix: Ipv4Net, label: Option<Label>) -> Message {
    Message::Label(verb, LabelMessage::new(Fec::Prefix(prefix), label))
}

pub(super) fn messages(mut stream: &[u8]) -> Vec<Message> {
    let pdus = std::iter::from_fn(|| Pdu::take(&mut stream, MAX_PDU, Some(130)).unwrap());
    pdus.flatten().map(|message| message.unwrap().1).collect()
}

pub(super) fn codes(messages: &[Message]) -> Vec<Code> {
    let code =
        |message: &Message| if let Message::Notification(told) = message { Some(told.status.code) } else { None };
    messages.iter().filter_map(code).collect()
}

impl Script {
    pub(super) fn new(ldp: Value) -> Self {
        let now = Instant::now();
        let router = Router::new(0, [0].into_iter(), ldp, now);
        Self { router, now, outputs: Vec::new(), connections: BTreeMap::new(), writers: BTreeMap::new() }
    }

    /// With sessions to peers 1 and 2, and nothing left to read on them.
    pub(super) fn with_peers(ldp: Value) -> Self {
        let mut script = Self::new(ldp);
        for peer in [1, 2] {
            script.open(peer, initialization());
            script.read(peer);
        }
        script
    }

    pub(super) fn encode(&mut self, peer: usize, messages: &[Message]) -> Vec<u8> {
        let writer = self.writers.entry(peer).or_insert_with(|| PduWriter::new(id(peer), 130));
        messages.iter().for_each(|message| assert!(writer.push(message).is_some()));
        writer.take()
    }

    pub(super) fn hello(&mut self, peer: usize) {
        let hello = Hello { gtsm: true, transport: Some(router_id(peer)), ..Hello::default() };
        let datagram = self.encode(peer, &[Message::Hello(hello)]);
        self.router.speaker.receive_hello(Some(&lan_name(0)), address(0, peer), &datagram, self.now);
        self.settle();
    }

    pub(super) fn connect(&mut self, peer: usize, ttl: u8) {
        self.connections.insert(peer, self.router.speaker.accept(router_id(peer), None, Some(ttl), self.now));
    }

    pub(super) fn open(&mut self, peer: usize, initialization: Initialization) {
        self.hello(peer);
        self.connect(peer, 255);
        let addresses = Message::Address(vec![address(0, peer)]);
        self.say(peer, &[Message::Initialization(initialization), Message::KeepAlive, addresses]);
    }

    pub(super) fn say(&mut self, peer: usize, messages: &[Message]) {
        let bytes = self.encode(peer, messages);
        self.write(peer, &bytes);
    }

    pub(super) fn write(&mut self, peer: usize, mut bytes: &[u8]) {
        while self.router.speaker.receive(self.connections[&peer], std::mem::take(&mut bytes), self.now) {}
        self.settle();
    }

    pub(super) fn settle(&mut self) {
        self.outputs.extend(self.router.settle(self.now));
        while self.router.speaker.is_busy() {
            self.outputs.extend(self.router.settle(self.now));
        }
    }

    /// Lets time pass, with Hellos from every peer.
    pub(super) fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            Vec::from_iter(self.connections.keys().copied()).into_iter().for_each(|peer| self.hello(peer));
        }
    }

    pub(super) fn read_bytes(&mut self, peer: usize) -> Vec<u8> {
        self.settle();
        let mut bytes = Vec::new();
        while self.router.speaker.wants_to_transmit(self.connections[&peer]) {
            bytes.extend(self.router.speaker.transmit(self.connections[&peer], self.now));
        }
        bytes
    }

    /// What the router has for a peer, but for KeepAlives.
    pub(super) fn read(&mut self, peer: usize) -> Vec<Message> {
        messages(&self.read_bytes(peer)).into_iter().filter(|message| *message != Message::KeepAlive).collect()
    }

    /// The one label message that the router has for a peer.
    pub(super) fn expect(&mut self, peer: usize, expected: Verb) -> LabelMessage {
        match &self.read(peer)[..] {
            [Message::Label(verb, message)] if *verb == expected => message.clone(),
            other => panic!("expected a {expected:?}, not {other:?}"),
        }
    }

    /// The statuses of the router's last words, if it has closed the connection.
    pub(super) fn closed(&self, peer: usize) -> Option<Vec<Code>> {
        self.outputs.iter().find_map(|output| match output {
            Output::Close { connection, farewell } if *connection == self.connections[&peer] => {
                Some(codes(&messages(farewell)))
            }
            _ => None,
        })
    }
}
