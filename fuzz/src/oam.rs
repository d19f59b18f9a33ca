//! LSP ping and self-test: requests to answer, and replies to tests that are running.

use std::collections::{HashSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Bound::{Included, Unbounded};
use std::time::{Duration, Instant, SystemTime};

use ipnet::IpNet;
use lsr_forward::{Departure, arriving_frame, predict};
use lsr_model::oam::{
    Fec, LSP_PING_PORT, LabelSet, MappingTlv, PingParams, RsvpLsp, SelftestParams, Signaling, TracerouteParams,
};
use lsr_model::{IlmEntry, IlmKey, Interface, Label, Name, Owner, Route, Space, Tunnel};
use lsr_oam::{Agent, Arrival, Discard, Link, Now, Output, Prediction, Router, SessionId, Transmit};
use lsr_packet::mpls::{self, Entry};
use lsr_packet::{ethernet, ip, udp};

use crate::script::{COMMA, Step, flags, name, split, steps, tlv, verbs, words};
use crate::tables::Tables;

verbs! {
    /// A label stack, a message's header, and its TLVs without their lengths. The operand chooses IPv4 or IPv6.
    Request,
    /// The same without labels, and with the handle and sequence number of the oldest request that we have sent.
    Reply,
    /// That request comes back without its top label.
    LoopBack,
    /// An IP packet.
    Packet,
    Ping,
    Traceroute,
    Selftest,
    /// Tenths of a second.
    Wait,
}

/// Where a message has its handle and its sequence number.
const IDENTITY: std::ops::Range<usize> = 8..16;
const MAX_TESTS: usize = 3;

thread_local!(static TABLES: Tables = Tables::new(true));

/// Stands for LDP and RSVP.
impl Signaling for Tables {
    fn label_for(&self, fec: &Fec, _: &Name) -> Option<Label> {
        match fec {
            Fec::Ldp(prefix) if prefix.prefix_len() == 24 => Some(Label::from_bits(16)),
            Fec::Ldp(prefix) if prefix.prefix_len() == 32 => Some(Label::IMPLICIT_NULL),
            Fec::Rsvp(lsp) if lsp.lsp_id == 1 => Some(Label::from_bits(18)),
            _ => None,
        }
    }

    fn runs_on(&self, interface: &Name) -> bool {
        interface.as_str() == "west"
    }

    fn lsp(&self, tunnel: &Name) -> Option<RsvpLsp> {
        let (endpoint, sender) = (Ipv4Addr::new(10, 255, 0, 9).into(), self.router_id()?);
        let lsp = RsvpLsp { endpoint, tunnel_id: 1, extended_tunnel_id: sender, sender, lsp_id: 1 };
        (tunnel.as_str() == "core").then_some(lsp)
    }
}

impl Router for Tables {
    fn router_id(&self) -> Option<IpAddr> {
        self.config.router_id.map(Into::into)
    }

    fn link(&self, name: &Name) -> Option<Link<'_>> {
        self.rib.interface(name).map(|found| Link { config: found.interface, index: 1, is_up: found.up })
    }

    fn interfaces(&self) -> Box<dyn Iterator<Item = (&Name, &Interface)> + '_> {
        Box::new(self.config.interfaces.iter())
    }

    fn is_resolved(&self, _: &Name, via: IpAddr) -> bool {
        self.config.neighbors.iter().any(|neighbor| neighbor.address == via)
    }

    fn ilm(&self, key: &IlmKey) -> Option<(IlmEntry, Owner)> {
        self.rib.ilm(key).map(|found| (found.entry(), found.owner))
    }

    fn ilm_from(&self, first: &IlmKey) -> Box<dyn Iterator<Item = IlmEntry> + '_> {
        Box::new(self.rib.ilm_from(Included(first)).map(|found| found.entry()))
    }

    fn has_fec(&self, prefix: IpNet) -> bool {
        self.rib.has_fec(prefix)
    }

    fn route(&self, prefix: IpNet) -> Option<(Route, Owner)> {
        self.rib.best_route(prefix).map(|found| (found.route.clone(), found.owner))
    }

    fn routes_after(&self, last: Option<IpNet>) -> Box<dyn Iterator<Item = Route> + '_> {
        let all = self.rib.routes_from(Unbounded).map(|found| found.route.clone());
        Box::new(all.filter(move |route| Some(route.prefix) > last))
    }

    fn tunnel(&self, name: &Name) -> Option<Tunnel> {
        self.config.tunnels.get(name).cloned()
    }

    fn predict(&self, interface: &Name, labels: &[Entry], payload: &[u8]) -> Option<Prediction> {
        let ethertype = if labels.is_empty() { ip::Packet::parse(payload).ok()?.ethertype() } else { ethernet::MPLS };
        let mut observer = self.observer.borrow_mut();
        let view = observer.enter();
        let ingress = view.interface(self.rib.interface(interface)?.id)?;
        let packet = Vec::from_iter(labels.iter().flat_map(|entry| entry.to_bytes()).chain(payload.to_vec()));
        match predict(&view, ingress.port, &arriving_frame(ingress, ethertype, &packet)).pop()? {
            Departure::Sent { interface, neighbor, frame } => {
                Some(Prediction { interface: view.interface(interface)?.name.clone(), neighbor, frame })
            }
            _ => None,
        }
    }

    fn signaling(&self, _: Owner) -> Option<&dyn Signaling> {
        Some(self)
    }
}

