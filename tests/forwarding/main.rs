//! What comes out of the real `lsrd` for what goes in, byte for byte.

mod edge;
mod icmp;
mod links;
mod multicast;
mod multipath;
mod special_labels;
mod state;
mod switching;
mod tunnels;

use lsr_lab::Bench;
use lsr_lab::bench::merged;
use lsr_lab::frame::Ip;
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");
const V4_PREFIX: &str = "192.0.2.0/24";
const V6_PREFIX: &str = "2001:db8:b::/48";

fn bench(additions: Value) -> Bench {
    Bench::start(LSRD, additions)
}

/// From the neighbor in the west to an address in [`V4_PREFIX`].
fn v4() -> Ip {
    Ip::new("10.0.1.2", "192.0.2.9")
}

/// From the neighbor in the west to an address in [`V6_PREFIX`].
fn v6() -> Ip {
    Ip::new("2001:db8:1::2", "2001:db8:b::9")
}

/// For tests in which the payload does not matter.
fn payload() -> Vec<u8> {
    v4().sized(64)
}

/// An entry or a path with one more key.
fn with(object: Value, key: &str, value: impl Into<Value>) -> Value {
    merged(object, json!({key: value.into()}))
}

/// The state that `ilm.list` gives a label.
fn state_of(bench: &Bench, label: u32) -> Value {
    bench.router.list("ilm.list").iter().find(|entry| entry["label"] == label).expect("the entry")["state"].clone()
}
