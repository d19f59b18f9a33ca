//! Who owns which label, route, tunnel and neighbor.
//!
//! The file, the socket, the host and the protocols each ask for changes as an [`Owner`]. Only the
//! RIB writes the FIB, so all of them are checked and installed by the same code.
#![forbid(unsafe_code)]

mod blame;
mod check;
mod commit;
mod ilm;
mod interfaces;
mod label_map;
mod names;
mod neighbors;
mod registry;
mod routes;
mod tunnels;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_fib::{Fib, Settings, Stalled};
use lsr_model::api::TableSizes;
use lsr_model::{LabelRange, Multipath, Name, NeighborKey, Owner, Port, RateLimits, Route, Space, limits};

pub use commit::{Refusal, Undo};
pub use ilm::IlmRef;
pub use interfaces::InterfaceRef;
pub use routes::RouteRef;

use registry::Registry;

/// What the configuration says beside its tables.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Globals {
    pub router_id: Option<IpAddr>,
    pub multipath: Multipath,
    pub rate_limits: RateLimits,
    /// The labels that a protocol hands out, in the platform and per-interface spaces.
    pub label_ranges: Vec<(Owner, LabelRange)>,
    /// Tunnels that a protocol will set. Entries may name them while they are down.
    pub signaled_tunnels: BTreeSet<Name>,
    /// The UDP ports of LSP ping and self-test. None while they are off.
    pub oam_ports: Vec<u16>,
    /// Whether RSVP messages with Router Alert go to the host instead of onward.
    pub rsvp: bool,
}

/// The limits of the tables that have no `Registry` to keep them.
struct Capacity {
    ilm_entries: usize,
    routes: usize,
    nhlfes: usize,
}

/// The FIB numbers 2^24. The rest is for the routes that a deletion lets into it.
const NHLFES: usize = 16_000_000;

pub struct Rib {
    fib: Fib,
    capacity: Capacity,
    globals: Globals,
    random_seed: u64,
    /// In the data plane's order.
    ports: Vec<Port>,
    interfaces: Registry<Name, Option<lsr_model::Interface>>,
    next_hops: Registry<NeighborKey, neighbors::Station>,
    tunnels: Registry<Name, Option<(Owner, lsr_model::Tunnel)>>,
    /// How many of `tunnels` are defined.
    tunnel_count: usize,
    /// The ids of the IP tunnels, by the outer header that they are received with.
    ip_tunnels: BTreeSet<(tunnels::Outer, u32)>,
    /// The same, by their `local`.
    local_ends: BTreeSet<(IpAddr, u32)>,
    spaces: Registry<Space, ilm::Entries>,
    ilm_entries: usize,
    /// How many ILM entries carry each FEC.
    fecs: HashMap<IpNet, usize>,
    routes: BTreeMap<(IpNet, Owner), Route>,
    connected: BTreeSet<IpNet>,
    changed_routes: Vec<IpNet>,
    /// What the commit under way has touched, for the checks at its end.
    touched: check::Touched,
}

impl Rib {
    /// With no ports, as for checking a file, every interface is down.
    pub fn new(fib: Fib, ports: &[Port]) -> Self {
        let mut spaces = Registry::new("label spaces", limits::SPACES);
        // The FIB opens it, with the first id, and it stays.
        if let Ok((platform, _)) = spaces.intern(&Space::Platform) {
            spaces.count(platform, registry::Use::PROTOCOL, true);
        }
        let mut rib = Self {
            fib,
            capacity: Capacity { ilm_entries: limits::ILM_ENTRIES, routes: limits::ROUTES, nhlfes: NHLFES },
            globals: Globals::default(),
            random_seed: fastrand::u64(..),
            ports: ports.to_vec(),
            interfaces: Registry::new("interfaces", limits::INTERFACES),
            next_hops: Registry::new("neighbors", limits::NEXT_HOPS),
            tunnels: Registry::new("tunnels", limits::TUNNELS),
            tunnel_count: 0,
            ip_tunnels: BTreeSet::new(),
            local_ends: BTreeSet::new(),
            spaces,
            ilm_entries: 0,
            fecs: HashMap::new(),
            routes: BTreeMap::new(),
            connected: BTreeSet::new(),
            changed_routes: Vec::new(),
            touched: check::Touched::default(),
        };
        rib.replace_globals(Globals::default());
        rib
    }

    /// Puts all that was committed in force at one instant, and returns when the workers forward by
    /// it. After a stall, call it again.
    pub fn publish(&mut self) -> Result<(), Stalled> {
        self.sweep();
        self.fib.publish()
    }

    pub fn sizes(&self) -> TableSizes {
        TableSizes {
            ilm: self.ilm_entries,
            routes: self.routes.len(),
            neighbors: self.next_hops.len(),
            tunnels: self.tunnel_count,
        }
    }

    fn replace_globals(&mut self, globals: Globals) -> Globals {
        self.fib.set_settings(Settings {
            router_id: globals.router_id,
            multipath: Multipath { seed: globals.multipath.seed.or(Some(self.random_seed)), ..globals.multipath },
            rate_limits: globals.rate_limits,
            oam_ports: globals.oam_ports.clone(),
            rsvp: globals.rsvp,
        });
        self.touched.globals = true;
        std::mem::replace(&mut self.globals, globals)
    }
}

#[cfg(test)]
mod tests;
