//! Random tables and frames.

use std::collections::BTreeMap;

use fastrand::Rng;
use lsr_fib::PortId;
use lsr_forward::{BURST, Departure, Effect, Fate, predict, trace};
use lsr_model::{Assignment, Config, Name};
use lsr_packet::{ethernet, ip, udp};
use serde_json::{Value, json};

use crate::reference::{Departures, Packet, Reference, Shim};
use crate::router::{LINKS, Router, address, arriving, configuration, datagram, our_mac, peer_mac, to, under};

const LABELS: [u32; 7] = [16, 18, 19, 20, 524_287, 524_288, 1_048_575];
const SPACES: [&str; 6] =
    ["platform", "interface:south", "lan:west", "upstream:10.0.1.2", "upstream:2001:db8::9", "context:a"];

pub(crate) fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn ttl_model(random: &mut Rng) -> &'static str {
    pick(random, &["uniform", "uniform", "pipe", "short-pipe"])
}

/// It enters only the first `tunnels` tunnels, so none is inside itself.
fn path(random: &mut Rng, tunnels: usize) -> Value {
    let count = pick(random, &[0, 1, 1, 1, 1, 2, 3, 16]);
    let labels: Vec<u32> = (0..count).map(|_| pick(random, &[0, 3, 16, 524_288, 1_048_575, 77, 78, 79])).collect();
    match random.u8(..12) {
        0 | 1 if tunnels > 0 => json!({"tunnel": format!("t{}", random.usize(..tunnels)), "labels": labels}),
        2 => json!({"interface": "east", "via": "10.0.2.99", "labels": labels}),
        _ => to(random.usize(..3), &labels),
    }
}

fn with_paths(random: &mut Rng, tunnels: usize, mut entry: Value) -> Value {
    for (key, counts) in [("paths", [1, 1, 1, 3]), ("backup", [0, 0, 0, 2])] {
        entry[key] = (0..pick(random, &counts)).map(|_| path(random, tunnels)).collect();
    }
    entry["ttl_model"] = ttl_model(random).into();
    entry
}

fn tables(random: &mut Rng) -> Value {
    let mut ilm = Vec::new();
    for (space, label) in SPACES.into_iter().flat_map(|space| LABELS.map(|label| (space, label))) {
        let lan_copy = json!({"interface": "east", "upstream": true, "labels": [random.u32(16..1 << 20)]});
        let mut entry = match random.u8(..12) {
            0 => continue,
            _ if space == "lan:west" => {
                json!({"action": "lookup", "in": pick(random, &SPACES[3..]), "ttl_model": ttl_model(random)})
            }
            1 => json!({"action": "drop"}),
            2..=4 => {
                json!({"action": "lookup", "in": pick(random, &["platform", "context:a"]), "ttl_model": ttl_model(random)})
            }
            5 => {
                json!({"action": "replicate", "paths": [path(random, 3), lan_copy, path(random, 3)], "ttl_model": ttl_model(random)})
            }
            _ => with_paths(random, 3, json!({"action": "forward"})),
        };
        (entry["space"], entry["label"]) = (space.into(), label.into());
        ilm.push(entry);
    }
    let tunnels: BTreeMap<_, _> =
        (0..3).map(|n| (format!("t{n}"), with_paths(random, n, json!({"type": "mpls"})))).collect();
    let routes =
        ["192.0.0.0/15", "192.0.2.0/24", "192.0.2.8/29"].map(|prefix| with_paths(random, 3, json!({"prefix": prefix})));
    json!({
        "interfaces": {
            "west": {"host": false},
            "east": {"host": false, "context_label": "auto", "mpls_mtu": pick(random, &[1500, 1508])},
            "south": {"host": false, "label_space": "interface", "vlan": random.bool().then_some(7)},
        },
        "ilm": ilm, "tunnels": tunnels, "routes": routes,
    })
}

fn packet(random: &mut Rng) -> Packet {
    let ttl = |random: &mut Rng| pick(random, &[0, 1, 2, 9, 64, 64, 64, 64, 255]);
    let shim = |random: &mut Rng| Shim {
        label: if random.u8(..12) == 0 { 0 } else { pick(random, &LABELS) },
        class: random.u8(..8),
        ttl: ttl(random),
    };
    Packet {
        stack: (0..pick(random, &[0, 1, 1, 2, 2, 3, 10])).map(|_| shim(random)).collect(),
        destination: pick(random, &[[192, 0, 2, 9], [192, 0, 2, 1], [192, 1, 0, 0], [192, 2, 0, 0]]).into(),
        tos: random.u8(..),
        ttl: ttl(random),
        size: pick(random, &[20, 38, 39, 41, 42, 46, 500, 1492, 1496, 1500]),
    }
}

