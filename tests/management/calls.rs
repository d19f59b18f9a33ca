//! Setting, deleting and listing, and what the daemon tells.

use lsr_lab::bench::{forward, lookup, route, to};
use lsr_lab::{Node, Router, interface, link};
use serde_json::{Value, json};

use crate::{LSRD, entries, get, refused, start, swap, swaps};

#[test]
fn every_table_is_set_listed_in_pages_and_deleted() {
    let router = start(json!({}), &[]);
    let before = get(&router, "config.get");
    type Make = fn(u32) -> Value;
    let tables: [(&str, Make); 5] = [
        ("interface", |n| json!({"name": format!("v{n}"), "device": "net_ring1", "vlan": n, "host": false})),
        ("neighbor", |n| json!({"interface": "east", "address": format!("10.0.2.1{n}"), "mac": "02:00:00:00:02:02"})),
        ("tunnel", |n| json!({"name": format!("t{n}"), "type": "mpls", "paths": [to("east", &[n + 500])]})),
        ("route", |n| route(&format!("192.0.{n}.0/24"), &[to("east", &[n + 600])])),
        ("ilm", |n| json!({"space": format!("context:c{}", n / 4), "label": n + 100, "action": "drop"})),
    ];
    for (table, make) in tables {
        let wanted: Vec<Value> = (1..=7).map(make).collect();
        router.call(&format!("{table}.set"), entries(wanted.iter().rev().cloned()));
        let (mut listed, mut cursor) = (Vec::new(), Value::Null);
        loop {
            let page = router.call(&format!("{table}.list"), json!({"limit": 2, "cursor": cursor}));
            assert!(page["entries"].as_array().unwrap().len() <= 2);
            listed.extend(page["entries"].as_array().unwrap().clone());
            cursor = page["cursor"].clone();
            if cursor.is_null() {
                break;
            }
        }
        assert_eq!(listed, router.list(&format!("{table}.list")), "{table}");
        let has =
            |listed: &Value, entry: &Value| entry.as_object().unwrap().iter().all(|(key, value)| listed[key] == *value);
        listed.retain(|listed| wanted.iter().any(|entry| has(listed, entry)));
        assert!(
            listed.len() == 7 && listed.iter().zip(&wanted).all(|(listed, entry)| has(listed, entry)),
            "{listed:?}"
        );

        router.call(&format!("{table}.delete"), entries(listed));
        assert_eq!(refused(&router, &format!("{table}.delete"), entries([make(1)])), ["not_found", "entries[0]"]);
        assert_eq!(get(&router, "config.get"), before);
    }
}

#[test]
fn listings_filter_and_give_owner_and_state() {
    let in_context = json!({"space": "context:blue", "label": 100, "action": "drop"});
    let router = start(json!({"ilm": [swap(100, 200), lookup(101), in_context]}), &[]);
    let list = |method, query, key: &str| -> Vec<Value> {
        router.call(method, query)["entries"].as_array().unwrap().iter().map(|entry| entry[key].clone()).collect()
    };
    assert_eq!(list("ilm.list", json!({"space": "platform"}), "state"), ["unresolved", "up"]);
    assert_eq!(list("ilm.list", json!({"space": "context:blue"}), "action"), ["drop"]);
    assert_eq!(list("ilm.list", json!({"label": 101}), "owner"), ["static"]);
    assert_eq!(list("ilm.list", json!({"state": "unresolved"}), "label"), [100]);
    assert!(list("ilm.list", json!({"owner": "ldp"}), "label").is_empty());
    assert_eq!(list("route.list", json!({"prefix": "10.0.2.0/24"}), "owner"), ["connected"]);
    assert_eq!(list("neighbor.list", json!({"interface": "east"}), "state"), ["unresolved"]);
    assert_eq!(list("interface.list", json!({"name": "west"}), "device"), ["net_ring1"]);
    assert_eq!(refused(&router, "ilm.list", json!({"cursor": "somewhere"})), ["invalid", "cursor"]);
    assert_eq!(refused(&router, "ilm.list", json!({"limit": 0})), ["invalid", "limit"]);
}

#[test]
fn a_refusal_has_a_code_and_a_path_and_changes_nothing() {
    let router = start(json!({"ilm": [swap(100, 200)]}), &[]);
    let before = get(&router, "config.get");
    for (bad, reason, path) in [
        (swap(101, 1 << 20), "invalid", "entries[1].paths[0].labels[0]"),
        (swap(100, 202), "invalid", "entries[1]"),
        (json!({"label": 101, "action": "drop", "ttl_modle": "pipe"}), "invalid", "entries[1].ttl_modle"),
        (forward(101, &[json!({"tunnel": "absent"})]), "not_found", "entries[1].paths[0].tunnel"),
    ] {
        assert_eq!(refused(&router, "ilm.set", entries([swap(100, 201), bad])), [reason, path]);
    }
    assert_eq!(refused(&router, "interface.delete", entries([json!({"name": "east"})])), ["conflict", "entries[0]"]);
    let new_device = json!({"name": "north", "device": "net_ring9", "host": false});
    assert_eq!(refused(&router, "interface.set", entries([new_device])), ["needs_restart", "entries[0].device"]);
    let unknown = router.refusal("ilm.lst", json!({}));
    assert!(unknown["code"] == -32601 && unknown["message"].as_str().unwrap().ends_with("ilm.list"), "{unknown}");
    assert_eq!((get(&router, "config.get"), swaps(&router)), (before, vec![(100, 200)]));
}

#[test]
fn subscribers_hear_of_links_and_neighbors() {
    let (node, peer) = (Node::new("router"), Node::new("peer"));
    let cable = link(node.port("east"), peer.nic("eth0", &[]));
    let config = json!({"version": 1, "interfaces": {"east": interface("east", &["10.0.2.1/24"])}});
    let router = Router::start(LSRD, &node, &config);
    let (mut everything, mut links) = (router.connect(), router.connect());
    everything.call("events.subscribe", json!({}));
    links.call("events.subscribe", json!({"kinds": ["link"]}));

    let neighbor = json!({"interface": "east", "address": "10.0.2.9", "mac": "0200.0000.020A"});
    everything.call("neighbor.set", entries([neighbor]));
    let event = everything.notification(|event| event["kind"] == "neighbor");
    assert_eq!([&event["subject"], &event["state"], &event["detail"]], ["east 10.0.2.9", "up", "02:00:00:00:02:0a"]);
    cable.cut();
    let event = links.notification(|event| event["kind"] != "link" || event["state"] == "down");
    assert_eq!([&event["kind"], &event["subject"]], ["link", "east"]);
    assert_eq!(router.list("interface.list")[0]["state"], "down");
}
