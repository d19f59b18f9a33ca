//! The data plane's side of the management thread.

use std::cell::RefCell;
use std::collections::BTreeMap;

use lsr_dataplane::{Event, Events};
use lsr_fib::InterfaceId;
use lsr_model::api::{self, Entries, EventKind, Result};
use lsr_model::{Name, json};

use crate::driver::{Driver, Notice};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;

#[derive(Default)]
pub(crate) struct Ports {
    /// Whose counters each id has.
    counted: RefCell<BTreeMap<InterfaceId, Name>>,
}

impl Driver for Ports {
    fn methods(methods: &mut Methods) {
        methods.add::<api::StatsGet>(async |router, _| Ok(router.stats()));
        methods.add::<api::PortList>(async |router, _| {
            let mut entries = router.dataplane().ports();
            // Not every device knows its own link.
            for (port, known) in entries.iter_mut().zip(&router.tables.borrow().devices.ports) {
                port.link_up = known.link_up;
            }
            Ok(Entries { entries })
        });
    }

    fn metrics(&self, router: &'static Router, out: &mut Metrics) {
        for (index, worker) in router.dataplane().worker_stats().iter().enumerate() {
            out.counter("worker_stalls_total", "Times that the worker stalled.", &[("worker", &index)], worker.stalls);
        }
        let slow_path = router.dataplane().slow_path_stats();
        out.gauge(
            "slow_path_stalled",
            "Whether it has stopped making rounds.",
            &[],
            u8::from(slow_path.stalled).into(),
        );
        out.counter("slow_path_stalls_total", "Times that the slow path stalled.", &[], slow_path.stalls);
        for (kind, count) in [
            ("to_host", slow_path.to_host),
            ("from_host", slow_path.from_host),
            ("to_oam", slow_path.to_oam),
            ("from_oam", slow_path.from_oam),
            ("icmp_errors", slow_path.icmp_errors),
            ("fragmented", slow_path.fragmented),
            ("fragments", slow_path.fragments),
        ] {
            let help = "Packets that end or begin in the slow path, other than by a drop.";
            out.counter("slow_path_packets_total", help, &[("kind", &kind)], count);
        }
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let (rib, dataplane) = (router.rib(), router.dataplane());
        let now: BTreeMap<_, _> = rib.interfaces().map(|it| (it.id, it.name.clone())).collect();
        for (&id, _) in self.counted.borrow().iter().filter(|&(id, name)| now.get(id) != Some(name)) {
            dataplane.reset_interface_stats(id);
        }
        self.counted.replace(now);
        rib.interfaces().try_for_each(|it| {
            let path = || json::member(&json::member("interfaces", it.name.as_str()), "mac");
            dataplane.accept_mac(it.interface.device_name(), it.mac).map_err(|error| error.within(&path()))
        })
    }
}

pub(crate) async fn follow(router: &'static Router, mut events: Events) {
    while let Some(event) = events.next().await {
        match event {
            Event::Link { port, up } => {
                let device = router.tables.borrow().devices.ports.get(port).map(|port| port.device.clone());
                device.inspect(|device| router.set_link(device, up));
            }
            Event::Stall { thread, stalled } => {
                router.emit(EventKind::Dataplane, thread, if stalled { "stalled" } else { "running" }, "");
            }
            Event::Shortage { counter, count, is_over } => {
                let (state, when) = if is_over { ("clear", "in all") } else { ("dropping", "so far") };
                router.emit(EventKind::Dataplane, counter, state, format_args!("{count} {when}"));
            }
            Event::Resolve { interface, address } => {
                let name = router.rib().interface_by_id(interface).map(|found| found.name.clone());
                if let Some(interface) = name {
                    router.drivers.notice(router, &Notice::Resolve { interface, address });
                }
            }
            Event::Oam(packet) => router.drivers.notice(router, &Notice::Oam(packet)),
        }
    }
}
