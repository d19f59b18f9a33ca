//! Requests written byte by byte from the RFC and the draft, as they arrive at `B` on link 1.

use std::net::IpAddr;

use lsr_model::oam::{Fec, RsvpLsp};
use lsr_model::{Label, Space};
use lsr_packet::{ip, mpls, udp};
use serde_json::{Value, json};

use super::network::{B, Network};
use super::router::Protocol;
use super::{forward, from, lookup, to, with};
use crate::packet::stack;
use crate::wire::Message;
use crate::{Arrival, Discard, Output, Transmit};

const V: u8 = 1;
const T: u8 = 2;
const OWN: [u8; 4] = [10, 255, 0, 2];
const FAR: [u8; 4] = [10, 255, 0, 4];
const ON_L1: [u8; 4] = [10, 0, 1, 2];

fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let padding = &[0; 3][..value.len().next_multiple_of(4) - value.len()];
    [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value, padding].concat()
}

fn header(kind: u8, flags: u8, mode: u8) -> Vec<u8> {
    let timestamps = if kind == 1 { &[[7; 8], [0; 8]][..] } else { &[] };
    [&[0, 1, 0, flags, kind, mode, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8], timestamps.as_flattened()].concat()
}

fn ldp(address: [u8; 4]) -> Vec<u8> {
    tlv(1, &[&address[..], &[32]].concat())
}

fn echo(flags: u8, fecs: &[Vec<u8>], more: &[u8]) -> Vec<u8> {
    [&header(1, flags, 2), &tlv(1, &fecs.concat()), more].concat()
}

fn label_words(labels: &[u32], protocol: u8) -> Vec<u8> {
    let word = |(at, &label)| mpls::Entry::new(label, 0, at + 1 == labels.len(), protocol).to_bytes();
    labels.iter().enumerate().flat_map(word).collect()
}

/// A Downstream Detailed Mapping with an MTU of 1500.
fn detailed(address: [u8; 4], flags: u8, labels: &[u32], more: &[u8]) -> Vec<u8> {
    let (kind, interface) = if address[0] == 10 { (1, address) } else { (2, [0; 4]) };
    let inner = [&tlv(2, &label_words(labels, 1)), more].concat();
    tlv(20, &[&[5, 220, kind, flags][..], &address, &interface, &[0, 0, 0, inner.len() as u8], &inner].concat())
}

fn tables() -> Value {
    let fec = |address: &str| json!({"fec": format!("{address}/32")});
    json!({
        "tunnels": {"t": {"type": "mpls", "paths": [to(2, &[900])]}},
        "ilm": [
            with(lookup(100), fec("10.255.0.2")),
            with(forward(101, &[to(2, &[201])]), fec("10.255.0.4")),
            with(lookup(102), fec("192.0.2.1")),
            forward(103, &[to(2, &[])]),
            forward(104, &[json!({"tunnel": "t", "labels": [204]})]),
            forward(105, &[to(2, &[205]), to(3, &[305])]),
            json!({"label": 106, "action": "drop"}),
            lookup(107),
        ],
    })
}

struct Responder(Network);

impl Responder {
    fn new(oam: Value) -> Self {
        Self(Network::new([json!({}), with(tables(), json!({"oam": oam})), json!({}), json!({})]))
    }

    fn outputs(&mut self, labels: &[(u32, u8)], source: &str, port: u16, message: &[u8]) -> Vec<Output> {
        let source: IpAddr = source.parse().unwrap();
        // As older routers send it: no Router Alert, and TTL to spare.
        let header = ip::Header { ttl: 64, ..ip::Header::new(source, crate::address::diagnostic(source.is_ipv4()), 0) };
        let labels = stack(labels.iter().map(|&(label, ttl)| (Label::from_bits(label), ttl)), 0);
        let (interface, packet) = (&"l1".parse().unwrap(), &udp::packet(header, 4000, port, message));
        let (now, (router, agent)) = (self.0.now(), self.0.node(B));
        agent.receive(router, Arrival { interface, space: &Space::Platform, labels: &labels, packet }, now);
        agent.take_outputs()
    }

