//! The kernel as the router's host.

use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;

use lsr_lab::bench::{lookup, merged, route, to};
use lsr_lab::frame::{self, ARP, Ip};
use lsr_lab::{Bench, Frr, Node, Router, Signal, Wire, interface, link, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::{Between, LSRD, on_subnet};

#[test]
fn every_own_address_answers_ping_and_tcp() {
    let net = Between::start(json!({}));
    net.router.node().run("ip address add 2001:db8:9::9 dev lo; ip address add 10.0.1.9/24 dev west");
    for address in ["10.0.1.1", "10.0.2.1", "10.255.0.1", "2001:db8:1::1", "2001:db8:2::1", "2001:db8:9::9", "10.0.1.9"]
    {
        wait_for(address, || net.west.pings(&format!("-s 3000 {address}")));
        let listener = net.router.node().enter(|| TcpListener::bind((address, 22))).unwrap();
        net.west.enter(|| TcpStream::connect((address, 22))).unwrap();
        listener.accept().unwrap();
    }
    assert!(net.west.run("ip neighbor show 2001:db8:1::1").contains("router"));
    wait_for("all routers on the link", || net.west.pings("ff02::2%eth0"));
}

#[test]
fn the_host_is_reached_under_explicit_null() {
    let b = Bench::start(LSRD, json!({"interfaces": {"west": {"host": true}}, "ilm": [lookup(100)]}));
    let (v4, v6) = (Ip::new("10.0.1.2", "10.255.0.1"), Ip::new("2001:db8:1::2", "2001:db8:1::1"));
    // The neighbor answers no ARP: the kernel has it from the configuration.
    wait_for("the static neighbors", || b.router.node().run("ip neighbor show").matches("00:01:02 PERM").count() == 2);
    for (label, ip, type_at, reply) in [(0, v4, 34, 0), (2, v6, 54, 129), (100, v4, 34, 0)] {
        b.west.send_labeled(&[(label, 64)], &ip.echo_request());
        assert_eq!(b.west.receive()[type_at], reply);
    }
    let _ldp = b.router.node().enter(|| TcpListener::bind("10.255.0.1:646")).unwrap();
    b.west.send_labeled(&[(0, 255)], &v4.ttl(255).tcp_syn(1024, 646));
    assert_eq!(b.west.receive()[47], 0x12, "SYN and ACK");
}

#[test]
fn a_label_that_pops_toward_an_unknown_host_brings_arp_and_then_the_packet() {
    let b = Bench::start(LSRD, json!({"interfaces": {"east": {"host": true}}, "ilm": [lookup(100)]}));
    let (ip, station) = (Ip::new("10.0.1.2", "10.0.2.9"), [2, 0, 0, 0, 2, 9]);
    b.west.send_labeled(&[(100, 10)], &ip.sized(64));
    let request = b.east.receive_where(|frame| frame::ethertype(frame) == ARP && frame[38..42] == [10, 0, 2, 9]);
    assert_eq!(request[22..32], [&b.east.router_mac[..], &[10, 0, 2, 1]].concat());
    let reply = [&[0, 1, 8, 0, 6, 4, 0, 2][..], &station, &[10, 0, 2, 9], &request[22..32]].concat();
    b.east.send(&frame::ethernet(b.east.router_mac, station, ARP, &reply));
    b.east.expect(&frame::ethernet(station, b.east.router_mac, frame::IPV4, &ip.ttl(9).sized(64)));
}

#[test]
fn next_hops_are_resolved_before_any_traffic_and_followed_to_a_new_mac() {
    let net = Between::start(json!({"routes": [route("192.0.2.0/24", &[to("east", &[])])]}));
    wait_eq("the route", || net.entry("route.list", "prefix", "192.0.2.0/24")["state"].clone(), "up");
    assert_eq!(net.entry("neighbor.list", "address", "10.0.2.2")["owner"], "kernel");
    net.east.sysctl(&[("ipv4/conf/eth0/arp_notify", "1")]);
    net.east.run("ip address add 192.0.2.9/32 dev lo; ip link set eth0 address 02:00:00:00:02:99");
    wait_eq("the MAC", || net.entry("neighbor.list", "address", "10.0.2.2")["mac"].clone(), "02:00:00:00:02:99");
    wait_for("an answer", || net.west.pings("192.0.2.9"));
}

#[test]
fn the_kernels_routes_forward_until_a_static_one_takes_over() {
    let net = Between::start(json!({}));
    let node = net.router.node();
    for (address, prefix, gateway) in
        [("192.0.2.9", "192.0.2.0/24", "10.0.2.2"), ("2001:db8:b::9", "2001:db8:b::/48", "2001:db8:2::2")]
    {
        let owners = || {
            let routes = net.router.list("route.list").into_iter().filter(|route| route["prefix"] == prefix);
            routes.map(|route| format!("{} {}", route["owner"], route["state"]).replace('"', "")).collect::<Vec<_>>()
        };
        net.east.run(&format!("ip address add {address} dev lo"));
        node.run(&format!("ip route add {prefix} via {gateway} metric 20"));
        wait_for("an answer", || net.west.pings(address));
        assert_eq!(owners(), ["kernel up"]);

        let entries = json!({"entries": [route(prefix, &[json!({"interface": "east", "via": gateway})])]});
        net.router.call("route.set", entries.clone());
        let exported = || node.run("ip -4 route show proto 147; ip -6 route show proto 147").contains(prefix);
        wait_for("the export", exported);
        node.run(&format!("ip route del {prefix} metric 20"));
        wait_eq("the static route alone", owners, ["static up"]);
        net.router.call("route.delete", entries);
        wait_for("the export's end", || !exported());
        assert_eq!(owners(), [""; 0]);
    }
}

#[test]
fn a_tap_follows_its_link_and_its_configuration_and_goes_with_the_router() {
    let mut net = Between::start(json!({}));
    let node = net.router.node().clone();
    let carrier = || node.run("ip link show east").contains("LOWER_UP");
    assert!(carrier());
    net.east_link.cut();
    wait_for("no carrier", || !carrier());
    net.east_link.mend();
    wait_for("a carrier", carrier);

    let changed = json!({"mac": "02:00:00:00:00:99", "mtu": 1400, "addresses": ["10.0.1.9/24"]});
    let changed = json!({"router_id": "10.255.0.9", "interfaces": {"west": changed, "east": {"host": false}}});
    node.run("ip route add 192.0.2.0/24 via 10.0.2.2");
    wait_for("the kernel's route", || !net.entry("route.list", "prefix", "192.0.2.0/24").is_null());
    net.router.call("config.apply", json!({"config": merged(net.config.clone(), changed)}));
    wait_for("the new address", || net.west.pings("10.0.1.9"));
    assert!(net.west.run("ip neighbor show 10.0.1.9").contains("02:00:00:00:00:99"));
    assert!(!node.try_run("ip link show east").status.success());
    wait_for("the route's end", || net.entry("route.list", "prefix", "192.0.2.0/24").is_null());
    net.router.call("config.apply", json!({"config": net.config}));
    wait_for("the TAP's return", || net.east.pings("10.0.2.1"));

    let addresses = || node.run("ip -o address show scope global");
    net.router.stop(Signal::SIGKILL);
    net.router.restart();
    assert!(addresses().contains("10.255.0.1/32"));
    assert!(net.router.stop(Signal::SIGTERM).success());
    assert_eq!(addresses(), "");
}

#[test]
fn a_vlan_has_a_tap_of_its_own() {
    let blue = merged(on_subnet("west", 7, 1), json!({"vlan": 7}));
    let b = Bench::start(LSRD, json!({"interfaces": {"blue": blue}}));
    let request = [&[0, 1, 8, 0, 6, 4, 0, 1][..], &b.west.peer_mac, &[10, 0, 7, 2], &[0; 6], &[10, 0, 7, 1]].concat();
    b.west.send(&frame::tagged(7, &frame::ethernet([0xFF; 6], b.west.peer_mac, ARP, &request)));
    let reply = b.west.receive_where(|frame| frame[..6] == b.west.peer_mac);
    assert_eq!((&reply[12..18], reply[25]), (&[0x81, 0, 0, 7, 8, 6][..], 2));
}

#[test]
fn routers_on_an_unnumbered_link_find_each_other_by_router_id() {
    let [a, b] = ["a", "b"].map(Node::new);
    link(a.port("link"), b.port("link"));
    let start = |node, id, peer: &str| {
        let routes = [route(&format!("{peer}/32"), &[json!({"interface": "link", "via": peer})])];
        let interfaces = json!({"link": interface("link", &[])});
        Router::start(LSRD, node, &json!({"version": 1, "router_id": id, "interfaces": interfaces, "routes": routes}))
    };
    let _routers = [start(&a, "10.255.0.1", "10.255.0.2"), start(&b, "10.255.0.2", "10.255.0.1")];
    wait_for("an answer", || a.pings("10.255.0.2"));
}

#[test]
fn a_name_that_the_kernel_has_is_refused_with_advice() {
    let node = Node::new("router");
    let _wire = Wire::to(node.port("west"));
    node.run("ip tuntap add name west mode tap");
    let config = json!({"version": 1, "interfaces": {"west": on_subnet("west", 1, 1)}});
    let mut lsrd = Router::attempt(LSRD, &node, &config, &[]);
    assert!(!lsrd.wait().success());
    assert!(lsrd.log().contains("cannot create the TAP west") && lsrd.log().contains("rename"));
}

#[test]
fn only_taps_need_the_right_to_administer_the_network() {
    let node = Node::new("router");
    let start = |host: bool| {
        let interfaces = json!({"west": {"device": "net_null0,no-rx=1", "host": host}});
        let config = json!({"version": 1, "router_id": "10.255.0.1", "interfaces": interfaces});
        std::fs::write(node.path("lsrd.json"), config.to_string()).unwrap();
        node.spawn(&format!("setpriv --bounding-set -all '{LSRD}' --config lsrd.json --socket lsrd.sock"))
    };
    let mut refused = start(true);
    assert!(!refused.wait().success());
    assert!(refused.log().contains("CAP_NET_ADMIN") && refused.log().contains("\"host\": false"));
    let running = start(false);
    wait_for("the start", || UnixStream::connect(node.path("lsrd.sock")).is_ok());
    assert!(!running.log().contains("WARN"));
}

#[test]
fn frr_on_the_host_learns_routes_that_the_router_forwards_by() {
    let net = Between::start(json!({}));
    let config = |interface: &str, id: &str| {
        format!(
            "interface {interface}\n ip ospf network point-to-point\n ip ospf hello-interval 1\n\
             router ospf\n ospf router-id {id}\n timers throttle lsa all 100\n timers lsa min-arrival 50\n network 0.0.0.0/0 area 0\nexit\n\
             mpls ldp\n router-id {id}\n address-family ipv4\n  discovery transport-address {id}\n\
               discovery hello interval 1\n  interface {interface}"
        )
    };
    net.east.run("ip route del default; ip address add 192.0.2.9/32 dev lo");
    let ours = Frr::start(net.router.node(), &["ospfd", "ldpd"], &config("east", "10.255.0.1"));
    let mut theirs = Frr::start(&net.east, &["ospfd", "ldpd"], &config("eth0", "192.0.2.9"));
    let owner = || net.entry("route.list", "prefix", "192.0.2.9/32")["owner"].clone();
    wait_eq("OSPF's route", owner, "kernel");
    wait_for("an answer", || net.west.pings("192.0.2.9"));
    wait_eq(
        "the LDP session",
        || ours.json("show mpls ldp neighbor json")["neighbors"][0]["state"].clone(),
        "OPERATIONAL",
    );
    theirs.configure("no router ospf");
    theirs.stop_daemon("ospfd");
    wait_eq("the route's end", owner, Value::Null);
}

#[test]
fn hundreds_of_vlans_follow_their_devices_carrier() {
    let vlan = |vlan: u16| (format!("v{vlan}"), merged(interface("east", &[]), json!({"vlan": vlan})));
    let mut net = Between::start(json!({"interfaces": Value::Object((1..=300).map(vlan).collect())}));
    let without_carrier = || {
        net.router
            .node()
            .run("ip -br link")
            .lines()
            .filter(|line| line.starts_with('v') && line.contains("NO-CARRIER"))
            .count()
    };
    for _ in 0..2 {
        wait_eq("the carriers", without_carrier, 0);
        net.east_link.cut();
        wait_eq("their loss", without_carrier, 300);
        net.east_link.mend();
    }
    // The kernel would take seconds to clear the TAPs of a router that is killed.
    assert!(net.router.stop(Signal::SIGTERM).success());
}
