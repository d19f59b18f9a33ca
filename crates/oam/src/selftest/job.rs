//! The test of one entry: its steps in turn, and the inquiry into a step that goes wrong.

use lsr_model::NextHop;
use lsr_model::oam::{Finding, Sighting, Subject, Verdict};

use super::plan::{Planner, Step};
use super::probe::Probe;
use super::{Settled, Stop, loopback};

/// Other gateways and witnesses that are tried when the first cannot be relied on.
const VARIANTS: usize = 3;
/// How often a step starts afresh because the tables changed under it.
const RESTARTS: usize = 8;

pub(super) enum Next {
    Probe(Probe),
    Finding(Finding),
}

/// Which probe is in flight. All but the first are controls, in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Step,
    Loopback,
    Gateway,
    NextHop,
    /// These two are only for a next hop that was silent.
    Echo,
    NextHopAgain,
    /// The step again, as a control that passed may have only just recovered.
    Repeat,
}

pub(super) struct Job {
    subject: Subject,
    index: usize,
    variant: usize,
    restarts: usize,
    stage: Stage,
    step: Option<Step>,
    /// What the step's probe did instead, unless it vanished.
    instead: Option<String>,
    seen: Vec<Sighting>,
    /// Why the entry cannot pass, though nothing has failed.
    doubt: Option<String>,
}

impl Job {
    pub(super) fn new(subject: Subject) -> Self {
        let (step, instead, doubt) = (None, None, None);
        Self { subject, index: 0, variant: 0, restarts: 0, stage: Stage::Step, step, instead, seen: Vec::new(), doubt }
    }

    /// What to do, given how the last probe ended.
    pub(super) fn next(&mut self, planner: &mut Planner, last: Option<Settled>) -> Next {
        let (Some(step), Some(last)) = (self.step.take(), last) else { return self.begin_step(planner) };
        match (self.stage, last) {
            (Stage::Step | Stage::Repeat, Settled::AsIntended(outcome)) => {
                self.seen.extend(outcome.sighting().cloned());
                self.after_step(planner, step.is_last, step.doubt)
            }
            (Stage::Step | Stage::Repeat, Settled::Unclear(reason)) => {
                self.after_step(planner, step.is_last, Some(reason))
            }
            (Stage::Step, Settled::Otherwise(outcome)) => {
                self.instead = Some(outcome.describe());
                self.next_control(planner, step)
            }
            (Stage::Step, Settled::Silent) => {
                self.instead = None;
                self.next_control(planner, step)
            }
            (Stage::Repeat, Settled::Otherwise(outcome)) => {
                let reason =
                    format!("the probe {}, but should have {}", outcome.describe(), step.probe.describe_intent());
                self.blame(planner, &step, reason, outcome.sighting())
            }
            (Stage::Repeat, Settled::Silent) => {
                let reason = format!("the probe vanished, but should have {}", step.probe.describe_intent());
                self.blame(planner, &step, reason, None)
            }
            (Stage::Loopback | Stage::Gateway, Settled::AsIntended(_)) => self.next_control(planner, step),
            (Stage::Loopback, broken) => {
                loopback::judge(planner.router, &mut planner.loopbacks[step.loopback], broken);
                self.begin_step(planner)
            }
            (Stage::Gateway, _) => {
                let gateway = step.gateway.as_ref().map(|(key, _)| Subject::Label(key.clone()).to_string());
                self.vary(planner, &step, format!("it is reached under {}, which fails", gateway.unwrap_or_default()))
            }
            (Stage::NextHop, Settled::Silent) if let Some(direct) = planner.direct_probe(&step.probe) => {
                (self.stage, self.step) = (Stage::Echo, Some(step));
                Next::Probe(Probe { is_echo: true, ..direct })
            }
            (Stage::Echo, Settled::Silent) => self.blame(planner, &step, silent_next_hop(planner, &step), None),
            // Had the link just recovered, the neighbor would now answer a probe too.
            (Stage::Echo, _) if let Some(direct) = planner.direct_probe(&step.probe) => {
                (self.stage, self.step) = (Stage::NextHopAgain, Some(step));
                Next::Probe(direct)
            }
            (Stage::NextHopAgain, Settled::Silent) => {
                let reason =
                    "its next hop answers LSP ping but not self-test: it is off there, or has other code points";
                self.after_step(planner, step.is_last, Some(reason.into()))
            }
            (Stage::NextHop | Stage::Echo | Stage::NextHopAgain, _) => self.next_control(planner, step),
        }
    }

