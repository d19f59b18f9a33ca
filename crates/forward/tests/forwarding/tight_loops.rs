//! Tables and frames that are mostly plain, so that the tight loops take them, and sometimes just not.

use fastrand::Rng;
use lsr_model::{Change, Owner};
use lsr_packet::mpls::Entry;
use lsr_packet::{ethernet, ip, udp};
use serde_json::{Value, json};

use crate::random::{assert_switched_as_walked, damage, pick};
use crate::router::{Router, address, arriving, configuration, to};

const LABELS: std::ops::Range<u32> = 16..40;
const ROUTES: u8 = 12;
const TUNNELS: [&str; 4] = ["lsp0", "lsp1", "gre0", "gre1"];

fn rarely(random: &mut Rng) -> bool {
    random.u8(..10) == 0
}

fn path(random: &mut Rng, may_tunnel: bool) -> Value {
    let labels: Vec<_> = (0..pick(random, &[0, 0, 1, 1, 1, 1, 1, 2])).map(|_| random.u32(16..1 << 20)).collect();
    if may_tunnel && random.u8(..3) == 0 {
        json!({"tunnel": pick(random, &TUNNELS), "labels": labels})
    } else {
        to(pick(random, &[0, 1, 1, 2]), &labels)
    }
}

fn with_paths(random: &mut Rng, may_tunnel: bool, mut entry: Value) -> Value {
    let mut paths: Vec<_> = (0..pick(random, &[1, 1, 1, 2, 3])).map(|_| path(random, may_tunnel)).collect();
    if entry["action"] != "replicate" {
        let weight = pick(random, &[1, 1, 7]);
        paths.iter_mut().for_each(|path| path["weight"] = if rarely(random) { 3 } else { weight }.into());
        entry["backup"] = rarely(random).then(|| path(random, may_tunnel)).into_iter().collect();
    }
    entry["paths"] = paths.into();
    entry["ttl_model"] = pick(random, &["uniform", "uniform", "pipe"]).into();
    entry
}

fn lsp(random: &mut Rng) -> Value {
    let mtu = pick(random, &[None, Some(1496), Some(1500)]);
    with_paths(random, false, json!({"type": "mpls", "mtu": mtu}))
}

fn underlay(random: &mut Rng) -> Value {
    let labels = if rarely(random) { &[99][..] } else { &[] };
    json!({"prefix": "203.0.113.0/24", "paths": [to(random.usize(..3), labels)]})
}

fn tables(random: &mut Rng) -> Value {
    let mut ilm = vec![json!({"space": "lan:west", "label": 16, "action": "lookup", "in": "upstream:10.0.1.2"})];
    for (space, label) in ["platform", "upstream:10.0.1.2"].iter().flat_map(|space| LABELS.map(move |it| (space, it))) {
        let action = pick(random, &["forward", "forward", "forward", "replicate"]);
        ilm.push(with_paths(random, true, json!({"space": space, "label": label, "action": action})));
    }
    let mut routes = vec![underlay(random)];
    for n in 0..ROUTES {
        let route = json!({"prefix": format!("192.0.{n}.0/24"), "traffic_class": rarely(random).then_some(5)});
        routes.push(with_paths(random, true, route));
    }
    let receive = pick(random, &["downstream", "upstream"]);
    json!({
        "interfaces": {
            "west": {"host": false, "mpls": !rarely(random)},
            "east": {"host": false, "mpls_mtu": pick(random, &[1500, 1508])},
            "south": {"host": false, "vlan": rarely(random).then_some(7)},
        },
        "tunnels": {
            "lsp0": lsp(random),
            "lsp1": lsp(random),
            "gre0": {"type": "gre", "local": "10.0.2.1", "remote": "10.0.2.2", "mtu": pick(random, &[1472, 1500])},
            "gre1": {"type": "gre", "local": "10.0.2.1", "remote": "203.0.113.1"},
            "in": {"type": "gre", "local": "10.0.1.1", "remote": "10.0.1.2", "receive": receive},
        },
        "ilm": ilm, "routes": routes,
    })
}

fn frame(random: &mut Rng) -> Vec<u8> {
    let ttl = |random: &mut Rng| if rarely(random) { random.u8(..3) } else { random.u8(3..) };
    let class = random.u8(..8);
    let destination = [192, 0, random.u8(..=ROUTES), random.u8(..)].into();
    let source = if rarely(random) { [random.u8(..), 254, 0, 1] } else { [198, 18, 0, random.u8(..)] }.into();
    let (tos, identification) = (if rarely(random) { random.u8(..) } else { class << 5 }, Some(random.u16(..)));
    let header = ip::Header { ttl: ttl(random), tos, identification, ..ip::Header::new(source, destination, 0) };
    let size = if rarely(random) { random.usize(1440..1480) } else { random.usize(..30) };
    let port = if rarely(random) { udp::MPLS_PORT } else { random.u16(..) };
    let packet = udp::packet(header, random.u16(..), port, &vec![b'x'; size]);

    let mut labeled = |labels: &[u32]| -> Vec<u8> {
        let entries = (1..).zip(labels).map(|(nth, &label)| Entry::new(label, class, nth == labels.len(), ttl(random)));
        entries.flat_map(Entry::to_bytes).chain(packet.iter().copied()).collect()
    };
    let label = LABELS.start + u32::from(port) % LABELS.len() as u32;
    let gre = ip::Header::new(address("10.0.1.2"), address("10.0.1.1"), ip::GRE);
    let mut frame = match identification.unwrap() % 8 {
        0 | 1 => arriving(0, ethernet::IPV4, &packet),
        2 => arriving(0, ethernet::IPV4, &gre.with_payload(&[&[0, 0, 0x88, 0x47], &labeled(&[label])[..]].concat())),
        3 => arriving(0, ethernet::MPLS_UPSTREAM, &labeled(&[16, label])),
        4 => arriving(0, ethernet::MPLS, &labeled(&[label, 77])),
        _ => arriving(0, ethernet::MPLS, &labeled(&[label])),
    };
    // Not zeros, so that it shows where padding is sent on.
    frame.resize(frame.len().max(ethernet::MIN_FRAME_LEN), b'p');
    if rarely(random) {
        damage(random, &mut frame);
    }
    frame
}

/// Something that the way through a tunnel depends on.
fn change(random: &mut Rng) -> Change {
    let neighbor =
        json!({"interface": "east", "address": "10.0.2.2", "mac": format!("02:00:00:00:09:{:02x}", random.u8(..))});
    match random.u8(..3) {
        0 => Change::SetRoute(serde_json::from_value(underlay(random)).unwrap()),
        1 => Change::SetTunnel("lsp0".parse().unwrap(), serde_json::from_value(lsp(random)).unwrap()),
        _ => Change::SetNeighbor(serde_json::from_value(neighbor).unwrap()),
    }
}

#[test]
fn the_tight_loops_send_what_the_walk_would_while_the_tables_change() {
    let mut sent = 0;
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let mut router = Router::with(configuration(tables(random)), seed);
        for _ in 0..8 {
            let burst = (0..random.usize(1..=lsr_forward::BURST)).map(|_| frame(random)).collect();
            sent += assert_switched_as_walked(&mut router, 0, burst, seed).len();
            router.rib.commit(Owner::Static, vec![change(random)], None).unwrap();
            router.set_link(random.usize(1..3), !rarely(random));
        }
    }
    assert!(sent > 8000, "only {sent} frames left, so the comparison says little");
}
