//! A flood of one class starves no other.

use std::net::TcpListener;

use lsr_lab::bench::{forward, merged, to};
use lsr_lab::frame::{self, ARP, IPV4, Ip, MPLS, Mac, mac_text};
use lsr_lab::{Bench, Lan, Node, Router, Wire, interface, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::LSRD;

#[test]
fn forwarding_and_ldp_go_on_under_each_kind_of_flood() {
    let b = Bench::start(
        LSRD,
        json!({
            "interfaces": {"west": {"host": true}, "south": {"host": true}},
            "rate_limits": {"host": 5, "neighbor": 5, "icmp": 5, "unresolved": 5, "fragment": 5},
            "ilm": [forward(100, &[to("east", &[200])]), forward(101, &[to("south", &[200, 201])])],
        }),
    );
    wait_for("the static neighbor", || b.router.node().run("ip neighbor show 10.0.1.2").contains("PERMANENT"));
    let _ldp = b.router.node().enter(|| TcpListener::bind("10.255.0.1:646")).unwrap();
    let (to_router, through) = (Ip::new("10.0.1.2", "10.255.0.1"), Ip::new("10.0.1.2", "192.0.2.9"));
    let floods = [
        ("host_rate_limit", b.west.arriving(IPV4, &to_router.echo_request())),
        ("neighbor_rate_limit", frame::ethernet([0xFF; 6], b.west.peer_mac, ARP, &arp_request(2))),
        ("ttl_expired", b.west.arriving(MPLS, &frame::stack(&[(101, 1)], &through.sized(64)))),
        ("unresolved", b.west.arriving(IPV4, &Ip::new("10.0.1.2", "10.0.3.9").sized(64))),
        ("fragment_rate_limit", b.west.arriving(MPLS, &frame::stack(&[(101, 64)], &through.sized(1496)))),
    ];
    let mut ports = 1024..u16::MAX;
    for (reason, flood) in floods {
        for port in ports.by_ref().take(10) {
            (0..200).for_each(|_| b.west.send(&flood));
            b.west.send_labeled(&[(100, 64)], &through.sized(64));
            b.west.send_ip(&to_router.tcp_syn(port, 646));
            b.east.expect_labeled(&[(200, 63)], &through.sized(64));
            b.west.receive_where(|frame| {
                frame::ethertype(frame) == IPV4 && frame[23] == 6 && frame[36..38] == port.to_be_bytes()
            });
        }
        wait_for(reason, || b.router.drops(reason) > 1000);
    }
    assert_eq!(b.router.drops("control_rate_limit"), 0);
}

/// Seconds without a Hello or a KeepAlive that end a session.
const HOLD_TIME: u64 = 10;

/// Router 10.255.0.N, with OSPF and LDP on the LAN 10.0.1.0/24.
fn speaker(lan: &Lan, n: u8, more: Value) -> Router {
    let node = Node::new(&format!("router {n}"));
    lan.attach(node.port("lan"));
    let ospf =
        json!({"network": "point-to-point", "hello_interval": 1, "dead_interval": HOLD_TIME, "retransmit_interval": 1});
    let config = json!({
        "version": 1,
        "router_id": format!("10.255.0.{n}"),
        "interfaces": {"lan": merged(interface("lan", &[&format!("10.0.1.{n}/24")]), json!({"mac": mac_text(station(n))}))},
        "ospf": {"lsa_interval": 1, "interfaces": {"lan": ospf}},
        "ldp": {"keepalive_time": HOLD_TIME, "interfaces": {"lan": {"hold_time": HOLD_TIME}}},
    });
    let router = Router::start(LSRD, &node, &merged(config, more));
    // The routers check each other's MAC address several times during the test, rather than twice a minute.
    node.sysctl(&[("ipv4/neigh/lan/base_reachable_time_ms", "1000"), ("ipv4/neigh/lan/delay_first_probe_time", "1")]);
    node.sysctl(&[("ipv4/neigh/lan/retrans_time_ms", "2000")]);
    router
}

fn station(n: u8) -> Mac {
    [2, 0, 0, 0, 1, n]
}

fn arp_request(from: u8) -> Vec<u8> {
    [&[0, 1, 8, 0, 6, 4, 0, 1][..], &station(from), &[10, 0, 1, from], &[0; 6], &[10, 0, 1, 1]].concat()
}

/// For the LDP FEC 10.255.0.1/32 (RFC 8029 section 3).
fn mpls_echo_request() -> Vec<u8> {
    let header = [0, 1, 0, 0, 1, 2, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1];
    let message = [&header[..], &[0; 16], &[0, 1, 0, 12, 0, 1, 0, 5, 10, 255, 0, 1, 32, 0, 0, 0]].concat();
    Ip::new("10.0.1.9", "127.0.0.1").ttl(1).router_alert().udp(4000, 3503, &message)
}

/// The floods come on the link that the sessions use, as fast as the router takes them.
#[test]
fn sessions_stay_up_and_the_socket_answers_under_all_floods_at_once() {
    let lan = Lan::new("lan");
    let back = json!({"interface": "lan", "via": "10.0.1.9", "labels": [200]});
    let flooded = speaker(
        &lan,
        1,
        json!({
            "oam": {},
            "rate_limits": {"host": 300, "neighbor": 30, "icmp": 300, "oam": 300},
            "neighbors": [{"interface": "lan", "address": "10.0.1.9", "mac": mac_text(station(9))}],
            "ilm": [forward(100, &[back])],
        }),
    );
    let peer = speaker(&lan, 2, json!({}));
    let wire = Wire::on(&lan);
    let session = |router: &Router, method| router.list(method).pop().unwrap_or_default();
    let states =
        |router: &Router| json!([session(router, "ospf.neighbors")["state"], session(router, "ldp.sessions")["state"]]);
    let mut clients = [&flooded, &peer].map(|router| {
        wait_eq("the sessions", || states(router), json!(["full", "operational"]));
        let mut client = router.connect();
        client.call("events.subscribe", json!({"kinds": ["session", "neighbor"]}));
        client
    });

    let arriving = |ethertype, body: &[u8]| frame::ethernet(station(1), station(9), ethertype, body);
    let through = Ip::new("10.0.1.9", "192.0.2.9").sized(64);
    let floods = [
        ("ttl_expired", arriving(MPLS, &frame::stack(&[(100, 1)], &through))),
        ("unknown_label", arriving(MPLS, &frame::stack(&[(101, 64)], &through))),
        ("neighbor_rate_limit", arriving(ARP, &arp_request(9))),
        ("host_rate_limit", arriving(IPV4, &Ip::new("10.0.1.9", "10.255.0.1").echo_request())),
        ("oam_rate_limit", arriving(IPV4, &mpls_echo_request())),
    ];
    let switched = frame::ethernet(station(9), station(1), MPLS, &frame::stack(&[(200, 63)], &through));
    let uptime = || session(&flooded, "ldp.sessions")["uptime"].as_u64().expect("a session");
    let end = uptime() + HOLD_TIME + 3;
    while uptime() < end {
        for (_, flood) in floods.iter().cycle().take(500) {
            wire.send(flood);
        }
        wire.send(&arriving(MPLS, &frame::stack(&[(100, 64)], &through)));
        wire.receive_where(|frame| frame == switched);
    }

    assert_eq!(floods.map(|(reason, _)| (reason, flooded.drops(reason) > 1000)).iter().find(|(_, many)| !many), None);
    assert!(flooded.call("oam.stats", json!({}))["echo_replies"].as_u64() > Some(100));
    for (router, client) in [&flooded, &peer].into_iter().zip(&mut clients) {
        assert_eq!(states(router), json!(["full", "operational"]));
        // This event follows all that came during the floods.
        let marker = json!({"interface": "lan", "address": "10.0.1.77", "mac": mac_text(station(77))});
        router.call("neighbor.set", json!({"entries": [marker]}));
        assert_eq!(client.notification(|_| true)["subject"], "lan 10.0.1.77");
    }
}