/// A message from its header and its TLVs, each of which is a type and a value.
fn assemble<'a>(mut parts: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut message = parts.next().unwrap_or_default().to_vec();
    for (kind, value) in parts.filter_map(<[u8]>::split_first_chunk) {
        message.extend(tlv(u16::from_be_bytes(*kind), value));
        message.resize(message.len().next_multiple_of(4), 0);
    }
    message
}

fn message_in(packet: &[u8]) -> &[u8] {
    udp::Datagram::inside(ip::Packet::parse(packet).unwrap()).unwrap().payload()
}

struct Responder<'a> {
    tables: &'a Tables,
    agent: Agent,
    /// Hears all that the agent sends, and must find none of it malformed.
    judge: Agent,
    now: Now,
    tests: HashSet<SessionId>,
    requests: VecDeque<Transmit>,
}

impl<'a> Responder<'a> {
    fn new(tables: &'a Tables) -> Self {
        let now = Now { instant: Instant::now(), time_of_day: SystemTime::UNIX_EPOCH };
        let [agent, judge] = [1, 2].map(|seed| {
            let mut agent = Agent::new(seed);
            agent.configure(tables.config.oam.as_ref(), 100_000, now);
            agent
        });
        Self { tables, agent, judge, now, tests: HashSet::new(), requests: VecDeque::new() }
    }

    fn arrive(&mut self, interface: &str, labels: &[Entry], packet: &[u8]) {
        let (interface, space) = (&name(interface), &Space::Platform);
        self.agent.receive(self.tables, Arrival { interface, space, labels, packet }, self.now);
        let replies = self.take_outputs();
        assert!(replies.len() <= 1, "a request gets at most one reply");
        for Transmit { packet: reply, .. } in replies {
            assert_eq!(message_in(&reply)[IDENTITY], message_in(packet)[IDENTITY]);
            let to = ip::Packet::parse(&reply).unwrap().destination();
            let allowed = self.tables.config.oam.iter().flat_map(|oam| oam.reply_to.iter().flatten());
            assert!({ allowed }.any(|prefix| prefix.contains(&to)) && !to.is_loopback(), "a reply goes to {to}");
            self.judge.receive(self.tables, Arrival { interface, space, labels: &[], packet: &reply }, self.now);
            assert_eq!(self.judge.counters().discarded[Discard::Malformed as usize], 0, "{reply:02x?}");
        }
    }

    fn hear(&mut self, choice: u8, labels: &[Entry], message: &[u8]) {
        let [ipv6, on_east, router_alert, ..] = flags(choice);
        let ends = if ipv6 { ["2001:db8:b::9", "::ffff:127.0.0.1"] } else { ["192.0.2.9", "127.0.0.1"] };
        let [source, destination] = ends.map(|end| end.parse().unwrap());
        let header =
            ip::Header { router_alert: router_alert.then_some(0), ..ip::Header::new(source, destination, ip::UDP) };
        let packet = udp::packet(header, LSP_PING_PORT, LSP_PING_PORT, message);
        self.arrive(if on_east { "east" } else { "west" }, labels, &packet);
    }

