//! The routes that come of it all.

use std::{collections::BTreeSet, net::Ipv4Addr, ops::Bound::Unbounded, time::Duration};

use lsr_model::ospf::{Network, RouteKind};

use super::simulator::{Simulator, address, id, name};
use crate::lsa::{self, LsaKey, body::LS_INFINITY};

/// Router 0 reaches 3 through 1 and through 2.
fn square() -> Simulator {
    let mut network = Simulator::new(4, 1);
    for members in [[0, 1], [0, 2], [1, 3], [2, 3]] {
        network.connect(&members, Network::PointToPoint);
    }
    network.run(20);
    network
}

#[test]
fn a_stub_router_is_reached_but_avoided() {
    let mut network = square();
    assert_eq!(network.route(0, 3), [address(0, 1), address(1, 2)]);
    network.configure(1, |settings| settings.ospf.stub_router = true);
    network.run(10);
    assert_eq!((network.route(0, 3), network.route(0, 1)), (vec![address(1, 2)], vec![address(0, 1)]));
    network.set_link(1, false);
    network.run(1);
    assert_eq!(network.route(0, 3), [address(0, 1)], "it is still the last resort");

    network.set_link(1, true);
    network.configure(1, |s| (s.ospf.stub_router, s.ospf.stub_router_on_start) = (false, 60));
    network.crash(1);
    network.run(50);
    assert_eq!(network.route(0, 3).len(), 1);
    network.run(20);
    assert_eq!(network.route(0, 3).len(), 2);
}

#[test]
fn calculations_are_throttled_in_a_storm() {
    let mut network = square();
    let runs = |network: &Simulator| network.nodes[0].router.area.counters.spf_runs;
    let before = runs(&network);
    for step in 0..1000 {
        network.interface(0, 0, |interface| interface.cost = 1 + step);
        network.run_for(Duration::from_millis(20));
    }
    // After 0.05, 0.1, 0.2, 0.4, 0.8, 1.6 and 3.2 seconds, and then every five.
    assert_eq!(runs(&network) - before, 9);
    network.run(20);
    network.set_link(1, false);
    network.run_for(Duration::from_millis(50));
    assert_eq!(network.route(0, 3), [address(0, 1)]);
}

