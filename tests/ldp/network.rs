//! Two hosts and three routers in a row, on LDP's labels.

use lsr_lab::frame::{Ip, MPLS, ethernet, stack};
use lsr_lab::{Link, Node, Router, Wire, interface, link, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, apply, binding, route, wait_for_sessions, wait_for_state};

const WEST_NET: &str = "10.0.0.0/24";
const EAST_NET: &str = "10.0.3.0/24";

struct Row {
    west: Node,
    routers: [Router; 3],
    configs: [Value; 3],
    /// From west to east.
    links: [Link; 4],
}

/// Router `n` has the subnets 10.0.`n`.0 to its west and 10.0.`n+1`.0 to its east.
fn config(n: usize) -> Value {
    let (west, east) = (format!("10.0.{n}.1"), format!("10.0.{}.2", n + 1));
    let mut routes = Vec::new();
    routes.extend((0..n).map(|other| route(&format!("10.255.0.{}/32", other + 1), "west", &west)));
    routes.extend((n + 1..3).map(|other| route(&format!("10.255.0.{}/32", other + 1), "east", &east)));
    routes.extend((n > 0).then(|| route(WEST_NET, "west", &west)));
    routes.extend((n < 2).then(|| route(EAST_NET, "east", &east)));
    let speaking = [json!({"east": {}}), json!({"west": {}, "east": {}}), json!({"west": {}})];
    json!({
        "version": 1,
        "router_id": format!("10.255.0.{}", n + 1),
        "interfaces": {
            "west": interface("west", &[&format!("10.0.{n}.2/24")]),
            "east": interface("east", &[&format!("10.0.{}.1/24", n + 1)]),
        },
        "routes": routes,
        "oam": {"selftest": true},
        "ldp": {"interfaces": speaking[n], "label_range": [1000 * (n + 1), 1000 * (n + 1) + 999]},
    })
}

fn row(edit: impl FnOnce(&mut [Value; 3])) -> Row {
    let [west, a, b, c, east] = ["west", "a", "b", "c", "east"].map(Node::new);
    let links = [
        link(west.nic("eth0", &["10.0.0.1/24"]), a.port("west")),
        link(a.port("east"), b.port("west")),
        link(b.port("east"), c.port("west")),
        link(c.port("east"), east.nic("eth0", &["10.0.3.2/24"])),
    ];
    west.run("ip route add default via 10.0.0.2");
    east.run("ip route add default via 10.0.3.1");
    let mut configs = [0, 1, 2].map(config);
    edit(&mut configs);
    let routers = [(a, 0), (b, 1), (c, 2)].map(|(node, n)| Router::start(LSRD, &node, &configs[n]));
    let row = Row { west, routers, configs, links };
    row.wait_for_lsps();
    row
}

impl Row {
    #[track_caller]
    fn wait_for_lsps(&self) {
        self.routers[..2].iter().for_each(|router| wait_for_state(router, EAST_NET, "switched"));
        self.routers[1..].iter().for_each(|router| wait_for_state(router, WEST_NET, "switched"));
        wait_for("an answer to ping", || self.west.pings("10.0.3.2"));
    }
}

#[test]
fn a_host_pings_across_three_routers_on_ldps_labels() {
    let row = row(|configs| {
        // tshark takes the loopback FEC for the element that has its code point now.
        configs.iter_mut().for_each(|config| config["oam"] = json!({}));
        configs[0]["ldp"]["explicit_null"] = json!(true);
        configs[1]["ldp"]["control"] = json!("ordered");
        configs[1]["interfaces"]["east"]["label_space"] = json!("interface");
    });
    let [a, b, _] = &row.routers;
    let mut captures = [1, 2].map(|n| row.links[n].capture());
    let mut events = b.connect();
    events.call("events.subscribe", json!({"kinds": ["session"]}));
    row.links[2].cut();
    assert_eq!(events.notification(|event| event["subject"] == "ldp 10.255.0.3:0")["state"], "down");
    wait_for_state(a, EAST_NET, "unlabeled");
    assert!(b.lsrctl("ldp adjacency show").contains("the link is down"));
    row.links[2].mend();
    a.lsrctl("ldp session clear");
    row.wait_for_lsps();

    captures.iter_mut().for_each(|capture| capture.assert_well_formed());
    captures.iter_mut().for_each(|capture| capture.clear());
    assert!(row.west.pings("10.0.3.2"));
    let [eastward, westward] = [EAST_NET, WEST_NET].map(|prefix| binding(b, prefix)["local_label"].to_string());
    let labels = captures.each_mut().map(|capture| capture.fields("icmp", &["mpls.label"]).concat());
    assert_eq!(labels, [[eastward, "0".into()], [String::new(), westward]]);
    assert!(a.lsrctl("ldp session show 10.255.0.2").contains("upstream-labels"));
}

