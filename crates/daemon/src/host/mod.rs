//! Joins the kernel to the router: TAPs for the data plane, and neighbors and routes both ways.

mod carriers;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::ops::Bound;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use lsr_fib::InterfaceId;
use lsr_host::{Event, Events, TapConfig};
use lsr_model::api::{Code, Error, Result};
use lsr_model::{Change, Mac, Name, NeighborKey, Owner, State};
use lsr_rib::InterfaceRef;
use tokio::sync::Notify;
use tokio::task::{spawn_local, yield_now};
use tokio::time::{sleep, timeout_at};

use crate::driver::{Driver, Notice};
use crate::router::Router;
use crate::work::aside;

/// How often a next hop that does not answer is asked for again.
const ASK_AGAIN: Duration = Duration::from_secs(1);
/// Stations that packets may have looked for in a second. The kernel tries each for three seconds and has room for
/// 1,024, so a scan of a subnet cannot crowd out the next hops.
const STATIONS_A_SECOND: u32 = 200;
const ROUTES_A_TURN: usize = 4096;

/// The TAPs and the router id.
type Wanted = (BTreeMap<Name, TapConfig>, Option<Ipv4Addr>);

#[derive(Default)]
pub(crate) struct Host {
    kernel: RefCell<Option<Arc<lsr_host::Host>>>,
    /// What the kernel has been given, unless that failed half way.
    configured: RefCell<Option<Arc<Wanted>>>,
    /// What the data plane has been given.
    taps: RefCell<BTreeMap<InterfaceId, Arc<OwnedFd>>>,
    /// From the first TAP on. Until then, large tables cost nothing here.
    exporting: Cell<bool>,
    neighbors_changed: Notify,
    carriers: carriers::Carriers,
    /// Of [`STATIONS_A_SECOND`], those used in this second.
    stations_sought: Cell<u32>,
}

impl Driver for Host {
    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let failed = |cause: lsr_host::Error| Error::new(Code::Failed, cause);
        if self.kernel.borrow().is_none() {
            let (kernel, events) = lsr_host::Host::start().map_err(failed)?;
            self.kernel.replace(Some(kernel.into()));
            self.follow(router, events);
        }
        let wanted = |interface: InterfaceRef| {
            let (mtu, addresses) = (interface.interface.mtu, interface.interface.addresses.clone());
            interface.interface.host.then(|| (interface.name.clone(), TapConfig { mac: interface.mac, mtu, addresses }))
        };
        let wanted: Arc<Wanted> =
            Arc::new((router.rib().interfaces().filter_map(wanted).collect(), router.config().router_id));
        // At once, too: a new interface may have the id of one whose TAP is yet to go.
        self.hand_over_taps(router);
        let is_new = self.configured.take().is_none_or(|configured| configured != wanted);
        if let Some(kernel) = self.with_kernel(Arc::clone).filter(|_| is_new) {
            let wanted = wanted.clone();
            aside(move || kernel.configure(&wanted.0, wanted.1)).await.map_err(failed)?;
            self.hand_over_taps(router);
        }
        self.configured.replace(Some(wanted.clone()));
        if let Some(kernel) = self.with_kernel(Arc::clone) {
            carriers::show_all(router, &kernel, wanted.0.keys().cloned()).await;
        }
        if !wanted.0.is_empty() && !self.exporting.replace(true) {
            spawn_local(self.export_all_routes(router));
            spawn_local(self.tend_neighbors(router));
        }
        Ok(())
    }

    fn notice(&'static self, router: &'static Router, notice: &Notice) {
        match notice {
            Notice::Link { interface, up } => {
                self.with_kernel(|kernel| self.carriers.link_changed(router, kernel.clone(), interface, *up));
            }
            Notice::Routes(prefixes) if self.exporting.get() => self.export_routes(router, prefixes),
            Notice::Neighbors => self.neighbors_changed.notify_one(),
            Notice::Resolve { interface, address } if self.stations_sought.get() < STATIONS_A_SECOND => {
                self.stations_sought.update(|sought| sought + 1);
                self.with_kernel(|kernel| {
                    kernel.resolve([NeighborKey { interface: interface.clone(), address: *address }])
                });
            }
            _ => {}
        }
    }
}

/// Leaves the kernel when the daemon's tasks end: after the protocols' farewells, and after a failed start too.
struct Presence(&'static Host);

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.kernel.take();
    }
}

impl Host {
    fn with_kernel<T>(&self, action: impl FnOnce(&Arc<lsr_host::Host>) -> T) -> Option<T> {
        self.kernel.borrow().as_ref().map(action)
    }

