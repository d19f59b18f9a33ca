//! The driver of LSP ping, traceroute and self-test.

mod tables;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant, SystemTime};

use lsr_fib::Via;
use lsr_forward::{OamPacket, Outgoing};
use lsr_model::Config;
use lsr_model::api::{Code, Error, EventKind, Result};
use lsr_model::oam::{self, LSP_PING_PORT, Verdict};
use lsr_oam::{Agent, Arrival, Discard, Now, Output, Progress, Refusal, Report, SessionId, Transmit};
use lsr_rib::Globals;
use tokio::sync::{Notify, mpsc};

use crate::driver::{Driver, Notice};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::{Caller, Methods};
use tables::Tables;

const PROGRESS: &str = "progress";
/// Progress that waits for a slow client. More is left out; the result has it all.
const PROGRESS_BACKLOG: usize = 4096;
/// Refusals by `reply_to` that are logged in one second. All are counted.
const LOGGED_REFUSALS: u32 = 10;

pub(crate) struct Oam {
    agent: RefCell<Agent>,
    clients: RefCell<HashMap<SessionId, mpsc::Sender<Output>>>,
    /// Wakes `keep_time`.
    changed: Notify,
    is_started: Cell<bool>,
    /// Since when, and how many.
    logged_refusals: Cell<(Instant, u32)>,
}

impl Default for Oam {
    fn default() -> Self {
        Self {
            agent: Agent::new(fastrand::u64(..)).into(),
            clients: RefCell::default(),
            changed: Notify::new(),
            is_started: Cell::new(false),
            logged_refusals: Cell::new((Instant::now(), 0)),
        }
    }
}

impl Driver for Oam {
    fn check(config: &Config) -> Result<()> {
        let checked = config.oam.iter().try_for_each(|oam| oam.validate(&config.interfaces));
        checked.map_err(|(place, cause)| Error::invalid(place, cause).within("oam"))
    }

    fn globals(config: &Config, globals: &mut Globals) {
        let Some(oam) = &config.oam else { return };
        globals.oam_ports.extend((oam.lsp_ping || oam.selftest).then_some(LSP_PING_PORT));
        globals.oam_ports.extend(oam.selftest.then_some(oam.code_points.udp_port));
        globals.oam_ports.dedup();
    }

    fn methods(methods: &mut Methods) {
        methods.add_long::<oam::Ping>(async |router, params, caller| {
            let start = |agent: &mut Agent, tables: &Tables| agent.ping(tables, &params, now());
            let report = router.drivers.oam.test(router, params.progress.then_some(caller), start).await?;
            if let Report::Ping(report) = report { Ok(report) } else { Err(lost()) }
        });
        methods.add_long::<oam::Traceroute>(async |router, params, caller| {
            let start = |agent: &mut Agent, tables: &Tables| agent.traceroute(tables, &params);
            let report = router.drivers.oam.test(router, params.progress.then_some(caller), start).await?;
            if let Report::Trace(report) = report { Ok(report) } else { Err(lost()) }
        });
        methods.add_long::<oam::SelftestRun>(async |router, params, caller| {
            let start = |agent: &mut Agent, tables: &Tables| agent.selftest(tables, &params, now());
            let report = router.drivers.oam.test(router, params.progress.then_some(caller), start).await?;
            if let Report::Selftest(report) = report { Ok(report) } else { Err(lost()) }
        });
        methods.add::<oam::SelftestStatus>(async |router, _| {
            let status = router.drivers.oam.agent.borrow().sweep_status();
            status.ok_or_else(|| refused(Refusal::Off("the sweep", "sweep")))
        });
        methods.add::<oam::OamStats>(async |router, _| {
            let counters = router.drivers.oam.agent.borrow().counters();
            let discarded = Discard::ALL.iter().map(|reason| reason.name().into()).zip(counters.discarded).collect();
            let (echo_replies, verification_replies) = (counters.echo_replies, counters.verification_replies);
            Ok(oam::OamCounters { echo_replies, verification_replies, discarded })
        });
    }

    fn metrics(&self, _: &'static Router, out: &mut Metrics) {
        let agent = self.agent.borrow();
        let mut counters = agent.counters();
        for (kind, count) in [("echo", counters.echo_replies), ("verification", counters.verification_replies)] {
            out.counter("oam_replies_total", "Replies to LSP ping and self-test.", &[("kind", &kind)], count);
        }
        for (reason, count) in Discard::ALL.map(Discard::name).iter().zip(counters.discarded) {
            out.counter("oam_discarded_total", "OAM packets that had no effect.", &[("reason", reason)], count);
        }
        let Some(sweep) = agent.sweep_status() else { return };
        let loopbacks = sweep.loopbacks.iter().filter(|finding| finding.verdict == Verdict::Failed).count();
        out.gauge("selftest_failing_entries", "Entries that failed their last test.", &[], sweep.failing as f64);
        out.gauge("selftest_failing_loopbacks", "Loopbacks that failed their last test.", &[], loopbacks as f64);
        out.counter("selftest_rounds_total", "Rounds that the sweep has finished.", &[], sweep.rounds);
        for verdict in [Verdict::Passed, Verdict::Failed, Verdict::Untested] {
            let count = *counters.swept.of(verdict);
            out.counter("selftest_entries_total", "The sweep's verdicts.", &[("verdict", &verdict)], count);
        }
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let config = router.config();
        self.agent.borrow_mut().configure(config.oam.as_ref(), config.rate_limits.oam, now());
        if !self.is_started.replace(true) {
            tokio::task::spawn_local(self.keep_time(router));
        }
        self.changed.notify_one();
        Ok(())
    }

