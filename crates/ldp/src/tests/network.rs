//! Routers on LANs, with a clock, TCP that delivers in random pieces, and a data plane to walk.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use lsr_model::ldp::{LdpBinding, LdpTree, SessionState};
use lsr_model::{Action, Change, IlmEntry, IlmKey, LabelSpace, NextHop, Path, Route, Space};
use serde_json::Value;

use super::*;
use crate::{ConnectionId, Link, Output, Reach, Settings, Speaker};

pub(super) struct Router {
    pub(super) speaker: Speaker,
    pub(super) ilm: BTreeMap<IlmKey, IlmEntry>,
    pub(super) routes: BTreeMap<IpNet, Route>,
    /// Another owner has this label.
    pub(super) taken: Option<IlmKey>,
}

impl Router {
    /// `ldp` is its configuration, but for `interfaces`.
    pub(super) fn new(router: usize, lans: impl Iterator<Item = usize>, ldp: Value, now: Instant) -> Self {
        let link = |lan: usize| Link {
            index: lan as u16 + 1,
            up: true,
            addresses: vec![Ipv4Net::new(address(lan, router), 24).unwrap().into()],
            label_space: LabelSpace::Platform,
            context_label: None,
        };
        let links: BTreeMap<_, _> = lans.map(|lan| (lan_name(lan), link(lan))).collect();
        let mut ldp: lsr_model::ldp::Ldp = serde_json::from_value(ldp).unwrap();
        ldp.interfaces = links.keys().map(|name| (name.clone(), Default::default())).collect();
        let speaker = Speaker::new(Settings { router_id: router_id(router), ldp, loopback_type: 130, links }, 1, now);
        Self { speaker, ilm: BTreeMap::new(), routes: BTreeMap::new(), taken: None }
    }

    pub(super) fn settle(&mut self, now: Instant) -> Vec<Output> {
        for change in self.speaker.settle(now) {
            match change {
                Change::SetIlm(ref entry) if self.taken == Some(entry.key()) => {
                    self.speaker.refused(change, "taken".into(), now)
                }
                Change::SetIlm(entry) => {
                    entry.validate().unwrap();
                    self.ilm.insert(entry.key(), entry);
                }
                Change::SetRoute(route) => {
                    route.validate().unwrap();
                    self.routes.insert(route.prefix, route);
                }
                Change::DeleteIlm(key) => _ = self.ilm.remove(&key),
                Change::DeleteRoute(prefix) => _ = self.routes.remove(&prefix),
                other => panic!("LDP asked for {other:?}"),
            }
        }
        self.speaker.take_outputs()
    }

    /// Routes `prefix` over these pairs of a LAN and a router; none deletes the route.
    pub(super) fn route(&mut self, prefix: Ipv4Net, next_hops: &[(usize, usize)]) {
        let path = |&(lan, router)| {
            Path::new(NextHop::Neighbor { interface: lan_name(lan), via: address(lan, router).into() }, [])
        };
        let route = Route::new(prefix.into(), next_hops.iter().map(path));
        self.speaker.set_route(prefix, (!next_hops.is_empty()).then_some(Reach::Routed(route)));
    }

    pub(super) fn binding(&self, prefix: Ipv4Net) -> LdpBinding {
        self.speaker.bindings(prefix, None, 1).remove(0)
    }

    pub(super) fn trees(&self) -> Vec<LdpTree> {
        self.speaker.trees(None).collect()
    }

    pub(super) fn action(&self, label: Label) -> Option<&Action> {
        self.ilm.get(&IlmKey { space: Space::Platform, label }).map(|entry| &entry.action)
    }
}

/// One direction of a connection.
struct Pipe {
    from: (usize, ConnectionId),
    to: (usize, ConnectionId),
    bytes: VecDeque<u8>,
    closed: bool,
}

pub(super) struct Network {
    pub(super) routers: Vec<Router>,
    pub(super) now: Instant,
    pub(super) random: fastrand::Rng,
    lans: Vec<Vec<usize>>,
    pipes: Vec<Pipe>,
}

/// What became of one packet.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Journey {
    /// The routers where it came out of the LSP.
    pub(super) arrivals: Vec<usize>,
    pub(super) unicast_frames: usize,
    pub(super) multicast_frames: usize,
}

