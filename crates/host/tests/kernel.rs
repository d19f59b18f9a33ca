//! The crate against the real kernel, each test in a namespace of its own.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use lsr_host::{Event, Events, Host, TapConfig};
use lsr_lab::frame::{self, ARP};
use lsr_lab::{Node, PATIENCE, link, wait_eq, wait_for, wait_some};
use lsr_model::{Change, Mac, Name, NeighborKey, NextHop, Route};
use serde_json::{Value, json};

/// A host with the TAPs `west` and `east`, and a stand-in for the RIB.
struct Rig {
    node: Node,
    host: Host,
    events: Events,
    runtime: tokio::runtime::Runtime,
    /// Routes by prefix, neighbors by address, carriers by device.
    told: BTreeMap<String, String>,
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn tap(number: u8, addresses: &[&str]) -> TapConfig {
    let addresses = addresses.iter().map(|address| address.parse().unwrap()).collect();
    TapConfig { mac: Mac([2, 0, 0, 0, 0, number]), mtu: 1500, addresses }
}

fn taps() -> BTreeMap<Name, TapConfig> {
    let west = tap(1, &["10.0.1.1/24", "2001:db8:1::1/64"]);
    BTreeMap::from([(name("west"), west), (name("east"), tap(2, &["10.0.2.1/24", "2001:db8:2::1/64"]))])
}

fn key(address: &str) -> NeighborKey {
    NeighborKey { interface: name("west"), address: address.parse().unwrap() }
}

fn describe(route: &Route) -> String {
    let path = |path: &lsr_model::Path| match &path.next_hop {
        NextHop::Neighbor { via, .. } if path.weight > 1 => format!("{via}*{}", path.weight),
        NextHop::Neighbor { via, .. } => via.to_string(),
        NextHop::Local => "local".into(),
        other => other.interface().unwrap().to_string(),
    };
    let mut paths: Vec<_> = route.paths.iter().map(path).collect();
    paths.sort();
    if route.drop { "drop".into() } else { paths.join(" ") }
}

/// Runs the test inside a new namespace.
fn with_rig(test: impl FnOnce(Rig) + Send) {
    let node = Node::new("host");
    node.enter(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let (host, events) = runtime.block_on(async { Host::start() }).unwrap();
        let mut rig = Rig { node: node.clone(), host, events, runtime, told: BTreeMap::new() };
        rig.configure(&taps());
        test(rig);
    });
}

impl Rig {
    fn configure(&mut self, taps: &BTreeMap<Name, TapConfig>) {
        self.host.configure(taps, "10.255.0.1".parse().ok()).unwrap();
        taps.keys().for_each(|name| self.host.set_carrier(name, true).unwrap());
    }

    fn ip(&self, lines: &str) {
        self.node.run(&lines.split(';').map(|line| format!("ip {line};")).collect::<String>());
    }

    fn hear(&mut self) {
        let next = async { tokio::time::timeout(Duration::from_millis(50), self.events.next()).await };
        match self.runtime.block_on(next) {
            Ok(Event::Carrier { device, up }) => drop(self.told.insert(device, up.to_string())),
            Ok(Event::Changes(changes)) => changes.into_iter().for_each(|change| {
                match change {
                    Change::SetRoute(route) => self.told.insert(route.prefix.to_string(), describe(&route)),
                    Change::DeleteRoute(prefix) => self.told.remove(&prefix.to_string()),
                    Change::SetNeighbor(new) => self.told.insert(new.address.to_string(), new.mac.to_string()),
                    Change::DeleteNeighbor(old) => self.told.remove(&old.address.to_string()),
                    other => panic!("{other:?}"),
                };
            }),
            Err(_) => {}
        }
    }

    /// Waits until this is all that the RIB has been told.
    #[track_caller]
    fn expect(&mut self, wanted: &[(&str, &str)]) {
        let wanted: BTreeMap<_, _> = wanted.iter().map(|&(key, value)| (key.to_string(), value.to_string())).collect();
        let began = Instant::now();
        while self.told != wanted && began.elapsed() < PATIENCE {
            self.hear();
        }
        assert_eq!(self.told, wanted);
    }

    #[track_caller]
    fn after(&mut self, ip: &str, wanted: &[(&str, &str)]) {
        self.ip(ip);
        self.expect(wanted);
    }

    fn addresses(&self, device: &str) -> Vec<String> {
        let listing = self.node.run(&format!("ip -o address show dev {device} scope global -tentative"));
        listing.lines().map(|line| line.split_whitespace().nth(3).unwrap().into()).collect()
    }

