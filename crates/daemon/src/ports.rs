//! The data plane's side of the management thread.

use std::cell::RefCell;
use std::collections::BTreeMap;

use lsr_dataplane::{Event, Events};
use lsr_fib::InterfaceId;
use lsr_model::api::{self, Entries, Result};
use lsr_model::{Name, json};

use crate::driver::{Driver, Notice};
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
            Event::Worker { index, stalled: true } => log::error!("worker {index} has stalled"),
            Event::Worker { index, stalled: false } => log::info!("worker {index} runs again"),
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
