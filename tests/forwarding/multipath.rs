//! Spreading flows, entropy labels and backup paths (RFC 4928, 6790, 7325).

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use lsr_lab::bench::{Side, forward, route, to};
use lsr_lab::frame::{Ip, MPLS, stack, unstack};
use lsr_lab::{Bench, wait_eq, wait_for};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::{V4_PREFIX, bench, payload, state_of, v4, with};

const FLOWS: u32 = 400;

fn flow(n: u32) -> Ip {
    Ip::new(&format!("198.18.{}.{}", n / 200, n % 200 + 1), "192.0.2.9")
}

/// Label 100 leaves as 100 on two links.
fn two_ways(more: Value) -> Bench {
    bench(lsr_lab::bench::merged(json!({"ilm": [forward(100, &[to("east", &[100]), to("south", &[100])])]}), more))
}

/// Sends labeled packets, and returns them as they left to the east and to the south.
fn split(b: &Bench, packets: &[Vec<u8>]) -> [Vec<Vec<u8>>; 2] {
    let (mut out, mut sent) = ([Vec::new(), Vec::new()], 0);
    for burst in packets.chunks(100) {
        burst.iter().for_each(|packet| b.west.send(&b.west.arriving(MPLS, packet)));
        sent += burst.len();
        let arrived = || {
            for (side, out) in [&b.east, &b.south].into_iter().zip(&mut out) {
                out.extend(side.take().iter().map(|frame| frame[14..].to_vec()));
            }
            out[0].len() + out[1].len()
        };
        wait_eq("the burst", arrived, sent);
    }
    out
}

/// Each router draws its own seed, so the bounds are six standard deviations wide.
#[track_caller]
fn assert_share([east, south]: &[Vec<Vec<u8>>; 2], percent: RangeInclusive<usize>) {
    let share = 100 * east.len() / (east.len() + south.len());
    assert!(percent.contains(&share), "{} went east and {} south", east.len(), south.len());
}

#[track_caller]
fn assert_one_way([east, south]: &[Vec<Vec<u8>>; 2]) {
    assert!(east.is_empty() || south.is_empty(), "{} went east and {} south", east.len(), south.len());
}

#[test]
fn flows_spread_evenly_at_two_routers_in_a_row_and_none_is_split() {
    let [first, second] = ["10.255.0.1", "10.255.0.2"].map(|id| two_ways(json!({"router_id": id})));
    for depth in 1..=3 {
        let labels = &[(100, 64), (500, 64), (600, 64)][..depth];
        let packets: Vec<_> = (0..FLOWS).map(|n| stack(labels, &flow(n).sized(64))).collect();
        let ways = split(&first, &packets);
        assert_share(&ways, 35..=65);
        assert_share(&split(&second, &ways[0]), 28..=72);

        // Nothing that changes within a flow may count.
        let labels = &[(100, 9, 5), (500, 8, 3), (600, 7, 1)][..depth];
        let again: Vec<_> = (0..FLOWS).map(|n| stack(labels, &flow(n).ttl(5).tos(0xB9).sized(99))).collect();
        let sources =
            |packets: &[Vec<u8>]| packets.iter().map(|p| unstack(p).1[12..16].to_vec()).collect::<BTreeSet<_>>();
        assert_eq!(sources(&split(&first, &again)[0]), sources(&ways[0]));
    }
}

