//! An interface and its state machine (section 9), and the checks on what arrives there (8.2).

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use lsr_model::{
    Name,
    ospf::{AdjacencyState, InterfaceState, Network, OspfInterface},
};

use crate::{
    ALL_D_ROUTERS, ALL_SPF_ROUTERS,
    area::{Area, Event},
    auth,
    link::{Link, Port},
    neighbor::Neighbor,
    packet::{Elected, Envelope, Packet},
    problem::Problem,
    schedule::fired,
};

/// Neighbors of one interface, and refused routers that are remembered there.
pub(crate) const MAX_NEIGHBORS: usize = 256;
/// How long a refused router is shown. It outlasts that router's own hello interval, which may well differ.
const REFUSAL_MEMORY: Duration = Duration::from_secs(60);

pub(crate) struct Interface {
    pub(crate) link: Link,
    /// By [`Link::neighbor_key`].
    pub(crate) neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    /// By source address.
    pub(crate) refused: BTreeMap<Ipv4Addr, Refusal>,
}

pub(crate) struct Refusal {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) problem: Problem,
    pub(crate) since: Instant,
    last: Instant,
}

impl Interface {
    /// Raises the event InterfaceUp if the port is.
    pub(crate) fn new(name: Name, index: u16, config: OspfInterface, port: Port, area: &mut Area) -> Self {
        let state = match config.network {
            _ if !port.up => InterfaceState::Down,
            _ if config.passive => InterfaceState::Passive,
            Network::PointToPoint => InterfaceState::PointToPoint,
            Network::Broadcast if config.priority == 0 => InterfaceState::DrOther,
            Network::Broadcast => InterfaceState::Waiting,
        };
        let mut link = Link {
            name,
            index,
            address: port.source(area.router_id),
            hello_at: (port.up && !config.passive).then_some(area.now),
            config,
            port,
            state,
            elected: Elected::default(),
            neighbor_change: false,
            wait_until: None,
            to_flood: BTreeSet::new(),
            delayed_acks: Vec::new(),
            ack_at: None,
        };
        link.wait_until = (state == InterfaceState::Waiting).then(|| area.now + link.dead());
        Self { link, neighbors: BTreeMap::new(), refused: BTreeMap::new() }
    }

    /// Adjacencies are kept unless the interface becomes another in its neighbors' eyes.
    pub(crate) fn reconfigure(&mut self, config: &OspfInterface, port: &Port, area: &mut Area) {
        let link = &mut self.link;
        let identity = |config: &OspfInterface, port: &Port| {
            (config.network, config.passive, port.up, port.addresses.first().copied())
        };
        if identity(&link.config, &link.port) != identity(config, port) {
            link.port.up &= port.up;
            self.stop(if port.up { "the interface was reconfigured" } else { "the link went down" }, area);
            *self = Self::new(self.link.name.clone(), self.link.index, config.clone(), port.clone(), area);
        } else if (&link.config, &link.port) != (config, port) {
            (link.config, link.port) = (config.clone(), port.clone());
            link.hello_at = link.hello_at.map(|_| area.now);
            link.neighbor_change = true;
        }
    }

    /// The event InterfaceDown. A last Hello that lists nobody spares the neighbors their dead interval.
    pub(crate) fn stop(&mut self, cause: &str, area: &mut Area) {
        let had_neighbors = !self.neighbors.is_empty();
        for mut neighbor in std::mem::take(&mut self.neighbors).into_values() {
            neighbor.enter(AdjacencyState::Down, cause, &mut self.link, area);
        }
        if had_neighbors && self.link.port.up {
            self.link.elected = Elected::default();
            self.send_hello(area);
        }
    }