impl Network {
    /// `lans` lists the routers on each; `ldp` gives a router's configuration.
    pub(super) fn new(lans: &[&[usize]], ldp: impl Fn(usize) -> Value) -> Self {
        let now = Instant::now();
        let lans_of = |router| (0..lans.len()).filter(move |&lan| lans[lan].contains(&router));
        let routers = (0..=lans.concat().into_iter().max().unwrap()).map(|n| Router::new(n, lans_of(n), ldp(n), now));
        let mut network = Self {
            routers: routers.collect(),
            now,
            random: fastrand::Rng::with_seed(1),
            lans: lans.iter().map(|lan| lan.to_vec()).collect(),
            pipes: Vec::new(),
        };
        network.route_shortest();
        network
    }

    pub(super) fn edit(&mut self, router: usize, edit: impl FnOnce(&mut Settings)) {
        let mut settings = self.routers[router].speaker.settings().clone();
        edit(&mut settings);
        self.routers[router].speaker.configure(settings, self.now);
    }

    pub(super) fn edit_link(&mut self, router: usize, lan: usize, edit: impl FnOnce(&mut Link)) {
        self.edit(router, |settings| edit(settings.links.get_mut(&lan_name(lan)).unwrap()));
    }

    pub(super) fn set_lan(&mut self, lan: usize, up: bool) {
        self.lans[lan].clone().into_iter().for_each(|router| self.edit_link(router, lan, |link| link.up = up));
    }

    fn link(&self, router: usize, lan: usize) -> Option<&Link> {
        self.routers[router].speaker.settings().links.get(&lan_name(lan)).filter(|link| link.up)
    }

    fn neighbors(&self, router: usize) -> Vec<(usize, usize)> {
        let ends =
            self.lans.iter().enumerate().flat_map(|(lan, members)| members.iter().map(move |&other| (lan, other)));
        ends.filter(|&(lan, other)| other != router && self.link(router, lan).and(self.link(other, lan)).is_some())
            .collect()
    }

    pub(super) fn distances_to(&self, target: usize) -> BTreeMap<usize, usize> {
        let (mut distances, mut queue) = (BTreeMap::from([(target, 0)]), VecDeque::from([(target, 0)]));
        while let Some((router, distance)) = queue.pop_front() {
            for (_, other) in self.neighbors(router) {
                distances.entry(other).or_insert_with(|| {
                    queue.push_back((other, distance + 1));
                    distance + 1
                });
            }
        }
        distances
    }

    /// Does what an IGP would for the router ids, with every equal path.
    pub(super) fn route_shortest(&mut self) {
        for target in 0..self.routers.len() {
            let distances = self.distances_to(target);
            for router in (0..self.routers.len()).filter(|&router| router != target) {
                let mut next_hops = self.neighbors(router);
                next_hops.retain(|(_, other)| distances.get(other) < distances.get(&router));
                self.routers[router].route(router_id(target).into(), &next_hops);
            }
        }
    }

    fn owner(&self, address: IpAddr) -> Option<usize> {
        let IpAddr::V4(address) = address else { return None };
        self.routers.iter().position(|router| router.speaker.settings().is_own_address(address))
    }

    /// One round of every router and connection. Returns whether anything moved.
    pub(super) fn step(&mut self) -> bool {
        let (now, mut moved) = (self.now, false);
        for router in 0..self.routers.len() {
            let outputs = self.routers[router].settle(now);
            moved |= !outputs.is_empty() || self.routers[router].speaker.is_busy();
            outputs.into_iter().for_each(|output| self.perform(router, output));
        }
        for pipe in &mut self.pipes {
            let sender = &mut self.routers[pipe.from.0].speaker;
            if pipe.bytes.is_empty() && sender.wants_to_transmit(pipe.from.1) {
                pipe.bytes.extend(sender.transmit(pipe.from.1, now));
                moved = true;
            }
        }
        self.pipes.retain_mut(|pipe| {
            let receiver = &mut self.routers[pipe.to.0].speaker;
            moved |= !pipe.bytes.is_empty() || pipe.closed;
            let mut piece: Vec<u8> = pipe.bytes.drain(..self.random.usize(..=pipe.bytes.len())).collect();
            while receiver.receive(pipe.to.1, &std::mem::take(&mut piece), now) {}
            let over = pipe.closed && pipe.bytes.is_empty();
            if over {
                receiver.disconnected(pipe.to.1, "closed", now);
            }
            !over
        });
        moved
    }

