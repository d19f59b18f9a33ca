//! The running router, as OAM reads it.

use std::cell::Ref;
use std::net::IpAddr;
use std::ops::Bound;
use std::rc::Rc;

use ipnet::IpNet;
use lsr_forward::{Departure, arriving_frame, predict};
use lsr_model::oam::Signaling;
use lsr_model::{Config, IlmEntry, IlmKey, Interface, Name, NeighborKey, Owner, Route, Tunnel};
use lsr_oam::{Link, Prediction};
use lsr_packet::{ethernet, ip, mpls};
use lsr_rib::Rib;

use crate::router::Router;

pub(super) struct Tables {
    router: &'static Router,
    rib: Ref<'static, Rib>,
    config: Rc<Config>,
}

impl Tables {
    pub(super) fn new(router: &'static Router) -> Self {
        Self { router, rib: router.rib(), config: router.config() }
    }
}

pub(super) fn labeled(labels: &[mpls::Entry], packet: &[u8]) -> Vec<u8> {
    let mut bytes: Vec<u8> = labels.iter().flat_map(|entry| entry.to_bytes()).collect();
    bytes.extend_from_slice(packet);
    bytes
}

impl lsr_oam::Router for Tables {
    fn router_id(&self) -> Option<IpAddr> {
        self.config.router_id.map(IpAddr::from)
    }

    fn link(&self, name: &Name) -> Option<Link<'_>> {
        let found = self.rib.interface(name)?;
        // Index 0 means that it is unknown.
        Some(Link { config: found.interface, index: u32::from(found.id.0) + 1, is_up: found.up })
    }

    fn interfaces(&self) -> Box<dyn Iterator<Item = (&Name, &Interface)> + '_> {
        Box::new(self.config.interfaces.iter())
    }

    fn is_resolved(&self, interface: &Name, via: IpAddr) -> bool {
        let key = NeighborKey { interface: interface.clone(), address: via };
        let first = self.rib.neighbors_from(Bound::Included(&key)).next();
        first.is_some_and(|found| found.interface == key.interface && found.address == via && found.mac.is_some())
    }

    fn ilm(&self, key: &IlmKey) -> Option<(IlmEntry, Owner)> {
        self.rib.ilm(key).map(|found| (found.entry(), found.owner))
    }

    fn ilm_from(&self, first: &IlmKey) -> Box<dyn Iterator<Item = IlmEntry> + '_> {
        Box::new(self.rib.ilm_from(Bound::Included(first)).map(|found| found.entry()))
    }

    fn has_fec(&self, prefix: IpNet) -> bool {
        self.rib.has_fec(prefix)
    }

    fn route(&self, prefix: IpNet) -> Option<(Route, Owner)> {
        self.rib.best_route(prefix).map(|found| (found.route.clone(), found.owner))
    }

    fn routes_after(&self, mut last: Option<IpNet>) -> Box<dyn Iterator<Item = Route> + '_> {
        // Of a prefix's routes, the one in force comes first.
        let all = self.rib.routes_from(last.map_or(Bound::Unbounded, |last| Bound::Included((last, Owner::Connected))));
        let best = all.filter(move |found| last.replace(found.route.prefix) != Some(found.route.prefix));
        Box::new(best.map(|found| found.route.clone()))
    }

    fn tunnel(&self, name: &Name) -> Option<Tunnel> {
        self.rib.tunnel(name).map(|status| status.tunnel)
    }

    fn predict(&self, interface: &Name, labels: &[mpls::Entry], payload: &[u8]) -> Option<Prediction> {
        let ethertype = if labels.is_empty() { ip::Packet::parse(payload).ok()?.ethertype() } else { ethernet::MPLS };
        let mut observer = self.router.observer();
        let view = observer.enter();
        let ingress = view.interface(self.rib.interface(interface)?.id)?;
        let frame = arriving_frame(ingress, ethertype, &labeled(labels, payload));
        let Departure::Sent { interface, neighbor, frame } = predict(&view, ingress.port, &frame).pop()? else {
            return None;
        };
        Some(Prediction { interface: view.interface(interface)?.name.clone(), neighbor, frame })
    }

    fn signaling(&self, protocol: Owner) -> Option<&dyn Signaling> {
        match protocol {
            Owner::Ldp if self.config.ldp.is_some() => Some(&self.router.drivers.ldp),
            Owner::Rsvp if self.config.te.is_some() => Some(&self.router.drivers.rsvp),
            _ => None,
        }
    }
}
