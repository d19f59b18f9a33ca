use std::net::Ipv4Addr;

use lsr_model::te::{Constraints, Descriptor, ExplicitHop, LinkKind, Switching, TeLink, TeLinkKey, TeSource};

use crate::{Barred, Database, Held, NoPath};

fn router(n: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, n)
}

/// The address that router `on` has on its link to `toward`.
fn address(on: u8, toward: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, on, toward, 1)
}

fn link(from: u8, to: u8, metric: u32) -> TeLink {
    TeLink {
        local_address: Some(address(from, to)),
        remote_address: Some(address(to, from)),
        unreserved_bandwidth: [1000; 8],
        ..TeLink::new(TeLinkKey { from: router(from), to: router(to), id: 0 }, LinkKind::PointToPoint, metric)
    }
}

fn network(links: &[(u8, u8, u32)]) -> Database {
    let mut database = Database::default();
    for &(a, b, metric) in links {
        database.set(TeSource::Static, link(a, b, metric));
        database.set(TeSource::Static, link(b, a, metric));
    }
    database
}

/// 1-2-4 is cheaper than 1-3-4.
fn square() -> Database {
    network(&[(1, 2, 1), (2, 4, 1), (1, 3, 5), (3, 4, 5)])
}

fn way(database: &Database, to: u8, constraints: &Constraints) -> Result<Vec<u8>, NoPath> {
    let path = database.path(router(1), router(to), constraints, Held::default())?;
    Ok(path.hops.iter().map(|hop| hop.to.octets()[3]).collect())
}

fn through(hops: &[ExplicitHop]) -> Constraints {
    Constraints { hops: hops.to_vec(), ..any() }
}

fn loose(n: u8) -> ExplicitHop {
    ExplicitHop { loose: true, ..ExplicitHop::strict(router(n)) }
}

fn any() -> Constraints {
    Constraints::default()
}

fn descriptor(switching: &str, max_lsp: u64) -> Descriptor {
    Descriptor::packet(switching.parse().unwrap(), [max_lsp; 8], 0, 1500)
}

#[test]
fn each_constraint_diverts_and_then_is_named() {
    type Spoil = fn(&mut TeLink);
    let keys = vec![link(1, 2, 0).key()];
    let cases: [(&str, Constraints, Spoil); 8] = [
        ("bandwidth", Constraints { bandwidth: 500, priority: 3, ..any() }, |l| l.unreserved_bandwidth[3] = 499),
        ("bandwidth", Constraints { bandwidth: 500, ..any() }, |l| l.descriptors = vec![descriptor("psc-1", 499)]),
        ("include_any", Constraints { include_any: 0b011, ..any() }, |l| l.colors = 0b100),
        ("include_all", Constraints { include_all: 0b011, ..any() }, |l| l.colors = 0b001),
        ("exclude_any", Constraints { exclude_any: 0b100, ..any() }, |l| l.colors = 0b111),
        ("exclude_srlgs", Constraints { exclude_srlgs: vec![9, 7], ..any() }, |l| l.srlgs = vec![1, 7]),
        ("switching", Constraints { switching: Some(Switching::PSC_1), ..any() }, |l| {
            l.descriptors = vec![descriptor("lsc", 1000)];
        }),
        ("two_way", any(), |l| l.remote_address = Some(Ipv4Addr::new(192, 0, 2, 1))),
    ];
    for (key, constraints, spoil) in cases {
        let mut database = square();
        let all: Vec<_> = database.links().map(|(_, link)| TeLink { colors: 0b011, ..link.clone() }).collect();
        all.into_iter().for_each(|link| database.set(TeSource::Static, link));
        assert_eq!(way(&database, 4, &constraints), Ok(vec![2, 4]), "{key}");
        for (from, expected) in [(2, Ok(vec![3, 4])), (3, Err(key))] {
            let mut spoiled = database.get(TeSource::Static, link(from, 4, 0).key()).unwrap().clone();
            spoil(&mut spoiled);
            database.set(TeSource::Static, spoiled);
            assert_eq!(way(&database, 4, &constraints).map_err(|cause| cause.key()), expected, "{key}");
        }
    }
    assert_eq!(way(&square(), 4, &Constraints { exclude_links: keys, ..any() }), Ok(vec![3, 4]));
    let without = |exclude_nodes| way(&square(), 4, &Constraints { exclude_nodes, ..any() });
    assert_eq!(without(vec![address(2, 4)]), Ok(vec![3, 4]));
    assert_eq!(without(vec![router(2), router(3)]).unwrap_err().key(), "exclude_nodes");
}

