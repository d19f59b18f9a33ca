use lsr_lab::bench::{forward, to};
use lsr_lab::{Bench, Process, Signal, wait_for};
use serde_json::json;

use crate::{LSRCTL, LSRD, background, failure, packet};

fn bench() -> Bench {
    Bench::start(LSRD, json!({"ilm": [forward(100, &[to("east", &[200])]), forward(101, &[to("south", &[201])])]}))
}

fn capturing(bench: &Bench, arguments: &str) -> Process {
    let process = background(&bench.router, &format!("capture {arguments}"));
    wait_for("the capture to begin", || process.log().contains("capturing"));
    process
}

/// A swap to the south, a drop, and a swap to the east, each finished before the next.
fn send_three(bench: &Bench) {
    bench.west.send_labeled(&[(101, 64)], &packet());
    bench.south.receive();
    bench.expect_drop(
        &bench.west,
        &bench.west.arriving(0x8847, &lsr_lab::frame::stack(&[(999, 64)], &packet())),
        "unknown_label",
    );
    bench.west.send_labeled(&[(100, 64)], &packet());
    bench.east.receive();
}

const FIELDS: &str = "-T fields -E separator=, -e frame.interface_name -e frame.packet_flags_direction -e mpls.label \
                      -e frame.len -e frame.cap_len -e frame.comment -e _ws.malformed";

#[test]
fn wireshark_reads_each_frame_with_its_interface_direction_and_drop_reason() {
    let bench = bench();
    let began = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let mut to_file = capturing(&bench, "count 6 write all.pcapng");
    let socket = bench.router.socket_path();
    let piped = format!(
        "{LSRCTL} -s {} capture label 200 count 1 snaplen 20 write - | tshark -r - {FIELDS} >piped",
        socket.display()
    );
    let mut to_pipe = bench.router.node().spawn(&format!("sh -c '{piped}'"));
    wait_for("the capture to begin", || to_pipe.log().contains("capturing"));
    send_three(&bench);
    assert!(to_file.wait().success() && to_pipe.wait().success());

    let node = bench.router.node();
    assert_eq!(
        node.run(&format!("tshark -r all.pcapng {FIELDS}")).replace("0x0000000", "").lines().collect::<Vec<_>>(),
        [
            "west,1,101,82,82,,",
            "south,2,201,82,82,,",
            "west,1,999,82,82,,",
            "west,0,999,82,82,dropped: unknown_label,",
            "west,1,100,82,82,,",
            "east,2,200,82,82,,",
        ]
    );
    assert_eq!(node.run("cat piped").trim(), "east,0x00000002,200,82,20,,");
    let time: f64 = node.run("tshark -r all.pcapng -c 1 -T fields -e frame.time_epoch").trim().parse().unwrap();
    assert!((began..std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()).contains(&time));
}

#[test]
fn each_filter_takes_only_its_frames() {
    let bench = bench();
    let cases = [
        ("dev east", " east out: to 02:00:00:00:02:02, 0x8847, label 200 ttl 63, 198.51.100.1 > 192.0.2.1 ttl 64 UDP"),
        ("reason unknown_label", " west drop unknown_label: to 02:00:00:00:00:01, 0x8847, label 999 ttl 64"),
        ("label 100", " west in: to 02:00:00:00:00:01, 0x8847, label 100 ttl 64"),
        ("out --json", r#""interface":"south","direction":"out""#),
    ];
    let captures = cases.map(|(filter, line)| (capturing(&bench, &format!("count 1 {filter}")), line));
    send_three(&bench);
    for (mut capture, line) in captures {
        assert!(capture.wait().success() && capture.log().contains(line), "{}", capture.log());
    }
    assert_eq!(failure(&bench.router, "capture dev north").0, 5);
    assert_eq!(failure(&bench.router, "capture in reason martian").0, 4);
}

#[test]
fn a_capture_ends_with_its_client_and_leaves_a_whole_file() {
    let bench = bench();
    let mut captures = [0, 1, 2, 3].map(|index| capturing(&bench, &format!("write {index}.pcapng")));
    assert_eq!(failure(&bench.router, "capture"), (4, "lsrctl: 4 captures are running already".into()));
    captures[0].signal(Signal::SIGKILL);
    captures[0].wait();
    wait_for("a free seat", || crate::attempt(&bench.router, "capture count 0", "").0 == 0);
    assert_eq!(bench.router.node().run("tshark -r 0.pcapng"), "");
}

#[test]
fn a_client_that_stops_reading_loses_frames_of_its_own_and_is_told() {
    let bench = bench();
    let capture = capturing(&bench, "write slow.pcapng");
    capture.signal(Signal::SIGSTOP);
    let long = lsr_lab::frame::Ip::new("198.51.100.1", "192.0.2.1").sized(1400);
    for _ in 0..150 {
        (0..32).for_each(|_| bench.west.send_labeled(&[(100, 64)], &long));
        (0..32).for_each(|_| bench.east.expect_labeled(&[(200, 63)], &long));
    }
    bench.router.lsrctl("status");
    capture.signal(Signal::SIGCONT);
    wait_for("the count of lost frames", || capture.log().contains("frames came too fast to be captured"));
}
