//! Having the NIC tell 0x8847 from 0x8848: by a mark, else by a queue, else not at all.

use dpdk::{Device, Error, Fate, Rule, Setup};
use lsr_model::{Assignment, Classification};
use lsr_packet::ethernet::{MPLS, MPLS_UPSTREAM};

/// What the choice needs of a device.
pub(crate) trait Nic {
    /// Starts afresh, with no rules.
    fn start(&mut self, rx_queues: u16) -> Result<(), Error>;
    fn validate_rule(&mut self, rule: Rule) -> Result<(), Error>;
    fn add_rule(&mut self, rule: Rule) -> Result<(), Error>;
    fn remove_rules(&mut self) -> Result<(), Error>;
    fn limit_rss(&mut self, queues: u16) -> Result<(), Error>;
}

impl Nic for (&mut Device, Setup) {
    fn start(&mut self, rx_queues: u16) -> Result<(), Error> {
        self.0.start(Setup { rx_queues, ..self.1 })
    }

    fn validate_rule(&mut self, rule: Rule) -> Result<(), Error> {
        self.0.validate_rule(rule)
    }

    fn add_rule(&mut self, rule: Rule) -> Result<(), Error> {
        self.0.add_rule(rule)
    }

    fn remove_rules(&mut self) -> Result<(), Error> {
        self.0.remove_rules()
    }

    fn limit_rss(&mut self, queues: u16) -> Result<(), Error> {
        self.0.limit_rss(queues)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The device does not run.
    Device(Error),
    /// It runs, but not in the mode that was forced.
    Mode(Error),
}

/// Starts the device with `queues` receive queues, and returns the mode in force. In queue mode there is one more
/// queue, the last, and all of 0x8848 comes on it.
pub(crate) fn start(nic: &mut impl Nic, queues: u16, wanted: Classification) -> Result<Classification, Failure> {
    nic.start(queues).map_err(Failure::Device)?;
    for mode in [Classification::Mark, Classification::Queue] {
        if wanted != mode && wanted != Classification::Auto {
            continue;
        }
        match if mode == Classification::Mark { mark(nic, queues) } else { steer(nic, queues) } {
            Err(Failure::Mode(refusal)) if wanted == Classification::Auto => log::debug!("{refusal}"),
            outcome => return outcome.map(|()| mode),
        }
    }
    Ok(Classification::Software)
}

/// Each frame's mark is its ethertype.
fn mark(nic: &mut impl Nic, queues: u16) -> Result<(), Failure> {
    let mut both = |fate| {
        let rules = [MPLS, MPLS_UPSTREAM].map(|ethertype| Rule { ethertype, mark: Some(ethertype.into()), fate });
        let Err(refusal) = rules.into_iter().try_for_each(|rule| nic.add_rule(rule)) else { return Ok(()) };
        nic.remove_rules().map_err(Failure::Device)?;
        Err(Failure::Mode(refusal))
    };
    match both(Fate::Unchanged) {
        // Some NICs take no rule without a fate. They get the one that the frame has anyway.
        Err(Failure::Mode(_)) => both(if queues == 1 { Fate::Queue(0) } else { Fate::Spread(queues) }),
        outcome => outcome,
    }
}

/// Only 0x8848 is steered: a rule for 0x8847 would undo RSS.
fn steer(nic: &mut impl Nic, queues: u16) -> Result<(), Failure> {
    let to = |queue| Rule { ethertype: MPLS_UPSTREAM, mark: None, fate: Fate::Queue(queue) };
    // Asking first spares a restart to devices without rules, some of which would not survive one.
    nic.validate_rule(to(0)).map_err(Failure::Mode)?;
    let steered = nic.start(queues + 1).and_then(|()| nic.limit_rss(queues)).and_then(|()| nic.add_rule(to(queues)));
    let Err(refusal) = steered else { return Ok(()) };
    nic.start(queues).map_err(Failure::Device)?;
    Err(Failure::Mode(refusal))
}

/// What the NIC has found out about the frames on a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hint {
    None,
    /// Labeled frames have marks for `by_mark`.
    Marked,
    /// All are 0x8848.
    Upstream,
}

impl Hint {
    pub(crate) fn of_queue(mode: Classification, index: usize, queues: usize) -> Self {
        match mode {
            Classification::Mark => Self::Marked,
            Classification::Queue if index + 1 == queues => Self::Upstream,
            _ => Self::None,
        }
    }
}

