//! The real `lsrd` on each kind of device, on many workers, and on hosts that lack something.

mod devices;
mod start;
mod workers;

use lsr_lab::Router;
use lsr_lab::frame::Ip;
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

fn packet(size: usize) -> Vec<u8> {
    Ip::new("198.18.0.1", "198.19.0.2").sized(size)
}

fn stats(router: &Router) -> Value {
    router.call("stats.get", json!({}))
}

/// One counter of each item of a list.
fn each(list: &Value, counter: &str) -> Vec<u64> {
    list.as_array().unwrap().iter().map(|item| item[counter].as_u64().unwrap()).collect()
}

/// A field of `/proc/PROCESS/status`, where `process` can also name a thread.
fn status_of(process: &str, field: &str) -> String {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).unwrap().trim().into()
}

/// `count` CPUs that this test may use, repeating if it has fewer.
fn cpus(count: usize) -> Vec<usize> {
    let list = status_of("self", "Cpus_allowed_list");
    let ranges = list.split(',').map(|range| range.split_once('-').unwrap_or((range, range)));
    ranges.flat_map(|(first, last)| first.parse().unwrap()..=last.parse().unwrap()).cycle().take(count).collect()
}
