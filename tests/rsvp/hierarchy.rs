use lsr_lab::{Frr, Node, interface, link, wait_eq, wait_for, wait_some};
use serde_json::{Value, json};

use crate::network::{LSRD, Network, id, ospf_interface};
use crate::{Hosts, judge, via};

fn names(network: &Network, router: usize) -> Vec<Value> {
    network.routers[router].list("rsvp.sessions").into_iter().map(|mut lsp| lsp["name"].take()).collect()
}

/// 0-1-2-3-4, with another way 1-5-3. The adjacency is from 1 to 3.
#[test]
fn traffic_crosses_an_lsp_nested_in_an_adjacency_that_moves_and_fails() {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 3), (3, 4), (1, 5), (5, 3)]);
    let hosts = Hosts::attach(&mut network, 4);
    let over_adjacency = json!([{"address": id(1)}, {"address": id(3)}]);
    network.configs[0]["te"]["lsps"]["x"] =
        json!({"to": id(4), "bandwidth": 30_000_000, "setup_priority": 3, "hops": over_adjacency});
    network.configs[1]["te"]["lsps"]["fa"] =
        json!({"to": id(3), "bandwidth": 100_000_000, "forwarding_adjacency": true, "hops": via(2)});
    network.configs.iter_mut().for_each(|config| config["oam"] = json!({"lsp_ping": true}));
    // IP takes the way through 2.
    network.configs[1]["ospf"]["interfaces"]["to5"]["cost"] = json!(100);
    let mut middle = network.cables[1].capture();
    network.start(LSRD);
    network.wait_until_up(0, "x");
    hosts.wait_for_ping();

    let label = |router, name| network.lsp(router, name)["recorded"][usize::from(router == 0)]["label"].clone();
    let stacks = middle.fields("icmp.type == 8", &["mpls.label"]);
    assert_eq!(stacks.last().unwrap()[0], format!("{},{}", label(1, "fa"), label(0, "x")));
    assert_eq!(names(&network, 2), ["fa"]);
    let nested =
        middle.fields("rsvp.path && rsvp.session_attribute.name == \"x\"", &["ip.dst", "ip.opt.ra", "rsvp.ctype.hop"]);
    assert_eq!(nested[0], [id(3).as_str(), "", "3"]);
    let unreserved = || {
        network
            .adjacencies(0)
            .pop()
            .map(|link| json!([link["unreserved_bandwidth"][2], link["unreserved_bandwidth"][3]]))
    };
    wait_eq("the adjacency's bandwidth to fall", unreserved, Some(json!([100_000_000, 70_000_000])));
    assert_eq!(
        network.routers[1].lsrctl("te hierarchy"),
        "fa to 10.255.0.4: up, 30.0M of 100M reserved, hold 3\n└─ x from 10.255.0.1 to 10.255.0.5: up, 30.0M\n"
    );
    for method in ["ping", "traceroute"] {
        let report = network.routers[0].call(method, json!({"lsp": "x"}));
        assert_eq!(report["ok"], true, "{report}");
    }

    wait_for("the other way", || {
        network.routers[1].call("te.path", json!({"to": id(3), "constraints": {"hops": via(5)}}))["ok"] == true
    });
    network.configs[1]["te"]["lsps"]["fa"]["hops"] = via(5);
    hosts.lose_nothing_during(|| {
        network.apply(1);
        wait_for("the old instance to go", || names(&network, 2).is_empty());
    });
    wait_eq("the new SRLGs", || network.adjacencies(0).pop().map(|link| link["srlgs"].clone()), Some(json!([4, 5])));

    network.configs[0]["te"]["lsps"]["x"]["hops"] = json!([]);
    network.apply(0);
    network.cables[5].cut();
    wait_for("the adjacency to be withdrawn", || network.adjacencies(0).is_empty());
    wait_eq("the LSP to take the links", || names(&network, 2), ["x"]);
    hosts.wait_for_ping();
    assert!(network.routers[1].lsrctl("te lsp").contains("10.255.0.4"));
    judge(&mut middle);
}

