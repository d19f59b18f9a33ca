//! Starts DPDK, makes the pools, and opens the ports.

use std::sync::Arc;

use dpdk::{Device, Eal, Kind, Mbuf, Memory, Pool, RxQueue, Setup, TxQueue};
use lsr_model::{
    Classification, Dpdk, Mac,
    api::{Code, Error},
};
use parking_lot::Mutex;

use crate::{
    BURST, Burst,
    classification::{self, Failure},
    cores::Cores,
    counters::QueueCounter,
    handover,
    plan::{self, DESCRIPTORS, DevicePlan, Owners, Queues},
};

/// What DPDK needs beside the buffers, in MiB.
const BOOKKEEPING: usize = 32;

pub(crate) struct Port {
    pub(crate) description: lsr_model::Port,
    /// Whether DPDK can tell of this link going down.
    pub(crate) senses_link: bool,
    pub(crate) owners: Owners,
    /// By receive queue.
    pub(crate) received: Vec<Arc<QueueCounter>>,
    pub(crate) control: Mutex<dpdk::Port>,
}

/// The queues of a port, until the workers take them.
pub(crate) struct PortQueues {
    pub(crate) rx: Vec<RxQueue>,
    pub(crate) tx: Vec<TxQueue>,
    pub(crate) max_frame: usize,
}

pub(crate) struct Opened {
    pub(crate) pools: Vec<Pool>,
    pub(crate) ports: Vec<Port>,
    pub(crate) queues: Vec<PortQueues>,
}

fn failed(cause: dpdk::Error) -> Error {
    Error::new(Code::Failed, cause)
}

pub(crate) fn open(dpdk: &Dpdk, mut plans: Vec<DevicePlan>, cores: &Cores) -> Result<Opened, Error> {
    let (workers, nodes) = (cores.workers.len(), cores.nodes());
    let capacity = plans.iter_mut().map(|plan| plan.spec.fit(plan.mtu)).max().unwrap_or_default();
    // Buffers go wherever frames do, so any one pool may have to fill every queue and ring.
    let in_a_worker = Pool::CACHE * 3 / 2 + BURST * (plans.len() + 2) + (workers - 1) * handover::capacity(workers);
    let buffers = workers * in_a_worker + plans.iter().map(|plan| plan.buffers_held(workers)).sum::<usize>();

    let memory = if dpdk.hugepages.unwrap_or_else(|| plans.iter().any(|plan| plan.spec.kind() == Kind::Pci)) {
        Memory::Hugepages
    } else {
        // Each has a header and headroom, and may have to keep to whole pages.
        let buffer = (capacity + Mbuf::HEADROOM + 512).next_multiple_of(4096);
        Memory::Ordinary { mebibytes: BOOKKEEPING + (buffers * buffer).div_ceil(1 << 20) }
    };
    let specs: Vec<_> = plans.iter().map(|plan| &plan.spec).collect();
    let eal = Eal::start(&cores.main, memory, &specs).map_err(failed)?;

    let mut pools: Vec<Pool> = Vec::new();
    let mut pool_on = |node: Option<u32>| {
        let node = node.or(nodes[0]).filter(|_| memory == Memory::Hugepages);
        if let Some(&pool) = pools.iter().find(|pool| pool.node() == node) {
            return Ok(pool);
        }
        Pool::new(&eal, buffers, capacity, node).inspect(|&pool| pools.push(pool)).map_err(failed)
    };
    let (mut ports, mut queues) = (Vec::new(), Vec::new());
    for plan in &plans {
        let device = Device::open(&eal, &plan.spec, plan.mtu).map_err(|cause| plan.refuse("device", cause))?;
        let pool = pool_on(device.node())?;
        let (port, its_queues) = start(plan, device, pool, workers)?;
        ports.push(port);
        queues.push(its_queues);
    }
    if ports.is_empty() {
        pool_on(None)?;
    }

    let counts = ports.iter().map(|port| &port.description);
    let counts =
        counts.map(|port| Queues { rx: port.rx_queues.into(), tx: port.tx_queues.into(), node: port.numa_node });
    let owners = plan::assign(&counts.collect::<Vec<_>>(), &nodes);
    for (port, owners) in ports.iter_mut().zip(owners) {
        port.owners = owners;
        port.description = port.describe();
        port.announce(&nodes);
    }
    Ok(Opened { pools, ports, queues })
}

