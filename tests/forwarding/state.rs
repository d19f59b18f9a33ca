//! What is reported is what forwards, whatever the order of events.

use std::sync::atomic::{AtomicBool, Ordering};

use lsr_lab::bench::{configuration, forward, lookup, route, to};
use lsr_lab::frame::{MPLS, stack, unstack};
use lsr_lab::{Bench, wait_eq};
use serde_json::{Value, json};

use crate::{V4_PREFIX, V6_PREFIX, bench, payload, state_of, with};

fn nested_lsps() -> Value {
    json!({
        "tunnels": {
            "outer": {"type": "mpls", "paths": [to("east", &[900])]},
            "inner": {"type": "mpls", "paths": [{"tunnel": "outer", "labels": [800]}]},
        },
        "ilm": [forward(100, &[json!({"tunnel": "inner", "labels": [200]})]), forward(101, &[to("south", &[201])])],
    })
}

/// Every table, without the counters.
fn tables(b: &Bench) -> Vec<Value> {
    let lists = ["ilm.list", "route.list", "tunnel.list", "neighbor.list"];
    let mut entries: Vec<Value> = lists.iter().flat_map(|method| b.router.list(method)).collect();
    for entry in &mut entries {
        entry.as_object_mut().unwrap().retain(|key, _| key != "packets" && key != "bytes");
    }
    entries
}

/// Runs `traffic` again and again until `changes` is done.
fn under(mut traffic: impl FnMut(), changes: impl FnOnce() + Send) {
    let started = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let changes = scope.spawn(|| {
            lsr_lab::wait_for("traffic", || started.load(Ordering::Relaxed));
            changes();
        });
        while !changes.is_finished() {
            traffic();
            started.store(true, Ordering::Relaxed);
        }
    });
}

#[test]
fn deleting_what_is_in_use_or_absent_costs_other_traffic_nothing() {
    let b = bench(nested_lsps());
    let traffic = || {
        (0..32).for_each(|_| b.west.send_labeled(&[(101, 64)], &payload()));
        (0..32).for_each(|_| b.south.expect_labeled(&[(201, 63)], &payload()));
    };
    under(traffic, || {
        let refusal = b.router.refusal("tunnel.delete", json!({"entries": [{"name": "outer"}]})).to_string();
        assert!(refusal.contains("outer") && refusal.contains("inner"), "{refusal}");
        b.router.refusal("ilm.delete", json!({"entries": [{"label": 101}, {"label": 102}]}));
        b.router.refusal("route.delete", json!({"entries": [{"prefix": V4_PREFIX}]}));
        b.west.send_labeled(&[(100, 64)], &payload());
        b.east.expect_labeled(&[(900, 63), (800, 63), (200, 63)], &payload());
        let changes = [
            json!({"method": "tunnel.delete", "params": {"entries": [{"name": "outer"}, {"name": "inner"}]}}),
            json!({"method": "ilm.delete", "params": {"entries": [{"label": 100}]}}),
        ];
        b.router.call("commit", json!({"changes": changes}));
    });
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(100, 64)], &payload())), "unknown_label");
}

#[test]
fn no_packet_sees_half_a_change() {
    // Label 50 leads to a space in which label 100 exists only in the same version.
    let version = |n: u32| {
        let space = format!("context:v{n}");
        [
            with(lookup(50), "in", space.clone()),
            with(forward(100, &[to("east", &[1000 + n, 2000 + n])]), "space", space),
        ]
    };
    let b = bench(json!({"ilm": version(0)}));
    let mut latest = 1000;
    let traffic = || {
        (0..32).for_each(|_| b.west.send_labeled(&[(50, 64), (100, 64)], &payload()));
        for frame in (0..32).map(|_| b.east.receive()) {
            let [(top, _), (bottom, _)] = unstack(&frame[14..]).0[..] else { panic!("not two labels") };
            assert!(bottom == top + 1000 && top >= latest, "{top} over {bottom} after {latest}");
            latest = top;
        }
    };
    under(traffic, || {
        for n in 1..=200 {
            let changes = [
                json!({"method": "ilm.delete", "params": {"entries": [version(n - 1)[1]]}}),
                json!({"method": "ilm.set", "params": {"entries": version(n)}}),
            ];
            b.router.call("commit", json!({"changes": changes}));
        }
    });
    b.west.send_labeled(&[(50, 64), (100, 64)], &payload());
    b.east.expect_labeled(&[(1200, 63), (2200, 63)], &payload());
}

#[test]
fn a_label_set_deleted_and_set_toward_an_unknown_neighbor_is_unresolved() {
    let b = bench(json!({"ilm": [forward(100, &[to("east", &[200])])]}));
    let entries = json!({"entries": [forward(100, &[with(to("east", &[200]), "via", "10.0.2.9")])]});
    let mut client = b.router.connect();
    client.send("ilm.set", entries.clone());
    client.send("ilm.delete", entries.clone());
    client.call("ilm.set", entries);
    assert_eq!(state_of(&b, 100), "unresolved");
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(100, 64)], &payload())), "unresolved");

    let neighbor =
        json!({"interface": "east", "address": "10.0.2.9", "mac": lsr_lab::frame::mac_text(b.east.peer_mac)});
    b.router.call("neighbor.set", json!({"entries": [neighbor]}));
    assert_eq!(state_of(&b, 100), "up");
    b.west.send_labeled(&[(100, 9)], &payload());
    b.east.expect_labeled(&[(200, 8)], &payload());
}

#[test]
fn nested_lsps_follow_their_link_down_and_up() {
    let b = bench(nested_lsps());
    let before = tables(&b);
    for _ in 0..2 {
        b.east.link.cut();
        wait_eq("the nested LSP", || state_of(&b, 100), "down");
        assert!(b.router.list("tunnel.list").iter().all(|tunnel| tunnel["state"] == "down"));
        b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(100, 64)], &payload())), "path_down");
        b.east.link.mend();
        wait_eq("the tables", || tables(&b), before.clone());
        b.west.send_labeled(&[(100, 64)], &payload());
        b.east.expect_labeled(&[(900, 63), (800, 63), (200, 63)], &payload());
    }
}

#[test]
fn every_order_of_one_configuration_gives_the_state_of_a_cold_start() {
    let mut config = configuration(nested_lsps());
    config["routes"] =
        json!([route(V4_PREFIX, &[json!({"tunnel": "inner"})]), route(V6_PREFIX, &[to("south", &[16])])]);
    let cold = tables(&bench(config.clone()));

    let mut changes = Vec::new();
    let mut set =
        |table: &str, entry| changes.push(json!({"method": format!("{table}.set"), "params": {"entries": [entry]}}));
    for (table, key) in [("ilm", "ilm"), ("route", "routes"), ("neighbor", "neighbors")] {
        config[key].as_array().unwrap().iter().for_each(|entry| set(table, entry.clone()));
    }
    for (name, tunnel) in config["tunnels"].as_object().unwrap() {
        set("tunnel", with(tunnel.clone(), "name", name.clone()));
    }
    let empty = configuration(json!({"neighbors": []}));
    let b = bench(empty.clone());
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..10 {
        random.shuffle(&mut changes);
        b.router.call("commit", json!({"changes": changes}));
        assert_eq!(tables(&b), cold);
        b.west.send_labeled(&[(100, 64)], &payload());
        b.east.expect_labeled(&[(900, 63), (800, 63), (200, 63)], &payload());
        b.router.call("config.apply", json!({"config": empty}));
    }
}
