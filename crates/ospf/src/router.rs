//! One router's OSPF, and the calls that drive it.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use lsr_model::{
    Change, Name,
    ospf::{AdjacencyState, Ospf, OspfCounters},
    te::TeInterface,
};
use lsr_te::Database;

use crate::{
    area::{Area, Datagram, Event},
    audit::Audit,
    flood::Sender,
    interface::Interface,
    link::Port,
    lsa::{self, LsaKey},
    lsdb::Lsdb,
    originate::Origins,
    packet::{Envelope, Packet},
    problem::Problem,
    routes::{self, Table},
    schedule::fired,
    spf::{Throttle, Tree, Vertex},
    te::TeSync,
};

/// All that the router is told from outside. It has been validated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub router_id: Ipv4Addr,
    pub ospf: Ospf,
    /// The TE interfaces, if traffic engineering is on.
    pub te: Option<BTreeMap<Name, TeInterface>>,
    pub ports: BTreeMap<Name, Port>,
}

#[derive(Debug, Default)]
pub struct Output {
    pub datagrams: Vec<Datagram>,
    pub changes: Vec<Change>,
    pub events: Vec<Event>,
}

pub struct Router {
    pub(crate) settings: Settings,
    pub(crate) area: Area,
    pub(crate) interfaces: BTreeMap<Name, Interface>,
    addresses: BTreeSet<Ipv4Addr>,
    pub(crate) origins: Origins,
    pub(crate) sweep_at: Option<Instant>,
    pub(crate) audit: Audit,
    /// The end of `stub_router_on_start`.
    starting_until: Option<Instant>,
    spf: Throttle,
    pub(crate) tree: Tree,
    pub(crate) table: Table,
    pub(crate) te: TeSync,
}

impl Router {
    /// `unix_time` is the seconds since 1970, from which sequence numbers go on after a restart.
    pub fn new(settings: Settings, unix_time: u32, now: Instant) -> Self {
        let area = Area {
            router_id: settings.router_id,
            id: settings.ospf.area,
            stub: settings.ospf.stub_area,
            lsdb: Lsdb::default(),
            now,
            started: now,
            epoch: unix_time,
            links_changed: true,
            datagrams: Vec::new(),
            events: Vec::new(),
            counters: OspfCounters::default(),
        };
        let mut router = Self {
            starting_until: Some(now + Duration::from_secs(settings.ospf.stub_router_on_start.into())),
            settings,
            area,
            interfaces: BTreeMap::new(),
            addresses: BTreeSet::new(),
            origins: Origins::default(),
            sweep_at: None,
            audit: Audit::new(now),
            spf: Throttle::default(),
            tree: Tree::default(),
            table: Table::new(),
            te: TeSync::default(),
        };
        router.apply_settings();
        router
    }

    /// Whether [`configure`](Self::configure) can take these. Another router ID or area needs another `Router`.
    pub fn accepts(&self, settings: &Settings) -> bool {
        let area = &self.area;
        (settings.router_id, settings.ospf.area, settings.ospf.stub_area) == (area.router_id, area.id, area.stub)
    }

    pub fn configure(&mut self, settings: Settings, now: Instant) {
        self.area.now = now;
        if settings != self.settings {
            self.settings = settings;
            self.apply_settings();
        }
    }

    /// An interface's link has gone up or down.
    pub fn set_link(&mut self, name: &Name, up: bool, now: Instant) {
        self.area.now = now;
        let Some(port) = self.settings.ports.get_mut(name) else { return };
        port.up = up;
        if let Some((interface, config)) = self.interfaces.get_mut(name).zip(self.settings.ospf.interfaces.get(name)) {
            interface.reconfigure(config, port, &mut self.area);
            self.area.links_changed = true;
        }
    }

    fn apply_settings(&mut self) {
        let (Settings { ospf, ports, .. }, area) = (&self.settings, &mut self.area);
        let wanted = |name: &Name| ospf.interfaces.contains_key(name) && ports.contains_key(name);
        for (_, mut interface) in self.interfaces.extract_if(.., |name, _| !wanted(name)) {
            interface.stop("OSPF was turned off on the interface", area);
            let local = area.lsdb.range(..).map(|(key, _)| key).filter(|key| key.link == interface.link.index);
            local.collect::<Vec<_>>().into_iter().for_each(|key| area.lsdb.remove(key));
        }
        let taken: BTreeSet<_> = self.interfaces.values().map(|interface| interface.link.index).collect();
        let mut free = (1..=u16::MAX).filter(|index| !taken.contains(index));
        for (name, config) in &ospf.interfaces {
            let Some(port) = ports.get(name) else { continue };
            if let Some(interface) = self.interfaces.get_mut(name) {
                interface.reconfigure(config, port, area);
            } else if let Some(index) = free.next() {
                self.interfaces
                    .insert(name.clone(), Interface::new(name.clone(), index, config.clone(), port.clone(), area));
            }
        }
        let addresses = ports.values().flat_map(|port| &port.addresses).map(|address| address.addr());
        self.addresses = addresses.chain([area.router_id]).collect();
        self.origins.interval = Duration::from_secs(ospf.lsa_interval.into());
        area.links_changed = true;
    }

    /// Takes the payload of an IP datagram.
    pub fn receive(&mut self, interface: &Name, source: Ipv4Addr, destination: Ipv4Addr, payload: &[u8], now: Instant) {
        self.area.now = now;
        self.area.counters.packets_received += 1;
        let envelope = match Envelope::new(payload) {
            Ok(envelope) => envelope,
            Err(problem) => return self.area.count(&problem),
        };
        if let Err(problem) = self.dispatch(interface, source, destination, &envelope) {
            match self.interfaces.get_mut(interface) {
                Some(interface) => interface.refuse(source, envelope.router_id, problem, &mut self.area),
                None => self.area.count(&problem),
            }
        }
    }

