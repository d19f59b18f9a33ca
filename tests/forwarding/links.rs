//! Stations, VLANs and frame sizes.

use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame::{IPV4, MPLS, ethernet, mac_text, stack, tagged};
use lsr_lab::{interface, wait_eq};
use serde_json::{Value, json};

use crate::{V4_PREFIX, bench, payload, v4, with};

const BLUE_MAC: [u8; 6] = [2, 0, 0, 0, 7, 1];
const BLUE_PEER: [u8; 6] = [2, 0, 0, 0, 7, 2];

/// VLAN 7 of the western port, with its own MAC address, label space and neighbor.
fn with_vlan() -> Value {
    let mut config = lsr_lab::bench::configuration(json!({
        "interfaces": {"blue": {
            "device": interface("west", &[])["device"], "vlan": 7, "mac": mac_text(BLUE_MAC),
            "addresses": ["10.0.7.1/24"], "label_space": "interface", "host": false,
        }},
        "ilm": [
            forward(100, &[to("east", &[200])]),
            with(forward(100, &[to("east", &[207])]), "space", "interface:blue"),
            forward(101, &[json!({"interface": "blue", "via": "10.0.7.2", "labels": [201]})]),
        ],
        "routes": [route(V4_PREFIX, &[to("east", &[])])],
    }));
    let neighbor = json!({"interface": "blue", "address": "10.0.7.2", "mac": mac_text(BLUE_PEER)});
    config["neighbors"].as_array_mut().unwrap().push(neighbor);
    config
}

#[test]
fn a_vlan_is_an_interface_and_tag_zero_is_none() {
    let b = bench(with_vlan());
    let body = stack(&[(100, 64)], &payload());
    b.west.send(&tagged(7, &ethernet(BLUE_MAC, BLUE_PEER, MPLS, &body)));
    b.east.expect_labeled(&[(207, 63)], &payload());
    for priority in [0, 5 << 13] {
        b.west.send(&tagged(priority, &b.west.arriving(MPLS, &body)));
        b.east.expect_labeled(&[(200, 63)], &payload());
    }
    b.expect_drop(&b.west, &tagged(8, &b.west.arriving(MPLS, &body)), "unknown_vlan");

    // The tag does not count against the MTU.
    b.east.send_labeled(&[(101, 64)], &v4().sized(1496));
    b.west.expect(&tagged(7, &ethernet(BLUE_PEER, BLUE_MAC, MPLS, &stack(&[(201, 63)], &v4().sized(1496)))));
    b.west.send(&tagged(7, &ethernet(BLUE_MAC, BLUE_PEER, MPLS, &stack(&[(100, 64)], &v4().sized(1496)))));
    b.east.expect_labeled(&[(207, 63)], &v4().sized(1496));
}

#[test]
fn frames_for_another_station_are_dropped_alone_and_in_bursts() {
    let b = bench(with_vlan());
    let body = stack(&[(100, 64)], &payload());
    let strays = [
        ethernet([2, 0, 0, 0, 9, 9], b.west.peer_mac, MPLS, &body),
        ethernet([2, 0, 0, 0, 9, 9], b.west.peer_mac, IPV4, &payload()),
        ethernet(BLUE_MAC, b.west.peer_mac, MPLS, &body),
        tagged(7, &b.west.arriving(MPLS, &body)),
        tagged(7, &b.west.arriving(IPV4, &payload())),
    ];
    for (round, stray) in (1..).zip(&strays) {
        b.expect_drop(&b.west, stray, "other_station");
        // While the router is stopped its ring fills, so that it reads full bursts.
        b.router.process().signal(lsr_lab::Signal::SIGSTOP);
        (0..128).for_each(|_| b.west.send(stray));
        b.west.send_labeled(&[(100, round + 1)], &payload());
        b.router.process().signal(lsr_lab::Signal::SIGCONT);
        b.east.expect_labeled(&[(200, round)], &payload());
        wait_eq("the drops", || b.router.drops("other_station"), u64::from(round) * 129);
    }
}

#[test]
fn jumbo_frames_pass_up_to_the_mtu() {
    let b = bench(json!({
        "interfaces": {"west": {"mtu": 9000, "mpls_mtu": 9100}, "east": {"mtu": 9000, "mpls_mtu": 9008}},
        "ilm": [forward(100, &[to("east", &[200, 201])]), forward(101, &[to("south", &[200])])],
        "routes": [route(V4_PREFIX, &[to("east", &[])])],
    }));
    b.west.send_ip(&v4().sized(9000));
    b.east.expect_ip(&v4().ttl(63).sized(9000));
    b.west.send_labeled(&[(100, 64)], &v4().sized(9000));
    b.east.expect_labeled(&[(200, 63), (201, 63)], &v4().sized(9000));
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(100, 64)], &[0; 9001])), "too_big");
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(101, 64)], &[0; 1497])), "too_big");
}
