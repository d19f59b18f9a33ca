//! Random networks under loss, restarts, link failures and reconfiguration.

use serde_json::Value;

use super::*;

const ROUTERS: usize = 8;

fn random_lsp(random: &mut fastrand::Rng, head: usize) -> Value {
    let is_adjacency = random.u8(..3) == 0;
    let bundle = (is_adjacency && random.bool()).then_some(());
    let to = (head + random.usize(1..ROUTERS)) % ROUTERS;
    json!({
        "to": id(to),
        "bandwidth": random.u64(..if is_adjacency { 300 } else { 100 }) * MEGABIT,
        "setup_priority": random.u8(..8),
        "php": random.bool(),
        "computed": random.u8(..5) != 0,
        "style": if random.u8(..4) == 0 { "fixed-filter" } else { "shared-explicit" },
        "forwarding_adjacency": is_adjacency,
        "adjacency": bundle.map(|()| json!({"bundle": format!("b{to}")})),
    })
}

/// Checks that what is reported up forwards, and that every router's state belongs to some head's LSP.
fn assert_consistent(network: &Network, seed: u64) -> usize {
    let (mut up, mut instances) = (0, Vec::new());
    for head in 0..ROUTERS {
        for lsp in network.rsvp(head).lsps(&Default::default(), network.now).unwrap().entries {
            if lsp.state == Up {
                let trace = network.trace(head, lsp.name.as_str());
                assert_eq!(trace.map(|hops| id(hops.last().unwrap().0)), Ok(lsp.to), "seed {seed}: {lsp:?}");
                up += 1;
            } else {
                assert!(lsp.reason.is_some(), "seed {seed}: {lsp:?}");
            }
        }
        instances.extend(network.rsvp(head).lsps.iter().filter(|(_, lsp)| lsp.head().is_some()).map(|(id, _)| *id));
    }
    for router in 0..ROUTERS {
        assert!(network.rsvp(router).lsps.keys().all(|id| instances.contains(id)), "seed {seed}: router {router}");
        let summary = network.rsvp(router).summary();
        assert_eq!(summary.labels_in_use, network.routers[router].ilm.len(), "seed {seed}");
        assert!(summary.interfaces.iter().all(|link| link.reserved[7] <= GIGABIT), "seed {seed}");
    }
    up
}

fn simulate(seed: u64) -> usize {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut links: Vec<_> = (0..ROUTERS).map(|router| (router, (router + 1) % ROUTERS)).collect();
    links.extend((0..3).map(|_| random.usize(..ROUTERS - 3)).map(|router| (router, router + 3)));
    let mut network = Network::new(&links, seed);
    for router in 0..ROUTERS {
        let hello_interval = if random.u8(..4) == 0 { 0 } else { 3 };
        network.set_rsvp(router, json!({"refresh_reduction": random.u8(..5) != 0, "hello_interval": hello_interval}));
    }
    // Every link of routers 2 and 6 is PSC-2 at their end.
    for (near, far) in links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).filter(|(near, _)| near % 4 == 2) {
        network.set_interface(near, far, json!({"switching": "psc-2"}));
    }
    network.loss_percent = 15;
    for _ in 0..120 {
        let (router, (a, b)) = (random.usize(..ROUTERS), links[random.usize(..links.len())]);
        let lsp = format!("x{}", random.u8(..5));
        match random.u8(..12) {
            0 => network.set_link(a, b, false),
            1 | 2 => network.set_link(a, b, true),
            3 => network.start(router),
            4 => network.set_lsp(router, &lsp, json!(null)),
            5 => network.with(router, |rsvp, _| _ = rsvp.reoptimize(Some(&name(&lsp)))),
            _ => network.set_lsp(router, &lsp, random_lsp(&mut random, router)),
        }
        network.run(random.f64().powi(4) * 10.0);
        network.log.clear();
    }
    links.iter().for_each(|&(a, b)| network.set_link(a, b, true));
    network.loss_percent = 0;
    (0..ROUTERS).for_each(|router| network.set_rsvp(router, json!({"reoptimize_interval": 0})));
    network.run(400.0);
    let up = assert_consistent(&network, seed);

    network.loss_percent = 15;
    (0..ROUTERS).for_each(|router| network.patch(router, json!({"te": {"lsps": null}})));
    network.run(600.0);
    network.assert_empty();
    up
}

#[test]
fn loss_restarts_and_link_failures_leak_no_label_bandwidth_or_state() {
    let seeds = std::env::var("LSR_SEEDS").map_or(4, |count| count.parse().unwrap());
    let up: usize = (0..seeds).map(simulate).sum();
    assert!(up as u64 >= 15 * seeds, "only {up} LSPs were up");
}