#[test]
fn frr_shows_adjacencies_as_te_links_and_routes_over_none() {
    let mut network = Network::plan(&[(0, 1), (1, 2)]);
    let node = Node::new("frr");
    let cable = link(network.nodes[0].port("frr"), node.nic("eth0", &["10.0.9.2/24"]));
    let mut capture = cable.capture();
    let head = &mut network.configs[0];
    head["interfaces"]["frr"] = interface("frr", &["10.0.9.1/24"]);
    head["ospf"]["interfaces"]["frr"] = ospf_interface();
    head["te"]["interfaces"]["to1"]["colors"] = json!(5);
    head["te"]["lsps"] = json!({
        "numbered": {
            "to": id(2), "bandwidth": 80_000_000, "forwarding_adjacency": true, "adjacency": {"address": "172.16.0.0/31"},
        },
        "unnumbered": {"to": id(2), "bandwidth": 16_000_000, "forwarding_adjacency": true},
    });
    network.configs[1]["interfaces"]["to2"]["mpls_mtu"] = json!(1400);
    let frr = Frr::start(
        &node,
        &["ospfd"],
        "interface eth0\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf hello-interval 1\n \
         ip ospf dead-interval 20\nrouter ospf\n ospf router-id 10.255.0.9\n capability opaque\n mpls-te on",
    );
    network.start(LSRD);

    let links = wait_some("both adjacencies in FRR", || {
        let text = frr.run("show ip ospf database opaque-area adv-router 10.255.0.1");
        let links: Vec<_> =
            text.split("LS age").filter(|lsa| lsa.contains("Link-ID: 10.255.0.3")).map(String::from).collect();
        (links.len() == 2).then_some(links)
    });
    for (link, rate) in links.iter().zip(["1e+07", "2e+06"]) {
        for line in [
            "Link-Type: Point-to-point (1)".into(),
            "Traffic Engineering Metric: 19".into(),
            format!("Maximum Bandwidth: {rate} "),
            format!("Maximum Reservable Bandwidth: {rate} "),
            format!("[0]: {rate} "),
            format!("[7]: {rate} "),
        ] {
            assert!(link.contains(&line), "{line} in {link}");
        }
        assert!(!link.contains("color: 0x5"), "{link}");
    }
    assert!(links[0].contains("#0: 172.16.0.0") && links[0].contains("#0: 172.16.0.1"), "{}", links[0]);
    let router_lsa = frr.run("show ip ospf database router 10.255.0.1");
    assert!(router_lsa.contains("10.255.0.2") && !router_lsa.contains("10.255.0.3"), "{router_lsa}");
    // FRR does not read the sub-TLVs of GMPLS.
    let fields = ["ospf.mpls.switching_type", "ospf.mpls.interface_mtu", "ospf.mpls.shared_risk_link_group"];
    let seen = capture.fields("ospf.mpls.local_id == 65537", &fields).pop().unwrap();
    assert!(seen[0].contains('1') && seen[1].contains("1400") && seen[2].contains("0,1"), "{seen:?}");
}

/// 0-1-2-3-4, where router 2 is a PSC-2 region.
#[test]
fn an_adjacency_appears_at_a_region_edge_is_shared_and_goes() {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 3), (3, 4)]);
    let hosts = Hosts::attach(&mut network, 4);
    for name in ["to1", "to3"] {
        network.configs[2]["te"]["interfaces"][name]["switching"] = json!("psc-2");
    }
    network.configs[1]["te"]["rsvp"] = json!({"hierarchy": {"idle_time": 1}});
    let lsp = json!({"to": id(4), "bandwidth": 10_000_000});
    network.configs[0]["te"]["lsps"]["x"] = lsp.clone();
    let mut middle = network.cables[1].capture();
    network.start(LSRD);
    network.wait_until_up(0, "x");
    hosts.wait_for_ping();
    wait_eq("the adjacency in OSPF", || network.adjacencies(0).len(), 1);

    network.configs[0]["te"]["lsps"]["y"] = lsp;
    network.apply(0);
    network.wait_until_up(0, "y");
    let [adjacency] = &network.routers[1].list("te.adjacencies")[..] else { panic!("one adjacency") };
    assert_eq!(json!([adjacency["dynamic"], adjacency["nested"], adjacency["reserved"]]), json!([true, 2, 20_000_000]));
    assert_eq!(names(&network, 2), ["auto-fa:10.255.0.4:1"]);

    network.configs[0]["te"]["lsps"] = json!({});
    network.configs[0]["routes"] = json!([]);
    network.apply(0);
    wait_for("the adjacency to go", || network.adjacencies(0).is_empty() && names(&network, 2).is_empty());
    for router in &network.routers {
        wait_for("empty tables", || router.list("ilm.list").is_empty() && router.list("tunnel.list").is_empty());
    }
    judge(&mut middle);
}