    fn begin(&mut self, verb: Verb, choice: u8) {
        let [multipath, ipv6, tunnel, legacy, ..] = flags(choice);
        let fec = (!tunnel).then(|| if ipv6 { "2001:db8:b::/48" } else { "192.0.2.0/24" }.parse::<IpNet>().unwrap());
        let (lsp, router, now) = (tunnel.then(|| name("core")), self.tables, self.now);
        let mapping = if legacy { MappingTlv::Legacy } else { MappingTlv::Detailed };
        let labels = Some(vec![LabelSet::One(Label::from_bits(16 + u32::from(choice >> 4)))]);
        let prefixes = fec.filter(|_| multipath).map(|prefix| vec![prefix]);
        let begun = match verb {
            Verb::Ping => {
                self.agent.ping(router, &PingParams { fec, lsp, multipath, count: Some(2), ..Default::default() }, now)
            }
            Verb::Traceroute => {
                self.agent.traceroute(router, &TracerouteParams { fec, lsp, multipath, mapping, ..Default::default() })
            }
            _ => self.agent.selftest(router, &SelftestParams { labels, prefixes, ..Default::default() }, now),
        };
        self.tests.insert(begun.unwrap());
    }

    fn take(&mut self, Step { verb, operand, bytes }: Step<Verb>) {
        let mut parts = split(bytes, COMMA);
        match verb {
            Verb::Request => {
                let labels = Vec::from_iter(mpls::entries(parts.next().unwrap_or_default()).take(64));
                self.hear(operand, &labels, &assemble(parts));
            }
            Verb::Reply => {
                let (Some(request), mut reply) = (self.requests.pop_front(), assemble(parts)) else { return };
                if let Some(identity) = reply.get_mut(IDENTITY) {
                    identity.copy_from_slice(&message_in(&request.packet)[IDENTITY]);
                }
                self.hear(operand, &[], &reply);
            }
            Verb::LoopBack => {
                let Some(Transmit { labels, packet, .. }) = self.requests.pop_front() else { return };
                let labels = Vec::from_iter(labels.iter().skip(1).map(|entry| entry.with_ttl(2)));
                self.arrive(if operand & 1 == 0 { "west" } else { "east" }, &labels, &packet);
            }
            Verb::Packet => self.arrive("west", &[], bytes),
            Verb::Ping | Verb::Traceroute | Verb::Selftest if self.tests.len() < MAX_TESTS => self.begin(verb, operand),
            Verb::Ping | Verb::Traceroute | Verb::Selftest => {}
            Verb::Wait => self.now.instant += Duration::from_millis(100) * operand.into(),
        }
        self.now.instant += Duration::from_millis(1);
        for _ in 0..100 {
            if self.poll().is_none_or(|wake| wake > self.now.instant) {
                return;
            }
        }
        panic!("the agent spins");
    }

    fn poll(&mut self) -> Option<Instant> {
        let wake = self.agent.poll(self.tables, self.now);
        let sent = self.take_outputs();
        self.requests.extend(sent);
        wake
    }

    /// Gives what is to be sent.
    fn take_outputs(&mut self) -> Vec<Transmit> {
        let mut sent = Vec::new();
        for output in self.agent.take_outputs() {
            match output {
                Output::Send(transmit) => sent.push(transmit),
                Output::Finished(id, _) => assert!(self.tests.remove(&id), "a test ends once"),
                Output::Progress(..) | Output::Event { .. } | Output::Filtered(_) => {}
            }
        }
        sent
    }
}