#[test]
fn lsp_ping_and_self_test_run_on_what_ldp_learnt() {
    let mut row = row(|_| {});
    let [a, b, c] = &row.routers;
    wait_for_state(a, "10.255.0.3/32", "switched");
    let ping = || a.call("ping", json!({"fec": "10.255.0.3/32", "count": 1}));
    wait_eq("ping", || ping()["ok"].clone(), true);
    wait_eq("traceroute", || a.call("traceroute", json!({"fec": "10.255.0.3/32"}))["ok"].clone(), true);
    wait_eq("loopback labels", || b.list("ldp.loopbacks").iter().filter(|row| row["label"].is_u64()).count(), 4);
    let labels =
        [WEST_NET, EAST_NET, "10.255.0.1/32", "10.255.0.3/32"].map(|fec| binding(b, fec)["local_label"].clone());
    wait_eq("the self-test", || b.call("selftest.run", json!({"labels": labels}))["passed"].clone(), 4);
    b.lsrctl("selftest");

    row.configs[0]["ldp"]["loopback"] = json!({"trusted": ["10.255.0.3/32"]});
    apply(a, &row.configs[0]);
    wait_for("the end of trust", || b.lsrctl("ldp loopback show").contains("refused our request"));
    assert!(a.list("ilm.list").iter().all(|entry| entry["action"] != "loopback"));

    // The middle router now pops for want of a label, and must not pass for the egress.
    row.configs[2]["ldp"]["advertise"] = json!({"deny": ["10.255.0.3/32"]});
    apply(c, &row.configs[2]);
    wait_for_state(b, "10.255.0.3/32", "unlabeled");
    wait_eq("the break", || ping()["echoes"][0]["reply"]["code"].clone(), 9);
    assert_eq!(ping()["ok"], false);

    c.node().run("ip address add 192.0.2.7/32 dev lo");
    wait_eq("the label of an address on the loopback", || binding(b, "192.0.2.7/32")["remote"][0]["label"].clone(), 3);
}

#[test]
fn an_inner_label_is_not_shown_to_a_next_hop_that_gave_no_label() {
    let [a, b] = ["a", "b"].map(Node::new);
    let (wire, cable) = (Wire::to(a.port("west")), link(a.port("east"), b.port("west")));
    let mut configs = [0, 1].map(config);
    configs[0]["interfaces"]["west"]["mac"] = json!("02:00:00:00:00:01");
    configs[1]["interfaces"].as_object_mut().unwrap().remove("east");
    configs[1]["routes"] = json!([route("10.255.0.1/32", "west", "10.0.1.1")]);
    configs[1]["ldp"]["interfaces"] = json!({"west": {}});
    let (a, b) = (Router::start(LSRD, &a, &configs[0]), Router::start(LSRD, &b, &configs[1]));
    wait_for_sessions(&b, 1);
    wait_for_state(&a, "10.255.0.2/32", "switched");
    let unlabeled = binding(&a, EAST_NET);
    assert_eq!(unlabeled["reason"], "the next hop, 10.255.0.2:0, has given no label");

    let mut capture = cable.capture();
    let [outer, inner] = [unlabeled, binding(&a, "10.255.0.2/32")].map(|it| it["local_label"].as_u64().unwrap() as u32);
    let packet = Ip::new("10.0.0.1", "10.0.3.2").sized(64);
    for labels in [&[(outer, 64), (inner, 64)][..], &[(outer, 64)]] {
        wire.send(&ethernet([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2], MPLS, &stack(labels, &packet)));
    }
    wait_eq("the drop of the deeper stack", || a.drops("unknown_label"), 1);
    wait_eq("the routed packet", || capture.fields("udp.dstport == 9 && !icmp", &["eth.type"]), [["0x0800"]]);
}