#[test]
fn a_forwarding_adjacency_needs_no_way_back() {
    let mut database = square();
    database.set(TeSource::Ospf, link(1, 4, 1));
    assert_eq!(way(&database, 4, &any()), Ok(vec![2, 4]));
    database.set(TeSource::Ospf, TeLink { kind: LinkKind::ForwardingAdjacency, ..link(1, 4, 1) });
    assert_eq!(way(&database, 4, &any()), Ok(vec![4]));
    database.replace(TeSource::Ospf, &[]);
    assert_eq!(way(&database, 4, &any()), Ok(vec![2, 4]));
    assert_eq!(database.router_of(address(4, 1)), None);
}

#[test]
fn barred_adjacencies_are_passed_and_parallel_ones_not_asked_about() {
    let mut database = square();
    for id in 1..=100 {
        database.set(
            TeSource::Ospf,
            TeLink::new(TeLinkKey { id, ..link(1, 2, 0).key() }, LinkKind::ForwardingAdjacency, 0),
        );
    }
    let first_link = |database: &Database, constraints: &Constraints, barred| {
        let asked = std::cell::Cell::new(0);
        let bars = |link: TeLinkKey| {
            asked.update(|times| times + 1);
            (link.id < 100 || barred == Barred::WithParallels).then_some(barred)
        };
        let path = database.path_around(router(1), router(2), constraints, Held::default(), &bars);
        (path.map(|path| path.hops[0].link.id), asked.get() < 5)
    };
    let strictly = through(&[ExplicitHop::strict(router(2))]);
    for constraints in [&any(), &strictly] {
        assert_eq!(first_link(&database, constraints, Barred::Alone), (Ok(100), false));
        assert_eq!(first_link(&database, constraints, Barred::WithParallels), (Ok(0), true));
    }
    database.replace(TeSource::Static, &[]);
    for constraints in [&any(), &strictly] {
        let barred = NoPath::Barred { from: router(1), to: router(2) };
        assert_eq!(first_link(&database, constraints, Barred::WithParallels), (Err(barred), true));
    }
}

#[test]
fn explicit_hops_are_followed() {
    let database = network(&[(1, 2, 1), (2, 4, 1), (1, 3, 5), (3, 4, 5), (4, 5, 1), (3, 6, 1), (6, 5, 9)]);
    let strict = ExplicitHop::strict;
    assert_eq!(way(&database, 5, &through(&[strict(router(3))])), Ok(vec![3, 4, 5]));
    assert_eq!(way(&database, 5, &through(&[strict(address(3, 1)), strict(address(6, 3))])), Ok(vec![3, 6, 5]));
    assert_eq!(way(&database, 5, &through(&[strict(address(1, 3)), strict(address(3, 1))])), Ok(vec![3, 4, 5]));
    assert_eq!(way(&database, 4, &through(&[loose(5)])), Ok(vec![3, 6, 5, 4]));
    assert!(matches!(way(&database, 5, &through(&[strict(router(4))])), Err(NoPath::NotAdjacent { .. })));
    assert!(matches!(way(&database, 5, &through(&[strict(router(2)), loose(1)])), Err(NoPath::Loop { .. })));
    assert_eq!(way(&database, 9, &any()), Err(NoPath::Unknown(router(9))));
    assert_eq!(way(&database, 1, &any()), Err(NoPath::Empty(router(1))));
}

