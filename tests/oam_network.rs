//! LSP ping, traceroute and self-test among three routers. B tests itself.
//!
//! ```text
//! A --l1-- B ==l2,l3== C
//! ```
//!
//! Link `n` is 10.0.n.0/24 and 2001:db8:n::/64, with host 1 on the left.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use lsr_lab::bench::{forward, lookup, merged, route};
use lsr_lab::{Lan, Link, Node, Router, interface, link, wait_for};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");
const FEC: &str = "10.255.0.3/32";
const METRICS: &str = "127.0.0.1:9343";
const FEC6: &str = "2001:db8:3::2/128";

struct Network {
    a: Router,
    b: Router,
    c: Router,
    l1: Link,
    l2: Link,
    /// It has a switch in it, and this is B's side.
    l3: (Link, Lan),
}

#[derive(PartialEq)]
enum Cabling {
    Right,
    Crossed,
}

fn toward(n: u8, host: u8, labels: &[u32]) -> Value {
    json!({"interface": format!("l{n}"), "via": format!("10.0.{n}.{host}"), "labels": labels})
}

fn to(n: u8, labels: &[u32]) -> Value {
    toward(n, 2, labels)
}

fn bound(entry: Value, fec: &str) -> Value {
    merged(entry, json!({"fec": fec}))
}

fn start(node: &Node, number: u8, links: &[(u8, u8)], more: Value) -> Router {
    let mut config = json!({"version": 1, "router_id": format!("10.255.0.{number}"), "oam": {"selftest": true}});
    for (n, host) in links {
        let addresses = [format!("10.0.{n}.{host}/24"), format!("2001:db8:{n}::{host}/64")];
        config["interfaces"][format!("l{n}")] = interface(&format!("l{n}"), &[&addresses[0], &addresses[1]]);
    }
    Router::start(LSRD, node, &merged(config, more))
}

impl Network {
    /// Neighbors are found by ARP and ND.
    fn new(cabling: Cabling, more_for_b: Value) -> Self {
        let [a, b, c] = ["a", "b", "c"].map(Node::new);
        let far = if cabling == Cabling::Right { ["l2", "l3"] } else { ["l3", "l2"] };
        let (l1, l2, switch) = (link(a.port("l1"), b.port("l1")), link(b.port("l2"), c.port(far[0])), Lan::new("l3"));
        switch.attach(c.port(far[1]));
        let l3 = (switch.attach(b.port("l3")), switch);

        let of_a = json!({
            "ilm": [{"label": 50, "action": "loopback", "interface": "l1", "via": "10.0.1.2"}],
            "routes": [route(FEC, &[to(1, &[100])]), route(FEC6, &[to(1, &[106])])],
        });
        let of_b = json!({
            "oam": {"loopbacks": [{"interface": "l1", "via": "10.0.1.1", "label": 50}]},
            "ilm": [
                bound(forward(100, &[to(2, &[200]), to(3, &[3])]), FEC),
                forward(101, &[to(2, &[201, 301])]),
                forward(102, &[to(3, &[])]),
                forward(103, &[toward(1, 1, &[203])]),
                merged(lookup(104), json!({"in": "context:blue"})),
                merged(forward(104, &[toward(1, 1, &[204])]), json!({"space": "context:blue"})),
                lookup(105),
                bound(forward(106, &[to(2, &[2])]), FEC6),
            ],
            "routes": [route("10.255.0.1/32", &[toward(1, 1, &[])]), route("192.0.2.0/24", &[to(3, &[207])])],
        });
        let of_c = json!({
            "ilm": [bound(lookup(200), FEC)],
            "routes": [route("10.255.0.1/32", &[toward(2, 1, &[])]), route("2001:db8:1::/64", &[toward(2, 1, &[])])],
        });
        let a = start(&a, 1, &[(1, 1)], of_a);
        let c = start(&c, 3, &[(2, 2), (3, 2)], of_c);
        let b = start(&b, 2, &[(1, 2), (2, 1), (3, 1)], merged(of_b, more_for_b));
        if cabling == Cabling::Right {
            wait_for("B's next hops", || b.list("neighbor.list").iter().all(|neighbor| neighbor["state"] == "up"));
        }
        Self { a, b, c, l1, l2, l3 }
    }

