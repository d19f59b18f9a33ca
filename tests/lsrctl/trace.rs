use lsr_lab::Bench;
use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame;
use lsr_model::observe::Hex;
use serde_json::{Value, json};

use crate::{LSRD, failure, json_of, packet};

fn bench() -> Bench {
    let ilm = [
        forward(100, &[to("east", &[200])]),
        forward(101, &[to("east", &[210]), to("south", &[211])]),
        json!({"label": 102, "action": "replicate", "paths": [to("east", &[220]), to("south", &[])]}),
        json!({"space": "lan:west", "label": 18, "action": "lookup", "in": "upstream:10.0.1.2"}),
        json!({"space": "upstream:10.0.1.2", "label": 100, "action": "forward", "paths": [to("east", &[300])]}),
    ];
    let routes = ["192.0.2.0/24", "2001:db8:b::/48"].map(|prefix| route(prefix, &[to("south", &[400, 401])]));
    Bench::start(LSRD, json!({"ilm": ilm, "routes": routes}))
}

fn bytes(hex: &Value) -> Vec<u8> {
    hex.as_str().unwrap().parse::<Hex>().unwrap().0
}

#[test]
fn what_a_trace_says_is_what_the_workers_then_do() {
    let bench = bench();
    let flows = (1..=12).map(|port| format!("labels 101 port {port}"));
    let others = ["labels 100/55", "labels 102", "ethertype 0x8848 labels 18/100", "to 192.0.2.9", "ethertype 86dd"];
    let mut neighbors = Vec::new();
    for arguments in flows.chain(others.map(String::from)) {
        let before = json_of(&bench.router, "ilm");
        let trace = json_of(&bench.router, &format!("trace dev west {arguments}"));
        assert_eq!(json_of(&bench.router, "ilm"), before, "a trace counts nothing");
        bench.west.send(&bytes(&trace["frame"]));
        for fate in trace["fates"].as_array().unwrap() {
            assert_eq!(fate["fate"], "sent", "{arguments}: {trace}");
            if fate["interface"] == "east" { &bench.east } else { &bench.south }.expect(&bytes(&fate["frame"]));
            neighbors.push(fate["neighbor"].clone());
        }
    }
    assert_eq!(neighbors.len(), 18);
    assert!(neighbors[..12].contains(&json!("10.0.2.2")) && neighbors[..12].contains(&json!("10.0.3.2")));
}

#[test]
fn a_trace_names_the_spaces_and_why_a_frame_drops() {
    let bench = bench();
    let router = &bench.router;
    let context = router.lsrctl("trace west ethertype 0x8848 labels 18/100");
    assert!(context.contains("lan:west") && context.contains("upstream:10.0.1.2"), "{context}");
    let leaves = "out on east via 10.0.2.2: to 02:00:00:00:02:02, 0x8847, label 300 ttl 63, 198.51.100.1 > 192.0.2.1";
    assert!(context.lines().last().unwrap().starts_with(leaves), "{context}");

    let stray = frame::ethernet([2, 9, 9, 9, 9, 9], [2; 6], frame::MPLS, &frame::stack(&[(100, 64)], &packet()));
    for (arguments, ending) in [
        ("labels 999", "dropped as unknown_label"),
        ("labels 100 ttl 1", "to the slow path, which would drop it as ttl_expired"),
        (
            "to 192.0.2.9 size 1500",
            "to the slow path, which would drop it as too_big, and answer with ICMP that the MTU is 1492",
        ),
        (&format!("frame {}", Hex(stray)), "dropped as other_station"),
        ("frame 0200", "dropped as truncated"),
    ] {
        let trace = router.lsrctl(&format!("trace dev west {arguments}"));
        assert!(trace.lines().last().unwrap().starts_with(ending), "{trace}");
    }
    assert_eq!(router.drops("unknown_label"), 0);
}

#[test]
fn a_frame_that_cannot_be_built_is_refused_with_the_key_at_fault() {
    let bench = bench();
    assert_eq!(failure(&bench.router, "trace dev north"), (5, "lsrctl: interface: no interface is named north".into()));
    for (arguments, key) in [
        ("ethertype 0x8848", "labels"),
        ("ethertype 0x0800 labels 100", "ethertype"),
        ("from ::1 to 10.0.0.1", "destination"),
        ("size 27", "size"),
        ("size 65535", "size"),
        ("frame 00 labels 100", "frame"),
        (&format!("frame {}", "00".repeat(9729)), "frame"),
        (&format!("labels {}16", "16/".repeat(64)), "labels"),
    ] {
        let (status, message) = failure(&bench.router, &format!("trace dev west {arguments}"));
        assert!(status == 4 && message.starts_with(&format!("lsrctl: {key}: ")), "{message}");
    }
}
