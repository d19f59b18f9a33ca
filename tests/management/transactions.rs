//! `commit`, `config.apply` and SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering};

use lsr_lab::bench::{configuration, forward, lookup, to};
use lsr_lab::frame::{self, Ip};
use lsr_lab::{Bench, Router, Signal, wait_eq};
use serde_json::{Value, json};

use crate::{LSRD, entries, get, quiet, refused, start, swap, swaps};

pub(crate) fn step(method: &str, entry: Value) -> Value {
    json!({"method": method, "params": {"entries": [entry]}})
}

/// Sends SIGHUP, and returns the event that tells what came of it.
pub(crate) fn hang_up(router: &Router) -> Value {
    let mut client = router.connect();
    client.call("events.subscribe", json!({"kinds": ["config"]}));
    router.process().signal(Signal::SIGHUP);
    client.notification(|_| true)
}

fn counts(outcome: &Value) -> [&Value; 3] {
    ["added", "changed", "removed"].map(|key| &outcome[key])
}

#[test]
fn a_commit_is_all_or_none_in_any_order() {
    let router = start(json!({"ilm": [swap(100, 200)]}), &[]);
    let before = get(&router, "config.get");
    let mut changes = vec![
        step("ilm.set", forward(101, &[json!({"tunnel": "core", "labels": [201]})])),
        step("ilm.delete", json!({"label": 100})),
        step("ilm.set", swap(102, 202)),
        step("ilm.delete", json!({"label": 102})),
    ];
    let path = "changes[0].params.entries[0].paths[0].tunnel";
    assert_eq!(refused(&router, "commit", json!({"changes": changes})), ["not_found", path]);
    changes.push(step("tunnel.set", json!({"name": "core", "type": "mpls", "paths": [to("east", &[900])]})));
    let dry = router.call("commit", json!({"changes": changes, "dry_run": true}));
    assert_eq!(counts(&dry), [2, 0, 1]);
    assert_eq!(get(&router, "config.get"), before);
    assert_eq!(router.call("commit", json!({"changes": changes})), dry);
    assert_eq!(swaps(&router), [(101, 201)]);
}

/// Label 100 leads to one of two contexts, and only that one has label 50: a packet that saw half
/// of a commit, or a table emptied on the way to a new one, would be dropped.
#[test]
fn no_packet_sees_half_of_a_commit_an_apply_or_a_reload() {
    let tables = |side: usize| {
        let space = format!("context:c{side}");
        let inner = json!({"space": space, "label": 50, "action": "forward", "paths": [to("east", &[200])]});
        [json!({"label": 100, "action": "lookup", "in": space}), inner]
    };
    let bench = Bench::start(LSRD, json!({"ilm": tables(0)}));
    let (west, east, done) = (&bench.west, &bench.east, AtomicBool::new(false));
    let packet = Ip::new("198.18.0.1", "192.0.2.1").sized(64);
    std::thread::scope(|scope| {
        let traffic = scope.spawn(|| {
            for _ in (0..100_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                (0..16).for_each(|_| west.send_labeled(&[(100, 64), (50, 64)], &packet));
                (0..16).for_each(|_| assert_eq!(east.receive()[12..14], frame::MPLS.to_be_bytes()));
            }
        });
        for round in 1..=90 {
            let ([outer, inner], [_, old]) = (tables(round % 2), tables(1 - round % 2));
            let config = configuration(json!({"ilm": [outer, inner]}));
            let changes = [step("ilm.delete", old), step("ilm.set", outer), step("ilm.set", inner)];
            bench.router.write_config(&config);
            match round % 3 {
                0 => bench.router.call("commit", json!({"changes": changes})),
                1 => bench.router.call("config.apply", json!({"config": config})),
                _ => hang_up(&bench.router),
            };
        }
        done.store(true, Ordering::Relaxed);
        traffic.join().unwrap();
    });
    assert_eq!(bench.router.drops("unknown_label") + bench.router.drops("unknown_context"), 0);
    assert!(get(&bench.router, "stats.get")["interfaces"]["east"]["tx_packets"].as_u64() > Some(0));
}

