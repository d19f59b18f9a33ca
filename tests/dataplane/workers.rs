use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame::{self, Ip};
use lsr_lab::{Bench, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, cpus, each, packet, stats, status_of, thread};

const FLOWS: u8 = 64;
const ROUNDS: u8 = 20;

fn sleeping(workers: usize, distribution: &str) -> Value {
    json!({"workers": cpus(workers), "idle": "sleep", "distribution": distribution})
}

/// Sends numbered frames of many flows from west, and checks that each flow reaches east whole and in order.
/// Four of a flow are on their way at a time, which no ring is too small for.
fn send_flows(bench: &Bench, send: impl Fn(&[u8])) {
    let mut next = [0; FLOWS as usize];
    for first in (0..ROUNDS).step_by(4) {
        for (number, flow) in (first..first + 4).flat_map(|number| (0..FLOWS).map(move |flow| (number, flow))) {
            send(&Ip::new(&format!("198.18.0.{flow}"), "198.19.0.2").udp(1000, 2000, &[flow, number].repeat(16)));
        }
        for _ in 0..4 * usize::from(FLOWS) {
            let [.., flow, number] = bench.east.receive()[..] else { panic!("an empty frame") };
            assert_eq!(number, next[usize::from(flow)], "in flow {flow}");
            next[usize::from(flow)] += 1;
        }
    }
    let total = u64::from(FLOWS) * u64::from(ROUNDS);
    wait_eq("east's count", || stats(&bench.router)["interfaces"]["east"]["tx_packets"].clone(), total);
    let stats = stats(&bench.router);
    assert_eq!(stats["interfaces"]["west"]["rx_packets"], total);
    assert_eq!(each(&stats["workers"], "packets").iter().sum::<u64>(), total);
    assert_eq!(each(&stats["pools"], "free"), each(&stats["pools"], "size"), "buffers have leaked");
}

#[test]
fn software_distribution_uses_every_worker_and_keeps_each_flow_in_order() {
    let bench =
        Bench::start(LSRD, json!({"dpdk": sleeping(4, "software"), "ilm": [forward(100, &[to("east", &[200])])]}));
    send_flows(&bench, |packet| bench.west.send_labeled(&[(100, 64)], packet));
    let shares = each(&stats(&bench.router)["workers"], "packets");
    assert!(shares.len() == 4 && shares.iter().all(|&share| share >= 4 * u64::from(ROUNDS)), "{shares:?}");
    assert_eq!(bench.router.list("ilm.list")[0]["packets"], u64::from(FLOWS) * u64::from(ROUNDS));
}

#[test]
fn each_queue_has_its_worker_and_those_without_a_transmit_queue_hand_over() {
    let routes = [route("198.19.0.0/24", &[to("east", &[200])])];
    let bench = Bench::start(
        LSRD,
        json!({"dpdk": sleeping(3, "rss"), "interfaces": {"west": {"queues": 3}}, "routes": routes}),
    );
    send_flows(&bench, |packet| bench.west.send_ip(packet));
    let stats = stats(&bench.router);
    let queues = &stats["ports"]["net_af_packet_west"]["queues"];
    let mut by_worker: Vec<_> = each(queues, "worker").into_iter().zip(each(queues, "rx_packets")).collect();
    by_worker.sort();
    assert_eq!(by_worker, (0..).zip(each(&stats["workers"], "packets")).collect::<Vec<_>>());
    assert!(by_worker.iter().all(|&(_, packets)| packets > 0), "{by_worker:?}");
}

#[test]
fn a_polling_worker_is_pinned_and_reaches_the_slow_path() {
    let cpu = cpus(2)[1];
    let bench = Bench::start(LSRD, json!({"dpdk": {"workers": [cpu]}, "ilm": [forward(100, &[to("east", &[200])])]}));
    assert_eq!(status_of(&thread(&bench.router, "worker-0"), "Cpus_allowed_list"), cpu.to_string());
    bench.west.send_labeled(&[(100, 1)], &packet(64));
    let answer = bench.east.receive();
    assert_eq!(frame::unstack(&answer[14..]).1[20], 11, "not a Time Exceeded");
    assert_eq!(stats(&bench.router)["workers"][0]["lcore"], cpu);
}

#[test]
fn an_idle_worker_sleeps_even_after_its_interface_has_gone_down() {
    let bench = Bench::start(LSRD, json!({"ilm": [forward(100, &[to("east", &[200])])]}));
    bench.router.node().run("ip link set south-port down");
    bench.west.send_labeled(&[(100, 64)], &packet(64));
    bench.east.expect_labeled(&[(200, 63)], &packet(64));
    let worker = thread(&bench.router, "worker-0");
    wait_for("the worker to sleep", || status_of(&worker, "State").starts_with('S'));
}