    /// The output of a self-test that must fail, and the entries that it names.
    #[track_caller]
    fn failing_selftest(&self) -> (Value, Vec<String>) {
        let output = self.b.lsrctl_command().args(["--json", "selftest"]).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let failed = report["results"].as_array().unwrap().iter().filter(|result| result["verdict"] == "failed");
        let names = failed.map(|result| result["prefix"].as_str().map_or(result["label"].to_string(), str::to_owned));
        let names = names.collect();
        (report, names)
    }
}

/// Rewrites a swap's outgoing label in each worker's array of slots, behind the RIB's back.
fn damage_slot(router: &Router, label: u64, from: u32, to: u32) {
    // A cell is 16 bytes and starts with the slot, whose low half is a swap's label and kind. Arrays are
    // page-aligned, in mappings of more than 32 MiB that refuse huge pages.
    let low_half = |label: u32| (label << 12 | 1).to_ne_bytes();
    let process = format!("/proc/{}", router.process().id());
    let memory = File::options().read(true).write(true).open(format!("{process}/mem")).unwrap();
    let mut damaged = 0;
    let maps = fs::read_to_string(format!("{process}/smaps")).unwrap();
    let headings = maps.lines().filter(|line| !line.starts_with(|c: char| c.is_ascii_uppercase()));
    for (heading, flags) in headings.zip(maps.lines().filter(|line| line.starts_with("VmFlags:"))) {
        let (start, end) = heading.split(' ').next().unwrap().split_once('-').unwrap();
        let [start, end] = [start, end].map(|hex| u64::from_str_radix(hex, 16).unwrap());
        let holds_arrays = flags.contains(" wr") && flags.contains(" nh") && end - start > 32 << 20;
        for cell in (start + label * 16..end).step_by(4096).take_while(|_| holds_arrays) {
            let mut slot = [0; 4];
            if memory.read_exact_at(&mut slot, cell).is_ok() && slot == low_half(from) {
                memory.write_all_at(&low_half(to), cell).unwrap();
                damaged += 1;
            }
        }
    }
    assert!(damaged > 0, "the slot was not found");
}