    fn export(&self, route: Value) {
        let route: Route = serde_json::from_value(route).unwrap();
        self.host.export_routes([(route.prefix, Some(&route))]);
    }

    /// Waits until the kernel has the prefix under our protocol, by these `GATEWAY%DEVICE`s.
    #[track_caller]
    fn expect_export(&self, prefix: &str, wanted: &[&str]) {
        let family = if prefix.contains(':') { 6 } else { 4 };
        let hops = || {
            let routes = self.node.json(&format!("ip -j -{family} route show {prefix} proto 147"));
            let hops = routes[0].get("nexthops").unwrap_or(&routes).as_array().unwrap().iter();
            let text = |value: &Value| value.as_str().unwrap_or_default().to_string();
            let hop = |hop: &Value| text(&hop["gateway"]) + &text(&hop["via"]["host"]) + "%" + &text(&hop["dev"]);
            hops.map(hop).collect::<Vec<_>>()
        };
        wait_eq(prefix, hops, wanted);
    }
}

#[test]
fn taps_follow_the_configuration_and_leave_nothing_behind() {
    with_rig(|mut rig| {
        assert_eq!(rig.addresses("west"), ["10.0.1.1/24", "2001:db8:1::1/64"]);
        assert_eq!(rig.addresses("lo"), ["10.255.0.1/32"]);
        wait_for("a link-local address", || rig.node.pings("fe80::ff:fe00:1%west"));

        let mut changed = taps();
        changed.remove("east");
        changed.insert(name("west"), TapConfig { mtu: 9000, ..tap(9, &["10.0.1.7/24", "2001:db8:1::1/80"]) });
        rig.ip("address add 10.255.0.2/32 dev lo");
        rig.host.configure(&changed, "10.255.0.2".parse().ok()).unwrap();
        rig.host.set_carrier(&name("west"), false).unwrap();
        let links = rig.node.json("ip -j link");
        assert_eq!(links.as_array().unwrap().len(), 2);
        let west = ["address", "mtu", "operstate"].map(|key| links[1][key].clone());
        assert_eq!(west, [json!("02:00:00:00:00:09"), json!(9000), json!("DOWN")]);
        assert_eq!(rig.addresses("west"), ["10.0.1.7/24", "2001:db8:1::1/80"]);
        assert_eq!(rig.addresses("lo"), ["10.255.0.2/32"]);

        // An MTU too small for IPv6 makes the kernel forget its settings.
        changed.insert(name("west"), TapConfig { mtu: 576, ..tap(1, &["10.0.1.1/24"]) });
        rig.configure(&changed);
        rig.configure(&taps());
        assert_eq!(rig.addresses("west"), ["10.0.1.1/24", "2001:db8:1::1/64"]);
        assert_eq!(rig.node.run("cat /proc/sys/net/ipv6/conf/west/accept_ra"), "0\n");

        drop(rig.host);
        let left = rig.node.run("ip -br -4 address");
        assert_eq!(left.split_whitespace().collect::<Vec<_>>(), ["lo", "UNKNOWN", "127.0.0.1/8", "10.255.0.2/32"]);
    });
}

#[test]
fn ipv6_routes_keep_off_a_tap_too_small_for_them() {
    with_rig(|mut rig| {
        let mut changed = taps();
        changed.insert(name("east"), TapConfig { mtu: 576, ..tap(2, &["10.0.2.1/24"]) });
        rig.configure(&changed);
        rig.export(
            json!({"prefix": "2001:db8:9::/48", "paths": [{"interface": "east", "via": "10.0.2.2", "labels": [16]}]}),
        );
        rig.expect_export("2001:db8:9::/48", &["fe80::8847%west"]);
        rig.configure(&taps());
        rig.expect_export("2001:db8:9::/48", &["fe80::8847%east"]);
        wait_for("the gateway", || rig.node.run("ip neighbor show dev east").contains("fe80::8847"));
    });
}

#[test]
fn taps_that_go_together_take_no_other_interface_along() {
    with_rig(|mut rig| {
        // The group that would be the first choice.
        let group = 0x4c53_0000 + rig.node.json("ip -j link show east")[0]["ifindex"].as_u64().unwrap();
        rig.ip(&format!("link add bystander group {group} type bridge"));
        rig.configure(&BTreeMap::from([(name("north"), tap(3, &[]))]));
        let links = rig.node.json("ip -j link");
        let names: Vec<_> = links.as_array().unwrap().iter().map(|link| link["ifname"].as_str().unwrap()).collect();
        assert_eq!(names, ["lo", "bystander", "north"]);
    });
}

