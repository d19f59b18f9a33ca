//! The routing table: intra-area, inter-area and external routes (16.1, 16.2, 16.4).

use std::{collections::BTreeMap, net::Ipv4Addr};

use ipnet::Ipv4Net;
use lsr_model::{
    Change, NextHop, Path, Route,
    ospf::{ExternalLsa, InterfaceState, OspfNextHop, RouteKind, RouterLinkKind},
};

use crate::{
    Router,
    interface::is_host,
    lsa::{
        self,
        body::{self, LS_INFINITY},
    },
    spf::{NextHops, Reach, Tree, Vertex, union},
};

pub(crate) type Table = BTreeMap<Ipv4Net, Entry>;

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) rank: Rank,
    pub(crate) next_hops: NextHops,
}

/// The lower is preferred.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub(crate) kind: RouteKind,
    pub(crate) external_cost: Option<u32>,
    pub(crate) cost: u64,
}

impl Entry {
    fn beyond(reach: &Reach, kind: RouteKind, metric: u32) -> Self {
        let rank = Rank { kind, external_cost: None, cost: reach.cost + u64::from(metric) };
        Self { rank, next_hops: reach.next_hops.clone() }
    }

    /// An attached network needs no route of ours.
    fn installed_hops(&self) -> Option<&NextHops> {
        Some(&self.next_hops).filter(|hops| hops.iter().all(|hop| hop.via.is_some()))
    }
}

fn offer<K: Ord>(table: &mut BTreeMap<K, Entry>, destination: Option<K>, new: Entry) {
    let Some(destination) = destination else { return };
    match table.get_mut(&destination) {
        Some(old) if old.rank < new.rank => {}
        Some(old) if old.rank == new.rank => old.next_hops = union(&old.next_hops, &new.next_hops),
        _ => drop(table.insert(destination, new)),
    }
}

/// `None` if the mask has holes, or the prefix is not one that is routed.
fn prefix(address: Ipv4Addr, mask: Ipv4Addr) -> Option<Ipv4Net> {
    let prefix = Ipv4Net::with_netmask(address, mask).ok()?.trunc();
    Some(prefix).filter(|prefix| is_host(prefix.addr()) || prefix.addr().is_unspecified() && prefix.prefix_len() < 8)
}

impl Router {
    pub(crate) fn routing_table(&self, tree: &Tree) -> Table {
        let mut table = Table::new();
        let mut boundary_routers = BTreeMap::new();
        for (vertex, reach) in &tree.reached {
            let within = |metric| Entry::beyond(reach, RouteKind::IntraArea, metric);
            match vertex {
                Vertex::Network(id) => offer(&mut table, prefix(*id, tree.networks[id].mask), within(0)),
                Vertex::Router(id) => {
                    let lsa = &tree.routers[id];
                    for link in lsa.links.iter().filter(|link| link.kind == RouterLinkKind::Stub) {
                        offer(&mut table, prefix(link.id, link.data), within(link.metric.into()));
                    }
                    offer(&mut boundary_routers, lsa.as_boundary.then_some(*id), within(0));
                }
            }
        }
        for link in self.interfaces.values().map(|i| &i.link).filter(|link| link.state != InterfaceState::Down) {
            let next_hops = [OspfNextHop { interface: link.name.clone(), via: None }].into();
            let attached = Entry::beyond(&Reach { cost: 0, next_hops }, RouteKind::IntraArea, link.config.cost.into());
            table.extend(link.port.addresses.iter().map(|address| (address.trunc(), attached.clone())));
        }

        let lsdb = &self.area.lsdb;
        for (key, bytes) in lsdb.live(lsa::SUMMARY).chain(lsdb.live(lsa::ASBR_SUMMARY)) {
            let Some(summary) = body::summary(bytes).ok().filter(|summary| summary.metric != LS_INFINITY) else {
                continue;
            };
            let Some((_, reach)) = tree.router(key.router).filter(|(lsa, _)| lsa.area_border) else { continue };
            let entry = Entry::beyond(reach, RouteKind::InterArea, summary.metric);
            if key.kind == lsa::SUMMARY {
                offer(&mut table, prefix(key.id, summary.mask), entry);
            } else {
                offer(&mut boundary_routers, Some(key.id).filter(|id| *id != self.area.router_id), entry);
            }
        }

        let mut externals = Table::new();
        for (key, bytes) in lsdb.live(lsa::EXTERNAL) {
            let Some((external, boundary)) = body::external(bytes).ok().zip(boundary_routers.get(&key.router)) else {
                continue;
            };
            if let Some(entry) = self.external_route(&external, boundary, &table) {
                offer(&mut externals, prefix(key.id, external.mask), entry);
            }
        }
        externals.append(&mut table);
        externals.remove(&self.area.router_id.into());
        externals
    }

    /// With RFC1583Compatibility on, which is the RFC's default.
    fn external_route(&self, lsa: &ExternalLsa, boundary: &Entry, internal: &Table) -> Option<Entry> {
        let (cost, next_hops) = match lsa.forwarding_address {
            _ if lsa.metric == LS_INFINITY => return None,
            None => (boundary.rank.cost, boundary.next_hops.clone()),
            Some(address) if !is_host(address) || self.has_address(address) => return None,
            Some(address) => {
                let covering = |length| internal.get(&Ipv4Net::new(address, length).ok()?.trunc());
                let entry = (0..=32).rev().find_map(covering)?;
                let toward = |hop: &OspfNextHop| OspfNextHop { via: hop.via.or(Some(address)), ..hop.clone() };
                (entry.rank.cost, entry.next_hops.iter().map(toward).collect())
            }
        };
        let rank = if lsa.type_2 {
            Rank { kind: RouteKind::External2, external_cost: Some(lsa.metric), cost }
        } else {
            Rank { kind: RouteKind::External1, external_cost: None, cost: cost + u64::from(lsa.metric) }
        };
        Some(Entry { rank, next_hops })
    }
}

/// What takes the RIB from one table to the next.
pub(crate) fn changes(old: &Table, new: &Table) -> Vec<Change> {
    let installed = |table: &Table, prefix: &Ipv4Net| table.get(prefix).and_then(Entry::installed_hops).cloned();
    let gone = old.keys().filter(|prefix| installed(old, prefix).is_some() && installed(new, prefix).is_none());
    let mut changes: Vec<_> = gone.map(|prefix| Change::DeleteRoute((*prefix).into())).collect();
    for (prefix, entry) in new {
        let Some(hops) = entry.installed_hops().filter(|hops| installed(old, prefix).as_ref() != Some(hops)) else {
            continue;
        };
        let neighbor =
            |hop: &OspfNextHop| Some(NextHop::Neighbor { interface: hop.interface.clone(), via: hop.via?.into() });
        let paths = hops.iter().filter_map(neighbor).map(|next_hop| Path::new(next_hop, []));
        changes.push(Change::SetRoute(Route::new((*prefix).into(), paths)));
    }
    changes
}
