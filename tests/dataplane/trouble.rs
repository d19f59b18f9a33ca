//! What runs out or stops is counted, reported and recovered from, or else ends the process.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::{fs::OpenOptionsExt, process::ExitStatusExt};

use lsr_lab::bench::{configuration, forward, to};
use lsr_lab::{Bench, Client, Node, Router, Signal, wait_eq, wait_for};
use nix::sys::{ptrace, wait};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::{LSRD, packet, pcap, stats, thread};

fn subscribe(router: &Router) -> Client {
    let mut client = router.connect();
    client.call("events.subscribe", json!({"kinds": ["dataplane"]}));
    client
}

/// Waits for the event, checks that the log has it at this level, and returns its detail.
#[track_caller]
fn expect_report(router: &Router, events: &mut Client, level: &str, subject: &str, state: &str) -> Value {
    let mut event = events.notification(|event| event["subject"] == subject && event["state"] == state);
    let (log, words) = (router.process().log(), format!("dataplane {subject} {state}"));
    assert!(log.lines().any(|line| line.contains(level) && line.contains(&words)), "no {level} {words} in {log}");
    event["detail"].take()
}

#[track_caller]
fn expect_swap_to_south(bench: &Bench) {
    bench.west.send_labeled(&[(101, 64)], &packet(64));
    bench.south.expect_labeled(&[(201, 63)], &packet(64));
}

/// Label 100 is copied to so many stations on `east` that have this MAC address, and 101 is swapped to `south`.
fn replicating(branches: u8, mac: &str, interfaces: Value) -> Value {
    let stations = || (0..branches).map(|station| format!("10.0.2.{}", 10 + station));
    let mut neighbors = configuration(json!({}))["neighbors"].take();
    let neighbor = |address| json!({"interface": "east", "address": address, "mac": mac});
    neighbors.as_array_mut().unwrap().extend(stations().map(neighbor));
    let paths: Vec<_> = stations().map(|via| json!({"interface": "east", "via": via, "labels": [100]})).collect();
    let ilm = [json!({"label": 100, "action": "replicate", "paths": paths}), forward(101, &[to("south", &[201])])];
    json!({"interfaces": interfaces, "neighbors": neighbors, "ilm": ilm})
}

/// A ring device receives what it sends. Each lap doubles the frames, until the ring overflows and TTLs run out.
#[test]
fn a_full_transmit_ring_is_counted_and_reported_and_leaks_nothing() {
    let bench = Bench::start(LSRD, replicating(2, "02:00:00:00:00:02", json!({"east": {"device": "net_ring0"}})));
    let mut events = subscribe(&bench.router);
    bench.west.send_labeled(&[(100, 16)], &packet(64));
    expect_report(&bench.router, &mut events, "WARN", "tx_full", "dropping");

    wait_for("every copy to be accounted for", || {
        let stats = stats(&bench.router);
        let count = |pointer| stats.pointer(pointer).unwrap().as_u64().unwrap();
        let (received, sent) = (1 + count("/interfaces/east/rx_packets"), count("/interfaces/east/tx_packets"));
        received == 1 + sent
            && 2 * received == sent + count("/drops/tx_full") + count("/drops/ttl_expired")
            && count("/pools/0/free") == count("/pools/0/size")
    });
    expect_report(&bench.router, &mut events, "INFO", "tx_full", "clear");
    let (refused, expired) = (bench.router.drops("tx_full"), bench.router.drops("ttl_expired"));
    bench.west.send_labeled(&[(100, 2)], &packet(64));
    wait_eq("two copies to pass the ring", || bench.router.drops("ttl_expired"), expired + 4);
    assert_eq!(bench.router.drops("tx_full"), refused);
}

/// A pool is sized to fill every queue. But a pcap port that repeats its file keeps a buffer for each frame of it.
#[test]
fn an_empty_pool_costs_only_the_copies_that_found_no_buffer() {
    const SPARE: u64 = 16;
    const BRANCHES: u8 = 40;
    let scratch = Node::new("scratch");
    let file = scratch.path("hoard.pcap");
    let hoard = |arguments| {
        let device = format!("net_pcap0,rx_pcap={}{arguments}", file.display());
        replicating(BRANCHES, "02:00:00:00:02:02", json!({"hoard": {"device": device, "host": false}}))
    };
    fs::write(&file, pcap(&[])).unwrap();
    let mut bench = Bench::start(LSRD, hoard(""));
    let size = stats(&bench.router)["pools"][0]["size"].as_u64().unwrap();
    assert!(bench.router.stop(Signal::SIGTERM).success());
    fs::write(&file, pcap(&vec![vec![0; 60]; (size - SPARE) as usize])).unwrap();
    bench.router.write_config(&configuration(hoard(",infinite_rx=1")));
    bench.router.restart();

    let mut events = subscribe(&bench.router);
    bench.west.send_labeled(&[(100, 64)], &packet(64));
    expect_report(&bench.router, &mut events, "WARN", "pool_empty", "dropping");
    let total = expect_report(&bench.router, &mut events, "INFO", "pool_empty", "clear");
    let lost = bench.router.drops("pool_empty");
    assert_eq!(total, format!("{lost} in all"));
    (lost..BRANCHES.into()).for_each(|_| bench.east.expect_labeled(&[(100, 63)], &packet(64)));
    expect_swap_to_south(&bench);
    assert!(bench.east.take().is_empty());
    wait_eq("the spare buffers", || stats(&bench.router)["pools"][0]["free"].clone(), SPARE);
}

