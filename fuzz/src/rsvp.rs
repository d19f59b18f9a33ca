//! An RSVP router that is head, transit and tail, between two neighbors that say anything.
//!
//! The seeds are what it hears in a line of four real routers. A seed therefore replays, down to the identifiers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use lsr_model::rsvp::{Lsp, ReservationStyle};
use lsr_model::te::{Descriptor, ExplicitHop, LinkKind, Switching, Te, TeInterface, TeLink, TeLinkKey, TeSource};
use lsr_model::{Change, IlmKey, Interface, Label, Name, json};
use lsr_packet::{checksum, ip};
use lsr_rsvp::{Context, Packet, Rsvp, Settings};
use lsr_te::Database;

use crate::script::{COMMA, Step, flags, get_u16, name, set_u16, split, steps, verbs};

verbs! {
    /// An IP source and a common header, and then objects without their lengths.
    Message,
    /// An IP packet, whose length and checksum are put right.
    Packet,
    /// Tenths of a second, squared.
    Wait,
    Configure,
    Link,
}

/// The routers are 1 to 4.
const US: u8 = 2;
const HEADER: usize = 8;
const BUNDLE: u8 = 12;
const BANDWIDTH: u64 = 1_000_000;

fn id(router: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, router)
}

fn address(router: u8, neighbor: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, router.min(neighbor), router)
}

fn neighbors(router: u8) -> impl Iterator<Item = u8> {
    [router - 1, router + 1].into_iter().filter(|neighbor| (1..=4).contains(neighbor))
}

fn toward(router: u8, other: u8) -> Name {
    name(if other < router { "west" } else { "east" })
}

