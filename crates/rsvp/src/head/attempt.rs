//! Finding a path for an LSP, signaling it, and when to try again.

use std::time::Duration;

use lsr_model::{
    Name,
    rsvp::ReservationStyle,
    te::{ExplicitHop, TeLinkKey, TeSource},
};
use lsr_te::{Database, Held};

use super::{Head, Instance};
use crate::{
    Context, Rsvp, Timer,
    hierarchy::FaLsp,
    lsp::Upstream,
    routing::{self, Request},
    seconds,
    wire::{
        Adspec, Affinities, Carried, ErrorCode, Explicit, Hop, LspId, Path, Sender, SessionAttribute, TrafficSpec,
        Unnumbered,
    },
};

const SETUP_TIME: Duration = Duration::from_secs(30);
/// The first retry is at once. The waits after it double from the one time to the other.
const BACKOFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(32));
/// The least time between two reactions to changes of the topology, and what each LSP that reacts adds to it.
const SWEEP_GAP: (Duration, Duration) = (Duration::from_millis(100), Duration::from_micros(500));

struct Plan {
    hops: Vec<ExplicitHop>,
    /// None if the hops are signaled as they were configured.
    computed: Option<lsr_te::Path>,
    fa_lsp: Option<FaLsp>,
}

impl Rsvp {
    /// Starts a new instance of an LSP.
    pub(crate) fn attempt(&mut self, cx: &mut Context, name: &Name) {
        self.heads.waiting.remove(name);
        let Some(head) = self.head(name) else { return };
        let avoid = head.avoid.take();
        if let Some(outdated) = head.pending.take() {
            self.timers.cancel(&Timer::Setup(name.clone()));
            self.remove(outdated.id, Vec::new());
            self.settle(cx);
        }
        let signaled = match self.plan(cx.database, name, avoid) {
            // There is no other way than the one that failed, and its error says more than ours would.
            Err(_) if avoid.is_some() => return self.back_off(name),
            plan => plan.and_then(|plan| self.signal(cx, name, plan)),
        };
        if let Err(cause) = signaled
            && self.note_failure(name, cause)
        {
            self.heads.waiting.insert(name.clone());
            self.timers.set(Timer::Attempt(name.clone()), self.now + BACKOFF.1);
        }
    }

    fn plan(&self, database: &Database, name: &Name, avoid: Option<TeLinkKey>) -> Result<Plan, String> {
        let head = self.heads.by_name.get(name).ok_or("it is not configured")?;
        let (config, me) = (&head.config, self.local.router_id);
        let fa_lsp = self.fa_lsp(database, head);
        let has_topology = || self.has_igp || database.links_of(TeSource::Static, me).next().is_some();
        if !config.computed.unwrap_or_else(|| config.needs_computation() || has_topology()) {
            let mut hops = config.hops.clone();
            if hops.last().is_none_or(|last| last.address != config.to) {
                hops.push(ExplicitHop { loose: true, ..ExplicitHop::strict(config.to) });
            }
            return Ok(Plan { hops, computed: None, fa_lsp });
        }
        let mut constraints = config.constraints();
        constraints.exclude_links = avoid.into_iter().collect();
        let sharing = head.active.as_ref().filter(|active| {
            [config.style, active.config.style] == [ReservationStyle::SharedExplicit; 2]
                // What it holds at a lower priority is unreserved at this one as it is.
                && self.lsps.get(&active.id).is_some_and(|lsp| lsp.path.priorities().1 <= config.setup())
        });
        let held = sharing.map(|active| Held { links: &active.links, bandwidth: active.config.bandwidth });
        let bars = |link| self.bars(fa_lsp.as_ref(), link);
        let path = database.path_around(me, config.to, &constraints, held.unwrap_or_default(), &bars);
        let path = path.map_err(|cause| cause.to_string())?;
        Ok(Plan { hops: routing::explicit_hops(&path), computed: Some(path), fa_lsp })
    }

    fn signal(&mut self, cx: &Context, name: &Name, plan: Plan) -> Result<(), String> {
        let path = self.first_path(name).ok_or("it is not configured")?;
        let (id, here) = (path.id, |code: ErrorCode| format!("{code} at this router"));
        let route: Vec<_> = plan.hops.iter().copied().map(Explicit::from).collect();
        let request = Request { path: &path, starts_here: true, fa_lsp: plan.fa_lsp.as_ref() };
        let downstream = self.route(cx, &request, &route, None).map_err(here)?;
        let ledger = self.ledgers.get(&downstream.link);
        if !ledger.is_some_and(|ledger| ledger.fits(id, crate::admission::Claim::of(&path), path.priorities().0)) {
            return Err(here(ErrorCode::NO_BANDWIDTH));
        }
        self.insert(path, Upstream::Head(name.clone()), Some(downstream));
        if let Some(head) = self.head(name) {
            let links = plan.computed.as_ref().map(routing::link_keys).unwrap_or_default();
            head.pending = Some(Instance { id, config: head.config.clone(), hops: plan.hops, links });
        }
        self.timers.set(Timer::Setup(name.clone()), self.now + SETUP_TIME);
        self.renew(id);
        Ok(())
    }

