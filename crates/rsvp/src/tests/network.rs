//! Routers joined by links, with an IGP that takes a moment to flood, and tables that packets can be traced through.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use lsr_model::{
    Action, Change, IlmEntry, IlmKey, Interface, Label, Name, NextHop, Space, Tunnel,
    rsvp::{self, LspQuery, LspStatus, SessionQuery, SessionStatus},
    te::{Descriptor, LinkKind, Te, TeLink, TeLinkKey, TeSource},
};
use lsr_packet::ip;
use lsr_te::Database;
use serde_json::{Value, json};

use super::GIGABIT;
use crate::{
    Context, Rsvp, Settings,
    wire::{self, Frame, Kind, Message},
};

const DELAY: Duration = Duration::from_millis(1);
const FLOODING: Duration = Duration::from_millis(250);

/// A router's ID.
pub(super) fn id(router: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, router as u8)
}

/// A router's address on its link to another. The interface is named `toOTHER`.
pub(super) fn address(router: usize, other: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, router.min(other) as u8, router.max(other) as u8, 1 + u8::from(router > other))
}

pub(super) fn name(text: impl ToString) -> Name {
    text.to_string().parse().unwrap()
}

fn interface_to(other: usize) -> Name {
    name(format_args!("to{other}"))
}

fn router_behind(interface: &Name) -> usize {
    interface.as_str()[2..].parse().unwrap()
}

fn owner(address: Ipv4Addr) -> usize {
    match address.octets() {
        [_, 255, _, router] | [_, router, _, 1] | [_, _, router, _] => router.into(),
    }
}

/// A JSON merge patch (RFC 7386).
fn merge(target: &mut Value, patch: Value) {
    let (Value::Object(members), Value::Object(changes)) = (&mut *target, &patch) else { return *target = patch };
    for (key, value) in changes {
        match value {
            Value::Null => _ = members.remove(key),
            Value::Object(_) => merge(members.entry(key).or_insert(json!({})), value.clone()),
            _ => _ = members.insert(key.clone(), value.clone()),
        }
    }
}

#[derive(Default)]
pub(super) struct Router {
    pub rsvp: Option<Rsvp>,
    pub database: Database,
    pub ilm: BTreeMap<IlmKey, IlmEntry>,
    pub tunnels: BTreeMap<Name, Tunnel>,
    pub events: Vec<String>,
    /// `interfaces` and `te`.
    config: Value,
    te: Te,
    interfaces: BTreeMap<Name, Interface>,
}

/// A packet as it was sent.
#[derive(Clone)]
pub(super) struct Sent {
    pub from: usize,
    pub to: usize,
    pub routed: bool,
    pub bytes: Vec<u8>,
}

impl Sent {
    pub(super) fn packet(&self) -> ip::Packet<'_> {
        ip::Packet::parse(&self.bytes).unwrap()
    }

    /// Its messages, out of any Bundle.
    pub(super) fn frames(&self) -> Vec<Frame<'_>> {
        let outer = Frame::take(&mut self.packet().transport().bytes).unwrap();
        let mut rest = &outer.bytes[if outer.kind() == Kind::BUNDLE { wire::HEADER_LEN } else { 0 }..];
        std::iter::from_fn(|| Frame::take(&mut rest).ok()).collect()
    }
}

pub(super) struct Network {
    pub routers: Vec<Router>,
    /// Without one, the TE databases hold only forwarding adjacencies.
    pub has_igp: bool,
    pub loss_percent: u8,
    pub log: Vec<Sent>,
    pub random: fastrand::Rng,
    /// Both directions of every link that is up.
    links: BTreeSet<(usize, usize)>,
    in_flight: VecDeque<(Instant, usize, usize, Vec<u8>)>,
    pub now: Instant,
    next_flood: Instant,
}

