//! TE links from one router's database to another's.

use std::net::Ipv4Addr;

use lsr_model::{
    ospf::Network,
    te::{Constraints, Descriptor, LinkKind, Switching, TeInterface, TeLink, TeLinkKey, TeSource},
};
use lsr_te::{ADJACENCY_IDS, Held};

use super::simulator::{Simulator, address, id, name};
use crate::lsa::{self, Lsa};

/// Routers 0 and 1 on a point-to-point link, and 1, 2 and 3 on a LAN.
fn engineered() -> Simulator {
    let mut network = Simulator::new(4, 1);
    network.connect(&[0, 1], Network::PointToPoint);
    network.connect(&[1, 2, 3], Network::Broadcast);
    let te = TeInterface { bandwidth: 1_000_000, colors: 5, srlgs: vec![7, 8], ..TeInterface::default() };
    for node in 0..4 {
        network.configure(node, |s| s.te = Some(s.ports.keys().map(|name| (name.clone(), te.clone())).collect()));
    }
    network.run(60);
    network
}

fn links(network: &Simulator, node: usize) -> Vec<TeLink> {
    network.nodes[node].te.links().map(|(_, link)| link.clone()).collect()
}

fn way(network: &Simulator, from: usize, to: usize, bandwidth: u64) -> Option<Vec<Ipv4Addr>> {
    let constraints = Constraints { bandwidth, ..Constraints::default() };
    let path = network.nodes[from].te.path(id(from), id(to), &constraints, Held::default()).ok()?;
    Some(path.hops.iter().map(|hop| hop.explicit().address).collect())
}

#[test]
fn every_router_learns_every_link_and_its_reservations() {
    let mut network = engineered();
    assert_eq!(links(&network, 0).len(), 5);
    assert_eq!(way(&network, 0, 2, 1_000_000), Some(vec![address(0, 1), address(1, 2)]));
    network.nodes[1].te.set_reserved(&name(1), [0, 0, 0, 0, 0, 0, 0, 8000]);
    network.wake(1);
    network.run(1);
    assert_eq!(way(&network, 0, 2, 1_000_000), None);
    assert!((1..4).all(|node| links(&network, node) == links(&network, 0)));

    network.nodes[2].silent = true;
    network.run(60);
    assert!(links(&network, 0).iter().all(|link| link.from != id(2)), "an unreachable router's links do not count");
    network.configure(1, |settings| settings.te = None);
    network.stop(0);
    network.run(10);
    assert_eq!((links(&network, 0).len(), links(&network, 3).len()), (0, 1));
}

#[test]
fn a_forwarding_adjacency_is_advertised_for_te_alone() {
    let mut network = engineered();
    let routes = network.nodes[0].rib.clone();
    // The second lies beside a real adjacency.
    for to in [3, 0] {
        let key = TeLinkKey { from: id(1), to: id(to), id: ADJACENCY_IDS.start };
        let before = network.database(0);
        for metric in [3, 2] {
            let adjacency = TeLink {
                local_id: Some(key.id),
                descriptors: vec![Descriptor::packet(Switching::PSC_1, [0; 8], 800, 1400)],
                ..TeLink::new(key, LinkKind::ForwardingAdjacency, metric)
            };
            network.nodes[1].te.set(TeSource::Local, adjacency.clone());
            network.wake(1);
            network.run(6);
            assert_eq!(network.nodes[0].te.get(TeSource::Ospf, key), Some(&adjacency));
        }
        let path = network.nodes[2].te.path(id(1), id(to), &Constraints::default(), Held::default());
        assert_eq!(path.unwrap().metric(), 2);
        network.nodes[1].te.remove(TeSource::Local, key);
        network.wake(1);
        network.run(5);
        assert_eq!(network.nodes[0].te.get(TeSource::Ospf, key), None);
        assert_eq!((network.database(0), &network.nodes[0].rib), (before, &routes));
    }
}

