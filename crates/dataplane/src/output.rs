//! Every way out of a worker: to a port, to another worker, to the slow path, or back to the pool.

use std::{sync::Arc, time::Duration};

use arrayvec::ArrayVec;
use dpdk::{Mbuf, Pool, TxQueue};
use lsr_fib::{InterfaceId, PortId, View};
use lsr_forward::{Copies, Fate, Frame, Outcome, Punt, Summary};
use lsr_model::{DropReason, Idle};

use crate::{
    BURST, Burst, Shared,
    capture::{Point, Tap},
    counters::Counters,
    frame_ring::Sender,
    handover::{Job, Outbox},
};

/// A frame that a worker has left to the slow path.
#[derive(Clone, Copy)]
pub(crate) struct Punted {
    pub(crate) port: PortId,
    pub(crate) punt: Punt,
    pub(crate) ingress: Option<InterfaceId>,
}

/// How a worker reaches a port.
#[expect(clippy::large_enum_variant, reason = "the large one is the common one")]
pub(crate) enum Exit {
    Own(Transmitter),
    /// The device has fewer transmit queues than there are workers, and this worker has one.
    Through(usize),
    /// The device cannot send.
    Closed,
}

pub(crate) struct Transmitter {
    queue: TxQueue,
    frames: Burst,
    /// The interface and length of each frame, which are counted only once the device has taken it.
    tickets: ArrayVec<(InterfaceId, u16), BURST>,
}

impl Transmitter {
    pub(crate) fn new(queue: TxQueue) -> Self {
        Self { queue, frames: Burst::new(), tickets: ArrayVec::new() }
    }
}

/// Where frames are accounted for.
pub(crate) struct Ledger {
    pub(crate) counters: Arc<Counters>,
    pub(crate) tap: Tap,
}

impl Ledger {
    #[inline(never)]
    pub(crate) fn discard(&mut self, reason: DropReason, interface: Option<InterfaceId>, frame: &[u8]) {
        self.counters.drops(reason).add(1);
        self.tap.see(Point::Drop(reason), interface, frame);
    }
}

pub(crate) struct Output {
    pub(crate) ledger: Ledger,
    shared: Arc<Shared>,
    pool: Pool,
    /// By port.
    exits: Vec<Exit>,
    outboxes: Vec<Option<Outbox>>,
    /// By class.
    punts: Vec<Sender<Punted>>,
    /// What the next flush has to do: a bit for each port and each worker that frames wait for.
    ports_waiting: u64,
    workers_waiting: u64,
    has_punted: bool,
    /// Read at most once between flushes.
    now: Option<Duration>,
}

impl Output {
    pub(crate) fn new(
        shared: Arc<Shared>,
        ledger: Ledger,
        pool: Pool,
        exits: Vec<Exit>,
        outboxes: Vec<Option<Outbox>>,
        punts: Vec<Sender<Punted>>,
    ) -> Self {
        let (ports_waiting, workers_waiting, has_punted, now) = (0, 0, false, None);
        Self { ledger, shared, pool, exits, outboxes, punts, ports_waiting, workers_waiting, has_punted, now }
    }

    /// Does with frames from `port` what switching has decided, and empties `burst`.
    #[inline]
    pub(crate) fn dispose_all(
        &mut self,
        view: &View,
        port: PortId,
        burst: &mut Burst,
        outcomes: &[Outcome],
        summary: Option<Summary>,
    ) {
        if !summary.is_some_and(|summary| self.send_whole(view, summary.egress, burst, summary.sent_bytes as usize)) {
            self.dispose_each(view, port, burst, outcomes);
        }
    }

    #[inline(never)]
    fn dispose_each(&mut self, view: &View, port: PortId, burst: &mut Burst, outcomes: &[Outcome]) {
        for (frame, &outcome) in burst.drain(..).zip(outcomes) {
            self.dispose(view, port, frame, outcome);
        }
    }

