//! The harness's judges can fail, and what it starts ends.

use std::panic::{AssertUnwindSafe, catch_unwind};

use lsr_lab::frame::{self, IPV4, IPV6, Ip, MPLS};
use lsr_lab::{Frr, Lan, Node, Wire, link, wait_eq, wait_for};

#[test]
fn tshark_accepts_our_frames_and_refuses_a_wrong_checksum() {
    let node = Node::new("a");
    let wire = Wire::to(node.port("west"));
    let mut capture = wire.link.capture();
    let framed = |ethertype, body: &[u8]| frame::ethernet([2; 6], [4; 6], ethertype, body);
    for ip in [Ip::new("10.0.0.1", "10.0.0.2"), Ip::new("2001:db8::1", "2001:db8::2")] {
        wire.send(&frame::tagged(7, &framed(MPLS, &frame::stack(&[(100, 64), (17, 9)], &ip.router_alert().sized(99)))));
        wire.send(&framed(ip.ethertype(), &ip.echo_request()));
    }
    wait_eq("the frames", || capture.frames().len(), 4);
    assert_eq!(capture.fields("mpls", &["vlan.id", "mpls.label", "udp.checksum.status"]), [["7", "100,17", "1"]; 2]);
    capture.assert_well_formed();

    let mut packet = Ip::new("2001:db8::1", "2001:db8::2").sized(64);
    packet[63] ^= 1;
    wire.send(&framed(IPV6, &packet));
    wait_eq("the bad frame", || capture.frames().len(), 5);
    assert!(catch_unwind(AssertUnwindSafe(|| capture.assert_well_formed())).is_err());
}

#[test]
fn a_lan_loses_what_it_is_told_to() {
    let (lan, a, b) = (Lan::new("lan"), Node::new("a"), Node::new("b"));
    lan.attach(a.nic("eth0", &["10.0.0.1/24", "2001:db8::1/64"]));
    let mut capture = lan.attach(b.nic("eth0", &["10.0.0.2/24", "2001:db8::2/64"])).capture();
    lan.drop_matching("ip protocol icmp");
    wait_for("IPv6", || a.pings("2001:db8::2"));
    assert!(!a.pings("10.0.0.2"));
    assert!(capture.frames().iter().all(|frame| frame::ethertype(frame) != IPV4));
    lan.heal();
    lan.lose(20);
    wait_for("IPv4", || a.pings("10.0.0.2"));
}

#[test]
fn two_frrs_meet_and_part() {
    let (a, b) = (Node::new("a"), Node::new("b"));
    link(a.nic("eth0", &["10.0.0.1/24"]), b.nic("eth0", &["10.0.0.2/24"]));
    let config = "interface eth0\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf hello-interval 1\n\
                  router ospf";
    let mut first = Frr::start(&a, &["ospfd", "ldpd"], config);
    let mut second = Frr::start(&b, &["ospfd"], config);
    wait_for("a neighbor", || first.json("show ip ospf neighbor json")["neighbors"].get("10.0.0.2").is_some());
    first.stop_daemon("ldpd");
    second.kill_daemon("ospfd");
    second.start_daemon("ospfd");
    assert!(!second.run("show running-config").contains("router ospf"));
    drop(first);
    wait_eq("the end of every socket", || a.run("ss -Hwx").trim().to_string(), "");
}
