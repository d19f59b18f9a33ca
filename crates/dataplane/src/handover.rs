//! Frames on their way from one worker to another, over a ring for each pair.

use arrayvec::ArrayVec;
use dpdk::Mbuf;
use lsr_fib::{InterfaceId, PortId};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::BURST;

pub(crate) struct Job {
    pub(crate) frame: Mbuf,
    pub(crate) port: PortId,
    /// The interface to send it on. Without one, it came in on `port` and is yet to be switched.
    pub(crate) egress: Option<InterfaceId>,
}

/// Of one ring. It shrinks as the rings multiply, because the pool must be able to fill them all.
pub(crate) fn capacity(workers: usize) -> usize {
    (4096 / workers).clamp(2 * BURST, 1024)
}

/// Gathers jobs for one worker, so that the ring's indices cross between the cores once a burst.
pub(crate) struct Outbox {
    pub(crate) waiting: ArrayVec<Job, BURST>,
    ring: Producer<Job>,
}

impl Outbox {
    /// Leaves waiting what the ring has no room for.
    pub(crate) fn post(&mut self) {
        let count = self.waiting.len().min(self.ring.slots());
        if let Ok(chunk) = self.ring.write_chunk_uninit(count) {
            chunk.fill_from_iter(self.waiting.drain(..count));
        }
    }
}

pub(crate) struct Inbox(Consumer<Job>);

impl Inbox {
    /// Takes up to a burst.
    pub(crate) fn take(&mut self) -> impl Iterator<Item = Job> {
        let count = self.0.slots().min(BURST);
        (count > 0).then(|| self.0.read_chunk(count).ok()).flatten().into_iter().flatten()
    }
}

/// One worker's ends of the rings.
#[derive(Default)]
pub(crate) struct Ends {
    /// By worker; none for itself.
    pub(crate) outboxes: Vec<Option<Outbox>>,
    pub(crate) inboxes: Vec<Inbox>,
}

pub(crate) fn mesh(workers: usize) -> Vec<Ends> {
    let mut ends: Vec<_> = (0..workers).map(|_| Ends::default()).collect();
    for (from, to) in (0..workers).flat_map(|from| (0..workers).map(move |to| (from, to))) {
        let outbox = (from != to).then(|| {
            let (ring, consumer) = RingBuffer::new(capacity(workers));
            ends[to].inboxes.push(Inbox(consumer));
            Outbox { waiting: ArrayVec::new(), ring }
        });
        ends[from].outboxes.push(outbox);
    }
    ends
}
