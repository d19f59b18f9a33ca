//! The database: exchange, ageing, sequence numbers and scopes.

use std::{net::Ipv4Addr, ops::Bound::Unbounded};

use lsr_model::ospf::{AdjacencyState::Full, Network};

use super::simulator::{Simulator, address, id};
use crate::lsa::{self, INITIAL_SEQUENCE, Lsa, LsaKey, MAX_SEQUENCE};

fn router_lsa(node: usize) -> LsaKey {
    LsaKey::new(lsa::ROUTER, id(node), id(node))
}

fn many(count: u32) -> Vec<(Ipv4Addr, Vec<u8>)> {
    (0..count).map(|n| (Ipv4Addr::from(200 << 24 | n), n.to_be_bytes().to_vec())).collect()
}

#[test]
fn large_databases_are_exchanged_under_loss_by_master_and_slave() {
    for (seed, holder, kind) in
        [(1, 0, Network::PointToPoint), (2, 1, Network::PointToPoint), (3, 0, Network::Broadcast)]
    {
        let mut network = Simulator::new(2, seed);
        network.loss = 0.2;
        network.originate(holder, lsa::AS_OPAQUE, many(1500));
        network.connect(&[0, 1], kind);
        (0..2).for_each(|node| network.interface(node, 0, |interface| interface.dead_interval = Some(120)));
        network.run(500);
        network.assert_synchronized();
        assert!(network.database(1 - holder).len() >= 1502);
        network.originate(holder, lsa::AS_OPAQUE, Vec::new());
        network.run(100);
        network.assert_synchronized();
        assert!(network.database(1 - holder).len() <= 3);
    }
}

#[test]
fn lsas_are_refreshed_while_their_router_lives_and_age_out_after() {
    let mut network = Simulator::chain(3);
    network.run(30);
    let (sequence, _) = network.database(0)[&router_lsa(2)];
    network.run(2 * 3600);
    assert_eq!(network.database(0)[&router_lsa(2)].0, sequence + 4);
    network.nodes[2].silent = true;
    network.run(3000);
    assert!(network.database(0).contains_key(&router_lsa(2)) && network.route(0, 2).is_empty());
    network.run(610);
    assert!(!network.database(0).contains_key(&router_lsa(2)));
    network.assert_synchronized();
}

#[test]
fn an_lsa_that_changes_in_memory_is_replaced_within_check_age() {
    let last = LsaKey::new(lsa::AS_OPAQUE, id(2), Ipv4Addr::from(200 << 24 | 1499));
    for key in [router_lsa(0), router_lsa(1), last] {
        let mut network = Simulator::chain(3);
        network.originate(2, lsa::AS_OPAQUE, many(1500));
        network.run(310);
        let lsdb = &mut network.nodes[1].router.area.lsdb;
        let sound = lsdb.get(key).unwrap().outgoing(network.now);
        let body = [&[sound.body[0] ^ 1], &sound.body[1..]].concat().into();
        lsdb.install(Lsa { body, ..sound.clone() }, false, network.now);
        network.run(310);
        let area = &network.nodes[1].router.area;
        assert_eq!((area.counters.drops["lsa_corrupt"], area.lsdb.live_body(key)), (1, Some(&*sound.body)));
        network.assert_synchronized();
        assert_eq!(network.route(0, 2), [address(0, 1)]);
    }
}

#[test]
fn a_restarted_router_outnumbers_or_flushes_its_stale_lsas() {
    let mut network = Simulator::chain(3);
    network.originate(2, lsa::AS_OPAQUE, many(3));
    for cost in 1..10 {
        network.interface(2, 1, |interface| interface.cost = cost);
        network.run(10);
    }
    let (sequence, _) = network.database(0)[&router_lsa(2)];
    assert_eq!(network.database(0).len(), 6);
    network.crash(2);
    network.run(20);
    network.assert_synchronized();
    assert!(network.database(0)[&router_lsa(2)].0 > sequence);
    assert_eq!((network.database(0).len(), network.route(2, 0)), (3, vec![address(1, 1)]));
}

#[test]
fn a_network_lsa_from_a_former_router_id_is_flushed() {
    let mut network = Simulator::chain(2);
    network.run(30);
    let key = LsaKey::new(lsa::NETWORK, Ipv4Addr::new(9, 9, 9, 9), address(0, 0));
    network.inject(0, 1, 0, vec![Lsa::new(key, 2, INITIAL_SEQUENCE, [255, 255, 255, 0].into())]);
    assert!(network.database(0).contains_key(&key));
    network.run(5);
    assert!(!network.database(0).contains_key(&key));
}

#[test]
fn the_sequence_number_wraps_through_a_flush() {
    for forged in [MAX_SEQUENCE - 1, MAX_SEQUENCE] {
        let mut network = Simulator::chain(3);
        network.run(30);
        network.inject(0, 0, 1, vec![Lsa::new(router_lsa(2), 2, forged, [0; 4].into())]);
        network.run(20);
        network.interface(2, 1, |interface| interface.cost = 77);
        network.run(30);
        network.assert_synchronized();
        assert!(network.database(0)[&router_lsa(2)].0 < INITIAL_SEQUENCE + 3);
        assert_eq!(network.route(0, 2), [address(0, 1)]);
    }
}

#[test]
fn changes_are_issued_no_faster_than_the_interval() {
    let mut network = Simulator::chain(2);
    network.run(30);
    let (sequence, _) = network.database(1)[&router_lsa(0)];
    for cost in 20..40 {
        network.interface(0, 0, |interface| interface.cost = cost);
        network.run(1);
    }
    network.run(10);
    assert_eq!(network.database(1)[&router_lsa(0)].0, sequence + 5);
}

#[test]
fn an_exchange_that_cannot_succeed_is_retried_slowly() {
    let mut network = Simulator::chain(2);
    network.originate(1, 6, many(1));
    network.run(60);
    let router = &network.nodes[0].router;
    assert!(network.states(0)[0] < Full && router.area.counters.packets_sent < 60);
    assert!(router.neighbor_list(network.now)[0].problem.as_ref().unwrap().contains("does not carry"));
}

#[test]
fn each_lsa_keeps_to_its_scope() {
    let mut network = Simulator::chain(3);
    for node in 0..3 {
        network.configure(node, |s| (s.ospf.area, s.ospf.stub_area) = (Ipv4Addr::new(0, 0, 0, 1), true));
    }
    network.run(30);
    let lsa = |kind| Lsa::new(LsaKey::new(kind, id(9), Ipv4Addr::new(200, 0, 0, 1)), 0, 1, [1, 2, 3, 4].into());
    let mut damaged = lsa(lsa::SUMMARY);
    damaged.header.checksum ^= 1;
    network.inject(0, 0, 1, [5, 6, 9, 10, 11].map(lsa).into_iter().chain([damaged]).collect());
    network.run(10);
    let held = |node: usize| {
        let lsas = network.nodes[node].router.lsas(None, Some(id(9)), Unbounded, network.now);
        lsas.map(|(_, lsa)| lsa.r#type).collect::<Vec<_>>()
    };
    assert_eq!((held(1), held(2)), (vec![9, 10], vec![10]));
    let drops = &network.nodes[1].router.area.counters.drops;
    assert_eq!((drops["lsa_type"], drops["lsa_checksum"]), (3, 1));
    assert_eq!(network.states(1), [Full, Full]);
}
