//! The real `lsrd`, as an operator and a controller meet it.

mod calls;
mod files;
mod formats;
mod limits;
mod reference;
mod socket;
mod state;
mod transactions;

use lsr_lab::bench::{forward, merged, to};
use lsr_lab::{Node, Router};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");
const STORING: [&str; 2] = ["--state-dir", "state"];

/// Two ports on which nothing arrives, for tests that need no frames.
fn quiet(additions: Value) -> Value {
    let interface =
        |n| json!({"device": format!("net_ring{n}"), "host": false, "addresses": [format!("10.0.{n}.1/24")]});
    merged(json!({"version": 1, "interfaces": {"west": interface(1), "east": interface(2)}}), additions)
}

fn start(additions: Value, flags: &[&str]) -> Router {
    Router::start_with(LSRD, &Node::new("router"), &quiet(additions), flags)
}

fn swap(label: u32, to_label: u32) -> Value {
    forward(label, &[to("east", &[to_label])])
}

fn entries(entries: impl IntoIterator<Item = Value>) -> Value {
    json!({"entries": Vec::from_iter(entries)})
}

/// Each incoming label with the first label that it is swapped for.
fn swaps(router: &Router) -> Vec<(u32, u32)> {
    let number = |value: &Value| value.as_u64().unwrap() as u32;
    router
        .list("ilm.list")
        .iter()
        .map(|entry| (number(&entry["label"]), number(&entry["paths"][0]["labels"][0])))
        .collect()
}

fn get(router: &Router, method: &str) -> Value {
    router.call(method, json!({}))
}

/// The reason and the path of a call's refusal.
#[track_caller]
fn refused(router: &Router, method: &str, params: Value) -> [String; 2] {
    let error = router.refusal(method, params);
    ["reason", "path"].map(|key| error["data"][key].as_str().unwrap().to_owned())
}
