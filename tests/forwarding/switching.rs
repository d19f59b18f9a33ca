//! Label operations and label spaces (RFC 3031, 3032, 3443, 5331, 5332).

use lsr_lab::bench::{forward, lookup, to};
use lsr_lab::frame::{MPLS, MPLS_UPSTREAM, ethernet, group_mac, stack};
use lsr_lab::{Signal, wait_eq};
use lsr_model::limits;
use serde_json::json;

use crate::{bench, payload, v4, v6, with};

#[test]
fn labels_at_the_edges_of_the_range_forward_by_their_own_entries() {
    let pairs = [(16, 1_048_575), (524_287, 524_288), (524_288, 16), (1_048_575, 524_287)];
    let b = bench(json!({"ilm": pairs.map(|(label, out)| forward(label, &[to("east", &[out])]))}));
    for (label, out) in pairs {
        b.west.send_labeled(&[(label, 64, 5)], &payload());
        b.east.expect_labeled(&[(out, 63, 5)], &payload());
        b.west.send_labeled(&[(label, 64, 7), (label, 9, 2)], &payload());
        b.east.expect_labeled(&[(out, 63, 7), (label, 9, 2)], &payload());
    }
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(17, 64)], &payload())), "unknown_label");
}

#[test]
fn the_deepest_stack_is_pushed_and_one_more_label_is_refused() {
    let labels: Vec<u32> = (200..).take(limits::PATH_LABELS + 1).collect();
    let b = bench(json!({"ilm": [forward(100, &[to("east", &labels[1..])])]}));
    let refusal = b.router.refusal("ilm.set", json!({"entries": [forward(100, &[to("south", &labels)])]}));
    assert!(refusal.to_string().contains("at most 16 labels"), "{refusal}");
    b.west.send_labeled(&[(100, 64, 3)], &payload());
    b.east.expect_labeled(&labels[1..].iter().map(|&label| (label, 63, 3)).collect::<Vec<_>>(), &payload());
}

#[test]
fn lookups_go_as_deep_as_the_limit() {
    let b = bench(json!({"ilm": [lookup(50), forward(100, &[to("east", &[200])])]}));
    let under = |pops| [vec![(50, 64); pops], vec![(100, 9)]].concat();
    b.west.send_labeled(&under(limits::LOOKUP_DEPTH - 1), &payload());
    b.east.expect_labeled(&[(200, 63)], &payload());
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&under(limits::LOOKUP_DEPTH), &payload())), "lookup_depth");
}

#[test]
fn the_penultimate_hop_copies_ttl_and_class_down_in_the_uniform_model_only() {
    let hidden = with(forward(101, &[to("east", &[3])]), "ttl_model", "short-pipe");
    let b = bench(json!({"ilm": [forward(100, &[to("east", &[])]), hidden]}));
    for ip in [v4().tos(0x29), v6().tos(0x29)] {
        b.west.send_labeled(&[(100, 10, 1)], &ip.sized(64));
        b.east.expect_ip(&ip.ttl(9).sized(64));
        b.west.send_labeled(&[(100, 10, 5)], &ip.sized(64));
        b.east.expect_ip(&ip.ttl(9).tos(0xA1).sized(64));
        b.west.send_labeled(&[(101, 10, 5)], &ip.sized(64));
        b.east.expect_ip(&ip.sized(64));
    }
    b.west.send_labeled(&[(100, 10, 5), (77, 200, 1)], &payload());
    b.east.expect_labeled(&[(77, 9, 5)], &payload());
    b.west.send_labeled(&[(101, 10, 5), (77, 200, 1)], &payload());
    b.east.expect_labeled(&[(77, 200, 1)], &payload());

    // A frame of the least size is still that after the pop.
    b.west.send_labeled(&[(101, 10)], &v4().sized(42));
    assert_eq!(b.east.receive(), b.east.leaving(0x0800, &[v4().sized(42), vec![0; 4]].concat()));
}