#[test]
fn reverse_path_filtering_ends_for_the_taps_alone() {
    with_rig(|mut rig| {
        rig.node.sysctl(&[("ipv4/conf/all/rp_filter", "2"), ("ipv4/conf/all/forwarding", "1")]);
        rig.configure(&BTreeMap::from([(name("north"), tap(3, &[]))]));
        let read = "cd /proc/sys/net/ipv4/conf; cat all/rp_filter north/rp_filter north/forwarding lo/rp_filter";
        assert_eq!(rig.node.run(read), "0\n0\n0\n2\n");
    });
}

#[test]
fn a_taken_name_is_refused_with_advice() {
    with_rig(|rig| {
        rig.ip("tuntap add name north mode tap");
        let error = rig.host.configure(&BTreeMap::from([(name("north"), tap(3, &[]))]), None).unwrap_err().to_string();
        assert!(error.starts_with("cannot create the TAP north") && error.contains("rename"), "{error}");
        assert!(rig.host.tap(&name("west")).is_some());
    });
}

#[test]
fn the_lowest_metric_on_a_tap_wins() {
    with_rig(|mut rig| {
        for (prefix, west, east) in
            [("192.0.2.0/24", "10.0.1.2", "10.0.2.2"), ("::/0", "2001:db8:1::2", "2001:db8:2::2")]
        {
            rig.after(&format!("route add {prefix} via {west} metric 30"), &[(prefix, west)]);
            rig.ip(&format!("route add {prefix} dev lo metric 5; route add blackhole {prefix} table 7"));
            rig.after(&format!("route add {prefix} via {east} metric 20"), &[(prefix, east)]);
            rig.after(&format!("route replace blackhole {prefix} metric 20"), &[(prefix, "drop")]);
            rig.after(&format!("route replace {prefix} dev east metric 20"), &[(prefix, "east")]);
            rig.after(&format!("route del {prefix} metric 20"), &[(prefix, west)]);
            rig.after(&format!("route del {prefix} metric 30"), &[]);
        }
    });
}

#[test]
fn multipath_routes_gain_and_lose_hops() {
    with_rig(|mut rig| {
        let (v4, v6) = ("192.0.2.0/24", "2001:db8:b::/48");
        let add = "route add 192.0.2.0/24 nexthop via 10.0.1.2 weight 3 nexthop via inet6 fe80::2 dev east";
        rig.after(add, &[(v4, "10.0.1.2*3 fe80::2")]);
        rig.after("route prepend 192.0.2.0/24 via 10.0.1.3", &[(v4, "10.0.1.3")]);
        rig.ip("route append 192.0.2.0/24 via 10.0.1.4");
        rig.after("route del 192.0.2.0/24 via 10.0.1.3", &[(v4, "10.0.1.2*3 fe80::2")]);
        rig.after("route del 192.0.2.0/24", &[(v4, "10.0.1.4")]);
        rig.after("route del 192.0.2.0/24; route add 2001:db8:b::/48 via fe80::1 dev west", &[(v6, "fe80::1")]);
        rig.after("route append 2001:db8:b::/48 via fe80::2 dev east", &[(v6, "fe80::1 fe80::2")]);
        rig.after("route append 2001:db8:b::/48 nexthop via fe80::3 dev east", &[(v6, "fe80::1 fe80::2 fe80::3")]);
        rig.after("route del 2001:db8:b::/48 via fe80::1 dev west", &[(v6, "fe80::2 fe80::3")]);
        rig.after("route del 2001:db8:b::/48", &[]);
    });
}

#[test]
fn hops_past_the_limit_are_left_out() {
    with_rig(|mut rig| {
        let gateways: Vec<_> = (100..170).map(|host| format!("10.0.1.{host}")).collect();
        let route = format!("route add 192.0.2.0/24 nexthop via {}", gateways.join(" nexthop via "));
        rig.after(&route, &[("192.0.2.0/24", &gateways[..lsr_model::limits::PATHS].join(" "))]);
    });
}

