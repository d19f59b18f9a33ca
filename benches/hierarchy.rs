//! How long LSPs take to nest in one forwarding adjacency, across five `lsrd`.
//!
//! `cargo bench --bench hierarchy -- [LSPS]...`, as root.

#[path = "../tests/rsvp/network.rs"]
mod network;

use std::time::{Duration, Instant};

use lsr_lab::wait_eq;
use network::{Network, id};
use serde_json::{Value, json};

/// A tunnel ID has 16 bits, so each head-end address serves only so many LSPs to one tail.
const LSPS_AN_ADDRESS: usize = 50_000;

fn main() {
    let counts: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    for count in if counts.is_empty() { vec![10_000, 100_000] } else { counts } {
        measure(count);
    }
}

fn measure(count: usize) {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 3), (3, 4)]);
    network.configs[1]["te"]["lsps"]["fa"] =
        json!({"to": id(3), "bandwidth": 900_000_000, "forwarding_adjacency": true});
    network.configs[0]["te"]["lsps"]["first"] = json!({"to": id(4), "hops": [{"address": id(1)}, {"address": id(3)}]});
    network.start();
    network.wait_until_up(0, "first");
    assert_eq!((network.adjacencies(0).len(), network.cables.len()), (1, 4));

    let lsp =
        |n: usize| json!({"to": id(4), "bandwidth": 8000, "from": format!("10.254.0.{}", 1 + n / LSPS_AN_ADDRESS)});
    network.configs[0]["te"]["lsps"] = Value::Object((0..count).map(|n| (format!("lsp-{n}"), lsp(n))).collect());
    let status = |network: &Network, router: usize| network.routers[router].call("rsvp.status", json!({}));
    let time = |network: &Network, router, key: &str, wanted: usize| {
        let started = Instant::now();
        network.apply(0);
        while status(network, router)[key] != wanted {
            assert!(started.elapsed() < Duration::from_secs(120), "{}", status(network, router));
            std::thread::sleep(Duration::from_millis(10));
        }
        started.elapsed()
    };
    let setup = time(&network, 0, "lsps_up", count);
    wait_eq("the nested LSPs", || network.routers[1].list("te.adjacencies")[0]["nested"].clone(), count);
    assert_eq!(status(&network, 2)["sessions"], 1);
    let retransmitted: u64 = (0..5).filter_map(|router| status(&network, router)["retransmitted"].as_u64()).sum();
    let memory = [0, 1].map(|router| {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", network.routers[router].process().id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() / 1024
    });

    network.configs[0]["te"]["lsps"] = json!({});
    let teardown = time(&network, 4, "sessions", 0);
    println!(
        "{count} LSPs: up in {setup:.2?} with {retransmitted} retransmissions, gone in {teardown:.2?}; \
         resident {} MiB at their head, {} MiB at the adjacency's",
        memory[0], memory[1]
    );
}
