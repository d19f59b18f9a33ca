//! An LDP speaker in session with three peers that say anything.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use lsr_ldp::wire::{
    self, Attributes, Code, Context, Fec, Hello, Initialization, LabelMessage, MAX_PDU, Message, Notification, Pdu,
    PduWriter, Status, TreeId,
};
use lsr_ldp::{ConnectionId, Link, Output, Reach, Settings, Speaker};
use lsr_model::ldp::{Capability, Control, Ldp, LdpId, LdpLoopback, LdpNeighbor, LoopbackId, P2mp, SessionState};
use lsr_model::{Change, IlmKey, Label, LabelSpace, Name, NextHop, Path, Route};

use crate::script::{Step, flags, name, steps, tlv, verbs};

verbs! {
    /// A message's type and parameters, to which a sound PDU is added.
    Message,
    /// Bytes of the TCP stream.
    Stream,
    /// A Hello's parameters.
    Hello,
    Datagram,
    /// Seconds in which the peers keep their sessions alive.
    Wait,
    Silence,
    /// The peer drops its connection, and makes one on which it has said nothing yet.
    Reconnect,
    /// The bits of the operand choose a prefix and its next hops.
    Route,
    Configure,
}

const LOOPBACK_TYPE: u8 = 130;
const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(10, 255, 0, 5);
/// The LAN and the last byte of the addresses of each. The last has the passive role.
const PEERS: [(u8, u8); 3] = [(0, 6), (0, 7), (1, 4)];

fn peer_id(peer: usize) -> LdpId {
    LdpId { lsr: Ipv4Addr::new(10, 255, 0, PEERS[peer].1), space: 0 }
}

fn peer_address(peer: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, PEERS[peer].0, PEERS[peer].1)
}

fn lan(number: u8) -> Name {
    name(["lan0", "lan1"][usize::from(number)])
}

/// Those of the peers' router ids come first.
fn prefix(number: u8) -> Ipv4Net {
    Ipv4Addr::new(10, 255, 0, [6, 7, 4, 10, 11, 12, 13, 14][usize::from(number % 8)]).into()
}

fn settings(choice: u8) -> Settings {
    let [ordered, loop_detection, few_labels, own_space, link_down, on_request, no_upstream_labels, no_trees] =
        flags(choice);
    let link = |number: u8| Link {
        index: u16::from(number) + 1,
        up: !(link_down && number == 1),
        addresses: vec![Ipv4Net::new(Ipv4Addr::new(10, 0, number, 5), 24).unwrap().into()],
        label_space: if own_space && number == 1 { LabelSpace::Interface } else { LabelSpace::Platform },
        context_label: Some(Label::from_bits(21)),
    };
    let leaf = P2mp { root: prefix(0).addr(), lsp_id: 1, prefixes: [].into(), label: None, deliver: Some(lan(1)) };
    let root =
        P2mp { root: ROUTER_ID, lsp_id: 1, prefixes: [].into(), label: Some(Label::from_bits(99)), deliver: None };
    let asked = LdpNeighbor { request_labels: on_request, ..LdpNeighbor::default() };
    let ldp = Ldp {
        interfaces: [0, 1].map(|number| (lan(number), Default::default())).into(),
        accept_targeted: [Ipv4Net::default()].into(),
        neighbors: [(peer_id(0).lsr, asked)].into(),
        label_range: [1000, if few_labels { 1004 } else { 1999 }].map(Label::from_bits).try_into().unwrap(),
        control: if ordered { Control::Ordered } else { Control::Independent },
        explicit_null: ordered,
        loop_detection,
        upstream_labels: !no_upstream_labels,
        p2mp: [(name("leaf"), leaf), (name("root"), root)].into_iter().filter(|_| !no_trees).collect(),
        loopback: Some(LdpLoopback { trusted: [Ipv4Net::default()].into(), unsolicited: on_request }),
        ..Ldp::default()
    };
    Settings {
        router_id: ROUTER_ID,
        ldp,
        loopback_type: LOOPBACK_TYPE,
        links: [0, 1].map(|n| (lan(n), link(n))).into(),
    }
}

