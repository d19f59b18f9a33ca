//! Bursts of frames through a worker and the slow path.

use std::time::{Duration, Instant};

use lsr_fib::{InterfaceId, PortId, View};
use lsr_forward::{BURST, Copies, Departure, Effect, Fate, Outcome, SlowPath, flow_hash, predict, switch, trace};
use lsr_model::Assignment;
use lsr_packet::mpls::{self, Entry};
use lsr_packet::{checksum, ethernet, ip, udp};

use crate::script::{Step, flags, name, set_u16, steps, verbs};
use crate::tables::{MAC, Tables};

verbs! {
    /// Joins the burst as it is.
    Frame,
    /// Joins the burst with the lengths and checksums of its IP and UDP headers put right.
    Repaired,
    /// So many more of the frames so far.
    Repeat,
    /// Ends the burst. The operand chooses the port, what the NIC says of the frames, and whether a link is down.
    Switch,
    /// A frame from the TAP.
    Host,
}

const SHORTEST_FRAME: usize = 60;
const TAGGED_HEADER: usize = 18;

thread_local!(static TABLES: [Tables; 2] = [true, false].map(Tables::new));

fn repair_frame(frame: &mut [u8]) {
    let Ok(header) = ethernet::Header::parse(frame) else { return };
    let labeled = matches!(header.ethertype, ethernet::MPLS | ethernet::MPLS_UPSTREAM);
    repair_packet(&mut frame[header.len..], labeled);
}

fn repair_packet(bytes: &mut [u8], labeled: bool) {
    let stack = if labeled { mpls::split(bytes).map_or(bytes.len(), |(stack, _)| stack.len()) } else { 0 };
    let packet = &mut bytes[stack..];
    let length = packet.len();
    match packet.first().map(|first| (first >> 4, usize::from(first & 15) * 4)) {
        Some((4, header)) if (20..=length).contains(&header) => {
            set_u16(packet, 2, length as u16);
            set_u16(packet, 10, 0);
            set_u16(packet, 10, checksum::of(&packet[..header]));
        }
        Some((6, _)) if length >= 40 => set_u16(packet, 4, length as u16 - 40),
        _ => return,
    }
    let Ok(transport) = ip::Packet::parse(packet).map(ip::Packet::transport) else { return };
    let (protocol, size) = (transport.protocol, transport.bytes.len());
    let payload = &mut packet[length - size..];
    match protocol {
        ip::MPLS_IN_IP => repair_packet(payload, true),
        ip::GRE if size >= 4 => repair_packet(&mut payload[4..], true),
        ip::UDP if size >= udp::HEADER_LEN => {
            set_u16(payload, 4, size as u16);
            if payload[2..4] == udp::MPLS_PORT.to_be_bytes() {
                repair_packet(&mut payload[udp::HEADER_LEN..], true);
            }
            udp::seal(packet);
        }
        _ => {}
    }
}

#[derive(Default)]
struct Switched(Vec<(Fate, Vec<u8>)>);

impl Copies<Vec<u8>> for Switched {
    fn copy(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        Some(bytes.to_vec())
    }

    fn emit(&mut self, frame: Option<Vec<u8>>, outcome: Outcome) {
        self.0.push((outcome.fate(), frame.unwrap_or_default()));
    }
}

fn assert_fits(tables: &Tables, interface: InterfaceId, frame: &[u8]) {
    let interface = tables.rib.interface_by_id(interface).unwrap().interface;
    let longest = usize::from(interface.mtu.max(interface.labeled_mtu())) + TAGGED_HEADER;
    assert!((SHORTEST_FRAME..=longest).contains(&frame.len()), "{frame:02x?}");
}

/// What the walk alone makes of a burst: the copies, and then the frames themselves.
fn predictions(view: &View, port: PortId, burst: &[Vec<u8>]) -> Vec<Departure> {
    let (mut copies, mut last) = (Vec::new(), Vec::new());
    for frame in burst {
        copies.extend(predict(view, port, frame));
        last.extend(copies.pop());
    }
    copies.into_iter().chain(last).collect()
}