/// A packet, whether it comes under 0x8848, and its frame.
fn arrival(random: &mut Rng, config: &Config, link: usize) -> (Packet, bool, Vec<u8>) {
    let packet = packet(random);
    let upstream = !packet.stack.is_empty() && random.u8(..3) == 0;
    let to_group = !packet.stack.is_empty() && random.u8(..4) == 0;
    let destination = if to_group { ethernet::mpls_group(random.u32(..1 << 20)) } else { our_mac(link) };
    let vlan = config.interfaces[LINKS[link]].vlan.or((random.u8(..8) == 0).then_some(0));
    let frame = packet.frame(destination, peer_mac(link), vlan, upstream);
    (packet, upstream, frame)
}

fn departures(router: &Router, results: Vec<(Fate, Vec<u8>)>) -> Departures {
    let name = |id| -> Name { router.rib.interface_by_id(id).unwrap().name.clone() };
    results
        .into_iter()
        .filter_map(|(fate, frame)| if let Fate::Send(id) = fate { Some((name(id), frame)) } else { None })
        .collect()
}

/// Padding is not part of a packet, but a switch cannot tell it from one.
fn unpadded(departures: &Departures) -> Vec<(&Name, &[u8])> {
    let trimmed = |frame: &[u8]| frame.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    departures.iter().map(|(name, frame)| (name, &frame[..trimmed(frame)])).collect()
}

#[test]
fn the_workers_agree_with_the_reference_model() {
    let mut forwarded = 0;
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let config = configuration(tables(random));
        let mut router = Router::with(config.clone(), seed);
        let down = random.bool().then(|| random.usize(1..3));
        down.into_iter().for_each(|link| router.set_link(link, false));
        let mut reference = Reference { config: &config, down: down.map(|link| LINKS[link]), hits: Vec::new() };
        let mut counted = BTreeMap::new();
        for _ in 0..400 {
            let link = pick(random, &[0, 0, 2]);
            let (packet, upstream, frame) = arrival(random, &config, link);
            let allowed = reference.receive(LINKS[link], upstream, packet.clone());
            for hit in reference.hits.drain(..) {
                let (packets, bytes) = counted.entry(hit).or_insert((0, 0));
                (*packets, *bytes) = (*packets + 1, *bytes + frame.len() as u64);
            }
            let results = router.switch(link, vec![frame.clone()], |_| None);
            let got = departures(&router, results);
            forwarded += got.len();
            assert!(got.iter().all(|(_, frame)| frame.len() >= 60));
            assert!(
                allowed.iter().any(|allowed| unpadded(allowed) == unpadded(&got)),
                "seed {seed}: {packet:?}\n{:#?}\ngot {got:02x?}\nallowed {allowed:02x?}",
                trace(&router.observer.enter(), PortId(link as u16), &frame).steps,
            );
        }
        for entry in router.rib.ilm_from(std::ops::Bound::Unbounded) {
            let wanted = counted.get(&(entry.space.clone(), entry.label.get())).copied().unwrap_or_default();
            assert_eq!((entry.counts().packets, entry.counts().bytes), wanted, "seed {seed}: {:?}", entry.key());
        }
    }
    assert!(forwarded > 8000, "only {forwarded} frames left, so the comparison says little");
}

pub(crate) fn damage(random: &mut Rng, frame: &mut Vec<u8>) {
    for _ in 0..random.usize(..4) {
        let place = random.usize(..frame.len().min(90));
        frame[place] = if random.bool() { random.u8(..) } else { frame[place] ^ 1 << random.u8(..8) };
    }
    if random.u8(..8) == 0 {
        frame.truncate(random.usize(..frame.len().min(90)));
    }
}