#[test]
fn routes_follow_their_nexthop_objects() {
    with_rig(|mut rig| {
        let prefix = "192.0.2.0/24";
        rig.ip("nexthop add id 1 via 10.0.1.2 dev west; nexthop add id 2 via 10.0.2.2 dev east");
        rig.after("nexthop add id 3 group 1/2,5; route add 192.0.2.0/24 nhid 3", &[(prefix, "10.0.1.2 10.0.2.2*5")]);
        rig.after("nexthop replace id 1 via 10.0.1.3 dev west", &[(prefix, "10.0.1.3 10.0.2.2*5")]);
        rig.after("nexthop del id 2", &[(prefix, "10.0.1.3")]);
        rig.after("nexthop del id 3", &[]);
        rig.after("nexthop add id 4 blackhole; route add 192.0.2.0/24 nhid 4", &[(prefix, "drop")]);
        rig.after("route del 192.0.2.0/24", &[]);
    });
}

#[test]
fn routes_that_vanish_in_silence_are_withdrawn() {
    with_rig(|mut rig| {
        let prefix = "192.0.2.0/24";
        rig.ip("route add 192.0.2.0/24 via 10.0.2.2 metric 9");
        rig.after("route add 192.0.2.0/24 via 10.0.1.2", &[(prefix, "10.0.1.2")]);
        rig.host.set_carrier(&name("west"), false).unwrap();
        rig.expect(&[(prefix, "10.0.2.2")]);
        rig.host.set_carrier(&name("west"), true).unwrap();
        rig.expect(&[(prefix, "10.0.1.2")]);
        rig.after("address del 10.0.1.1/24 dev west", &[(prefix, "10.0.2.2")]);
        rig.after("link set east down", &[]);
        rig.after("route add 192.0.2.0/24 dev west", &[(prefix, "west")]);
        rig.configure(&BTreeMap::new());
        rig.expect(&[]);
    });
}

#[test]
fn addresses_beside_the_configured_ones_become_routes() {
    with_rig(|mut rig| {
        link(rig.node.nic("eth0", &["172.16.0.1/24"]), Node::new("peer").port("east"));
        let (v4, v6) = (("10.9.9.9/32", "local"), ("2001:db8:9::9/128", "local"));
        rig.after("address add 10.9.9.9/32 dev lo; address add 2001:db8:9::9/128 dev lo", &[v4, v6]);
        rig.ip("route add 10.9.9.9/32 via 10.0.1.2; address del 2001:db8:9::9/128 dev lo");
        rig.after("address add 10.0.9.1/24 dev east", &[v4, ("10.0.9.1/32", "local"), ("10.0.9.0/24", "east")]);
        rig.after("address del 10.0.9.1/24 dev east; address del 10.9.9.9/32 dev lo", &[(v4.0, "10.0.1.2")]);
    });
}

#[test]
fn an_overrun_loses_nothing() {
    // More than the socket holds, and nobody reads meanwhile.
    const ROUTES: u32 = 100_000;
    with_rig(|mut rig| {
        rig.after("route add 192.0.2.0/24 dev west", &[("192.0.2.0/24", "west")]);
        let add = |n| format!("route add {} via 10.0.1.2\n", std::net::Ipv4Addr::from(0x0B00_0000 + n));
        let batch = (0..ROUTES).map(add).collect::<String>() + "route del 192.0.2.0/24\n";
        std::fs::write(rig.node.path("batch"), batch).unwrap();
        rig.ip("-batch batch");
        let lost = rig.node.run("awk 'NR > 1 { lost += $9 } END { print lost }' /proc/net/netlink");
        assert_ne!(lost.trim(), "0", "there was no overrun");
        let began = Instant::now();
        while rig.told.len() != ROUTES as usize || rig.told.contains_key("192.0.2.0/24") {
            assert!(began.elapsed() < PATIENCE, "{} routes are known", rig.told.len());
            rig.hear();
        }
    });
}

#[test]
fn a_neighbor_is_resolved_kept_fresh_and_given_up() {
    with_rig(|mut rig| {
        let timers = [("delay_first_probe_time", "0"), ("base_reachable_time_ms", "200"), ("retrans_time_ms", "500")];
        timers.iter().for_each(|(key, value)| rig.node.sysctl(&[(&format!("ipv4/neigh/west/{key}"), value)]));
        let mut wire = File::from(rig.host.tap(&name("west")).unwrap().try_clone().unwrap());
        let (ours, theirs) = ([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 1, 2]);
        let mut answer_request_to = |destination: [u8; 6]| {
            let mut request = [0; 1500];
            wait_some("an ARP request", || {
                wire.read(&mut request)
                    .ok()
                    .filter(|_| frame::ethertype(&request) == ARP && request[..6] == destination)
                    .filter(|_| request[38..42] == [10, 0, 1, 2])
            });
            let reply = [&[0, 1, 8, 0, 6, 4, 0, 2][..], &theirs, &[10, 0, 1, 2], &ours, &[10, 0, 1, 1]].concat();
            wire.write_all(&frame::ethernet(ours, theirs, ARP, &reply)).unwrap();
        };
        rig.host.resolve([key("10.0.1.2")]);
        answer_request_to([0xFF; 6]);
        rig.expect(&[("10.0.1.2", "02:00:00:00:01:02")]);
        answer_request_to(theirs);
        answer_request_to(theirs);
        rig.expect(&[]);
    });
}

