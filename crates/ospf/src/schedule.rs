//! Things that fall due.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

/// A set in which each member has a time.
pub(crate) struct Schedule<K> {
    times: BTreeMap<K, Instant>,
    queue: BTreeSet<(Instant, K)>,
}

impl<K> Default for Schedule<K> {
    fn default() -> Self {
        Self { times: BTreeMap::new(), queue: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Schedule<K> {
    pub(crate) fn set(&mut self, key: K, at: Instant) {
        if let Some(old) = self.times.insert(key, at) {
            self.queue.remove(&(old, key));
        }
        self.queue.insert((at, key));
    }

    /// Says whether it was there.
    pub(crate) fn remove(&mut self, key: K) -> bool {
        self.times.remove(&key).is_some_and(|at| self.queue.remove(&(at, key)))
    }

    pub(crate) fn contains(&self, key: K) -> bool {
        self.times.contains_key(&key)
    }

    pub(crate) fn len(&self) -> usize {
        self.times.len()
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.queue.first().map(|(at, _)| *at)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<K> {
        let (_, key) = *self.queue.first().filter(|(at, _)| *at <= now)?;
        self.remove(key);
        Some(key)
    }
}

/// Clears a timer that has run out, and says whether it had.
pub(crate) fn fired(timer: &mut Option<Instant>, now: Instant) -> bool {
    timer.take_if(|at| *at <= now).is_some()
}