fn start(plan: &DevicePlan, mut device: Device, pool: Pool, workers: usize) -> Result<(Port, PortQueues), Error> {
    let most = (device.max_rx_queues(), device.max_tx_queues());
    let (rx_queues, tx_queues) = plan.queue_counts(most, &device.driver(), workers as u16)?;
    let setup = Setup { rx_queues, tx_queues, descriptors: DESCRIPTORS, pool };
    let classification = classification::start(&mut (&mut device, setup), rx_queues, plan.classification);
    let classification = classification.map_err(|failure| match failure {
        Failure::Device(cause) => plan.refuse("device", cause),
        Failure::Mode(cause) => plan.refuse("classification", format!("{cause}. Use \"auto\" or \"software\"")),
    })?;

    let kind = plan.spec.kind();
    let description = lsr_model::Port {
        device: plan.name.clone(),
        driver: device.driver(),
        mac: Mac(device.mac()),
        max_mtu: device.max_mtu().try_into().unwrap_or(u16::MAX),
        classification,
        link_up: false,
        speed_mbps: None,
        kernel_interface: plan.spec.argument("iface").filter(|_| kind == Kind::AfPacket).map(String::from),
        rx_queues: rx_queues + u16::from(classification == Classification::Queue),
        tx_queues,
        numa_node: device.node(),
    };
    let max_frame = device.max_frame();
    let (mut control, mut rx, tx) = device.split();
    if kind == Kind::AfPacket {
        rx.iter_mut().for_each(discard_strays);
    }
    control.accept_multicast().map_err(|cause| plan.refuse("device", cause))?;
    let port = Port {
        description,
        senses_link: !matches!(kind, Kind::AfPacket | Kind::Pcap),
        owners: Owners { rx: Vec::new(), tx: Vec::new() },
        received: rx.iter().map(|_| Arc::default()).collect(),
        control: Mutex::new(control),
    };
    plan.macs.iter().try_for_each(|&mac| port.accept_mac(mac)).map_err(|cause| plan.refuse("mac", cause))?;
    Ok((port, PortQueues { rx, tx, max_frame }))
}

/// Until af_packet has bound a socket, it hears every interface of the namespace. That leaves at most a ringful.
fn discard_strays(queue: &mut RxQueue) {
    let mut burst = Burst::new();
    for _ in 0..usize::from(DESCRIPTORS) / BURST {
        queue.receive(&mut burst);
        dpdk::free_all(&mut burst);
    }
}

impl Port {
    pub(crate) fn accept_mac(&self, mac: Mac) -> Result<(), dpdk::Error> {
        if mac == self.description.mac { Ok(()) } else { self.control.lock().accept_mac(mac.0) }
    }

    /// The description, with the link as it is now.
    pub(crate) fn describe(&self) -> lsr_model::Port {
        let link = self.control.lock().link();
        lsr_model::Port { link_up: link.up, speed_mbps: link.mbps, ..self.description.clone() }
    }

    fn announce(&self, nodes: &[Option<u32>]) {
        let lsr_model::Port { device, driver, mac, classification, rx_queues, tx_queues, numa_node, .. } =
            &self.description;
        let mode = format!("{classification:?}").to_lowercase();
        log::info!("{device} ({driver}, {mac}): {mode} classification, {rx_queues} rx and {tx_queues} tx queues");
        let Some(node) = *numa_node else { return };
        if let Some(worker) = self.owners.rx.iter().find(|&&worker| nodes[worker].is_some_and(|own| own != node)) {
            log::warn!("worker {worker} polls {device} from another NUMA node: CPUs of node {node} would be faster");
        }
    }
}