pub(crate) fn run(input: &[u8]) {
    TABLES.with(|tables| {
        let mut responder = Responder::new(tables);
        steps(input).for_each(|step| responder.take(step));
        for _ in 0..10_000 {
            let Some(wake) = responder.poll() else { break };
            responder.now.instant = wake;
        }
        assert!(responder.tests.is_empty(), "every test ends when nothing more is heard");
    });
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let part = |kind: u16, value: &[u8]| [&kind.to_be_bytes(), value].concat();
    let padded =
        |kind, value: &[u8]| [tlv(kind, value), vec![0; value.len().next_multiple_of(4) - value.len()]].concat();
    // Echo messages have timestamps.
    let header = |kind: u8, mode: u8, code: u8| {
        [&[0, 1, 0, 1, kind, mode, code, 1][..], &words(&[7, 1]), &[0; 16][..if kind <= 2 { 16 } else { 0 }]].concat()
    };
    let stack = |labels: &[u32]| words(&Vec::from_iter(labels.iter().map(|&label| Entry::new(label, 0, false, 1).0)));
    let (ldp, nil) = (padded(1, &[192, 0, 2, 0, 24]), tlv(16, &[0; 4]));
    let rsvp = tlv(3, &words(&[0x0aff_0001, 1, 0x0aff_0009, 0x0aff_0009, 1]));
    let generic_v6 = padded(15, &[&words(&[0x2001_0db8, 0x000b_0000, 0, 0])[..], &[48]].concat());
    let set =
        |kind: u8, members: &[u32]| tlv(1, &[&[kind, 0, 4 * members.len() as u8, 0], &words(members)[..]].concat());
    let mapping = |address: u32, sub_tlvs: &[Vec<u8>]| {
        let sub_tlvs = sub_tlvs.concat();
        part(20, &[words(&[0x05dc_0102, address, address, sub_tlvs.len() as u32]), sub_tlvs].concat())
    };
    let legacy = part(
        2,
        &[words(&[0x05dc_0100, 0x0a00_0101, 0x0a00_0101, 0x0800_0008, 0x7f00_0000, 0xff]), stack(&[19])].concat(),
    );
    let sighting = |labels: &[u32]| part(7, &[words(&[1 << 24, 0x0aff_0002, 0x0a00_0202]), stack(labels)].concat());

    let request = |choice, labels: &[u32], kind, mode, tlvs: &[Vec<u8>]| {
        Verb::Request.step(choice, &[&[stack(labels), header(kind, mode, 0)], tlvs].concat().join(COMMA))
    };
    let traced = |labels: &[u32], set: Vec<u8>| {
        request(4, labels, 1, 2, &[part(1, &ldp), mapping(0x0a00_0101, &[tlv(2, &stack(labels)), set])])
    };
    let reply =
        |kind, code, tlvs: &[Vec<u8>]| Verb::Reply.step(0, &[&[header(kind, 2, code)], tlvs].concat().join(COMMA));
    let push = tlv(3, &[&[1, 1, rsvp.len() as u8, 0, 10, 0, 2, 2], &rsvp[..]].concat());
    let fork = [
        mapping(0x0a00_0402, &[tlv(2, &stack(&[30])), set(8, &[0x7f00_0000, 0x5555_5555])]),
        mapping(0x0a00_0502, &[tlv(3, &[2, 0, 0, 0]), push, set(4, &[0x7f00_0020, 0x7f00_0030])]),
    ];
    let probed = |label: u8, seen: &[u32]| {
        [Verb::Selftest.step((label - 16) << 4, &[]), Verb::LoopBack.step(0, &[]), reply(4, 0, &[sighting(seen)])]
            .concat()
    };
    let mut seeds = Vec::from_iter((16..30).map(|label| traced(&[label], set(8, &[0x7f00_0000, 0xf0]))));
    seeds.extend([
        traced(&[19], set(2, &[0x7f00_0001, 0x7f00_0009])),
        traced(&[19, 7, 99, 50], set(9, &[64, 0x0f])),
        traced(&[27, 16], set(4, &[0x7f00_0001, 0x7f00_0004])),
        request(0, &[19], 1, 2, &[part(1, &ldp), legacy.clone()]),
        request(
            0,
            &[1, 18, 0],
            1,
            3,
            &[part(1, &[rsvp.clone(), nil].concat()), part(3, &[2, 0, 0]), part(10, &[32, 0, 0, 0])],
        ),
        request(
            1,
            &[2],
            1,
            3,
            &[part(1, &[generic_v6, padded(6, &[0; 13])].concat()), part(5, &[0; 4]), part(99, &[1])],
        ),
        request(0, &[200], 3, 2, &[part(11, &[10, 0, 1, 2])]),
        [
            Verb::Ping.step(1, &[]),
            reply(2, 3, &[sighting(&[])]),
            Verb::Wait.step(3, &[]),
            reply(2, 2, &[part(9, &ldp)]),
        ]
        .concat(),
        [Verb::Traceroute.step(1, &[]), reply(2, 14, &fork), reply(2, 3, &[]), reply(2, 3, &[])].concat(),
        [Verb::Traceroute.step(12, &[]), reply(2, 8, &[legacy]), Verb::Wait.step(30, &[]), reply(2, 3, &[])].concat(),
        probed(16, &[200]),
        probed(19, &[201, 7, 99]),
        [probed(17, &[99]), Verb::LoopBack.step(0, &[]), reply(4, 0, &[sighting(&[99])])].concat(),
        [probed(27, &[]), Verb::LoopBack.step(0, &[]), Verb::LoopBack.step(0, &[])].concat(),
    ]);
    seeds
}
