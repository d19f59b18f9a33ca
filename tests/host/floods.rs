//! A flood of one class starves no other.

use std::net::TcpListener;

use lsr_lab::bench::{forward, to};
use lsr_lab::frame::{self, ARP, IPV4, Ip, MPLS};
use lsr_lab::{Bench, wait_for};
use serde_json::json;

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
    let arp = [&[0, 1, 8, 0, 6, 4, 0, 1][..], &b.west.peer_mac, &[10, 0, 1, 2], &[0; 6], &[10, 0, 1, 1]].concat();
    let floods = [
        ("host_rate_limit", b.west.arriving(IPV4, &to_router.echo_request())),
        ("neighbor_rate_limit", frame::ethernet([0xFF; 6], b.west.peer_mac, ARP, &arp)),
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
