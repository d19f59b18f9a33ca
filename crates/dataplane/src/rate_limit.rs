//! A rate limit that all workers share without a lock: the generic cell rate algorithm.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

const SECOND: u64 = 1_000_000_000;
/// Enough for the probes that `traceroute` sends at once.
const LEAST_BURST: u32 = 32;

/// Holds the time, in nanoseconds, at which all that it has let through would have been due. A flood only reads it,
/// so the workers do not fight over its cache line.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct RateLimit(AtomicU64);

impl RateLimit {
    /// Whether a packet may pass at `rate` a second. After a pause, a tenth of a second's worth may pass at once.
    ///
    /// `now` is the start of the caller's burst. `clock` is read only if that has proved too old.
    pub(crate) fn admit(&self, rate: u32, now: Duration, clock: impl FnOnce() -> Duration) -> bool {
        let Some(interval) = SECOND.checked_div(rate.into()) else { return false };
        let burst = u64::from((rate / 10).max(LEAST_BURST).min(rate));
        let latest = |now: Duration| now.as_nanos() as u64 + burst * interval;
        let admit_at = |now: Duration| {
            let next = |due: u64| Some(due.max(now.as_nanos() as u64) + interval).filter(|&due| due <= latest(now));
            self.0.fetch_update(Relaxed, Relaxed, next)
        };
        // Another worker has been here much later: this one was held up in its burst.
        admit_at(now).err().is_none_or(|due| due > latest(now) && admit_at(clock()).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Offers a packet every 10 µs.
    fn passed(limit: &RateLimit, rate: u32, seconds: std::ops::Range<u64>) -> usize {
        let times = (seconds.start * 100_000..seconds.end * 100_000).map(|tick| Duration::from_micros(tick * 10));
        times.filter(|&now| limit.admit(rate, now, || unreachable!())).count()
    }

    #[test]
    fn a_flood_gets_one_burst_and_then_the_rate() {
        for (rate, burst) in [(1000, 100), (100, 32), (5, 5), (1, 1)] {
            let limit = RateLimit::default();
            assert_eq!(passed(&limit, rate, 0..1), rate as usize + burst - 1);
            assert_eq!(passed(&limit, rate, 1..2), rate as usize);
            assert_eq!(passed(&limit, rate, 60..61), rate as usize + burst - 1, "a pause saves up one burst");
        }
    }

    #[test]
    fn the_extreme_rates_pass_nothing_and_everything() {
        assert_eq!([0, u32::MAX].map(|rate| passed(&RateLimit::default(), rate, 0..1)), [0, 100_000]);
    }

    #[test]
    fn a_worker_that_was_held_up_is_judged_by_the_present() {
        let (limit, present) = (RateLimit::default(), Duration::from_secs(5));
        assert!(limit.admit(1000, present, || present));
        assert_eq!((0..200).filter(|_| limit.admit(1000, Duration::ZERO, || present)).count(), 99);
    }

    #[test]
    fn workers_share_one_allowance() {
        let limit = RateLimit::default();
        let offer = || (0..20_000).filter(|_| limit.admit(100_000, Duration::ZERO, || Duration::ZERO)).count();
        let passed =
            std::thread::scope(|scope| [scope.spawn(offer), scope.spawn(offer)].map(|one| one.join().unwrap()));
        assert_eq!(passed[0] + passed[1], 10_000);
    }
}