#[test]
fn every_classification_and_the_general_path_send_the_same_bytes() {
    let marks = |frame: &Vec<u8>| match frame.get(12..14) {
        Some([0x88, 0x47]) => Some(Assignment::Downstream),
        Some([0x88, 0x48]) => Some(Assignment::Upstream),
        _ => None,
    };
    for seed in 100..120 {
        let random = &mut Rng::with_seed(seed);
        let config = configuration(tables(random));
        let mut router = Router::with(config.clone(), seed);
        for _ in 0..10 {
            let mut burst: Vec<_> = (0..BURST).map(|_| arrival(random, &config, 0).2).collect();
            burst.iter_mut().step_by(3).for_each(|frame| damage(random, frame));
            let in_software = router.switch(0, burst.clone(), |_| None);
            assert_eq!(router.switch(0, burst.clone(), marks), in_software, "marked");
            assert_eq!(router.switch(0, burst.clone(), |_| Some(Assignment::Upstream)), in_software, "steered");
            assert_eq!(
                router.switch(0, burst.clone(), |_| Some(Assignment::Downstream)),
                in_software,
                "marked wrongly"
            );

            for (frame, (fate, sent)) in burst.iter().zip(&in_software[in_software.len() - BURST..]) {
                match (predict(&router.observer.enter(), PortId(0), frame).pop().unwrap(), *fate) {
                    (Departure::Sent { interface, frame, .. }, fate) => {
                        assert_eq!((Fate::Send(interface), &frame), (fate, sent))
                    }
                    (Departure::Dropped(reason), fate) => assert_eq!(Fate::Drop(reason), fate),
                    (Departure::Punted { class, .. }, Fate::Punt(punt)) => {
                        assert_eq!((class, frame), (punt.class(), sent))
                    }
                    other => panic!("{other:?}"),
                }
            }
        }
    }
}

/// A labeled packet, an LSP ping or plain UDP, perhaps in a tunnel to us.
fn elaborate_frame(random: &mut Rng) -> Vec<u8> {
    let [source, destination] = pick(
        random,
        &[
            ["10.0.1.2", "192.0.2.9"],
            ["10.0.1.2", "127.0.0.1"],
            ["10.0.1.2", "10.0.2.77"],
            ["2001:db8:1::2", "2001:db8:1::1"],
            ["2001:db8:1::2", "2001:db8:2::77"],
        ],
    );
    let (ttl, router_alert) = (pick(random, &[1, 64]), random.bool().then_some(0));
    let inner = ip::Header {
        ttl,
        router_alert,
        identification: Some(1),
        ..ip::Header::new(address(source), address(destination), 0)
    };
    let inner = udp::packet(inner, 1, pick(random, &[9, 646, 3503]), &vec![0; pick(random, &[0, 30, 1480])]);
    let stack: Vec<_> = (0..random.usize(..4))
        .map(|_| (pick(random, &[0, 1, 2, 7, 13, 15, 16, 18, 19, 20]), pick(random, &[1, 64, 64])))
        .collect();
    let packet = under(&stack, &inner);
    let outer = |protocol| ip::Header::new(address("10.0.1.2"), address("10.0.1.1"), protocol);
    match random.u8(..6) {
        _ if stack.is_empty() => {
            arriving(0, if source.contains(':') { ethernet::IPV6 } else { ethernet::IPV4 }, &packet)
        }
        0 => arriving(0, ethernet::IPV4, &outer(ip::GRE).with_payload(&[&[0, 0, 0x88, 0x47], &packet[..]].concat())),
        1 => arriving(0, ethernet::IPV4, &outer(ip::MPLS_IN_IP).with_payload(&packet)),
        2 => arriving(0, ethernet::IPV4, &udp::packet(outer(0), 50_000, udp::MPLS_PORT, &packet)),
        _ => arriving(0, ethernet::MPLS, &packet),
    }
}

/// Holds the worker against the walk alone, which is what `predict` takes. Returns the frames sent.
pub(crate) fn assert_switched_as_walked(
    router: &mut Router,
    link: usize,
    burst: Vec<Vec<u8>>,
    seed: u64,
) -> Vec<Vec<u8>> {
    let (mut copies, mut last) = (Vec::new(), Vec::new());
    for frame in &burst {
        let mut departures = predict(&router.observer.enter(), PortId(link as u16), frame);
        last.extend(departures.pop());
        copies.append(&mut departures);
    }
    let got = router.switch(link, burst, |_| None);
    assert_eq!(got.len(), copies.len() + last.len(), "seed {seed}");
    let mut all_sent = Vec::new();
    for ((fate, sent), expected) in got.into_iter().zip(copies.into_iter().chain(last)) {
        match expected {
            Departure::Sent { interface, frame, .. } => {
                assert_eq!((fate, &sent), (Fate::Send(interface), &frame), "seed {seed}");
                all_sent.push(sent);
            }
            Departure::Dropped(reason) => assert_eq!(fate, Fate::Drop(reason), "seed {seed}"),
            Departure::Punted { class, .. } => {
                assert!(matches!(fate, Fate::Punt(punt) if punt.class() == class), "seed {seed}: {fate:?}");
            }
        }
    }
    all_sent
}

