//! LSPs across five routers in a row, with OSPF.

use lsr_lab::Router;
use serde_json::{Value, json};

use crate::meter::{Cost, measure, until};
use crate::network::{Network, id};

/// A tunnel ID has 16 bits, so each head-end address serves only so many LSPs to one tail.
pub(crate) fn head_address(lsp: u32) -> String {
    format!("10.254.0.{}", 1 + lsp / 50_000)
}

/// With a forwarding adjacency from the second to the fourth, which the first has learnt of.
fn row() -> Network {
    let mut network = Network::plan(&[(0, 1), (1, 2), (2, 3), (3, 4)]);
    network.configs[1]["te"]["lsps"]["fa"] =
        json!({"to": id(3), "bandwidth": 900_000_000, "forwarding_adjacency": true});
    network.configs[0]["te"]["lsps"]["first"] = json!({"to": id(4), "hops": [{"address": id(1)}, {"address": id(3)}]});
    network.start(crate::lsrd());
    network.wait_until_up(0, "first");
    // A link looks like an adjacency while its TE LSA is ahead of its router's LSA.
    until(|| (network.adjacencies(0).len(), network.cables.len()) == (1, 4));
    network.configs[0]["te"]["lsps"] = json!({});
    network.apply(0);
    network
}

pub(crate) fn status(router: &Router, key: &str) -> Value {
    router.call("rsvp.status", json!({}))[key].take()
}

/// From the `config.apply` at the first router until all are up there, and from the next until the last has none.
fn from_first_to_last(count: u32, lsp: impl Fn(u32) -> Value) -> Cost {
    let network = row();
    let [head, _, middle, _, tail] = &network.routers[..] else { unreachable!() };
    let mut full = json!({"config": network.configs[0]});
    full["config"]["te"]["lsps"] = Value::Object((0..count).map(|n| (format!("lsp-{n}"), lsp(n))).collect());
    let load = || {
        head.call("config.apply", full);
        until(|| status(head, "lsps_up") == count);
        assert_eq!(status(middle, "sessions"), 1, "all are nested in the adjacency");
    };
    let remove = || {
        network.apply(0);
        until(|| status(tail, "sessions") == 0);
    };
    measure(&network.routers, load, remove)
}

pub(crate) fn nested(count: u32) -> Cost {
    from_first_to_last(count, |n| json!({"to": id(4), "bandwidth": 8000, "from": head_address(n)}))
}

/// Each is advertised as a link.
pub(crate) fn adjacencies(count: u32) -> Cost {
    from_first_to_last(count, |_| json!({"to": id(4), "bandwidth": 8000, "forwarding_adjacency": true}))
}