    #[inline(always)]
    fn dispose(&mut self, view: &View, port: PortId, frame: Mbuf, outcome: Outcome) {
        let refusal = match outcome.fate() {
            Fate::Send(egress) => return self.send(view, egress, frame),
            Fate::Drop(reason) => Err(reason),
            Fate::Punt(punt) => self.punt(view, Punted { port, punt, ingress: outcome.ingress() }, frame.bytes()),
        };
        if let Err(reason) = refusal {
            self.ledger.discard(reason, outcome.ingress(), frame.bytes());
        }
    }

    #[inline(never)]
    fn punt(&mut self, view: &View, note: Punted, frame: &[u8]) -> Result<(), DropReason> {
        let clock = || self.shared.began.elapsed();
        let (class, now) = (note.punt.class(), *self.now.get_or_insert_with(clock));
        if !self.shared.policer.admit(view, class, note.ingress, frame, now, clock) {
            return Err(note.punt.over_limit());
        }
        self.has_punted = true;
        self.punts[class as usize].push(note, frame).then_some(()).ok_or(DropReason::SlowPathFull)
    }

    #[inline(always)]
    fn send(&mut self, view: &View, egress: InterfaceId, frame: Mbuf) {
        match view.interface(egress) {
            Some(interface) => self.send_on(interface.port, egress, frame),
            None => self.ledger.discard(DropReason::PathDown, Some(egress), frame.bytes()),
        }
    }

    pub(crate) fn send_copy(&mut self, port: PortId, egress: InterfaceId, bytes: &[u8]) {
        match self.pool.copy_of(bytes) {
            Some(frame) => self.send_on(port, egress, frame),
            None => self.ledger.discard(DropReason::PoolEmpty, Some(egress), bytes),
        }
    }

    #[inline(always)]
    pub(crate) fn send_on(&mut self, port: PortId, egress: InterfaceId, frame: Mbuf) {
        match self.exits.get_mut(port.index()) {
            Some(Exit::Own(transmitter)) => {
                self.ledger.tap.see(Point::Tx, Some(egress), frame.bytes());
                transmitter.tickets.push((egress, frame.bytes().len() as u16));
                transmitter.frames.push(frame);
                self.ports_waiting |= 1 << port.0;
                if transmitter.frames.is_full() {
                    transmitter.flush(&mut self.ledger);
                }
            }
            Some(&mut Exit::Through(worker)) => self.hand_over(worker, Job { frame, port, egress: Some(egress) }),
            Some(Exit::Closed) | None => self.ledger.discard(DropReason::TxFull, Some(egress), frame.bytes()),
        }
    }

    /// Sends a burst of `bytes` in all as it stands, if nothing has to be done frame by frame.
    #[inline]
    fn send_whole(&mut self, view: &View, egress: InterfaceId, burst: &mut Burst, bytes: usize) -> bool {
        let exit = view.interface(egress).and_then(|interface| self.exits.get_mut(interface.port.index()));
        let Some(Exit::Own(transmitter)) = exit.filter(|_| !self.ledger.tap.is_on()) else { return false };
        if !transmitter.frames.is_empty() {
            transmitter.flush(&mut self.ledger);
        }
        let offered = burst.len();
        transmitter.queue.send(burst);
        let refused_bytes: usize = burst.iter().map(|frame| frame.bytes().len()).sum();
        self.ledger.counters.interface(egress).tx.add(offered - burst.len(), bytes - refused_bytes);
        if !burst.is_empty() {
            self.ledger.counters.drops(DropReason::TxFull).add(burst.len());
            dpdk::free_all(burst);
        }
        true
    }

    pub(crate) fn hand_over(&mut self, worker: usize, job: Job) {
        let Some(outbox) = &mut self.outboxes[worker] else { unreachable!("a worker hands nothing to itself") };
        outbox.waiting.push(job);
        self.workers_waiting |= 1 << worker;
        if outbox.waiting.is_full() {
            post(outbox, &mut self.ledger);
        }
    }