impl Network {
    /// Every link has a gigabit, a metric of 10 and an SRLG that its ends' numbers make.
    pub(super) fn new(links: &[(usize, usize)], seed: u64) -> Self {
        let links: BTreeSet<_> = links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect();
        let (now, count) = (Instant::now(), links.last().unwrap().0 + 1);
        let mut network = Self {
            routers: (0..count).map(|_| Router { config: json!({}), ..Router::default() }).collect(),
            has_igp: true,
            loss_percent: 0,
            log: Vec::new(),
            random: fastrand::Rng::with_seed(seed),
            links: links.clone(),
            in_flight: VecDeque::new(),
            now,
            next_flood: now,
        };
        for (near, far) in links {
            let (key, srlg) = (interface_to(far).to_string(), near.min(far) * 10 + near.max(far));
            let interface = json!({"device": "net_null", "addresses": [format!("{}/24", address(near, far))]});
            let te = json!({"interfaces": {&key: {"bandwidth": GIGABIT, "metric": 10, "srlgs": [srlg]}}});
            network.patch(near, json!({"interfaces": {key: interface}, "te": te}));
        }
        (0..count).for_each(|router| network.start(router));
        network.run(0.1);
        network
    }

    pub(super) fn line(routers: usize) -> Self {
        Self::new(&(1..routers).map(|router| (router - 1, router)).collect::<Vec<_>>(), 1)
    }

    pub(super) fn without_igp(mut self) -> Self {
        self.has_igp = false;
        for router in 0..self.routers.len() {
            self.start(router);
        }
        self
    }

    pub(super) fn patch(&mut self, router: usize, patch: Value) {
        let state = &mut self.routers[router];
        merge(&mut state.config, patch);
        state.te = serde_json::from_value(state.config["te"].clone()).unwrap();
        state.interfaces = serde_json::from_value(state.config["interfaces"].clone()).unwrap();
        state.te.rsvp.validate().unwrap();
        rsvp::validate_lsps(&state.te.lsps, id(router), |address| address == id(router)).unwrap();
        let (te, interfaces, has_igp) = (state.te.clone(), state.interfaces.clone(), self.has_igp);
        let settings = Settings { router_id: id(router), interfaces: &interfaces, te: &te, has_igp };
        self.flood();
        self.with(router, |rsvp, cx| rsvp.configure(cx, settings));
    }

    pub(super) fn set_lsp(&mut self, router: usize, name: &str, lsp: Value) {
        self.patch(router, json!({"te": {"lsps": {name: lsp}}}));
    }

    pub(super) fn set_rsvp(&mut self, router: usize, settings: Value) {
        self.patch(router, json!({"te": {"rsvp": settings}}));
    }

    pub(super) fn set_interface(&mut self, router: usize, other: usize, te: Value) {
        self.patch(router, json!({"te": {"interfaces": {interface_to(other).as_str(): te}}}));
    }

    /// Ends a router without a word to its neighbors.
    pub(super) fn kill(&mut self, router: usize) {
        let Router { config, te, interfaces, .. } = std::mem::take(&mut self.routers[router]);
        self.routers[router] = Router { config, te, interfaces, ..Router::default() };
    }

    pub(super) fn start(&mut self, router: usize) {
        self.kill(router);
        let Router { database, te, interfaces, rsvp, .. } = &mut self.routers[router];
        let settings = Settings { router_id: id(router), interfaces, te, has_igp: self.has_igp };
        let cx = &mut Context { now: self.now, database, next_hop: &|_| None };
        let sequence_number = (self.log.len() as u64) << 32;
        let started = rsvp.insert(Rsvp::new(cx, settings, self.random.u64(..), sequence_number));
        for interface in interfaces.keys() {
            started.set_link(cx, interface, self.links.contains(&(router, router_behind(interface))));
        }
    }

    pub(super) fn set_link(&mut self, a: usize, b: usize, up: bool) {
        for (near, far) in [(a, b), (b, a)] {
            _ = if up { self.links.insert((near, far)) } else { self.links.remove(&(near, far)) };
        }
        for (near, far) in [(a, b), (b, a)] {
            self.with(near, |rsvp, cx| rsvp.set_link(cx, &interface_to(far), up));
        }
    }