#[test]
fn one_label_means_something_else_in_each_space() {
    let out = |space: &str, label| with(forward(100, &[to("east", &[label])]), "space", space);
    let into = |space: &str, label, next: &str| with(with(lookup(label), "space", space), "in", next);
    let b = bench(json!({
        "interfaces": {"south": {"label_space": "interface"}},
        "ilm": [
            out("platform", 201), out("interface:south", 202), out("upstream:10.0.1.2", 203),
            out("upstream:2001:db8:1::3", 204), out("context:red", 205), forward(101, &[to("east", &[206])]),
            into("lan:west", 18, "upstream:10.0.1.2"), into("lan:south", 18, "upstream:2001:db8:1::3"),
            into("platform", 18, "context:red"),
        ],
    }));
    let upstream =
        |group, entries: &[(u32, u8)]| ethernet(group_mac(group), [2; 6], MPLS_UPSTREAM, &stack(entries, &payload()));
    let downstream =
        |side: &lsr_lab::bench::Side, entries: &[(u32, u8)]| side.arriving(MPLS, &stack(entries, &payload()));
    for (side, frame, label) in [
        (&b.west, downstream(&b.west, &[(100, 64)]), 201),
        (&b.west, ethernet(group_mac(100), [2; 6], MPLS, &stack(&[(100, 64)], &payload())), 201),
        (&b.south, downstream(&b.south, &[(100, 64)]), 202),
        (&b.west, upstream(100, &[(18, 64), (100, 64)]), 203),
        (&b.west, upstream(0, &[(18, 64), (100, 64)]), 203),
        (&b.south, upstream(100, &[(18, 64), (100, 64)]), 204),
        (&b.west, downstream(&b.west, &[(18, 64), (100, 64)]), 205),
    ] {
        side.send(&frame);
        b.east.expect_labeled(&[(label, 63)], &payload());
    }
    // A miss never looks in another space.
    b.expect_drop(&b.south, &downstream(&b.south, &[(101, 64)]), "unknown_label");
    b.expect_drop(&b.west, &downstream(&b.west, &[(18, 64), (101, 64)]), "unknown_label");
    b.expect_drop(&b.west, &upstream(101, &[(18, 64), (101, 64)]), "unknown_label");
    b.expect_drop(&b.west, &upstream(100, &[(101, 64), (100, 64)]), "unknown_context");
    b.expect_drop(&b.east, &upstream(100, &[(18, 64), (100, 64)]), "unknown_context");
}

#[test]
fn each_drop_has_its_reason_and_each_packet_is_counted() {
    let mut b = bench(json!({
        "interfaces": {"south": {"mpls": false}},
        "ilm": [forward(100, &[to("east", &[200])]), forward(101, &[to("east", &[])]), {"label": 102, "action": "drop"}],
    }));
    let labeled = |label, ttl, payload: &[u8]| b.west.arriving(MPLS, &stack(&[(label, ttl)], payload));
    b.expect_drop(&b.south, &b.south.arriving(MPLS, &stack(&[(100, 64)], &payload())), "mpls_disabled");
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &[0, 6]), "truncated");
    b.expect_drop(&b.west, &b.west.arriving(0x1234, &payload()), "unknown_ethertype");
    b.expect_drop(&b.west, &labeled(102, 64, &payload()), "drop_entry");
    b.expect_drop(&b.west, &labeled(101, 64, &[0; 64]), "unknown_payload");
    b.expect_drop(&b.west, &labeled(100, 1, &[0; 64]), "ttl_expired");
    b.expect_drop(&b.west, &labeled(100, 0, &[0; 64]), "ttl_expired");

    let stats = || b.router.call("stats.get", json!({}));
    let received = stats()["interfaces"]["west"]["rx_packets"].as_u64().unwrap();
    for _ in 0..3 {
        b.west.send_labeled(&[(100, 64)], &payload());
        b.east.expect_labeled(&[(200, 63)], &payload());
    }
    wait_eq("the received frames", || stats()["interfaces"]["west"]["rx_packets"].clone(), received + 3);
    wait_eq("the sent bytes", || stats()["interfaces"]["east"]["tx_bytes"].clone(), 3 * 82);
    assert_eq!(stats()["interfaces"]["east"]["tx_packets"], 3);
    assert!(b.router.stop(Signal::SIGTERM).success());
}