    fn dispatch(&mut self, name: &Name, source: Ipv4Addr, to: Ipv4Addr, envelope: &Envelope) -> Result<(), Problem> {
        let (interface, area) = (self.interfaces.get_mut(name).ok_or(Problem::InterfaceDown)?, &mut self.area);
        let (packet, crypto_sequence) = interface.admit(envelope, source, to, area)?;
        let key = interface.link.neighbor_key(source, envelope.router_id);
        let neighbor = interface.neighbors.get_mut(&key).filter(|neighbor| neighbor.router_id == envelope.router_id);
        let link = &mut interface.link;
        match (packet, neighbor) {
            (Packet::Hello(hello), _) => {
                interface.receive_hello(&hello, source, envelope.router_id, crypto_sequence, area)?
            }
            (_, None) => return Err(Problem::NotAdjacent),
            (Packet::Description(description), Some(neighbor)) => {
                neighbor.receive_description(&description, link, area)?
            }
            (_, Some(neighbor)) if neighbor.state < AdjacencyState::Exchange => return Err(Problem::NotAdjacent),
            (Packet::Request(keys), Some(neighbor)) => neighbor.receive_request(&keys, link, area),
            (Packet::Acknowledgment(headers), Some(neighbor)) => neighbor.receive_acknowledgment(&headers, link, area),
            (Packet::Update(lsas), _) => self.receive_update(lsas, Sender { interface: name, key }),
        }
        Ok(())
    }

    /// Does all that is due, and brings the TE database and our advertisement of it up to date.
    pub fn poll(&mut self, database: &mut Database, now: Instant) -> Output {
        self.area.now = now;
        self.area.links_changed |= fired(&mut self.starting_until, now);
        self.audit_database();
        for interface in self.interfaces.values_mut() {
            interface.run_timers(&mut self.area);
        }
        if std::mem::take(&mut self.area.links_changed) {
            self.describe_links();
            self.export_interfaces(database);
            self.spf.trigger(&self.settings.ospf, now);
        }
        self.advertise_links(database);
        self.age_database();
        self.originate_due();
        let changes = if fired(&mut self.spf.due, now) { self.calculate_routes() } else { Vec::new() };
        self.import_links(database);
        for interface in self.interfaces.values_mut() {
            interface.send_floods(&mut self.area);
        }
        self.output(changes)
    }

    /// When to poll next, if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        let own =
            [self.starting_until, self.sweep_at, self.spf.due, self.origins.due.next(), self.area.lsdb.expiry.next()];
        own.into_iter().chain(self.interfaces.values().map(Interface::deadline)).flatten().chain([self.audit.due]).min()
    }

    /// Leaves the area: flushes our LSAs, tells the neighbors, and takes back our routes and TE links.
    pub fn stop(mut self, database: &mut Database, now: Instant) -> Output {
        self.area.now = now;
        self.origins.keys().into_iter().for_each(|key| self.flush(key));
        for interface in self.interfaces.values_mut() {
            interface.send_floods(&mut self.area);
            interface.stop("OSPF was stopped", &mut self.area);
        }
        self.te.retract(database);
        self.output(routes::changes(&self.table, &Table::new()))
    }

    fn output(&mut self, changes: Vec<Change>) -> Output {
        let Area { datagrams, events, .. } = &mut self.area;
        Output { datagrams: std::mem::take(datagrams), changes, events: std::mem::take(events) }
    }

    fn calculate_routes(&mut self) -> Vec<Change> {
        self.area.counters.spf_runs += 1;
        let tree = Tree::calculate(self.area.router_id, self.interfaces.values(), &self.area.lsdb);
        for (one, other) in [(&tree, &self.tree), (&self.tree, &tree)] {
            let only_here = one.reached.keys().filter(|vertex| !other.reached.contains_key(*vertex));
            self.te.unread.extend(only_here.filter_map(|v| if let Vertex::Router(id) = v { Some(*id) } else { None }));
        }
        self.te.unread.append(&mut self.te.unread_after_spf);
        let table = self.routing_table(&tree);
        let changes = routes::changes(&self.table, &table);
        (self.tree, self.table) = (tree, table);
        changes
    }

    /// Schedules what depends on an LSA whose contents have changed.
    pub(crate) fn lsa_changed(&mut self, key: LsaKey) {
        if !key.is_opaque() {
            self.spf.trigger(&self.settings.ospf, self.area.now);
        }
        match key.kind {
            _ if key.router == self.area.router_id => {}
            lsa::ROUTER => drop(self.te.unread_after_spf.insert(key.router)),
            // A TE link is read beside its router's LSA, so both must be of the same moment.
            lsa::AREA_OPAQUE if self.te.unread_after_spf.contains(&key.router) => {}
            lsa::AREA_OPAQUE => self.te.unread_lsas.extend(lsa::te::is_te(key).then_some(key)),
            lsa::LINK_OPAQUE => self.area.links_changed |= lsa::te::is_te(key),
            _ => {}
        }
    }

    pub(crate) fn has_address(&self, address: Ipv4Addr) -> bool {
        self.addresses.contains(&address)
    }

    pub(crate) fn is_stub_router(&self) -> bool {
        self.settings.ospf.stub_router || self.starting_until.is_some()
    }
}
