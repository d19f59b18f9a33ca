//! Peers that are slow, wrong or far away, and configurations that are.

use std::io::Write;

use lsr_lab::{Lan, Node, Router, interface, wait_eq, wait_for};
use lsr_ldp::wire::{Code, Message, Status, Verb};
use serde_json::{Value, json};

use crate::peer::{Peer, ROUTER, about, host, maps_a_host};
use crate::{LSRD, apply, binding, route, wait_for_sessions, wait_for_state};

struct Stage {
    router: Router,
    config: Value,
    peers: [Peer; 2],
    _links: Vec<lsr_lab::Link>,
}

/// A router with this many routes through the first of two peers.
fn stage(ldp: Value, routes: u32) -> Stage {
    let (lan, [a, one, two]) = (Lan::new("lan"), ["a", "one", "two"].map(Node::new));
    // So that the kernels do not take in all that a peer leaves unread.
    a.sysctl(&[("ipv4/tcp_wmem", "4096 16384 16384")]);
    two.sysctl(&[("ipv4/tcp_rmem", "4096 16384 16384")]);
    let ends = [a.port("west"), one.nic("eth0", &["10.0.1.2/24"]), two.nic("eth0", &["10.0.1.3/24"])];
    let links = ends.into_iter().map(|end| lan.attach(end)).collect();
    let routes: Vec<_> = (0..routes).map(|n| route(&format!("{}/32", host(n)), "west", "10.0.1.2")).collect();
    let interfaces = json!({"west": interface("west", &["10.0.1.1/24"])});
    let mut config = json!({"version": 1, "router_id": ROUTER, "interfaces": interfaces, "routes": routes, "ldp": ldp});
    config["ldp"]["interfaces"] = json!({"west": {}});
    config["ldp"]["keepalive_time"] = json!(180);
    let router = Router::start(LSRD, &a, &config);
    let peers = [Peer::start(&one, "10.0.1.2"), Peer::start(&two, "10.0.1.3")];
    wait_eq("neighbors", || router.list("ldp.sessions").len(), 2);
    Stage { router, config, peers, _links: links }
}

#[test]
fn a_peer_that_does_not_read_holds_up_no_other() {
    const FECS: u32 = 10_000;
    let Stage { router, peers, _links, .. } = stage(json!({}), FECS);
    let (mut prompt, _deaf) = (peers[0].open(), peers[1].open());
    prompt.say((0..FECS).map(|n| about(Verb::Mapping, host(n), 1000 + n)));
    (0..FECS).for_each(|_| prompt.wait_for(maps_a_host));
    wait_for_state(&router, &format!("{}/32", host(FECS - 1)), "switched");
    let deaf = &router.list("ldp.sessions")[1];
    assert_eq!((&deaf["state"], &deaf["queued_bytes"]), (&json!("operational"), &json!(0)));
    assert!(deaf["labels_advertised"].as_u64() < Some(FECS.into()), "it was never behind");
}

#[test]
fn a_fault_ends_only_its_own_session() {
    let Stage { router, peers, _links, .. } = stage(json!({}), 1);
    let mut good = peers[0].open();
    assert_eq!(peers[1].connect(254).hear(), None, "GTSM let a distant peer in");

    let mut bad = peers[1].open();
    bad.stream.write_all(&[0, 1, 0x20, 0]).unwrap();
    bad.wait_for(|message| *message == Status::from(Code::BAD_PDU_LENGTH).into());
    assert_eq!(bad.hear(), None);

    let mut bad = peers[1].open();
    bad.say([Status { code: Code(0x1234), fatal: true, message_id: 0, message_kind: 0 }.into()]);
    while bad.hear().is_some() {}
    let shown = router.lsrctl("ldp session show");
    assert!(shown.contains("the neighbor sent status 0x00001234"), "{shown}");

    // Once the session is up, the kernel drops what comes from afar.
    let mut moved = peers[1].open();
    wait_for_sessions(&router, 2);
    moved.stream.set_ttl(254).unwrap();
    moved.say([Message::KeepAlive]);
    let dropped = || router.node().json("nstat -asjz TcpExtTCPMinTTLDrop")["kernel"]["TcpExtTCPMinTTLDrop"].as_u64();
    wait_for("a drop by GTSM", || dropped() > Some(0));

    for byte in good.encode([about(Verb::Mapping, host(0), 99)]) {
        good.stream.write_all(&[byte]).unwrap();
    }
    wait_for_state(&router, "20.0.0.0/32", "switched");
}

#[test]
fn the_range_is_ldps_alone_and_the_fec_past_it_waits() {
    let Stage { router, mut config, peers, _links } = stage(json!({"label_range": [100, 109]}), 11);
    let mut session = peers[0].open();
    wait_for_state(&router, "20.0.0.10/32", "waiting");
    assert!(router.lsrctl("ldp binding show 20.0.0.10").contains("no label is free in the range 100 to 109"));
    let refusal = router.refusal("ilm.set", json!({"entries": [{"label": 105, "action": "drop"}]}));
    assert_eq!(refusal["data"]["reason"], "conflict");

    (0..10).for_each(|_| session.wait_for(maps_a_host));
    config["routes"].as_array_mut().unwrap().remove(0);
    apply(&router, &config);
    session.wait_for(|message| *message == about(Verb::Withdraw, host(0), 100));
    assert_eq!(binding(&router, "20.0.0.10/32")["state"], "waiting");
    session.say([about(Verb::Release, host(0), 100)]);
    session.wait_for(|message| *message == about(Verb::Mapping, host(10), 100));

    let ldp = config.as_object_mut().unwrap().remove("ldp").unwrap();
    apply(&router, &config);
    session.wait_for(|message| *message == Status::from(Code::SHUTDOWN).into());
    assert_eq!(router.list("ilm.list"), [] as [Value; 0]);
    assert_eq!(router.refusal("ldp.sessions", json!({}))["data"]["reason"], "not_configured");
    config["ldp"] = ldp;
    apply(&router, &config);
    peers[0].open().wait_for(maps_a_host);
}
