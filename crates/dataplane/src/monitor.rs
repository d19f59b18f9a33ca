//! The thread that watches the links and the workers' heartbeats.

use std::{
    sync::atomic::Ordering::Relaxed,
    thread,
    time::{Duration, Instant},
};

use tokio::sync::mpsc;

use crate::{Event, Shared};

/// A failure must be acted on within 10 ms.
const LINK_INTERVAL: Duration = Duration::from_millis(1);
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(2);

/// Reports changes from `links`, the states last described. A change that finds `events` full is sent later.
pub(crate) fn run(shared: &Shared, mut links: Vec<bool>, events: &mpsc::Sender<Event>) {
    let sensing = || shared.ports.iter().enumerate().filter(|(_, port)| port.senses_link);
    let interval = if sensing().next().is_some() { LINK_INTERVAL } else { HEARTBEAT_INTERVAL };
    let mut pulses: Vec<_> = shared.workers.iter().map(|_| Pulse::default()).collect();
    let mut last_look = Instant::now();
    while !shared.stopping.load(Relaxed) {
        thread::park_timeout(interval);
        for (index, port) in sensing() {
            let up = port.control.lock().link().up;
            if up != links[index] && events.try_send(Event::Link { port: index, up }).is_ok() {
                links[index] = up;
            }
        }
        if last_look.elapsed() < HEARTBEAT_INTERVAL {
            continue;
        }
        last_look = Instant::now();
        for (index, (worker, pulse)) in shared.workers.iter().zip(&mut pulses).enumerate() {
            let stalled = pulse.is_stalled(worker.counters.rounds.get());
            if worker.counters.stalled.swap(stalled, Relaxed) != stalled {
                // The statistics tell it too, so a full channel loses little.
                let _ = events.try_send(Event::Worker { index, stalled });
            }
        }
    }
}

/// Counts looks rather than time, so that a process that was suspended as a whole blames no worker.
#[derive(Default)]
struct Pulse {
    rounds: u64,
    silent_looks: u32,
}

impl Pulse {
    fn is_stalled(&mut self, rounds: u64) -> bool {
        self.silent_looks = if rounds == self.rounds { self.silent_looks.saturating_add(1) } else { 0 };
        self.rounds = rounds;
        HEARTBEAT_INTERVAL * self.silent_looks >= PATIENCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_stalled_from_its_fourth_silence_until_it_moves() {
        let mut pulse = Pulse::default();
        let verdicts = [7, 7, 7, 7, 7, 7, 8].map(|rounds| pulse.is_stalled(rounds));
        assert_eq!(verdicts, [false, false, false, false, true, true, false]);
    }
}
