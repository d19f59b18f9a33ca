//! An OSPF router, fully adjacent on a LAN, a point-to-point link and an unnumbered link with a key.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::ops::Bound::Unbounded;
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use lsr_model::ospf::{AdjacencyState, Network, Ospf, OspfAlgorithm, OspfInterface, OspfKey};
use lsr_model::te::{Constraints, TeInterface, TeSource};
use lsr_model::{Change, Name};
use lsr_ospf::{ALL_SPF_ROUTERS, Datagram, Output, Port, Router, Settings};
use lsr_packet::checksum::Sum;
use lsr_te::{Database, Held};
use md5::{Digest, Md5};

use crate::script::{Step, flags, get_u16, name, set_u16, steps, tlv, verbs, words};

verbs! {
    /// One LSA, whose length and checksum are put right.
    Lsa,
    /// A packet's type and body, to which a sound header is added.
    Packet,
    Datagram,
    /// The neighbor starts its database exchange again.
    Restart,
    /// The neighbors acknowledge all that they have been sent.
    Acknowledge,
    /// Quarters of a second, squared, in which the neighbors send Hellos.
    Wait,
    Silence,
    Configure,
}

const HELLO: u8 = 1;
const DESCRIPTION: u8 = 2;
const REQUEST: u8 = 3;
const UPDATE: u8 = 4;
const ACKNOWLEDGMENT: u8 = 5;
const HEADER: usize = 24;
const LSA_HEADER: usize = 20;
const OPTIONS: u8 = 0x42;
/// So long that an LSA's hour takes few steps.
const HELLO_INTERVAL: u16 = 600;
const SECRET: &str = "sixteen bytes...";
const MASK: u32 = 0xffff_ff00;

const LINKS: [&str; 3] = ["lan", "line", "keyed"];
const US: u8 = 5;
/// The link and the last byte of the addresses of each. The last is the slave, and stays in ExStart.
const NEIGHBORS: [(u8, u8); 4] = [(0, 6), (1, 7), (2, 8), (0, 4)];

fn id(host: u8) -> u32 {
    u32::from_be_bytes([10, 255, 0, host])
}

fn address(link: u8, host: u8) -> u32 {
    if link == 2 { id(host) } else { u32::from_be_bytes([10, 0, link, host]) }
}

fn link_name(link: u8) -> Name {
    name(LINKS[usize::from(link)])
}

fn settings(choice: u8) -> Settings {
    let [lan_down, line_down, stub_router, no_te, never_elected, small_mtu, costly, _] = flags(choice);
    let port = |link: u8| Port {
        addresses: Vec::from_iter(Ipv4Net::new(address(link, US).into(), 24).ok().filter(|_| link != 2)),
        mtu: if small_mtu { 576 } else { 1500 },
        mpls_mtu: 1508,
        up: ![lan_down, line_down, false][usize::from(link)],
    };
    let key = OspfKey { id: 1, algorithm: OspfAlgorithm::Md5, secret: serde_json::from_value(SECRET.into()).unwrap() };
    let interface = |link: u8| OspfInterface {
        network: if link == 0 { Network::Broadcast } else { Network::PointToPoint },
        cost: if costly { u16::MAX } else { 10 },
        priority: (!never_elected).into(),
        hello_interval: HELLO_INTERVAL,
        retransmit_interval: HELLO_INTERVAL,
        keys: Vec::from_iter((link == 2).then(|| key.clone())),
        ..OspfInterface::default()
    };
    let links = [0, 1, 2];
    Settings {
        router_id: id(US).into(),
        ospf: Ospf {
            stub_router,
            interfaces: links.map(|it| (link_name(it), interface(it))).into(),
            ..Ospf::default()
        },
        te: (!no_te).then(|| links.map(|link| (link_name(link), TeInterface::default())).into()),
        ports: links.map(|link| (link_name(link), port(link))).into(),
    }
}

/// Fletcher's sums over all of an LSA but its age.
fn fletcher(lsa: &[u8]) -> (i64, i64) {
    let (c0, c1) = lsa[2..].iter().fold((0, 0), |(c0, c1), &byte| (c0 + i64::from(byte), c1 + c0 + i64::from(byte)));
    (c0 % 255, c1 % 255)
}

