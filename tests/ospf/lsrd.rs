//! Networks of `lsrd` alone, and what an operator does with one.

use lsr_lab::{Node, Router, Signal, link, wait_eq, wait_for};
use serde_json::json;

use crate::{LSRD, apply, config, next_hops, states, te_link};

#[test]
fn ospf_and_ldp_alone_bring_up_an_lsp() {
    let [a, b, c] = ["a", "b", "c"].map(Node::new);
    let first = link(a.port("east"), b.port("west"));
    let _second = link(b.port("east"), c.port("west"));
    let p2p = "point-to-point";
    let plans: [&[_]; 3] = [
        &[("east", "10.0.1.1/24", p2p)],
        &[("west", "10.0.1.2/24", p2p), ("east", "10.0.2.2/24", p2p)],
        &[("west", "10.0.2.3/24", p2p)],
    ];
    let start = |number: u8, node: &Node, plan: &[(&str, &str, &str)]| {
        let mut config = config(number, plan);
        config["oam"] = json!({"lsp_ping": true});
        for (name, ..) in plan {
            config["ldp"]["interfaces"][name] = json!({});
            config["ospf"]["interfaces"][name]["keys"] =
                json!([{"id": 1, "algorithm": "hmac-sha-256", "secret": "sesame"}]);
        }
        Router::start(LSRD, node, &config)
    };
    let mut routers = [start(1, &a, plans[0]), start(2, &b, plans[1]), start(3, &c, plans[2])];
    let lsp_ping = || routers[0].connect().try_call("ping", json!({"fec": "10.255.0.3/32", "count": 1}));
    wait_for("an answer to LSP ping", || lsp_ping().is_ok_and(|answer| answer["ok"] == true));
    let mut capture = first.capture();
    wait_for("an answer to ping", || a.pings("-I 10.255.0.1 10.255.0.3"));
    assert!(capture.count("mpls && icmp.type == 8") > 0);

    assert!(routers[2].stop(Signal::SIGTERM).success());
    wait_for("the route to go", || {
        routers[0].call("route.list", json!({"prefix": "10.255.0.3/32"}))["entries"] == json!([])
    });
}

