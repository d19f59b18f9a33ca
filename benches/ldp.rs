//! How long `lsrd` and FRR's `ldpd` take to exchange labels for many FECs with one peer.
//!
//! `cargo bench --bench ldp -- [FECS] [lsrd | frr]`, as root. `LSRD` names another build of `lsrd`.

#[path = "../tests/ldp/peer.rs"]
mod peer;

use std::io::Write;
use std::time::{Duration, Instant};

use lsr_lab::{Frr, Node, Router, interface, link, wait_eq, wait_for};
use lsr_ldp::wire::{Message, Verb};
use peer::{Peer, ROUTER, about, host, maps_a_host};
use serde_json::json;

const ROUNDS: usize = 3;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let fecs = arguments.iter().find_map(|word| word.parse().ok()).unwrap_or(100_000);
    let left_out = |other: &str| arguments.iter().any(|word| word == other);
    if !left_out("frr") {
        lsrd(fecs);
    }
    if !left_out("lsrd") {
        frr(fecs);
    }
}

fn lsrd(fecs: u32) {
    let (node, far) = (Node::new("lsrd"), Node::new("peer"));
    let _cable = link(node.port("eth0"), far.nic("eth0", &["10.0.1.2/24"]));
    let config = json!({
        "version": 1,
        "router_id": ROUTER,
        "interfaces": {"eth0": interface("eth0", &["10.0.1.1/24"])},
        "ldp": {"interfaces": {"eth0": {}}, "keepalive_time": 180, "label_range": [16, 1_048_575]},
    });
    let binary = std::env::var_os("LSRD").unwrap_or(env!("CARGO_BIN_EXE_lsrd").into());
    let router = Router::start(binary, &node, &config);
    add_routes(&node, fecs);
    let mut client = router.connect();
    let mut routes = move || client.call("stats.get", json!({}))["tables"]["routes"].as_u64().unwrap();
    let peer = warm_up(&far, fecs);
    let unlabeled = routes();
    let times = (0..ROUNDS).map(|_| {
        wait_eq("the end of the last round", &mut routes, unlabeled);
        exchange(&peer, fecs, || {
            // A route of LDP's is published together with its FEC's ILM entry.
            while routes() < unlabeled + u64::from(fecs) {
                std::thread::sleep(Duration::from_millis(5));
            }
        })
    });
    report("lsrd, learnt and installed", fecs, times.collect());
    let status = std::fs::read_to_string(format!("/proc/{}/status", router.process().id())).unwrap();
    println!("lsrd {}", status.lines().find(|line| line.starts_with("VmHWM")).unwrap());
}

fn frr(fecs: u32) {
    let (node, far) = (Node::new("frr"), Node::new("peer"));
    let _cable = link(node.nic("eth0", &["10.0.1.1/24"]), far.nic("eth0", &["10.0.1.2/24"]));
    add_routes(&node, fecs);
    let config = format!(
        "mpls ldp\nrouter-id {ROUTER}\naddress-family ipv4\ndiscovery transport-address {ROUTER}\ninterface eth0"
    );
    let frr = Frr::start(&node, &["ldpd"], &config);
    let peer = warm_up(&far, fecs);
    let times = (0..ROUNDS).map(|_| {
        wait_for("the end of the last round", || {
            let shown = frr.json("show mpls ldp binding 20.0.0.0/32 json");
            shown["bindings"][0]["remoteLabel"] == "-"
        });
        exchange(&peer, fecs, || {})
    });
    report("FRR, learnt", fecs, times.collect());
}

fn add_routes(node: &Node, fecs: u32) {
    let lines: String = (0..fecs).map(|n| format!("route add {} via 10.0.1.2\n", host(n))).collect();
    std::fs::write(node.path("routes"), lines).unwrap();
    node.run("ip -batch routes");
}

/// Waits until the router has a label for each of its routes.
fn warm_up(far: &Node, fecs: u32) -> Peer {
    let peer = Peer::start(far, "10.0.1.2");
    let mut session = peer.open();
    (0..fecs).for_each(|_| session.wait_for(maps_a_host));
    peer
}

/// The time from the TCP connection until each side has all of the other's labels. A withdrawal
/// follows our mappings, and its release shows that the router has dealt with them.
fn exchange(peer: &Peer, fecs: u32, installed: impl FnOnce()) -> Duration {
    let start = Instant::now();
    let mut session = peer.open();
    let mappings = (0..=fecs).map(|n| about(Verb::Mapping, host(n), 16 + n));
    let bytes = session.encode(mappings.chain([about(Verb::Withdraw, host(fecs), 16 + fecs)]));
    let mut stream = session.stream.try_clone().unwrap();
    let writer = std::thread::spawn(move || stream.write_all(&bytes).unwrap());
    let (mut heard, mut released) = (0, false);
    session.wait_for(|message| {
        heard += u32::from(maps_a_host(message));
        released |= matches!(message, Message::Label(Verb::Release, _));
        heard >= fecs && released
    });
    writer.join().unwrap();
    installed();
    start.elapsed()
}

fn report(what: &str, fecs: u32, mut times: Vec<Duration>) {
    times.sort();
    println!("{what}: {fecs} FECs in {:.2} s, the median of {times:.2?}", times[ROUNDS / 2].as_secs_f64());
}