    fn perform(&mut self, router: usize, output: Output) {
        let now = self.now;
        match output {
            Output::Hello { link: Some(name), source, datagram, .. } => {
                for (_, other) in self.neighbors(router).into_iter().filter(|&(lan, _)| lan_name(lan) == name) {
                    self.routers[other].speaker.receive_hello(Some(&name), source, &datagram, now);
                }
            }
            Output::Hello { link: None, source, destination, datagram } => {
                let other = self.owner(destination.into()).unwrap();
                self.routers[other].speaker.receive_hello(None, source, &datagram, now);
            }
            Output::Connect { connection, address, password, .. } => {
                let other = self.owner(address.into()).unwrap();
                let accepted = self.routers[other].speaker.accept(router_id(router), password, Some(255), now);
                self.routers[router].speaker.connected(connection, now);
                let (here, there) = ((router, connection), (other, accepted));
                let pipe = |(from, to)| Pipe { from, to, bytes: VecDeque::new(), closed: false };
                self.pipes.extend([(here, there), (there, here)].map(pipe));
            }
            Output::Close { connection, farewell } => {
                let pipe = self.pipes.iter_mut().find(|pipe| pipe.from == (router, connection)).unwrap();
                pipe.bytes.extend(farewell);
                pipe.closed = true;
            }
            Output::EnforceGtsm(_) | Output::Adjacency { .. } | Output::Session { .. } => {}
        }
    }

    pub(super) fn run(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        loop {
            assert!((0..10_000).any(|_| !self.step()), "the network does not come to rest");
            let next = self.routers.iter().filter_map(|router| router.speaker.deadline()).min().unwrap_or(end);
            if self.now == end {
                return;
            }
            assert!(next > self.now, "a deadline has passed and stays");
            self.now = next.min(end);
        }
    }

    pub(super) fn sessions_up(&self, router: usize) -> usize {
        let sessions = self.routers[router].speaker.sessions(self.now);
        sessions.iter().filter(|session| session.state == SessionState::Operational).count()
    }

    /// Follows an IP packet from a router that has a route of LDP's for it. Of equal paths, it
    /// takes one at random.
    pub(super) fn send(&mut self, router: usize, prefix: Ipv4Net) -> Journey {
        let mut journey = Journey::default();
        if let Some(route) = self.routers[router].routes.get(&prefix.into()).cloned() {
            self.take_paths(router, &route.paths, route.replicate, &mut journey);
        }
        journey.arrivals.sort_unstable();
        journey
    }

    fn take_paths(&mut self, router: usize, paths: &[Path], all: bool, journey: &mut Journey) {
        assert!(journey.unicast_frames + journey.multicast_frames < 100, "the packet loops");
        let chosen = if all { paths.iter().collect() } else { Vec::from_iter(self.random.choice(paths)) };
        for path in chosen {
            match &path.next_hop {
                NextHop::Attached { .. } => journey.arrivals.push(router),
                NextHop::Neighbor { interface, via } => {
                    journey.unicast_frames += 1;
                    let other = self.owner(*via).unwrap();
                    let space = self.routers[other].speaker.settings().space_of(interface);
                    let labels: Vec<_> = path.pushed_labels().filter(|label| !label.is_special_purpose()).collect();
                    self.arrive(other, space, &labels, journey);
                }
                NextHop::Lan { interface } => {
                    journey.multicast_frames += 1;
                    let context = self.routers[router].speaker.settings().links[interface].context_label.unwrap();
                    for (_, other) in self.neighbors(router).into_iter().filter(|&(lan, _)| lan_name(lan) == *interface)
                    {
                        self.arrive(other, Space::Lan(interface.clone()), &[context, path.labels[0]], journey);
                    }
                }
                other => panic!("a path to {other:?}"),
            }
        }
    }

    fn arrive(&mut self, router: usize, space: Space, labels: &[Label], journey: &mut Journey) {
        let Some((&label, inner)) = labels.split_first() else { return journey.arrivals.push(router) };
        match self.routers[router].ilm.get(&IlmKey { space, label }).map(|entry| entry.action.clone()) {
            Some(Action::Forward { paths, .. }) => self.take_paths(router, &paths, false, journey),
            Some(Action::Replicate { paths }) => self.take_paths(router, &paths, true, journey),
            Some(Action::Lookup { space }) => self.arrive(router, space, inner, journey),
            _ => {}
        }
    }
}