    /// The routers on a shortest way, without the first.
    fn way(links: &BTreeSet<(usize, usize)>, from: usize, to: usize) -> Option<Vec<usize>> {
        let (mut ways, mut seen) = (VecDeque::from([(from, Vec::new())]), BTreeSet::from([from]));
        while let Some((at, way)) = ways.pop_front() {
            if at == to {
                return Some(way);
            }
            let next = links.range((at, 0)..(at + 1, 0)).map(|(_, next)| *next).filter(|next| seen.insert(*next));
            ways.extend(next.map(|next| (next, [way.as_slice(), &[next]].concat())));
        }
        None
    }

    /// Does something at a router that runs, and carries out what follows.
    pub(super) fn with(&mut self, router: usize, act: impl FnOnce(&mut Rsvp, &mut Context)) {
        let Router { rsvp: Some(rsvp), database, ilm, tunnels, events, .. } = &mut self.routers[router] else { return };
        let next_hop = |to| Some(address(*Self::way(&self.links, router, owner(to))?.first()?, router));
        act(rsvp, &mut Context { now: self.now, database, next_hop: &next_hop });
        let output = rsvp.take_output();
        let removes_tunnel = output.changes.iter().any(|change| matches!(change, Change::DeleteTunnel(_)));
        for change in output.changes {
            match change {
                Change::SetIlm(entry) => _ = ilm.insert(entry.key(), entry),
                Change::DeleteIlm(key) => _ = ilm.remove(&key),
                Change::SetTunnel(name, tunnel) => _ = tunnels.insert(name, *tunnel),
                Change::DeleteTunnel(name) => _ = tunnels.remove(&name),
                other => panic!("{other:?}"),
            }
        }
        if removes_tunnel {
            let paths = ilm.values().map(|entry| entry.action.paths()).chain(tunnels.values().map(Tunnel::paths));
            for path in paths.flat_map(|(paths, _)| paths) {
                assert!(!matches!(&path.next_hop, NextHop::Tunnel(name) if !tunnels.contains_key(name)), "{path:?}");
            }
        }
        events.extend(output.events.iter().map(|event| format!("{} {}: {}", event.subject, event.state, event.detail)));
        for packet in output.packets {
            let to = packet.interface.as_ref().map_or(owner(packet.neighbor), router_behind);
            self.send(Sent { from: router, to, routed: packet.interface.is_none(), bytes: packet.bytes });
        }
    }

    pub(super) fn send(&mut self, sent: Sent) {
        let direct = || self.links.contains(&(sent.from, sent.to)).then(|| vec![sent.to]);
        let way = if sent.routed { Self::way(&self.links, sent.from, sent.to) } else { direct() };
        if let Some(way) = way.filter(|way| !way.is_empty() && self.random.u8(..100) >= self.loss_percent) {
            let mut bytes = sent.bytes.clone();
            ip::set_ttl(&mut bytes, sent.packet().ttl() - (way.len() as u8 - 1));
            let last_hop = way.iter().rev().nth(1).copied().unwrap_or(sent.from);
            self.in_flight.push_back((self.now + DELAY, sent.to, last_hop, bytes));
        }
        self.log.push(sent);
    }

