//! The router under test (draft sections 3.4 and 3.6).
//!
//! A run first checks each neighbor's loopback. Then it takes the entries one step at a time, a
//! step being one probe that exercises one path. Before an entry is blamed for a step, control
//! probes rule out everything else that the step relied on.

mod exchange;
mod gateways;
mod job;
mod loopback;
mod pacer;
mod plan;
mod probe;
mod scope;
mod sweep;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lsr_model::oam::{
    Finding, Flow, LoopbackFinding, Oam, SelftestParams, SelftestProgress, SelftestReport, Subject, Tally, Verdict,
};

use exchange::Exchange;
use gateways::Gateways;
use job::{Job, Next};
use plan::Planner;
pub(crate) use probe::Outcome;
use scope::Scope;
pub(crate) use sweep::BackgroundSweep;

use crate::output::Outbox;
use crate::{Progress, Report, Router};

const DEFAULT_TIMEOUT_MS: u32 = 1000;
const DEFAULT_RESULT_LIMIT: usize = 1000;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Entries read or paths predicted in one poll, so that the thread's other work is not held up.
const WORK_PER_POLL: usize = 1024;

/// What a run is polled with.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) router: &'a dyn Router,
    pub(crate) config: &'a Oam,
    pub(crate) now: Instant,
    /// Probes a second.
    pub(crate) rate: u32,
}

enum Purpose {
    Loopback(usize),
    Entry(Box<Job>),
}

pub(crate) struct Run {
    flow: Option<Flow>,
    loopbacks: Vec<LoopbackFinding>,
    unchecked_loopbacks: usize,
    gateways: Gateways,
    /// Runs ahead of `scope`, to count it.
    uncounted: Scope,
    scope: Scope,
    queued: VecDeque<Subject>,
    exchange: Exchange<Purpose>,
    progress: SelftestProgress,
}

impl Run {
    fn new(router: &dyn Router, config: &Oam, params: &SelftestParams, handle: u32, now: Instant) -> Self {
        let timeout = Duration::from_millis(params.timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS).into());
        let mut exchange = Exchange::new(handle, timeout, now);
        let mut loopbacks = loopback::known(router, config, params.interface.as_ref());
        let mut unchecked_loopbacks = 0;
        for (index, finding) in loopbacks.iter_mut().enumerate() {
            match loopback::probe(router, &finding.loopback) {
                Ok(probe) => {
                    exchange.submit(probe, Purpose::Loopback(index));
                    unchecked_loopbacks += 1;
                }
                Err(stop) => (finding.verdict, finding.reason) = (stop.verdict, Some(stop.reason)),
            }
        }
        let scope = Scope::new(router, params);
        Self {
            flow: params.flow,
            loopbacks,
            unchecked_loopbacks,
            gateways: Gateways::new(scope.leaves_platform()),
            uncounted: scope.clone(),
            scope,
            queued: VecDeque::new(),
            exchange,
            progress: SelftestProgress { total: 0, tally: Tally::default() },
        }
    }

    /// Returns whether the probe was waited for.
    pub(crate) fn receive(&mut self, router: &dyn Router, sequence: u32, outcome: Outcome) -> bool {
        self.exchange.receive(router, sequence, outcome)
    }

    /// Returns when to be polled again, or nothing once every entry has its finding.
    fn poll(&mut self, context: Context, out: &mut Outbox, found: &mut Vec<Finding>) -> Option<Instant> {
        let mut work = self.gateways.survey(context.router, WORK_PER_POLL);
        if work == 0 {
            let mut counted = VecDeque::new();
            work = self.uncounted.take(context.router, WORK_PER_POLL, &mut counted);
            self.progress.total += counted.len() as u64;
        }
        let is_surveying = work > 0;
        self.exchange.expire(context.now);
        while work < WORK_PER_POLL {
            work += 1;
            if let Some((purpose, outcome)) = self.exchange.settled() {
                work += self.settle(context, purpose, outcome, found);
            } else if self.exchange.send(context, out) {
            } else if is_surveying || self.unchecked_loopbacks > 0 || !self.exchange.has_room() {
                break;
            } else if let Some(subject) = self.queued.pop_front() {
                work += self.drive(context, Box::new(Job::new(subject)), None, found);
            } else if self.scope.is_exhausted() {
                break;
            } else {
                work += self.scope.take(context.router, WORK_PER_POLL / 4, &mut self.queued);
            }
        }
        if is_surveying || work >= WORK_PER_POLL { Some(context.now) } else { self.exchange.wake() }
    }

    fn settle(&mut self, context: Context, purpose: Purpose, outcome: Settled, found: &mut Vec<Finding>) -> usize {
        match purpose {
            Purpose::Entry(job) => self.drive(context, job, Some(outcome), found),
            Purpose::Loopback(index) => {
                loopback::judge(context.router, &mut self.loopbacks[index], outcome);
                self.unchecked_loopbacks -= 1;
                0
            }
        }
    }

    /// Takes a job to its next probe or its finding. Returns the work that this took.
    fn drive(&mut self, context: Context, mut job: Box<Job>, last: Option<Settled>, found: &mut Vec<Finding>) -> usize {
        let mut planner = Planner::new(context, &mut self.loopbacks, &self.gateways, self.flow);
        match job.next(&mut planner, last) {
            Next::Probe(probe) => self.exchange.submit(probe, Purpose::Entry(job)),
            Next::Finding(finding) => {
                *self.progress.tally.of(finding.verdict) += 1;
                self.progress.total = self.progress.total.max(self.progress.tally.sum());
                found.push(finding);
            }
        }
        planner.work
    }
}

