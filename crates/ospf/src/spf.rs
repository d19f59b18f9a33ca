//! The shortest-path tree (16.1), and when it is calculated.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, Instant},
};

use hashbrown::HashMap;
use ipnet::Ipv4Net;
use lsr_model::{
    limits,
    ospf::{NetworkLsa, Ospf, OspfNextHop, RouterLink, RouterLinkKind, RouterLsa},
};

use crate::{
    interface::{Interface, is_host},
    lsa::{self, body},
    lsdb::Lsdb,
};

/// In order and distinct. Destinations behind one router share theirs.
pub(crate) type NextHops = Arc<[OspfNextHop]>;

pub(crate) fn union(one: &[OspfNextHop], other: &[OspfNextHop]) -> NextHops {
    let mut hops = [one, other].concat();
    hops.sort_unstable();
    hops.dedup();
    hops.truncate(limits::PATHS);
    hops.into()
}

/// Networks sort first, which finds every path of equal cost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Vertex {
    Network(Ipv4Addr),
    Router(Ipv4Addr),
}

#[derive(Clone)]
pub(crate) struct Reach {
    pub(crate) cost: u64,
    pub(crate) next_hops: NextHops,
}

#[derive(Default)]
pub(crate) struct Tree {
    /// The links of each router, and the routers of each network, are sorted: an LSA can list thousands.
    pub(crate) routers: HashMap<Ipv4Addr, RouterLsa>,
    pub(crate) networks: HashMap<Ipv4Addr, NetworkLsa>,
    /// All that can be reached, but for the root.
    pub(crate) reached: HashMap<Vertex, Reach>,
}

struct Search<'a> {
    routers: &'a HashMap<Ipv4Addr, RouterLsa>,
    networks: &'a HashMap<Ipv4Addr, NetworkLsa>,
    reached: HashMap<Vertex, Reach>,
    candidates: HashMap<Vertex, Reach>,
    queue: BinaryHeap<Reverse<(u64, Vertex)>>,
}

impl Tree {
    /// The root's own links come from its interfaces, since its LSA follows those only after MinLSInterval.
    pub(crate) fn calculate<'a>(root: Ipv4Addr, interfaces: impl Iterator<Item = &'a Interface>, lsdb: &Lsdb) -> Self {
        let routers = lsdb.live(lsa::ROUTER).filter(|(key, _)| key.id == key.router && key.id != root);
        let mut routers: HashMap<_, _> =
            routers.filter_map(|(key, bytes)| Some((key.id, body::router(bytes).ok()?))).collect();
        routers.values_mut().for_each(|lsa| lsa.links.sort_by_key(far_end));
        let networks = networks(root, &routers, lsdb);
        let (reached, candidates, queue) = Default::default();
        let mut search = Search { routers: &routers, networks: &networks, reached, candidates, queue };

        let mut lans = HashMap::new();
        for interface in interfaces {
            let link = &interface.link;
            let mut start = |vertex, via| {
                let next_hops = NextHops::from([OspfNextHop { interface: link.name.clone(), via }]);
                search.relax(Vertex::Router(root), vertex, link.config.cost.into(), &next_hops);
            };
            if let Some(dr) = interface.transit() {
                lans.extend(link.port.subnet().map(|subnet| (&link.name, subnet)));
                start(Vertex::Network(dr), None);
            } else if !link.is_lan() {
                interface.full_neighbors().for_each(|n| start(Vertex::Router(n.router_id), Some(n.address)));
            }
        }
        while let Some(Reverse((_, vertex))) = search.queue.pop() {
            let Some(reach) = search.candidates.remove(&vertex) else { continue };
            search.reached.insert(vertex, reach.clone());
            match vertex {
                Vertex::Router(id) => search.leave_router(id, &reach),
                Vertex::Network(id) => search.leave_network(id, &reach, |hop| lans.get(&hop.interface).copied()),
            }
        }
        Self { reached: search.reached, routers, networks }
    }

    pub(crate) fn router(&self, id: Ipv4Addr) -> Option<(&RouterLsa, &Reach)> {
        self.routers.get(&id).zip(self.reached.get(&Vertex::Router(id)))
    }
}

/// If a LAN's address has passed to another router, the LSA that counts is that of whoever claims the address.
fn networks(root: Ipv4Addr, routers: &HashMap<Ipv4Addr, RouterLsa>, lsdb: &Lsdb) -> HashMap<Ipv4Addr, NetworkLsa> {
    let mut best = HashMap::new();
    for (key, bytes) in lsdb.live(lsa::NETWORK) {
        let Ok(mut network) = body::network(bytes) else { continue };
        network.routers.sort_unstable();
        network.routers.dedup();
        let mut to_network = links_between(routers, key.router, Vertex::Network(key.id));
        let claimed = key.router == root || to_network.any(|link| link.data == key.id);
        let rank = (claimed, lsdb.get(key).map(|entry| entry.installed));
        if best.get(&key.id).is_none_or(|(other, _)| rank > *other) {
            best.insert(key.id, (rank, network));
        }
    }
    best.into_iter().map(|(id, (_, network))| (id, network)).collect()
}

