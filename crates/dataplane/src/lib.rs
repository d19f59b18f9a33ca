//! The threads, queues and rings that move frames through the router.
//!
//! ```text
//!  receive queues ─► workers ◄─► workers ─► transmit queues
//!                     │   ▲
//!      copies, rate-  ▼   │
//!      limited by   slow path ◄─► TAPs
//!      class          │   ▲
//!                     ▼   │
//!   monitor ─────► the management thread
//! ```
//!
//! [`Dataplane::open`] opens the ports, and [`Dataplane::start`] begins to read from them.
#![forbid(unsafe_code)]

mod capture;
mod classification;
mod cores;
mod counters;
mod doorbell;
mod events;
mod frame_ring;
mod handover;
mod health;
mod idle;
mod monitor;
mod output;
mod plan;
mod policer;
mod ports;
mod rate_limit;
mod slow_path;
mod stats;
mod threads;
mod worker;

use std::{
    collections::BTreeMap,
    os::fd::OwnedFd,
    sync::{Arc, atomic::AtomicBool, mpsc},
    time::Instant,
};

pub use capture::{Capture, CaptureFilter, CapturedFrame, Point};
pub use events::{Event, Events};
use lsr_fib::{InterfaceId, Reader};
use lsr_forward::{BURST, Outgoing};
use lsr_model::{
    Distribution, Dpdk, DropReason, Idle, Interface, InterfaceStats, Mac, Name,
    api::{Code, Error},
    limits,
};
use parking_lot::Mutex;

use crate::{
    capture::Captures,
    cores::Cores,
    counters::{Counters, SlowPathCounters},
    doorbell::Doorbell,
    policer::Policer,
    ports::{Opened, Port},
    slow_path::TapChange,
    threads::{Parts, Threads},
};

type Burst = arrayvec::ArrayVec<dpdk::Mbuf, BURST>;

/// More than any interface sends.
const LONGEST_FRAME: usize = limits::MAX_MTU as usize + 64;
/// Packets of the daemon's own that may wait for the slow path.
const OUTGOING_PACKETS: usize = 4096;

/// What every thread may look at.
struct Shared {
    ports: Vec<Port>,
    workers: Vec<ThreadState>,
    slow_path: ThreadState,
    slow_path_counters: SlowPathCounters,
    policer: Policer,
    idle: Idle,
    began: Instant,
    stopping: AtomicBool,
}

struct ThreadState {
    /// As the operator is told it.
    name: String,
    counters: Arc<Counters>,
    doorbell: Doorbell,
}

impl ThreadState {
    fn new(name: String) -> Result<Self, Error> {
        let doorbell = Doorbell::new().map_err(|cause| Error::new(Code::Failed, format!("no eventfd: {cause}")))?;
        Ok(Self { name, counters: Arc::default(), doorbell })
    }
}

impl Shared {
    fn threads(&self) -> impl Iterator<Item = &ThreadState> {
        self.workers.iter().chain([&self.slow_path])
    }

    fn dropped(&self, reason: DropReason) -> u64 {
        let unsent = if reason == DropReason::SlowPathFull { self.slow_path_counters.unsent.get() } else { 0 };
        unsent + self.threads().map(|thread| thread.counters.drops(reason).get()).sum::<u64>()
    }
}

/// Checks all that `Dataplane::open` would refuse on any machine. It needs no privileges.
pub fn check(dpdk: &Dpdk, interfaces: &BTreeMap<Name, Interface>) -> Result<(), Error> {
    cores::check(dpdk)?;
    plan::devices(interfaces).map(drop)
}

pub struct Dataplane {
    threads: Option<Threads>,
    /// Until the threads take them.
    parts: Option<Parts>,
    shared: Arc<Shared>,
    cores: Cores,
    pools: Vec<dpdk::Pool>,
    captures: Arc<Captures>,
    tap_changes: mpsc::Sender<TapChange>,
    outgoing: mpsc::SyncSender<Outgoing>,
    /// What each interface's counters stood at when its id was last reused.
    baselines: Mutex<BTreeMap<InterfaceId, InterfaceStats>>,
}

