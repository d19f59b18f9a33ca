//! The whole table, tested again and again in the background.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use lsr_model::oam::{Finding, LoopbackFinding, SelftestParams, Subject, Sweep, SweepStatus, Tally, Verdict};

use super::{Context, Run};
use crate::output::Outbox;

/// Failures that are remembered. Those beyond are counted, but raise no event.
const FAILURE_LIMIT: usize = 100_000;
const LISTED_FAILURES: usize = 1000;
/// Lets links come up and neighbors be resolved before the first round.
const FIRST_ROUND_DELAY: Duration = Duration::from_secs(10);

pub(crate) struct BackgroundSweep {
    pub(crate) run: Option<Run>,
    pub(crate) handle: u32,
    /// When the last round ended, or the sweep was turned on.
    idle_since: Instant,
    rounds: u64,
    last_round: Option<Tally>,
    loopbacks: Vec<LoopbackFinding>,
    /// Each with the round that last saw the entry.
    failures: BTreeMap<Subject, (Finding, u64)>,
}

impl BackgroundSweep {
    pub(crate) fn new(handle: u32, now: Instant) -> Self {
        let (loopbacks, failures) = Default::default();
        Self { run: None, handle, idle_since: now, rounds: 0, last_round: None, loopbacks, failures }
    }

    /// Returns when to be polled again.
    pub(crate) fn poll(&mut self, context: Context, settings: Sweep, out: &mut Outbox, probed: &mut Tally) -> Instant {
        let interval = Duration::from_secs(settings.interval.into());
        let start = self.idle_since + if self.rounds == 0 { interval.min(FIRST_ROUND_DELAY) } else { interval };
        if self.run.is_none() && context.now < start {
            return start;
        }
        let everything = SelftestParams::default();
        let new_round = || Run::new(context.router, context.config, &everything, self.handle, context.now);
        let mut run = self.run.take().unwrap_or_else(new_round);
        let mut found = Vec::new();
        let wake = run.poll(context, out, &mut found);
        if run.unchecked_loopbacks == 0 && run.loopbacks != self.loopbacks {
            self.note_loopbacks(&run.loopbacks, out);
        }
        for finding in found {
            *probed.of(finding.verdict) += 1;
            self.note(finding, out);
        }
        if let Some(wake) = wake {
            self.run = Some(run);
            return wake;
        }
        self.failures.retain(|_, (_, round)| *round == self.rounds);
        (self.rounds, self.last_round, self.idle_since) = (self.rounds + 1, Some(run.progress.tally), context.now);
        context.now + interval
    }

    fn note(&mut self, finding: Finding, out: &mut Outbox) {
        let has_room = self.failures.len() < FAILURE_LIMIT;
        match (finding.verdict, self.failures.get_mut(&finding.subject)) {
            (Verdict::Failed, Some(known)) => *known = (finding, self.rounds),
            (Verdict::Untested, Some((_, round))) => *round = self.rounds,
            (Verdict::Failed, None) if has_room => {
                self.failures.insert(finding.subject.clone(), (finding.clone(), self.rounds));
                out.event(finding.subject.to_string(), finding.verdict, finding.reason);
            }
            (Verdict::Passed, Some(_)) => {
                self.failures.remove(&finding.subject);
                out.event(finding.subject.to_string(), finding.verdict, finding.reason);
            }
            (_, None) => {}
        }
    }

    fn note_loopbacks(&mut self, findings: &[LoopbackFinding], out: &mut Outbox) {
        for new in findings {
            let failed_before = |old: &LoopbackFinding| old.verdict == Verdict::Failed && old.loopback == new.loopback;
            if self.loopbacks.iter().any(failed_before) != (new.verdict == Verdict::Failed) {
                let subject = format!("loopback {} of {}", new.loopback.label, new.loopback.via);
                out.event(subject, new.verdict, new.reason.clone());
            }
        }
        self.loopbacks = findings.to_vec();
    }

    pub(crate) fn status(&self) -> SweepStatus {
        SweepStatus {
            rounds: self.rounds,
            last_round: self.last_round,
            progress: self.run.as_ref().map(|run| run.progress),
            loopbacks: self.loopbacks.clone(),
            failing: self.failures.len(),
            failures: self.failures.values().take(LISTED_FAILURES).map(|(finding, _)| finding.clone()).collect(),
        }
    }
}
