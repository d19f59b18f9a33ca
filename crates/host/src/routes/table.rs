//! A copy of the kernel's routes, edited as the kernel edits its own.

use std::rc::{Rc, Weak};

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_model::{NextHop, Path, Route, limits};
use smallvec::SmallVec;

use crate::loopback::LOOPBACK;
use crate::netlink::route::{Edit, Hop, KernelRoute, Kind, Target};
use crate::tap::TapIndex;

/// A target and what it means to the RIB. A full table has few, so they are shared.
#[derive(PartialEq, Eq)]
struct Way {
    target: Target,
    /// The usable hops that are on TAPs.
    paths: Box<[Path]>,
}

struct Candidate {
    metric: Option<u32>,
    way: Rc<Way>,
}

/// The routes of a prefix in the kernel's order: by metric first.
type Candidates = SmallVec<[Candidate; 1]>;

#[derive(Default)]
pub(super) struct Table {
    prefixes: HashMap<IpNet, Candidates>,
    ways: Ways,
}

impl Table {
    /// Returns the prefix if the RIB should hear of it.
    pub(super) fn edit(&mut self, route: KernelRoute, taps: &TapIndex) -> Option<IpNet> {
        let KernelRoute { edit, prefix, metric, implied, target, .. } = route;
        if implied && taps.is_configured(prefix) {
            return None;
        }
        let candidates = self.prefixes.entry(prefix).or_default();
        let before = best(candidates).cloned();
        let start = candidates.partition_point(|candidate| candidate.metric < metric);
        let end = candidates.partition_point(|candidate| candidate.metric <= metric);
        // IPv6 joins routes with gateways into one of several hops, and can lose them again one by one.
        let joins = |target: &Target| {
            prefix.addr().is_ipv6() && target.object.is_none() && target.hops.iter().any(|hop| hop.gateway.is_some())
        };
        let find = |wanted: &dyn Fn(&Target) -> bool| (start..end).find(|&at| wanted(&candidates[at].way.target));
        let same = find(&|known| {
            if joins(known) && joins(&target) {
                known.hops.iter().any(|hop| has_hop(&target, hop))
            } else {
                same_route(known, &target)
            }
        });
        let (place, target) = match (edit, same) {
            (Edit::Delete, Some(at)) => {
                let mut rest = candidates[at].way.target.clone();
                rest.hops.retain(|hop| !has_hop(&target, hop));
                (at..at + 1, joins(&rest).then_some(rest))
            }
            (Edit::Delete, None) => (start..start, None),
            (Edit::Create, _) => (start..end, Some(target)),
            (_, Some(at)) => (at..at + 1, Some(target)),
            (Edit::Replace, None) => {
                let at = find(&|known| joins(known) == joins(&target)).unwrap_or(start);
                (at..end.min(at + 1), Some(target))
            }
            (Edit::Prepend, None) => (start..start, Some(target)),
            (Edit::Append, None) => (end..end, Some(target)),
        };
        candidates.drain(place.clone());
        if let Some(target) = target {
            candidates.insert(place.start, Candidate { metric, way: self.ways.share(target, taps) });
        }
        let changed = best(candidates) != before.as_ref();
        if candidates.is_empty() {
            self.prefixes.remove(&prefix);
        }
        changed.then_some(prefix)
    }

    pub(super) fn route(&self, prefix: IpNet) -> Option<Route> {
        let way = self.best(&prefix)?;
        Some(Route { drop: way.target.kind == Kind::Drop, ..Route::new(prefix, way.paths.iter().cloned()) })
    }

    /// The prefixes that the two tables route differently.
    pub(super) fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = IpNet> {
        let changed = self.prefixes.iter().filter(|(prefix, candidates)| best(candidates) != other.best(prefix));
        let gone = (other.prefixes.iter())
            .filter(|(prefix, candidates)| best(candidates).is_some() && !self.prefixes.contains_key(*prefix));
        changed.chain(gone).map(|(prefix, _)| *prefix)
    }

    pub(super) fn uses_object(&self, id: u32) -> bool {
        self.ways.known.iter().any(|(target, way)| target.object == Some(id) && way.strong_count() > 0)
    }

    fn best(&self, prefix: &IpNet) -> Option<&Rc<Way>> {
        best(self.prefixes.get(prefix)?)
    }
}

/// The first route that the router can follow.
fn best(candidates: &Candidates) -> Option<&Rc<Way>> {
    candidates.iter().map(|candidate| &candidate.way).find(|way| way.target.kind == Kind::Drop || !way.paths.is_empty())
}

fn has_hop(target: &Target, hop: &Hop) -> bool {
    target.hops.iter().any(|own| (own.index, own.gateway) == (hop.index, hop.gateway))
}

/// Whether the kernel takes the two for one route, whatever the state of their hops.
fn same_route(known: &Target, told: &Target) -> bool {
    let same_hops = || known.hops.len() == told.hops.len() && known.hops.iter().all(|hop| has_hop(told, hop));
    known.object == told.object && (known.object.is_some() || known.kind == told.kind && same_hops())
}

#[derive(Default)]
struct Ways {
    known: HashMap<Target, Weak<Way>>,
}

impl Ways {
    fn share(&mut self, target: Target, taps: &TapIndex) -> Rc<Way> {
        if let Some(way) = self.known.get(&target).and_then(Weak::upgrade) {
            return way;
        }
        if self.known.len() == self.known.capacity() {
            self.known.retain(|_, way| way.strong_count() > 0);
            self.known.reserve(self.known.len());
        }
        let path = |hop: &Hop| {
            let interface = taps.name(hop.index).filter(|_| hop.usable)?.clone();
            let next_hop = match hop.gateway {
                Some(via) => NextHop::Neighbor { interface, via },
                None => NextHop::Attached { interface },
            };
            Some(Path { weight: hop.weight, ..Path::new(next_hop, []) })
        };
        let is_ours = |hop: &Hop| hop.index == LOOPBACK || taps.name(hop.index).is_some();
        let paths = match target.kind {
            Kind::Forward => target.hops.iter().filter_map(path).take(limits::PATHS).collect(),
            Kind::Local if target.hops.iter().any(is_ours) => [Path::new(NextHop::Local, [])].into(),
            _ => Box::default(),
        };
        let way = Rc::new(Way { target: target.clone(), paths });
        self.known.insert(target, Rc::downgrade(&way));
        way
    }
}