/// How a probe ended.
enum Settled {
    AsIntended(Outcome),
    Otherwise(Outcome),
    /// The reply neither confirms nor contradicts what was intended, for this reason.
    Unclear(String),
    Silent,
}

/// Why an entry or a loopback gets no probe.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Stop {
    verdict: Verdict,
    reason: String,
}

impl Stop {
    fn untested(reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Untested, reason: reason.into() }
    }

    fn failed(reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Failed, reason: reason.into() }
    }
}

/// A run that a client waits for.
pub(crate) struct Selftest {
    pub(crate) run: Run,
    pub(crate) rate: Option<u32>,
    limit: u64,
    listed: Tally,
    results: Vec<Finding>,
    next_progress: Instant,
}

impl Selftest {
    pub(crate) fn new(router: &dyn Router, config: &Oam, params: &SelftestParams, handle: u32, now: Instant) -> Self {
        Self {
            run: Run::new(router, config, params, handle, now),
            rate: params.rate,
            limit: params.limit.unwrap_or(DEFAULT_RESULT_LIMIT) as u64,
            listed: Tally::default(),
            results: Vec::new(),
            next_progress: now,
        }
    }

    /// Returns when to be polled again, or nothing once the report is out.
    pub(crate) fn poll(&mut self, context: Context, out: &mut Outbox) -> Option<Instant> {
        let mut found = Vec::new();
        let wake = self.run.poll(context, out, &mut found);
        for finding in found {
            let listed = self.listed.of(finding.verdict);
            if *listed < self.limit {
                *listed += 1;
                self.results.push(finding);
            }
        }
        if wake.is_none() {
            out.finish(Report::Selftest(self.report()));
        } else if self.next_progress <= context.now {
            out.progress(Progress::Selftest(self.run.progress));
            self.next_progress = context.now + PROGRESS_INTERVAL;
        }
        wake
    }

    fn report(&mut self) -> SelftestReport {
        let mut results = std::mem::take(&mut self.results);
        results.sort_by(|a, b| (a.verdict, &a.subject).cmp(&(b.verdict, &b.subject)));
        let (tally, loopbacks) = (self.run.progress.tally, self.run.loopbacks.clone());
        let any_loopback = |verdict| loopbacks.iter().any(|finding| finding.verdict == verdict);
        let proved = tally.passed > 0 || tally.sum() == 0 && any_loopback(Verdict::Passed);
        SelftestReport { ok: proved && tally.failed == 0 && !any_loopback(Verdict::Failed), tally, loopbacks, results }
    }
}