#[test]
fn a_path_names_its_links_so_that_they_are_found_again() {
    let mut database = network(&[(1, 2, 1), (2, 3, 1)]);
    for (from, to, remote_id) in [(1, 2, Some(8)), (2, 3, None)] {
        let key = TeLinkKey { id: 1, ..link(from, to, 0).key() };
        let bare = TeLink::new(key, LinkKind::ForwardingAdjacency, 7);
        database.set(TeSource::Static, TeLink { local_id: Some(5), remote_id, colors: 1, ..bare });
    }
    let path = |asked| database.path(router(1), router(3), &asked, Held::default()).unwrap();
    let colored = path(Constraints { include_all: 1, ..any() });
    assert_eq!(colored.metric(), 14);
    let route: Vec<_> = colored.hops.iter().map(|hop| hop.explicit()).collect();
    assert_eq!(path(through(&route)), colored);
}

#[test]
fn a_lan_joins_all_its_routers() {
    let mut database = Database::default();
    for n in 1..=3 {
        let lan = TeLink { kind: LinkKind::MultiAccess, remote_address: None, ..link(n, 100, 4) };
        database.set(TeSource::Ospf, lan);
    }
    let path = database.path(router(1), router(3), &any(), Held::default()).unwrap();
    assert_eq!((path.metric(), path.hops[0].explicit()), (4, ExplicitHop::strict(address(3, 100))));
    assert_eq!(way(&database, 3, &through(&[ExplicitHop::strict(address(1, 100))])), Ok(vec![3]));
}

#[test]
fn bandwidth_that_is_held_or_rounded_still_fits() {
    let mut database = network(&[(1, 2, 1)]);
    let path = |database: &Database, bandwidth, held| {
        database.path(router(1), router(2), &Constraints { bandwidth, ..any() }, held).is_ok()
    };
    let held = Held { links: &[link(1, 2, 0).key()], bandwidth: 500 };
    assert!(path(&database, 1500, held) && !path(&database, 1501, held) && !path(&database, 1500, Held::default()));
    database.set(TeSource::Static, TeLink { unreserved_bandwidth: [1_000_000_000; 8], ..link(1, 2, 1) });
    assert!(path(&database, 1_000_000_001, Held::default()) && !path(&database, 1_000_000_100, Held::default()));
}

#[test]
fn reservations_outlast_the_adjacency() {
    let (mut database, name) = (Database::default(), "west".parse().unwrap());
    let descriptors = vec![descriptor("psc-1", 0)];
    let own = TeLink { bandwidth: 100, reservable_bandwidth: 150, descriptors, ..link(1, 2, 1) };
    database.set_reserved(&name, [0, 0, 0, 0, 70, 70, 70, 200]);
    for _ in 0..2 {
        database.set_interface_link(&name, Some(own.clone()));
        let link = database.interface_link(&name).unwrap();
        assert_eq!(link.unreserved_bandwidth, [150, 150, 150, 150, 80, 80, 80, 0]);
        assert_eq!(link.descriptors[0].max_lsp_bandwidth, [100, 100, 100, 100, 80, 80, 80, 0]);
        database.set_interface_link(&name, None);
        assert_eq!(database.links().count(), 0);
    }
}

/// A chain whose router `n` has the `n`th capability on all its interfaces.
fn chain(capabilities: &[(&str, u64)]) -> (Database, Vec<ExplicitHop>) {
    let mut database = Database::default();
    let last = capabilities.len() as u8;
    for (n, &(switching, max_lsp)) in (1..).zip(capabilities) {
        for to in [n - 1, n + 1].into_iter().filter(|to| (1..=last).contains(to)) {
            database
                .set(TeSource::Ospf, TeLink { descriptors: vec![descriptor(switching, max_lsp)], ..link(n, to, 1) });
        }
    }
    (database, (2..=last).map(|n| ExplicitHop::strict(address(n, n - 1))).collect())
}