    /// Sends on whatever has been gathered, and wakes those it is for.
    #[inline]
    pub(crate) fn flush(&mut self) {
        for port in take_bits(&mut self.ports_waiting) {
            if let Exit::Own(transmitter) = &mut self.exits[port] {
                transmitter.flush(&mut self.ledger);
            }
        }
        // A polling worker makes no system call: nobody waits to be woken by it.
        let wake = self.shared.idle == Idle::Sleep;
        for worker in take_bits(&mut self.workers_waiting) {
            if let Some(outbox) = &mut self.outboxes[worker] {
                post(outbox, &mut self.ledger);
            }
            if wake {
                self.shared.workers[worker].doorbell.ring();
            }
        }
        if std::mem::take(&mut self.has_punted) && wake {
            self.shared.slow_path.doorbell.ring();
        }
        self.now = None;
    }
}

#[inline]
fn take_bits(set: &mut u64) -> impl Iterator<Item = usize> + use<> {
    let nonzero = |bits: u64| Some(bits).filter(|&bits| bits != 0);
    let remaining = std::iter::successors(nonzero(std::mem::take(set)), move |bits| nonzero(bits & (bits - 1)));
    remaining.map(|bits| bits.trailing_zeros() as usize)
}

fn post(outbox: &mut Outbox, ledger: &mut Ledger) {
    outbox.post();
    for Job { frame, egress, .. } in outbox.waiting.drain(..) {
        ledger.discard(DropReason::WorkerQueueFull, egress, frame.bytes());
    }
}

impl Transmitter {
    fn flush(&mut self, ledger: &mut Ledger) {
        if self.frames.is_empty() {
            return;
        }
        self.queue.send(&mut self.frames);
        let (sent, refused) = self.tickets.split_at(self.tickets.len() - self.frames.len());
        for run in sent.chunk_by(|one, next| one.0 == next.0) {
            ledger.counters.interface(run[0].0).tx.add(run.len(), run.iter().map(|&(_, len)| usize::from(len)).sum());
        }
        if !refused.is_empty() {
            for (frame, &(egress, _)) in self.frames.iter().zip(refused) {
                ledger.discard(DropReason::TxFull, Some(egress), frame.bytes());
            }
            dpdk::free_all(&mut self.frames);
        }
        self.tickets.clear();
    }
}

/// Gathers the copies that replication makes of frames from `port` into bursts.
pub(crate) struct Branches<'a> {
    output: &'a mut Output,
    view: &'a View<'a>,
    port: PortId,
    copies: Burst,
    outcomes: ArrayVec<Outcome, BURST>,
}

impl<'a> Branches<'a> {
    #[inline(always)]
    pub(crate) fn new(output: &'a mut Output, view: &'a View<'a>, port: PortId) -> Self {
        Self { output, view, port, copies: Burst::new(), outcomes: ArrayVec::new() }
    }

    #[inline(always)]
    pub(crate) fn flush(&mut self) {
        if !self.copies.is_empty() {
            self.dispose();
        }
    }

    #[inline(never)]
    fn dispose(&mut self) {
        let summary = Outcome::summarize(&self.outcomes);
        self.output.dispose_all(self.view, self.port, &mut self.copies, &self.outcomes, summary);
        self.outcomes.clear();
    }
}

impl Copies<Mbuf> for Branches<'_> {
    #[inline(always)]
    fn copy(&mut self, bytes: &[u8]) -> Option<Mbuf> {
        self.output.pool.copy_of(bytes)
    }

    #[inline(always)]
    fn emit(&mut self, frame: Option<Mbuf>, outcome: Outcome) {
        match (frame, outcome.fate()) {
            (Some(frame), _) => {
                self.copies.push(frame);
                self.outcomes.push(outcome);
                if self.copies.is_full() {
                    self.dispose();
                }
            }
            (None, Fate::Drop(reason)) => self.output.ledger.counters.drops(reason).add(1),
            (None, Fate::Send(_) | Fate::Punt(_)) => {}
        }
    }
}