    fn notice(&'static self, router: &'static Router, notice: &Notice) {
        let Notice::Oam(OamPacket { interface, space, stack, packet }) = notice else { return };
        let rib = router.rib();
        // What we send to ourselves is a reply, whose interface does not matter.
        let ingress = interface.map_or_else(|| rib.interfaces().next(), |id| rib.interface_by_id(id));
        let Some(ingress) = ingress else { return };
        let arrival = Arrival { interface: ingress.name, space, labels: stack, packet };
        self.with_agent(router, |agent, tables| agent.receive(tables, arrival, now()));
        self.changed.notify_one();
    }
}

/// Ends its session when the client's call ends, however that comes about.
struct Session(&'static Oam, SessionId);

impl Drop for Session {
    fn drop(&mut self) {
        self.0.agent.borrow_mut().cancel(self.1);
        self.0.clients.borrow_mut().remove(&self.1);
    }
}

impl Oam {
    async fn test(
        &'static self,
        router: &'static Router,
        follower: Option<Caller>,
        start: impl FnOnce(&mut Agent, &Tables) -> std::result::Result<SessionId, Refusal>,
    ) -> Result<Report> {
        let session = Session(self, self.with_agent(router, start).map_err(refused)?);
        let (sender, mut outputs) = mpsc::channel(PROGRESS_BACKLOG);
        self.clients.borrow_mut().insert(session.1, sender);
        self.changed.notify_one();
        loop {
            match (outputs.recv().await.ok_or_else(lost)?, &follower) {
                (Output::Finished(_, report), _) => return report.map_err(refused),
                (Output::Progress(_, Progress::Echo(echo)), Some(caller)) => _ = caller.notify(PROGRESS, &echo).await,
                (Output::Progress(_, Progress::Hop(hop)), Some(caller)) => _ = caller.notify(PROGRESS, &hop).await,
                (Output::Progress(_, Progress::Selftest(count)), Some(caller)) => caller.try_notify(PROGRESS, &count),
                _ => {}
            }
        }
    }

    async fn keep_time(&'static self, router: &'static Router) {
        loop {
            match self.with_agent(router, |agent, tables| agent.poll(tables, now())) {
                Some(wake) if wake <= Instant::now() => tokio::task::yield_now().await,
                Some(wake) => _ = tokio::time::timeout_at(wake.into(), self.changed.notified()).await,
                None => self.changed.notified().await,
            }
        }
    }

    /// Calls the agent, and carries out what it then asks for.
    fn with_agent<T>(&self, router: &'static Router, call: impl FnOnce(&mut Agent, &Tables) -> T) -> T {
        let result = call(&mut self.agent.borrow_mut(), &Tables::new(router));
        let outputs = self.agent.borrow_mut().take_outputs();
        for output in outputs {
            match output {
                Output::Send(transmit) => send(router, transmit),
                Output::Event { subject, verdict, reason } => {
                    router.emit(EventKind::Selftest, subject, verdict, reason.unwrap_or_default());
                }
                Output::Filtered(address) => self.log_refusal(address),
                Output::Progress(id, _) | Output::Finished(id, _) => {
                    // The last place is kept for the result.
                    let needs = if matches!(output, Output::Finished(..)) { 1 } else { 2 };
                    if let Some(client) = self.clients.borrow().get(&id).filter(|client| client.capacity() >= needs) {
                        let _ = client.try_send(output);
                    }
                }
            }
        }
        result
    }

    fn log_refusal(&self, address: IpAddr) {
        let (since, count) = self.logged_refusals.get();
        let (since, count) =
            if since.elapsed() < Duration::from_secs(1) { (since, count) } else { (Instant::now(), 0) };
        if count < LOGGED_REFUSALS {
            log::warn!("oam: refused to reply to {address}, which is not in reply_to");
            self.logged_refusals.set((since, count + 1));
        }
    }
}

fn now() -> Now {
    Now { instant: Instant::now(), time_of_day: SystemTime::now() }
}

/// A packet whose interface or tunnel has since been deleted is not sent, and its test times out.
fn send(router: &Router, Transmit { next_hop, labels, packet }: Transmit) {
    let Some(via) = next_hop.map_or(Some(Via::Route), |next_hop| router.rib().via(&next_hop)) else { return };
    router.dataplane().send(Outgoing { via, labeled: !labels.is_empty(), packet: tables::labeled(&labels, &packet) });
}

fn refused(refusal: Refusal) -> Error {
    let code = match refusal {
        Refusal::Invalid { key, cause } => return Error::invalid(key, cause),
        Refusal::Off(..) => Code::NotConfigured,
        Refusal::NotFound(_) => Code::NotFound,
        Refusal::Unavailable(_) => Code::Failed,
        Refusal::Busy => Code::Busy,
    };
    Error::new(code, refusal)
}

fn lost() -> Error {
    Error::new(Code::Failed, "the test ended without its report")
}