fn other_edge(capabilities: &[(&str, u64)], edge: u8) -> Option<u8> {
    let (database, route) = chain(capabilities);
    let region = database.region(router(edge), &route[usize::from(edge) - 1..], &any())?;
    assert_eq!(region.explicit_hops, region.path.hops.len());
    Some(region.path.hops.last()?.to.octets()[3])
}

#[test]
fn every_pair_of_switching_types_is_ordered() {
    let order = ["psc-1", "psc-2", "psc-3", "psc-4", "l2sc", "tdm", "lsc", "fsc"];
    for (i, outer) in order.into_iter().enumerate() {
        for (j, inner) in order.into_iter().enumerate() {
            let found = other_edge(&[(outer, 1), (inner, 1), (inner, 1), (outer, 1), (outer, 1)], 1);
            assert_eq!(found, (i < j).then_some(4), "{outer} around {inner}");
        }
    }
    assert_eq!(other_edge(&[("tdm", 1), ("tdm", 4), ("tdm", 1)], 1), Some(3));
    assert_eq!(other_edge(&[("lsc", 1), ("lsc", 4), ("lsc", 1)], 1), None);
}

#[test]
fn regions_nest_and_need_another_edge() {
    let nested = ["psc-1", "psc-2", "lsc", "psc-2", "psc-1"].map(|switching| (switching, 1));
    assert_eq!([1, 2, 3, 4].map(|edge| other_edge(&nested, edge)), [Some(5), Some(4), None, None]);
    assert_eq!(other_edge(&nested[..4], 1), None);
    let (database, _) = chain(&[("psc-1", 1), ("psc-2", 1), ("psc-1", 1), ("psc-1", 1)]);
    let region = database.region(router(1), &[loose(4)], &any()).unwrap();
    assert_eq!((region.path.hops.len(), region.explicit_hops), (2, 0));
}

#[test]
fn random_networks_agree_with_bellman_ford() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut database = Database::default();
        for _ in 0..150 {
            let (from, to) = (random.u8(1..=12), random.u8(1..=12));
            let kind = if random.u8(..8) == 0 { LinkKind::ForwardingAdjacency } else { LinkKind::PointToPoint };
            let unreserved_bandwidth = [random.u64(..100); 8];
            let new = TeLink { id: random.u32(..3), kind, unreserved_bandwidth, ..link(from, to, random.u32(..4) * 5) };
            match random.u8(..4) {
                0 => drop(database.remove(TeSource::Static, new.key())),
                _ if from != to => database.set(TeSource::Static, new),
                _ => {}
            }
        }
        let links: Vec<_> = database.links().map(|(_, link)| link).collect();
        let two_way = |l: &TeLink| links.iter().any(|b| (b.from, b.to, b.kind) == (l.to, l.from, l.kind));
        let usable = |l: &TeLink| l.unreserved_bandwidth[7] >= 30 && (l.kind != LinkKind::PointToPoint || two_way(l));
        let mut distances = [None; 13];
        distances[1] = Some(0);
        for link in (0..12).flat_map(|_| &links).filter(|link| usable(link)) {
            let [from, to] = [link.from, link.to].map(|end| usize::from(end.octets()[3]));
            let further = distances[from].map(|distance| distance + u64::from(link.metric));
            distances[to] = distances[to].into_iter().chain(further).min();
        }
        for to in 2..=12 {
            let path = database.path(router(1), router(to), &Constraints { bandwidth: 30, ..any() }, Held::default());
            let blamed = path.as_ref().is_err_and(|cause| cause.key() == "bandwidth");
            assert_eq!(path.ok().map(|path| path.metric()), distances[usize::from(to)], "seed {seed}, to {to}");
            assert_eq!(blamed, distances[usize::from(to)].is_none() && way(&database, to, &any()).is_ok());
        }
    }
}
