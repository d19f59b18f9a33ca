//! The counters of one thread, which alone writes them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use lsr_fib::InterfaceId;
use lsr_model::{DropReason, limits};

/// With one writer, a plain load and store do: no locked instruction.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) packets: Counter,
    pub(crate) bytes: Counter,
}

impl Traffic {
    #[inline]
    pub(crate) fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets);
        self.bytes.add(bytes);
    }
}

#[derive(Default)]
pub(crate) struct InterfaceCounters {
    pub(crate) rx: Traffic,
    pub(crate) tx: Traffic,
}

/// Aligned so that no two threads write one cache line, or the pair that a CPU fetches together.
#[repr(align(128))]
pub(crate) struct Counters {
    pub(crate) switched: Counter,
    pub(crate) busy_nanoseconds: Counter,
    /// Rounds of the queues, idle ones included: the thread's heartbeat.
    pub(crate) rounds: Counter,
    /// The monitor's verdict on that heartbeat, and how often it has turned bad.
    pub(crate) stalled: AtomicBool,
    pub(crate) stalls: Counter,
    drops: [Counter; DropReason::ALL.len()],
    interfaces: Box<[InterfaceCounters]>,
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            switched: Counter::default(),
            busy_nanoseconds: Counter::default(),
            rounds: Counter::default(),
            stalled: AtomicBool::new(false),
            stalls: Counter::default(),
            drops: std::array::from_fn(|_| Counter::default()),
            interfaces: (0..limits::INTERFACES).map(|_| InterfaceCounters::default()).collect(),
        }
    }
}

impl Counters {
    #[inline]
    pub(crate) fn drops(&self, reason: DropReason) -> &Counter {
        &self.drops[reason as usize]
    }

    #[inline]
    pub(crate) fn interface(&self, id: InterfaceId) -> &InterfaceCounters {
        &self.interfaces[id.index() % limits::INTERFACES]
    }
}

/// The packets that end or begin in the slow path, other than by a drop.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct SlowPathCounters {
    pub(crate) to_host: Counter,
    pub(crate) from_host: Counter,
    pub(crate) to_oam: Counter,
    pub(crate) from_oam: Counter,
    /// Those of the daemon's that found no room. The management thread counts them.
    pub(crate) unsent: Counter,
    pub(crate) icmp_errors: Counter,
    pub(crate) fragmented: Counter,
    pub(crate) fragments: Counter,
}

/// Frames received on one queue, on a cache line of their own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct QueueCounter(pub(crate) Counter);
