//! What ten times the usual number of labels, spaces, routes, tunnels, FECs and LSPs costs to load and remove, and
//! what happens at their limits.
//!
//! `cargo bench --bench growth -- [JOB[=USUAL] | most-LIMIT]...`, as root. `LSRD` names another build of `lsrd`, and
//! `RUNS` says how often each job runs.

mod fecs;
mod limits;
mod lsps;
mod meter;
#[path = "../../tests/rsvp/network.rs"]
mod network;
#[path = "../../tests/ldp/peer.rs"]
mod peer;
mod rig;
mod tables;

use std::path::PathBuf;

use limits::{Refusal, of_table};
use meter::Cost;

type Job = fn(u32) -> Cost;
type Limit = fn() -> Refusal;

/// Each with its usual size.
const JOBS: [(&str, Job, u32); 10] = [
    ("labels", |count| tables::LABELS.cost(count), 1_000_000),
    ("spaces", |count| tables::SPARSE_SPACES.cost(16 * count), 4096),
    ("routes", |count| tables::ROUTES.cost(count), 1_000_000),
    ("scattered-routes", |count| tables::SCATTERED_ROUTES.cost(count), 100_000),
    ("kernel-routes", tables::kernel_routes, 100_000),
    ("neighbors", |count| tables::NEIGHBORS.cost(count), 6000),
    ("tunnels", |count| tables::TUNNELS.cost(count), 10_000),
    ("fecs", fecs::fecs, 100_000),
    ("lsps", lsps::nested, 10_000),
    ("adjacencies", lsps::adjacencies, 400),
];

const LIMITS: [(&str, Limit); 9] = [
    ("most-labels", || of_table(tables::LABELS)),
    ("most-actions", || of_table(tables::ACTIONS)),
    ("most-spaces", || of_table(tables::SPACES)),
    ("most-routes", || of_table(tables::HOST_ROUTES)),
    ("most-neighbors", || of_table(tables::NEIGHBORS)),
    ("most-tunnels", || of_table(tables::TUNNELS)),
    ("most-ldp-labels", limits::of_labels_from_a_neighbor),
    ("most-ldp-unread", limits::of_unread_answers),
    ("most-lsps", limits::of_lsps),
];

fn lsrd() -> PathBuf {
    std::env::var_os("LSRD").unwrap_or(network::LSRD.into()).into()
}

/// Each figure is a mean. On a machine whose speed changes, the least would flatter the usual size, whose runs are short
/// enough to fall wholly into a fast spell.
fn grow(name: &str, job: Job, usual: u32, runs: u32) {
    let row = |size: &str, [load, load_cpu, remove, remove_cpu, mib]: Cost| {
        println!("{name:18}{size:>10}{load:10.3}{load_cpu:11.3}{remove:10.3}{remove_cpu:11.3}{mib:9.1}");
    };
    let (mut small, mut large) = (Vec::new(), Vec::new());
    for _ in 0..runs {
        small.push(job(usual));
        large.push(job(10 * usual));
        small.push(job(usual));
    }
    let [small, large]: [Cost; 2] = [small, large]
        .map(|costs| std::array::from_fn(|column| costs.iter().map(|cost| cost[column] / costs.len() as f64).sum()));
    row(&usual.to_string(), small);
    row(&(10 * usual).to_string(), large);
    row("ratio", std::array::from_fn(|column| large[column] / small[column]));
}

fn main() {
    let all = || JOBS.iter().map(|(name, ..)| *name).chain(LIMITS.map(|(name, _)| name)).map(String::from).collect();
    let number = |text: &str| text.parse().unwrap_or_else(|_| panic!("{text} is no number"));
    let runs = std::env::var("RUNS").map_or(3, |runs| number(&runs));
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    println!(
        "{:18}{:>10}{:>10}{:>11}{:>10}{:>11}{:>9}",
        "", "size", "load, s", "processor", "remove, s", "processor", "MiB"
    );
    for word in if words.is_empty() { all() } else { words } {
        let (wanted, size) = word.split_once('=').map_or((&*word, None), |(name, size)| (name, Some(size)));
        if let Some((name, job, usual)) = JOBS.into_iter().find(|(name, ..)| *name == wanted) {
            grow(name, job, size.map_or(usual, number), runs);
        } else if let Some((name, reach)) = LIMITS.into_iter().find(|(name, _)| *name == word) {
            let Refusal { after, took, words } = reach();
            println!("{name:18}{after:>10}   then refused in {took:.1?}: {words}");
        } else {
            panic!("there is no {word}, only {}", all().join(", "));
        }
    }
}
