//! The running configuration: the RIB has its tables, and a `Config` beside it has the rest.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::rc::Rc;

use lsr_fib::Fib;
use lsr_model::api::{Code, Error, Result};
use lsr_model::{Change, Config, EntryKey, Mac, Name, NeighborKey, Owner, json};
use lsr_rib::{Globals, Refusal, Rib};

use crate::delta::Delta;
use crate::devices::Devices;
use crate::driver::Drivers;

pub(crate) struct Tables {
    pub(crate) rib: Rib,
    pub(crate) config: Rc<Config>,
    pub(crate) devices: Devices,
}

pub(crate) struct Undo {
    rib: lsr_rib::Undo,
    config: Rc<Config>,
}

/// Why a delta changed nothing.
pub(crate) struct Refused {
    /// The change at fault, if one is. The error's path then starts inside its entry.
    pub(crate) index: Option<usize>,
    pub(crate) error: Error,
}

impl Refused {
    pub(crate) fn place(self, path_of: impl FnOnce(usize) -> String) -> Error {
        self.error.within(&self.index.map(path_of).unwrap_or_default())
    }
}

impl From<Error> for Refused {
    fn from(error: Error) -> Self {
        Self { index: None, error }
    }
}

impl From<Box<Refusal>> for Refused {
    fn from(refusal: Box<Refusal>) -> Self {
        Self { index: refusal.change, error: refusal.error }
    }
}

impl Tables {
    pub(crate) fn new(fib: Fib, devices: Devices) -> Self {
        Self { rib: Rib::new(fib, &devices.ports), config: Rc::default(), devices }
    }

    /// Tables that no worker reads, to try things on.
    pub(crate) fn unread(devices: &Devices) -> Result<Self> {
        let (fib, _) = Fib::new(&[]).map_err(|error| Error::new(Code::Failed, error))?;
        Ok(Self::new(fib, devices.clone()))
    }

    /// Fills empty tables. An error has its path in the configuration.
    pub(crate) fn load(&mut self, whole: Delta) -> Result<()> {
        let path = whole.paths();
        self.commit(whole).map(drop).map_err(|refused| refused.place(path))
    }

    /// Checks and makes a change, all or none. It is not in force until the RIB publishes.
    pub(crate) fn commit(&mut self, delta: Delta) -> std::result::Result<Undo, Refused> {
        let (mut config, mut globals) = (self.config.clone(), None);
        if delta.reconfigures() {
            config = Rc::new(delta.reconfigure(&config)?);
            self.check(&config, &delta).map_err(|error| blame_interface(error, &delta))?;
            globals = Some(globals_of(&config));
        }
        let rib = self.rib.commit(Owner::Static, delta.changes, globals)?;
        Ok(Undo { rib, config: std::mem::replace(&mut self.config, config) })
    }

    fn check(&self, config: &Config, delta: &Delta) -> Result<()> {
        config.validate()?;
        for change in &delta.changes {
            if let Change::SetInterface(name, interface) = change {
                self.devices.admit(name, interface)?;
            }
        }
        lsr_dataplane::check(&config.dpdk, &config.interfaces)?;
        Drivers::check(config)
    }

    pub(crate) fn undo(&mut self, undo: Undo) {
        self.rib.undo(undo.rib);
        self.config = undo.config;
    }

    /// The configured entry, as the change that sets it.
    pub(crate) fn get(&self, key: &EntryKey) -> Option<Change> {
        let rib = &self.rib;
        Some(match key {
            EntryKey::Interface(name) => {
                Change::SetInterface(name.clone(), self.config.interfaces.get(name)?.clone().into())
            }
            EntryKey::Neighbor(key) => Change::SetNeighbor(rib.static_neighbor(key)?),
            EntryKey::Tunnel(name) => {
                Change::SetTunnel(name.clone(), rib.tunnel(name).filter(|it| it.owner == Owner::Static)?.tunnel.into())
            }
            EntryKey::Route(prefix) => Change::SetRoute(rib.route(*prefix, Owner::Static)?.route.clone()),
            EntryKey::Ilm(key) => Change::SetIlm(rib.ilm(key).filter(|it| it.owner == Owner::Static)?.entry()),
        })
    }

    /// The configured entries after `last`, in the order of their keys, as the changes that set them.
    pub(crate) fn entries_after<'a>(&'a self, last: Option<&'a EntryKey>) -> impl Iterator<Item = Change> + 'a {
        // Where a table begins: nowhere if `last` is in a later one.
        macro_rules! start {
            ($table:ident, $($later:ident),*) => {
                match last {
                    Some(EntryKey::$table(key)) => Some(Excluded(key)),
                    $(Some(EntryKey::$later(_)) => None,)*
                    _ => Some(Unbounded),
                }
                .into_iter()
            };
        }
        let rib = &self.rib;
        let interfaces = start!(Interface, Neighbor, Tunnel, Route, Ilm)
            .flat_map(|start: Bound<&Name>| self.config.interfaces.range::<Name, _>((start, Unbounded)))
            .map(|(name, interface)| Change::SetInterface(name.clone(), interface.clone().into()));
        let neighbors =
            start!(Neighbor, Tunnel, Route, Ilm).flat_map(|start| rib.neighbors_from(start)).filter_map(|it| {
                self.get(&EntryKey::Neighbor(NeighborKey { interface: it.interface, address: it.address }))
            });
        let tunnels = start!(Tunnel, Route, Ilm)
            .flat_map(|start| rib.tunnels_from(start).filter(|it| it.owner == Owner::Static))
            .map(|it| Change::SetTunnel(it.name, it.tunnel.into()));
        let routes = start!(Route, Ilm)
            .flat_map(|start| rib.routes_from(start.map(|&prefix| (prefix, Owner::Static))))
            .filter(|it| it.owner == Owner::Static)
            .map(|it| Change::SetRoute(it.route.clone()));
        let ilm = start!(Ilm,)
            .flat_map(|start| rib.ilm_from(start).filter(|it| it.owner == Owner::Static))
            .map(|it| Change::SetIlm(it.entry()));
        interfaces.chain(neighbors).chain(tunnels).chain(routes).chain(ilm)
    }

    /// The neighbor's address, configured or learnt.
    pub(crate) fn mac_of(&self, key: &NeighborKey) -> Option<Mac> {
        let found = self.rib.neighbors_from(Included(key)).next()?;
        found.mac.filter(|_| found.interface == key.interface && found.address == key.address)
    }
}

fn globals_of(config: &Config) -> Globals {
    let (router_id, multipath, rate_limits) = (config.router_id.map(Into::into), config.multipath, config.rate_limits);
    let mut globals = Globals { router_id, multipath, rate_limits, ..Globals::default() };
    Drivers::globals(config, &mut globals);
    globals
}

/// Turns a path in the configuration into one in the change that sets that interface, if one does.
fn blame_interface(error: Error, delta: &Delta) -> Refused {
    let inside = |(index, change): (usize, &Change)| {
        let Change::SetInterface(name, _) = change else { return None };
        let rest = error.path.strip_prefix(&json::member("interfaces", name.as_str()))?;
        Some((index, if rest.is_empty() { rest } else { rest.strip_prefix('.')? }.to_owned()))
    };
    match delta.changes.iter().enumerate().find_map(inside) {
        Some((index, path)) => Refused { index: Some(index), error: Error { path, ..error } },
        None => error.into(),
    }
}
