//! Replication, and upstream-assigned labels on a LAN (RFC 5331, 5332).

use lsr_lab::bench::{configuration, forward, lookup, route, to};
use lsr_lab::frame::{MPLS_UPSTREAM, ethernet, group_mac, stack};
use serde_json::{Value, json};

use crate::{V4_PREFIX, bench, payload, v4, with};

fn replicate(label: u32, paths: &[Value]) -> Value {
    with(forward(label, paths), "action", "replicate")
}

fn lan(interface: &str, label: u32) -> Value {
    json!({"interface": interface, "upstream": true, "labels": [label]})
}

#[test]
fn each_branch_gets_its_own_copy_and_one_is_local() {
    let b = bench(json!({
        "ilm": [replicate(100, &[to("east", &[200, 201]), to("south", &[]), json!({"local": true})])],
        "routes": [route(V4_PREFIX, &[to("west", &[400])])],
    }));
    for ttl in [10, 20] {
        b.west.send_labeled(&[(100, ttl)], &payload());
        b.east.expect_labeled(&[(200, ttl - 1), (201, ttl - 1)], &payload());
        b.south.expect_ip(&v4().ttl(ttl - 1).sized(64));
        b.west.expect_labeled(&[(400, ttl - 1)], &v4().ttl(ttl - 1).sized(64));
    }
}

#[test]
fn a_lan_gets_one_copy_under_our_context_label() {
    let b = bench(json!({
        "interfaces": {"east": {"context_label": "auto"}, "south": {"context_label": 70_000}},
        "ilm": [replicate(100, &[lan("east", 500), lan("south", 1_048_575)])],
    }));
    let mut capture = b.east.link.capture();
    b.west.send_labeled(&[(100, 64, 3)], &payload());
    for (side, context, label) in [(&b.east, 1 + 16, 500), (&b.south, 70_000, 1_048_575)] {
        let body = stack(&[(context, 63, 3), (label, 63, 3)], &payload());
        side.expect(&ethernet(group_mac(label), side.router_mac, MPLS_UPSTREAM, &body));
    }
    assert_eq!(capture.fields("udp", &["eth.dst", "mpls.label"]), [["01:00:5e:80:01:f4", "17,500"]]);
}

#[test]
fn what_the_standards_forbid_on_a_lan_is_refused() {
    let context = |label, root: &str| with(with(lookup(label), "space", "lan:east"), "in", format!("upstream:{root}"));
    let b = bench(json!({"interfaces": {"east": {"context_label": "auto"}}}));
    let refusal = |entries: &[Value]| b.router.refusal("ilm.set", json!({"entries": entries})).to_string();
    // Ours is 17.
    assert!(refusal(&[context(17, "10.0.2.2")]).contains("context label"));
    assert!(refusal(&[forward(100, &[lan("south", 500)])]).contains("context_label"));
    assert!(refusal(&[context(18, "10.0.2.2"), context(18, "10.0.2.3")]).contains("duplicate"));
    let gre = |name, receive| json!({"name": name, "type": "gre", "local": "10.0.2.1", "remote": "10.0.2.2", "receive": receive});
    let both = json!({"entries": [gre("a", "upstream"), gre("b", "downstream")]});
    assert!(b.router.refusal("tunnel.set", both).to_string().contains("RFC 5332"));

    let wide = configuration(json!({"interfaces": {"east": {"context_label": "auto", "addresses": ["11.0.2.1/8"]}}}));
    assert!(b.router.refusal("config.apply", json!({"config": wide})).to_string().contains("host part"));
    assert_eq!(b.router.list("ilm.list"), [] as [Value; 0]);
}
