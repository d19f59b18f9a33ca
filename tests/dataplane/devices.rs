use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame::{self, MPLS};
use lsr_lab::{Bench, Node, Router, Signal, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, packet, stats};

fn swapping(interfaces: Value) -> Bench {
    Bench::start(LSRD, json!({"interfaces": interfaces, "ilm": [forward(100, &[to("east", &[200])])]}))
}

fn port(router: &Router, device: &str) -> Value {
    router.list("port.list").into_iter().find(|port| port["device"] == device).unwrap()
}

#[test]
fn a_port_receives_up_to_its_largest_mtu_and_counts_what_is_longer() {
    let bench = swapping(json!({"east": {"mtu": 9702}}));
    let west = port(&bench.router, "net_af_packet_west");
    assert_eq!((&west["classification"], &west["kernel_interface"]), (&json!("software"), &json!("west-port")));
    let largest = west["max_mtu"].as_u64().unwrap() as usize;

    for size in [largest + 1, 2000, 9000] {
        let frame = bench.west.arriving(MPLS, &frame::stack(&[(100, 64)], &packet(size)));
        bench.expect_drop(&bench.west, &frame, "oversize");
    }
    bench.west.send_labeled(&[(100, 64)], &packet(largest - 4));
    bench.east.expect_labeled(&[(200, 63)], &packet(largest - 4));
}

#[test]
fn the_largest_jumbo_frame_keeps_its_vlan_tag() {
    let bench = swapping(json!({"west": {"mtu": 9702, "vlan": 7}, "east": {"mtu": 9702, "vlan": 4094}}));
    let stack = |label, ttl| frame::stack(&[(label, ttl)], &packet(9698));
    bench.west.send(&frame::tagged(7, &bench.west.arriving(MPLS, &stack(100, 64))));
    bench.east.expect(&frame::tagged(4094, &bench.east.leaving(MPLS, &stack(200, 63))));
}

/// Left to itself, the af_packet driver has the kernel hold fragments back and reassemble them.
#[test]
fn an_ipv4_fragment_passes_by_itself() {
    let bench = Bench::start(LSRD, json!({"routes": [route("198.19.0.0/24", &[to("east", &[])])]}));
    let mut fragment = packet(1500);
    fragment[6] |= 0x20;
    fragment[10..12].fill(0);
    let checksum = frame::checksum(&fragment[..20]);
    fragment[10..12].copy_from_slice(&checksum.to_be_bytes());
    bench.west.send_ip(&fragment);
    assert_eq!(bench.east.receive()[14 + 20..], fragment[20..]);
}

#[test]
fn frames_that_the_kernel_had_no_room_for_are_counted_and_reported() {
    let bench = swapping(json!({"west": {"device": "net_af_packet_west,iface=west-port,framecnt=16"}}));
    let process = bench.router.process();
    process.signal(Signal::SIGSTOP);
    wait_for("every thread to stop", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", process.id())).unwrap();
        let mut threads = threads.map(|thread| thread.unwrap().file_name().display().to_string());
        threads.all(|thread| crate::status_of(&thread, "State").starts_with('T'))
    });
    (0..100).for_each(|_| bench.west.send_labeled(&[(100, 64)], &packet(64)));
    process.signal(Signal::SIGCONT);
    let counts = || {
        let stats = stats(&bench.router);
        json!([stats["interfaces"]["east"]["tx_packets"], stats["ports"]["net_af_packet_west"]["rx_missed"]])
    };
    wait_eq("the frames sent and missed", counts, json!([16, 84]));
    wait_for("the report", || process.log().contains("dataplane net_af_packet_west rx_missed dropping: 84 so far"));
}

/// The far router sends back what it gets, under another label.
#[test]
fn memif_carries_frames_and_its_link_follows_the_peer() {
    let far = Node::new("far");
    let memif = |role| format!("net_memif0,role={role},socket-abstract=no,socket={}", far.path("memif").display());
    let ilm = [
        json!({"label": 100, "action": "forward", "paths": [to("east", &[200])], "backup": [to("south", &[999])]}),
        forward(300, &[to("south", &[400])]),
    ];
    let bench = Bench::start(LSRD, json!({"interfaces": {"east": {"device": memif("server")}}, "ilm": ilm}));
    let expect_on_south = |state: &str, label, ttl| {
        wait_eq("the entry's state", || bench.router.list("ilm.list")[0]["state"].clone(), state);
        bench.west.send_labeled(&[(100, 64)], &packet(64));
        bench.south.expect_labeled(&[(label, ttl)], &packet(64));
    };
    expect_on_south("backup", 999, 63);

    let mut peer = Router::start(
        LSRD,
        &far,
        &json!({
            "version": 1,
            "interfaces": {"back": {"device": memif("client"), "mac": "02:00:00:00:02:02", "host": false}},
            "neighbors": [{"interface": "back", "address": "10.0.2.1", "mac": "02:00:00:00:00:02"}],
            "ilm": [forward(200, &[json!({"interface": "back", "via": "10.0.2.1", "labels": [300]})])],
        }),
    );
    wait_eq("the peer's entry", || peer.list("ilm.list")[0]["state"].clone(), "up");
    expect_on_south("up", 400, 61);
    peer.stop(Signal::SIGKILL);
    expect_on_south("backup", 999, 63);
}