#[test]
fn no_shortcut_changes_what_is_sent() {
    let mut sent_by_ethertype = BTreeMap::new();
    for seed in 300..360 {
        let random = &mut Rng::with_seed(seed);
        let mut sections = tables(random);
        let (underlay, receive) = (path(random, 0), pick(random, &["downstream", "upstream"]));
        let remote = pick(random, &["10.0.2.2", "10.0.3.2", "203.0.113.1"]);
        sections["tunnels"]["t0"] = json!({"type": "gre", "local": "10.0.2.1", "remote": remote});
        sections["tunnels"]["in"] =
            json!({"type": "gre", "local": "10.0.1.1", "remote": "10.0.1.2", "receive": receive});
        let routes = sections["routes"].as_array_mut().unwrap();
        routes.push(json!({"prefix": "203.0.113.0/24", "paths": [underlay]}));
        routes.push(with_paths(random, 3, json!({"prefix": "2001:db8:2::77/128"})));
        let tree =
            json!({"label": 21, "action": "replicate", "paths": [path(random, 1), path(random, 1), path(random, 1)]});
        sections["ilm"].as_array_mut().unwrap().push(tree);
        let config = configuration(sections);
        let mut router = Router::with(config.clone(), seed);
        router.set_link(random.usize(1..3), random.bool());

        for link in [0, 0, 0, 2] {
            let mut next = || {
                let ordinary =
                    datagram("198.18.0.1", pick(random, &["10.0.2.2", "192.0.2.9"]), 64, random.usize(28..60));
                let labeled = under(&[(pick(random, &[16, 18, 21]), 64)], &ordinary);
                let gre = ip::Header::new(address("10.0.1.2"), address("10.0.1.1"), ip::GRE);
                let mut frame = match random.u8(..8) {
                    0 | 1 => elaborate_frame(random),
                    2 => arriving(0, ethernet::IPV4, &ordinary),
                    3 => arriving(0, ethernet::MPLS, &labeled),
                    4 => arriving(0, ethernet::IPV4, &gre.with_payload(&[&[0, 0, 0x88, 0x47], &labeled[..]].concat())),
                    _ => arrival(random, &config, link).2,
                };
                if random.u8(..4) == 0 {
                    damage(random, &mut frame);
                }
                frame
            };
            let burst: Vec<_> = (0..BURST).map(|_| next()).collect();
            for sent in assert_switched_as_walked(&mut router, link, burst, seed) {
                *sent_by_ethertype.entry(u16::from_be_bytes([sent[12], sent[13]])).or_insert(0) += 1;
            }
        }
    }
    for ethertype in [ethernet::MPLS, ethernet::IPV4, ethernet::IPV6, ethernet::VLAN] {
        assert!(sent_by_ethertype.get(&ethertype) > Some(&0), "nothing left as {ethertype:#x}");
    }
}

#[test]
fn every_damaged_frame_is_accounted_for_and_nothing_too_big_leaves() {
    for seed in 200..220 {
        let random = &mut Rng::with_seed(seed);
        let mut sections = tables(random);
        for name in LINKS {
            sections["interfaces"][name]["host"] = true.into();
        }
        for kind in ["gre", "ip", "udp"] {
            sections["tunnels"][kind] = json!({"type": kind, "local": "10.0.1.1", "remote": "10.0.1.2"});
        }
        sections["tunnels"]["t0"] = json!({"type": "udp", "local": "2001:db8:2::1", "remote": "2001:db8:9::1"});
        let underlay = json!({"prefix": "2001:db8:9::/48", "paths": [path(random, 3)]});
        sections["routes"].as_array_mut().unwrap().push(underlay);
        let mut router = Router::with(configuration(sections), seed);
        for _ in 0..1000 {
            let mut frame = elaborate_frame(random);
            damage(random, &mut frame);
            let mut effects = router.receive(0, frame.clone());
            router.now += std::time::Duration::from_secs(4);
            router.slow_path.retry(&router.observer.enter(), router.now);
            effects.extend(router.slow_path.effects());
            assert!(
                effects.iter().any(|effect| !matches!(effect, Effect::Resolve { .. })),
                "seed {seed}: {frame:02x?} vanished"
            );
            for effect in effects {
                assert!(
                    !matches!(&effect, Effect::Send { frame, .. } if !(60..=1522).contains(&frame.len())),
                    "{effect:02x?}"
                );
            }
        }
    }
}