    fn follow(&'static self, router: &'static Router, mut events: Events) {
        let ports = router.dataplane().ports();
        for port in ports {
            if let Some(interface) = &port.kernel_interface {
                router.set_link(&port.device, events.watch_carrier(&port.device, interface));
            }
        }
        let presence = Presence(self);
        spawn_local(async move {
            let _presence = presence;
            loop {
                match events.next().await {
                    Event::Carrier { device, up } => router.set_link(&device, up),
                    Event::Changes(changes) => install(router, changes).await,
                }
                yield_now().await;
            }
        });
    }

    fn hand_over_taps(&self, router: &Router) {
        let tap = |interface: InterfaceRef| Some((interface.id, self.kernel.borrow().as_ref()?.tap(interface.name)?));
        let old = self.taps.replace(router.rib().interfaces().filter_map(tap).collect());
        let new = self.taps.borrow();
        for id in old.keys().filter(|id| !new.contains_key(id)) {
            router.dataplane().set_tap(*id, None);
        }
        for (id, tap) in new.iter().filter(|(id, tap)| old.get(id).is_none_or(|old| !Arc::ptr_eq(old, tap))) {
            router.dataplane().set_tap(*id, Some(tap.clone()));
        }
    }

    /// LDP's routes stay out: they rest on others, which FRR would withdraw on seeing a better one in the kernel.
    fn export_routes(&self, router: &Router, prefixes: &[IpNet]) {
        let rib = router.rib();
        let own = |&prefix: &IpNet| {
            let best =
                rib.underlying_route(prefix).filter(|best| !matches!(best.owner, Owner::Connected | Owner::Kernel));
            (prefix, best.map(|best| best.route))
        };
        self.with_kernel(|kernel| kernel.export_routes(prefixes.iter().map(own)));
    }

    async fn export_all_routes(&self, router: &Router) {
        let mut start = Bound::Unbounded;
        loop {
            let keys = |best: lsr_rib::RouteRef| (best.route.prefix, best.owner);
            let (prefixes, owners): (Vec<_>, Vec<_>) =
                router.rib().routes_from(start).take(ROUTES_A_TURN).map(keys).unzip();
            let Some((&prefix, &owner)) = prefixes.last().zip(owners.last()) else { return };
            start = Bound::Excluded((prefix, owner));
            self.export_routes(router, &prefixes);
            yield_now().await;
        }
    }

    /// Exports the static neighbors, and resolves next hops ahead of traffic: no packet would ask for a path of
    /// several, or a backup, that is not up.
    async fn tend_neighbors(&self, router: &Router) {
        let (mut exported, mut asked) = (BTreeMap::<NeighborKey, Mac>::new(), BTreeSet::new());
        let mut next_round = Instant::now() + ASK_AGAIN;
        loop {
            let began = Instant::now();
            if began >= next_round {
                next_round = began + ASK_AGAIN;
                asked.clear();
                self.stations_sought.set(0);
            }
            let (mut statics, mut unresolved) = (BTreeMap::new(), BTreeSet::new());
            for neighbor in router.rib().neighbors_from(Bound::Unbounded) {
                let key = NeighborKey { interface: neighbor.interface, address: neighbor.address };
                if let (Some(Owner::Static), Some(mac)) = (neighbor.owner, neighbor.mac) {
                    statics.insert(key, mac);
                } else if neighbor.state == State::Unresolved {
                    unresolved.insert(key);
                }
            }
            self.with_kernel(|kernel| {
                let gone = exported.keys().filter(|key| !statics.contains_key(key)).map(|key| (key.clone(), None));
                let new = statics.iter().filter(|(key, mac)| exported.get(key) != Some(mac));
                kernel.export_neighbors(gone.chain(new.map(|(key, mac)| (key.clone(), Some(*mac)))));
                kernel.resolve(unresolved.difference(&asked).cloned());
            });
            (exported, asked) = (statics, unresolved);
            // Every change of any table rings, so this keeps to a small share of the thread.
            sleep((began.elapsed() * 20).clamp(Duration::from_millis(5), ASK_AGAIN)).await;
            let _ = timeout_at(next_round.into(), self.neighbors_changed.notified()).await;
        }
    }
}

/// One entry that the RIB refuses must not keep out the rest of its batch.
async fn install(router: &Router, changes: Vec<Change>) {
    let Err(first) = router.install(Owner::Kernel, changes.clone()) else { return };
    let mut refused = 0;
    for change in changes {
        refused += usize::from(router.install(Owner::Kernel, vec![change]).is_err());
        yield_now().await;
    }
    log::warn!("{refused} of the kernel's routes and neighbors are left out: {}", first.cause);
}