fn encode(peer: usize, messages: &[Message]) -> Vec<u8> {
    let mut writer = PduWriter::new(peer_id(peer), LOOPBACK_TYPE);
    messages.iter().for_each(|message| _ = writer.push(message));
    writer.take()
}

fn pdus(mut stream: &[u8]) -> impl Iterator<Item = Result<Pdu<'_>, Code>> {
    std::iter::from_fn(move || Pdu::take(&mut stream, MAX_PDU, Some(LOOPBACK_TYPE)).transpose())
}

fn frame(peer: usize, kind: u16, parameters: &[u8]) -> Vec<u8> {
    let message = tlv(kind, &[&[0, 0, 0, 1], parameters].concat());
    tlv(1, &[&peer_id(peer).lsr.octets()[..], &[0, 0], &message].concat())
}

fn assert_round_trip(stream: &[u8]) {
    for (_, message) in pdus(stream).map_while(Result::ok).flatten().flatten() {
        let written = encode(0, std::slice::from_ref(&message));
        // Nothing is written of a message that has outgrown the PDU.
        if let Some(pdu) = pdus(&written).next() {
            assert_eq!(Vec::from_iter(pdu.unwrap()), [Ok((1, message))]);
        }
    }
}

fn assert_well_formed(stream: &[u8]) {
    pdus(stream).flat_map(Result::unwrap).for_each(|message| _ = message.expect("what we send is well formed"));
}

fn opening(peer: usize) -> [Message; 3] {
    let initialization = Initialization {
        keepalive_time: 30,
        path_vector_limit: None,
        max_pdu_length: [0, 256, 0][peer],
        receiver: LdpId { lsr: ROUTER_ID, space: 0 },
        capabilities: vec![Capability::DynamicAnnouncement, Capability::P2mp, Capability::UpstreamLabels],
    };
    [Message::Initialization(initialization), Message::KeepAlive, Message::Address(vec![peer_address(peer)])]
}

fn hello(peer: usize) -> Hello {
    Hello { gtsm: true, transport: Some(peer_id(peer).lsr), sequence: Some(1), ..Hello::default() }
}

struct Network {
    speaker: Speaker,
    now: Instant,
    connections: [Option<ConnectionId>; PEERS.len()],
    labels: BTreeSet<IlmKey>,
    routes: BTreeSet<IpNet>,
}

impl Network {
    fn new(settings: Settings) -> Self {
        let now = Instant::now();
        let speaker = Speaker::new(settings, 1, now);
        Self { speaker, now, connections: Default::default(), labels: BTreeSet::new(), routes: BTreeSet::new() }
    }

    fn open_sessions(&mut self) {
        for peer in 0..PEERS.len() {
            self.route(peer as u8, 1 << peer);
            self.hear(peer, true, &encode(peer, &[Message::Hello(hello(peer))]));
            self.reconnect(peer);
        }
        self.settle();
        (0..PEERS.len()).for_each(|peer| self.read(peer, &encode(peer, &opening(peer))));
        self.settle();
        let sessions = self.speaker.sessions(self.now);
        assert_eq!(sessions.iter().filter(|session| session.state == SessionState::Operational).count(), PEERS.len());
    }

    fn hear(&mut self, peer: usize, on_link: bool, datagram: &[u8]) {
        let source = if on_link { peer_address(peer) } else { peer_id(peer).lsr };
        self.speaker.receive_hello(on_link.then(|| lan(PEERS[peer].0)).as_ref(), source, datagram, self.now);
    }

    fn read(&mut self, peer: usize, mut bytes: &[u8]) {
        let Some(connection) = self.connections[peer] else { return };
        while self.speaker.receive(connection, std::mem::take(&mut bytes), self.now) {}
    }

    fn reconnect(&mut self, peer: usize) {
        if let Some(connection) = self.connections[peer].take() {
            self.speaker.disconnected(connection, "closed", self.now);
        }
        if peer_id(peer).lsr > ROUTER_ID {
            self.connections[peer] = Some(self.speaker.accept(peer_id(peer).lsr, None, Some(255), self.now));
        }
    }