    fn flood(&mut self) {
        if !self.has_igp {
            return;
        }
        let running: Vec<_> = self.routers.iter().map(|router| router.rsvp.is_some()).collect();
        for (near, Router { te, interfaces, database, .. }) in self.routers.iter_mut().enumerate() {
            for (name, te) in &te.interfaces {
                let (far, numbered) = (router_behind(name), !interfaces[name].addresses.is_empty());
                let key = TeLinkKey { from: id(near), to: id(far), id: far as u32 };
                let link = (running[near] && running[far] && self.links.contains(&(near, far))).then(|| TeLink {
                    local_address: numbered.then(|| address(near, far)),
                    remote_address: numbered.then(|| address(far, near)),
                    local_id: (!numbered).then_some(far as u32),
                    remote_id: (!numbered).then_some(near as u32),
                    bandwidth: te.bandwidth,
                    reservable_bandwidth: te.reservable(),
                    colors: te.colors,
                    srlgs: te.srlgs.clone(),
                    descriptors: vec![Descriptor::packet(te.switching, [0; 8], 0, interfaces[name].mtu)],
                    ..TeLink::new(key, LinkKind::PointToPoint, te.metric.unwrap())
                });
                database.set_interface_link(name, link);
            }
        }
        for from in 0..self.routers.len() {
            let links: Vec<_> = self.routers[from].database.links_of(TeSource::Local, id(from)).cloned().collect();
            for (_, router) in self.routers.iter_mut().enumerate().filter(|(to, _)| *to != from) {
                router.database.set_router(TeSource::Ospf, id(from), None, links.clone());
            }
        }
    }

    pub(super) fn run(&mut self, seconds: f64) {
        self.run_checking(seconds, |_| {});
    }

    /// Runs the network, and `check` after every step.
    pub(super) fn run_checking(&mut self, seconds: f64, mut check: impl FnMut(&Self)) {
        let end = self.now + Duration::from_secs_f64(seconds);
        let versions = |network: &Self| network.routers.iter().map(|router| router.database.version()).sum::<u64>();
        let mut flooded = None;
        loop {
            let deadlines = self.routers.iter().filter_map(|router| router.rsvp.as_ref()?.next_deadline());
            let next =
                deadlines.chain(self.in_flight.front().map(|(time, ..)| *time)).fold(self.next_flood, Instant::min);
            self.now = self.now.max(next.min(end));
            if next > end {
                return;
            }
            while let Some((_, to, from, bytes)) = self.in_flight.pop_front_if(|(time, ..)| *time <= self.now) {
                self.with(to, |rsvp, cx| rsvp.receive(cx, &interface_to(from), &bytes));
                check(self);
            }
            let floods = self.next_flood <= self.now && flooded != Some(versions(self));
            if floods {
                self.flood();
                flooded = Some(versions(self));
            }
            if self.next_flood <= self.now {
                self.next_flood = self.now + FLOODING;
            }
            for router in 0..self.routers.len() {
                let deadline = self.routers[router].rsvp.as_ref().and_then(Rsvp::next_deadline);
                if floods || deadline.is_some_and(|deadline| deadline <= self.now) {
                    self.with(router, |rsvp, cx| rsvp.advance(cx));
                    check(self);
                }
            }
        }
    }

    pub(super) fn rsvp(&self, router: usize) -> &Rsvp {
        self.routers[router].rsvp.as_ref().unwrap()
    }

    pub(super) fn lsp(&self, router: usize, lsp: &str) -> LspStatus {
        self.rsvp(router)
            .lsps(&LspQuery { name: Some(name(lsp)), ..LspQuery::default() }, self.now)
            .unwrap()
            .entries
            .remove(0)
    }

    pub(super) fn reason(&self, router: usize, lsp: &str) -> String {
        self.lsp(router, lsp).reason.unwrap_or_default()
    }

    pub(super) fn sessions(&self, router: usize) -> Vec<SessionStatus> {
        self.rsvp(router).sessions(&SessionQuery::default()).unwrap().entries
    }

    pub(super) fn drops(&self, router: usize, reason: &str) -> u64 {
        self.rsvp(router).summary().drops.get(reason).copied().unwrap_or_default()
    }

    /// What a router's link to another has unreserved, as its TE database shows.
    pub(super) fn unreserved(&self, router: usize, other: usize) -> [u64; 8] {
        self.routers[router].database.interface_link(&interface_to(other)).unwrap().unreserved_bandwidth
    }

    /// The forwarding adjacencies from a router, as another has learnt of them.
    pub(super) fn adjacencies_seen(&self, from: usize, by: usize) -> Vec<TeLink> {
        let links = self.routers[by].database.links_of(TeSource::Ospf, id(from));
        links.filter(|link| link.kind == LinkKind::ForwardingAdjacency).cloned().collect()
    }

