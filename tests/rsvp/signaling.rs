use lsr_lab::{Router, Signal, wait_eq, wait_for, wait_some};
use serde_json::{Value, json};

use crate::network::{LSRD, Network, id};
use crate::{FAR_HOST, Hosts, judge, via};

/// 0-1-2-4 and 0-1-3-4, where 3-4 is unnumbered.
#[test]
fn make_before_break_loses_no_packet_and_preemption_shows_in_ospf() {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 4), (1, 3), (3, 4)]);
    let hosts = Hosts::attach(&mut network, 4);
    for (router, name) in [(3, "to4"), (4, "to3")] {
        network.configs[router]["interfaces"][name]["addresses"] = json!([format!("{}/32", id(router))]);
    }
    network.configs[0]["te"]["lsps"]["x"] = json!({"to": id(4), "bandwidth": 700_000_000, "hops": via(2)});
    let mut captures = [0, 4].map(|cable| network.cables[cable].capture());
    network.start(LSRD);
    network.wait_until_up(0, "x");
    hosts.wait_for_ping();
    wait_for("the other way", || network.nodes[3].pings(&format!("-I {} {}", id(3), id(4))));

    network.configs[0]["te"]["lsps"]["x"] = json!({"to": id(4), "bandwidth": 900_000_000, "hops": via(3)});
    hosts.lose_nothing_during(|| {
        network.apply(0);
        wait_for("the old instance to go", || network.routers[2].list("rsvp.sessions").is_empty());
    });
    assert!(network.routers[0].lsrctl("te lsp show x").contains("10.0.3.2 label"));

    let mut events = network.routers[0].connect();
    events.call("events.subscribe", json!({"kinds": ["lsp"]}));
    network.configs[1]["te"]["lsps"]["high"] = json!({"to": id(3), "bandwidth": 400_000_000, "setup_priority": 2});
    network.apply(1);
    let event = events.notification(|event| event["state"] == "down");
    assert_eq!(event["detail"], "preempted by an LSP of higher priority at 10.255.0.2");
    let unreserved = || {
        let links = network.routers[0].list("te.link.list");
        links
            .into_iter()
            .find(|link| link["from"] == id(1) && link["to"] == id(3))
            .map(|link| link["unreserved_bandwidth"].clone())
    };
    wait_eq("OSPF's bandwidth", unreserved, Some(json!([10, 10, 6, 6, 6, 6, 6, 6].map(|n| n * 100_000_000))));
    wait_for("the reason", || network.routers[0].lsrctl("te lsp show state down").contains("bandwidth of 900000000"));
    captures.iter_mut().for_each(|capture| _ = judge(capture));
}

/// RFC 3209 section 2.6.
#[test]
fn the_head_keeps_packets_within_the_mtu_of_the_path() {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 3)]);
    let hosts = Hosts::attach(&mut network, 3);
    network.configs[1]["interfaces"]["to2"]["mpls_mtu"] = json!(1400);
    network.configs[0]["te"]["lsps"]["x"] = json!({"to": id(3)});
    let mut capture = network.cables[0].capture();
    network.start(LSRD);
    hosts.wait_for_ping();
    wait_for("the largest packet to pass whole", || hosts.near.pings(&format!("-M do -s 1368 {FAR_HOST}")));
    wait_for("a larger one to pass in pieces", || hosts.near.pings(&format!("-M dont -s 1369 {FAR_HOST}")));
    wait_for("the ICMP error", || {
        !hosts.near.pings(&format!("-M do -s 1369 {FAR_HOST}"))
            && hosts.near.run(&format!("ip route get {FAR_HOST}")).contains("mtu 1396")
    });
    assert_eq!(capture.count("mpls && frame.len > 1414"), 0, "the head passed them on");
}

/// Three routers with static routes, and no TE interfaces.
fn without_igp() -> Network {
    let mut network = Network::plan(&[(0, 1), (1, 2)]);
    for config in &mut network.configs {
        config.as_object_mut().unwrap().remove("ospf");
        config["te"] = json!({});
    }
    let route = |interface, via| json!([{"prefix": "10.255.0.3/32", "paths": [{"interface": interface, "via": via}]}]);
    network.configs[0]["routes"] = route("to1", "10.0.0.2");
    network.configs[1]["routes"] = route("to2", "10.0.1.2");
    network
}

