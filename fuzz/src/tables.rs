//! The tables of `router.json`, for the targets that forward by them.

use std::cell::RefCell;

use lsr_fib::{Fib, Reader};
use lsr_model::oam::LSP_PING_PORT;
use lsr_model::{Change, Config, Owner, Port, json};
use lsr_rib::{Globals, Rib};
use serde_json::json;

use crate::ROUTER;

pub(crate) const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];

pub(crate) struct Tables {
    pub(crate) config: Config,
    pub(crate) rib: Rib,
    pub(crate) worker: RefCell<Reader>,
    pub(crate) observer: RefCell<Reader>,
}

impl Tables {
    pub(crate) fn new(east_is_up: bool) -> Self {
        let config: Config = json::parse(ROUTER).unwrap();
        let port = |(device, link_up): (&str, bool)| -> Port {
            let port = json!({"device": device, "driver": "", "mac": lsr_model::Mac(MAC), "max_mtu": 1500,
                "classification": "software", "link_up": link_up, "rx_queues": 1, "tx_queues": 1});
            json::parse(&port.to_string()).unwrap()
        };
        let (mut fib, mut workers) = Fib::new(&[None]).unwrap();
        let observer = fib.observer().into();
        let mut rib = Rib::new(fib, &[("net_ring0", true), ("net_ring1", east_is_up)].map(port));
        let Config { interfaces, neighbors, tunnels, routes, ilm, router_id, multipath, .. } = config.clone();
        let changes = (interfaces.into_iter().map(|(name, it)| Change::SetInterface(name, it.into())))
            .chain(neighbors.into_iter().map(Change::SetNeighbor))
            .chain(tunnels.into_iter().map(|(name, it)| Change::SetTunnel(name, it.into())))
            .chain(routes.into_iter().map(Change::SetRoute))
            .chain(ilm.into_iter().map(Change::SetIlm));
        let router_id = router_id.map(Into::into);
        let globals =
            Globals { router_id, multipath, oam_ports: vec![LSP_PING_PORT], rsvp: true, ..Globals::default() };
        rib.commit(Owner::Static, changes.collect(), Some(globals)).unwrap();
        rib.publish().unwrap();
        Self { config, rib, worker: workers.remove(0).into(), observer }
    }
}
