//! Four routers in simulated time.
//!
//! ```text
//! A --l1-- B ==l2,l3== C ==l4,l5== D
//! ```
//!
//! Link `n` is 10.0.n.0/24 and 2001:db8:n::/64, with host 1 on the left. Router ids are 10.255.0.1 to 4.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant, SystemTime};

use lsr_fib::{InterfaceId, Via};
use lsr_forward::{BURST, Copies, Effect, Fate, Outcome, Outgoing, SlowPath};
use lsr_model::Name;
use serde_json::{Value, json};

use super::router::{TestRouter, wire_bytes};
use super::{from, with};
use crate::{Agent, Arrival, Now, Output, Progress, Report, Transmit};

pub(super) const A: usize = 0;
pub(super) const B: usize = 1;
pub(super) const C: usize = 2;
pub(super) const D: usize = 3;
/// Each link's number and its left router.
const LINKS: [(u8, usize); 5] = [(1, A), (2, B), (3, B), (4, C), (5, C)];
const RATE_LIMIT: u32 = 1000;

/// A router and the name of one of its interfaces.
type End = (usize, Name);

fn end(node: usize, link: u8) -> End {
    (node, from(json!(format!("l{link}"))))
}

pub(super) struct Network {
    nodes: Vec<(TestRouter, Agent)>,
    cables: BTreeMap<End, End>,
    on_the_wire: VecDeque<(End, Vec<u8>)>,
    now: Instant,
    report: Option<Report>,
    /// Whether the frame that reaches a router at this time is lost.
    pub(super) lose: Box<dyn FnMut(usize, Instant) -> bool>,
    /// Of the last session.
    pub(super) progress: Vec<Progress>,
    pub(super) events: Vec<String>,
    pub(super) last_sent: [Option<Transmit>; 4],
}

/// Frames that a worker has dealt with.
struct Switched(Vec<(Vec<u8>, Outcome)>);

impl Copies<Vec<u8>> for Switched {
    fn copy(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        Some(bytes.to_vec())
    }

    fn emit(&mut self, frame: Option<Vec<u8>>, outcome: Outcome) {
        self.0.extend(frame.map(|frame| (frame, outcome)));
    }
}

impl Network {
    /// Takes a piece of configuration for each router. All answer everything, and have a route back to `A`.
    pub(super) fn new(tables: [Value; 4]) -> Self {
        let node = |node: usize| {
            let own =
                LINKS.iter().filter_map(|&(n, left)| Some((n, 1 + node.checked_sub(left).filter(|&d| d < 2)? as u8)));
            (TestRouter::new([10, 255, 0, node as u8 + 1].into(), &own.collect::<Vec<_>>()), Agent::new(node as u64))
        };
        let both_ways = |(n, left)| [(end(left, n), end(left + 1, n)), (end(left + 1, n), end(left, n))];
        let mut network = Self {
            nodes: (A..=D).map(node).collect(),
            cables: LINKS.into_iter().flat_map(both_ways).collect(),
            on_the_wire: VecDeque::new(),
            now: Instant::now(),
            report: None,
            lose: Box::new(|_, _| false),
            progress: Vec::new(),
            events: Vec::new(),
            last_sent: Default::default(),
        };
        for (node, n, prefixes) in [(B, 1, 1), (C, 2, 2), (D, 4, 2)] {
            let path = json!({"interface": format!("l{n}"), "via": format!("10.0.{n}.1")});
            let routes = ["10.255.0.1/32", "2001:db8:1::/64"].map(|prefix| json!({"prefix": prefix, "paths": [path]}));
            network.set(node, json!({"routes": routes[..prefixes]}));
        }
        for (node, tables) in tables.into_iter().enumerate() {
            network.set(node, with(json!({"oam": {"selftest": true}}), tables));
        }
        network
    }

    pub(super) fn now(&self) -> Now {
        Now { instant: self.now, time_of_day: SystemTime::UNIX_EPOCH }
    }

    pub(super) fn node(&mut self, node: usize) -> (&mut TestRouter, &mut Agent) {
        let (router, agent) = &mut self.nodes[node];
        (router, agent)
    }

    pub(super) fn set(&mut self, node: usize, tables: Value) {
        let (now, (router, agent)) = (self.now(), self.node(node));
        router.install(&tables, true);
        if let Some(oam) = tables.get("oam") {
            agent.configure(Some(&from(oam.clone())), RATE_LIMIT, now);
        }
    }

    /// Changes how the router forwards, and not what it intends.
    pub(super) fn damage(&mut self, node: usize, tables: Value) {
        self.nodes[node].0.install(&tables, false);
    }