#[test]
fn only_what_names_a_flow_is_hashed() {
    let b = two_ways(json!({}));
    let ways = |packet: &dyn Fn(u32) -> Vec<u8>| split(&b, &(0..FLOWS).map(packet).collect::<Vec<_>>());
    let v6 = Ip::new("2001:db8:a::1", "2001:db8:b::9");
    assert_share(&ways(&|n| stack(&[(100, 64)], &v4().udp(1024 + n as u16, 9, &[0; 30]))), 35..=65);
    assert_share(&ways(&|n| stack(&[(100, 64)], &v6.udp(9, 1024 + n as u16, &[]))), 35..=65);
    assert_share(&ways(&|n| stack(&[(100, 64), (1000 + n, 64)], &[0; 64])), 35..=65);
    assert_share(&ways(&|n| stack(&[(100, 64), (7, 64), (1000 + n, 0)], &payload())), 35..=65);
    assert_one_way(&ways(&|n| stack(&[(100, 64), (7, 64), (1000, 0), (1000 + n, 64)], &flow(n).sized(64))));
    assert_one_way(&ways(&|n| stack(&[(100, 64), (15, 64), (16 + n, 64), (n % 2 * 13, 64)], &[0; 64])));

    // A pseudowire's payload is not IP, however much of it looks so.
    let opaque = |n| [&[0x05], &flow(n).sized(64)[1..]].concat();
    let out = ways(&|n| stack(&[(100, 64)], &opaque(n)));
    assert_one_way(&out);
    assert_eq!(out.concat(), (0..FLOWS).map(|n| stack(&[(100, 63)], &opaque(n))).collect::<Vec<_>>());

    let weighted = forward(100, &[with(to("east", &[100]), "weight", 3), to("south", &[100])]);
    b.router.call("ilm.set", json!({"entries": [weighted]}));
    assert_share(&ways(&|n| stack(&[(100, 64)], &flow(n).sized(64))), 62..=88);
}

#[test]
fn the_ingress_gives_each_flow_its_entropy_label() {
    let b = bench(json!({"routes": [route(V4_PREFIX, &[with(to("east", &[200]), "entropy_label", true)])]}));
    let mut labels = BTreeMap::new();
    for n in (0..50).chain(0..50) {
        b.west.send_ip(&flow(n).sized(64));
        let frame = b.east.receive();
        let (entries, packet) = unstack(&frame[14..]);
        let [(200, 63), (7, 63), (entropy @ 16.., 0)] = entries[..] else { panic!("{entries:?}") };
        assert_eq!(packet, flow(n).ttl(63).sized(64));
        assert_eq!(*labels.entry(n).or_insert(entropy), entropy);
    }
    assert!(labels.values().collect::<BTreeSet<_>>().len() >= 49);
}

#[test]
fn other_paths_and_then_the_backup_take_over_from_a_dead_link() {
    let backup = json!([to("west", &[300])]);
    let b = bench(json!({"ilm": [with(forward(100, &[to("east", &[100]), to("south", &[100])]), "backup", backup)]}));
    let packets: Vec<_> = (0..100).map(|n| stack(&[(100, 64)], &flow(n).sized(64))).collect();
    let link_is = |side: &Side, name: &str, up: bool| {
        if up {
            side.link.mend()
        } else {
            side.link.cut()
        }
        let state = || b.router.list("interface.list").into_iter().find(|entry| entry["name"] == name).unwrap();
        wait_for("the link's state", || (state()["state"] == "up") == up);
    };
    link_is(&b.east, "east", false);
    assert_share(&split(&b, &packets), 0..=0);
    link_is(&b.south, "south", false);
    assert_eq!(state_of(&b, 100), "backup");
    b.west.send_labeled(&[(100, 64)], &payload());
    b.west.expect_labeled(&[(300, 63)], &payload());
    link_is(&b.east, "east", true);
    assert_eq!(state_of(&b, 100), "up");
    assert_share(&split(&b, &packets), 100..=100);
}

#[test]
fn software_distribution_keeps_each_flow_in_order() {
    let allowed = sched_getaffinity(Pid::this()).unwrap();
    let cpus: Vec<usize> =
        (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).cycle().take(2).collect();
    let b = two_ways(json!({"dpdk": {"workers": cpus, "idle": "sleep", "distribution": "software"}}));
    let packets: Vec<_> =
        (0..2000_u32).map(|n| stack(&[(100, 64)], &flow(n % 40).udp(1, 9, &[n.to_be_bytes(); 8].concat()))).collect();
    let mut latest = BTreeMap::new();
    for packet in split(&b, &packets).concat() {
        let n = u32::from_be_bytes(*packet.last_chunk().unwrap());
        assert!(latest.insert(n % 40, n).is_none_or(|earlier| earlier < n), "packet {n} was overtaken");
    }
    let stats = b.router.call("stats.get", json!({}));
    let workers = stats["workers"].as_array().unwrap();
    assert_eq!(workers.len(), cpus.len());
    assert!(workers.iter().all(|worker| worker["packets"].as_u64() > Some(200)), "{workers:?}");
}
