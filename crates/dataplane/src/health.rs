//! Tells from the counters when a thread stalls, and when a ring or a pool loses packets.
//!
//! It counts looks rather than time, so that a process that was suspended as a whole blames no thread.

use std::{collections::BTreeMap, sync::atomic::Ordering::Relaxed, time::Duration};

use lsr_model::DropReason;

use crate::{Event, Shared};

pub(crate) const LOOK_INTERVAL: Duration = Duration::from_millis(500);
/// Without a round, after which a thread is stalled.
const SILENT_LOOKS: u32 = 4;
/// Without a loss, after which a shortage is over. This also bounds how often one is reported.
const QUIET_LOOKS: u32 = 10;

/// The drops that mean that the router lacks something, rather than that the packet is at fault.
const SHORTAGES: [DropReason; 5] = [
    DropReason::PoolEmpty,
    DropReason::TxFull,
    DropReason::WorkerQueueFull,
    DropReason::SlowPathFull,
    DropReason::HostQueueFull,
];

pub(crate) struct Health {
    pulses: Vec<Pulse>,
    /// By the name of the counter.
    shortages: BTreeMap<String, Shortage>,
}

impl Health {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self { pulses: shared.threads().map(|_| Pulse::default()).collect(), shortages: BTreeMap::new() }
    }

    /// Reports what has changed since the last look.
    pub(crate) fn look(&mut self, shared: &Shared, mut report: impl FnMut(Event)) {
        for (thread, pulse) in shared.threads().zip(&mut self.pulses) {
            let stalled = pulse.is_stalled(thread.counters.rounds.get());
            if thread.counters.stalled.load(Relaxed) != stalled {
                thread.counters.stalls.add(stalled.into());
                thread.counters.stalled.store(stalled, Relaxed);
                report(Event::Stall { thread: thread.name.clone(), stalled });
            }
        }
        let of_devices = shared.ports.iter().flat_map(|port| {
            let (device, counted) = (&port.description.device, port.control.lock().counters());
            [
                (format!("{device} rx_missed"), counted.rx_missed),
                (format!("{device} rx_no_buffer"), counted.rx_no_buffer),
            ]
        });
        let of_the_router = SHORTAGES.map(|reason| (reason.to_string(), shared.dropped(reason)));
        for (counter, total) in of_the_router.into_iter().chain(of_devices) {
            if let Some((count, is_over)) = self.shortages.entry(counter.clone()).or_default().news(total) {
                report(Event::Shortage { counter, count, is_over });
            }
        }
    }
}

#[derive(Default)]
struct Pulse {
    rounds: u64,
    silent_looks: u32,
}

impl Pulse {
    fn is_stalled(&mut self, rounds: u64) -> bool {
        self.silent_looks = if rounds == self.rounds { self.silent_looks.saturating_add(1) } else { 0 };
        self.rounds = rounds;
        self.silent_looks >= SILENT_LOOKS
    }
}

#[derive(Default)]
struct Shortage {
    total: u64,
    /// Since it began; none while there is no shortage.
    count: u64,
    quiet_looks: u32,
}

impl Shortage {
    /// At its beginning and at its end, the count so far and whether it is over.
    fn news(&mut self, total: u64) -> Option<(u64, bool)> {
        // A device that is reset starts its counters again.
        let new = total.saturating_sub(std::mem::replace(&mut self.total, total));
        self.quiet_looks = if new == 0 { self.quiet_looks.saturating_add(1) } else { 0 };
        self.count += new;
        match self.count {
            0 => None,
            count if count == new => Some((count, false)),
            _ => (self.quiet_looks == QUIET_LOOKS).then(|| (std::mem::take(&mut self.count), true)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_stalled_from_its_fourth_silence_until_it_moves() {
        let mut pulse = Pulse::default();
        let verdicts = [7, 7, 7, 7, 7, 7, 8].map(|rounds| pulse.is_stalled(rounds));
        assert_eq!(verdicts, [false, false, false, false, true, true, false]);
    }

    #[test]
    fn a_shortage_is_news_only_when_it_begins_and_after_ten_quiet_looks() {
        let mut shortage = Shortage::default();
        let totals = [&[0; 12][..], &[3, 5], &[9; 10], &[10; 30], &[11]].concat();
        let news: Vec<_> = (0..).zip(totals).filter_map(|(look, total)| Some((look, shortage.news(total)?))).collect();
        assert_eq!(news, [(12, (3, false)), (34, (10, true)), (54, (1, false))]);
    }
}
