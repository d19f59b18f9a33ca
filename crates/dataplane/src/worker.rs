//! A worker's round: its receive queues, then what other workers and the slow path have left for it.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use dpdk::{Mbuf, RxQueue};
use lsr_fib::{InterfaceId, PortId, Reader, View};
use lsr_forward::{Frame, Outcome};
use lsr_model::{Assignment, DropReason, Idle};
use lsr_packet::ethernet;

use crate::{
    BURST, Burst, Shared,
    capture::Point,
    classification::{Hint, by_mark},
    counters::QueueCounter,
    frame_ring::Receiver,
    handover::{Inbox, Job},
    idle::{LoadMeter, Sleeper},
    output::{Branches, Output},
};

pub(crate) struct Input {
    pub(crate) queue: RxQueue,
    pub(crate) port: PortId,
    pub(crate) hint: Hint,
    pub(crate) max_frame: usize,
    pub(crate) received: Arc<QueueCounter>,
}

pub(crate) struct Worker {
    pub(crate) index: usize,
    pub(crate) shared: Arc<Shared>,
    pub(crate) reader: Reader,
    pub(crate) inputs: Vec<Input>,
    pub(crate) inboxes: Vec<Inbox>,
    pub(crate) from_slow_path: Receiver<(PortId, InterfaceId)>,
    /// Whether frames go to the worker that their flow hashes to.
    pub(crate) distributes: bool,
    pub(crate) output: Output,
}

/// What a round works in, allocated once.
struct Scratch {
    burst: Burst,
    outcomes: [Outcome; BURST],
    bytes: Vec<u8>,
}

impl Worker {
    #[inline(never)]
    pub(crate) fn run(mut self) {
        let shared = self.shared.clone();
        let (own, sleeps) = (&shared.workers[self.index], shared.idle == Idle::Sleep);
        let sockets: Vec<_> = self.inputs.iter().map(|input| input.queue.socket()).collect();
        let (mut sleeper, mut meter) = (Sleeper::new(&own.doorbell, &sockets), LoadMeter::new());
        let bytes = Vec::with_capacity(crate::LONGEST_FRAME);
        let mut scratch = Scratch { burst: Burst::new(), outcomes: [Outcome::default(); BURST], bytes };

        while !shared.stopping.load(Relaxed) {
            own.counters.rounds.add(1);
            self.output.ledger.tap.refresh();
            if self.poll_queues(&mut scratch) | self.poll_workers(&mut scratch) | self.poll_slow_path(&mut scratch) {
                self.output.flush();
                meter.worked(&own.counters.busy_nanoseconds);
                sleeper.worked();
            } else {
                meter.mark(&own.counters.busy_nanoseconds);
                if sleeps {
                    sleeper.found_nothing();
                    meter.mark(&own.counters.busy_nanoseconds);
                }
            }
        }
    }

    #[inline]
    fn poll_queues(&mut self, Scratch { burst, outcomes, .. }: &mut Scratch) -> bool {
        let mut found = false;
        for input in &mut self.inputs {
            input.queue.receive(burst);
            if burst.is_empty() {
                continue;
            }
            found = true;
            input.received.0.add(burst.len());
            let (view, output) = (self.reader.enter(), &mut self.output);
            if prefetch_and_find_oversize(burst, input.max_frame) {
                discard_oversize(&view, input, burst, output);
            }
            if output.ledger.tap.is_on() {
                for frame in burst.iter() {
                    output.ledger.tap.see(Point::Rx, receiver_of(&view, input.port, frame), frame.bytes());
                }
            }
            if self.distributes {
                distribute(&view, input.port, burst, self.index, self.shared.workers.len(), output);
            }
            switch(&view, input.port, input.hint, burst, outcomes, output);
        }
        found
    }

