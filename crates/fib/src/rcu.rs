//! One value that readers take without waiting, and that one writer replaces.
//!
//! Each reader has an epoch, odd while it holds the value. A replaced value is freed once every
//! epoch that was odd at the swap has moved on. A reader that sleeps has an even epoch, and so
//! holds nothing up.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use crate::sync::{AtomicPtr, AtomicU64, fence, pause};

/// How long a reader may stay in one burst before it counts as stalled.
const PATIENCE: Duration = Duration::from_secs(2);

/// A worker has not finished its burst, so the tables that it reads cannot change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a worker has been stuck in one burst for over {} s", PATIENCE.as_secs())]
pub struct Stalled;

type Epoch = Arc<CachePadded<AtomicU64>>;

struct Shared<T> {
    current: AtomicPtr<T>,
    /// Replaced values that a reader may still hold. Only the writer locks this.
    retired: Mutex<Vec<Retired<T>>>,
    owns: PhantomData<T>,
}

/// A `Box` that readers may still point into, which a real one would forbid.
struct Retired<T>(*mut T);

// SAFETY: it owns its `T`, as a `Box` does.
unsafe impl<T: Send> Send for Retired<T> {}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and is dropped either after a grace period
        // or with `Shared`, which every reader keeps alive.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        drop(Retired(self.current.load(Relaxed)));
    }
}

pub(crate) struct Writer<T> {
    shared: Arc<Shared<T>>,
    epochs: Vec<Epoch>,
    /// The readers that may hold a retired value, each with its epoch at the last swap.
    behind: Vec<(Epoch, u64)>,
    swapped_at: Instant,
}

impl<T> Writer<T> {
    pub(crate) fn new(value: T) -> Self {
        let current = AtomicPtr::new(Box::into_raw(Box::new(value)));
        let shared = Arc::new(Shared { current, retired: Mutex::default(), owns: PhantomData });
        Self { shared, epochs: Vec::new(), behind: Vec::new(), swapped_at: Instant::now() }
    }

    pub(crate) fn reader(&mut self) -> Reader<T> {
        let epoch = Arc::new(CachePadded::new(AtomicU64::new(0)));
        self.epochs.retain(|epoch| Arc::strong_count(epoch) > 1 || epoch.load(Acquire) % 2 == 1);
        self.epochs.push(epoch.clone());
        Reader { shared: self.shared.clone(), epoch, entered: 0 }
    }

    /// Makes `value` the one that readers take from now on.
    pub(crate) fn swap(&mut self, value: T) {
        let old = self.shared.current.swap(Box::into_raw(Box::new(value)), Release);
        self.shared.retired.lock().push(Retired(old));
        // With the fence in `enter`: either the reader sees the new value, or we see its odd epoch.
        fence(SeqCst);
        self.behind.clear();
        for epoch in &self.epochs {
            let seen = epoch.load(Acquire);
            if seen % 2 == 1 {
                self.behind.push((epoch.clone(), seen));
            }
        }
        self.swapped_at = Instant::now();
    }

    /// Waits until no reader holds a replaced value, and frees those.
    pub(crate) fn await_grace_period(&mut self) -> Result<(), Stalled> {
        for round in 0.. {
            self.behind.retain(|(epoch, seen)| epoch.load(Acquire) == *seen);
            if self.behind.is_empty() {
                break;
            }
            if self.swapped_at.elapsed() > PATIENCE {
                return Err(Stalled);
            }
            pause(round);
        }
        self.shared.retired.lock().clear();
        Ok(())
    }
}

pub(crate) struct Reader<T> {
    shared: Arc<Shared<T>>,
    epoch: Epoch,
    entered: u64,
}

impl<T> Reader<T> {
    #[inline]
    pub(crate) fn enter(&mut self) -> Guard<'_, T> {
        self.entered += 2;
        self.epoch.store(self.entered - 1, Release);
        fence(SeqCst);
        Guard { value: self.shared.current.load(Acquire), reader: self }
    }
}

pub(crate) struct Guard<'a, T> {
    value: *const T,
    reader: &'a Reader<T>,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the epoch is odd from before the pointer was read until this guard drops, and the
        // writer frees nothing that such a reader can hold.
        unsafe { &*self.value }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.reader.epoch.store(self.reader.entered, Release);
    }
}