#[test]
fn tshark_finds_every_kind_of_message_well_formed() {
    let mut network = without_igp();
    let keys = json!([{"neighbors": "10.0.0.0/24", "id": 1, "secret": "not-in-the-log"}]);
    for (router, config) in network.configs.iter_mut().enumerate() {
        config["te"]["rsvp"] =
            json!({"refresh_interval": 2, "keys": if router < 2 { keys.clone() } else { json!([]) }});
    }
    network.configs[2]["te"]["rsvp"]["explicit_null"] = json!(true);
    network.configs[0]["te"]["lsps"] = json!({
        "plain": {"to": id(2), "bandwidth": 8_000_000},
        "gmpls": {"to": id(2), "generalized": true, "php": false, "exclude_any": 4, "style": "fixed-filter"},
    });
    let mut capture = network.cables[0].capture();
    network.start(LSRD);
    ["plain", "gmpls"].into_iter().for_each(|name| network.wait_until_up(0, name));
    assert_eq!(network.lsp(0, "plain")["recorded"][1]["label"], 0);
    let status = || network.routers[0].call("rsvp.status", json!({}));
    wait_for("a summary and a Hello", || {
        status()["sent"]["srefresh"].is_u64() && status()["neighbors"][0]["hello"] == true
    });
    assert!(network.routers[0].lsrctl("rsvp").contains("hello summaries key"));
    assert!(network.routers[1].lsrctl("te session show role transit").contains("10.0.1.2 to2"));
    network.routers[0].lsrctl("te lsp reoptimize plain");
    wait_for("the tear of the old instance", || status()["sent"]["path_tear"].is_u64());

    // A Resv for an LSP that nobody has, to draw a ResvErr.
    let stray = "1002f40aff00006c 001001070aff0009000000070aff0001 000c03010a00010200000000 0008050100007530 \
                 0008080100000012 0024090200000007050000067f00000547f4240044bb800047f4240000000014000005dc \
                 000c0a070aff000100000002 0008100100000011";
    let send = format!("s.socket(s.AF_INET, s.SOCK_RAW, 46).sendto(bytes.fromhex('{stray}'), ('10.0.1.1', 0))");
    let mut unsigned = network.cables[1].capture();
    network.nodes[2].run(&format!("python3 -c \"import socket as s; {send}\""));
    network.routers[0].lsrctl("te lsp reoptimize gmpls");
    wait_for("the second tear", || status()["sent"]["path_tear"].as_u64() >= Some(2));
    assert!(judge(&mut unsigned).contains(&4));

    assert!(network.routers[2].stop(Signal::SIGTERM).success());
    wait_for("the tail's farewell", || network.lsp(0, "plain")["state"] != "up");
    assert_eq!(judge(&mut capture), [1, 2, 3, 5, 6, 12, 13, 15, 20]);
    assert!(capture.count("rsvp.lsp_attr.nophp == 1") > 0);
    assert_eq!(capture.count("icmp"), 0);
    assert!(!network.routers[0].process().log().contains("not-in-the-log"));
}

#[test]
fn a_tail_binds_an_lsp_to_the_upstream_label_space_of_its_root() {
    let mut network = Network::plan(&[(0, 1), (1, 2)]);
    let hosts = Hosts::attach(&mut network, 2);
    network.configs[0]["te"]["lsps"]["x"] = json!({"to": id(2), "php": false});
    network.configs[0]["routes"][0]["paths"][0]["labels"] = json!([100]);
    network.configs[2]["ilm"] = json!([
        {"label": 100, "action": "drop"},
        {"space": "upstream:10.255.0.1", "label": 100, "action": "lookup"},
    ]);
    network.start(LSRD);
    network.wait_until_up(0, "x");
    let platform_drops =
        || network.routers[2].call("ilm.list", json!({"label": 100}))["entries"][0]["packets"].as_u64();
    wait_some("label 100 to be looked up in the platform space", || {
        assert!(!hosts.near.pings(crate::FAR_HOST));
        platform_drops().filter(|&drops| drops > 0)
    });
    network.configs[2]["te"]["rsvp"] = json!({"upstream_roots": [id(0)]});
    network.apply(2);
    hosts.wait_for_ping();
}

#[test]
fn rsvp_stops_and_starts_with_its_section_and_a_bad_one_names_its_place() {
    let mut network = without_igp();
    network.configs[0]["te"]["lsps"]["x"] = json!({"to": id(2)});
    network.start(LSRD);
    network.wait_until_up(0, "x");
    let te = network.configs[1].as_object_mut().unwrap().remove("te").unwrap();
    network.apply(1);
    wait_for("the transit router's state to go", || network.routers[1].list("ilm.list").is_empty());
    assert_eq!(network.routers[1].refusal("te.lsps", json!({}))["data"]["reason"], "not_configured");
    network.configs[1]["te"] = te;
    network.apply(1);
    wait_eq("the LSP to pass again", || network.routers[1].list("ilm.list").len(), 1);

    let refusal = |key: &str, value: Value| {
        let mut config = network.configs[0].clone();
        config["te"]["lsps"]["x"][key] = value;
        network.routers[0].refusal("config.apply", json!({"config": config}))["data"]["path"].clone()
    };
    for (key, value) in [("to", json!(id(0))), ("setup_priority", json!(8)), ("adjacency", json!({"metric": 1}))] {
        assert_eq!(refusal(key, value), format!("config.te.lsps.x.{key}"));
    }
    let mut clash = network.configs[0].clone();
    clash["ilm"] = json!([{"label": 800_000, "action": "drop"}]);
    let mut attempt = Router::attempt(LSRD, &lsr_lab::Node::new("check"), &clash, &["--check"]);
    assert!(!attempt.wait().success() && attempt.log().contains("rsvp's range"), "{}", attempt.log());
}