#[test]
fn ping_and_traceroute_reach_the_egress_and_tshark_reads_them() {
    let Network { a, l1, l2, c, b, l3: _l3 } = Network::new(Cabling::Right, json!({}));
    wait_for("the way back", || a.call("ping", json!({"fec": FEC, "count": 1}))["ok"] == true);
    wait_for("the IPv6 way back", || a.call("ping", json!({"fec": FEC6, "count": 1}))["ok"] == true);
    let (mut near, mut far) = (l1.capture(), l2.capture());

    let ping =
        a.lsrctl("ping fec 10.255.0.3 type ldp count 3 interval 0.01 size 200 copy-pad reply-tos 184 timeout 20");
    assert!(ping.contains(": egress, ") && ping.contains("3 sent, 3 received, 3 from the egress, 0% loss"), "{ping}");
    let fields = ["mpls.label", "mpls.ttl", "ip.len", "ip.opt.ra", "mpls_echo.sequence", "mpls_echo.tlv.fec.ldp_ipv4"];
    let request = |sequence| ["100", "255", "200", "0", sequence, "10.255.0.3"];
    assert_eq!(near.fields("mpls_echo.msg_type == 1", &fields), ["1", "2", "3"].map(request));
    let fields = ["mpls_echo.return_code", "mpls_echo.return_subcode", "ip.dsfield.dscp", "mpls_echo.tlv.pad_action"];
    assert_eq!(near.fields("mpls_echo.msg_type == 2", &fields), [["3", "1", "46", "2"]; 3]);

    for options in ["validate", "legacy"] {
        let trace = a.lsrctl(&format!("traceroute 10.255.0.3 multipath timeout 20 {options}"));
        for expected in
            ["labels 200 via 10.0.2.2 mtu 1500 (2 next hops)", "labels implicit-null via 10.0.3.2", "path 2"]
        {
            assert!(trace.contains(expected), "{trace}");
        }
        assert_eq!(trace.matches("reaches the egress at hop 2").count(), 2, "{trace}");
    }
    let replies = "mpls_echo.return_code == 8";
    assert_eq!(
        near.fields(&format!("{replies} && mpls_echo.tlv.type == 20"), &["mpls_echo.subtlv.label"]),
        [["200,3"]]
    );
    assert_eq!(
        near.fields(&format!("{replies} && mpls_echo.tlv.type == 2"), &["mpls_echo.tlv.ds_map.mp_label"]),
        [["200,3"]]
    );

    a.lsrctl(&format!("ping {FEC6} count 1 reply router-alert timeout 20"));
    assert!(a.lsrctl(&format!("traceroute {FEC6} timeout 20")).contains("labels explicit-null via 10.0.2.2"));
    assert_eq!(far.count("mpls_echo.msg_type == 1 && ipv6.opt.router_alert == 69"), 2);
    near.assert_well_formed();
    far.assert_well_formed();

    // tshark 4.0 reads this push, but not the next request: it steps too far after a Nil FEC.
    b.lsrctl("ilm add 108 as 200/200 via 10.0.2.2 dev l2");
    let nested = a.lsrctl("traceroute path as 108 via 10.0.1.2 dev l1 timeout 20");
    assert!(nested.contains("labels 200/200 via 10.0.2.2"), "{nested}");
    assert_eq!(near.count("mpls_echo.tlv.ddstlv_map.op_type == 1"), 1);

    c.call("ilm.set", json!({"entries": [bound(lookup(200), "192.0.2.1/32"), bound(lookup(299), FEC)]}));
    let report = a.call("traceroute", json!({"fec": FEC, "multipath": true, "timeout_ms": 20_000}));
    assert_eq!((&report["ok"], &report["paths"][0]["hops"][2]["reply"]["code"]), (&json!(false), &json!(10)));
}

#[test]
fn a_healthy_table_passes_and_a_damaged_slot_is_named() {
    let network = Network::new(Cabling::Right, json!({}));
    network.b.lsrctl("ilm add 700 as 777777 via 10.0.2.2 dev l2");
    let healthy = network.b.lsrctl("selftest run timeout 20");
    assert!(healthy.ends_with("10 passed, 0 failed, 0 untested\n"), "{healthy}");
    let flow = network.b.lsrctl("selftest 100 from 198.18.0.1 to 192.0.2.9 protocol tcp sport 1 dport 2 timeout 20");
    assert_eq!(flow.matches("arrived at 10.255.0.3").count(), 1, "{flow}");

    damage_slot(&network.b, 700, 777_777, 888_888);
    let (report, failed) = network.failing_selftest();
    assert_eq!((failed, &report["passed"]), (vec!["700".to_owned()], &json!(9)));
    assert_eq!(
        report["results"][0]["reason"],
        "the probe arrived at 10.255.0.3 on 10.0.2.2 with 888888, but should have reached 10.0.2.2 over l2 with 777777"
    );
}

#[test]
fn crossed_cables_fail_the_entries_that_use_them() {
    let (report, failed) = Network::new(Cabling::Crossed, json!({})).failing_selftest();
    assert_eq!(failed, ["100", "101", "102", "106", "192.0.2.0/24"], "{report}");
    assert_eq!(report["passed"], 4, "{report}");
}

