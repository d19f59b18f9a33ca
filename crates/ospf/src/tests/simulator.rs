//! A network of routers in simulated time, with seeded loss and reordering.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use lsr_model::{
    Change, Name, NextHop,
    ospf::{AdjacencyState, Network, Ospf, OspfAlgorithm, OspfInterface, OspfKey},
};
use lsr_te::Database;

use crate::{
    ALL_SPF_ROUTERS, Datagram, Output, Port, Router, Settings, auth,
    lsa::{Lsa, LsaKey},
    packet::Packet,
    schedule::Schedule,
};

pub(super) fn id(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, node as u8 + 1)
}

pub(super) fn address(segment: usize, node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, (segment >> 8) as u8, segment as u8, node as u8 + 1)
}

pub(super) fn name(segment: usize) -> Name {
    format!("s{segment}").parse().unwrap()
}

pub(super) fn key(id: u8, algorithm: OspfAlgorithm, secret: &str) -> OspfKey {
    OspfKey { id, algorithm, secret: serde_json::from_value(secret.into()).unwrap() }
}

pub(super) struct Node {
    pub(super) router: Router,
    pub(super) te: Database,
    /// The next hops that the router's changes have installed.
    pub(super) rib: BTreeMap<Ipv4Net, Vec<Ipv4Addr>>,
    /// It neither sends nor receives.
    pub(super) silent: bool,
}

pub(super) struct Simulator {
    pub(super) nodes: Vec<Node>,
    pub(super) segments: Vec<Vec<usize>>,
    pub(super) loss: f32,
    pub(super) random: fastrand::Rng,
    pub(super) now: Instant,
    started: Instant,
    wakeups: Schedule<usize>,
    /// By arrival and serial number: the segment, the sender, the receiver and the packet.
    in_flight: BTreeMap<(Instant, u64), (usize, usize, usize, Datagram)>,
    serial: u64,
}

impl Simulator {
    pub(super) fn new(routers: usize, seed: u64) -> Self {
        let now = Instant::now();
        let node = |index| {
            let settings = Settings { router_id: id(index), ospf: Ospf::default(), te: None, ports: BTreeMap::new() };
            Node { router: Router::new(settings, 0, now), te: Database::default(), rib: BTreeMap::new(), silent: false }
        };
        Self {
            nodes: (0..routers).map(node).collect(),
            segments: Vec::new(),
            loss: 0.0,
            random: fastrand::Rng::with_seed(seed),
            now,
            started: now,
            wakeups: Schedule::default(),
            in_flight: BTreeMap::new(),
            serial: 0,
        }
    }

    /// Routers 0, 1, ... in a row, on point-to-point segments 0, 1, ...
    pub(super) fn chain(routers: usize) -> Self {
        let mut network = Self::new(routers, 1);
        for node in 1..routers {
            network.connect(&[node - 1, node], Network::PointToPoint);
        }
        network
    }

    pub(super) fn connect(&mut self, members: &[usize], network: Network) -> usize {
        let segment = self.segments.len();
        self.segments.push(members.to_vec());
        for &node in members {
            let addresses = vec![Ipv4Net::new(address(segment, node), 24).unwrap()];
            self.configure(node, |settings| {
                settings.ports.insert(name(segment), Port { addresses, mtu: 1500, mpls_mtu: 1508, up: true });
                settings.ospf.interfaces.insert(name(segment), OspfInterface { network, ..OspfInterface::default() });
            });
        }
        segment
    }

    pub(super) fn configure(&mut self, node: usize, edit: impl FnOnce(&mut Settings)) {
        let router = &mut self.nodes[node].router;
        let mut settings = router.settings.clone();
        edit(&mut settings);
        if router.accepts(&settings) {
            router.configure(settings, self.now);
        } else {
            self.replace(node, settings);
        }
        self.wake(node);
    }

    pub(super) fn interface(&mut self, node: usize, segment: usize, edit: impl FnOnce(&mut OspfInterface)) {
        self.configure(node, |settings| edit(settings.ospf.interfaces.get_mut(&name(segment)).unwrap()));
    }

    pub(super) fn port(&mut self, node: usize, segment: usize, edit: impl FnOnce(&mut Port)) {
        self.configure(node, |settings| edit(settings.ports.get_mut(&name(segment)).unwrap()));
    }

    pub(super) fn set_link(&mut self, segment: usize, up: bool) {
        for node in self.segments[segment].clone() {
            self.nodes[node].router.set_link(&name(segment), up, self.now);
            self.wake(node);
        }
    }

    /// The router starts again without a word to its neighbors.
    pub(super) fn crash(&mut self, node: usize) {
        self.replace(node, self.nodes[node].router.settings.clone());
    }

    /// The router stops cleanly and stays away.
    pub(super) fn stop(&mut self, node: usize) {
        let Node { router, te, .. } = &mut self.nodes[node];
        let old = std::mem::replace(router, Router::new(router.settings.clone(), 0, self.now));
        let output = old.stop(te, self.now);
        self.carry_out(node, output);
        self.nodes[node].silent = true;
    }

    fn replace(&mut self, node: usize, settings: Settings) {
        let router = Router::new(settings, (self.now - self.started).as_secs() as u32, self.now);
        self.nodes[node] = Node { router, te: Database::default(), rib: BTreeMap::new(), silent: false };
        self.wake(node);
    }

