//! The running router, as the drivers and the methods see it.

use std::cell::{Cell, Ref, RefCell, RefMut};
use std::fmt::Display;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use lsr_dataplane::Dataplane;
use lsr_fib::Reader;
use lsr_model::api::{Error, EventKind, Result, Stats};
use lsr_model::{Change, Config, Mac, Name, NeighborKey, Owner};
use lsr_rib::Rib;
use tokio::sync::Notify;
use tokio::task::yield_now;

use crate::change::Changes;
use crate::driver::{Drivers, Notice};
use crate::events::Events;
use crate::rpc::Methods;
use crate::tables::{Refused, Tables};

/// Prefixes in one [`Notice::Routes`].
const ROUTES_A_NOTICE: usize = 4096;
const PUBLISH_AGAIN: Duration = Duration::from_secs(1);

pub(crate) struct Router {
    pub(crate) drivers: Drivers,
    pub(crate) tables: RefCell<Tables>,
    pub(crate) changes: Changes,
    pub(crate) events: Events,
    pub(crate) methods: Methods,
    pub(crate) config_file: PathBuf,
    dataplane: RefCell<Dataplane>,
    observer: RefCell<Reader>,
    link_notices: RefCell<Vec<Notice>>,
    /// Wakes `tell_drivers`.
    changed: Notify,
    /// A worker stalled, so some of the RIB may not be in force.
    unpublished: Cell<bool>,
    started: Instant,
}

/// The MAC addresses that some neighbors had before a change.
pub(crate) struct NeighborsBefore(Vec<(NeighborKey, Option<Mac>)>);

