//! Times constrained paths among 1,000 routers and 10,000 links: `cargo bench -p lsr-te`.
//!
//! Fails if one path in a hundred takes 2 ms.

use std::{
    collections::BTreeSet,
    net::Ipv4Addr,
    process::ExitCode,
    time::{Duration, Instant},
};

use fastrand::Rng;
use lsr_model::te::{Constraints, Descriptor, LinkKind, Switching, TeLink, TeLinkKey, TeSource};
use lsr_te::{Database, Held};

const ROUTERS: u32 = 1000;
const LINKS: usize = 10_000;
const REQUESTS: usize = 2000;
const TARGET: Duration = Duration::from_millis(2);

fn router(n: u32) -> Ipv4Addr {
    (0x0aff_0000 + n).into()
}

/// A ring with random chords. Each link is advertised from both ends.
fn network(random: &mut Rng) -> Database {
    let mut pairs: BTreeSet<_> = (0..ROUTERS).map(|n| (n, (n + 1) % ROUTERS)).collect();
    while pairs.len() < LINKS {
        let (a, b) = (random.u32(..ROUTERS), random.u32(..ROUTERS));
        if a != b && !pairs.contains(&(b, a)) {
            pairs.insert((a, b));
        }
    }
    let mut database = Database::default();
    for (index, (a, b)) in (0..).zip(pairs) {
        for (from, to, end) in [(a, b, 0), (b, a, 1)] {
            let unreserved_bandwidth = [random.u64(..10_000_000_000); 8];
            let key = TeLinkKey { from: router(from), to: router(to), id: index };
            let link = TeLink {
                local_address: Some((0x0a00_0000 + 2 * index + end).into()),
                remote_address: Some((0x0a00_0000 + 2 * index + 1 - end).into()),
                unreserved_bandwidth,
                colors: 1 << random.u32(..16),
                srlgs: vec![random.u32(..500), random.u32(..500)],
                descriptors: vec![Descriptor::packet(Switching::PSC_1, unreserved_bandwidth, 0, 1500)],
                ..TeLink::new(key, LinkKind::PointToPoint, random.u32(1..=100))
            };
            database.set(TeSource::Ospf, link);
        }
    }
    database
}

fn main() -> ExitCode {
    let mut random = Rng::with_seed(1);
    let database = network(&mut random);
    let mut met = true;
    for (case, exists) in [("path found", true), ("no path, cause named", false)] {
        let mut times = Vec::new();
        while times.len() < REQUESTS {
            let (from, to) = (router(random.u32(..ROUTERS)), router(random.u32(..ROUTERS)));
            let constraints = Constraints {
                bandwidth: 1_000_000_000,
                exclude_any: 1,
                exclude_srlgs: (0..5).map(|_| random.u32(..500)).collect(),
                // Excluding the far end makes the search visit every other router before it fails.
                exclude_nodes: vec![if exists { router(random.u32(..ROUTERS)) } else { to }],
                switching: Some(Switching::PSC_1),
                ..Constraints::default()
            };
            let start = Instant::now();
            let found = database.path(from, to, &constraints, Held::default()).is_ok();
            times.extend((found == exists).then(|| start.elapsed()));
        }
        times.sort();
        let [median, p99, longest] = [REQUESTS / 2, REQUESTS * 99 / 100, REQUESTS - 1].map(|rank| times[rank]);
        println!("{case}: median {median:.2?}, 99th percentile {p99:.2?}, longest {longest:.2?}");
        met &= p99 < TARGET;
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
