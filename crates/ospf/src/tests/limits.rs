//! More neighbors, links and LSAs than the router holds.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use lsr_model::ospf::RouterLinkKind;

use super::simulator::{Simulator, address, id, name};
use crate::{
    ALL_SPF_ROUTERS, auth,
    interface::MAX_NEIGHBORS,
    lsa::{self, Lsa, LsaKey, body},
    lsdb::{MAX_BYTES, MAX_LSAS},
    packet::{Elected, Hello, OPTION_E, Packet},
};

#[test]
fn the_hellos_of_one_neighbor_too_many_are_counted() {
    let mut network = Simulator::chain(2);
    network.run(30);
    let hello = Packet::Hello(Hello {
        mask: Ipv4Addr::UNSPECIFIED,
        hello_interval: 10,
        options: OPTION_E,
        priority: 1,
        dead_interval: 40,
        elected: Elected::default(),
        neighbors: Vec::new(),
    });
    for number in 0..MAX_NEIGHBORS as u32 {
        let mut payload = hello.write((20 << 24 | number).into(), Ipv4Addr::UNSPECIFIED);
        auth::seal(&mut payload, None, 0);
        network.nodes[0].router.receive(&name(0), address(0, 9), ALL_SPF_ROUTERS, &payload, network.now);
    }
    network.run(30);
    let status = network.nodes[0].router.status();
    assert_eq!((status.interfaces[0].neighbors, status.counters.drops["neighbor_limit"]), (MAX_NEIGHBORS, 1));
    assert_eq!(network.route(0, 1), [address(0, 1)]);
}

#[test]
fn a_router_lsa_that_is_full_leaves_out_subnets_and_keeps_adjacencies() {
    let mut network = Simulator::chain(3);
    let subnets = (0..body::MAX_ROUTER_LINKS as u32).map(|number| Ipv4Net::from(Ipv4Addr::from(20 << 24 | number)));
    network.port(1, 0, |port| port.addresses.extend(subnets));
    network.run(30);
    let flooded = network.nodes[2].router.area.lsdb.live_body(LsaKey::new(lsa::ROUTER, id(1), id(1))).unwrap();
    let links = body::router(flooded).unwrap().links;
    let adjacencies = links.iter().filter(|link| link.kind == RouterLinkKind::PointToPoint).count();
    assert_eq!((links.len(), adjacencies, network.route(0, 2)), (body::MAX_ROUTER_LINKS, 2, vec![address(0, 1)]));
    assert!(network.nodes[1].router.area.counters.drops["lsa_too_large"] > 0);
}

#[test]
fn a_full_database_takes_no_new_lsa_and_keeps_its_adjacency() {
    for body_len in [4, 65_000] {
        let mut network = Simulator::chain(2);
        network.run(30);
        let key = |number: usize| LsaKey::new(lsa::AREA_OPAQUE, id(9), (9 << 24 | number as u32).into());
        let opaque = |number| Lsa::new(key(number), OPTION_E, 1, vec![0; body_len].into());
        let (lsdb, mut filler) = (&mut network.nodes[0].router.area.lsdb, opaque(0));
        let room = (MAX_LSAS - lsdb.len()).min(MAX_BYTES / filler.size());
        for number in 1..room {
            filler.header.key = key(number);
            lsdb.install(filler.clone(), true, network.now);
        }
        [room, room + 1].into_iter().for_each(|number| network.inject(0, 1, 0, vec![opaque(number)]));
        network.run(1);
        let area = &network.nodes[0].router.area;
        let taken = [room, room + 1].map(|number| area.lsdb.get(key(number)).is_some());
        assert_eq!((taken, area.counters.drops["database_limit"]), ([true, false], 1));
        assert_eq!(network.route(0, 1), [address(0, 1)]);
    }
}
