//! How long `lsrctl selftest` takes for 100,000 swaps, among three routers in namespaces.

use std::time::Instant;

use lsr_lab::bench::{forward, merged};
use lsr_lab::{Node, Router, interface, link, wait_for};
use serde_json::{Value, json};

const LABELS: u32 = 100_000;
const RUNS: usize = 3;

fn start(node: &Node, more: Value) -> Router {
    let common = json!({"version": 1, "rate_limits": {"oam": 100_000}, "oam": {"selftest": true}});
    Router::start(env!("CARGO_BIN_EXE_lsrd"), node, &merged(common, more))
}

fn main() {
    let [upstream, tested, downstream] = ["upstream", "tested", "downstream"].map(Node::new);
    link(upstream.port("west"), tested.port("west"));
    link(tested.port("east"), downstream.port("east"));
    let swap = |label| forward(label, &[json!({"interface": "east", "via": "10.0.2.2", "labels": [label + 1]})]);
    let _upstream = start(
        &upstream,
        json!({
            "interfaces": {"west": interface("west", &["10.0.1.1/24"])},
            "ilm": [{"label": 50, "action": "loopback", "interface": "west", "via": "10.0.1.2"}],
        }),
    );
    let _downstream = start(&downstream, json!({"interfaces": {"east": interface("east", &["10.0.2.2/24"])}}));
    let tested = start(
        &tested,
        json!({
            "interfaces": {"west": interface("west", &["10.0.1.2/24"]), "east": interface("east", &["10.0.2.1/24"])},
            "oam": {"loopbacks": [{"interface": "west", "via": "10.0.1.1", "label": 50}]},
            "ilm": (16..16 + LABELS).map(swap).collect::<Vec<_>>(),
        }),
    );
    wait_for("the neighbors", || tested.call("selftest.run", json!({"labels": [16]}))["ok"] == true);
    for _ in 0..RUNS {
        let start = Instant::now();
        let report = tested.lsrctl("selftest");
        assert!(report.ends_with(&format!("{LABELS} passed, 0 failed, 0 untested\n")), "{report}");
        println!("self-test of {LABELS} labels: {:.1} s", start.elapsed().as_secs_f64());
    }
}
