//! Two Linux hosts across three routers, with no static neighbor.
//!
//! ```text
//! near .2 --1-- .1 a .1 --3-- .2 b .1 --4-- .2 c .1 --2-- .2 far
//! ```

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use lsr_lab::bench::{forward, lookup, route};
use lsr_lab::{Link, Node, PATIENCE, Router, link, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, attach_host, on_subnet};

const FAR: [&str; 2] = ["10.0.2.2", "2001:db8:2::2"];

struct Network {
    near: Node,
    far: Node,
    routers: [Router; 3],
    /// From west to east.
    links: [Link; 4],
}

fn via(interface: &str, address: &str, label: u32) -> [Value; 1] {
    [json!({"interface": interface, "via": address, "labels": [label]})]
}

impl Network {
    /// Eastward IPv4 has the labels 104 and 204, IPv6 106 and 206; westward both have 300 and 400.
    fn start() -> Self {
        let [a, b, c] = ["a", "b", "c"].map(Node::new);
        let ((near, first), (far, last)) = (attach_host(&a, "west", 1), attach_host(&c, "east", 2));
        let links = [first, link(a.port("east"), b.port("west")), link(b.port("east"), c.port("west")), last];
        let start = |node, id, (west, host), east, ilm: &[Value], routes: &[Value]| {
            let interfaces = json!({"west": on_subnet("west", west, host), "east": on_subnet("east", east, 1)});
            let config = json!({"version": 1, "router_id": id, "interfaces": interfaces, "ilm": ilm, "routes": routes});
            Router::start(LSRD, node, &config)
        };
        let eastward =
            [route("0.0.0.0/0", &via("east", "10.0.3.2", 104)), route("::/0", &via("east", "2001:db8:3::2", 106))];
        let swaps = [
            forward(104, &via("east", "10.0.4.2", 204)),
            forward(106, &via("east", "2001:db8:4::2", 206)),
            forward(300, &via("west", "10.0.3.1", 400)),
        ];
        let westward = ["0.0.0.0/0", "::/0"].map(|prefix| route(prefix, &via("west", "10.0.4.1", 300)));
        let routers = [
            start(&a, "10.255.0.1", (1, 1), 3, &[lookup(400)], &eastward),
            start(&b, "10.255.0.2", (3, 2), 4, &swaps, &[]),
            start(&c, "10.255.0.3", (4, 2), 2, &[lookup(204), lookup(206)], &westward),
        ];
        Self { near, far, routers, links }
    }
}

/// Sends pseudo-random bytes over TCP, and checks that the same arrive.
fn transfer(from: &Node, to: &Node, address: &str, megabytes: u64) {
    let mut block = vec![0; 1_000_000];
    fastrand::Rng::with_seed(1).fill(&mut block);
    let listener = to.enter(|| TcpListener::bind((address, 0))).unwrap();
    let mut sender = from.enter(|| TcpStream::connect_timeout(&listener.local_addr()?, PATIENCE)).unwrap();
    let (mut receiver, _) = listener.accept().unwrap();
    sender.set_write_timeout(Some(PATIENCE)).and(receiver.set_read_timeout(Some(PATIENCE))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| (0..megabytes).for_each(|_| sender.write_all(&block).unwrap()));
        let mut received = vec![0; block.len()];
        for megabyte in 0..megabytes {
            receiver.read_exact(&mut received).unwrap();
            assert!(received == block, "megabyte {megabyte} differs");
        }
    });
}

#[test]
fn ping_and_traceroute_cross_the_lsp_and_every_frame_is_well_formed() {
    let net = Network::start();
    let captures = net.links.each_ref().map(Link::capture);
    let hops = [
        ["10.0.1.1", "10.0.3.2 <MPLS:L=104,E=0,S=1,T=1>", "10.0.4.2 <MPLS:L=204,E=0,S=1,T=1>", FAR[0]],
        ["2001:db8:1::1", "2001:db8:3::2 <MPLS:L=106,E=0,S=1,T=1>", "2001:db8:4::2 <MPLS:L=206,E=0,S=1,T=1>", FAR[1]],
    ];
    for (far, hops) in FAR.into_iter().zip(hops) {
        wait_for("an answer to ping", || net.near.pings(far));
        let trace = net.near.run(&format!("traceroute -n -e -q 1 -N 1 -w 30 -m 5 {far}"));
        let found: Vec<_> = trace.lines().skip(1).map(|line| line.split("  ").nth(1).unwrap()).collect();
        assert_eq!(found, hops, "{trace}");
        // The hosts fragment these, and the first fragment does not fit under a label.
        wait_for("an answer to a large ping", || net.near.pings(&format!("-M want -s 3000 {far}")));
        transfer(&net.near, &net.far, far, 1);
    }
    wait_for("an answer to fragments", || net.near.pings("-M dont -s 1472 10.0.2.2"));
    for mut capture in captures {
        capture.assert_well_formed();
    }
}

#[test]
fn a_hundred_megabytes_cross_over_each_family() {
    let net = Network::start();
    for far in FAR {
        transfer(&net.near, &net.far, far, 100);
        let path = net.near.run(&format!("ip route get {far}"));
        assert!(path.contains("mtu 1496"), "{path}");
    }
}

#[test]
fn a_routers_own_traffic_takes_the_lsp() {
    let net = Network::start();
    let mut capture = net.links[2].capture();
    let c = net.routers[2].node();
    for near in ["10.0.1.2", "2001:db8:1::2"] {
        transfer(c, &net.near, near, 2);
    }
    assert_eq!(capture.count("tcp && !mpls"), 0);
}