static INTERFACES: LazyLock<Vec<BTreeMap<Name, Interface>>> = LazyLock::new(|| {
    let interface =
        |address| json::parse(&format!(r#"{{"device": "net_null", "addresses": ["{address}/24"]}}"#)).unwrap();
    let of =
        |router| neighbors(router).map(|other| (toward(router, other), interface(address(router, other)))).collect();
    (1..=4).map(of).collect()
});

/// With regions, router 3 is the inside of one whose edges are 2 and 4.
fn link(from: u8, to: u8, regions: bool) -> TeLink {
    let switching = Switching(if regions && from == 3 { 2 } else { 1 });
    TeLink {
        local_address: Some(address(from, to)),
        remote_address: Some(address(to, from)),
        bandwidth: BANDWIDTH,
        reservable_bandwidth: BANDWIDTH,
        unreserved_bandwidth: [BANDWIDTH; 8],
        descriptors: vec![Descriptor::packet(switching, [BANDWIDTH; 8], 0, 1500)],
        ..TeLink::new(TeLinkKey { from: id(from), to: id(to), id: to.into() }, LinkKind::PointToPoint, 10)
    }
}

/// Each bit of `choice` adds something to the configuration of the router.
fn te(router: u8, choice: u8) -> Te {
    let [head, adjacency, unusual, regions, keyed, terse, crowded, to_neighbor] = flags(choice);
    let lsp = Lsp {
        bandwidth: if crowded { 600_000 } else { 1000 },
        setup_priority: Some(if router == US { 5 } else { 3 }),
        hops: Vec::from_iter(unusual.then(|| ExplicitHop { loose: true, ..ExplicitHop::strict(id(4)) })),
        computed: unusual.then_some(false),
        php: !unusual,
        generalized: unusual,
        style: if unusual { ReservationStyle::FixedFilter } else { ReservationStyle::SharedExplicit },
        ..Lsp::to(id(if to_neighbor { router + 1 } else { 4 }))
    };
    let fa =
        Lsp { bandwidth: 5000, forwarding_adjacency: true, ..Lsp::to(id(if router == US { 4 } else { router + 1 })) };
    let mut te = Te::default();
    te.lsps.extend(head.then(|| (name("lsp"), lsp)).into_iter().chain(adjacency.then(|| (name("fa"), fa))));
    for other in neighbors(router) {
        let switching = link(router, other, regions).descriptors[0].switching;
        te.interfaces
            .insert(toward(router, other), TeInterface { bandwidth: BANDWIDTH, switching, ..Default::default() });
    }
    te.rsvp.label_range = [1000, if crowded { 1001 } else { 1999 }].map(Label::from_bits).try_into().unwrap();
    (te.rsvp.refresh_reduction, te.rsvp.hello_interval) = (!terse, if terse { 0 } else { 20 });
    if keyed {
        let key = r#"{"neighbors": "10.0.1.0/24", "id": 1, "algorithm": "hmac-md5", "secret": "sesame"}"#;
        te.rsvp.keys.push(json::parse(key).unwrap());
    }
    te
}

struct Node {
    router: u8,
    rsvp: Rsvp,
    database: Database,
    labels: BTreeSet<IlmKey>,
    tunnels: BTreeSet<Name>,
}

impl Node {
    fn new(router: u8, now: Instant) -> Self {
        let mut database = Database::default();
        let context = &mut Context { now, database: &mut database, next_hop: &|_| None };
        let rsvp = Rsvp::new(context, Self::settings(router, &te(router, 0)), router.into(), 0);
        let mut node = Self { router, rsvp, database, labels: BTreeSet::new(), tunnels: BTreeSet::new() };
        node.learn_links(false);
        node
    }

    fn settings(router: u8, te: &Te) -> Settings<'_> {
        Settings { router_id: id(router), interfaces: &INTERFACES[usize::from(router) - 1], te, has_igp: true }
    }

    fn learn_links(&mut self, regions: bool) {
        for other in neighbors(self.router) {
            self.database.set_interface_link(&toward(self.router, other), Some(link(self.router, other, regions)));
        }
        for from in (1..=4).filter(|&from| from != self.router) {
            let links = neighbors(from).map(|to| link(from, to, regions)).collect();
            self.database.set_router(TeSource::Ospf, id(from), None, links);
        }
    }

    fn configure(&mut self, choice: u8, now: Instant) -> Vec<Packet> {
        let [_, _, _, regions, ..] = flags(choice);
        self.learn_links(regions);
        let (router, te) = (self.router, te(self.router, choice));
        self.act(now, |rsvp, context| rsvp.configure(context, Self::settings(router, &te)))
    }

    /// Does something, runs the timers that are due, and gives what is to be sent.
    fn act(&mut self, now: Instant, act: impl FnOnce(&mut Rsvp, &mut Context)) -> Vec<Packet> {
        let router = self.router;
        let next_hop =
            |to: Ipv4Addr| Some(address(if to.octets()[3] < router { router - 1 } else { router + 1 }, router));
        let context = &mut Context { now, database: &mut self.database, next_hop: &next_hop };
        act(&mut self.rsvp, context);
        let mut packets = Vec::new();
        for _ in 0..100 {
            self.rsvp.advance(context);
            let output = self.rsvp.take_output();
            for change in output.changes {
                match change {
                    Change::SetIlm(entry) => _ = entry.validate().map(|()| self.labels.insert(entry.key())).unwrap(),
                    Change::SetTunnel(name, tunnel) => {
                        _ = tunnel.validate().map(|()| self.tunnels.insert(name)).unwrap()
                    }
                    Change::DeleteIlm(key) => _ = self.labels.remove(&key),
                    Change::DeleteTunnel(name) => _ = self.tunnels.remove(&name),
                    other => panic!("RSVP asked for {other:?}"),
                }
            }
            output.packets.iter().for_each(|packet| _ = messages(&packet.bytes));
            packets.extend(output.packets);
            if self.rsvp.next_deadline().is_none_or(|next| next > now) {
                return packets;
            }
        }
        panic!("the router spins");
    }
}

/// The messages of a packet that a router has sent, as steps have them. All its lengths and checksums must be right.
fn messages(packet: &[u8]) -> Vec<Vec<u8>> {
    let packet = ip::Packet::parse(packet).unwrap();
    assert!(packet.has_right_checksum() && packet.bytes().len() <= 1500);
    let (IpAddr::V4(source), false) = (packet.source(), packet.transport().is_fragment) else { return Vec::new() };
    let mut rest = packet.transport().bytes;
    let mut messages = Vec::new();
    while !rest.is_empty() {
        let length = usize::from(get_u16(rest, 6));
        assert_eq!(checksum::of(&rest[..length]), 0);
        let (header, mut objects) = rest[..length].split_at(HEADER);
        rest = &rest[if header[1] == BUNDLE { HEADER } else { length }..];
        if header[1] != BUNDLE {
            let mut message = [&source.octets(), header].concat();
            while !objects.is_empty() {
                let object = objects.split_off(..usize::from(get_u16(objects, 0))).unwrap();
                message.extend([COMMA, &object[2..]].concat());
            }
            messages.push(message);
        }
    }
    messages
}

/// Zero stands for no checksum.
fn finish(mut message: Vec<u8>) -> Vec<u8> {
    let length = message.len() as u16;
    set_u16(&mut message, 2, 0);
    set_u16(&mut message, 6, length);
    message
}

/// The IP packets that carry the message of a step.
fn packets(choice: u8, bytes: &[u8]) -> Vec<Vec<u8>> {
    let [_, bundled, fragmented, routed, ..] = flags(choice);
    let mut parts = split(bytes, COMMA);
    let Some((source, header)) = parts.next().and_then(<[u8]>::split_first_chunk::<4>) else { return Vec::new() };
    let mut message = header.to_vec();
    message.resize(HEADER, 0);
    for object in parts {
        message.extend(((object.len() + 2).next_multiple_of(4) as u16).to_be_bytes());
        message.extend(object);
        message.resize(message.len().next_multiple_of(4), 0);
    }
    let (ttl, mut message) = (message[4], finish(message));
    if bundled {
        message = finish([&[0x11, BUNDLE, 0, 0, ttl, 0, 0, 0], &message[..], &message].concat());
    }
    let header = ip::Header {
        ttl: ttl.wrapping_sub(routed.into()),
        ..ip::Header::new((*source).into(), id(US).into(), ip::RSVP)
    };
    let piece = |(field, payload): (u16, &[u8])| {
        let mut packet = header.with_payload(payload);
        set_u16(&mut packet, 6, field);
        repair(packet)
    };
    let (first, rest) = message.split_at(HEADER);
    if fragmented { [(1, rest), (0x2000, first)].map(piece).into() } else { vec![piece((0, &message))] }
}

fn repair(mut packet: Vec<u8>) -> Vec<u8> {
    let length = packet.len();
    set_u16(&mut packet, 2, length as u16);
    set_u16(&mut packet, 10, 0);
    let header = packet.first().map_or(0, |first| usize::from(first & 15) * 4).min(length);
    let sum = checksum::of(&packet[..header]);
    set_u16(&mut packet, 10, sum);
    packet
}

fn pause(operand: u8) -> Duration {
    Duration::from_millis(100) * u32::from(operand).pow(2)
}

pub(crate) fn run(input: &[u8]) {
    let mut now = Instant::now();
    let mut node = Node::new(US, now);
    for Step { verb, operand, bytes } in steps(input) {
        let side = &toward(US, if operand & 1 == 0 { US - 1 } else { US + 1 });
        match verb {
            Verb::Message | Verb::Packet => {
                for packet in if verb == Verb::Packet { vec![repair(bytes.into())] } else { packets(operand, bytes) } {
                    node.act(now, |rsvp, context| rsvp.receive(context, side, &packet));
                }
            }
            Verb::Wait => {
                now += pause(operand);
                node.act(now, |_, _| {});
            }
            Verb::Configure => _ = node.configure(operand, now),
            Verb::Link => _ = node.act(now, |rsvp, context| rsvp.set_link(context, side, operand & 2 != 0)),
        }
    }
    let summary = node.rsvp.summary();
    assert_eq!(summary.labels_in_use, node.labels.len());
    assert!(summary.interfaces.iter().all(|link| link.reserved[7] <= BANDWIDTH));
    assert_eq!(node.rsvp.sessions(&Default::default()).unwrap().entries.len(), summary.sessions);
    _ = (node.rsvp.lsps(&Default::default(), now).unwrap(), node.rsvp.adjacencies());

    node.act(now, |rsvp, context| rsvp.shut_down(context));
    let summary = node.rsvp.summary();
    assert_eq!(
        [summary.sessions, summary.labels_in_use, node.labels.len(), node.tunnels.len()],
        [0; 4],
        "all is given back"
    );
    assert!(summary.interfaces.iter().all(|link| link.reserved == [0; 8]));
}

/// Four routers in a line, and the steps that would put ours through the same.
struct Recording {
    nodes: Vec<Node>,
    now: Instant,
    steps: Vec<u8>,
}

impl Recording {
    fn node(&mut self, router: u8) -> &mut Node {
        &mut self.nodes[usize::from(router) - 1]
    }

    fn deliver(&mut self, from: u8, packets: Vec<Packet>) {
        let now = self.now;
        let mut in_flight = VecDeque::from_iter(packets.into_iter().map(|packet| (from, packet)));
        while let Some((from, packet)) = in_flight.pop_front() {
            let to = packet.neighbor.octets()[3];
            if to == US {
                let steps =
                    messages(&packet.bytes).into_iter().flat_map(|it| Verb::Message.step((from > US).into(), &it));
                self.steps.extend(steps);
            }
            let answers =
                self.node(to).act(now, |rsvp, context| rsvp.receive(context, &toward(to, from), &packet.bytes));
            in_flight.extend(answers.into_iter().map(|answer| (to, answer)));
        }
    }

    fn configure(&mut self, router: u8, choice: u8) {
        if router == US {
            self.steps.extend(Verb::Configure.step(choice, &[]));
        }
        let now = self.now;
        let packets = self.node(router).configure(choice, now);
        self.deliver(router, packets);
    }

    fn wait(&mut self, operand: u8) {
        self.steps.extend(Verb::Wait.step(operand, &[]));
        self.now += pause(operand);
        let now = self.now;
        for router in [US, 1, 3, 4] {
            let packets = self.node(router).act(now, |_, _| {});
            self.deliver(router, packets);
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    const COMMON: u8 = 0b0011_1000;
    let mut seeds = Vec::new();
    // The choices of router 1 and of ours.
    let pairs = [
        (0x21, 0x20),
        (1, 0),
        (0x81, 0),
        (5, 0),
        (0, 1),
        (0x20, 0x25),
        (1, 2),
        (3, 0),
        (9, 8),
        (0x11, 0x10),
        (0x41, 0x41),
    ];
    for (theirs, ours) in pairs {
        let now = Instant::now();
        let mut line =
            Recording { nodes: (1..=4).map(|router| Node::new(router, now)).collect(), now, steps: Vec::new() };
        [3, 4, 1].into_iter().for_each(|router| line.configure(router, ours & COMMON));
        for (router, choice) in [(US, ours), (1, theirs)] {
            line.configure(router, choice);
            line.wait(3);
        }
        assert!(line.node(US).rsvp.summary().sessions > 0, "{theirs:#x} and {ours:#x} signal nothing");
        seeds.push(line.steps.clone());
        line.wait(21);
        let (leaver, now) = (if theirs == 1 { 4 } else { 1 }, line.now);
        let packets = line.node(leaver).act(now, |rsvp, context| rsvp.shut_down(context));
        line.deliver(leaver, packets);
        seeds.push(line.steps);
    }
    let challenge =
        [&[10, 0, 1, 1, 0x10, 25, 0, 0, 1, 0, 0, 0][..], &[64, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8]]
            .join(COMMA);
    seeds.push([Verb::Configure.step(0x10, &[]), Verb::Message.step(2, &challenge), Verb::Link.step(1, &[])].concat());
    seeds.push(packets(4, &challenge).iter().flat_map(|packet| Verb::Packet.step(0, packet)).collect());
    seeds
}