    /// The Path of a new instance, but for what depends on the next hop.
    fn first_path(&mut self, name: &Name) -> Option<Path> {
        let head = self.heads.by_name.get(name)?;
        let (config, me) = (&head.config, self.local.router_id);
        let numbered = config.adjacency.address.map(|address| address.addr());
        let address = numbered.unwrap_or(head.session.extended_tunnel_id);
        let id = loop {
            self.heads.last_lsp_id = self.heads.last_lsp_id.checked_add(1).unwrap_or(1);
            let id = LspId {
                session: head.session,
                sender: Sender { address, lsp_id: self.heads.last_lsp_id, reserved: 0 },
            };
            if !self.lsps.contains_key(&id) {
                break id;
            }
        };
        let affinities = Affinities {
            exclude_any: config.exclude_any,
            include_any: config.include_any,
            include_all: config.include_all,
        };
        let shared =
            if config.style == ReservationStyle::SharedExplicit { SessionAttribute::SHARED_EXPLICIT } else { 0 };
        Some(Path {
            id,
            hop: Hop { address: me, handle: 0, interface: None },
            refresh_ms: 0,
            explicit: None,
            request: head.request,
            attribute: Some(SessionAttribute {
                affinities: (affinities != Affinities::default()).then_some(affinities),
                setup: config.setup(),
                hold: self.holding_priority(head, config),
                flags: SessionAttribute::RECORD_LABELS | shared,
                name: name.as_str().as_bytes().into(),
            }),
            interface_id: head.adjacency.filter(|_| numbered.is_none()).map(|id| Unnumbered { router: me, id }),
            carried: (!config.php).then(Carried::no_php).into_iter().collect(),
            tspec: TrafficSpec::sender(config.bandwidth, self.local.largest_mtu),
            adspec: Some(Adspec::new()),
            record: head.record_route.then(Vec::new),
        })
    }

    pub(crate) fn setup_timed_out(&mut self, name: &Name) {
        let Some(id) = self.head(name).and_then(|head| head.pending.as_ref()).map(|pending| pending.id) else { return };
        let next_hop = self.remove(id, Vec::new()).and_then(|lsp| lsp.downstream).map(|next| next.neighbor.to_string());
        let cause = format!("no Resv came from {} in {} s", next_hop.unwrap_or_default(), SETUP_TIME.as_secs());
        self.instance_failed(name, id, cause);
    }

    pub(super) fn back_off(&mut self, name: &Name) {
        let Some(head) = self.heads.by_name.get_mut(name) else { return };
        let wait = match head.failures.checked_sub(1) {
            Some(doublings) => BACKOFF.0.saturating_mul(1 << doublings.min(16)).min(BACKOFF.1),
            None => Duration::ZERO,
        };
        head.failures = head.failures.saturating_add(1);
        self.timers.set(Timer::Attempt(name.clone()), self.now + wait.mul_f64(0.75 + self.random.f64() / 4.0));
    }

    /// Has an LSP signaled anew, or every LSP look for a shorter path. Says how many that is.
    pub fn reoptimize(&mut self, name: Option<&Name>) -> usize {
        let names: Vec<_> = match name {
            Some(name) => self.heads.by_name.get_key_value(name).into_iter().collect(),
            None => self.heads.by_name.iter().filter(|(_, head)| head.active.is_some() && !head.dynamic).collect(),
        };
        let timer = if name.is_some() { Timer::Attempt } else { Timer::Reoptimize };
        names.iter().for_each(|(name, _)| self.timers.set(timer((*name).clone()), self.now));
        names.len()
    }

    pub(crate) fn schedule_reoptimization(&mut self, name: &Name) {
        match self.settings.reoptimize_interval {
            0 => self.timers.cancel(&Timer::Reoptimize(name.clone())),
            interval => {
                let wait = seconds(interval).mul_f64(0.75 + self.random.f64() / 2.0);
                self.timers.set(Timer::Reoptimize(name.clone()), self.now + wait);
            }
        }
    }

    pub(crate) fn reoptimize_due(&mut self, cx: &Context, name: &Name) {
        let at_rest = |head: &&Head| head.is_satisfied() && head.pending.is_none();
        let Some(active) = self.heads.by_name.get(name).filter(at_rest).and_then(|head| head.active.as_ref()) else {
            return;
        };
        let current = routing::resolve(cx.database, self.local.router_id, active.hops.clone(), &|_| None);
        let is_better = |plan: &Plan| {
            plan.computed.as_ref().is_some_and(|new| current.is_none_or(|current| new.metric() < current.metric()))
        };
        if let Some(plan) = self.plan(cx.database, name, None).ok().filter(is_better)
            && let Err(cause) = self.signal(cx, name, plan)
        {
            self.note_failure(name, cause);
        }
        self.schedule_reoptimization(name);
    }

    pub(crate) fn watch_database(&mut self, database: &Database) {
        if std::mem::replace(&mut self.heads.database_version, database.version()) != database.version() {
            self.topology_changed();
        }
    }

    /// Says that something has changed which LSPs without a path may be waiting for, such as an IP route.
    pub fn topology_changed(&mut self) {
        self.timers.start(Timer::Topology, self.heads.next_sweep.max(self.now));
    }

    pub(crate) fn topology_due(&mut self, cx: &Context) {
        self.check_unnumbered(cx);
        let work = (self.heads.waiting.len() + self.hierarchy.adjacencies.len()) as u32;
        self.heads.next_sweep = self.now + SWEEP_GAP.0 + SWEEP_GAP.1 * work;
        for name in std::mem::take(&mut self.heads.waiting) {
            self.timers.set(Timer::Attempt(name), self.now);
        }
        for adjacency in self.hierarchy.adjacencies.values() {
            self.timers.start(Timer::Derive(adjacency.name.clone()), self.now);
        }
    }
}
