//! RSVP-TE (RFC 3209) and LSP hierarchy (RFC 4206), as head, transit and tail.
//!
//! [`Rsvp`] does no I/O and reads no clock. Its caller passes in packets, link states and the configuration, calls
//! [`Rsvp::advance`] by [`Rsvp::next_deadline`], and after any of these carries out [`Rsvp::take_output`].
#![forbid(unsafe_code)]

mod admission;
mod configure;
mod dependents;
mod head;
mod hierarchy;
mod local;
mod lsp;
mod path;
mod resv;
mod routing;
mod status;
#[cfg(test)]
mod tests;
mod timers;
mod transport;
mod wire;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use lsr_model::{Change, IlmKey, Label, LabelPool, Name, api::EventKind, rsvp, te::TeInterface};
use lsr_te::Database;

pub use crate::configure::Settings;
use crate::{
    admission::{Ledger, Link},
    dependents::{Dependents, Support},
    head::Head,
    hierarchy::Hierarchy,
    local::Local,
    lsp::Lsp,
    timers::Timers,
    transport::{Discard, Notice, State, Transport},
    wire::{ErrorCode, LspId, Message},
};

/// Timers that one call of `advance` runs, so that a large configuration does not hold up all else.
const TIMERS_AT_ONCE: usize = 128;

pub struct Rsvp {
    now: Instant,
    settings: rsvp::Rsvp,
    te_interfaces: BTreeMap<Name, TeInterface>,
    has_igp: bool,
    /// It has been shut down, and only sees its last messages delivered.
    is_stopped: bool,
    local: Local,
    links_down: BTreeSet<Name>,
    transport: Transport,
    /// Every LSP that has state here, in whatever role.
    lsps: BTreeMap<LspId, Box<Lsp>>,
    dependents: Dependents,
    heads: head::Heads,
    hierarchy: Hierarchy,
    ledgers: BTreeMap<Link, Ledger>,
    labels: LabelPool,
    /// The LSP that has each label of the pool.
    labeled: BTreeMap<Label, LspId>,
    last_serial: u64,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    /// Consequences wait here until the step that caused them is whole. `settle` draws them.
    doomed: VecDeque<(LspId, ErrorCode)>,
    changed_links: BTreeSet<Link>,
    /// The latest change of each entry.
    changes: BTreeMap<Entry, Change>,
    events: Vec<Event>,
}

/// The time, and what RSVP uses of the rest of the router.
pub struct Context<'a> {
    pub now: Instant,
    /// RSVP reads paths from it, and writes reservations and forwarding adjacencies into it.
    pub database: &'a mut Database,
    /// The neighbor that IP routing sends to, for hops that the TE database does not know.
    pub next_hop: &'a dyn Fn(Ipv4Addr) -> Option<Ipv4Addr>,
}

/// What the caller must do, in this order: a label has to forward before a neighbor is told of it.
pub struct Output {
    pub changes: Vec<Change>,
    pub packets: Vec<Packet>,
    pub events: Vec<Event>,
}

/// An IP packet to send.
pub struct Packet {
    /// With an interface it goes to `neighbor` there, whatever its destination. Without one it is routed.
    pub interface: Option<Name>,
    pub neighbor: Ipv4Addr,
    pub bytes: Vec<u8>,
}