fn body(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

#[test]
fn inter_area_and_external_routes_are_preferred_in_order() {
    const MASK: u32 = 0xffff_ff00;
    const TYPE_2: u32 = 1 << 31;
    let mut network = square();
    // Routers 1 and 3 become area border and AS boundary routers, 10 and 20 away from router 0.
    for node in [1, 3] {
        let key = LsaKey::new(lsa::ROUTER, id(node), id(node));
        let mut flagged = network.nodes[node].router.area.lsdb.live_body(key).unwrap().to_vec();
        flagged[0] = 3;
        network.originate(node, lsa::ROUTER, vec![(id(node), flagged)]);
    }
    let net = |n| Ipv4Addr::new(172, 16, n, 0);
    let external = |n, metric, forward: Ipv4Addr| (net(n), body(&[MASK, metric, forward.into(), 0]));
    let none = Ipv4Addr::UNSPECIFIED;
    let summaries = [(net(1), 500), (net(2), LS_INFINITY), (address(3, 0), 0), (Ipv4Addr::new(224, 0, 0, 0), 1)];
    network.originate(1, lsa::SUMMARY, summaries.map(|(net, metric)| (net, body(&[MASK, metric]))).into());
    network.originate(2, lsa::SUMMARY, vec![(net(3), body(&[MASK, 1]))]);
    network.originate(1, lsa::ASBR_SUMMARY, vec![(id(2), body(&[0, 7]))]);
    network.originate(2, lsa::EXTERNAL, vec![external(9, 1, none)]);
    let near = [(1, 1), (4, TYPE_2 | 1), (5, TYPE_2 | 9), (6, TYPE_2 | 5)];
    network.originate(1, lsa::EXTERNAL, near.map(|(n, metric)| external(n, metric, none)).into());
    let mut far = Vec::from([(4, 900), (5, TYPE_2 | 8), (6, TYPE_2 | 5)].map(|(n, metric)| external(n, metric, none)));
    far.extend([external(7, 1, address(1, 77)), external(8, 1, net(4)), external(10, 1, address(0, 0))]);
    network.originate(3, lsa::EXTERNAL, far);
    network.run(20);

    let route = |address: Ipv4Addr| {
        let route = network.nodes[0].router.routes(Unbounded).find(|route| route.prefix.contains(&address))?;
        Some((route.kind, route.cost, network.nodes[0].rib[&route.prefix].clone()))
    };
    let (one, both) = (vec![address(0, 1)], vec![address(0, 1), address(1, 2)]);
    assert_eq!(route(address(3, 0)), Some((RouteKind::IntraArea, 20, vec![address(1, 2)])));
    assert_eq!(route(net(1)), Some((RouteKind::InterArea, 510, one.clone())));
    assert_eq!(route(net(4)), Some((RouteKind::External1, 920, both.clone())));
    assert_eq!(route(net(5)), Some((RouteKind::External2, 20, both)));
    assert_eq!(route(net(6)), Some((RouteKind::External2, 10, one.clone())));
    assert_eq!(route(net(7)), Some((RouteKind::External1, 11, vec![address(1, 77)])));
    assert_eq!(route(net(9)), Some((RouteKind::External1, 18, one)));
    for unusable in [net(2), net(3), net(8), net(10), Ipv4Addr::new(224, 0, 0, 5)] {
        assert_eq!(route(unusable), None, "{unusable}");
    }
}

/// The steps that a router can take over links that are up: the next router, its address and the cost.
fn steps(network: &Simulator, from: usize) -> Vec<(usize, Ipv4Addr, u64)> {
    let settings = &network.nodes[from].router.settings;
    let segments = network.segments.iter().enumerate().filter(|(_, members)| members.contains(&from));
    let mut steps = Vec::new();
    for (segment, members) in segments.filter(|(segment, _)| settings.ports[&name(*segment)].up) {
        let cost = settings.ospf.interfaces[&name(segment)].cost.into();
        steps.extend(members.iter().filter(|to| **to != from).map(|&to| (to, address(segment, to), cost)));
    }
    steps
}

fn dijkstra(steps: &[Vec<(usize, Ipv4Addr, u64)>], from: usize) -> Vec<Option<u64>> {
    let (mut distances, mut queue) = (vec![None; steps.len()], BTreeSet::from([(0, from)]));
    while let Some((distance, node)) = queue.pop_first() {
        if distances[node].is_none() {
            distances[node] = Some(distance);
            queue.extend(steps[node].iter().map(|(to, _, cost)| (distance + cost, *to)));
        }
    }
    distances
}

/// A ring with chords and LANs, a fifth of all packets lost throughout, and crashes and link failures on the way.
fn converges(routers: usize, seed: u64) {
    let mut network = Simulator::new(routers, seed);
    network.loss = 0.2;
    for node in 0..routers {
        network.connect(&[node, (node + 1) % routers], Network::PointToPoint);
    }
    for extra in 0..routers / 3 {
        let (size, kind) = if extra % 3 == 0 { (4, Network::Broadcast) } else { (2, Network::PointToPoint) };
        let members = network.random.choose_multiple(0..routers, size);
        network.connect(&members, kind);
    }
    for (segment, members) in network.segments.clone().into_iter().enumerate() {
        for node in members {
            let cost = network.random.u16(1..=4);
            network.interface(node, segment, |interface| (interface.cost, interface.dead_interval) = (cost, Some(120)));
        }
    }
    for round in 0..3 {
        network.run(40);
        let (node, chord) = (network.random.usize(..routers), network.random.usize(routers..network.segments.len()));
        network.crash(node);
        network.set_link(chord, false);
        network.set_link(0, round == 1);
    }
    network.run(300);
    network.assert_synchronized();

    let steps: Vec<_> = (0..routers).map(|node| steps(&network, node)).collect();
    let distances: Vec<_> = (0..routers).map(|node| dijkstra(&steps, node)).collect();
    let mut multipath = 0;
    for (from, to) in (0..routers).flat_map(|from| (0..routers).map(move |to| (from, to))) {
        let shortest =
            |(next, _, cost): &&(usize, _, u64)| distances[*next][to].map(|rest| rest + cost) == distances[from][to];
        let mut expected: Vec<_> = steps[from].iter().filter(shortest).map(|(_, via, _)| *via).collect();
        expected.sort();
        assert_eq!(network.route(from, to), expected, "seed {seed}: from {from} to {to}");
        multipath += usize::from(expected.len() > 1);
    }
    assert!(routers < 100 || multipath > 100);
}

#[test]
fn a_hundred_routers_converge_to_the_routes_of_a_plain_dijkstra() {
    converges(100, 1);
}

#[test]
fn small_networks_do_so_for_many_seeds() {
    (0..20).for_each(|seed| converges(9, seed));
}
