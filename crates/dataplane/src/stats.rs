//! The counters of all threads and devices, added up for whoever asks.

use std::{collections::BTreeMap, sync::atomic::Ordering::Relaxed};

use lsr_fib::InterfaceId;
use lsr_model::{DropReason, InterfaceStats, PoolStats, PortStats, QueueStats, SlowPathStats, WorkerStats};

use crate::{Dataplane, counters::InterfaceCounters, ports::Port};

impl Dataplane {
    /// Every reason, even at zero.
    pub fn drops(&self) -> BTreeMap<DropReason, u64> {
        DropReason::ALL.into_iter().map(|reason| (reason, self.shared.dropped(reason))).collect()
    }

    pub fn interface_stats(&self, id: InterfaceId) -> InterfaceStats {
        self.counted_since(id, self.baselines.lock().get(&id).copied().unwrap_or_default())
    }

    /// Starts the counters of `id` afresh, for the next interface to have it.
    pub fn reset_interface_stats(&self, id: InterfaceId) {
        self.baselines.lock().insert(id, self.counted_since(id, InterfaceStats::default()));
    }

    fn counted_since(&self, id: InterfaceId, baseline: InterfaceStats) -> InterfaceStats {
        let sum = |counter: fn(&InterfaceCounters) -> u64| -> u64 {
            self.shared.workers.iter().map(|worker| counter(worker.counters.interface(id))).sum()
        };
        InterfaceStats {
            rx_packets: sum(|each| each.rx.packets.get()) - baseline.rx_packets,
            rx_bytes: sum(|each| each.rx.bytes.get()) - baseline.rx_bytes,
            tx_packets: sum(|each| each.tx.packets.get()) - baseline.tx_packets,
            tx_bytes: sum(|each| each.tx.bytes.get()) - baseline.tx_bytes,
        }
    }

    /// By device name.
    pub fn port_stats(&self) -> BTreeMap<String, PortStats> {
        self.shared.ports.iter().map(|port| (port.description.device.clone(), stats_of(port))).collect()
    }

    /// All the counters of a device, by its driver's names for them.
    pub fn driver_counters(&self, device: &str) -> BTreeMap<String, u64> {
        self.port(device).map(|port| port.control.lock().driver_counters()).unwrap_or_default()
    }

    pub fn worker_stats(&self) -> Vec<WorkerStats> {
        let stats = self.shared.workers.iter().enumerate().map(|(index, worker)| WorkerStats {
            lcore: self.cores.pinned_to(index).map(|cpu| cpu as u16),
            packets: worker.counters.switched.get(),
            busy_seconds: worker.counters.busy_nanoseconds.get() as f64 / 1e9,
            stalled: worker.counters.stalled.load(Relaxed),
            stalls: worker.counters.stalls.get(),
        });
        stats.collect()
    }

    pub fn slow_path_stats(&self) -> SlowPathStats {
        let (thread, counted) = (&self.shared.slow_path.counters, &self.shared.slow_path_counters);
        SlowPathStats {
            to_host: counted.to_host.get(),
            from_host: counted.from_host.get(),
            to_oam: counted.to_oam.get(),
            from_oam: counted.from_oam.get() + counted.unsent.get(),
            icmp_errors: counted.icmp_errors.get(),
            fragmented: counted.fragmented.get(),
            fragments: counted.fragments.get(),
            stalled: thread.stalled.load(Relaxed),
            stalls: thread.stalls.get(),
        }
    }

    /// The name of a worker, or of the slow path, that is stalled.
    pub fn stalled_thread(&self) -> Option<String> {
        self.shared.threads().find(|thread| thread.counters.stalled.load(Relaxed)).map(|thread| thread.name.clone())
    }

    pub fn pool_stats(&self) -> Vec<PoolStats> {
        self.pools
            .iter()
            .map(|pool| PoolStats { numa_node: pool.node(), size: pool.size(), free: pool.free() })
            .collect()
    }
}

fn stats_of(port: &Port) -> PortStats {
    let device = port.control.lock().counters();
    let queues = port.owners.rx.iter().zip(&port.received);
    PortStats {
        rx_packets: device.rx_packets,
        rx_bytes: device.rx_bytes,
        tx_packets: device.tx_packets,
        tx_bytes: device.tx_bytes,
        rx_missed: device.rx_missed,
        rx_errors: device.rx_errors,
        tx_errors: device.tx_errors,
        rx_no_buffer: device.rx_no_buffer,
        queues: queues.map(|(&worker, received)| QueueStats { worker, rx_packets: received.0.get() }).collect(),
    }
}
