//! Four routers with OSPF, LDP and RSVP-TE, and three wires that end at the soak.
//!
//! ```text
//!                 ┌─ north ─┐
//!   in ───── head ┤         ├ tail ───── out
//!   side ─────┘   └─ south ─┘
//! ```

use std::path::Path;

use lsr_lab::bench::{forward, lookup, merged, route};
use lsr_lab::frame::{Mac, mac_text};
use lsr_lab::{Link, Node, Router, Wire, interface, link};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use serde_json::{Value, json};

pub(crate) const NAMES: [&str; 4] = ["head", "north", "south", "tail"];
pub(crate) const HEAD: usize = 0;
pub(crate) const NORTH: usize = 1;
/// The one router that is ever killed.
pub(crate) const SOUTH: usize = 2;
pub(crate) const TAIL: usize = 3;
const CABLES: [(usize, usize); 4] = [(HEAD, NORTH), (HEAD, SOUTH), (NORTH, TAIL), (SOUTH, TAIL)];

/// The heap then fills what it hands out and takes back. So the rings are resident from the start, rather than as frames
/// pass through them, and tables that are read after they are freed make wrong packets.
const ENVIRONMENT: &[(&str, &str)] = &[("MALLOC_PERTURB_", "165")];

pub(crate) const METRICS: &str = "127.0.0.1:9343";
pub(crate) const OUT_MTU: usize = 1404;
/// The head's label that is copied to both north and south.
pub(crate) const REPLICATED: u32 = 105;

/// A wire from a router to the soak. On 10.0.N.0/24, the router is host 1 and the soak host 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edge {
    In = 1,
    Side = 2,
    Out = 3,
}

impl Edge {
    pub(crate) const ALL: [Self; 3] = [Self::In, Self::Side, Self::Out];

    pub(crate) fn name(self) -> &'static str {
        ["in", "side", "out"][self as usize - 1]
    }

    pub(crate) fn router(self) -> usize {
        if self == Self::Out { TAIL } else { HEAD }
    }

    pub(crate) fn router_mac(self) -> Mac {
        [2, 0, 0, 0, self as u8, 1]
    }

    pub(crate) fn soak_mac(self) -> Mac {
        [2, 0, 0, 0, self as u8, 2]
    }

    fn soak_address(self) -> String {
        format!("10.0.{}.2", self as u8)
    }

    pub(crate) fn path(self, labels: &[u32]) -> Value {
        json!({"interface": self.name(), "via": self.soak_address(), "labels": labels})
    }
}

pub(crate) struct Network {
    /// As in [`NAMES`].
    pub(crate) routers: Vec<Router>,
    pub(crate) cables: Vec<Link>,
}

impl Network {
    pub(crate) fn start(lsrd: &Path) -> (Self, [Wire; 3]) {
        let nodes = NAMES.map(|name| Node::with_environment(name, ENVIRONMENT));
        let lay = |(near, far): (usize, usize)| link(nodes[near].port(NAMES[far]), nodes[far].port(NAMES[near]));
        let cables = CABLES.map(lay).into();
        let wires = Edge::ALL.map(|edge| Wire::to(nodes[edge.router()].port(edge.name())));
        let start = |(router, node)| Router::start(lsrd, node, &merged(common(router), particular(router)));
        (Self { routers: nodes.iter().enumerate().map(start).collect(), cables }, wires)
    }

    /// What the protocols have yet to bring about, if anything.
    pub(crate) fn unconverged(&self) -> Option<String> {
        for (router, name) in self.routers.iter().zip(NAMES) {
            for (method, state) in [("ospf.neighbors", "full"), ("ldp.sessions", "operational")] {
                let peers = router.list(method);
                if peers.iter().filter(|peer| peer["state"] == state).count() != 2 {
                    let states: Vec<_> = peers.iter().map(|peer| [&peer["state"], &peer["reason"]]).collect();
                    return Some(format!("{name}'s {method} are {}", json!(states)));
                }
            }
        }
        let binding = self.routers[HEAD].call("ldp.bindings", json!({"prefix": "10.0.3.0/24"}))["entries"][0].clone();
        let lsp = self.routers[HEAD].list("te.lsps").remove(0);
        let lacking = [(binding, "switched"), (lsp, "up")].into_iter().find(|(entry, state)| entry["state"] != *state);
        lacking.map(|(entry, _)| format!("head has {entry}"))
    }
}

pub(crate) fn id(router: usize) -> String {
    format!("10.255.0.{}", router + 1)
}

/// A router's address on its cable to another.
fn address(router: usize, other: usize) -> String {
    format!("10.1.{}{}.{}", router.min(other) + 1, router.max(other) + 1, router + 1)
}