#[test]
fn static_neighbors_reach_the_kernel_and_never_come_back() {
    with_rig(|mut rig| {
        let permanent =
            |rig: &Rig| rig.node.run("ip neighbor show 2001:db8:1::2 nud permanent").contains("02:02:02:02");
        rig.after(
            "neighbor add 2001:db8:1::2 lladdr 02:00:00:00:01:02 dev west",
            &[("2001:db8:1::2", "02:00:00:00:01:02")],
        );
        rig.host.export_neighbors([(key("2001:db8:1::2"), Some(Mac([2; 6])))]);
        rig.host.resolve([key("2001:db8:1::2")]);
        rig.expect(&[]);
        assert!(permanent(&rig));
        rig.ip("link set west down; link set west up");
        wait_for("the entry to return", || permanent(&rig));
        rig.host.export_neighbors([(key("2001:db8:1::2"), None)]);
        wait_for("the entry to go", || !permanent(&rig));
    });
}

#[test]
fn own_routes_reach_the_kernel_and_never_come_back() {
    with_rig(|mut rig| {
        let (v4, v6) = ("192.0.2.0/24", "2001:db8:b::/48");
        let west = json!({"interface": "west", "via": "10.0.1.2", "weight": 1000});
        let east = json!({"interface": "east", "via": "2001:db8:2::2"});
        rig.after("route add 192.0.2.0/24 via 10.0.2.9 metric 20", &[(v4, "10.0.2.9")]);
        rig.export(json!({"prefix": v4, "paths": [east, west]}));
        rig.expect_export(v4, &["2001:db8:2::2%east", "10.0.1.2%west"]);
        rig.export(json!({"prefix": v6, "paths": [east]}));
        rig.expect_export(v6, &["2001:db8:2::2%east"]);
        rig.export(json!({"prefix": v6, "paths": [west]}));
        rig.expect_export(v6, &["fe80::8847%west"]);
        rig.export(json!({"prefix": "198.51.100.0/24", "paths": [{"interface": "west"}]}));
        rig.expect_export("198.51.100.0/24", &["%west"]);
        rig.export(json!({"prefix": "0.0.0.0/0", "paths": [{"tunnel": "t", "labels": [100]}]}));
        rig.expect_export("default", &["169.254.88.47%east"]);
        wait_for("the gateway", || rig.node.run("ip neighbor show 169.254.88.47 dev east").contains("00:02 PERMANENT"));

        rig.host.set_carrier(&name("east"), false).unwrap();
        rig.expect_export("default", &["169.254.88.47%west"]);
        rig.expect_export(v4, &["10.0.1.2%west"]);
        rig.host.set_carrier(&name("east"), true).unwrap();
        rig.ip("route del 2001:db8:b::/48; link set west down; link set west up");
        rig.expect_export(v6, &["fe80::8847%west"]);
        rig.expect_export(v4, &["2001:db8:2::2%east", "10.0.1.2%west"]);

        rig.host.export_routes([(v4.parse().unwrap(), None)]);
        rig.expect_export(v4, &[]);
        rig.after("route add 203.0.113.0/24 dev east", &[(v4, "10.0.2.9"), ("203.0.113.0/24", "east")]);
    });
}

#[test]
fn the_carrier_of_a_kernel_interface_is_reported_without_any_tap() {
    with_rig(|mut rig| {
        rig.configure(&BTreeMap::new());
        let cable = link(rig.node.port("west"), Node::new("peer").port("east"));
        assert!(rig.events.watch_carrier("port", "west-port"));
        cable.cut();
        rig.expect(&[("port", "false")]);
        cable.mend();
        rig.expect(&[("port", "true")]);
        rig.after("link del west-port", &[("port", "false")]);

        // A new interface of that name is not the device's; the other port's news comes after any of it.
        let peer = Node::new("peer");
        let other = link(rig.node.port("east"), peer.port("west"));
        assert!(rig.events.watch_carrier("other", "east-port"));
        link(rig.node.port("west"), peer.port("east"));
        other.cut();
        rig.expect(&[("port", "false"), ("other", "false")]);
    });
}