fn switch_burst(tables: &Tables, choice: u8, mut burst: Vec<Vec<u8>>) {
    let [_, second_port, classified, upstream, ..] = flags(choice);
    let (port, mut observer) = (PortId(second_port.into()), tables.observer.borrow_mut());
    let view = observer.enter();
    let expected = predictions(&view, port, &burst);
    if let Some(frame) = burst.last() {
        assert_eq!(trace(&view, port, frame).departures.last(), expected.last());
        assert!(flow_hash(&tables.config.multipath, frame, 3) < 3);
    }

    let class = classified.then_some(if upstream { Assignment::Upstream } else { Assignment::Downstream });
    let (mut outcomes, mut switched) = ([Outcome::default(); BURST], Switched::default());
    switch(&tables.worker.borrow_mut().enter(), port, |_| class, &mut burst, &mut outcomes, &mut switched);
    switched.0.extend(outcomes.into_iter().map(Outcome::fate).zip(burst));
    assert_eq!(switched.0.len(), expected.len());
    for ((fate, frame), expected) in switched.0.into_iter().zip(expected) {
        match (fate, expected) {
            (Fate::Send(sent_on), Departure::Sent { interface, frame: predicted, .. }) => {
                assert_eq!((sent_on, &frame), (interface, &predicted));
                assert_fits(tables, interface, &frame);
            }
            (Fate::Drop(reason), Departure::Dropped(predicted)) => assert_eq!(reason, predicted),
            (Fate::Punt(punt), Departure::Punted { class, .. }) => {
                assert_eq!(punt.class(), class);
                let effects = finish(&view, |slow_path, now| slow_path.punted(&view, port, punt, frame, now));
                for effect in effects {
                    if let Effect::Send { interface, frame } = effect {
                        assert_fits(tables, interface, &frame);
                    }
                }
            }
            disagreement => panic!("{disagreement:02x?}"),
        }
    }
}

/// Gives the slow path a frame, which must not vanish without a trace.
fn finish(view: &View, begin: impl FnOnce(&mut SlowPath, Instant)) -> Vec<Effect> {
    let (mut slow_path, now) = (SlowPath::default(), Instant::now());
    begin(&mut slow_path, now);
    slow_path.retry(view, now + Duration::from_secs(60));
    let effects = Vec::from_iter(slow_path.effects());
    assert!(effects.iter().any(|effect| !matches!(effect, Effect::Resolve { .. })), "the frame vanished");
    effects
}

