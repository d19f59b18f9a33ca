//! How fast probes go. A probe that a full queue or a rate limit drops would look like a fault, so
//! the pacer keeps few in the queues, and slows down when second tries get the answers.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Probes that may be in the three routers' queues at once.
const WINDOW: usize = 64;
/// A probe this old is in no queue any more.
const QUEUE_TIME: Duration = Duration::from_millis(50);
/// How much unused time can be made up for, as timers are coarse.
const BURST: Duration = Duration::from_millis(5);
const LEAST_RATE: f64 = 10.0;
/// Overload is at least this many answered second tries, and one in this many answers.
const OVERLOAD_RECOVERIES: u32 = 4;
const OVERLOAD_SHARE: u32 = 20;

pub(super) struct Pacer {
    next: Instant,
    window: VecDeque<(Instant, u32)>,
    /// The rate that overload has brought us down to.
    throttle: Option<f64>,
    slowed_at: Option<Instant>,
    period_length: Duration,
    period: Period,
}

struct Period {
    start: Instant,
    sent: u32,
    answered: u32,
    recovered: u32,
}

impl Period {
    fn new(start: Instant) -> Self {
        Self { start, sent: 0, answered: 0, recovered: 0 }
    }
}

impl Pacer {
    /// Loss shows one timeout after the fact, so the rate changes no more often than that.
    pub(super) fn new(timeout: Duration, now: Instant) -> Self {
        let (window, period) = (VecDeque::new(), Period::new(now));
        Self { next: now, window, throttle: None, slowed_at: None, period_length: timeout, period }
    }

    /// When the next probe may go.
    pub(super) fn free_at(&self) -> Instant {
        let oldest = self.window.front().filter(|_| self.window.len() == WINDOW);
        oldest.map_or(self.next, |&(sent, _)| self.next.max(sent + QUEUE_TIME))
    }

    pub(super) fn sent(&mut self, sequence: u32, now: Instant, rate: u32) {
        let rate = f64::from(rate.max(1));
        self.throttle.take_if(|throttle| *throttle >= rate);
        let earliest = now.checked_sub(BURST).unwrap_or(now);
        self.next = self.next.max(earliest) + Duration::from_secs_f64(1.0 / self.throttle.unwrap_or(rate));
        if self.window.len() == WINDOW {
            self.window.pop_front();
        }
        self.window.push_back((now, sequence));
        self.period.sent += 1;
    }

    pub(super) fn answered(&mut self, sequence: u32, was_tried_again: bool) {
        // What went before it has left the queues too, one way or another.
        if let Some(place) = self.window.iter().position(|&(_, sent)| sent == sequence) {
            self.window.drain(..=place);
        }
        self.period.answered += 1;
        self.period.recovered += u32::from(was_tried_again);
    }

    pub(super) fn review(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.period.start);
        if elapsed < self.period_length {
            return;
        }
        let Period { sent, answered, recovered, .. } = std::mem::replace(&mut self.period, Period::new(now));
        if recovered >= OVERLOAD_RECOVERIES && recovered >= answered / OVERLOAD_SHARE {
            let sustained = f64::from(answered.min(sent / 2)) / elapsed.as_secs_f64();
            self.throttle = Some(sustained.max(LEAST_RATE));
            self.slowed_at = Some(now);
        } else if let Some(throttle) = self.throttle.as_mut().filter(|_| recovered == 0) {
            *throttle *= 1.25;
        }
    }

    pub(super) fn has_slowed_since(&self, then: Instant) -> bool {
        self.slowed_at.is_some_and(|slowed_at| slowed_at > then)
    }
}
