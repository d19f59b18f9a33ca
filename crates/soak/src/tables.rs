//! Changes to the tables: to labels that carry traffic, and in bulk to entries of every kind.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use fastrand::Rng;
use lsr_lab::Router;
use lsr_lab::bench::{forward, merged, route};
use serde_json::{Value, json};

use crate::network::{Edge, NAMES, hop, neighbors_of};
use crate::traffic::Generations;

/// The head's labels that are set anew in each generation.
pub(crate) const CHANGING: Range<u32> = 1000..1032;
const BULK_LABELS: Range<u32> = 50_000..54_000;

/// What a changing label is replaced with in a generation: labels that tell which, or `None` if it has no entry.
pub(crate) fn outgoing(label: u32, generation: u32) -> Option<Vec<u32>> {
    let telling = 10_000 + (generation * CHANGING.len() as u32 + label) % 1_000_000;
    match Rng::with_seed(telling.into()).u8(..5) {
        _ if generation == 0 => None,
        0 => None,
        1 | 2 => Some(vec![telling]),
        _ => Some(vec![telling, label]),
    }
}

pub(crate) fn next_generation(head: &Router, generations: &Generations) {
    let generation = generations.asked.fetch_add(1, SeqCst) + 1;
    let change = |label| match outgoing(label, generation) {
        Some(labels) => Some(change("ilm.set", vec![forward(label, &[Edge::Side.path(&labels)])])),
        None => outgoing(label, generation - 1).map(|_| change("ilm.delete", vec![json!({"label": label})])),
    };
    head.call("commit", json!({"changes": CHANGING.filter_map(change).collect::<Vec<_>>()}));
    generations.confirmed.store(generation, SeqCst);
}

fn change(method: &str, entries: Vec<Value>) -> Value {
    json!({"method": method, "params": {"entries": entries}})
}

/// Entries that no traffic uses, by table. Their names are new each time, so nothing may be kept of the old ones.
pub(crate) struct Bulk([(&'static str, Vec<Value>); 5]);

impl Bulk {
    pub(crate) fn add(to: &Router, index: usize, random: &mut Rng) -> Self {
        let (name, next) = (format!("b{:x}", random.u32(..)), neighbors_of(index)[random.usize(..2)]);
        let vlan =
            json!({"name": name, "device": format!("net_af_packet_{}", NAMES[next]), "vlan": random.u16(1..4095)});
        let address = format!("172.16.{}.{}", random.u8(..), random.u8(1..255));
        let neighbor = json!({"interface": name, "address": address, "mac": "02:00:00:00:09:09"});
        let tunnel =
            json!({"name": name, "type": "mpls", "paths": [{"interface": name, "via": address, "labels": [16]}]});

        let (first, subnet) = (random.u32(BULK_LABELS), random.u8(..));
        let (labels, routes) = (first..BULK_LABELS.end.min(first + random.u32(1..200)), 0..random.u8(1..40));
        let mut paths = || match random.u8(..3) {
            0 => vec![json!({"tunnel": name, "labels": [random.u32(16..1 << 20)]})],
            1 => neighbors_of(index).map(|next| hop(index, next, &[random.u32(16..1 << 20)])).into(),
            _ => vec![hop(index, next, &[])],
        };
        let space = |label| if label % 8 == 0 { format!("context:{name}") } else { "platform".into() };
        let ilm = labels.map(|label| merged(forward(label, &paths()), json!({"space": space(label)}))).collect();
        let routes = routes.map(|host| route(&format!("198.18.{subnet}.{host}/32"), &paths())).collect();
        let bulk = Self([
            ("interface", vec![vlan]),
            ("neighbor", vec![neighbor]),
            ("tunnel", vec![tunnel]),
            ("ilm", ilm),
            ("route", routes),
        ]);
        bulk.commit(to, "set");
        bulk
    }

    pub(crate) fn remove(self, from: &Router) {
        self.commit(from, "delete");
    }

    fn commit(&self, router: &Router, verb: &str) {
        let changes = self.0.iter().map(|(table, entries)| change(&format!("{table}.{verb}"), entries.clone()));
        router.call("commit", json!({"changes": changes.collect::<Vec<_>>()}));
    }
}