impl Dataplane {
    /// Opens the devices of `interfaces`, and confines the calling thread to the CPUs that the workers leave.
    /// A process can do this once.
    pub fn open(dpdk: &Dpdk, interfaces: &BTreeMap<Name, Interface>) -> Result<Self, Error> {
        cores::check(dpdk)?;
        let (plans, cores) = (plan::devices(interfaces)?, Cores::on_this_machine(dpdk)?);
        let Opened { pools, ports, queues } = ports::open(dpdk, plans, &cores)?;
        let links = ports.iter().map(|port| port.description.link_up).collect();
        let workers = (0..cores.workers.len()).map(|index| ThreadState::new(format!("worker {index}")));
        let shared = Arc::new(Shared {
            ports,
            workers: workers.collect::<Result<_, _>>()?,
            slow_path: ThreadState::new("slow path".into())?,
            slow_path_counters: SlowPathCounters::default(),
            policer: Policer::default(),
            idle: cores.idle,
            began: Instant::now(),
            stopping: AtomicBool::new(false),
        });
        let (tap_changes, outgoing) = (mpsc::channel(), mpsc::sync_channel(OUTGOING_PACKETS));
        let distributes = dpdk.distribution == Distribution::Software && cores.workers.len() > 1;
        Ok(Self {
            threads: None,
            parts: Some(Parts { queues, tap_changes: tap_changes.1, outgoing: outgoing.1, distributes, links }),
            shared,
            cores,
            pools,
            captures: Arc::default(),
            tap_changes: tap_changes.0,
            outgoing: outgoing.0,
            baselines: Mutex::default(),
        })
    }

    /// The NUMA node of each worker, where it is known.
    pub fn worker_nodes(&self) -> Vec<Option<u32>> {
        self.cores.nodes()
    }

    /// The ports, by `PortId`. Until `start`, their links are as they were found, and events tell of every change.
    pub fn ports(&self) -> Vec<lsr_model::Port> {
        let describe = |port: &Port| if self.parts.is_some() { port.description.clone() } else { port.describe() };
        self.shared.ports.iter().map(describe).collect()
    }

    /// Starts to forward, with a reader for each of `worker_nodes` and an observer for the slow path.
    pub fn start(&mut self, readers: Vec<Reader>, observer: Reader) -> Result<Events, Error> {
        let parts = self.parts.take().ok_or_else(|| Error::new(Code::Failed, "the data plane starts only once"))?;
        let started =
            Threads::start(&self.shared, &self.cores, &self.pools, &self.captures, parts, (readers, observer));
        started.map(|(threads, events)| {
            self.threads = Some(threads);
            events
        })
    }

    /// Stops forwarding and closes the ports, as dropping it does.
    pub fn stop(&mut self) {
        self.threads = None;
        if let Some(shared) = Arc::get_mut(&mut self.shared) {
            shared.ports.clear();
        }
    }

    /// Has the device of this name receive frames for `mac` too.
    pub fn accept_mac(&self, device: &str, mac: Mac) -> Result<(), Error> {
        let port = self.port(device).ok_or_else(|| Error::new(Code::NeedsRestart, format!("{device} is not open")))?;
        port.accept_mac(mac).map_err(|cause| Error::new(Code::Failed, cause))
    }

    /// Gives an interface its non-blocking TAP, or takes it away.
    pub fn set_tap(&self, interface: InterfaceId, tap: Option<Arc<OwnedFd>>) {
        // Nobody listens only after a stop.
        let _ = self.tap_changes.send((interface, tap));
        self.shared.slow_path.doorbell.ring();
    }

    /// Sends a packet of the router's own. One that finds the queue full is a counted drop.
    pub fn send(&self, packet: Outgoing) {
        if self.outgoing.try_send(packet).is_err() {
            self.shared.slow_path_counters.unsent.add(1);
        }
        self.shared.slow_path.doorbell.ring();
    }

    /// Copies the frames that pass `filter`, until the capture is dropped.
    pub fn capture(&self, filter: CaptureFilter) -> Result<Capture, Error> {
        self.captures.begin(filter)
    }

    fn port(&self, device: &str) -> Option<&Port> {
        self.shared.ports.iter().find(|port| port.description.device == device)
    }
}
