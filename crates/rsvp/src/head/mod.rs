//! The LSPs that start here: their life from the configuration to the tunnel in the RIB.
//!
//! Each attempt to set one up is an instance, with an LSP ID of its own. A new instance takes over only once it has
//! its label, and the old one is torn down after its last packets have passed (RFC 3209 section 4.6.4).

mod attempt;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    rc::Rc,
    time::{Duration, Instant},
};

use fastrand::Rng;
use lsr_model::{
    Change, Name, Payload, TtlModel, Tunnel,
    api::EventKind,
    limits::MIN_MTU,
    rsvp::{AdjacencyConfig, Lsp as LspConfig},
    te::{ExplicitHop, TeLinkKey},
};
use lsr_packet::ethernet;

use crate::{
    Context, Entry, Rsvp, Timer,
    lsp::Lsp,
    wire::{ErrorCode, ErrorSpec, LabelRequest, LspId, Session},
};

/// How long packets may still be on their way along an instance that has been replaced.
const DRAIN_TIME: Duration = Duration::from_secs(1);
/// An LSP that has been up this long starts its backoff anew.
const STABLE_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Heads {
    pub by_name: BTreeMap<Name, Head>,
    pub up: usize,
    sessions: BTreeSet<Session>,
    last_tunnel_id: u16,
    /// One sequence for all tunnels: some routers tell LSPs apart by their sender alone.
    last_lsp_id: u16,
    /// Those that found no path, and try again when the topology changes.
    waiting: BTreeSet<Name>,
    database_version: u64,
    next_sweep: Instant,
}

pub(crate) struct Head {
    pub config: Rc<LspConfig>,
    /// It is an FA-LSP that appeared by itself.
    pub dynamic: bool,
    pub request: LabelRequest,
    pub session: Session,
    pub adjacency: Option<u32>,
    /// What the tunnel sends along.
    pub active: Option<Instance>,
    pub pending: Option<Instance>,
    pub failure: Option<String>,
    /// When it last came up or went down.
    pub since: Instant,
    /// Failures in a row.
    failures: u32,
    /// The link that the last failure was on. The TE database may not show that yet.
    avoid: Option<TeLinkKey>,
    record_route: bool,
}

pub(crate) struct Instance {
    pub id: LspId,
    pub config: Rc<LspConfig>,
    pub hops: Vec<ExplicitHop>,
    /// Empty unless the path was computed.
    pub links: Vec<TeLinkKey>,
}

impl Heads {
    pub(crate) fn new(now: Instant, last_lsp_id: u16) -> Self {
        Self {
            by_name: BTreeMap::new(),
            up: 0,
            sessions: BTreeSet::new(),
            last_tunnel_id: 0,
            last_lsp_id,
            waiting: BTreeSet::new(),
            database_version: 0,
            next_sweep: now,
        }
    }

    /// The limits of the configuration leave a tunnel ID free. Past one that is taken it is drawn at random, since the
    /// next ones are taken too, by the ten thousand.
    fn new_session(&mut self, end_point: Ipv4Addr, extended_tunnel_id: Ipv4Addr, random: &mut Rng) -> Session {
        self.last_tunnel_id = self.last_tunnel_id.checked_add(1).unwrap_or(1);
        let mut session = Session { end_point, extended_tunnel_id, tunnel_id: self.last_tunnel_id, reserved: 0 };
        while !self.sessions.insert(session) {
            session.tunnel_id = random.u16(1..);
        }
        session
    }
}

impl Head {
    pub(crate) fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.active.iter().chain(&self.pending)
    }

    /// Whether it is up as it is configured.
    fn is_satisfied(&self) -> bool {
        self.active.as_ref().is_some_and(|active| signals_alike(&active.config, &self.config))
    }
}