#[test]
fn apply_changes_only_what_differs() {
    let bench = Bench::start(LSRD, json!({"ilm": [swap(100, 200), swap(101, 201), swap(102, 202)]}));
    let (router, packet) = (&bench.router, Ip::new("198.18.0.1", "192.0.2.1").sized(64));
    bench.west.send_labeled(&[(100, 64)], &packet);
    bench.east.expect_labeled(&[(200, 63)], &packet);
    assert_eq!(counts(&router.call("config.apply", json!({"config": get(router, "config.get")}))), [0, 0, 0]);

    let next = json!({"router_id": "10.255.0.9", "ilm": [swap(103, 203), swap(101, 301), swap(100, 200)]});
    let dry = router.call("config.apply", json!({"config": configuration(next.clone()), "dry_run": true}));
    assert_eq!(counts(&dry), [1, 2, 1]);
    let difference = &dry["differences"][2];
    assert_eq!([&difference["section"], &difference["key"]], ["ilm", "platform 101"]);
    assert_eq!(
        [&difference["before"]["paths"][0]["labels"][0], &difference["after"]["paths"][0]["labels"][0]],
        [201, 301]
    );
    assert_eq!(swaps(router), [(100, 200), (101, 201), (102, 202)]);

    assert_eq!(router.call("config.apply", json!({"config": configuration(next)})), dry);
    assert_eq!(swaps(router), [(100, 200), (101, 301), (103, 203)]);
    assert_eq!(get(router, "config.get")["router_id"], "10.255.0.9");
    router.call("commit", json!({"changes": [step("ilm.delete", json!({"label": 100}))], "dry_run": true}));
    router.call("ilm.set", entries([swap(101, 301)]));
    assert_eq!(router.list("ilm.list")[0]["packets"], 1);

    let bad = configuration(json!({"ilm": [swap(100, 200), forward(104, &[json!({"tunnel": "absent"})])]}));
    assert_eq!(refused(router, "config.apply", json!({"config": bad})), ["not_found", "config.ilm[1].paths[0].tunnel"]);
}

#[test]
fn apply_names_what_needs_a_restart() {
    let router = start(json!({}), &[]);
    let north = json!({"north": {"device": "net_ring9", "host": false}});
    let mut config = quiet(json!({"dpdk": {"idle": "poll"}, "interfaces": north, "ilm": [swap(100, 200)]}));
    let outcome = router.call("config.apply", json!({"config": config}));
    assert_eq!([&outcome["restart"][0]["path"], &outcome["restart"][1]["path"]], ["dpdk", "interfaces.north.device"]);
    assert_eq!(get(&router, "status.get")["restart"], outcome["restart"]);
    assert_eq!(swaps(&router), [(100, 200)]);
    assert_eq!(get(&router, "config.get").get("dpdk"), None);

    config["ilm"][0]["paths"][0]["interface"] = "north".into();
    assert_eq!(router.call("config.apply", json!({"config": config, "dry_run": true}))["restart"], outcome["restart"]);
    let refusal = refused(&router, "config.apply", json!({"config": config}));
    assert_eq!(refusal, ["needs_restart", "config.interfaces.north.device"]);
}

#[test]
fn a_bad_file_at_sighup_is_reported_and_changes_nothing() {
    let router = start(json!({"ilm": [swap(100, 200)]}), &[]);
    router.call("ilm.set", entries([lookup(101)]));
    let before = get(&router, "config.get");
    std::fs::write(router.config_path(), "{\n\"version\": 1,\n\"ilm\": [").unwrap();
    assert_eq!(hang_up(&router)["state"], "refused");
    assert_eq!(get(&router, "status.get")["reload_error"]["data"]["line"], 3);
    assert_eq!(get(&router, "config.get"), before);

    router.write_config(&quiet(json!({"ilm": [swap(100, 200), forward(102, &[json!({"tunnel": "absent"})])]})));
    assert!(hang_up(&router)["detail"].as_str().unwrap().starts_with("line 1: ilm[1].paths[0].tunnel: "));
    assert_eq!(get(&router, "config.get"), before);

    router.write_config(&quiet(json!({"ilm": [swap(102, 202)]})));
    assert_eq!(hang_up(&router)["state"], "applied");
    assert_eq!((swaps(&router), &get(&router, "status.get")["reload_error"]), (vec![(102, 202)], &Value::Null));
}

#[test]
fn an_unconfirmed_change_is_rolled_back() {
    let router = start(json!({"router_id": "10.255.0.1", "ilm": [swap(100, 200), swap(101, 201)]}), &[]);
    let before = get(&router, "config.get");
    let mut config = quiet(json!({"multipath": {"seed": 7}, "ilm": [swap(100, 300), swap(102, 202)]}));
    config["interfaces"].as_object_mut().unwrap().remove("west");
    let apply = |seconds: u32| router.call("config.apply", json!({"config": config, "confirm_within": seconds}));

    assert_eq!(counts(&apply(1)), [2, 1, 3]);
    wait_eq("the rollback", || get(&router, "config.get"), before.clone());
    assert_eq!(refused(&router, "commit.confirm", json!({})), ["not_found", ""]);

    apply(3600);
    assert_eq!(refused(&router, "ilm.set", entries([swap(103, 203)])), ["unconfirmed", ""]);
    assert!(get(&router, "status.get")["confirm_within"].as_f64() > Some(3000.0));
    get(&router, "commit.rollback");
    assert_eq!(get(&router, "config.get"), before);

    apply(3600);
    get(&router, "commit.confirm");
    assert_eq!(get(&router, "status.get")["confirm_within"], Value::Null);
    assert_eq!(swaps(&router), [(100, 300), (102, 202)]);
}
