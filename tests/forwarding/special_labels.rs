//! Labels 0 to 15 (RFC 3032, 4182, 5586, 6790, 7274).

use lsr_lab::Bench;
use lsr_lab::bench::{forward, lookup, route, to};
use lsr_lab::frame::{MPLS, stack};
use serde_json::json;

use crate::{V4_PREFIX, V6_PREFIX, bench, payload, v4, v6};

fn egress() -> Bench {
    bench(json!({
        "ilm": [lookup(50), forward(100, &[to("south", &[200])]), forward(101, &[to("south", &[0])])],
        "routes": [route(V4_PREFIX, &[to("east", &[])]), route(V6_PREFIX, &[to("east", &[])])],
    }))
}

#[test]
fn explicit_null_pops_anywhere_in_the_stack() {
    let b = egress();
    for (null, ip, other) in [(0, v4(), v6()), (2, v6(), v4())] {
        b.west.send_labeled(&[(null, 10)], &ip.sized(64));
        b.east.expect_ip(&ip.ttl(9).sized(64));
        // The LSP may be a pipe, whose class says nothing of the packet's.
        b.west.send_labeled(&[(null, 255, 0)], &ip.tos(0xB8).sized(64));
        b.east.expect_ip(&ip.tos(0xB8).ttl(63).sized(64));
        b.west.send_labeled(&[(50, 10), (null, 64)], &ip.sized(64));
        b.east.expect_ip(&ip.ttl(9).sized(64));
        b.west.send_labeled(&[(null, 10), (null, 64), (100, 64)], &other.sized(64));
        b.south.expect_labeled(&[(200, 9)], &other.sized(64));
        b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(null, 64)], &other.sized(64))), "unknown_payload");
    }
    b.west.send_labeled(&[(101, 10, 4)], &payload());
    b.south.expect_labeled(&[(0, 9, 4)], &payload());
}

#[test]
fn router_alert_is_forwarded_by_the_label_under_it_and_put_back() {
    let b = egress();
    b.west.send_labeled(&[(1, 64), (100, 64)], &payload());
    b.south.expect_labeled(&[(1, 63), (200, 63)], &payload());
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(1, 64)], &payload())), "reserved_label");
}

#[test]
fn an_entropy_label_is_removed_at_the_egress_and_kept_in_transit() {
    let b = egress();
    b.west.send_labeled(&[(100, 10), (7, 64), (12345, 0)], &payload());
    b.south.expect_labeled(&[(200, 9), (7, 64), (12345, 0)], &payload());
    b.west.send_labeled(&[(50, 10), (7, 64), (12345, 0)], &payload());
    b.east.expect_ip(&v4().ttl(9).sized(64));
    b.west.send_labeled(&[(7, 10), (12345, 0), (100, 64)], &payload());
    b.south.expect_labeled(&[(200, 9)], &payload());
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(7, 64)], &payload())), "reserved_label");
}

#[test]
fn the_other_special_labels_are_dropped_on_top_and_carried_below() {
    let b = egress();
    let channel = [&[0x10, 0, 0, 7][..], &[0; 60]].concat();
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(13, 1)], &channel)), "associated_channel");
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(50, 64), (13, 1)], &channel)), "associated_channel");
    for label in [3, 4, 5, 6, 8, 9, 10, 11, 12, 14, 15] {
        b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(label, 64), (100, 64)], &payload())), "reserved_label");
    }
    b.west.send_labeled(&[(100, 64), (15, 9), (100, 9), (13, 1)], &channel);
    b.south.expect_labeled(&[(200, 63), (15, 9), (100, 9), (13, 1)], &channel);
    b.router.refusal("ilm.set", json!({"entries": [lookup(15)]}));
}