fn far_end(link: &RouterLink) -> Option<Vertex> {
    match link.kind {
        RouterLinkKind::PointToPoint | RouterLinkKind::Virtual => Some(Vertex::Router(link.id)),
        RouterLinkKind::Transit => Some(Vertex::Network(link.id)),
        RouterLinkKind::Stub => None,
    }
}

fn links_of(routers: &HashMap<Ipv4Addr, RouterLsa>, router: Ipv4Addr) -> &[RouterLink] {
    routers.get(&router).map_or(&[], |lsa| &lsa.links)
}

fn links_between(
    routers: &HashMap<Ipv4Addr, RouterLsa>,
    from: Ipv4Addr,
    to: Vertex,
) -> impl Iterator<Item = &RouterLink> {
    let links = links_of(routers, from);
    let first = links.partition_point(|link| far_end(link) < Some(to));
    links[first..].iter().take_while(move |link| far_end(link) == Some(to))
}

impl Search<'_> {
    fn leave_router(&mut self, id: Ipv4Addr, reach: &Reach) {
        for link in links_of(self.routers, id) {
            if let Some(to) = far_end(link) {
                self.relax(Vertex::Router(id), to, reach.cost + u64::from(link.metric), &reach.next_hops);
            }
        }
    }

    /// On a LAN of our own, the next hop is the other router's address there (16.1.1).
    fn leave_network(&mut self, id: Ipv4Addr, reach: &Reach, subnet: impl Fn(&OspfNextHop) -> Option<Ipv4Net>) {
        let network = Vertex::Network(id);
        let (attached, inherited): (Vec<_>, Vec<_>) =
            reach.next_hops.iter().cloned().partition(|hop| hop.via.is_none());
        for &router in self.networks.get(&id).map_or(&[][..], |lsa| &lsa.routers) {
            let mut direct = Vec::new();
            for (hop, subnet) in attached.iter().filter_map(|hop| Some((hop, subnet(hop)?))) {
                let addresses = links_between(self.routers, router, network).map(|link| link.data);
                let usable = addresses.filter(|via| subnet.contains(via) && *via != subnet.addr() && is_host(*via));
                direct.extend(usable.map(|via| OspfNextHop { via: Some(via), ..hop.clone() }));
            }
            let next_hops = if attached.is_empty() { reach.next_hops.clone() } else { union(&direct, &inherited) };
            if !next_hops.is_empty() {
                self.relax(network, Vertex::Router(router), reach.cost, &next_hops);
            }
        }
    }

    fn links_back(&self, from: Vertex, to: Vertex) -> bool {
        match (from, to) {
            (_, Vertex::Router(id)) => links_between(self.routers, id, from).next().is_some(),
            (Vertex::Router(router), Vertex::Network(id)) => {
                self.networks.get(&id).is_some_and(|lsa| lsa.routers.binary_search(&router).is_ok())
            }
            (Vertex::Network(_), Vertex::Network(_)) => false,
        }
    }

    fn relax(&mut self, from: Vertex, to: Vertex, cost: u64, next_hops: &NextHops) {
        let known = self.candidates.get(&to);
        if self.reached.contains_key(&to) || known.is_some_and(|known| known.cost < cost) || !self.links_back(from, to)
        {
            return;
        }
        let next_hops = match known {
            Some(known) if known.cost == cost => union(&known.next_hops, next_hops),
            _ => next_hops.clone(),
        };
        self.candidates.insert(to, Reach { cost, next_hops });
        self.queue.push(Reverse((cost, to)));
    }
}

/// Delays the calculation: briefly after a quiet time, and for twice as long each time that changes keep coming.
#[derive(Default)]
pub(crate) struct Throttle {
    pub(crate) due: Option<Instant>,
    last: Option<Instant>,
    hold: Duration,
}

impl Throttle {
    pub(crate) fn trigger(&mut self, config: &Ospf, now: Instant) {
        if self.due.is_some() {
            return;
        }
        let [least, most] = [config.spf_delay_ms, config.spf_max_delay_ms].map(|ms| Duration::from_millis(ms.into()));
        let restless = self.last.is_some_and(|last| now < last + 2 * self.hold);
        self.hold = if restless { 2 * self.hold } else { least }.max(Duration::from_millis(1)).min(most);
        let due = self.last.map_or(now, |last| last + self.hold).max(now + least);
        (self.due, self.last) = (Some(due), Some(due));
    }
}