pub struct Event {
    pub kind: EventKind,
    pub subject: String,
    pub state: &'static str,
    pub detail: String,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Entry {
    Tunnel(Name),
    Ilm(IlmKey),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Attempt(Name),
    /// The wait for an attempt's Resv is over.
    Setup(Name),
    Reoptimize(Name),
    /// An LSP that has been replaced has drained.
    Retire(LspId),
    /// Something has changed that paths depend on.
    Topology,
    /// The links under a forwarding adjacency may have changed.
    Derive(Name),
    Demote(u32),
    Idle(u32),
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

impl Rsvp {
    /// `seed` differs from one start to the next. `sequence_number`, the first of the INTEGRITY objects, exceeds all
    /// that an earlier start used.
    pub fn new(cx: &mut Context, settings: Settings, seed: u64, sequence_number: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rsvp = Self {
            now: cx.now,
            settings: settings.te.rsvp.clone(),
            te_interfaces: BTreeMap::new(),
            has_igp: settings.has_igp,
            is_stopped: false,
            local: Local::new(settings.router_id, &BTreeMap::new()),
            links_down: BTreeSet::new(),
            transport: Transport::new(cx.now, random.fork(), sequence_number),
            lsps: BTreeMap::new(),
            dependents: Dependents::default(),
            heads: head::Heads::new(cx.now, random.u16(..)),
            hierarchy: Hierarchy::default(),
            ledgers: BTreeMap::new(),
            labels: LabelPool::new(settings.te.rsvp.label_range),
            labeled: BTreeMap::new(),
            last_serial: 0,
            timers: Timers::default(),
            random,
            doomed: VecDeque::new(),
            changed_links: BTreeSet::new(),
            changes: BTreeMap::new(),
            events: Vec::new(),
        };
        rsvp.configure(cx, settings);
        rsvp
    }

    /// Takes an IP packet of protocol 46 that came in on an interface.
    pub fn receive(&mut self, cx: &mut Context, interface: &Name, packet: &[u8]) {
        self.set_time(cx.now);
        if !self.local.interfaces.contains_key(interface) {
            return self.transport.discard(Discard::Interface);
        }
        for (origin, message) in self.transport.receive(&self.local, packet) {
            match message {
                _ if self.is_stopped => self.transport.discard(Discard::NoState),
                Message::Path(path) => self.path_received(cx, interface, &origin, *path),
                Message::PathTear(tear) => self.path_tear_received(&origin, tear),
                Message::PathErr(error) => self.path_err_received(cx, &origin, error),
                Message::Resv(resv) => self.resv_received(cx, &origin, resv),
                Message::ResvTear(tear) => self.resv_tear_received(cx, &origin, &tear),
                Message::ResvErr(error) => self.resv_err_received(&origin, &error),
            }
            self.settle(cx);
        }
        self.settle(cx);
    }

    /// Runs timers that are due, and notices changes of the TE database.
    pub fn advance(&mut self, cx: &mut Context) {
        self.set_time(cx.now);
        self.watch_database(cx.database);
        for _ in 0..TIMERS_AT_ONCE {
            let ran = self.transport.run_timer();
            match self.timers.pop_due(self.now) {
                Some(Timer::Attempt(name)) => self.attempt(cx, &name),
                Some(Timer::Setup(name)) => self.setup_timed_out(&name),
                Some(Timer::Reoptimize(name)) => self.reoptimize_due(cx, &name),
                Some(Timer::Retire(id)) => _ = self.remove(id, Vec::new()),
                Some(Timer::Topology) => self.topology_due(cx),
                Some(Timer::Derive(name)) => self.update_adjacency(cx.database, &name),
                Some(Timer::Demote(id)) => self.follow_nested_priority(id),
                Some(Timer::Idle(id)) => self.idle_due(id),
                None if ran => {}
                None => break,
            }
            self.settle(cx);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline().into_iter().chain(self.transport.next_deadline()).min()
    }

    pub fn take_output(&mut self) -> Output {
        Output {
            changes: std::mem::take(&mut self.changes).into_values().collect(),
            packets: self.transport.flush(),
            events: std::mem::take(&mut self.events),
        }
    }

    /// Whether no message waits to be sent or acknowledged.
    pub fn is_idle(&self) -> bool {
        self.transport.is_idle()
    }

    fn set_time(&mut self, now: Instant) {
        self.now = now;
        self.transport.now = now;
    }

    /// Draws the consequences of a step: preemptions, the fall of nested LSPs, and what is advertised.
    fn settle(&mut self, cx: &mut Context) {
        for notice in self.transport.take_notices() {
            match notice {
                Notice::Expired(State::Path(id)) => _ = self.remove(id, Vec::new()),
                Notice::Expired(State::Resv(id)) => self.lose_reservation(id, Vec::new(), "the reservation timed out"),
                Notice::Lost { neighbor, cause } => {
                    self.report(EventKind::Session, format_args!("rsvp {neighbor}"), "down", cause);
                    self.doom(self.dependents.of(&Support::Neighbor(neighbor)));
                }
            }
        }
        loop {
            if let Some((id, code)) = self.doomed.pop_front() {
                self.fail(cx, id, code);
            } else if let Some(link) = self.changed_links.pop_first() {
                self.link_changed(cx, &link);
            } else {
                return;
            }
        }
    }

    /// Fails the LSPs whose way is gone.
    fn doom(&mut self, cut: impl IntoIterator<Item = LspId>) {
        self.doomed.extend(cut.into_iter().map(|id| (id, ErrorCode::NO_ROUTE)));
    }

    fn report(&mut self, kind: EventKind, subject: impl ToString, state: &'static str, detail: impl ToString) {
        self.events.push(Event { kind, subject: subject.to_string(), state, detail: detail.to_string() });
    }

    fn head(&mut self, name: &Name) -> Option<&mut Head> {
        self.heads.by_name.get_mut(name)
    }
}
