//! LDP in the real `lsrd`: with FRR, with other `lsrd`, and with a peer that misbehaves.

mod frr;
mod network;
mod p2mp;
mod peer;
mod trouble;

use lsr_lab::{Router, wait_eq};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

fn route(prefix: &str, interface: &str, via: &str) -> Value {
    json!({"prefix": prefix, "paths": [{"interface": interface, "via": via}]})
}

fn apply(router: &Router, config: &Value) {
    router.call("config.apply", json!({"config": config}));
}

fn binding(router: &Router, prefix: &str) -> Value {
    router.call("ldp.bindings", json!({"prefix": prefix}))["entries"][0].clone()
}

#[track_caller]
fn wait_for_sessions(router: &Router, count: usize) {
    let operational = || router.list("ldp.sessions").iter().filter(|session| session["state"] == "operational").count();
    wait_eq("operational sessions", operational, count);
}

#[track_caller]
fn wait_for_state(router: &Router, prefix: &str, state: &str) {
    wait_eq(&format!("the binding of {prefix}"), || binding(router, prefix)["state"].clone(), state);
}
