//! One router's answers to LSP ping and self-test, against bytes built from the RFC and the draft.

use lsr_lab::bench::{forward, lookup, merged, route, to};
use lsr_lab::frame::{self, Ip};
use lsr_lab::{Bench, wait_eq, wait_for};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

fn tlv(kind: u8, value: &[u8]) -> Vec<u8> {
    [&[0, kind, 0, value.len() as u8], value, &[0; 3][..value.len().next_multiple_of(4) - value.len()]].concat()
}

fn header(kind: u8, code: [u8; 2]) -> Vec<u8> {
    vec![0, 1, 0, 0, kind, 2, code[0], code[1], 0, 0, 0xab, 0xcd, 0, 0, 0, 7]
}

fn echo(fec: &[u8]) -> Vec<u8> {
    [header(1, [0, 0]), vec![9; 8], vec![0; 8], tlv(1, fec)].concat()
}

fn from(source: &str, message: &[u8]) -> Vec<u8> {
    Ip::new(source, "127.0.0.1").ttl(1).router_alert().udp(4000, 3503, message)
}

/// The message in a reply to an IPv4 request.
#[track_caller]
fn message(frame: &[u8]) -> &[u8] {
    assert_eq!((frame::ethertype(frame), &frame[34..38]), (frame::IPV4, &[0x0d, 0xaf, 0x0f, 0xa0][..]));
    &frame[42..34 + usize::from(u16::from_be_bytes([frame[38], frame[39]]))]
}

fn bench(more: Value) -> Bench {
    let egress = merged(lookup(100), json!({"fec": "192.0.2.1/32"}));
    let ilm = [egress, forward(101, &[to("east", &[201])])];
    Bench::start(LSRD, merged(json!({"oam": {"selftest": true}, "ilm": ilm}), more))
}

#[test]
fn an_older_routers_request_without_router_alert_is_answered() {
    let bench = bench(json!({}));
    let ldp = tlv(1, &[192, 0, 2, 1, 32]);
    let rsvp = tlv(3, [[192, 0, 2, 1], [0, 0, 0, 5], [10, 0, 1, 2], [10, 0, 1, 2], [0, 0, 0, 1]].as_flattened());
    for fec in [ldp, rsvp] {
        bench.west.send_labeled(&[(100, 255, 7)], &Ip::new("10.0.1.2", "127.0.0.1").udp(4000, 3503, &echo(&fec)));
        let frame = bench.west.receive();
        assert_eq!(message(&frame)[..24], [header(2, [3, 1]), vec![9; 8]].concat());
        assert_eq!((frame[15], frame[22], message(&frame).len()), (0xc0, 255, 32));
    }
}

#[test]
fn a_trace_with_the_older_mapping_is_answered_in_kind() {
    let bench = bench(json!({}));
    let mapping = |address, label: u8| {
        tlv(2, [[5, 220, 1, 0], address, address, [0; 4], [0, label >> 4, label << 4 | 1, 1]].as_flattened())
    };
    let request = [echo(&tlv(1, &[192, 0, 2, 9, 32])), mapping([10, 0, 1, 1], 101)].concat();
    bench.west.send_labeled(&[(101, 1)], &from("10.0.1.2", &request));
    let frame = bench.west.receive();
    assert_eq!(
        (&message(&frame)[..16], &message(&frame)[32..]),
        (&header(2, [8, 1])[..], &mapping([10, 0, 2, 2], 201)[..])
    );
}

