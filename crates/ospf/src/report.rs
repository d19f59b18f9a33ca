//! What the router tells the operator.

use std::{
    net::Ipv4Addr,
    ops::Bound::{self, Unbounded},
    time::Instant,
};

use ipnet::Ipv4Net;
use lsr_model::ospf::{
    AdjacencyState, InterfaceState, LsaStatus, OspfInterfaceStatus, OspfNeighbor, OspfRoute, OspfStatus,
};

use crate::{
    LsaKey, Router, interface::Interface, link::Link, lsa::body, neighbor::Neighbor, problem::Problem, routes::Rank,
};

impl Router {
    pub fn status(&self) -> OspfStatus {
        OspfStatus {
            router_id: self.area.router_id,
            area: self.area.id,
            stub_router: self.is_stub_router(),
            lsas: self.area.lsdb.len(),
            routes: self.table.len(),
            interfaces: self.interfaces.values().map(Interface::status).collect(),
            counters: self.area.counters.clone(),
        }
    }

    /// The neighbors, and the routers that would be if their packets were not refused.
    pub fn neighbor_list(&self, now: Instant) -> Vec<OspfNeighbor> {
        self.interfaces.values().flat_map(|interface| interface.neighbor_list(now)).collect()
    }

    /// The LSAs from `start` on, by type, router and ID: all, or those of one type or router.
    pub fn lsas(
        &self,
        kind: Option<u8>,
        router: Option<Ipv4Addr>,
        start: Bound<LsaKey>,
        now: Instant,
    ) -> impl Iterator<Item = (LsaKey, LsaStatus)> {
        let all = self.area.lsdb.range((start, Unbounded));
        let chosen = move |key: &LsaKey| kind.is_none_or(|k| k == key.kind) && router.is_none_or(|r| r == key.router);
        all.filter(move |(key, _)| chosen(key)).map(move |(key, entry)| {
            let header = entry.header(now);
            let mut links = self.interfaces.values().map(|interface| &interface.link).filter(|_| key.link != 0);
            let status = LsaStatus {
                r#type: key.kind,
                id: key.id,
                router: key.router,
                interface: links.find(|link| link.index == key.link).map(|link| link.name.clone()),
                age: header.age,
                sequence: header.sequence.cast_unsigned(),
                checksum: header.checksum,
                length: header.length,
                body: body::describe(&entry.aged(header.age)),
            };
            (key, status)
        })
    }

    /// The routes from `start` on.
    pub fn routes(&self, start: Bound<Ipv4Net>) -> impl Iterator<Item = OspfRoute> {
        self.table.range((start, Unbounded)).map(|(prefix, entry)| {
            let Rank { kind, external_cost, cost } = entry.rank;
            OspfRoute { prefix: *prefix, kind, cost, external_cost, next_hops: entry.next_hops.to_vec() }
        })
    }
}

impl Interface {
    fn status(&self) -> OspfInterfaceStatus {
        let link = &self.link;
        OspfInterfaceStatus {
            name: link.name.clone(),
            address: link.port.subnet(),
            network: link.config.network,
            state: link.state,
            cost: link.config.cost,
            authentication: link.config.signing_key().map(|key| key.algorithm),
            dr: link.elected.dr,
            backup: link.elected.backup,
            neighbors: self.neighbors.len(),
            full: self.full_neighbors().count(),
        }
    }

    fn neighbor_list(&self, now: Instant) -> Vec<OspfNeighbor> {
        let link = &self.link;
        let known = self.neighbors.values().map(|neighbor| OspfNeighbor {
            interface: link.name.clone(),
            router_id: neighbor.router_id,
            address: neighbor.address,
            state: neighbor.state,
            role: link.is_lan().then(|| match Some(neighbor.address) {
                address if address == link.elected.dr => InterfaceState::Dr,
                address if address == link.elected.backup => InterfaceState::Backup,
                _ => InterfaceState::DrOther,
            }),
            seconds: now.duration_since(neighbor.since).as_secs(),
            unacknowledged: neighbor.adjacency.retransmissions.len(),
            requested: neighbor.adjacency.requests.len(),
            problem: match self.refused.get(&neighbor.address) {
                Some(refusal) => Some(refusal.problem.to_string()),
                None => neighbor.symptom(link, now),
            },
        });
        let strangers =
            self.refused.iter().filter(|(address, _)| self.neighbors.values().all(|n| n.address != **address));
        let refused = strangers.map(|(address, refusal)| OspfNeighbor {
            interface: link.name.clone(),
            router_id: refusal.router_id,
            address: *address,
            state: AdjacencyState::Down,
            role: None,
            seconds: now.duration_since(refusal.since).as_secs(),
            unacknowledged: 0,
            requested: 0,
            problem: Some(refusal.problem.to_string()),
        });
        known.chain(refused).collect()
    }
}

impl Neighbor {
    /// What shows of a fault for which it is the neighbor that refuses our packets, or neither of us.
    fn symptom(&self, link: &Link, now: Instant) -> Option<String> {
        let ours = link.port.mtu;
        let overdue = now >= self.since + link.dead();
        let claims_election = self.elected.dr.is_some();
        match (self.state, self.mtu) {
            (AdjacencyState::ExStart | AdjacencyState::Exchange, Some(theirs)) if theirs != ours && theirs != 0 => {
                Some(Problem::Mtu { theirs, ours }.to_string())
            }
            _ if !link.is_lan() && claims_election => {
                Some("network type mismatch: it has broadcast, we have point-to-point".into())
            }
            (AdjacencyState::Init, _) if overdue => Some("it does not hear our Hellos, or refuses them".into()),
            (AdjacencyState::TwoWay, _) if link.state == InterfaceState::DrOther && link.elected.dr.is_none() => {
                Some("no router on the LAN can be elected: all have priority 0".into())
            }
            (AdjacencyState::ExStart, _) if overdue => Some("it does not answer our database description".into()),
            _ => None,
        }
    }
}
