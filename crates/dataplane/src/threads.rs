//! Wires the workers and the slow path to their queues and to each other, and starts and stops their threads.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use dpdk::{Lcore, Pool};
use lsr_fib::{PortId, Reader};
use lsr_forward::Outgoing;
use lsr_model::{
    PuntClass,
    api::{Code, Error},
};

use crate::{
    Events, Shared, ThreadState,
    capture::Captures,
    classification::Hint,
    cores::{self, Cores},
    frame_ring, handover, monitor,
    output::{Exit, Ledger, Output, Transmitter},
    ports::PortQueues,
    slow_path::{self, Channels, TapChange},
    worker::{Input, Worker},
};

/// Of each ring to or from the slow path.
const RING_FRAMES: usize = 1024;
const RING_BYTES: usize = 1 << 20;
/// How long a stop waits for a thread that is stuck.
const PATIENCE: Duration = Duration::from_secs(5);

/// What `Dataplane::open` leaves for the threads to take.
pub(crate) struct Parts {
    pub(crate) queues: Vec<PortQueues>,
    pub(crate) tap_changes: mpsc::Receiver<TapChange>,
    pub(crate) outgoing: mpsc::Receiver<Outgoing>,
    pub(crate) distributes: bool,
    /// The state of each link that the daemon was first told of.
    pub(crate) links: Vec<bool>,
}

/// The running threads, which stop when this is dropped.
pub(crate) struct Threads {
    shared: Arc<Shared>,
    handles: Vec<JoinHandle<()>>,
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(Code::Failed, format!("cannot start forwarding: {cause}"))
}

impl Threads {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        cores: &Cores,
        pools: &[Pool],
        captures: &Arc<Captures>,
        parts: Parts,
        (readers, observer): (Vec<Reader>, Reader),
    ) -> Result<(Self, Events), Error> {
        let Parts { queues, tap_changes, outgoing, distributes, links } = parts;
        assert_eq!(readers.len(), shared.workers.len(), "the FIB was made for `worker_nodes`");
        let (events, [health, resolutions, oam]) = Events::new();
        let mut channels = Channels { punts: vec![], to_workers: vec![], tap_changes, outgoing, resolutions, oam };
        let ledger = |state: &ThreadState| Ledger { counters: state.counters.clone(), tap: captures.tap() };

        let mut workers = Vec::new();
        let each = readers.into_iter().zip(handover::mesh(shared.workers.len())).zip(share_out(shared, queues));
        for (index, (((reader, ends), (inputs, exits)), node)) in each.zip(cores.nodes()).enumerate() {
            let (to_worker, from_slow_path) = frame_ring::new(RING_FRAMES, RING_BYTES);
            let rings = PuntClass::ALL.iter().map(|_| frame_ring::new(RING_FRAMES, RING_BYTES));
            let (punts, punted): (Vec<_>, Vec<_>) = rings.unzip();
            channels.to_workers.push(to_worker);
            channels.punts.extend(punted);
            let pool = *pools.iter().find(|pool| pool.node() == node).unwrap_or(&pools[0]);
            let output = Output::new(shared.clone(), ledger(&shared.workers[index]), pool, exits, ends.outboxes, punts);
            let (shared, inboxes) = (shared.clone(), ends.inboxes);
            workers.push(Worker { index, shared, reader, inputs, inboxes, from_slow_path, distributes, output });
        }

        let mut threads = Self { shared: shared.clone(), handles: Vec::new() };
        let slow_path = slow_path::Thread::new(shared.clone(), observer, channels, ledger(&shared.slow_path));
        let (slow_path, watched) = (slow_path.map_err(failed)?, shared.clone());
        threads.spawn("slow-path".into(), move || slow_path.run())?;
        threads.spawn("monitor".into(), move || monitor::run(&watched, links, &health))?;
        for (worker, cpus) in workers.into_iter().zip(&cores.workers) {
            threads.spawn_worker(worker, cpus.clone())?;
        }
        Ok((threads, events))
    }

    /// Returns once the worker is on its CPU.
    fn spawn_worker(&mut self, worker: Worker, cpus: Vec<usize>) -> Result<(), Error> {
        let (report, reported) = mpsc::channel();
        self.spawn(format!("worker-{}", worker.index), move || {
            let lcore = cores::confine(&cpus).map_err(failed).and_then(|()| Lcore::register().map_err(failed));
            let _ = report.send(lcore.as_ref().map(drop).map_err(Clone::clone));
            if lcore.is_ok() {
                worker.run();
            }
        })?;
        reported.recv().map_err(failed)?
    }

    /// A router that has lost one of these threads must not look alive, so a panic ends the process.
    fn spawn(&mut self, name: String, body: impl FnOnce() + Send + 'static) -> Result<(), Error> {
        let guarded = move || {
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).is_err() {
                std::process::abort();
            }
        };
        self.handles.push(thread::Builder::new().name(name).spawn(guarded).map_err(failed)?);
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Relaxed);
        let deadline = Instant::now() + PATIENCE;
        for handle in self.handles.drain(..) {
            while !handle.is_finished() && Instant::now() < deadline {
                self.shared.threads().for_each(|state| state.doorbell.ring());
                handle.thread().unpark();
                thread::sleep(Duration::from_millis(1));
            }
            if !handle.is_finished() {
                // It may hold a lock that an orderly exit needs, and a core dump shows where it is stuck.
                log::error!("{} does not stop: aborting", handle.thread().name().unwrap_or_default());
                std::process::abort();
            }
            let _ = handle.join();
        }
    }
}

/// Gives each worker its receive queues, and its way out to each port.
fn share_out(shared: &Shared, queues: Vec<PortQueues>) -> Vec<(Vec<Input>, Vec<Exit>)> {
    let mut workers: Vec<(Vec<Input>, Vec<Exit>)> = shared.workers.iter().map(|_| Default::default()).collect();
    for ((port, PortQueues { rx, tx, max_frame }), id) in shared.ports.iter().zip(queues).zip(0..) {
        for (index, queue) in rx.into_iter().enumerate() {
            let hint = Hint::of_queue(port.description.classification, index, port.received.len());
            let received = port.received[index].clone();
            workers[port.owners.rx[index]].0.push(Input { queue, port: PortId(id), hint, max_frame, received });
        }
        let owners = &port.owners.tx;
        for (worker, (_, exits)) in workers.iter_mut().enumerate() {
            exits.push(worker.checked_rem(owners.len()).map_or(Exit::Closed, |queue| Exit::Through(owners[queue])));
        }
        for (queue, &owner) in tx.into_iter().zip(owners) {
            workers[owner].1[usize::from(id)] = Exit::Own(Transmitter::new(queue));
        }
    }
    workers
}