pub(crate) fn run(input: &[u8]) {
    TABLES.with(|both| {
        let mut burst = Vec::new();
        for Step { verb, operand, bytes } in steps(input) {
            let (tables, mut frame) = (&both[usize::from(operand & 1)], bytes.to_vec());
            if verb != Verb::Frame {
                repair_frame(&mut frame);
            }
            match verb {
                Verb::Frame | Verb::Repaired => burst.push(frame),
                Verb::Repeat => {
                    burst = burst.iter().cycle().take(burst.len() + usize::from(operand)).cloned().collect()
                }
                Verb::Switch => switch_burst(tables, operand, std::mem::take(&mut burst)),
                Verb::Host => {
                    let (west, mut observer) =
                        (tables.rib.interface(&name("west")).unwrap().id, tables.observer.borrow_mut());
                    let view = observer.enter();
                    finish(&view, |slow_path, now| slow_path.host_sent(&view, west, frame, now));
                }
            }
            burst.truncate(BURST);
        }
        switch_burst(&both[0], 0, burst);
    });
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let header = |destination: &str, protocol| {
        let source = if destination.contains(':') { "2001:db8:1::2" } else { "10.0.1.2" };
        let header = ip::Header::new(source.parse().unwrap(), destination.parse().unwrap(), protocol);
        ip::Header { ttl: 9, identification: Some(7), ..header }
    };
    let datagram = |destination, port, size| udp::packet(header(destination, ip::UDP), 1024, port, &vec![0; size]);
    let under = |labels: &[u32], ttl, packet: &[u8]| {
        let entries = labels.iter().zip(1..).map(|(&label, depth)| Entry::new(label, 0, depth == labels.len(), ttl));
        Vec::from_iter(entries.flat_map(Entry::to_bytes).chain(packet.to_vec()))
    };
    let frame = |ethertype: u16, packet: &[u8]| [&MAC[..], &[2; 6], &ethertype.to_be_bytes(), packet].concat();
    let plain = |packet: &[u8]| frame(ip::Packet::parse(packet).unwrap().ethertype(), packet);
    let (small, small_v6) = (datagram("192.0.2.9", 9, 18), datagram("2001:db8:b::9", 9, 0));
    let labeled = under(&[16], 9, &small);

    let mut frames = Vec::from_iter((16..30).map(|label| frame(ethernet::MPLS, &under(&[label], 9, &small))));
    for labels in [&[27, 16][..], &[18, 0, 16], &[1, 16], &[17, 7, 99], &[18, 2], &[18, 13], &[15, 16]] {
        frames.push(frame(ethernet::MPLS, &under(labels, 9, &small_v6)));
    }
    let own = ["10.0.1.1", "10.255.0.1", "2001:db8:1::1", "224.0.0.2"];
    frames.extend(own.into_iter().zip([3503, 646, 3784, 646]).map(|(to, port)| plain(&datagram(to, port, 4))));
    let others = ["192.0.2.9", "198.51.100.1", "203.0.113.1", "232.1.1.1", "10.0.2.77", "198.18.0.1", "2001:db8:b::9"];
    frames.extend(others.map(|to| plain(&datagram(to, 9, 4))));
    frames.extend([
        frame(ethernet::MPLS, &under(&[16], 1, &small)),
        frame(ethernet::MPLS, &under(&[16], 1, &small_v6)),
        frame(ethernet::MPLS, &under(&[18], 9, &datagram("127.0.0.1", 3503, 32))),
        frame(ethernet::MPLS, &under(&[28], 9, &datagram("192.0.2.9", 9, 200))),
        frame(ethernet::MPLS, &under(&[28], 9, &datagram("2001:db8:b::9", 9, 200))),
        frame(ethernet::MPLS_UPSTREAM, &under(&[18, 16], 9, &small)),
        frame(ethernet::VLAN, &[&[0, 7, 0x88, 0x47], &labeled[..]].concat()),
        frame(0x0806, &[0; 28]),
        plain(&datagram("192.0.2.129", 9, 200)),
        plain(&ip::Header { router_alert: Some(0), ..header("192.0.2.129", ip::RSVP) }.with_payload(&[0; 200])),
        plain(&ip::Header { router_alert: Some(0), ..header("2001:db8:1::1", ip::ICMPV6) }.with_payload(&[135; 24])),
        plain(&header("10.0.1.1", ip::GRE).with_payload(&[&[0, 0, 0x88, 0x47], &labeled[..]].concat())),
        plain(&header("10.0.1.1", ip::MPLS_IN_IP).with_payload(&labeled)),
        plain(&udp::packet(header("2001:db8:1::1", ip::UDP), 50_000, udp::MPLS_PORT, &labeled)),
    ]);
    let mut seeds = Vec::from_iter(frames.iter().map(|frame| Verb::Repaired.step(0, frame)));
    let burst = |(pair, choice): (&[Vec<u8>], u8)| {
        [pair.concat(), Verb::Repeat.step(30, &[]), Verb::Switch.step(choice, &[])].concat()
    };
    seeds.extend(Vec::from_iter(seeds.chunks(2).take(7).zip([4, 0, 1, 0, 1, 2, 0]).map(burst)));
    seeds.push(Verb::Host.step(0, &plain(&small)));
    seeds
}