#[test]
fn links_that_come_change_and_go_at_random_end_the_same_everywhere() {
    let (mut network, mut random) = (engineered(), fastrand::Rng::with_seed(1));
    let adjacencies = |network: &Simulator, node| {
        let links = links(network, node).into_iter().filter(|link| link.kind == LinkKind::ForwardingAdjacency);
        let mut links: Vec<_> = links.map(|link| (link.to, link.metric)).collect();
        links.sort_unstable();
        links
    };
    for round in 0..30 {
        for _ in 0..10 {
            // Links share an `id` with each other, with an interface and with the router's address, or outgrow it.
            let link_id = random.choice([0, 1, 7, 8, u32::MAX]).unwrap();
            let key = TeLinkKey { from: id(1), to: id(random.usize(5..8)), id: link_id };
            let (source, database) =
                (random.choice([TeSource::Local, TeSource::Static]).unwrap(), &mut network.nodes[1].te);
            match random.u32(..9) {
                0..4 => drop(database.remove(source, key)),
                metric => database.set(source, TeLink::new(key, LinkKind::ForwardingAdjacency, metric)),
            }
            network.wake(1);
            network.run(random.u64(..2));
        }
        network.run(15);
        assert!([0, 2, 3].iter().all(|&node| adjacencies(&network, node) == adjacencies(&network, 1)), "round {round}");
        assert_eq!(links(&network, 0).len(), 5 + adjacencies(&network, 1).len());
    }
}

#[test]
fn a_routers_address_comes_and_goes_with_its_lsa() {
    let mut network = engineered();
    let (key, address) = (lsa::te::key(lsa::AREA_OPAQUE, id(1), 0), Ipv4Addr::new(192, 0, 2, 1));
    for (body, owner) in [(Some(lsa::te::write_router_address(address)), Some(id(1))), (None, None)] {
        let sequence = network.database(0)[&key].0 + 1;
        network.inject(0, 1, 0, vec![Lsa::new(key, 2, sequence, body.unwrap_or_default().into())]);
        network.run(2);
        assert_eq!(network.nodes[0].te.router_of(address), owner);
    }
}

#[test]
fn a_link_of_our_own_that_is_corrupted_in_memory_is_written_anew() {
    let mut network = engineered();
    let sound = TeLink::new(TeLinkKey { from: id(1), to: id(3), id: 9 }, LinkKind::ForwardingAdjacency, 5);
    network.nodes[1].te.set(TeSource::Local, sound.clone());
    network.wake(1);
    network.run(10);
    let (key, now, router) = (lsa::te::key(lsa::AREA_OPAQUE, id(1), 9), network.now, &mut network.nodes[1].router);
    let corrupt = lsa::te::write_link(&TeLink { metric: 4, ..sound.clone() });
    let stored = Lsa { body: corrupt.as_slice().into(), ..router.area.lsdb.get(key).unwrap().outgoing(now) };
    router.area.lsdb.install(stored, false, now);
    router.origins.want_one(key, Some(corrupt), now);
    router.origins.due.remove(key);
    network.run(330);
    assert_eq!(network.nodes[1].router.area.counters.drops["lsa_corrupt"], 1);
    assert_eq!(network.nodes[0].te.get(TeSource::Ospf, sound.key()), Some(&sound));
}

#[test]
fn unnumbered_links_exchange_their_identifiers() {
    let mut network = Simulator::chain(3);
    for node in [1, 2] {
        network.port(node, 1, |port| port.addresses.clear());
        network.configure(node, |settings| settings.te = Some([(name(1), TeInterface::default())].into()));
    }
    network.run(30);
    let ends: Vec<_> = links(&network, 0).iter().map(|l| (l.kind, l.local_address, l.local_id, l.remote_id)).collect();
    assert_eq!(ends, [(2, 1), (1, 2)].map(|(near, far)| (LinkKind::PointToPoint, None, Some(near), Some(far))));
    assert_eq!(network.route(1, 2), [id(2)]);
}

#[test]
fn unknown_tlvs_are_flooded_untouched() {
    let mut network = engineered();
    let key = lsa::te::key(lsa::AREA_OPAQUE, id(9), 1);
    let body = [0x80, 1, 0, 3, 1, 2, 3, 0xee, 0, 1, 0, 4, 10, 9, 9, 9];
    network.inject(0, 0, 1, vec![Lsa::new(key, 2, 1, body.into())]);
    network.run(5);
    assert_eq!(network.nodes[2].router.area.lsdb.live_body(key), Some(&body[..]));
    assert_eq!(lsa::te::read(key, &body).unwrap().router_address, Some(Ipv4Addr::new(10, 9, 9, 9)));
}
