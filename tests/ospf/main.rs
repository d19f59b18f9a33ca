//! OSPF and the TE database in the real `lsrd`, beside FRR and other `lsrd`.

mod frr;
mod lsrd;

use lsr_lab::{Router, interface};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

/// Router 10.255.0.N with OSPF on each interface, at timers that outlast a loaded machine's pauses.
fn config(number: u8, interfaces: &[(&str, &str, &str)]) -> Value {
    let mut config = json!({
        "version": 1,
        "router_id": format!("10.255.0.{number}"),
        "ospf": {"lsa_interval": 1, "spf_max_delay_ms": 200},
    });
    for &(name, address, network) in interfaces {
        config["interfaces"][name] = interface(name, &[address]);
        config["ospf"]["interfaces"][name] =
            json!({"network": network, "hello_interval": 1, "dead_interval": 10, "retransmit_interval": 1});
    }
    config
}

fn apply(router: &Router, config: &Value) {
    router.call("config.apply", json!({"config": config}));
}

fn states(router: &Router) -> Vec<String> {
    router.list("ospf.neighbors").iter().map(|neighbor| text(&neighbor["state"])).collect()
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The next hops of OSPF's route in the RIB.
fn next_hops(router: &Router, prefix: &str) -> Vec<String> {
    let page = router.call("route.list", json!({"prefix": prefix, "owner": "ospf"}));
    page["entries"][0]["paths"].as_array().into_iter().flatten().map(|path| text(&path["via"])).collect()
}

fn te_link(router: &Router, from: &str, to: &str) -> Option<Value> {
    router.list("te.link.list").into_iter().find(|link| link["from"] == from && link["to"] == to)
}