#[test]
fn a_dead_link_fails_the_entries_that_still_use_it() {
    let network = Network::new(Cabling::Right, json!({}));
    let (cable, switch) = &network.l3;
    switch.drop_matching("");
    let (report, failed) = network.failing_selftest();
    assert_eq!(failed, ["100", "102", "192.0.2.0/24"], "{report}");
    assert_eq!(report["passed"], 6, "{report}");

    // Once the router knows, label 100 has only its other path.
    cable.cut();
    wait_for("the lost carrier", || network.b.list("ilm.list").iter().any(|entry| entry["state"] == "down"));
    let (report, failed) = network.failing_selftest();
    assert_eq!(failed, ["102", "192.0.2.0/24"], "{report}");
    assert_eq!((&report["passed"], &report["results"][0]["reason"]), (&json!(7), &json!("link l3 is down")));
}

#[test]
fn a_neighbor_that_does_not_loop_back_is_named_and_no_entry_passes() {
    let network = Network::new(Cabling::Right, json!({}));
    assert!(network.b.lsrctl("selftest loopbacks timeout 20").contains("passed"));
    network.a.lsrctl("ilm delete 50");
    let (report, failed) = network.failing_selftest();
    assert_eq!((failed.len(), &report["passed"], &report["untested"]), (0, &json!(0), &json!(9)), "{report}");
    assert_eq!(report["loopbacks"][0]["reason"], "10.0.1.1 does not loop back: the probe never returned");
    assert_eq!(report["results"][0]["reason"], "no neighbor loops back");
}

#[test]
fn the_sweep_raises_an_event_for_a_fault_and_for_its_repair() {
    let network =
        Network::new(Cabling::Right, json!({"oam": {"sweep": {"interval": 1}}, "metrics": {"listen": METRICS}}));
    let mut events = network.b.connect();
    events.call("events.subscribe", json!({"kinds": ["selftest"]}));
    network.b.lsrctl("ilm add 700 as 777777 via 10.0.2.2 dev l2");
    damage_slot(&network.b, 700, 777_777, 888_888);
    assert_eq!(events.notification(|event| event["subject"] == "label 700")["state"], "failed");
    let status = network.b.call("selftest.status", json!({}));
    assert_eq!((&status["failing"], &status["failures"][0]["label"]), (&json!(1), &json!(700)));
    let metrics = network.b.node().enter(|| {
        let mut stream = TcpStream::connect(METRICS).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        io::read_to_string(stream).unwrap()
    });
    assert!(metrics.contains("\nlsr_selftest_failing_entries 1\n"), "{metrics}");

    network.b.lsrctl("ilm add 700 as 777777 via 10.0.2.2 dev l2");
    assert_eq!(events.notification(|event| event["subject"] == "label 700")["state"], "passed");
    assert!(network.b.lsrctl("selftest status").contains("Failing"));
}

#[test]
fn a_large_table_is_tested_with_progress() {
    let network = Network::new(Cabling::Right, json!({"rate_limits": {"oam": 100_000}}));
    let mut config = network.c.call("config.get", json!({}));
    config["rate_limits"] = json!({"oam": 100_000});
    network.c.call("config.apply", json!({"config": config}));
    let entries: Vec<_> = (10_000..15_000).map(|label| forward(label, &[to(2, &[label + 1])])).collect();
    network.b.call("ilm.set", json!({"entries": entries}));

    let mut client = network.b.connect();
    let report = client.call("selftest.run", json!({"labels": [[10_000, 1_048_575]], "progress": true}));
    assert_eq!((&report["passed"], report["results"].as_array().unwrap().len()), (&json!(5000), 1000));
    client.notification(|progress| progress["total"] == 5000 && progress["passed"].as_u64() < Some(5000));
}

#[test]
fn the_demonstration_finds_its_fault() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/demo/network.sh");
    let output = Command::new(script).arg(Path::new(LSRD).parent().unwrap()).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{printed}{}", String::from_utf8_lossy(&output.stderr));
    assert!(printed.contains("3 passed, 0 failed") && printed.contains("1 passed, 2 failed"), "{printed}");
}