    #[track_caller]
    fn transmit(&mut self, labels: &[(u32, u8)], source: &str, message: &[u8]) -> Transmit {
        match &self.outputs(labels, source, 3503, message)[..] {
            [Output::Send(transmit)] => transmit.clone(),
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    fn ask(&mut self, labels: &[(u32, u8)], message: &[u8]) -> Vec<u8> {
        payload(&self.transmit(labels, "10.0.1.1", message))
    }

    #[track_caller]
    fn code(&mut self, labels: &[(u32, u8)], message: &[u8]) -> (u8, u8) {
        let reply = self.ask(labels, message);
        (reply[6], reply[7])
    }

    fn discarded(&mut self, reason: Discard) -> u64 {
        self.0.node(B).1.counters().discarded[reason as usize]
    }
}

fn payload(transmit: &Transmit) -> Vec<u8> {
    udp::Datagram::inside(ip::Packet::parse(&transmit.packet).unwrap()).unwrap().payload().to_vec()
}

fn responder() -> Responder {
    Responder::new(json!({"selftest": true}))
}

#[test]
fn return_codes_and_depths_follow_section_4_4() {
    let (mut router, other, nil) = (responder(), [192, 0, 2, 1], tlv(16, &[0; 4]));
    let vpn = tlv(6, &[0; 13]);
    for (labels, fecs, expected) in [
        (&[(100, 255)][..], vec![ldp(OWN)], (3, 1)),
        (&[], vec![ldp(OWN)], (3, 1)),
        (&[(0, 255)], vec![ldp(OWN)], (3, 1)),
        (&[(107, 255)], vec![tlv(14, &[10, 0, 2, 0, 24])], (3, 1)),
        (&[(1, 255), (100, 255), (7, 0), (555, 0)], vec![ldp(OWN)], (3, 1)),
        (&[(100, 255), (102, 255)], vec![ldp(OWN), ldp(other)], (3, 2)),
        (&[(102, 255)], vec![ldp(OWN), ldp(other)], (3, 2)),
        (&[(100, 255), (0, 255)], vec![ldp(OWN), nil.clone()], (3, 2)),
        (&[(102, 255)], vec![nil.clone(), ldp(FAR)], (3, 1)),
        (&[(100, 255)], vec![ldp([192, 0, 2, 99])], (4, 1)),
        (&[(100, 255), (102, 255)], vec![ldp([192, 0, 2, 99]), ldp(other)], (4, 2)),
        (&[(100, 255)], vec![vpn.clone()], (4, 1)),
        (&[(102, 255)], vec![ldp(OWN)], (10, 1)),
        (&[], vec![ldp(FAR)], (10, 1)),
        (&[(100, 255)], vec![ldp(OWN), nil], (10, 1)),
        (&[(101, 1)], vec![ldp(FAR)], (8, 1)),
        (&[(101, 1), (77, 1)], vec![ldp(FAR), vpn], (8, 2)),
        (&[(100, 1), (101, 1)], vec![ldp(FAR)], (8, 1)),
        (&[(99, 1), (77, 1)], vec![ldp(FAR)], (11, 2)),
        (&[(100, 1), (99, 1)], vec![ldp(FAR)], (11, 1)),
        (&[(106, 1)], vec![ldp(FAR)], (11, 1)),
    ] {
        assert_eq!(router.code(labels, &echo(0, &fecs, &[])), expected, "{labels:?} {fecs:?}");
    }
    router.0.set_link(B, 2, false);
    assert_eq!(router.code(&[(101, 1)], &echo(0, &[ldp(FAR)], &[])), (9, 1));
}

#[test]
fn signaled_fecs_are_checked_against_their_protocol() {
    let (mut router, prefix) = (responder(), [192, 0, 2, 7]);
    let (endpoint, sender) = (IpAddr::from(OWN), IpAddr::from([10, 255, 0, 1]));
    let lsp = RsvpLsp { endpoint, tunnel_id: 0x5372, extended_tunnel_id: sender, sender, lsp_id: 16 };
    let rsvp = |id| {
        echo(0, &[tlv(3, &[OWN, [0, 0, 0x53, 0x72], [10, 255, 0, 1], [10, 255, 0, 1], [0, 0, 0, id]].concat())], &[])
    };
    assert_eq!(router.code(&[(100, 255)], &rsvp(16)), (3, 1), "a static label stands in");

    let protocol =
        |fec, on: &str| Some(Protocol { labels: vec![(fec, from(json!(107)))], on: on.into(), ..Protocol::default() });
    router.0.node(B).0.rsvp = protocol(Fec::Rsvp(lsp), "l1");
    router.0.node(B).0.ldp = protocol(Fec::Ldp(IpAddr::from(prefix).into()), "l1");
    assert_eq!(router.code(&[(107, 255)], &rsvp(16)), (3, 1));
    assert_eq!(router.code(&[(107, 255)], &rsvp(17)), (4, 1));
    assert_eq!(router.code(&[(102, 255)], &rsvp(16)), (10, 1));
    assert_eq!(router.code(&[(107, 255)], &echo(0, &[ldp(prefix)], &[])), (3, 1));
    assert_eq!(router.code(&[(100, 255)], &echo(0, &[ldp(prefix)], &[])), (10, 1));
    router.0.node(B).0.ldp.as_mut().unwrap().is_broken = true;
    assert_eq!(router.code(&[(107, 255)], &echo(0, &[ldp(prefix)], &[])), (9, 1));
    assert_eq!(router.code(&[(107, 255)], &echo(0, &[tlv(14, &[192, 0, 2, 7, 32])], &[])), (9, 1));
    router.0.node(B).0.ldp = protocol(Fec::Ldp(IpAddr::from(prefix).into()), "l2");
    assert_eq!(router.code(&[(107, 255)], &echo(0, &[ldp(prefix)], &[])), (12, 1));
}

#[test]
fn a_mapping_is_verified_and_answered_in_kind() {
    let mut router = responder();
    let mut ask = |labels: &[_], flags, fec, mapping: Vec<u8>| {
        let reply = router.ask(labels, &echo(flags, &[ldp(fec)], &mapping));
        ((reply[6], reply[7]), reply[32..].to_vec())
    };
    let onward = |labels: &[u32], more: &[u8]| detailed([10, 0, 2, 2], 0, labels, more);
    let arrived = tlv(7, &[[1, 0, 0, 0], OWN, ON_L1, [0, 6, 0x51, 1]].concat());
    let at_101 = |address, flags| detailed(address, flags, &[101], &[]);

    assert_eq!(ask(&[(101, 1)], V, FAR, at_101(ON_L1, 0)), ((8, 1), onward(&[201], &[])));
    assert_eq!(ask(&[(101, 1)], V, FAR, at_101(ON_L1, 2)), ((8, 1), [onward(&[201], &[]), arrived.clone()].concat()));
    assert_eq!(ask(&[(101, 1)], V, FAR, at_101([10, 0, 2, 1], 0)), ((5, 1), arrived.clone()));
    assert_eq!(ask(&[(101, 1)], V, FAR, detailed(ON_L1, 0, &[102], &[])), ((5, 1), arrived.clone()));
    assert_eq!(ask(&[(101, 1)], V, FAR, at_101([127, 0, 0, 1], 0)), ((6, 1), [onward(&[201], &[]), arrived].concat()));
    assert_eq!(ask(&[(101, 1)], V, OWN, detailed([224, 0, 0, 2], 0, &[9], &[])), ((8, 1), onward(&[201], &[])));
    assert_eq!(ask(&[(101, 1)], V, OWN, at_101(ON_L1, 0)).0, (10, 1));
    assert_eq!(ask(&[(100, 1)], V, OWN, detailed(ON_L1, 0, &[100], &[])), ((3, 1), vec![]));
    assert_eq!(ask(&[(100, 1)], V, OWN, at_101(ON_L1, 0)).0, (5, 1));

    let at_103 = || detailed(ON_L1, 0, &[103], &[]);
    assert_eq!(ask(&[(103, 1)], 0, [1; 4], at_103()), ((8, 1), onward(&[3], &[])));
    assert_eq!(ask(&[(103, 1)], V, [1; 4], at_103()).0, (4, 1));
    // The implicit null under the label has the only FEC, so there is none to check.
    assert_eq!(ask(&[(103, 1)], V, [1; 4], detailed(ON_L1, 0, &[103, 3], &[])), ((8, 1), onward(&[3, 3], &[])));

    let push_nil = tlv(3, &[&[1, 0, 8, 0][..], &tlv(16, &[0; 4])].concat());
    assert_eq!(ask(&[(104, 1)], 0, FAR, detailed(ON_L1, 0, &[104], &[])), ((8, 1), onward(&[900, 204], &push_nil)));

    let legacy = |address, label| {
        tlv(2, &[&[[5, 220, 1, 0], address, address, [0; 4]].concat()[..], &label_words(&[label], 1)].concat())
    };
    assert_eq!(ask(&[(101, 1)], V, FAR, legacy(ON_L1, 101)), ((8, 1), legacy([10, 0, 2, 2], 201)));
}

#[test]
fn multipath_sets_are_shared_out_among_the_next_hops() {
    let mut router = responder();
    let sets: [(u8, Vec<u8>, usize); 4] = [
        (2, (1..=20).flat_map(|low| [127, 0, 0, low]).collect(), 20),
        (4, vec![127, 0, 0, 1, 127, 255, 255, 255], 32),
        (8, [[127, 0, 1, 0], [0xff; 4], [0xff; 4]].concat(), 64),
        (9, [[0, 0, 4, 0], [0xff; 4]].concat(), 32),
    ];
    for (kind, information, members) in sets {
        let multipath = tlv(1, &[&[kind, 0, information.len() as u8, 0][..], &information].concat());
        let reply =
            router.ask(&[(105, 1), (77, 1)], &echo(0, &[ldp(FAR)], &detailed(ON_L1, 0, &[105, 77], &multipath)));
        let (reply, _) = Message::parse(&reply, &Default::default()).unwrap();
        let shares: Vec<_> = reply.mappings.iter().map(|it| it.multipath.as_ref().unwrap().members(true)).collect();
        assert_eq!((shares.len(), shares.concat().len()), (2, members), "type {kind}");
        assert!(shares[0].iter().all(|member| !shares[1].contains(member)));
    }
    let one_address = tlv(1, &[2, 0, 4, 0, 127, 0, 0, 1]);
    let reply = router.ask(&[(105, 1)], &echo(0, &[ldp(FAR)], &detailed(ON_L1, 0, &[105], &one_address)));
    for share in [one_address, tlv(1, &[0; 4])] {
        assert_eq!(reply[32..].windows(share.len()).filter(|bytes| *bytes == share).count(), 1, "{share:?}");
    }
}

#[test]
fn flawed_requests_get_codes_1_and_2() {
    let (mut router, good) = (responder(), echo(0, &[ldp(OWN)], &[]));
    let two_mappings = detailed(ON_L1, 0, &[100], &[]).repeat(2);
    for malformed in [
        header(1, 0, 2),
        good[..20].to_vec(),
        good[..good.len() - 4].to_vec(),
        [&[0, 2], &good[2..]].concat(),
        echo(0, &[tlv(1, &[10, 0, 0, 0, 33])], &[]),
        echo(0, &[ldp(OWN)], &two_mappings),
        echo(0, &[ldp(OWN)], &tlv(3, &[])),
        echo(0, &[ldp(OWN)], &tlv(10, &[1])),
        [header(3, 0, 2), tlv(11, &[10, 0, 1])].concat(),
    ] {
        assert_eq!(router.code(&[(100, 1)], &malformed), (1, 0), "{malformed:?}");
    }
    let (unknown, optional) = (tlv(999, b"abc"), tlv(40000, b"skip"));
    assert_eq!(router.code(&[(100, 1)], &[&good[..], &optional, &tlv(5, &[0; 4])].concat()), (3, 1));
    let reply = router.ask(&[(100, 1)], &[&good[..], &unknown, &optional].concat());
    assert_eq!((&reply[6..8], &reply[32..]), (&[2, 0][..], &tlv(9, &unknown)[..]));
    let reply = router.ask(&[(100, 1)], &echo(0, std::slice::from_ref(&unknown), &[]));
    assert_eq!((&reply[6..8], &reply[32..]), (&[2, 0][..], &tlv(9, &tlv(1, &unknown))[..]));
    // Reply-To is for verification requests alone: in an echo request, type 11 is RFC 6425's.
    assert_eq!(router.code(&[(100, 1)], &[good, tlv(11, &[10, 0, 2, 2])].concat()), (2, 0));
}

#[test]
fn a_reply_has_the_form_that_was_asked_for() {
    let mut router = responder();
    let asked = [tlv(3, &[2, 9, 9, 9, 9]), tlv(10, &[0xb8, 0, 0, 0])].concat();
    let transmit = router.transmit(&[(100, 9)], "10.0.1.1", &echo(0, &[ldp(OWN)], &asked));
    let (packet, reply) = (ip::Packet::parse(&transmit.packet).unwrap(), payload(&transmit));
    assert_eq!((packet.source(), packet.ttl(), packet.tos()), (ON_L1.into(), 255, 0xb8));
    assert_eq!(reply[..24], [&[0, 1, 0, 0, 2, 2, 3, 1][..], &header(1, 0, 2)[8..24]].concat());
    assert_eq!(reply[24..28], 2_208_988_800_u32.to_be_bytes(), "the simulated clock stands at 1970");
    assert_eq!(reply[32..], tlv(3, &[2, 9, 9, 9, 9]));
    assert_eq!(router.ask(&[(100, 9)], &echo(0, &[ldp(OWN)], &tlv(3, &[1, 9]))).len(), 32);

    let in_mode = |flags, mode| [header(1, flags, mode), tlv(1, &ldp(OWN))].concat();
    router.0.set(B, json!({"routes": [{"prefix": "192.0.2.0/24", "paths": [to(2, &[70])]}]}));
    let over_lsp = router.transmit(&[(100, 9)], "192.0.2.9", &in_mode(0, 3));
    assert_eq!(over_lsp.labels.iter().map(|entry| entry.label()).collect::<Vec<_>>(), [1, 70]);
    assert!(ip::Packet::parse(&over_lsp.packet).unwrap().has_router_alert());
    let v6 = router.transmit(&[(100, 9)], "2001:db8:1::1", &in_mode(0, 3));
    assert_eq!((v6.next_hop, &v6.packet[42..46]), (None, &[5, 2, 0, 69][..]));

    assert_eq!(router.code(&[(100, 1)], &in_mode(T, 2)), (3, 1));
    for silent in [in_mode(0, 1), in_mode(0, 4), in_mode(T, 2)] {
        assert_eq!(router.outputs(&[(100, 9)], "10.0.1.1", 3503, &silent), []);
    }
    assert_eq!(router.discarded(Discard::NoReplyWanted), 3);
}

#[test]
fn the_router_is_no_reflector() {
    let mut router = Responder::new(json!({"selftest": true, "reply_to": ["10.0.0.0/16", "224.0.0.0/3"]}));
    let redirected = |address: [u8; 4]| [header(3, 0, 2), tlv(11, &address)].concat();
    let refused = [Output::Filtered([203, 0, 113, 1].into())];
    assert_eq!(router.outputs(&[(100, 1)], "203.0.113.1", 3503, &echo(0, &[ldp(OWN)], &[])), refused);
    assert_eq!(router.outputs(&[(100, 1)], "203.0.113.1", 3503, &header(1, 0, 2)), refused);
    assert_eq!(router.outputs(&[(100, 1)], "10.0.1.1", 3503, &redirected([203, 0, 113, 1])), refused);
    for many in [[10, 0, 2, 255], [224, 0, 0, 1], [255; 4]] {
        assert_eq!(router.outputs(&[(100, 1)], "10.0.1.1", 3503, &redirected(many)), []);
    }
    for reply in [[&header(2, 0, 2)[..], &[0; 16]].concat(), header(4, 0, 2)] {
        assert_eq!(router.outputs(&[], "10.0.1.1", 3503, &reply), []);
    }
    let counted = [Discard::Filtered, Discard::Unanswerable, Discard::Unexpected].map(|why| router.discarded(why));
    assert_eq!(counted, [3, 3, 2]);
}

#[test]
fn verification_uses_the_configured_code_points_and_is_off_by_default() {
    assert_eq!(Responder::new(json!({})).outputs(&[(101, 1)], "10.0.1.1", 3503, &header(3, 0, 2)), []);

    let moved = json!({"udp_port": 50000, "request": 252, "reply": 253, "reply_to_ipv6": 31745});
    let mut router = Responder::new(json!({"selftest": true, "code_points": moved}));
    assert_eq!(router.outputs(&[(101, 1)], "10.0.1.1", 3503, &header(3, 0, 2)), []);
    let address = |text: &str| text.parse::<std::net::Ipv6Addr>().unwrap().octets();
    let request = [header(252, 0, 2), tlv(31745, &address("2001:db8:1::1"))].concat();
    let [Output::Send(transmit)] = &router.outputs(&[(101, 1)], "198.18.0.1", 50000, &request)[..] else { panic!() };
    let own = address("2001:db8:1::2");
    let arrived = tlv(7, &[&[3, 0, 0, 0][..], &own, &own, &[0, 6, 0x51, 1]].concat());
    assert_eq!(payload(transmit), [header(253, 0, 2), arrived].concat());
    assert_eq!(transmit.packet[24..44], [&address("2001:db8:1::1")[..], &[0xc3, 0x50, 0x0f, 0xa0]].concat());
}

#[test]
fn a_damaged_request_gets_at_most_one_sound_and_small_reply() {
    let (mut router, mut random) = (responder(), fastrand::Rng::with_seed(1));
    let multipath = tlv(1, &[8, 0, 8, 0, 127, 0, 0, 0, 0xff, 0, 0xff, 0]);
    let change = tlv(3, &[&[1, 1, 12, 0][..], &OWN, &ldp(FAR)].concat());
    let seeds = [
        echo(
            V,
            &[ldp(OWN), ldp(FAR)],
            &[detailed(ON_L1, 3, &[105, 77], &[multipath, change].concat()), tlv(3, &[2; 9])].concat(),
        ),
        echo(
            0,
            &[tlv(4, &[1; 56])],
            &tlv(2, &[[5, 220, 2, 0], [224, 0, 0, 2], [0; 4], [4, 0, 0, 8], [127; 4], [255; 4]].concat()),
        ),
        [header(3, 0, 2), tlv(11, &[10, 0, 2, 2]), tlv(10, &[0; 4]), tlv(7, &[1; 16]), tlv(9, &tlv(1, &[]))].concat(),
    ];
    let mut answered = 0;
    for _ in 0..10_000 {
        let mut message = random.choice(&seeds).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..message.len());
            message[place] = if random.bool() { random.u8(..) } else { random.u8(..10) };
        }
        message.truncate(random.usize(..4 * message.len()));
        let labels = [(random.u32(99..108), 1), (random.choice([0, 1, 7, 77, 105]).unwrap(), 1)];
        let source = random.choice(["10.0.1.1", "2001:db8:1::1"]).unwrap();
        match &router.outputs(&labels[random.usize(..3)..], source, 3503, &message)[..] {
            [] => {}
            [Output::Send(transmit)] => {
                let (reply, flaws) = Message::parse(&payload(transmit), &Default::default()).unwrap();
                assert_eq!(flaws, Default::default());
                assert_eq!(reply.to_bytes(&Default::default()), payload(transmit));
                assert!(payload(transmit).len() <= message.len() + 200);
                answered += 1;
            }
            more => panic!("{more:?}"),
        }
    }
    assert!(answered > 8000, "{answered}");
}
