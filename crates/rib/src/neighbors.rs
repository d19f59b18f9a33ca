//! Neighbors. Entries share a next hop, so a new MAC address is one change however many use it.

use std::ops::Bound;

use lsr_fib::{InterfaceId, NextHopId, Target};
use lsr_model::api::{NeighborStatus, Result};
use lsr_model::{Change, Mac, Neighbor, NeighborKey, Owner};

use crate::Rib;
use crate::registry::Use;

#[derive(Default)]
pub(crate) struct Station {
    pub(crate) interface: InterfaceId,
    configured: Option<Mac>,
    learnt: Option<Mac>,
}

impl Station {
    fn mac(&self) -> Option<(Mac, Owner)> {
        self.configured.map(|mac| (mac, Owner::Static)).or(self.learnt.map(|mac| (mac, Owner::Kernel)))
    }
}

impl Rib {
    pub fn static_neighbor(&self, key: &NeighborKey) -> Option<Neighbor> {
        let mac = self.next_hops.get(key)?.1.configured?;
        Some(Neighbor { interface: key.interface.clone(), address: key.address, mac })
    }

    /// From `start` on, by interface and address: the known ones, and those that entries wait for.
    pub fn neighbors_from<'a>(&'a self, start: Bound<&NeighborKey>) -> impl Iterator<Item = NeighborStatus> + use<'a> {
        self.next_hops.from(start).map(|(id, record)| {
            let (mac, owner) = record.value.mac().unzip();
            let state = self.fib.tables().liveness(Target::Neighbor(NextHopId(id as u16))).into();
            NeighborStatus { interface: record.key.interface.clone(), address: record.key.address, mac, owner, state }
        })
    }

    pub(crate) fn replace_neighbor(&mut self, owner: Owner, key: NeighborKey, mac: Option<Mac>) -> Result<Change> {
        if mac.is_none() && self.next_hops.id(&key).is_none() {
            return Ok(Change::DeleteNeighbor(key));
        }
        let id = self.next_hop_id(&key.interface, key.address)?;
        let station = &mut self.next_hops[id.0.into()].value;
        let old =
            std::mem::replace(if owner == Owner::Static { &mut station.configured } else { &mut station.learnt }, mac);
        if old.is_some() != mac.is_some() {
            self.count_next_hop(id, Use::by(owner), mac.is_some());
        }
        self.install_next_hop(id.0.into());
        Ok(match old {
            Some(mac) => Change::SetNeighbor(Neighbor { interface: key.interface, address: key.address, mac }),
            None => Change::DeleteNeighbor(key),
        })
    }

    pub(crate) fn install_next_hop(&mut self, id: u32) {
        let record = &self.next_hops[id];
        let mac = record.value.mac().map(|(mac, _)| mac);
        let neighbor = lsr_fib::Neighbor { interface: record.value.interface, address: record.key.address, mac };
        self.fib.set_next_hop(NextHopId(id as u16), Some(neighbor));
    }
}