    fn begin_step(&mut self, planner: &mut Planner) -> Next {
        self.stage = Stage::Step;
        match planner.step(&self.subject, self.index, self.variant) {
            Ok(step) => Next::Probe(self.step.insert(step).probe.clone()),
            Err((Stop { verdict: Verdict::Untested, reason }, is_last)) => {
                self.after_step(planner, is_last, Some(reason))
            }
            Err((stop, _)) => self.conclude(stop.verdict, Some(stop.reason)),
        }
    }

    fn after_step(&mut self, planner: &mut Planner, is_last: bool, doubt: Option<String>) -> Next {
        self.doubt = self.doubt.take().or(doubt);
        if !is_last {
            self.index += 1;
            return self.begin_step(planner);
        }
        let doubt = self.doubt.take();
        self.conclude(if doubt.is_some() { Verdict::Untested } else { Verdict::Passed }, doubt)
    }

    fn next_control(&mut self, planner: &Planner, step: Step) -> Next {
        let control = |stage| match stage {
            _ if stage <= self.stage => None,
            Stage::Loopback => loopback::probe(planner.router, &planner.loopbacks[step.loopback].loopback).ok(),
            Stage::Gateway => step.gateway.as_ref().map(|(_, probe)| probe.clone()),
            _ => planner.direct_probe(&step.probe).filter(|_| self.instead.is_none()),
        };
        let mut controls = [Stage::Loopback, Stage::Gateway, Stage::NextHop].into_iter();
        let first = controls.find_map(|stage| Some((stage, control(stage)?)));
        let (stage, probe) = first.unwrap_or_else(|| (Stage::Repeat, step.probe.clone()));
        (self.stage, self.step) = (stage, Some(step));
        Next::Probe(probe)
    }

    /// Fails the entry, if the step is still what the tables call for, and involves no other entry.
    fn blame(&mut self, planner: &mut Planner, step: &Step, reason: String, seen: Option<&Sighting>) -> Next {
        if !planner.step(&self.subject, self.index, self.variant).is_ok_and(|now| now == *step) {
            self.restarts += 1;
            if self.restarts > RESTARTS {
                return self.conclude(Verdict::Untested, Some("it kept changing during the test".into()));
            }
            return self.begin_step(planner);
        }
        if let Some(witness) = &step.witness {
            let witness = Subject::Label(witness.clone());
            return self.vary(planner, step, format!("either it or {witness} under it is at fault: {reason}"));
        }
        self.seen.extend(seen.cloned());
        let under = step.gateway.iter().map(|(key, _)| format!(" (sent under {})", Subject::Label(key.clone())));
        self.conclude(Verdict::Failed, Some([reason].into_iter().chain(under).collect()))
    }

    /// Tries the step with other entries' help, or gives it up for `reason`.
    fn vary(&mut self, planner: &mut Planner, step: &Step, reason: String) -> Next {
        self.variant += 1;
        if self.variant < VARIANTS
            && planner.step(&self.subject, self.index, self.variant).is_ok_and(|new| new != *step)
        {
            return self.begin_step(planner);
        }
        self.conclude(Verdict::Untested, Some(reason))
    }

    fn conclude(&mut self, verdict: Verdict, reason: Option<String>) -> Next {
        Next::Finding(Finding { subject: self.subject.clone(), verdict, reason, seen: std::mem::take(&mut self.seen) })
    }
}

fn silent_next_hop(planner: &Planner, step: &Step) -> String {
    match step.probe.intended.first().map(|intended| &intended.next_hop) {
        Some(NextHop::Neighbor { interface, via }) if !planner.router.is_resolved(interface, *via) => {
            format!("the MAC address of {via} on {interface} is not known")
        }
        Some(NextHop::Neighbor { interface, via }) => format!(
            "{via} does not answer over {interface}, even directly: the link is dead or miscabled, or the neighbor \
             answers no OAM"
        ),
        _ => "the next hop does not answer".into(),
    }
}