fn repair_lsa(bytes: &[u8]) -> Vec<u8> {
    let mut lsa = bytes.to_vec();
    let length = lsa.len().max(LSA_HEADER);
    lsa.resize(length, 0);
    set_u16(&mut lsa, 16, 0);
    set_u16(&mut lsa, 18, length as u16);
    let (c0, c1) = fletcher(&lsa);
    let first = (length as i64 - 17) * c0 - c1;
    lsa[16..18].copy_from_slice(&[first, -c0 - first].map(|value| (value - 1).rem_euclid(255) as u8 + 1));
    lsa
}

struct Area {
    router: Router,
    database: Database,
    now: Instant,
    routes: BTreeSet<IpNet>,
    /// The headers of the LSAs that the router has sent since the last acknowledgment.
    unacknowledged: Vec<u8>,
}

impl Area {
    fn new() -> Self {
        let now = Instant::now();
        let router = Router::new(settings(0), 0, now);
        let mut area =
            Self { router, database: Database::default(), now, routes: BTreeSet::new(), unacknowledged: Vec::new() };
        area.greet();
        area.poll();
        (0..NEIGHBORS.len()).for_each(|neighbor| area.exchange(neighbor));
        area.poll();
        let neighbors = area.router.neighbor_list(now);
        assert_eq!(neighbors.iter().filter(|neighbor| neighbor.state == AdjacencyState::Full).count(), 3);
        area
    }

    fn deliver(&mut self, neighbor: usize, payload: &[u8]) {
        let (link, host) = NEIGHBORS[neighbor];
        self.router.receive(&link_name(link), address(link, host).into(), ALL_SPF_ROUTERS, payload, self.now);
    }

    fn send(&mut self, neighbor: usize, kind: u8, body: &[u8]) {
        let (link, host) = NEIGHBORS[neighbor];
        let mut packet = [&[2, kind, 0, 0], &words(&[id(host), 0, 0, 0, 0])[..], body].concat();
        set_u16(&mut packet, 2, (HEADER + body.len()) as u16);
        if link == 2 {
            packet[15..20].copy_from_slice(&[2, 0, 0, 1, 16]);
            packet.extend(Md5::new().chain_update(&packet).chain_update(SECRET).finalize());
        } else {
            let checksum = Sum::default().with(&packet).finish();
            set_u16(&mut packet, 12, checksum);
        }
        self.deliver(neighbor, &packet);
    }

    fn greet(&mut self) {
        (0..NEIGHBORS.len()).for_each(|neighbor| self.send(neighbor, HELLO, &hello(neighbor)));
    }

    fn exchange(&mut self, neighbor: usize) {
        self.send(neighbor, DESCRIPTION, &description(0b111, 1));
        self.send(neighbor, DESCRIPTION, &description(0b001, 2));
    }

    fn take(&mut self, Step { verb, operand, bytes }: Step<Verb>) {
        let neighbor = usize::from(operand) % NEIGHBORS.len();
        match verb {
            Verb::Lsa => self.send(neighbor, UPDATE, &[words(&[1]), repair_lsa(bytes)].concat()),
            Verb::Packet => bytes.split_first().into_iter().for_each(|(&kind, body)| self.send(neighbor, kind, body)),
            Verb::Datagram => self.deliver(neighbor, bytes),
            Verb::Restart => self.exchange(neighbor),
            Verb::Acknowledge => {
                let headers = std::mem::take(&mut self.unacknowledged);
                (0..NEIGHBORS.len()).for_each(|neighbor| self.send(neighbor, ACKNOWLEDGMENT, &headers));
            }
            Verb::Wait | Verb::Silence => {
                self.now += Duration::from_millis(250 * u64::from(operand % 128).pow(2));
                if verb == Verb::Wait {
                    self.greet();
                }
            }
            Verb::Configure => self.router.configure(settings(operand), self.now),
        }
        let [.., more_follows] = flags(operand);
        if !more_follows {
            self.poll();
        }
    }