#[test]
fn each_neighbor_on_a_lan_has_its_own_loopback_label() {
    let loopback = |label: u32, via: &str, payload: &str| json!({"label": label, "action": "loopback", "interface": "west", "via": via, "payload": payload});
    let bench = bench(json!({"ilm": [loopback(50, "10.0.1.2", "ipv4"), loopback(51, "10.0.1.3", "ipv6")]}));
    let other = json!({"interface": "west", "address": "10.0.1.3", "mac": "02:00:00:00:01:03"});
    bench.router.call("neighbor.set", json!({"entries": [other]}));
    let (v4, v6) = (Ip::new("10.0.1.2", "127.0.0.1"), Ip::new("2001:db8:1::3", "::ffff:127.0.0.1"));

    bench.west.send_labeled(&[(50, 3), (77, 1)], &v6.sized(64));
    bench.west.expect_labeled(&[(77, 2)], &v6.sized(64));
    bench.west.send_labeled(&[(50, 3)], &v4.ttl(1).sized(64));
    bench.west.expect_ip(&v4.ttl(2).sized(64));
    bench.west.send_labeled(&[(51, 3)], &v6.sized(64));
    bench.west.expect(&frame::ethernet([2, 0, 0, 0, 1, 3], bench.west.router_mac, frame::IPV6, &v6.ttl(2).sized(64)));

    let labeled = |label| frame::stack(&[(label, 3)], &v4.sized(64));
    bench.expect_drop(&bench.west, &bench.west.arriving(frame::MPLS, &labeled(51)), "unknown_payload");
    bench.expect_drop(&bench.east, &bench.east.arriving(frame::MPLS, &labeled(50)), "loopback_refused");
}

#[test]
fn the_filter_covers_both_kinds_of_request_and_is_logged() {
    let everywhere = [route("0.0.0.0/0", &[to("south", &[])])];
    let bench = bench(json!({"oam": {"reply_to": ["10.0.0.0/16"]}, "routes": everywhere}));
    let redirected = |address: [u8; 4]| from("198.18.0.1", &[header(3, [0, 0]), tlv(11, &address)].concat());
    bench.west.send_labeled(&[(100, 1)], &from("203.0.113.1", &echo(&tlv(1, &[192, 0, 2, 1, 32]))));
    bench.west.send_labeled(&[(101, 1)], &redirected([203, 0, 113, 2]));
    bench.west.send_labeled(&[(101, 1)], &redirected([10, 0, 3, 2]));

    let arrived = tlv(7, [[1, 0, 0, 0], [10, 255, 0, 1], [10, 0, 1, 1], [0, 6, 0x51, 1]].as_flattened());
    assert_eq!(message(&bench.south.receive()), [header(4, [0, 0]), arrived].concat());
    assert_eq!(bench.router.call("oam.stats", json!({}))["discarded"]["filtered"], 2);
    let log = bench.router.process().log();
    assert!(
        log.contains("refused to reply to 203.0.113.1") && log.contains("refused to reply to 203.0.113.2"),
        "{log}"
    );
}

#[test]
fn the_rate_limit_covers_lsp_ping() {
    let bench = bench(json!({"rate_limits": {"oam": 1}}));
    let request = from("10.0.1.2", &echo(&tlv(1, &[192, 0, 2, 1, 32])));
    (0..200).for_each(|_| bench.west.send_labeled(&[(100, 1)], &request));
    let answered = || bench.router.call("oam.stats", json!({}))["echo_replies"].as_u64().unwrap();
    wait_eq("each request's fate", || answered() + bench.router.drops("oam_rate_limit"), 200);
    assert!((1..100).contains(&answered()), "{}", answered());
}

#[test]
fn self_test_is_off_until_it_is_configured() {
    let bench = bench(json!({"oam": {"selftest": false}}));
    bench.west.send_labeled(&[(101, 1)], &from("10.0.1.2", &header(3, [0, 0])));
    wait_for("the discard", || bench.router.call("oam.stats", json!({}))["discarded"]["unsupported"] == 1);
    assert_eq!(bench.router.refusal("selftest.run", json!({}))["data"]["reason"], "not_configured");

    let mut config = bench.router.call("config.get", json!({}));
    config["oam"] = json!({"selftest": true, "code_points": {"request": 1}});
    assert_eq!(
        bench.router.refusal("config.apply", json!({"config": config}))["data"]["path"],
        "config.oam.code_points.request"
    );
    config["oam"]["code_points"] = json!({"request": 252, "reply": 253, "udp_port": 50000});
    bench.router.call("config.apply", json!({"config": config}));
    bench
        .west
        .send_labeled(&[(101, 1)], &Ip::new("10.0.1.2", "127.0.0.1").ttl(1).udp(4000, 50000, &header(252, [0, 0])));
    assert_eq!(bench.west.receive()[42..58], header(253, [0, 0]));
}
