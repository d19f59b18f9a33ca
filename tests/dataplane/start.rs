use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use lsr_lab::bench::{forward, merged, to};
use lsr_lab::frame::{self, MPLS};
use lsr_lab::{Node, Process, Router, Signal, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, cpus, packet, pcap};

fn one_interface(west: Value) -> Value {
    json!({"version": 1, "interfaces": {"west": merged(json!({"device": "net_ring0", "host": false}), west)}})
}

#[track_caller]
fn assert_refused(mut process: Process, expected: &[&str]) {
    let status = process.wait();
    let log = process.log();
    assert!(status.code().is_some_and(|code| code != 0), "{status}: {log}");
    assert!(expected.iter().all(|words| log.contains(words)), "no {expected:?} in: {log}");
}

#[test]
fn what_is_missing_is_named_with_its_place_and_a_remedy() {
    let node = Node::new("bare");
    for (west, expected) in [
        (json!({"device": "eth0"}), &["interfaces.west.device", "net_af_packet0,iface=NAME"][..]),
        (json!({"device": "fffe:fe:1f.7"}), &["no PCI device fffe:fe:1f.7", "lspci"]),
        (json!({"device": "net_af_packet0,iface=absent"}), &["interfaces.west.device", "\"absent\"", "ip link"]),
        (json!({"device": "net_unheard_of0"}), &["interfaces.west.device", "librte-net-"]),
        (json!({"device": "net_pcap0,rx_pcap=absent.pcap"}), &["interfaces.west.device", "absent.pcap: No such file"]),
        (json!({"queues": 100}), &["interfaces.west.queues", "has 16 receive queues"]),
        (json!({"classification": "mark"}), &["interfaces.west.classification", "0x8847", "\"software\""]),
        (json!({"classification": "queue"}), &["interfaces.west.classification", "0x8848", "\"software\""]),
    ] {
        assert_refused(Router::attempt(LSRD, &node, &one_interface(west), &[]), expected);
    }
    let far_cpu = merged(one_interface(json!({})), json!({"dpdk": {"workers": [60_000]}}));
    assert_refused(Router::attempt(LSRD, &node, &far_cpu, &[]), &["dpdk.workers[0]", "CPU 60000"]);
}

/// Starts `lsrd` through `wrapper`, from a directory that anyone can use.
fn start_through(node: &Node, wrapper: &str, config: &Value) -> Process {
    fs::set_permissions(node.path(""), Permissions::from_mode(0o777)).unwrap();
    fs::write(node.path("lsrd.json"), config.to_string()).unwrap();
    // Copied by another process: a file that this one has open for writing could be busy in a sibling's fork.
    node.run(&format!("cp '{LSRD}' lsrd && chmod a+rx lsrd lsrd.json"));
    node.spawn(&format!("{wrapper} ./lsrd --config lsrd.json --socket lsrd.sock"))
}

const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups --pdeathsig keep";

#[test]
fn missing_hugepages_and_privileges_are_explained() {
    let wants_hugepages = merged(one_interface(json!({})), json!({"dpdk": {"hugepages": true}}));
    let hidden = "unshare --mount sh -c 'mount -t tmpfs none /sys/kernel/mm && exec \"$@\"' sh";
    let node = Node::new("no hugepages");
    assert_refused(start_through(&node, hidden, &wants_hugepages), &["no hugepages", "dpdk-hugepages.py"]);

    let wants_a_socket = one_interface(json!({"device": "net_af_packet0,iface=lo"}));
    let node = Node::new("no privileges");
    assert_refused(start_through(&node, AS_NOBODY, &wants_a_socket), &["packet socket", "CAP_NET_RAW"]);
}

#[test]
fn a_capture_file_is_switched_without_privileges_on_one_cpu() {
    let labeled =
        |destination, source, entry| frame::ethernet(destination, source, MPLS, &frame::stack(&[entry], &packet(64)));
    let arriving = labeled([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 1, 2], (100, 64));
    let leaving = labeled([2, 0, 0, 0, 2, 2], [2, 0, 0, 0, 0, 2], (200, 63));
    // The driver chains buffers for this one, which makes it oversize.
    let chained = [&arriving[..], &[0; 9000]].concat();

    let node = Node::new("unprivileged");
    fs::write(node.path("in.pcap"), pcap(&[chained, arriving])).unwrap();
    fs::set_permissions(node.path("in.pcap"), Permissions::from_mode(0o644)).unwrap();
    let config = json!({
        "version": 1,
        "interfaces": {
            "west": {"device": "net_pcap0,rx_pcap=in.pcap", "mac": "02:00:00:00:00:01", "host": false},
            "east": {"device": "net_pcap1,tx_pcap=out.pcap", "mac": "02:00:00:00:00:02", "host": false},
        },
        "neighbors": [{"interface": "east", "address": "10.0.2.2", "mac": "02:00:00:00:02:02"}],
        "ilm": [forward(100, &[to("east", &[200])])],
    });
    let mut process = start_through(&node, &format!("{AS_NOBODY} taskset --cpu-list {}", cpus(1)[0]), &config);
    let written = || fs::read(node.path("out.pcap")).unwrap_or_default();
    wait_for("the frame to be written", || {
        assert_eq!(process.status(), None);
        written().ends_with(&leaving)
    });
    process.signal(Signal::SIGTERM);
    assert!(process.wait().success());
    assert_eq!(written().len(), pcap(&[leaving]).len());
}