#[test]
fn parallel_links_share_the_route_and_follow_the_configuration() {
    let (a, b) = (Node::new("a"), Node::new("b"));
    let _cables = ["one", "two"].map(|name| link(a.port(name), b.port(name)));
    // The second link is unnumbered: one end has a /32, and the other no address.
    let plan = |n: u8| {
        let p2p = "point-to-point";
        let mut config = config(n, &[("one", &format!("10.0.1.{n}/24"), p2p), ("two", &format!("10.9.9.{n}/32"), p2p)]);
        if n == 2 {
            config["interfaces"]["two"]["addresses"] = json!([]);
        }
        config["te"] = json!({"interfaces": {"two": {}}, "lsps": {"across": {"to": format!("10.255.0.{}", 3 - n)}}});
        config
    };
    let (mut near, mut far) = (plan(1), plan(2));
    far["interfaces"]["one"]["mtu"] = 1400.into();
    let (router, other) = (Router::start(LSRD, &a, &near), Router::start(LSRD, &b, &far));
    let mut events = router.connect();
    events.call("events.subscribe", json!({"kinds": ["session"]}));
    wait_for("the reason", || router.lsrctl("ospf neighbor").contains("MTU mismatch: it has 1400, we have 1500"));
    wait_for("a ping over the unnumbered link", || a.pings("-I 10.255.0.1 10.255.0.2"));
    let identifiers =
        || te_link(&router, "10.255.0.2", "10.255.0.1").map(|link| json!([link["local_id"], link["remote_id"]]));
    wait_eq("the link's identifiers", identifiers, Some(json!([2, 2])));
    wait_for("the LSP in the drawing", || {
        router.lsrctl("te draw").contains(r#""10.255.0.1" -> "10.255.0.2" [label="across""#)
    });

    apply(&other, &plan(2));
    events.notification(|event| event["subject"] == "ospf 10.255.0.2 on one" && event["state"] == "full");
    wait_eq("both paths", || next_hops(&router, "10.255.0.2/32"), ["10.0.1.2", "10.255.0.2"]);
    near["ospf"]["interfaces"]["two"]["cost"] = 20.into();
    apply(&router, &near);
    wait_eq("the cheaper path", || next_hops(&router, "10.255.0.2/32"), ["10.0.1.2"]);

    for section in ["/interfaces", "/ospf/interfaces"] {
        near.pointer_mut(section).unwrap().as_object_mut().unwrap().remove("one");
    }
    apply(&router, &near);
    wait_eq("the remaining path", || next_hops(&router, "10.255.0.2/32"), ["10.255.0.2"]);

    near["router_id"] = "10.255.0.9".into();
    near["te"]["lsps"] = json!({});
    apply(&router, &near);
    wait_eq("the route to the new ID", || next_hops(&other, "10.255.0.9/32"), ["10.9.9.1"]);
    near.as_object_mut().unwrap().remove("ospf");
    apply(&router, &near);
    assert!(next_hops(&router, "10.255.0.2/32").is_empty() && router.list("te.link.list").is_empty());
    assert_eq!(router.refusal("ospf.neighbors", json!({}))["data"]["reason"], "not_configured");
    wait_for("the neighbor to hear of it", || !states(&other).contains(&"full".into()));
}

#[test]
fn static_te_links_are_stored_searched_and_drawn() {
    let node = Node::new("a");
    let _cable = link(node.port("east"), Node::new("b").nic("eth0", &[]));
    let mut file = config(1, &[("east", "10.0.1.1/24", "broadcast")]);
    let mut router = Router::start_with(LSRD, &node, &file, &["--state-dir", "state"]);
    let switching = |n| if n == 2 { "lsc" } else { "psc-1" };
    for (a, b, rest) in [(1, 2, "metric 1 srlg 7"), (2, 4, "metric 1"), (1, 3, "metric 5"), (3, 4, "metric 5")] {
        for (from, to) in [(a, b), (b, a)] {
            let ends = format!("10.255.0.{from} to 10.255.0.{to}");
            router.lsrctl(&format!("te link add {ends} {rest} bandwidth 1G switching {}", switching(from)));
        }
    }
    router.restart();
    let first = router.call("te.link.list", json!({"limit": 5}));
    let rest = router.call("te.link.list", json!({"cursor": first["cursor"]}));
    assert_eq!([&first, &rest].map(|page| page["entries"].as_array().unwrap().len()), [5, 3]);

    assert!(router.lsrctl("te path 10.255.0.4 bandwidth 1G").contains("enters a lsc region, as far as 10.255.0.4"));
    for constraint in
        ["exclude-srlg 7", "switching psc-1", "exclude-node 10.255.0.2", "strict 10.255.0.3 loose 10.255.0.4"]
    {
        assert!(router.lsrctl(&format!("te path 10.255.0.4 {constraint}")).contains("metric 10,"), "{constraint}");
    }
    let output = router.lsrctl_command().args("te path 10.255.0.4 bandwidth 1.5G".split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("a bandwidth of 1500000000 bit/s unreserved at priority 7")
    );
    assert!(router.lsrctl("te draw").contains(r#""10.255.0.3" -> "10.255.0.4" [label="5, 1"#));

    let absent =
        json!({"entries": [{"from": "10.255.0.1", "to": "10.255.0.2"}, {"from": "10.255.0.1", "to": "10.255.0.4"}]});
    assert_eq!(router.refusal("te.link.delete", absent)["data"]["path"], "entries[1]");
    assert_eq!(router.list("te.link.list").len(), 8);
    file["ospf"]["interfaces"]["east"]["dead_interval"] = 1.into();
    let refusal = router.refusal("config.apply", json!({"config": file}));
    assert_eq!(refusal["data"]["path"], "config.ospf.interfaces.east.dead_interval");
}
