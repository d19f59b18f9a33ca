//! What ten times the usual number of labels, spaces, routes, tunnels, FECs and LSPs costs to load and remove.
//!
//! `cargo bench --bench growth -- [JOB[=USUAL]]...`, as root. `LSRD` names another build of `lsrd`.

mod fecs;
mod lsps;
mod meter;
#[path = "../../tests/rsvp/network.rs"]
mod network;
#[path = "../../tests/ldp/peer.rs"]
mod peer;
mod tables;

use std::path::PathBuf;

use meter::Cost;

type Job = fn(u32) -> Cost;

/// Each with its usual size.
const JOBS: [(&str, Job, u32); 9] = [
    ("labels", tables::labels, 1_000_000),
    ("spaces", tables::spaces, 4096),
    ("routes", tables::routes, 1_000_000),
    ("kernel-routes", tables::kernel_routes, 100_000),
    ("neighbors", tables::neighbors, 6000),
    ("tunnels", tables::tunnels, 10_000),
    ("fecs", fecs::fecs, 100_000),
    ("lsps", lsps::nested, 10_000),
    ("adjacencies", lsps::adjacencies, 400),
];

fn lsrd() -> PathBuf {
    std::env::var_os("LSRD").unwrap_or(network::LSRD.into()).into()
}

fn choose(word: &str) -> (&'static str, Job, u32) {
    let (wanted, size) = word.split_once('=').map_or((word, None), |(name, size)| (name, Some(size)));
    let Some((name, job, usual)) = JOBS.into_iter().find(|(name, ..)| *name == wanted) else {
        panic!("there is no job {wanted}, only {}", JOBS.map(|(name, ..)| name).join(", "));
    };
    (name, job, size.map_or(usual, |size| size.parse().expect("a number after `=`")))
}

fn main() {
    let words = std::env::args().skip(1).filter(|word| !word.starts_with("--"));
    let chosen: Vec<_> = words.map(|word| choose(&word)).collect();
    println!(
        "{:14}{:>10}{:>10}{:>11}{:>10}{:>11}{:>9}",
        "", "size", "load, s", "processor", "remove, s", "processor", "MiB"
    );
    for (name, job, usual) in if chosen.is_empty() { JOBS.into() } else { chosen } {
        let row = |size: &str, [load, load_cpu, remove, remove_cpu, mib]: Cost| {
            println!("{name:14}{size:>10}{load:10.2}{load_cpu:11.2}{remove:10.2}{remove_cpu:11.2}{mib:9.1}");
        };
        let [small, large] = [usual, 10 * usual].map(|size| {
            let cost = job(size);
            row(&size.to_string(), cost);
            cost
        });
        row("ratio", std::array::from_fn(|column| large[column] / small[column]));
    }
}