    fn poll_workers(&mut self, Scratch { burst, outcomes, .. }: &mut Scratch) -> bool {
        let mut found = false;
        for inbox in &mut self.inboxes {
            let mut ingress = PortId::default();
            for Job { frame, port, egress } in inbox.take() {
                found = true;
                if let Some(egress) = egress {
                    self.output.send_on(port, egress, frame);
                    continue;
                }
                if port != ingress && !burst.is_empty() {
                    switch(&self.reader.enter(), ingress, Hint::None, burst, outcomes, &mut self.output);
                }
                ingress = port;
                frame.prefetch();
                burst.push(frame);
            }
            if !burst.is_empty() {
                switch(&self.reader.enter(), ingress, Hint::None, burst, outcomes, &mut self.output);
            }
        }
        found
    }

    #[inline]
    fn poll_slow_path(&mut self, Scratch { bytes, .. }: &mut Scratch) -> bool {
        let mut count = 0;
        while count < BURST
            && let Some((port, egress)) = self.from_slow_path.pop(bytes)
        {
            self.output.send_copy(port, egress, bytes);
            count += 1;
        }
        count > 0
    }
}

/// Whether the device has cut the frame short, or spread it over several buffers.
#[inline]
fn is_oversize(frame: &Mbuf, max_frame: usize) -> bool {
    frame.total_len() != frame.bytes().len() || frame.total_len() > max_frame
}

/// One pass serves both, as each needs the buffer's header.
#[inline]
fn prefetch_and_find_oversize(burst: &Burst, max_frame: usize) -> bool {
    burst.iter().inspect(|frame| frame.prefetch()).any(|frame| is_oversize(frame, max_frame))
}

#[cold]
fn discard_oversize(view: &View, input: &Input, burst: &mut Burst, output: &mut Output) {
    burst.retain(|frame| {
        let oversize = is_oversize(frame, input.max_frame);
        if oversize {
            output.ledger.discard(DropReason::Oversize, receiver_of(view, input.port, frame), frame.bytes());
        }
        !oversize
    });
}

fn receiver_of(view: &View, port: PortId, frame: &Mbuf) -> Option<InterfaceId> {
    Some(view.receiver(port, ethernet::Header::parse(frame.bytes()).ok()?.vlan)?.0)
}

/// Leaves in `burst` only the flows that are this worker's own.
fn distribute(view: &View, port: PortId, burst: &mut Burst, own: usize, workers: usize, output: &mut Output) {
    for frame in burst.take() {
        match lsr_forward::flow_hash(&view.settings().multipath, frame.bytes(), workers as u32) as usize {
            worker if worker == own => burst.push(frame),
            worker => output.hand_over(worker, Job { frame, port, egress: None }),
        }
    }
}

/// Switches the frames, and empties `burst`.
fn switch(
    view: &View,
    port: PortId,
    hint: Hint,
    burst: &mut Burst,
    outcomes: &mut [Outcome; BURST],
    output: &mut Output,
) {
    {
        let copies = &mut Branches::new(output, view, port);
        match hint {
            Hint::None => lsr_forward::switch(view, port, |_| None, burst, outcomes, copies),
            Hint::Marked => {
                lsr_forward::switch(view, port, |frame: &Mbuf| by_mark(frame.mark()), burst, outcomes, copies)
            }
            Hint::Upstream => lsr_forward::switch(view, port, |_| Some(Assignment::Upstream), burst, outcomes, copies),
        }
        copies.flush();
    }

    let outcomes = &outcomes[..burst.len()];
    let (summary, counters) = (Outcome::summarize(outcomes), &output.ledger.counters);
    counters.switched.add(outcomes.len());
    if let Some(summary) = summary {
        counters.interface(summary.ingress).rx.add(outcomes.len(), summary.received_bytes as usize);
    } else {
        for run in outcomes.chunk_by(|one, next| one.ingress() == next.ingress()) {
            if let Some(ingress) = run[0].ingress() {
                counters.interface(ingress).rx.add(run.len(), run.iter().map(|each| each.received_len()).sum());
            }
        }
    }
    output.dispose_all(view, port, burst, outcomes, summary);
}