/// A pcap port that writes to a full pipe holds its worker in the middle of a burst.
#[test]
fn a_stalled_worker_is_reported_fails_changes_recovers_and_cannot_hold_up_a_stop() {
    let scratch = Node::new("scratch");
    let pipe = scratch.path("pipe");
    scratch.run(&format!("mkfifo {}", pipe.display()));
    let mut reader = File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(&pipe).unwrap();
    let east = json!({"device": format!("net_pcap0,tx_pcap={}", pipe.display())});
    let ilm = [forward(100, &[to("east", &[200])]), forward(101, &[to("south", &[201])])];
    let mut bench = Bench::start(LSRD, json!({"interfaces": {"east": east}, "ilm": ilm}));
    let mut events = subscribe(&bench.router);
    let worker = |key: &str| stats(&bench.router)["workers"][0][key].clone();
    let clog = || {
        wait_for("the stall", || {
            (0..10).for_each(|_| bench.west.send_labeled(&[(100, 64)], &packet(1400)));
            worker("stalled") == true
        });
    };
    let change = json!({"entries": [forward(101, &[to("south", &[999])])]});

    assert_eq!(worker("stalls"), 0);
    clog();
    expect_report(&bench.router, &mut events, "ERROR", "worker 0", "stalled");
    for _ in 0..2 {
        assert_eq!(bench.router.refusal("ilm.set", change.clone())["data"]["reason"], "stalled");
    }
    wait_for("the worker to get through the frames that waited", || {
        let _ = reader.read_to_end(&mut Vec::new());
        bench.west.send_labeled(&[(102, 64)], &packet(64));
        let stats = stats(&bench.router);
        stats["drops"]["unknown_label"] != 0 && stats["pools"][0]["free"] == stats["pools"][0]["size"]
    });
    expect_report(&bench.router, &mut events, "INFO", "worker 0", "running");
    assert_ne!(worker("stalls"), 0);
    expect_swap_to_south(&bench);
    bench.router.call("ilm.set", change);
    bench.west.send_labeled(&[(101, 64)], &packet(64));
    bench.south.expect_labeled(&[(999, 63)], &packet(64));

    clog();
    assert_eq!(bench.router.stop(Signal::SIGTERM).signal(), Some(Signal::SIGABRT as i32));
}

#[test]
fn a_stalled_slow_path_is_reported_and_holds_up_no_worker() {
    let bench = Bench::start(LSRD, json!({"ilm": [forward(101, &[to("south", &[201])])]}));
    let mut events = subscribe(&bench.router);
    let slow_path = Pid::from_raw(thread(&bench.router, "slow-path").parse().unwrap());
    ptrace::seize(slow_path, ptrace::Options::empty()).and_then(|()| ptrace::interrupt(slow_path)).unwrap();
    wait::waitpid(slow_path, Some(wait::WaitPidFlag::__WALL)).unwrap();
    expect_report(&bench.router, &mut events, "ERROR", "slow path", "stalled");
    bench.west.send_labeled(&[(101, 1)], &packet(64));
    expect_swap_to_south(&bench);

    ptrace::detach(slow_path, None).unwrap();
    expect_report(&bench.router, &mut events, "INFO", "slow path", "running");
    bench.south.receive();
    let counted = &stats(&bench.router)["slow_path"];
    assert_eq!([&counted["stalls"], &counted["icmp_errors"]], [1, 1]);
}

/// SIGABRT is among the ends that the service's `Restart=on-failure` answers.
#[test]
fn a_panic_in_any_forwarding_thread_ends_the_process_and_the_next_start_works() {
    let node = Node::new("router");
    node.run(concat!(
        "cc -shared -fPIC -o broken_clock.so '",
        env!("CARGO_MANIFEST_DIR"),
        "/tests/dataplane/broken_clock.c'"
    ));
    let config = json!({"version": 1, "interfaces": {"west": {"device": "net_ring0"}}});
    fs::write(node.path("lsrd.json"), config.to_string()).unwrap();
    for thread in ["worker-0", "slow-path", "monitor"] {
        let mut lsrd = node.spawn(&format!("env LD_PRELOAD=./broken_clock.so '{LSRD}' -c lsrd.json -s lsrd.sock"));
        wait_for("the start", || lsrd.log().contains("forwarding after"));
        fs::write(node.path("victim"), thread).unwrap();
        assert_eq!(lsrd.wait().signal(), Some(Signal::SIGABRT as i32));
        let log = lsrd.log();
        assert!(log.contains(&format!("thread '{thread}'")) && log.contains("panicked"), "{log}");
        fs::remove_file(node.path("victim")).unwrap();
    }
}