    fn poll(&mut self) {
        let output = self.router.poll(&mut self.database, self.now);
        assert!(self.router.deadline().is_none_or(|next| next > self.now), "the router spins");
        carry_out(output, &mut self.routes, &mut self.unacknowledged);
    }

    fn show(&self) {
        let status = self.router.status();
        assert_eq!(self.router.lsas(None, None, Unbounded, self.now).count(), status.lsas);
        assert_eq!(self.router.routes(Unbounded).count(), status.routes);
        self.router.neighbor_list(self.now);
        for to in BTreeSet::from_iter(self.database.links().map(|(_, link)| link.to)) {
            _ = self.database.path(id(US).into(), to, &Constraints::default(), Held::default());
        }
    }
}

fn carry_out(output: Output, routes: &mut BTreeSet<IpNet>, unacknowledged: &mut Vec<u8>) {
    for change in output.changes {
        match change {
            Change::SetRoute(route) => {
                route.validate().unwrap();
                routes.insert(route.prefix);
            }
            Change::DeleteRoute(prefix) => assert!(routes.remove(&prefix)),
            other => panic!("OSPF asked for {other:?}"),
        }
    }
    for Datagram { payload, .. } in output.datagrams {
        let packet = &payload[..get_u16(&payload, 2).into()];
        assert!(packet.len() < payload.len() || Sum::default().with(packet).finish() == 0);
        let mut lsas = if packet[1] == UPDATE { &packet[HEADER + 4..] } else { &[] };
        while !lsas.is_empty() {
            let lsa = lsas.split_off(..usize::from(get_u16(lsas, 18))).unwrap();
            assert_eq!(fletcher(lsa), (0, 0), "an LSA is flooded as it came");
            unacknowledged.extend(&lsa[..LSA_HEADER]);
        }
    }
}

pub(crate) fn run(input: &[u8]) {
    let mut area = Area::new();
    steps(input).for_each(|step| area.take(step));
    // Our own LSAs are issued, and then the routes calculated.
    for _ in 0..2 {
        area.now += Duration::from_secs(6);
        area.poll();
    }
    area.show();

    let Area { router, mut database, now, mut routes, mut unacknowledged } = area;
    carry_out(router.stop(&mut database, now), &mut routes, &mut unacknowledged);
    assert_eq!(routes, BTreeSet::new());
    assert_eq!(database.links().find(|(source, _)| *source == TeSource::Ospf), None);
}

fn hello(neighbor: usize) -> Vec<u8> {
    let interval = u32::from(HELLO_INTERVAL);
    let dr = if NEIGHBORS[neighbor].0 == 0 { address(0, 6) } else { 0 };
    words(&[MASK, interval << 16 | 0x0201, 4 * interval, dr, 0, id(US)])
}

fn description(flags: u8, sequence: u32) -> Vec<u8> {
    words(&[u32::from_be_bytes([2, 64, OPTIONS, flags]), sequence])
}

fn lsa(kind: u8, lsa_id: u32, host: u8, body: &[u8]) -> Vec<u8> {
    let header = words(&[u32::from_be_bytes([0, 1, OPTIONS, kind]), lsa_id, id(host), 0x8000_0005, 0]);
    repair_lsa(&[&header, body].concat())
}

/// Of a router on the area's border and the AS's. A link is its type, ID and data.
fn router_lsa(host: u8, links: &[(u32, u32, u32)]) -> Vec<u8> {
    let mut body = vec![3 << 24 | links.len() as u32];
    body.extend(links.iter().flat_map(|&(kind, id, data)| [id, data, kind << 24 | 10]));
    lsa(1, id(host), host, &words(&body))
}