#[inline(always)]
pub(crate) fn by_mark(mark: Option<u32>) -> Option<Assignment> {
    match mark?.try_into() {
        Ok(MPLS) => Some(Assignment::Downstream),
        Ok(MPLS_UPSTREAM) => Some(Assignment::Upstream),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use Classification::{Auto, Mark, Queue, Software};

    use super::*;

    /// A NIC that takes the rules that `accepts` does.
    struct Model {
        accepts: fn(Rule) -> bool,
        most_queues: u16,
        has_rss_table: bool,
        starts: u32,
        queues: u16,
        rss_queues: u16,
        rules: Vec<Rule>,
    }

    fn nic(accepts: fn(Rule) -> bool) -> Model {
        Model { accepts, most_queues: 8, has_rss_table: true, starts: 0, queues: 0, rss_queues: 0, rules: vec![] }
    }

    fn only_if(holds: bool) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(Error::new("refused")) }
    }

    impl Nic for Model {
        fn start(&mut self, queues: u16) -> Result<(), Error> {
            (self.starts, self.queues, self.rules) = (self.starts + 1, 0, vec![]);
            only_if(queues <= self.most_queues).map(|()| (self.queues, self.rss_queues) = (queues, queues))
        }

        fn validate_rule(&mut self, rule: Rule) -> Result<(), Error> {
            only_if((self.accepts)(rule) && !matches!(rule.fate, Fate::Queue(queue) if queue >= self.queues))
        }

        fn add_rule(&mut self, rule: Rule) -> Result<(), Error> {
            self.validate_rule(rule).map(|()| self.rules.push(rule))
        }

        fn remove_rules(&mut self) -> Result<(), Error> {
            self.rules.clear();
            Ok(())
        }

        fn limit_rss(&mut self, queues: u16) -> Result<(), Error> {
            only_if(self.has_rss_table).map(|()| self.rss_queues = queues)
        }
    }

    fn marks(fate: Fate) -> [Rule; 2] {
        [Rule { ethertype: 0x8847, mark: Some(0x8847), fate }, Rule { ethertype: 0x8848, mark: Some(0x8848), fate }]
    }

    const QUEUE_ONLY: fn(Rule) -> bool = |rule| rule.mark.is_none();

    #[test]
    fn marks_come_first_and_leave_rss_alone() {
        let mut any = nic(|_| true);
        assert_eq!(start(&mut any, 4, Auto), Ok(Mark));
        assert_eq!((any.rules, any.queues, any.starts), (marks(Fate::Unchanged).into(), 4, 1));
        let read_back = [Some(0x8847), Some(0x8848), Some(0x1_8848), None].map(by_mark);
        assert_eq!(read_back, [Some(Assignment::Downstream), Some(Assignment::Upstream), None, None]);
    }

    #[test]
    fn a_nic_that_needs_a_fate_keeps_its_spread() {
        for (queues, fate) in [(1, Fate::Queue(0)), (4, Fate::Spread(4))] {
            let mut strict = nic(|rule| rule.fate != Fate::Unchanged);
            assert_eq!(start(&mut strict, queues, Auto), Ok(Mark));
            assert_eq!(strict.rules, marks(fate));
        }
    }

    #[test]
    fn without_marks_upstream_frames_get_a_queue_outside_rss() {
        let mut steering = nic(QUEUE_ONLY);
        assert_eq!(start(&mut steering, 4, Auto), Ok(Queue));
        assert_eq!(steering.rules, [Rule { ethertype: 0x8848, mark: None, fate: Fate::Queue(4) }]);
        assert_eq!((steering.queues, steering.rss_queues), (5, 4));
        assert_eq!([3, 4].map(|queue| Hint::of_queue(Queue, queue, 5)), [Hint::None, Hint::Upstream]);
    }

    #[test]
    fn whatever_fails_half_way_is_undone() {
        for mut failing in [
            nic(|rule| rule.ethertype == 0x8847),
            Model { most_queues: 4, ..nic(QUEUE_ONLY) },
            Model { has_rss_table: false, ..nic(QUEUE_ONLY) },
            nic(|rule| rule.mark.is_none() && rule.fate == Fate::Queue(0)),
        ] {
            assert_eq!(start(&mut failing, 4, Auto), Ok(Software));
            assert_eq!((failing.rules, failing.queues, failing.rss_queues), (vec![], 4, 4));
        }
    }

    #[test]
    fn a_device_without_rules_is_started_once() {
        let mut plain = nic(|_| false);
        assert_eq!((start(&mut plain, 1, Auto), plain.starts), (Ok(Software), 1));
    }

    #[test]
    fn a_forced_mode_is_used_or_refused() {
        for mode in [Mark, Queue, Software] {
            let mut any = nic(|_| true);
            assert_eq!((start(&mut any, 2, mode), any.rules.is_empty()), (Ok(mode), mode == Software));
        }
        assert!(matches!(start(&mut nic(QUEUE_ONLY), 2, Mark), Err(Failure::Mode(_))));
        assert!(matches!(start(&mut nic(|_| false), 2, Queue), Err(Failure::Mode(_))));
        assert!(matches!(start(&mut nic(|_| true), 9, Auto), Err(Failure::Device(_))));
    }
}
