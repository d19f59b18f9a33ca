//! The router's own routes in the kernel, so that the host reaches what the router reaches.
//!
//! Every exported route leads to a TAP, so none outlives the router, however it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_model::{Name, NextHop, Path, Route};

use crate::netlink::route::{self, Hop, Hops};
use crate::netlink::{Netlink, REQUESTS, log_refusals};
use crate::tap::TapIndex;

/// The gateways of routes that the kernel cannot follow itself. They are permanent neighbors with the TAP's own
/// MAC address, by which the dataplane knows to route the packet.
pub(crate) const DATAPLANE_GATEWAYS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(169, 254, 88, 47)), IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0x8847))];

/// What matters of a route to the kernel.
#[derive(PartialEq, Eq)]
pub(crate) struct Export {
    /// The interface, gateway and weight of each path that has an interface.
    paths: Box<[(Name, Option<IpAddr>, u16)]>,
    /// The kernel can follow the paths itself: they are plain IP, in a form that it has.
    native: bool,
}

impl From<&Route> for Export {
    fn from(route: &Route) -> Self {
        let ipv4 = route.prefix.addr().is_ipv4();
        let plain = |path: &Path| {
            let known_form = match path.next_hop {
                NextHop::Neighbor { via, .. } => ipv4 || via.is_ipv6(),
                NextHop::Attached { .. } => route.paths.len() == 1,
                NextHop::Lan { .. } | NextHop::Tunnel(_) | NextHop::Local => false,
            };
            known_form && path.pushed_labels().next().is_none() && !path.entropy_label
        };
        let heaviest = route.paths.iter().map(|path| path.weight).max().unwrap_or(1);
        let path = |path: &Path| {
            let gateway = if let NextHop::Neighbor { via, .. } = path.next_hop { Some(via) } else { None };
            Some((path.next_hop.interface()?.clone(), gateway, path.weight.div_ceil(heaviest.div_ceil(256))))
        };
        Self {
            paths: route.paths.iter().filter_map(path).collect(),
            native: !route.replicate && route.paths.iter().all(plain),
        }
    }
}

impl Export {
    /// The kernel's hops; none if no TAP runs for the prefix's family.
    fn hops(&self, prefix: IpNet, running: &Running) -> Hops {
        let hop = |(interface, gateway, weight): &(Name, Option<IpAddr>, _)| {
            // An IPv4 prefix can have an IPv6 gateway.
            let family = gateway.filter(IpAddr::is_ipv6).unwrap_or(prefix.addr());
            Some(Hop {
                index: *running.for_family(family).get(interface)?,
                gateway: *gateway,
                weight: *weight,
                usable: true,
            })
        };
        let mut hops: Hops = self.paths.iter().filter_map(hop).collect();
        if !self.native || hops.is_empty() {
            // The TAP gives the source address, so prefer one that the packet may leave by.
            let index =
                hops.first().map(|hop| hop.index).or(running.for_family(prefix.addr()).values().next().copied());
            let gateway = Some(DATAPLANE_GATEWAYS[usize::from(prefix.addr().is_ipv6())]);
            return index.map(|index| Hop { index, gateway, weight: 1, usable: true }).into_iter().collect();
        }
        hops.sort_unstable();
        hops.dedup_by_key(|hop| (hop.index, hop.gateway));
        if let [only] = &mut hops[..] {
            only.weight = 1;
        }
        hops
    }
}

/// The indexes of the TAPs that have a carrier.
#[derive(Default)]
pub(super) struct Running {
    all: BTreeMap<Name, u32>,
    with_ipv6: BTreeMap<Name, u32>,
}

impl Running {
    pub(super) fn new(all: BTreeMap<Name, u32>, taps: &TapIndex) -> Self {
        let mut with_ipv6 = all.clone();
        with_ipv6.retain(|name, _| taps.carries(name, Ipv6Addr::UNSPECIFIED.into()));
        Self { all, with_ipv6 }
    }

    fn for_family(&self, address: IpAddr) -> &BTreeMap<Name, u32> {
        if address.is_ipv4() { &self.all } else { &self.with_ipv6 }
    }
}

#[derive(Default)]
pub(super) struct Exports {
    /// Each route, and whether the audit under way has found it in the kernel.
    routes: HashMap<IpNet, (Export, bool)>,
    running: Running,
    to_write: BTreeSet<IpNet>,
}

impl Exports {
    pub(super) fn set(&mut self, prefix: IpNet, export: Option<Export>) {
        if self.routes.get(&prefix).map(|(known, _)| known) != export.as_ref() {
            match export {
                Some(export) => self.routes.insert(prefix, (export, false)),
                None => self.routes.remove(&prefix),
            };
            self.to_write.insert(prefix);
        }
    }

    /// Someone else has changed a route under our protocol number.
    pub(super) fn repair(&mut self, prefix: IpNet) {
        if self.routes.contains_key(&prefix) {
            self.to_write.insert(prefix);
        }
    }

    /// Starts comparing the routes with the kernel's, of which [`Self::found`] is told.
    pub(super) fn begin_audit(&mut self, running: Running) {
        self.running = running;
        self.routes.values_mut().for_each(|(_, found)| *found = false);
    }

    pub(super) fn found(&mut self, prefix: IpNet, hops: &Hops) {
        if let Some((export, found)) = self.routes.get_mut(&prefix) {
            *found = export.hops(prefix, &self.running) == *hops;
        }
    }

    pub(super) fn end_audit(&mut self) {
        self.to_write.extend(self.routes.iter().filter(|(_, (_, found))| !found).map(|(prefix, _)| *prefix));
    }

    /// Writes one batch, and tells whether more waits.
    pub(super) fn write(&mut self, netlink: &mut Netlink) -> io::Result<bool> {
        // Without a TAP that runs there is nothing to write to, and perhaps no right to. An audit follows the
        // first that comes up, and deletions must wait for it.
        if self.running.all.is_empty() {
            return Ok(false);
        }
        let batch: Vec<IpNet> = std::iter::from_fn(|| self.to_write.pop_first()).take(REQUESTS).collect();
        let request = |&prefix: &IpNet| {
            let hops = self.routes.get(&prefix).map(|(export, _)| export.hops(prefix, &self.running));
            hops.filter(|hops| !hops.is_empty())
                .map_or_else(|| route::delete(prefix), |hops| route::replace(prefix, &hops))
        };
        let refused = netlink.execute_all(batch.iter().map(request))?;
        log_refusals(&refused, |position| format!("the route to {}", batch[position]));
        Ok(!self.to_write.is_empty())
    }
}