/// Whether two configurations differ in no more than what is advertised.
fn signals_alike(one: &LspConfig, other: &LspConfig) -> bool {
    let signaled = |config: &LspConfig| LspConfig {
        adjacency: AdjacencyConfig { address: config.adjacency.address, ..AdjacencyConfig::default() },
        ..config.clone()
    };
    one == other || signaled(one) == signaled(other)
}

fn label_request(config: &LspConfig) -> LabelRequest {
    let l3pid = match config.payload {
        Payload::Ipv4 => ethernet::IPV4,
        Payload::Ipv6 => ethernet::IPV6,
    };
    if config.generalized {
        let switching = config.switching.unwrap_or_default().0;
        LabelRequest::Generalized { encoding: LabelRequest::PACKET_ENCODING, switching, g_pid: l3pid }
    } else {
        LabelRequest::Plain { l3pid }
    }
}

impl Rsvp {
    /// Adds a configured LSP, or changes it.
    pub(crate) fn set_head(&mut self, cx: &mut Context, name: &Name, config: Rc<LspConfig>) {
        if self.head(name).is_some_and(|head| (head.config.to, head.config.from) != (config.to, config.from)) {
            self.remove_head(name, "its ends have changed");
            self.settle(cx);
        }
        let request = label_request(&config);
        let Some(head) = self.heads.by_name.get_mut(name) else {
            return self.add_head(name, config, request, false);
        };
        let old = std::mem::replace(&mut head.config, config.clone());
        head.request = request;
        if !signals_alike(&old, &config) {
            head.failures = 0;
            self.timers.set(Timer::Attempt(name.clone()), self.now);
        }
        let identity = |config: &LspConfig| (config.forwarding_adjacency, config.adjacency.address);
        if identity(&old) != identity(&config) {
            self.remove_adjacency(name);
            self.add_adjacency(name);
        }
        self.update_adjacency(cx.database, name);
    }

    pub(crate) fn add_head(&mut self, name: &Name, config: Rc<LspConfig>, request: LabelRequest, dynamic: bool) {
        let head = Head {
            session: self.heads.new_session(config.to, config.from.unwrap_or(self.local.router_id), &mut self.random),
            config,
            dynamic,
            request,
            adjacency: None,
            active: None,
            pending: None,
            failure: None,
            since: self.now,
            failures: 0,
            avoid: None,
            record_route: true,
        };
        self.heads.by_name.insert(name.clone(), head);
        self.add_adjacency(name);
        self.timers.set(Timer::Attempt(name.clone()), self.now);
    }

