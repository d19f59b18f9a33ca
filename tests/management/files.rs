//! The configuration file, `--check`, and the start and stop.

use std::fs;
use std::process::Command;

use lsr_lab::bench::{forward, to};
use lsr_lab::{Node, Router, Signal};
use serde_json::json;

use crate::{LSRD, quiet, start, swap};

/// Runs `--check` as nobody. Returns the status and all that it printed.
pub(crate) fn check(text: impl AsRef<[u8]>) -> (Option<i32>, String) {
    let node = Node::new("check");
    fs::write(node.path("lsrd.json"), text).unwrap();
    let mut command = Command::new("setpriv");
    command.args(["--bounding-set=-all", "--inh-caps=-all", LSRD, "--check", "--config"]).arg(node.path("lsrd.json"));
    let output = command.output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn check_needs_no_device_and_reads_what_notepad_saves() {
    let text =
        "\u{feff}{ // the lab\r\n \"version\": 1, \"interfaces\": {\"west\": {\"device\": \"0000:3b:00.0\",},},\r\n}";
    let (status, printed) = check(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(status, Some(0), "{printed}");
    assert!(printed.starts_with("valid: 1 interfaces"), "{printed}");
}

#[test]
fn what_the_tables_refuse_is_traced_to_its_line() {
    let ilm = [swap(100, 200), forward(101, &[to("east", &[]), json!({"interface": "north", "via": "10.0.9.2"})])];
    let config = quiet(json!({"ilm": ilm, "routes": [{"prefix": "192.0.2.0/24", "drop": true}]}));
    let text = serde_json::to_string_pretty(&config).unwrap();
    let line = 1 + text.lines().position(|line| line.contains("north")).unwrap();
    let (status, printed) = check(&text);
    assert_eq!(status, Some(1));
    assert!(printed.contains(&format!("lsrd.json: line {line}: ilm[1].paths[1].interface: ")), "{printed}");

    let node = Node::new("router");
    let mut daemon = Router::attempt(LSRD, &node, &config, &[]);
    assert_eq!(daemon.wait().code(), Some(1));
    assert!(daemon.log().contains("line 1: ilm[1].paths[1].interface: "), "{}", daemon.log());
    assert!(!node.path("lsrd.sock").exists());
}

#[test]
fn check_warns_of_label_ranges_that_overlap_and_accepts_them() {
    let config = |ldp| quiet(json!({"router_id": "10.255.0.1", "ldp": ldp, "te": {}})).to_string();
    let (status, printed) = check(config(json!({"label_range": [1000, 800_000]})));
    assert!(status == Some(0) && printed.contains("warning: ldp.label_range (1000 to 800000) overlaps"), "{printed}");
    assert!(!check(config(json!({}))).1.contains("warning"));
}

#[test]
fn a_file_past_two_gibibytes_is_refused() {
    let node = Node::new("check");
    fs::File::create(node.path("huge.json")).unwrap().set_len((2 << 30) + 1).unwrap();
    let output = node.try_run(&format!("{LSRD} --check --config huge.json"));
    assert_eq!(String::from_utf8(output.stderr).unwrap(), "lsrd: huge.json: a configuration has at most 2 GiB\n");
}

#[test]
fn both_signals_stop_it_cleanly() {
    let mut router = start(json!({}), &[]);
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let _idle_client = router.connect();
        assert_eq!(router.stop(signal).code(), Some(0));
        assert!(!router.socket_path().exists());
        router.restart();
    }
}