fn te_link(host: u8, to: u8) -> Vec<u8> {
    let bandwidths = words(&[1e6_f32.to_bits(); 8]);
    let link = [
        [tlv(1, &[1]), vec![0; 3]].concat(),
        tlv(2, &words(&[id(to)])),
        tlv(3, &words(&[address(1, host)])),
        tlv(4, &words(&[address(1, to)])),
        tlv(5, &words(&[10])),
        tlv(6, &bandwidths[..4]),
        tlv(7, &bandwidths[..4]),
        tlv(8, &bandwidths),
        tlv(9, &words(&[1])),
        tlv(11, &words(&[1, 2])),
        tlv(15, &[&[1, 1, 0, 0], &bandwidths[..], &words(&[0, 1500 << 16])].concat()),
        tlv(16, &words(&[7, 8])),
    ];
    lsa(10, 1 << 24 | u32::from(to), host, &[tlv(1, &words(&[id(host)])), tlv(2, &link.concat())].concat())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let flood =
        |neighbor: u8, lsas: &[Vec<u8>]| Vec::from_iter(lsas.iter().flat_map(|it| Verb::Lsa.step(neighbor, it)));
    let packet = |neighbor, kind: u8, body: &[u8]| Verb::Packet.step(neighbor, &[&[kind], body].concat());
    let wait = |time| Verb::Wait.step(time, &[]);
    let far = u32::from(Ipv4Addr::new(192, 0, 2, 0));
    let on_line = [
        router_lsa(7, &[(1, id(US), address(1, 7)), (1, id(9), 1), (3, far, MASK)]),
        router_lsa(9, &[(1, id(7), 1), (1, id(6), 2), (3, id(9), u32::MAX)]),
    ];
    let on_lan = [
        router_lsa(6, &[(2, address(0, 6), address(0, 6)), (1, id(9), 1)]),
        router_lsa(4, &[(2, address(0, 6), address(0, 4)), (3, far, MASK)]),
        lsa(2, address(0, 6), 6, &words(&[MASK, id(6), id(US), id(4)])),
    ];
    let beyond = [
        lsa(3, far + 256, 7, &words(&[MASK, 5])),
        lsa(4, id(20), 7, &words(&[0, 5])),
        lsa(5, far + 512, 20, &words(&[MASK, 1 << 31 | 5, 0, 0])),
        lsa(5, far + 512, 9, &words(&[MASK, 5, address(0, 9), 0])),
    ];
    let unnumbered = [router_lsa(8, &[(1, id(US), 1)]), lsa(9, 1 << 24, 8, &tlv(4, &tlv(1, &words(&[1]))))];
    let ours = [router_lsa(US, &[]), lsa(2, address(0, US), 9, &words(&[MASK])), te_link(US, 7)];
    let (line, lan) = (flood(1, &on_line), flood(0, &on_lan));
    let described = [description(0b001, 8), on_line[0][..LSA_HEADER].to_vec()].concat();
    let mut resigned = hello(0);
    resigned[7] = 0;
    let seeds: [&[Vec<u8>]; _] = [
        &[line.clone(), lan.clone(), wait(5), Verb::Configure.step(2, &[])],
        &[line.clone(), flood(1, &beyond), lan.clone()],
        &[line.clone(), flood(1, &[te_link(7, US), te_link(7, 9), te_link(9, 7)])],
        &[flood(2, &unnumbered), wait(5), Verb::Acknowledge.step(0, &[]), wait(90), wait(90)],
        &[flood(0, &ours), wait(5), Verb::Acknowledge.step(0, &[]), Verb::Silence.step(127, &[])],
        &[packet(1, DESCRIPTION, &description(0b111, 7)), packet(1, DESCRIPTION, &described), line],
        &[packet(3, DESCRIPTION, &description(0, 1)), packet(3, DESCRIPTION, &description(0, 2))],
        &[packet(0, REQUEST, &words(&[1, id(US), id(US)])), packet(0, ACKNOWLEDGMENT, &ours[0][..LSA_HEADER])],
        &[packet(0, HELLO, &resigned), packet(3, HELLO, &hello(3)), lan, Verb::Restart.step(0, &[])],
        &[packet(1, UPDATE, &[words(&[2]), on_line.concat()].concat())],
        &[Verb::Datagram.step(2, &words(&[0x0201_0018, id(8), 0, 2, 0x0110, 0, 0, 0, 0, 0]))],
    ];
    seeds.map(<[_]>::concat).into()
}