pub(crate) fn neighbors_of(router: usize) -> [usize; 2] {
    if matches!(router, HEAD | TAIL) { [NORTH, SOUTH] } else { [HEAD, TAIL] }
}

pub(crate) fn hop(from: usize, to: usize, labels: &[u32]) -> Value {
    json!({"interface": NAMES[to], "via": address(to, from), "labels": labels})
}

/// The label ranges are small, so that all their pages are resident early.
fn common(router: usize) -> Value {
    let mut config = json!({
        "version": 1,
        "router_id": id(router),
        "metrics": {"listen": METRICS},
        "oam": {},
        "ospf": {"lsa_interval": 1, "spf_max_delay_ms": 200},
        "ldp": {"keepalive_time": 9, "label_range": [300_000, 303_999]},
        "te": {"rsvp": {"label_range": [800_000, 800_999], "refresh_interval": 3, "hello_interval": 1}},
    });
    for other in neighbors_of(router) {
        let (name, subnet) = (NAMES[other], format!("{}/24", address(router, other)));
        config["interfaces"][name] = merged(interface(name, &[&subnet]), json!({"mtu": 1600}));
        config["ospf"]["interfaces"][name] =
            json!({"network": "point-to-point", "hello_interval": 1, "dead_interval": 10, "retransmit_interval": 1});
        config["ldp"]["interfaces"][name] = json!({"hold_time": 9});
        config["te"]["interfaces"][name] = json!({"metric": 10, "bandwidth": 1_000_000_000});
    }
    let mut neighbors = Vec::new();
    for edge in Edge::ALL.into_iter().filter(|edge| edge.router() == router) {
        let own = json!({"mac": mac_text(edge.router_mac()), "host": edge == Edge::In});
        config["interfaces"][edge.name()] =
            merged(interface(edge.name(), &[&format!("10.0.{}.1/24", edge as u8)]), own);
        neighbors
            .push(json!({"interface": edge.name(), "address": edge.soak_address(), "mac": mac_text(edge.soak_mac())}));
    }
    merged(config, json!({"neighbors": neighbors}))
}

/// Labels 1xx enter the head, 2xx north and south, 3xx the tail, and 4xx leave it. `flows.rs` says what for.
fn particular(router: usize) -> Value {
    let gre = |remote| json!({"gre": {"type": "gre", "local": id(router), "remote": id(remote)}});
    match router {
        HEAD => {
            let [north, south] = [NORTH, SOUTH].map(|next| move |labels: &[u32]| hop(HEAD, next, labels));
            let ilm = [
                merged(forward(100, &[north(&[200])]), json!({"backup": [south(&[200])]})),
                json!({"space": "lan:in", "label": 18, "action": "lookup", "in": "upstream:10.0.1.2"}),
                merged(forward(100, &[south(&[201])]), json!({"space": "upstream:10.0.1.2"})),
                forward(103, &[north(&[203]), south(&[204])]),
                json!({"label": REPLICATED, "action": "replicate", "paths": [north(&[205]), south(&[206])]}),
                forward(107, &[json!({"tunnel": "gre", "labels": [307]})]),
                forward(108, &[json!({"tunnel": "across", "labels": [308]})]),
            ];
            json!({
                "dpdk": {"workers": two_cpus(), "idle": "sleep", "distribution": "software"},
                "te": {"lsps": {"across": {"to": id(TAIL)}}},
                "tunnels": gre(TAIL),
                "ilm": ilm,
                "routes": PUSHED.map(|prefix| route(prefix, &[north(&[202, 302]), south(&[202, 302])])),
            })
        }
        TAIL => {
            let action =
                |label| if label == 302 { lookup(label) } else { forward(label, &[Edge::Out.path(&[label + 100])]) };
            json!({
                "interfaces": {"out": {"mtu": OUT_MTU}},
                "ospf": {"interfaces": {"out": {"passive": true}}},
                "tunnels": gre(HEAD),
                "ilm": (300..=308).map(action).collect::<Vec<_>>(),
                "routes": PUSHED.map(|prefix| route(prefix, &[Edge::Out.path(&[])])),
            })
        }
        _ => {
            let action = |label| forward(label, &[hop(router, TAIL, &[if label == 202 { 3 } else { label + 100 }])]);
            json!({"ilm": (200..=206).map(action).collect::<Vec<_>>()})
        }
    }
}

const PUSHED: [&str; 2] = ["198.51.100.0/24", "2001:db8:100::/48"];

/// The same one twice if this process has only one.
fn two_cpus() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).expect("this process's CPUs");
    (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).cycle().take(2).collect()
}
