//! Prometheus metrics. No series is for one label or route, so their number does not grow with the tables.

mod exposition;
mod http;

use std::cell::RefCell;
use std::net::SocketAddr;

use lsr_model::api::{Code, Error, Result, TableSizes};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, spawn_local};

use crate::driver::Driver;
use crate::router::Router;
pub(crate) use exposition::Metrics;

#[derive(Default)]
pub(crate) struct Exporter {
    serving: RefCell<Option<(SocketAddr, JoinHandle<()>)>>,
}

impl Driver for Exporter {
    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let wanted = router.config().metrics.as_ref().map(|metrics| metrics.listen);
        let outdated = self.serving.borrow_mut().take_if(|(address, _)| Some(*address) != wanted);
        if let Some((_, server)) = outdated {
            server.abort();
            // The next address may need the same port.
            let _ = server.await;
        }
        let Some(address) = wanted.filter(|_| self.serving.borrow().is_none()) else { return Ok(()) };
        let refused =
            |cause| Error::new(Code::Failed, format!("cannot listen on {address}: {cause}")).within("metrics.listen");
        let listener = TcpListener::bind(address).await.map_err(refused)?;
        log::info!("serving metrics at http://{}/metrics", listener.local_addr().map_err(refused)?);
        self.serving.replace(Some((address, spawn_local(http::serve(listener, move || gather(router))))));
        Ok(())
    }

    fn metrics(&self, router: &'static Router, out: &mut Metrics) {
        of_the_router(router, out);
    }
}

fn gather(router: &'static Router) -> String {
    let mut metrics = Metrics::default();
    router.drivers.metrics(router, &mut metrics);
    metrics.finish()
}

fn of_the_router(router: &Router, out: &mut Metrics) {
    let stats = router.stats();
    let truth = |holds: bool| f64::from(u8::from(holds));
    out.gauge("build_info", "The release of lsrd.", &[("version", &env!("CARGO_PKG_VERSION"))], 1.0);
    out.gauge("uptime_seconds", "Time since lsrd started.", &[], stats.uptime_seconds);
    let TableSizes { ilm, routes, neighbors, tunnels } = stats.tables;
    for (table, size) in [("ilm", ilm), ("routes", routes), ("neighbors", neighbors), ("tunnels", tunnels)] {
        out.gauge("table_entries", "Entries of all owners.", &[("table", &table)], size as f64);
    }
    for (reason, count) in &stats.drops {
        out.counter("drops_total", "Packets dropped.", &[("reason", reason)], *count);
    }
    for (name, counted) in &stats.interfaces {
        let labels: exposition::Labels = &[("interface", name)];
        out.gauge("interface_up", "Whether the link is up.", labels, truth(router.link_up(name)));
        out.counter("interface_receive_packets_total", "Frames received.", labels, counted.rx_packets);
        out.counter("interface_receive_bytes_total", "Bytes received.", labels, counted.rx_bytes);
        out.counter("interface_transmit_packets_total", "Frames sent.", labels, counted.tx_packets);
        out.counter("interface_transmit_bytes_total", "Bytes sent.", labels, counted.tx_bytes);
    }
    for (device, port) in &stats.ports {
        let labels: exposition::Labels = &[("device", device)];
        out.counter("port_receive_packets_total", "Frames that the NIC received.", labels, port.rx_packets);
        out.counter(
            "port_receive_missed_total",
            "Frames lost because a receive queue was full.",
            labels,
            port.rx_missed,
        );
        out.counter("port_receive_errors_total", "Damaged frames.", labels, port.rx_errors);
        out.counter(
            "port_receive_no_buffer_total",
            "Times that a receive queue found no buffer.",
            labels,
            port.rx_no_buffer,
        );
        out.counter("port_transmit_packets_total", "Frames that the NIC sent.", labels, port.tx_packets);
        out.counter("port_transmit_errors_total", "Frames that the NIC could not send.", labels, port.tx_errors);
        for (index, queue) in port.queues.iter().enumerate() {
            let labels: exposition::Labels = &[("device", device), ("queue", &index)];
            out.counter("queue_receive_packets_total", "Frames taken from a receive queue.", labels, queue.rx_packets);
        }
        for (counter, value) in router.dataplane().driver_counters(device) {
            let labels: exposition::Labels = &[("device", device), ("counter", &counter)];
            out.counter("port_driver_total", "The NIC's own counters, by its driver's names.", labels, value);
        }
    }
    for (index, worker) in stats.workers.iter().enumerate() {
        let labels: exposition::Labels = &[("worker", &index)];
        out.counter("worker_packets_total", "Frames switched.", labels, worker.packets);
        out.seconds(
            "worker_busy_seconds_total",
            "Time spent on frames; its rate is the load.",
            labels,
            worker.busy_seconds,
        );
        out.gauge("worker_stalled", "Whether the worker has stopped making rounds.", labels, truth(worker.stalled));
    }
    for (index, pool) in stats.pools.iter().enumerate() {
        out.gauge("pool_buffers", "Packet buffers.", &[("pool", &index)], pool.size as f64);
        out.gauge("pool_free_buffers", "Packet buffers that are free.", &[("pool", &index)], pool.free as f64);
    }
}
