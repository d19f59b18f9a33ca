//! The limits of docs/limits.md that a configuration or a call can reach in a moment: at each, and one past it.

use std::net::Ipv4Addr;

use lsr_lab::Router;
use lsr_lab::bench::{forward, to};
use serde_json::{Value, json};

use crate::{quiet, start};

/// The place that a refusal names, the limit, and what has so many.
type Row = (&'static str, u32, fn(u32) -> Value);

fn address(n: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x1400_0001 + n)
}

fn list<T: Into<Value>>(count: u32, item: impl Fn(u32) -> T) -> Value {
    (0..count).map(item).collect()
}

fn named(count: u32, item: impl Fn(u32) -> Value) -> Value {
    Value::Object((0..count).map(|n| (format!("n{n}"), item(n))).collect())
}

fn addresses(count: u32) -> Value {
    list(count, |n| address(n).to_string())
}

fn prefixes(count: u32) -> Value {
    list(count, |n| format!("{}/32", address(n)))
}

fn paths(count: u32) -> Value {
    list(count, |n| to("east", &[100 + n]))
}

fn west(settings: Value) -> Value {
    json!({"interfaces": {"west": settings}})
}

fn te_link(n: u32) -> Value {
    json!({"from": address(n), "to": address(n + 1), "metric": 1})
}

#[track_caller]
fn drive(router: &Router, method: &str, rows: &[Row], params: impl Fn(Value) -> Value) {
    for &(place, limit, with) in rows {
        router.call(method, params(with(limit)));
        let refusal = router.refusal(method, params(with(limit + 1)));
        let message = refusal["message"].as_str().unwrap();
        assert!(message.contains(place) && message.contains(&limit.to_string()), "{place}, {limit}: {refusal}");
    }
}

#[track_caller]
fn drive_configuration(rows: &[Row]) {
    let apply = |additions| {
        let mut config = quiet(additions);
        config["router_id"] = json!("10.255.0.1");
        json!({"config": config, "dry_run": true})
    };
    drive(&start(json!({}), &[]), "config.apply", rows, apply);
}

#[test]
fn of_entries_interfaces_and_devices() {
    drive_configuration(&[
        ("ilm[0]", 64, |n| json!({"ilm": [forward(100, paths(n).as_array().unwrap())]})),
        ("routes[0]", 64, |n| json!({"routes": [{"prefix": "192.0.2.0/24", "paths": paths(1), "backup": paths(n)}]})),
        ("tunnels", 63, |n| json!({"tunnels": {"t".repeat(n as usize): {"type": "mpls", "paths": paths(1)}}})),
        ("interfaces", 15, |n| json!({"interfaces": {"i".repeat(n as usize): {"device": "net_ring1", "vlan": 1}}})),
        ("addresses", 256, |n| west(json!({"addresses": prefixes(n)}))),
        ("mtu", 9702, |n| west(json!({"mtu": n}))),
        ("queues", 128, |n| west(json!({"queues": n}))),
        ("workers", 64, |n| json!({"dpdk": {"workers": list(n, |cpu| cpu)}})),
        // Two are there already.
        ("interfaces", 32, |n| json!({"interfaces": named(n - 2, |n| json!({"device": format!("net_null{n}")}))})),
        ("interfaces", 4096, |n| {
            let vlan = |n| json!({"device": format!("net_ring{}", 1 + n % 2), "vlan": 1 + n / 2, "host": false});
            json!({"interfaces": named(n - 2, vlan)})
        }),
        ("reply_to", 4096, |n| json!({"oam": {"reply_to": prefixes(n)}})),
    ]);
}

#[test]
fn of_traffic_engineering() {
    fn rsvp(settings: Value) -> Value {
        json!({"te": {"rsvp": settings}})
    }
    fn link_with(key: &str, value: Value) -> Value {
        let mut link = te_link(0);
        link[key] = value;
        json!({"te_links": [link]})
    }
    drive_configuration(&[
        ("te_links", 50_000, |n| json!({"te_links": list(n, te_link)})),
        ("srlgs", 1024, |n| link_with("srlgs", list(n, |srlg| srlg))),
        ("descriptors", 64, |n| {
            link_with("descriptors", list(n, |_| json!({"switching": "psc-1", "max_lsp_bandwidth": vec![0; 8]})))
        }),
        ("refresh_interval", 86_400, |n| rsvp(json!({"refresh_interval": n}))),
        ("upstream_roots", 4096, |n| rsvp(json!({"upstream_roots": addresses(n)}))),
        ("keys", 4096, |n| {
            rsvp(json!({"keys": list(n, |id| json!({"neighbors": "0.0.0.0/0", "id": id, "secret": "s"}))}))
        }),
        (
            "forwarding_adjacency",
            4096,
            |n| json!({"te": {"lsps": named(n, |_| json!({"to": address(0), "forwarding_adjacency": true}))}}),
        ),
        ("`from` and `to`", 60_000, |n| json!({"te": {"lsps": named(n, |_| json!({"to": address(0)}))}})),
    ]);
}

#[test]
fn of_path_requests_and_traces() {
    let router = start(json!({}), &[]);
    let constraints: [Row; 4] = [
        ("exclude_srlgs", 1024, |n| json!({"exclude_srlgs": list(n, |srlg| srlg)})),
        ("exclude_nodes", 255, |n| json!({"exclude_nodes": addresses(n)})),
        (
            "exclude_links",
            255,
            |n| json!({"exclude_links": list(n, |id| json!({"from": address(0), "to": address(1), "id": id}))}),
        ),
        ("hops", 255, |n| json!({"hops": list(n, |n| json!({"address": address(n)}))})),
    ];
    drive(
        &router,
        "te.path",
        &constraints,
        |asked| json!({"from": address(0), "to": address(1), "constraints": asked}),
    );
    let frames: [Row; 2] = [
        ("labels", 64, |n| json!({"interface": "west", "labels": list(n, |_| 100)})),
        ("frame", 9728, |n| json!({"interface": "west", "frame": "00".repeat(n as usize)})),
    ];
    drive(&router, "trace", &frames, |params| params);
}
