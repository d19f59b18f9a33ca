//! The kernel's neighbors on the TAPs: mirrored, solicited, and joined by the static ones.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use lsr_model::{Change, Mac, Name, Neighbor, NeighborKey, limits};

use crate::netlink::neighbor::{self, KernelNeighbor};
use crate::netlink::{Message, Netlink, REQUESTS, Request, link, log_refusals};
use crate::routes::DATAPLANE_GATEWAYS;
use crate::tap::TapIndex;
use crate::task::{BATCH, Knowledge, Task};

#[derive(Default)]
pub(crate) struct Orders {
    pub(crate) taps: Option<Arc<TapIndex>>,
    pub(crate) exports: BTreeMap<NeighborKey, Option<Mac>>,
    resolve: BTreeSet<NeighborKey>,
}

impl Orders {
    /// Past the limit a request is dropped; the next packet or round repeats it.
    pub(crate) fn resolve(&mut self, neighbors: impl IntoIterator<Item = NeighborKey>) {
        self.resolve.extend(neighbors.into_iter().take(limits::NEXT_HOPS.saturating_sub(self.resolve.len())));
    }
}

/// A usable entry of the kernel's.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry {
    /// Tells a TAP from an earlier one of its name.
    index: u32,
    mac: Mac,
    stale: bool,
    exported: bool,
}

#[derive(Default)]
pub(crate) struct Neighbors {
    taps: Arc<TapIndex>,
    statics: BTreeMap<NeighborKey, Mac>,
    kernel: BTreeMap<NeighborKey, Entry>,
    /// Those that may need a request to the kernel.
    to_write: BTreeSet<NeighborKey>,
    to_solicit: BTreeSet<NeighborKey>,
    to_report: BTreeSet<NeighborKey>,
}

impl Neighbors {
    fn read(&self, message: &Message) -> Option<(NeighborKey, Option<Entry>)> {
        let KernelNeighbor { index, address, mac, stale, exported } = KernelNeighbor::parse(message)?;
        let key = NeighborKey { interface: self.taps.name(index)?.clone(), address };
        Some((key, mac.map(|mac| Entry { index, mac, stale, exported })))
    }

    fn update(&mut self, key: NeighborKey, entry: Option<Entry>) {
        let before = match entry {
            Some(entry) => self.kernel.insert(key.clone(), entry),
            None => self.kernel.remove(&key),
        };
        let learnt = |entry: Option<Entry>| mirrored(&key, entry?).map(|neighbor| (entry.map(|e| e.index), neighbor));
        if learnt(before) != learnt(entry) {
            self.to_report.insert(key.clone());
        }
        // The kernel sees none of the forwarded traffic, and would let a next hop in use go unchecked and expire.
        if entry.is_some_and(|entry| entry.stale) {
            self.to_solicit.insert(key.clone());
        }
        if self.exported_mac(&key) != self.wanted_mac(&key) {
            self.to_write.insert(key);
        }
    }

    fn exported_mac(&self, key: &NeighborKey) -> Option<Mac> {
        self.kernel.get(key).filter(|entry| entry.exported).map(|entry| entry.mac)
    }

    fn wanted_mac(&self, key: &NeighborKey) -> Option<Mac> {
        let own = || self.taps.mac(&key.interface).filter(|_| DATAPLANE_GATEWAYS.contains(&key.address));
        self.statics.get(key).copied().or_else(own)
    }

    fn tap_for(&self, key: &NeighborKey) -> Option<u32> {
        self.taps.index(&key.interface).filter(|_| self.taps.carries(&key.interface, key.address))
    }

    fn export(&self, key: &NeighborKey) -> Option<Request> {
        let index = self.tap_for(key)?;
        Some(match self.wanted_mac(key) {
            Some(mac) => neighbor::set_permanent(index, key.address, mac),
            None => neighbor::delete(index, key.address),
        })
    }

    fn solicit(&self, key: &NeighborKey) -> Option<Request> {
        // A solicitation would turn a permanent entry into a dynamic one.
        let settled = self.wanted_mac(key).is_some() || self.kernel.get(key).is_some_and(|entry| !entry.stale);
        self.tap_for(key).filter(|_| !settled).map(|index| neighbor::solicit(index, key.address))
    }
}

/// What the RIB is told of an entry: nothing of our own, or of the groups and broadcasts that the kernel lists.
fn mirrored(key: &NeighborKey, entry: Entry) -> Option<Neighbor> {
    let neighbor = Neighbor { interface: key.interface.clone(), address: key.address, mac: entry.mac };
    (!entry.exported && neighbor.validate().is_ok()).then_some(neighbor)
}

impl Task for Neighbors {
    const THREAD: &str = "lsr-neighbors";
    const GROUPS: &[u32] = &[libc::RTNLGRP_NEIGH];
    const SKIP_OWN: bool = false;
    type Orders = Orders;

    fn obey(&mut self, orders: Orders) -> Knowledge {
        for (key, mac) in orders.exports {
            let before = match mac {
                Some(mac) => self.statics.insert(key.clone(), mac),
                None => self.statics.remove(&key),
            };
            if before != mac {
                self.to_write.insert(key);
            }
        }
        self.to_solicit.extend(orders.resolve);
        Knowledge::stale_if(orders.taps.map(|taps| self.taps = taps).is_some())
    }

    fn notice(&mut self, notification: &Message) -> Knowledge {
        if let Some((key, entry)) = self.read(notification) {
            self.update(key, entry);
        }
        Knowledge::Current
    }

    fn resync(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        let own = |name: &Name| DATAPLANE_GATEWAYS.map(|address| NeighborKey { interface: name.clone(), address });
        let known = self.kernel.keys().chain(self.statics.keys()).cloned().chain(self.taps.names().flat_map(own));
        let mut entries: BTreeMap<_, _> = known.map(|key| (key, None)).collect();
        if !self.taps.is_empty() {
            link::all(netlink)?;
            netlink.fetch(neighbor::dump(), |message| entries.extend(self.read(&message)))?;
        }
        entries.into_iter().for_each(|(key, entry)| self.update(key, entry));
        Ok(())
    }

    fn write(&mut self, netlink: &mut Netlink) -> io::Result<bool> {
        let mut batch: Vec<(IpAddr, Request)> = Vec::new();
        while batch.len() < REQUESTS {
            let (request, key) = if let Some(key) = self.to_write.pop_first() {
                (self.export(&key), key)
            } else if let Some(key) = self.to_solicit.pop_first() {
                (self.solicit(&key), key)
            } else {
                break;
            };
            batch.extend(request.map(|request| (key.address, request)));
        }
        let (addresses, requests): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        log_refusals(&netlink.execute_all(requests)?, |position| format!("the neighbor {}", addresses[position]));
        Ok(addresses.len() == REQUESTS)
    }

    fn take_changes(&mut self) -> Vec<Change> {
        let change = |key: NeighborKey| match self.kernel.get(&key).and_then(|&entry| mirrored(&key, entry)) {
            Some(neighbor) => Change::SetNeighbor(neighbor),
            None => Change::DeleteNeighbor(key),
        };
        std::iter::from_fn(|| self.to_report.pop_first()).take(BATCH).map(change).collect()
    }
}