    pub(crate) fn remove_head(&mut self, name: &Name, cause: &str) {
        self.remove_adjacency(name);
        let Some(head) = self.heads.by_name.remove(name) else { return };
        self.heads.sessions.remove(&head.session);
        self.heads.waiting.remove(name);
        for timer in [Timer::Attempt, Timer::Setup, Timer::Reoptimize, Timer::Derive] {
            self.timers.cancel(&timer(name.clone()));
        }
        let own = self.lsps.range(head.session.lsps()).filter(|(_, lsp)| lsp.head() == Some(name));
        for id in own.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.remove(id, Vec::new());
        }
        if head.active.is_some() {
            self.remove_tunnel(name, cause);
        }
    }

    fn remove_tunnel(&mut self, name: &Name, cause: &str) {
        self.heads.up -= 1;
        self.changes.insert(Entry::Tunnel(name.clone()), Change::DeleteTunnel(name.clone()));
        self.report(EventKind::Lsp, name, "down", cause);
    }

    /// An instance has got its label, or another one.
    pub(crate) fn instance_reserved(&mut self, cx: &mut Context, name: &Name, id: LspId) {
        let Some(head) = self.heads.by_name.get_mut(name) else { return };
        if let Some(instance) = head.pending.take_if(|pending| pending.id == id) {
            let route: Vec<_> = instance.hops.iter().map(ToString::to_string).collect();
            head.failure = None;
            let state = if let Some(old) = head.active.replace(instance) {
                self.timers.set(Timer::Retire(old.id), self.now + DRAIN_TIME);
                "rerouted"
            } else {
                head.since = self.now;
                self.heads.up += 1;
                "up"
            };
            self.timers.cancel(&Timer::Setup(name.clone()));
            self.schedule_reoptimization(name);
            self.report(EventKind::Lsp, name, state, route.join(" "));
        } else if head.active.as_ref().is_none_or(|active| active.id != id) {
            return;
        }
        if let Some(tunnel) = self.lsps.get(&id).and_then(|lsp| self.tunnel_along(lsp)) {
            self.changes.insert(Entry::Tunnel(name.clone()), Change::SetTunnel(name.clone(), Box::new(tunnel)));
        }
        self.update_adjacency(cx.database, name);
    }

    fn tunnel_along(&self, lsp: &Lsp) -> Option<Tunnel> {
        // RFC 3209 section 2.6. No path has an MTU that IPv4 forbids: such a FLOWSPEC says nothing about it.
        let mtu = lsp.reservation.as_ref()?.flowspec.max_packet_size().filter(|&mtu| mtu >= MIN_MTU);
        Some(Tunnel::Mpls { paths: [self.way_out(lsp)?].into(), backup: [].into(), ttl_model: TtlModel::Uniform, mtu })
    }

    /// An instance has ended with an error, here or further on. Its state is gone.
    pub(crate) fn instance_refused(&mut self, cx: &Context, name: &Name, id: LspId, error: ErrorSpec) {
        let Some(head) = self.head(name) else { return };
        let at = cx.database.router_of(error.node);
        let Some(instance) = head.instances().find(|instance| instance.id == id) else { return };
        head.avoid = instance.links.iter().copied().find(|link| Some(link.from) == at);
        self.instance_failed(name, id, format!("{} at {}", error.code, error.node));
    }

    pub(crate) fn instance_failed(&mut self, name: &Name, id: LspId, cause: String) {
        let Some(head) = self.heads.by_name.get_mut(name) else { return };
        let is_this = |instance: &mut Instance| instance.id == id;
        if head.active.take_if(is_this).is_some() {
            if self.now >= head.since + STABLE_TIME {
                head.failures = 0;
            }
            (head.since, head.failure) = (self.now, Some(cause.clone()));
            self.remove_tunnel(name, &cause);
            self.adjacency_failed(name);
        } else if head.pending.take_if(is_this).is_some() {
            self.timers.cancel(&Timer::Setup(name.clone()));
        } else {
            return;
        }
        if self.note_failure(name, cause) {
            self.back_off(name);
        }
    }

    /// Records why an LSP is not as it should be, and says whether another attempt is called for.
    fn note_failure(&mut self, name: &Name, cause: String) -> bool {
        let Some(head) = self.head(name) else { return false };
        let is_news = head.active.is_none() && head.failure.is_none();
        let (dynamic, wanting) = (head.dynamic, head.pending.is_none() && !head.is_satisfied());
        head.failure = Some(cause.clone());
        if is_news {
            self.report(EventKind::Lsp, name, "down", &cause);
        }
        if dynamic && wanting {
            // Its path was dictated by the LSPs in it, whose heads will choose again.
            self.remove_head(name, &cause);
        }
        wanting && !dynamic
    }

    /// A notification about an instance, which stays up.
    pub(crate) fn notified(&mut self, name: &Name, id: LspId, code: ErrorCode) {
        match code {
            ErrorCode::RECORD_TOO_LARGE | ErrorCode::RECORD_NOTIFICATION => {
                self.head(name).into_iter().for_each(|head| head.record_route = false);
                self.lsps.entry(id).and_modify(|lsp| lsp.path.record = None);
                self.advertise_path(id);
            }
            ErrorCode::LOCALLY_REPAIRED if self.head(name).is_some_and(|head| head.pending.is_none()) => {
                self.timers.start(Timer::Attempt(name.clone()), self.now + DRAIN_TIME);
            }
            _ => {}
        }
    }
}