    /// The signaling messages in the log from one router to another.
    pub(super) fn messages(&self, from: usize, to: usize) -> Vec<Message> {
        let frames = self.log.iter().filter(|sent| (sent.from, sent.to) == (from, to)).flat_map(Sent::frames);
        frames
            .filter(|frame| frame.kind().0 <= Kind::RESV_TEAR.0)
            .filter_map(|frame| wire::decode(frame).ok())
            .collect()
    }

    pub(super) fn count(&self, from: usize, kind: Kind) -> usize {
        self.log
            .iter()
            .filter(|sent| sent.from == from)
            .flat_map(Sent::frames)
            .filter(|frame| frame.kind() == kind)
            .count()
    }

    /// Follows a packet that enters a tunnel: each router that it reaches, with the number of labels that it has then.
    pub(super) fn trace(&self, mut at: usize, tunnel: &str) -> Result<Vec<(usize, usize)>, String> {
        let (mut stack, mut hops) = (Vec::<Label>::new(), Vec::new());
        let mut next = NextHop::Tunnel(name(tunnel));
        for _ in 0..255 {
            let path = match &next {
                NextHop::Tunnel(name) => {
                    &self.routers[at].tunnels.get(name).ok_or(format!("no {name} at {at}"))?.paths().0[0]
                }
                NextHop::Neighbor { via: std::net::IpAddr::V4(via), .. } => {
                    let from = std::mem::replace(&mut at, owner(*via));
                    self.links.contains(&(from, at)).then_some(()).ok_or(format!("{from}-{at} is down"))?;
                    hops.push((at, stack.len()));
                    let interface = interface_to(from);
                    let own_space =
                        self.routers[at].interfaces[&interface].label_space == lsr_model::LabelSpace::Interface;
                    let mut space = if own_space { Space::Interface(interface) } else { Space::Platform };
                    loop {
                        let Some(label) = stack.pop() else { return Ok(hops) };
                        if label.is_special_purpose() {
                            continue;
                        }
                        let entry = self.routers[at].ilm.get(&IlmKey { space, label });
                        match &entry.ok_or(format!("no label {label} at {at}"))?.action {
                            Action::Lookup { space: next } => space = next.clone(),
                            action => break &action.paths().0[0],
                        }
                    }
                }
                other => panic!("{other:?}"),
            };
            stack.extend(path.pushed_labels().rev());
            next = path.next_hop.clone();
        }
        Err("it loops".into())
    }

    /// The routers that a packet passes after it enters a tunnel.
    pub(super) fn route(&self, head: usize, tunnel: &str) -> Vec<usize> {
        self.trace(head, tunnel).unwrap().into_iter().map(|(router, _)| router).collect()
    }

    /// Asserts that no router holds a label, bandwidth or state of any kind.
    pub(super) fn assert_empty(&self) {
        for (index, Router { rsvp, database, ilm, tunnels, .. }) in self.routers.iter().enumerate() {
            let Some(rsvp) = rsvp else { continue };
            let summary = rsvp.summary();
            let kept =
                [summary.lsps, summary.lsps_up, summary.sessions, summary.labels_in_use, ilm.len(), tunnels.len()];
            assert_eq!((kept, rsvp.transport.kept(), rsvp.hierarchy.kept()), ([0; 6], 0, 0), "router {index}");
            assert!(rsvp.dependents.is_empty() && rsvp.labeled.is_empty(), "router {index}");
            assert_eq!(rsvp.ledgers.len(), summary.interfaces.len(), "router {index}");
            assert!(summary.interfaces.iter().all(|link| link.reserved == [0; 8] && link.lsps == 0), "router {index}");
            for link in database.links_of(TeSource::Local, id(index)) {
                assert_eq!(
                    (link.kind, link.unreserved_bandwidth),
                    (LinkKind::PointToPoint, [link.reservable_bandwidth; 8])
                );
            }
        }
    }
}
