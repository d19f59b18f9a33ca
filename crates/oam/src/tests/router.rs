//! A router whose intent is kept apart from its forwarding tables, so that the two can differ.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use lsr_fib::{Fib, Reader};
use lsr_forward::Departure;
use lsr_model::oam::{Fec, RsvpLsp, Signaling};
use lsr_model::{Change, IlmEntry, IlmKey, Interface, Label, Name, Owner, Port, Route, Tunnel};
use lsr_packet::{ethernet, ip, mpls};
use lsr_rib::{Globals, Rib};
use serde_json::{Value, json};

use super::from;
use crate::{Link, Prediction, Router};

/// Every interface has it, so that crossed cables deliver.
const MAC: &str = "02:00:00:00:00:01";

#[derive(Default)]
pub(super) struct Protocol {
    pub(super) labels: Vec<(Fec, Label)>,
    /// The names of its interfaces.
    pub(super) on: String,
    pub(super) lsp: Option<RsvpLsp>,
    pub(super) is_broken: bool,
}

impl Signaling for Protocol {
    fn label_for(&self, fec: &Fec, _: &Name) -> Option<Label> {
        self.labels.iter().find(|(known, _)| known == fec).map(|&(_, label)| label)
    }

    fn runs_on(&self, interface: &Name) -> bool {
        self.on.contains(interface.as_str())
    }

    fn breaks_here(&self, _: &Fec) -> bool {
        self.is_broken
    }

    fn lsp(&self, _: &Name) -> Option<RsvpLsp> {
        self.lsp
    }
}

pub(super) struct TestRouter {
    id: IpAddr,
    intended: BTreeMap<IlmKey, IlmEntry>,
    pub(super) rib: Rib,
    pub(super) reader: RefCell<Reader>,
    pub(super) ldp: Option<Protocol>,
    pub(super) rsvp: Option<Protocol>,
}

impl TestRouter {
    /// Each link is its number and our host number on it, 1 or 2.
    pub(super) fn new(id: IpAddr, links: &[(u8, u8)]) -> Self {
        let port = |&(n, _): &(u8, u8)| -> Port {
            from(json!({"device": format!("l{n}"), "driver": "", "mac": MAC, "max_mtu": 1500,
                "classification": "software", "link_up": true, "rx_queues": 1, "tx_queues": 1}))
        };
        let (fib, mut readers) = Fib::new(&[None]).unwrap();
        let mut rib = Rib::new(fib, &links.iter().map(port).collect::<Vec<_>>());
        let mut changes = Vec::new();
        for &(n, host) in links {
            let (name, addresses) =
                (format!("l{n}"), [format!("10.0.{n}.{host}/24"), format!("2001:db8:{n}::{host}/64")]);
            let interface = json!({"device": name, "addresses": addresses, "host": false, "context_label": "auto"});
            changes.push(Change::SetInterface(from(json!(name)), from(interface)));
            for peer in [format!("10.0.{n}.{}", 3 - host), format!("2001:db8:{n}::{}", 3 - host)] {
                changes.push(Change::SetNeighbor(from(json!({"interface": name, "address": peer, "mac": MAC}))));
            }
        }
        let multipath = from(json!({"seed": crate::address::to_number(id) as u64}));
        let globals = Globals { router_id: Some(id), multipath, oam_ports: vec![3503], ..Globals::default() };
        rib.commit(Owner::Static, changes, Some(globals)).unwrap();
        rib.publish().unwrap();
        Self { id, intended: BTreeMap::new(), rib, reader: readers.remove(0).into(), ldp: None, rsvp: None }
    }

    /// Installs the `ilm`, `routes` and `tunnels` of a configuration.
    pub(super) fn install(&mut self, tables: &Value, is_intended: bool) {
        let ilm = from::<Option<Vec<IlmEntry>>>(tables["ilm"].clone()).unwrap_or_default();
        self.intended.extend(ilm.iter().filter(|_| is_intended).map(|entry| (entry.key(), entry.clone())));
        let routes = from::<Option<Vec<Route>>>(tables["routes"].clone()).into_iter().flatten();
        let tunnels = from::<Option<BTreeMap<_, _>>>(tables["tunnels"].clone()).into_iter().flatten();
        let changes = ilm.into_iter().map(Change::SetIlm).chain(routes.map(Change::SetRoute));
        let changes = changes.chain(tunnels.map(|(name, tunnel)| Change::SetTunnel(name, tunnel)));
        self.rib.commit(Owner::Static, changes.collect(), None).unwrap();
        self.rib.publish().unwrap();
    }
}

pub(super) fn wire_bytes(labels: &[mpls::Entry], packet: &[u8]) -> Vec<u8> {
    labels.iter().flat_map(|entry| entry.to_bytes()).chain(packet.to_vec()).collect()
}

impl Router for TestRouter {
    fn router_id(&self) -> Option<IpAddr> {
        Some(self.id)
    }

    fn link(&self, name: &Name) -> Option<Link<'_>> {
        self.rib.interface(name).map(|found| Link { config: found.interface, index: 1, is_up: found.up })
    }

    fn interfaces(&self) -> Box<dyn Iterator<Item = (&Name, &Interface)> + '_> {
        Box::new(self.rib.interfaces().map(|found| (found.name, found.interface)))
    }

    fn is_resolved(&self, _: &Name, _: IpAddr) -> bool {
        true
    }

    fn ilm(&self, key: &IlmKey) -> Option<(IlmEntry, Owner)> {
        Some((self.intended.get(key)?.clone(), Owner::Static))
    }

    fn ilm_from(&self, first: &IlmKey) -> Box<dyn Iterator<Item = IlmEntry> + '_> {
        Box::new(self.intended.range(first..).map(|(_, entry)| entry.clone()))
    }

    fn has_fec(&self, prefix: IpNet) -> bool {
        self.intended.values().any(|entry| entry.fec == Some(prefix))
    }

    fn route(&self, prefix: IpNet) -> Option<(Route, Owner)> {
        self.rib.best_route(prefix).map(|best| (best.route.clone(), best.owner))
    }

    fn routes_after(&self, last: Option<IpNet>) -> Box<dyn Iterator<Item = Route> + '_> {
        let all = self.rib.routes_from(std::ops::Bound::Unbounded).map(|found| found.route.clone());
        Box::new(all.filter(move |route| Some(route.prefix) > last))
    }

    fn tunnel(&self, name: &Name) -> Option<Tunnel> {
        Some(self.rib.tunnel(name)?.tunnel)
    }

    fn predict(&self, interface: &Name, labels: &[mpls::Entry], payload: &[u8]) -> Option<Prediction> {
        let ethertype = if labels.is_empty() { ip::Packet::parse(payload).ok()?.ethertype() } else { ethernet::MPLS };
        let arrival = self.rib.interface(interface)?;
        let frame = [&arrival.mac.0[..], &[2; 6], &ethertype.to_be_bytes(), &wire_bytes(labels, payload)].concat();
        match lsr_forward::predict(&self.reader.borrow_mut().enter(), arrival.port, &frame).pop()? {
            Departure::Sent { interface, neighbor, frame } => {
                Some(Prediction { interface: self.rib.interface_by_id(interface)?.name.clone(), neighbor, frame })
            }
            _ => None,
        }
    }

    fn signaling(&self, protocol: Owner) -> Option<&dyn Signaling> {
        Some(if protocol == Owner::Ldp { &self.ldp } else { &self.rsvp }.as_ref()?)
    }
}