    /// Checks and authenticates a packet, and only then reads it.
    pub(crate) fn admit(
        &mut self,
        envelope: &Envelope,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        area: &Area,
    ) -> Result<(Packet, u32), Problem> {
        let link = &self.link;
        if link.hello_at.is_none() {
            return Err(Problem::InterfaceDown);
        }
        let for_us =
            [link.address, ALL_SPF_ROUTERS].contains(&destination) || destination == ALL_D_ROUTERS && link.is_elected();
        if !for_us || source == link.address || !is_host(source) {
            return Err(Problem::Destination);
        }
        if envelope.area != area.id {
            return Err(Problem::Area { theirs: envelope.area, ours: area.id });
        }
        if let Some(subnet) = link.port.subnet().filter(|subnet| link.is_lan() && !subnet.contains(&source)) {
            return Err(Problem::Subnet(subnet.trunc()));
        }
        let sequence = auth::verify(envelope, &link.config.keys)?;
        if envelope.router_id == area.router_id {
            return Err(Problem::RouterId);
        }
        if let Some(neighbor) = self.neighbors.get_mut(&link.neighbor_key(source, envelope.router_id)) {
            if sequence < neighbor.crypto_sequence && !link.config.keys.is_empty() {
                return Err(Problem::Replay);
            }
            neighbor.crypto_sequence = sequence;
        }
        Ok((envelope.open()?, sequence))
    }

    /// Counts a discarded packet, and remembers why for the operator.
    pub(crate) fn refuse(&mut self, source: Ipv4Addr, router_id: Ipv4Addr, problem: Problem, area: &mut Area) {
        area.count(&problem);
        if problem.is_routine() {
            return;
        }
        let now = area.now;
        if let Some(refusal) = self.refused.get_mut(&source) {
            // One event for each router is enough, however its packets vary.
            *refusal = Refusal { router_id, problem, since: refusal.since, last: now };
        } else if self.refused.len() < MAX_NEIGHBORS {
            let neighbor = self.neighbors.get(&self.link.neighbor_key(source, router_id));
            let state = neighbor.map_or(AdjacencyState::Down, |neighbor| neighbor.state);
            area.events.push(Event { interface: self.link.name.clone(), router_id, state, cause: problem.to_string() });
            self.refused.insert(source, Refusal { router_id, problem, since: now, last: now });
        }
    }

    /// Runs the timers of the interface and of its neighbors.
    pub(crate) fn run_timers(&mut self, area: &mut Area) {
        let (link, now) = (&mut self.link, area.now);
        let dead = link.dead();
        for (_, mut neighbor) in self.neighbors.extract_if(.., |_, neighbor| neighbor.heard + dead <= now) {
            neighbor.enter(AdjacencyState::Down, "no Hello came for the dead interval", link, area);
        }
        self.refused.retain(|_, refusal| now < refusal.last + REFUSAL_MEMORY);
        self.review_election(area);
        if fired(&mut self.link.hello_at, now) {
            self.send_hello(area);
        }
        for neighbor in self.neighbors.values_mut() {
            neighbor.continue_exchange(&mut self.link, area);
            neighbor.retransmit(&self.link, area);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let Link { hello_at, wait_until, ack_at, .. } = self.link;
        let neighbors = self.neighbors.values().map(|neighbor| neighbor.deadline(&self.link));
        [hello_at, wait_until, ack_at].into_iter().flatten().chain(neighbors).min()
    }

    pub(crate) fn full_neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.neighbors.values().filter(|neighbor| neighbor.state == AdjacencyState::Full)
    }

    /// The designated router's address, if the LAN is a transit network (12.4.1.2).
    pub(crate) fn transit(&self) -> Option<Ipv4Addr> {
        let dr = self.link.elected.dr?;
        self.full_neighbors().any(|neighbor| dr == neighbor.address || dr == self.link.address).then_some(dr)
    }
}

/// Whether a station on a link can have this address.
pub(crate) fn is_host(address: Ipv4Addr) -> bool {
    !(address.is_unspecified() || address.is_loopback() || address.is_multicast() || address.is_broadcast())
}