    /// `next_hops` has a bit for each peer.
    fn route(&mut self, number: u8, next_hops: u8) {
        let path = |peer: usize| {
            Path::new(NextHop::Neighbor { interface: lan(PEERS[peer].0), via: peer_address(peer).into() }, [])
        };
        let route =
            Route::new(prefix(number).into(), (0..PEERS.len()).filter(|&peer| flags(next_hops)[peer]).map(path));
        self.speaker.set_route(prefix(number), (!route.paths.is_empty()).then_some(Reach::Routed(route)));
    }

    fn take(&mut self, Step { verb, operand, bytes }: Step<Verb>) {
        let peer = usize::from(operand & 3) % PEERS.len();
        let [.., targeted, more_follows] = flags(operand);
        match verb {
            Verb::Message => {
                let Some((kind, parameters)) = bytes.split_first_chunk() else { return };
                let pdu = frame(peer, u16::from_be_bytes(*kind), parameters);
                assert_round_trip(&pdu);
                self.read(peer, &pdu);
            }
            Verb::Stream => {
                assert_round_trip(bytes);
                self.read(peer, bytes);
            }
            Verb::Hello => self.hear(peer, !targeted, &frame(peer, wire::kind::HELLO, bytes)),
            Verb::Datagram => self.hear(peer, !targeted, bytes),
            Verb::Wait => (0..=operand % 8).for_each(|_| self.keep_alive()),
            Verb::Silence => self.now += Duration::from_secs(operand.into()),
            Verb::Reconnect => self.reconnect(peer),
            Verb::Route => self.route(operand >> 3, operand),
            Verb::Configure => self.speaker.configure(settings(operand), self.now),
        }
        if !more_follows {
            self.settle();
        }
    }

    fn keep_alive(&mut self) {
        self.now += Duration::from_secs(10);
        for peer in 0..PEERS.len() {
            self.hear(peer, true, &encode(peer, &[Message::Hello(hello(peer))]));
            self.read(peer, &encode(peer, &[Message::KeepAlive]));
        }
        self.settle();
    }

    /// Does what the daemon would, until nothing is left to do.
    fn settle(&mut self) {
        for _ in 0..100 {
            self.speaker.settle(self.now).into_iter().for_each(|change| self.install(change));
            let outputs = self.speaker.take_outputs();
            let mut moved = !outputs.is_empty();
            outputs.into_iter().for_each(|output| self.perform(output));
            for connection in self.connections.into_iter().flatten() {
                if self.speaker.wants_to_transmit(connection) {
                    assert_well_formed(&self.speaker.transmit(connection, self.now));
                    moved = true;
                }
            }
            if !moved && !self.speaker.is_busy() {
                return assert!(self.speaker.deadline().is_none_or(|next| next > self.now), "the speaker spins");
            }
        }
        panic!("the speaker does not come to rest");
    }

    fn install(&mut self, change: Change) {
        match change {
            Change::SetIlm(entry) => {
                entry.validate().unwrap();
                self.labels.insert(entry.key());
            }
            Change::SetRoute(route) => {
                route.validate().unwrap();
                self.routes.insert(route.prefix);
            }
            Change::DeleteIlm(key) => _ = self.labels.remove(&key),
            Change::DeleteRoute(prefix) => _ = self.routes.remove(&prefix),
            other => panic!("LDP asked for {other:?}"),
        }
    }

    fn perform(&mut self, output: Output) {
        match output {
            Output::Hello { datagram: bytes, .. } | Output::Close { farewell: bytes, .. } => assert_well_formed(&bytes),
            Output::Connect { connection, address, .. } => {
                if let Some(peer) = (0..PEERS.len()).find(|&peer| peer_id(peer).lsr == address) {
                    self.connections[peer] = Some(connection);
                    self.speaker.connected(connection, self.now);
                }
            }
            Output::EnforceGtsm(_) | Output::Adjacency { .. } | Output::Session { .. } => {}
        }
    }

    fn show(&self) {
        let Self { speaker, now, .. } = self;
        let bindings = speaker.bindings(Ipv4Net::default(), None, usize::MAX);
        assert!(bindings.is_sorted_by(|one, next| one.prefix < next.prefix));
        _ = (speaker.adjacencies(*now), speaker.sessions(*now), speaker.loopbacks(), speaker.trees(None).count());
    }
}

