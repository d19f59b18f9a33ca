//! What a worker does when no frame waits, and how much of its time that is.

use std::{
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
    time::{Duration, Instant},
};

use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{getsockopt, sockopt::SocketError},
};

use crate::{counters::Counter, doorbell::Doorbell};

/// The longest sleep, which keeps the heartbeat going.
const DEEP_SLEEP: Duration = Duration::from_millis(250);
/// Queues that cannot wake the worker are polled at intervals that double from the first of these to the last.
const FIRST_NAP: Duration = Duration::from_micros(16);
const LAST_NAP: Duration = Duration::from_millis(1);
/// Such queues get this many more looks before the first nap, as the next frame of a stream is seldom far.
const SPINS: u32 = 256;

pub(crate) struct Sleeper<'a> {
    doorbell: &'a Doorbell,
    /// The doorbell, then the sockets of the receive queues.
    wakers: Vec<PollFd<'a>>,
    every_queue_wakes: bool,
    empty_rounds: u32,
}

impl<'a> Sleeper<'a> {
    /// Takes the socket of each receive queue, where it has one.
    pub(crate) fn new(doorbell: &'a Doorbell, sockets: &'a [Option<Arc<OwnedFd>>]) -> Self {
        let wakers = [doorbell.as_fd()].into_iter().chain(sockets.iter().flatten().map(AsFd::as_fd));
        let wakers = wakers.map(|waker| PollFd::new(waker, PollFlags::POLLIN)).collect();
        Self { doorbell, wakers, every_queue_wakes: sockets.iter().all(Option::is_some), empty_rounds: 0 }
    }

    #[inline]
    pub(crate) fn worked(&mut self) {
        if std::mem::take(&mut self.empty_rounds) != 0 {
            self.doorbell.disarm();
        }
    }

    /// Every sleep follows a round that found nothing with the doorbell armed.
    pub(crate) fn found_nothing(&mut self) {
        let spins = if self.every_queue_wakes { 0 } else { SPINS };
        self.empty_rounds = self.empty_rounds.saturating_add(1);
        if let Some(naps) = self.empty_rounds.checked_sub(spins + 2) {
            self.sleep(if self.every_queue_wakes { DEEP_SLEEP } else { LAST_NAP.min(FIRST_NAP * (1 << naps.min(16))) });
        }
        if self.empty_rounds > spins {
            self.doorbell.arm();
        }
    }

    fn sleep(&mut self, longest: Duration) {
        // A signal only cuts the sleep short.
        let _ = ppoll(&mut self.wakers, Some(longest.into()), None);
        if self.wakers[0].any() == Some(true) {
            self.doorbell.silence();
        }
        // A socket reports its interface going down until the error is read.
        let failed = |socket: &&PollFd| socket.revents().is_some_and(|events| events.contains(PollFlags::POLLERR));
        for socket in self.wakers[1..].iter().filter(failed) {
            let _ = getsockopt(socket, SocketError);
        }
    }
}

/// Adds up the time spent on frames. Under load it reads the clock once in many rounds.
pub(crate) struct LoadMeter {
    since: Instant,
    busy_rounds: u32,
}

impl LoadMeter {
    pub(crate) fn new() -> Self {
        Self { since: Instant::now(), busy_rounds: 0 }
    }

    #[inline]
    pub(crate) fn worked(&mut self, total: &Counter) {
        self.busy_rounds += 1;
        if self.busy_rounds == 256 {
            self.mark(total);
        }
    }

    /// Ends a stretch, which counts if any of its rounds found work.
    pub(crate) fn mark(&mut self, total: &Counter) {
        let now = Instant::now();
        if std::mem::take(&mut self.busy_rounds) != 0 {
            total.add((now - self.since).as_nanos() as usize);
        }
        self.since = now;
    }
}
