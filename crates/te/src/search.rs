//! The database as a graph, and Dijkstra's search in it.

use std::{cmp::Reverse, collections::BinaryHeap, iter::successors, net::Ipv4Addr};

use hashbrown::HashMap;
use lsr_model::te::{ExplicitHop, LinkKind, TeLink};

use crate::{
    Barred, Database, Hop,
    outgoing::{Outgoing, Tried},
};

/// A step from one router to the next.
#[derive(Clone, Copy)]
pub(crate) struct Edge<'a> {
    database: &'a Database,
    pub(crate) link: &'a TeLink,
    pub(crate) to: Ipv4Addr,
    /// The same link, as the next router advertises it.
    way_back: Option<&'a TeLink>,
}

impl<'a> Edge<'a> {
    /// The advertisement that describes the far end. A one-way link has like ends (RFC 4202 section 2.4).
    pub(crate) fn far_end(&self) -> Option<&'a TeLink> {
        match self.link.kind {
            LinkKind::ForwardingAdjacency => Some(self.link),
            _ => self.way_back,
        }
    }

    fn remote_address(&self) -> Option<Ipv4Addr> {
        self.way_back.and_then(|back| back.local_address).or(self.link.remote_address)
    }

    fn remote_id(&self) -> Option<u32> {
        self.way_back.and_then(|back| back.local_id).or(self.link.remote_id)
    }

    /// Whether the hop names the interface that this step arrives by.
    pub(crate) fn arrives_by(&self, hop: &ExplicitHop) -> bool {
        match hop.interface_id {
            Some(id) => self.remote_id() == Some(id) && self.database.router_of(hop.address) == Some(self.to),
            None => self.remote_address() == Some(hop.address) && hop.address != self.to,
        }
    }

    pub(crate) fn to_hop(self) -> Hop {
        Hop {
            link: self.link.clone(),
            to: self.to,
            remote_address: self.remote_address(),
            remote_id: self.remote_id(),
            remote_descriptors: self.far_end().map(|far| far.descriptors.clone()).unwrap_or_default(),
        }
    }
}

/// Why an edge may not be used, the mildest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Objection {
    /// The index of the first constraint that it fails. The later, the milder.
    Fails(Reverse<usize>),
    Barred(Barred),
    Revisits,
}

/// A router whose best way from the start is known.
#[derive(Default)]
struct Reached<'a> {
    /// The metric, and then the number of hops.
    distance: (u64, u32),
    last_edge: Option<Edge<'a>>,
}

impl Database {
    pub(crate) fn for_each_edge<'a>(&'a self, link: &'a TeLink, mut visit: impl FnMut(Edge<'a>)) {
        let mut visit = |to, way_back| visit(Edge { database: self, link, to, way_back });
        match link.kind {
            LinkKind::PointToPoint => visit(link.to, self.reverse(link)),
            LinkKind::ForwardingAdjacency => visit(link.to, None),
            LinkKind::MultiAccess => {
                self.members(link.to)
                    .filter(|other| other.from != link.from)
                    .for_each(|other| visit(other.from, Some(other)));
            }
        }
    }

    /// The way of least metric over edges that meet no objection, and among those one of fewest hops. If there is
    /// none, the error is the mildest objection that must be overruled to make one, if any does.
    ///
    /// Reading a link costs far more than the search itself. So each router that is reached offers only its
    /// cheapest link that is still untried, and a link is read only when it would be the best way to a new router.
    pub(crate) fn shortest(
        &self,
        from: Ipv4Addr,
        to: Ipv4Addr,
        objection: impl Fn(&Edge) -> Option<Objection>,
    ) -> Result<Vec<Edge<'_>>, Option<Objection>> {
        let mut reached = HashMap::with_capacity(self.router_count());
        reached.insert(from, Reached::default());
        let (mut offers, mut refused, mut overruled) = (BinaryHeap::new(), BinaryHeap::new(), None);
        // The routers that must make an offer, each with what it has tried.
        let mut asked = vec![(from, Tried::Nothing)];
        while !reached.contains_key(&to) {
            for (router, tried) in asked.drain(..) {
                let Some(outgoing) = self.router(router) else { continue };
                if let Some((further, step)) = outgoing.next_step(tried, |to| reached.contains_key(&to)) {
                    let (metric, hops) = reached[&router].distance;
                    offers.push(Reverse(((metric + u64::from(further), hops + 1), u32::from(router), step)));
                }
            }
            let Some(Reverse((distance, router, step))) = offers.pop() else {
                let Reverse((mildest, router)) = refused.pop().ok_or(None)?;
                overruled = Some(mildest);
                if reached.try_insert(router, Reached::default()).is_ok() {
                    asked.push((router, Tried::Nothing));
                }
                continue;
            };
            let mut tried = Tried::Link(step);
            let leads_on = |outgoing: &&Outgoing| outgoing.far_end(step).is_none_or(|to| !reached.contains_key(&to));
            if let Some(outgoing) = self.router(router.into()).filter(leads_on) {
                self.for_each_edge(outgoing.link(step), |edge| {
                    if reached.contains_key(&edge.to) {
                        return;
                    }
                    let Some(objection) = objection(&edge).filter(|objection| Some(*objection) > overruled) else {
                        reached.insert(edge.to, Reached { distance, last_edge: Some(edge) });
                        return asked.push((edge.to, Tried::Nothing));
                    };
                    refused.push(Reverse((objection, edge.to)));
                    if objection == Objection::Barred(Barred::WithParallels) {
                        tried = Tried::Run(step);
                    }
                });
            }
            asked.push((router.into(), tried));
        }
        if overruled.is_some() {
            return Err(overruled);
        }
        let mut edges: Vec<_> = successors(reached[&to].last_edge, |edge| reached[&edge.link.from].last_edge).collect();
        edges.reverse();
        Ok(edges)
    }
}
