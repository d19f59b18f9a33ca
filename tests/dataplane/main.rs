//! The real `lsrd` on each kind of device, on many workers, on hosts that lack something, and in trouble.

mod devices;
mod start;
mod trouble;
mod workers;

use std::fs::DirEntry;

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

/// The id of the router's thread of this name.
fn thread(router: &Router, name: &str) -> String {
    let threads = std::fs::read_dir(format!("/proc/{}/task", router.process().id())).unwrap();
    let is_named =
        |thread: &DirEntry| std::fs::read_to_string(thread.path().join("comm")).is_ok_and(|it| it.trim() == name);
    threads.flatten().find(is_named).unwrap().file_name().display().to_string()
}

/// A capture file of these frames.
fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let header = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65535, 1].map(u32::to_le_bytes).concat();
    let record = |frame: &Vec<u8>| {
        [[0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).as_flattened(), frame].concat()
    };
    header.into_iter().chain(frames.iter().flat_map(record)).collect()
}

/// `count` CPUs that this test may use, repeating if it has fewer.
fn cpus(count: usize) -> Vec<usize> {
    let list = status_of("self", "Cpus_allowed_list");
    let ranges = list.split(',').map(|range| range.split_once('-').unwrap_or((range, range)));
    ranges.flat_map(|(first, last)| first.parse().unwrap()..=last.parse().unwrap()).cycle().take(count).collect()
}
