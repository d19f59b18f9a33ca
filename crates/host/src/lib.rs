//! The kernel's side of the router.
//!
//! Each interface gets a TAP, behind which the kernel does ARP, ND, TCP and ping. What the kernel learns comes
//! back as [`Change`]s for the RIB, and what the router knows is written into the kernel. Neighbors and routes
//! each have a thread, so that a full routing table delays neither the caller nor address resolution.

mod carrier;
mod error;
mod heap;
mod loopback;
mod neighbors;
mod netlink;
mod presence;
mod routes;
mod sys;
mod sysctl;
mod tap;
mod task;
pub mod tcp;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use ipnet::IpNet;
use lsr_model::{Change, Mac, Name, NeighborKey, Route};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::carrier::Carriers;
use crate::error::Context;
pub use crate::error::Error;
pub use crate::heap::{perturb_heap_if_asked, release_free_memory};
use crate::neighbors::Neighbors;
use crate::netlink::Netlink;
use crate::presence::Presence;
use crate::routes::{Export, Routes};
pub use crate::tap::TapConfig;
use crate::tap::TapEnd;
use crate::task::Handle;

/// Batches of changes that may wait for the caller before the mirrors pause.
const BACKLOG: usize = 4;

/// What the kernel has to tell.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// Neighbors or routes of `Owner::Kernel`, at most 1,024 and each named once.
    Changes(Vec<Change>),
    /// The carrier of a watched device.
    Carrier { device: String, up: bool },
}

/// The router's presence in the kernel. Dropping it removes all that it added.
pub struct Host {
    /// Locked for as long as a change takes.
    presence: Mutex<Presence>,
    /// The TAPs as of the last change that has ended.
    ends: Mutex<BTreeMap<Name, Arc<TapEnd>>>,
    netlink: Mutex<Netlink>,
    neighbors: Handle<Neighbors>,
    routes: Handle<Routes>,
}

impl Host {
    /// Starts with no TAP, which needs no privileges. Call it within a tokio runtime.
    pub fn start() -> Result<(Self, Events), Error> {
        let (sender, changes) = mpsc::channel(BACKLOG);
        let start = || -> std::io::Result<_> {
            let (neighbors, routes) = (Handle::spawn(sender.clone())?, Handle::spawn(sender)?);
            let (presence, netlink) = (Presence::new()?.into(), Netlink::open()?.into());
            let host = Self { presence, ends: Mutex::default(), netlink, neighbors, routes };
            Ok((host, Events { carriers: Carriers::new()?, changes }))
        };
        start().doing(|| "talk to the kernel over netlink".into())
    }

    /// Makes the kernel have exactly these TAPs and, if there is one, the router id. A new TAP has no carrier.
    ///
    /// It can take seconds, during which other threads can use the other methods. After an error no TAP has been
    /// removed, and a call with the earlier arguments undoes the rest.
    pub fn configure(&self, taps: &BTreeMap<Name, TapConfig>, router_id: Option<Ipv4Addr>) -> Result<(), Error> {
        let mut presence = self.presence.lock();
        let before = presence.index();
        let outcome = presence.change(taps, router_id.filter(|_| !taps.is_empty()));
        let (after, mut ends) = (presence.index(), presence.ends());
        // The old ones are closed without the lock.
        std::mem::swap(&mut *self.ends.lock(), &mut ends);
        if after != before {
            let after = Arc::new(after);
            self.neighbors.order(|orders| orders.taps = Some(after.clone()));
            self.routes.order(|orders| orders.taps = Some(after));
        }
        outcome
    }

    /// The TAP's descriptor: non-blocking, and one untagged Ethernet frame to a read or write.
    pub fn tap(&self, interface: &Name) -> Option<Arc<OwnedFd>> {
        self.ends.lock().get(interface).map(|end| end.descriptor.clone())
    }

    /// Shows the state of an interface's link on its TAP, if it has one.
    pub fn set_carrier(&self, interface: &Name, up: bool) -> Result<(), Error> {
        let outcome =
            self.ends.lock().get(interface).map_or(Ok(()), |end| end.set_carrier(up, &mut self.netlink.lock()));
        outcome.doing(|| format!("set the carrier of {interface}"))
    }

    /// Has the kernel look for a neighbor. Once found, it is kept fresh for as long as it answers.
    pub fn resolve(&self, neighbors: impl IntoIterator<Item = NeighborKey>) {
        self.neighbors.order(|orders| orders.resolve(neighbors));
    }

    /// Gives the kernel static neighbors, or with `None` takes them back.
    pub fn export_neighbors(&self, neighbors: impl IntoIterator<Item = (NeighborKey, Option<Mac>)>) {
        self.neighbors.order(|orders| orders.exports.extend(neighbors));
    }

    /// Gives the kernel the router's own routes, or with `None` takes them back.
    pub fn export_routes<'a>(&self, routes: impl IntoIterator<Item = (IpNet, Option<&'a Route>)>) {
        let exports: Vec<_> = routes.into_iter().map(|(prefix, route)| (prefix, route.map(Export::from))).collect();
        self.routes.order(|orders| orders.exports.extend(exports));
    }
}

/// The news from the kernel. While it is not read, the mirrors and the exports pause.
pub struct Events {
    carriers: Carriers,
    changes: mpsc::Receiver<Vec<Change>>,
}

impl Events {
    /// Reports from now on the carrier of the kernel interface behind a device, which DPDK's af_packet driver
    /// ignores. Returns the present state.
    pub fn watch_carrier(&mut self, device: &str, kernel_interface: &str) -> bool {
        self.carriers.watch(device, kernel_interface)
    }

    /// Waits for news. Nothing is lost if the wait is cancelled.
    pub async fn next(&mut self) -> Event {
        tokio::select! {
            biased;
            (device, up) = self.carriers.next() => Event::Carrier { device, up },
            Some(changes) = self.changes.recv() => Event::Changes(changes),
        }
    }
}
