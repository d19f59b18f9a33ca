//! IP routes. Each owner may have one for a prefix, and the preferred owner's is installed.

use std::net::IpAddr;
use std::ops::Bound;

use ipnet::IpNet;
use lsr_fib::{Nhlfe, Paths};
use lsr_model::api::Result;
use lsr_model::{Change, NextHop, Owner, Route, State};

use crate::Rib;
use crate::registry::{Use, full};

/// A route with one `local` path, of `Owner::Connected`, stands for one of our own addresses.
#[derive(Clone, Copy)]
pub struct RouteRef<'a> {
    pub route: &'a Route,
    pub owner: Owner,
    rib: &'a Rib,
}

impl RouteRef<'_> {
    pub fn state(&self) -> State {
        let is_installed = self.rib.best_route(self.route.prefix).is_some_and(|best| best.owner == self.owner);
        if is_installed { self.rib.fib.route_state(self.route.prefix) } else { State::Shadowed }
    }
}

impl Rib {
    pub fn route(&self, prefix: IpNet, owner: Owner) -> Option<RouteRef<'_>> {
        self.routes.get(&(prefix, owner)).map(|route| RouteRef { route, owner, rib: self })
    }

    /// The routes from `start` on, by prefix, the preferred owner first.
    pub fn routes_from(&self, start: Bound<(IpNet, Owner)>) -> impl Iterator<Item = RouteRef<'_>> {
        self.routes.range((start, Bound::Unbounded)).map(|(&(_, owner), route)| RouteRef { route, owner, rib: self })
    }

    fn candidates(&self, prefix: IpNet) -> impl Iterator<Item = RouteRef<'_>> {
        self.routes_from(Bound::Included((prefix, Owner::Connected))).take_while(move |it| it.route.prefix == prefix)
    }

    /// The route that is installed for exactly `prefix`.
    pub fn best_route(&self, prefix: IpNet) -> Option<RouteRef<'_>> {
        self.candidates(prefix).next()
    }

    /// The best route for exactly `prefix` apart from LDP's, which only adds labels to this one.
    pub fn underlying_route(&self, prefix: IpNet) -> Option<RouteRef<'_>> {
        self.candidates(prefix).find(|it| it.owner != Owner::Ldp)
    }

    /// The route that a unicast packet for `address` takes.
    pub fn longest_match(&self, address: IpAddr) -> Option<RouteRef<'_>> {
        std::iter::successors(Some(IpNet::from(address)), IpNet::supernet).find_map(|prefix| self.best_route(prefix))
    }

    /// The prefixes whose `underlying_route` may have changed since the last call.
    pub fn take_route_changes(&mut self) -> Vec<IpNet> {
        let mut changed = std::mem::take(&mut self.changed_routes);
        changed.sort_unstable();
        changed.dedup();
        changed
    }

    pub(crate) fn replace_route(&mut self, owner: Owner, prefix: IpNet, route: Option<Route>) -> Result<Change> {
        if self.routes.len() == self.capacity.routes && route.is_some() && self.route(prefix, owner).is_none() {
            return Err(full(self.capacity.routes, "routes"));
        }
        let mut nhlfe = route.as_ref().map(|route| self.compile_route(route)).transpose()?;
        if let Some(nhlfe) = &nhlfe {
            self.count_nhlfe(nhlfe, Use::by(owner), true);
        }
        let old = match route {
            Some(route) => self.routes.insert((prefix, owner), route),
            None => self.routes.remove(&(prefix, owner)),
        };
        if let Some(old) = &old {
            let old = self.compile_route(old)?;
            self.count_nhlfe(&old, Use::by(owner), false);
        }

        let best = self.best_route(prefix);
        if best.is_none_or(|best| best.owner >= owner) {
            if let Some(next_best) = best.filter(|best| best.owner != owner).map(|best| best.route.clone()) {
                nhlfe = Some(self.compile_route(&next_best)?);
            }
            self.fib.set_route(prefix, nhlfe);
        }
        if owner != Owner::Ldp {
            self.changed_routes.push(prefix);
        }
        Ok(old.map_or(Change::DeleteRoute(prefix), Change::SetRoute))
    }

    fn compile_route(&mut self, route: &Route) -> Result<Nhlfe> {
        if route.drop {
            return Ok(Nhlfe::Drop);
        }
        if route.paths.iter().any(|path| path.next_hop == NextHop::Local) {
            return Ok(Nhlfe::Local);
        }
        let paths = self.compile_paths(&route.paths, &route.backup, route.ttl_model)?;
        let paths = Paths { traffic_class: route.traffic_class, ..paths };
        Ok(if route.replicate { Nhlfe::Replicate(paths) } else { Nhlfe::Forward(paths) })
    }
}
