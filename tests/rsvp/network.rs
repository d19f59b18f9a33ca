//! Routers 10.255.0.N, from 1, joined by gigabit TE links with OSPF on them.

use std::path::Path;

use lsr_lab::{Link, Node, Router, interface, link, wait_eq};
use serde_json::{Value, json};

pub(crate) const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

pub(crate) fn id(router: usize) -> String {
    format!("10.255.0.{}", router + 1)
}

pub(crate) struct Network {
    /// By index, from 0, like all else here.
    pub(crate) routers: Vec<Router>,
    pub(crate) configs: Vec<Value>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) cables: Vec<Link>,
}

impl Network {
    /// A router's interface toward router N is `toN`. Each link has a metric of 10, and its index as its SRLG.
    pub(crate) fn plan(links: &[(usize, usize)]) -> Self {
        let count = links.iter().map(|&(a, b)| a.max(b)).max().unwrap() + 1;
        let nodes: Vec<_> = (0..count).map(|router| Node::new(&format!("r{router}"))).collect();
        let ospf = json!({"lsa_interval": 1, "spf_max_delay_ms": 200});
        let base = |router| json!({"version": 1, "router_id": id(router), "ospf": ospf});
        let mut configs: Vec<_> = (0..count).map(base).collect();
        let mut cables = Vec::new();
        for (index, &(a, b)) in links.iter().enumerate() {
            let [near, far] = [(a, b, 1), (b, a, 2)].map(|(router, other, host)| {
                let (name, config) = (format!("to{other}"), &mut configs[router]);
                config["interfaces"][&name] = interface(&name, &[&format!("10.0.{index}.{host}/24")]);
                config["ospf"]["interfaces"][&name] = ospf_interface();
                config["te"]["interfaces"][&name] = json!({"metric": 10, "bandwidth": 1_000_000_000, "srlgs": [index]});
                nodes[router].port(&name)
            });
            cables.push(link(near, far));
        }
        Self { routers: Vec::new(), configs, nodes, cables }
    }

    pub(crate) fn start(&mut self, lsrd: impl AsRef<Path>) {
        self.routers =
            self.nodes.iter().zip(&self.configs).map(|(node, config)| Router::start(&lsrd, node, config)).collect();
    }

    pub(crate) fn apply(&self, router: usize) {
        self.routers[router].call("config.apply", json!({"config": self.configs[router]}));
    }

    pub(crate) fn lsp(&self, router: usize, name: &str) -> Value {
        self.routers[router].call("te.lsps", json!({"name": name}))["entries"][0].take()
    }

    pub(crate) fn wait_until_up(&self, router: usize, name: &str) {
        let state = || {
            let lsp = self.lsp(router, name);
            json!([lsp["state"], lsp["reason"]])
        };
        wait_eq(name, state, json!(["up", null]));
    }

    /// The forwarding adjacencies in a router's TE database.
    pub(crate) fn adjacencies(&self, router: usize) -> Vec<Value> {
        let links = self.routers[router].list("te.link.list");
        links.into_iter().filter(|link| link["kind"] == "forwarding-adjacency").collect()
    }
}

/// Timers that outlast a loaded machine's pauses.
pub(crate) fn ospf_interface() -> Value {
    json!({"network": "point-to-point", "hello_interval": 1, "dead_interval": 20, "retransmit_interval": 1})
}