pub(crate) fn run(input: &[u8]) {
    let mut network = Network::new(settings(0));
    network.open_sessions();
    steps(input).for_each(|step| network.take(step));
    network.settle();
    network.show();

    // Peers and routes that have gone leave nothing behind.
    network.speaker.shut_down(network.now);
    (0..8).for_each(|number| network.route(number, 0));
    network.settle();
    let mut fresh = Network::new(network.speaker.settings().clone());
    fresh.settle();
    let held =
        |it: &Network| (it.speaker.labels_in_use(), it.labels.len(), it.routes.len(), it.speaker.trees(None).count());
    assert_eq!(held(&network), held(&fresh));
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    use wire::Verb::{Abort, Mapping, Release, Request, Withdraw};
    // The PDU's header, and the message's length and id, are left out.
    let bare = |message: Message| {
        let pdu = encode(0, &[message]);
        [&pdu[10..12], &pdu[18..]].concat()
    };
    let say = |peer: u8, message: Message| Verb::Message.step(peer, &bare(message));
    let label = |value| Some(Label::from_bits(value));
    let path = Attributes {
        hop_count: Some(2),
        path_vector: vec![prefix(4).addr()],
        transitive: tlv(0xc900, &[1]),
        ..Attributes::default()
    };
    let context = Context { source: peer_address(0), label: Label::from_bits(22) };
    let on_lan = Attributes { context: Some(context), ..Attributes::default() };
    let tree = |root, id| Fec::Tree(TreeId::generic(root, id));
    let mut subjects = vec![(Fec::Prefix(prefix(0)), false, path), (Fec::Wildcard, false, Attributes::default())];
    for fec in [tree(prefix(0).addr(), 1), tree(prefix(2).addr(), 2), tree(ROUTER_ID, 1)] {
        subjects.extend([(fec.clone(), false, Attributes::default()), (fec, true, on_lan.clone())]);
    }
    for id in [LoopbackId::Numbered(Ipv4Addr::new(10, 0, 0, 5).into()), LoopbackId::Ipv4Unnumbered(1)] {
        subjects.push((Fec::Loopback(id), false, Attributes::default()));
    }

    let mut seeds = Vec::new();
    for (index, (fec, upstream, attributes)) in subjects.into_iter().enumerate() {
        let about = |peer, verb, label, request| {
            let fecs = [fec.clone()].into();
            let message = LabelMessage { fecs, label, upstream, request, status: None, attributes: attributes.clone() };
            say(peer, Message::Label(verb, message))
        };
        let life = [
            about(1, Request, None, None),
            about(0, Mapping, label(500), None),
            about(1, Mapping, label(501), Some(3)),
            about(1, Abort, None, Some(1)),
            Verb::Route.step(0b110, &[]),
            about(0, Withdraw, label(500), None),
            about(1, Release, None, None),
        ];
        seeds.extend([life[..3].concat(), [Verb::Configure.step(1 << (index % 8), &[]), life.concat()].concat()]);
    }
    let notify =
        |code| Message::Notification(Notification { request: Some(4), ..Status::about(code, 4, 0x401).into() });
    let targeted = Hello { targeted: true, request_targeted: true, ..hello(0) };
    seeds.extend([
        [say(0, notify(Code::NO_LABEL_RESOURCES)), say(0, notify(Code::LABEL_RESOURCES_AVAILABLE))].concat(),
        [say(0, Message::Capability(vec![(Capability::P2mp, false)])), Verb::Wait.step(7, &[])].concat(),
        [say(2, Message::AddressWithdraw(vec![peer_address(2)])), Verb::Silence.step(40, &[])].concat(),
        [Verb::Reconnect.step(0, &[]), opening(0).map(|message| say(0, message)).concat()].concat(),
        [Verb::Reconnect.step(2, &[]), Verb::Silence.step(1, &[]), Verb::Stream.step(2, &encode(2, &opening(2)))]
            .concat(),
        Verb::Hello.step(0x40, &bare(Message::Hello(targeted))[2..]),
        Verb::Datagram.step(1, &encode(1, &[Message::Hello(hello(1))])),
    ]);
    seeds
}