impl Router {
    /// There is one router in a process, and it lives to the end.
    pub(crate) fn new(
        mut tables: Tables,
        dataplane: Dataplane,
        observer: Reader,
        config_file: PathBuf,
        changes: Changes,
    ) -> &'static Self {
        tables.rib.take_route_changes();
        Box::leak(Box::new(Self {
            drivers: Drivers::default(),
            tables: tables.into(),
            changes,
            events: Events::new(),
            methods: crate::methods(),
            config_file,
            dataplane: dataplane.into(),
            observer: observer.into(),
            link_notices: RefCell::default(),
            changed: Notify::new(),
            unpublished: Cell::new(false),
            started: Instant::now(),
        }))
    }

    /// The running configuration, with no table but `interfaces`: the others are in the RIB.
    pub(crate) fn config(&self) -> Rc<Config> {
        self.tables.borrow().config.clone()
    }

    /// Let go of it before [`Self::install`] or [`Self::set_link`].
    pub(crate) fn rib(&self) -> Ref<'_, Rib> {
        Ref::map(self.tables.borrow(), |tables| &tables.rib)
    }

    pub(crate) fn dataplane(&self) -> Ref<'_, Dataplane> {
        self.dataplane.borrow()
    }

    /// The tables as the workers see them. Let go of its view before [`Self::install`].
    pub(crate) fn observer(&self) -> RefMut<'_, Reader> {
        self.observer.borrow_mut()
    }

    pub(crate) fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    pub(crate) fn link_up(&self, interface: &Name) -> bool {
        self.rib().interface(interface).is_some_and(|found| found.up)
    }

    pub(crate) fn stats(&self) -> Stats {
        let (rib, dataplane) = (self.rib(), self.dataplane());
        Stats {
            uptime_seconds: self.uptime().as_secs_f64(),
            interfaces: rib.interfaces().map(|it| (it.name.clone(), dataplane.interface_stats(it.id))).collect(),
            drops: dataplane.drops(),
            ports: dataplane.port_stats(),
            workers: dataplane.worker_stats(),
            slow_path: dataplane.slow_path_stats(),
            pools: dataplane.pool_stats(),
            tables: rib.sizes(),
        }
    }

    /// Puts a protocol's changes in force, all or none. An error's path begins with the change's index.
    pub(crate) fn install(&self, owner: Owner, changes: Vec<Change>) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let neighbors = self.changed_neighbors(&changes);
        let committed = self.tables.borrow_mut().rib.commit(owner, changes, None);
        committed.map_err(|refusal| Refused::from(refusal).place(|index| format!("[{index}]")))?;
        self.publish();
        self.announce(neighbors);
        Ok(())
    }

    /// Puts in force all that the RIB takes, and gives the rest: a batch is halved until a bad change stands alone.
    pub(crate) fn install_each<'a>(&self, owner: Owner, changes: &'a [Change]) -> Vec<(&'a Change, Error)> {
        match (self.install(owner, changes.to_vec()), changes) {
            (Ok(()), _) => Vec::new(),
            (Err(error), [change]) => vec![(change, error)],
            (Err(_), _) => {
                changes.chunks(changes.len().div_ceil(2)).flat_map(|half| self.install_each(owner, half)).collect()
            }
        }
    }

    pub(crate) fn set_link(&self, device: &str, up: bool) {
        let mut tables = self.tables.borrow_mut();
        let port = tables.devices.ports.iter_mut().find(|port| port.device == device);
        if port.is_none_or(|port| std::mem::replace(&mut port.link_up, up) == up) {
            return;
        }
        tables.rib.set_link(device, up);
        drop(tables);
        self.publish();
        let config = self.config();
        for (name, _) in config.interfaces.iter().filter(|(_, interface)| interface.device_name() == device) {
            self.emit(EventKind::Link, name, if up { "up" } else { "down" }, "");
            self.link_notices.borrow_mut().push(Notice::Link { interface: name.clone(), up });
        }
        self.changed.notify_one();
    }

    /// Logs an event, and sends it to the subscribers.
    pub(crate) fn emit(&self, kind: EventKind, subject: impl Display, state: impl Display, detail: impl Display) {
        self.events.emit(kind, subject.to_string(), state.to_string(), detail.to_string());
    }

    pub(crate) fn stop_workers(&self) {
        self.dataplane.borrow_mut().stop();
    }

    fn publish(&self) {
        let published = self.tables.borrow_mut().rib.publish();
        match published {
            Ok(()) => self.unpublished.set(false),
            Err(stalled) => {
                // The monitor reports a stall, and only once.
                log::debug!("{stalled}");
                self.publish_later();
            }
        }
    }

    pub(crate) fn publish_later(&self) {
        self.unpublished.set(true);
        self.changed.notify_one();
    }

    pub(crate) fn changed_neighbors(&self, changes: &[Change]) -> NeighborsBefore {
        let tables = self.tables.borrow();
        let keys = changes.iter().filter_map(|change| match change {
            Change::SetNeighbor(neighbor) => Some(neighbor.key()),
            Change::DeleteNeighbor(key) => Some(key.clone()),
            _ => None,
        });
        NeighborsBefore(keys.map(|key| (key.clone(), tables.mac_of(&key))).collect())
    }

    /// Tells the subscribers and the drivers of a change that is in force.
    pub(crate) fn announce(&self, neighbors: NeighborsBefore) {
        for (key, before) in neighbors.0 {
            let subject = format_args!("{} {}", key.interface, key.address);
            match self.tables.borrow().mac_of(&key) {
                now if now == before => {}
                Some(mac) => self.emit(EventKind::Neighbor, subject, "up", mac),
                None => self.emit(EventKind::Neighbor, subject, "down", ""),
            }
        }
        self.changed.notify_one();
    }

    /// A task of its own, so that no driver is called from inside another, or inside itself.
    pub(crate) async fn tell_drivers(&'static self) {
        loop {
            if !self.unpublished.get() {
                self.changed.notified().await;
            } else if tokio::time::timeout(PUBLISH_AGAIN, self.changed.notified()).await.is_err() {
                self.publish();
            }
            // In one turn, so that OSPF has all of a device's interfaces in one LSA.
            self.link_notices.take().iter().for_each(|notice| self.drivers.notice(self, notice));
            self.drivers.notice(self, &Notice::Neighbors);
            let prefixes = self.tables.borrow_mut().rib.take_route_changes();
            for slice in prefixes.chunks(ROUTES_A_NOTICE) {
                self.drivers.notice(self, &Notice::Routes(slice.into()));
                yield_now().await;
            }
        }
    }
}