    pub(super) fn set_link(&mut self, node: usize, link: u8, up: bool) {
        self.nodes[node].0.rib.set_link(&format!("l{link}"), up);
        self.nodes[node].0.rib.publish().unwrap();
    }

    /// Neither end notices.
    pub(super) fn unplug(&mut self, node: usize, link: u8) {
        self.cables.retain(|near, far| *near != end(node, link) && *far != end(node, link));
    }

    pub(super) fn cross(&mut self, node: usize, first: u8, second: u8) {
        let ends = [end(node, first), end(node, second)];
        let far = ends.each_ref().map(|near| self.cables[near].clone());
        for (near, far) in ends.into_iter().zip(far.into_iter().rev()) {
            self.cables.extend([(near.clone(), far.clone()), (far, near)]);
        }
    }

    /// Runs until a session ends.
    pub(super) fn finish(&mut self) -> Report {
        self.progress.clear();
        self.run_for(3600);
        self.report.take().expect("a report within an hour")
    }

    pub(super) fn run_for(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while self.now < until && self.report.is_none() {
            let mut wake = until;
            for node in A..=D {
                let (now, (router, agent)) = (self.now(), self.node(node));
                wake = agent.poll(router, now).map_or(wake, |own| own.min(wake));
                agent.take_outputs().into_iter().for_each(|output| self.carry_out(node, output));
            }
            let is_quiet = self.on_the_wire.is_empty() && self.report.is_none();
            self.now = if is_quiet { wake.max(self.now) } else { self.now + Duration::from_micros(10) };
            while let Some((end, frame)) = self.on_the_wire.pop_front() {
                if !(self.lose)(end.0, self.now) {
                    self.switch(end, frame);
                }
            }
        }
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        match output {
            Output::Send(transmit) => {
                let router = &self.nodes[node].0;
                let via = transmit.next_hop.as_ref().map_or(Via::Route, |next_hop| router.rib.via(next_hop).unwrap());
                let (labeled, packet) = (!transmit.labels.is_empty(), wire_bytes(&transmit.labels, &transmit.packet));
                let mut slow_path = SlowPath::default();
                slow_path.originate(&router.reader.borrow_mut().enter(), Outgoing { via, labeled, packet }, self.now);
                self.last_sent[node] = Some(transmit);
                self.take_effects(node, slow_path);
            }
            Output::Progress(_, progress) => self.progress.push(progress),
            Output::Finished(_, report) => self.report = Some(report.unwrap()),
            Output::Event { subject, verdict, .. } => self.events.push(format!("{subject} {verdict}")),
            Output::Filtered(address) => panic!("a reply to {address} was refused"),
        }
    }

    fn switch(&mut self, (node, interface): End, frame: Vec<u8>) {
        let (router, mut slow_path) = (&self.nodes[node].0, SlowPath::default());
        let port = router.rib.interface(&interface).unwrap().port;
        let (mut frames, mut outcomes, mut copies) = ([frame], [Outcome::default(); BURST], Switched(Vec::new()));
        let mut sent = Vec::new();
        {
            let mut reader = router.reader.borrow_mut();
            let view = reader.enter();
            lsr_forward::switch(&view, port, |_| None, &mut frames, &mut outcomes, &mut copies);
            for (frame, outcome) in frames.into_iter().zip(outcomes).chain(copies.0) {
                match outcome.fate() {
                    Fate::Send(interface) => sent.push((interface, frame)),
                    Fate::Punt(punt) => slow_path.punted(&view, port, punt, frame, self.now),
                    Fate::Drop(_) => {}
                }
            }
        }
        sent.into_iter().for_each(|(interface, frame)| self.put_on_wire(node, interface, frame));
        self.take_effects(node, slow_path);
    }

    fn take_effects(&mut self, node: usize, mut slow_path: SlowPath) {
        for effect in slow_path.effects() {
            match effect {
                Effect::Send { interface, frame } => self.put_on_wire(node, interface, frame),
                Effect::Oam(oam) => {
                    let (now, (router, agent)) = (self.now(), self.node(node));
                    let interface = router.rib.interface_by_id(oam.interface.unwrap()).unwrap().name;
                    let arrival = Arrival { interface, space: &oam.space, labels: &oam.stack, packet: &oam.packet };
                    agent.receive(router, arrival, now);
                    agent.take_outputs().into_iter().for_each(|output| self.carry_out(node, output));
                }
                _ => {}
            }
        }
    }

    fn put_on_wire(&mut self, node: usize, interface: InterfaceId, frame: Vec<u8>) {
        let near = (node, self.nodes[node].0.rib.interface_by_id(interface).unwrap().name.clone());
        self.on_the_wire.extend(self.cables.get(&near).map(|far| (far.clone(), frame)));
    }
}