    pub(super) fn wake(&mut self, node: usize) {
        self.wakeups.set(node, self.now);
    }

    /// Hands a router an update as if from a neighbor.
    pub(super) fn inject(&mut self, segment: usize, from: usize, to: usize, lsas: Vec<Lsa>) {
        let mut payload = Packet::Update(lsas).write(id(from), self.nodes[to].router.area.id);
        auth::seal(&mut payload, None, 0);
        self.nodes[to].router.receive(&name(segment), address(segment, from), ALL_SPF_ROUTERS, &payload, self.now);
        self.wake(to);
    }

    /// Makes a router issue LSAs that it never would, as another make of router might.
    pub(super) fn originate(&mut self, node: usize, kind: u8, lsas: Vec<(Ipv4Addr, Vec<u8>)>) {
        let bodies = lsas.into_iter().map(|(lsa_id, body)| (LsaKey::new(kind, id(node), lsa_id), body));
        self.nodes[node].router.origins.want(kind, bodies.collect(), self.now);
        self.wake(node);
    }

    pub(super) fn run(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
    }

    pub(super) fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let arrival = self.in_flight.first_key_value().map(|((at, _), _)| *at);
            let Some(next) = arrival.into_iter().chain(self.wakeups.next()).min().filter(|at| *at <= end) else {
                break;
            };
            self.now = next;
            if arrival == Some(next) {
                self.deliver();
            } else if let Some(node) = self.wakeups.pop_due(next).filter(|node| !self.nodes[*node].silent) {
                let Node { router, te, .. } = &mut self.nodes[node];
                let output = router.poll(te, next);
                if let Some(deadline) = router.deadline() {
                    assert!(deadline > next, "router {node} would spin");
                    self.wakeups.set(node, deadline);
                }
                self.carry_out(node, output);
            }
        }
        self.now = end;
    }

    fn source(&self, segment: usize, node: usize) -> Ipv4Addr {
        self.nodes[node].router.settings.ports[&name(segment)].source(id(node))
    }

    fn deliver(&mut self) {
        let Some((_, (segment, from, to, datagram))) = self.in_flight.pop_first() else { return };
        if !self.nodes[to].silent {
            let (source, Datagram { interface, destination, payload }) = (self.source(segment, from), datagram);
            self.nodes[to].router.receive(&interface, source, destination, &payload, self.now);
            self.wake(to);
        }
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        for change in output.changes {
            let rib = &mut self.nodes[node].rib;
            let v4 = |text: String| text.parse::<Ipv4Net>().unwrap();
            match change {
                Change::DeleteRoute(prefix) => assert!(rib.remove(&v4(prefix.to_string())).is_some()),
                Change::SetRoute(route) => {
                    route.validate().unwrap();
                    let via = |next_hop: &NextHop| match next_hop {
                        NextHop::Neighbor { via: std::net::IpAddr::V4(via), .. } => *via,
                        other => panic!("{other:?} is no neighbor"),
                    };
                    let mut vias: Vec<_> = route.paths.iter().map(|path| via(&path.next_hop)).collect();
                    vias.sort();
                    rib.insert(v4(route.prefix.to_string()), vias);
                }
                other => panic!("{other:?} is no route"),
            }
        }
        for datagram in output.datagrams {
            let segment: usize = datagram.interface.as_str()[1..].parse().unwrap();
            for to in self.segments[segment].clone() {
                let addressed = datagram.destination.is_multicast() || datagram.destination == address(segment, to);
                if to != node && addressed && self.random.f32() >= self.loss {
                    let jitter = if self.loss > 0.0 { self.random.u64(..3) } else { 0 };
                    self.serial += 1;
                    let key = (self.now + Duration::from_millis(1 + jitter), self.serial);
                    self.in_flight.insert(key, (segment, node, to, datagram.clone()));
                }
            }
        }
    }

    pub(super) fn states(&self, node: usize) -> Vec<AdjacencyState> {
        self.nodes[node].router.neighbor_list(self.now).iter().map(|neighbor| neighbor.state).collect()
    }

    /// The next hops from one router to another's ID.
    pub(super) fn route(&self, from: usize, to: usize) -> Vec<Ipv4Addr> {
        self.nodes[from].rib.get(&id(to).into()).cloned().unwrap_or_default()
    }

    /// The sequence number and checksum of each LSA that is not link-local.
    pub(super) fn database(&self, node: usize) -> BTreeMap<LsaKey, (i32, u16)> {
        let headers = self.nodes[node].router.area.lsdb.range(..).map(|(_, entry)| entry.header(self.now));
        headers.filter(|header| header.key.link == 0).map(|h| (h.key, (h.sequence, h.checksum))).collect()
    }

    /// The databases are equal, and nothing waits to be acknowledged.
    pub(super) fn assert_synchronized(&self) {
        let awake: Vec<_> = (0..self.nodes.len()).filter(|node| !self.nodes[*node].silent).collect();
        let first = self.database(awake[0]);
        for &node in &awake {
            assert_eq!(self.database(node), first, "router {node}");
            for neighbor in self.nodes[node].router.neighbor_list(self.now) {
                let settled = matches!(neighbor.state, AdjacencyState::Full | AdjacencyState::TwoWay);
                assert!(settled && neighbor.unacknowledged == 0, "router {node}: {neighbor:?}");
            }
        }
    }
}
