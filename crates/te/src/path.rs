//! Constrained paths through explicit hops, and why there is none.

use std::{cmp::Reverse, net::Ipv4Addr};

use hashbrown::HashSet;
use lsr_model::te::{Constraints, Descriptor, ExplicitHop, LinkKind, TeLink};

use crate::{
    Barred, Bars, Constraint, Database, Held,
    search::{Edge, Objection},
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path {
    pub hops: Vec<Hop>,
}

/// One link of a path, with what is known of its far end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hop {
    pub link: TeLink,
    /// The router ID of the far end, also on a LAN.
    pub to: Ipv4Addr,
    pub remote_address: Option<Ipv4Addr>,
    pub remote_id: Option<u32>,
    pub remote_descriptors: Vec<Descriptor>,
}

impl Hop {
    /// How an explicit route names this link: by its far end, if that is known.
    pub fn explicit(&self) -> ExplicitHop {
        let (address, interface_id) = match (self.remote_address, self.remote_id, self.link.local_id) {
            (Some(address), ..) => (address, None),
            (None, None, Some(id)) => (self.link.from, Some(id)),
            (None, id, _) => (self.to, id),
        };
        ExplicitHop { address, interface_id, loose: false }
    }
}

impl Path {
    pub fn metric(&self) -> u64 {
        self.hops.iter().map(|hop| u64::from(hop.link.metric)).sum()
    }

    /// The union of the links' SRLGs, in order.
    pub fn srlgs(&self) -> Vec<u32> {
        let mut srlgs: Vec<_> = self.hops.iter().flat_map(|hop| &hop.link.srlgs).copied().collect();
        srlgs.sort_unstable();
        srlgs.dedup();
        srlgs
    }

    /// The least MTU that any interface on the way advertises.
    pub fn mtu(&self) -> Option<u16> {
        let descriptors = self.hops.iter().flat_map(|hop| hop.link.descriptors.iter().chain(&hop.remote_descriptors));
        descriptors.filter_map(|descriptor| descriptor.mtu).min()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoPath {
    #[error("{0} is not in the TE database")]
    Unknown(Ipv4Addr),
    #[error("the path would end where it starts, at {0}")]
    Empty(Ipv4Addr),
    #[error("no TE links lead from {from} to {to}")]
    Disconnected { from: Ipv4Addr, to: Ipv4Addr },
    #[error("the strict hop {hop} is not next to {from}")]
    NotAdjacent { from: Ipv4Addr, hop: ExplicitHop },
    #[error("with these hops, the way from {from} to {to} would visit a router twice")]
    Loop { from: Ipv4Addr, to: Ipv4Addr },
    #[error("no path from {from} to {to} {constraint}")]
    Cut { from: Ipv4Addr, to: Ipv4Addr, constraint: Constraint },
    #[error("no path from {from} to {to} avoids the excluded links")]
    Barred { from: Ipv4Addr, to: Ipv4Addr },
}

impl NoPath {
    /// A word for the cause: the key of the request at fault, where there is one.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Unknown(_) | Self::Disconnected { .. } => "topology",
            Self::Empty(_) => "to",
            Self::NotAdjacent { .. } | Self::Loop { .. } => "hops",
            Self::Cut { constraint, .. } => constraint.key(),
            Self::Barred { .. } => "exclude_links",
        }
    }
}

/// A path under construction, one explicit hop at a time.
pub(crate) struct Walk<'a> {
    database: &'a Database,
    constraints: Vec<Constraint>,
    held: Held<'a>,
    bars: Bars<'a>,
    pub(crate) at: Ipv4Addr,
    visited: HashSet<Ipv4Addr>,
    edges: Vec<Edge<'a>>,
}

/// Whether a hop on the router that a link leaves names the link's interface.
fn starts_at(link: &TeLink, hop: &ExplicitHop) -> bool {
    match hop.interface_id {
        Some(id) => link.local_id == Some(id),
        None => link.local_address == Some(hop.address),
    }
}

impl Database {
    /// The path of least TE metric between two routers, each named by any of its addresses.
    ///
    /// The way to each loose hop is the best in itself, given the routers that are used up by then.
    pub fn path(&self, from: Ipv4Addr, to: Ipv4Addr, constraints: &Constraints, held: Held) -> Result<Path, NoPath> {
        self.path_around(from, to, constraints, held, &|_| None)
    }

    /// The same, outside some forwarding adjacencies. Only those are asked about that would be of use.
    pub fn path_around(
        &self,
        from: Ipv4Addr,
        to: Ipv4Addr,
        constraints: &Constraints,
        held: Held,
        bars: Bars,
    ) -> Result<Path, NoPath> {
        let mut walk = Walk { bars, ..Walk::new(self, from, constraints, held)? };
        if self.router_of(to) == Some(walk.at) {
            return Err(NoPath::Empty(walk.at));
        }
        let mut hops = constraints.hops.clone();
        hops.push(ExplicitHop { loose: true, ..ExplicitHop::strict(to) });
        (0..hops.len()).try_for_each(|index| walk.take(&hops[index], &hops[index + 1..]))?;
        Ok(walk.path())
    }
}

impl<'a> Walk<'a> {
    pub(crate) fn new(
        database: &'a Database,
        from: Ipv4Addr,
        asked: &Constraints,
        held: Held<'a>,
    ) -> Result<Self, NoPath> {
        let at = database.router_of(from).ok_or(NoPath::Unknown(from))?;
        let constraints = Constraint::list(asked, database);
        Ok(Self {
            database,
            constraints,
            held,
            bars: &|_| None,
            at,
            visited: HashSet::from_iter([at]),
            edges: Vec::new(),
        })
    }

    pub(crate) fn path(&self) -> Path {
        Path { hops: self.edges.iter().map(|edge| edge.to_hop()).collect() }
    }

    /// Goes on to `hop`, keeping clear of the routers that `later` hops name.
    pub(crate) fn take(&mut self, hop: &ExplicitHop, later: &[ExplicitHop]) -> Result<(), NoPath> {
        let (database, from) = (self.database, self.at);
        let to = database.router_of(hop.address).ok_or(NoPath::Unknown(hop.address))?;
        let edges = if to != from && hop.loose {
            let reserved: HashSet<_> = later.iter().filter_map(|hop| database.router_of(hop.address)).collect();
            let objection = |edge: &Edge| match edge.to != to && reserved.contains(&edge.to) {
                true => Some(Objection::Revisits),
                false => self.objection(edge),
            };
            let found = database.shortest(from, to, objection);
            found.map_err(|objection| objection.map_or(NoPath::Disconnected { from, to }, |it| self.explain(it, to)))?
        } else {
            let Some(choices) = self.choices(hop, to, later.first()) else { return Ok(()) };
            let best = choices.into_iter().min_by_key(|edge| (self.objection(edge), edge.link.metric));
            let edge = best.ok_or(NoPath::NotAdjacent { from, hop: *hop })?;
            if let Some(objection) = self.objection(&edge) {
                return Err(self.explain(objection, edge.to));
            }
            vec![edge]
        };
        self.visited.extend(edges.iter().map(|edge| edge.to));
        self.at = edges.last().map_or(from, |edge| edge.to);
        self.edges.extend(edges);
        Ok(())
    }

    /// The single steps that a hop on router `owner` allows; `None` if it only names where the walk is.
    fn choices(&self, hop: &ExplicitHop, owner: Ipv4Addr, next: Option<&ExplicitHop>) -> Option<Vec<Edge<'a>>> {
        if owner != self.at {
            return Some(self.arrivals(hop, owner));
        }
        let names_router = hop.interface_id.is_none() && hop.address == owner;
        if names_router || hop.loose || self.edges.last().is_some_and(|last| last.arrives_by(hop)) {
            return None;
        }
        let mut edges =
            self.edges_of(self.database.outgoing(owner).map(|(_, link)| link).filter(|link| starts_at(link, hop)));
        if edges.is_empty() {
            return None;
        }
        // A LAN leads to several routers, of which the next hop may name one.
        let wanted = next.and_then(|next| self.database.router_of(next.address));
        if edges.iter().any(|edge| Some(edge.to) == wanted) {
            edges.retain(|edge| Some(edge.to) == wanted);
        }
        Some(edges)
    }

    /// The steps to the next router. An interface of it is the link to arrive by or, failing that, the one to leave by.
    fn arrivals(&self, hop: &ExplicitHop, next: Ipv4Addr) -> Vec<Edge<'a>> {
        let Some(outgoing) = self.database.router(self.at) else { return Vec::new() };
        let mut edges = self.edges_of(outgoing.point_to_point(next).chain(outgoing.onto_lans()));
        edges.retain(|edge| edge.to == next);
        let is_named = |edges: &[Edge]| edges.iter().any(|edge| edge.arrives_by(hop));
        if !is_named(&edges) {
            let names_router = hop.interface_id.is_none() && hop.address == next;
            let stands_for_all = |link: &TeLink| names_router && (self.bars)(link.key()) == Some(Barred::WithParallels);
            edges.extend(self.edges_of(outgoing.adjacencies(next, stands_for_all)));
        }
        if is_named(&edges) {
            edges.retain(|edge| edge.arrives_by(hop));
        }
        edges
    }

    fn edges_of(&self, links: impl Iterator<Item = &'a TeLink>) -> Vec<Edge<'a>> {
        let mut edges = Vec::new();
        links.for_each(|link| self.database.for_each_edge(link, |edge| edges.push(edge)));
        edges
    }

    fn objection(&self, edge: &Edge) -> Option<Objection> {
        if self.visited.contains(&edge.to) {
            return Some(Objection::Revisits);
        }
        if edge.link.kind == LinkKind::ForwardingAdjacency
            && let Some(barred) = (self.bars)(edge.link.key())
        {
            return Some(Objection::Barred(barred));
        }
        let failed = self.constraints.iter().position(|constraint| !constraint.admits(edge, self.held));
        failed.map(|index| Objection::Fails(Reverse(index)))
    }

    fn explain(&self, objection: Objection, to: Ipv4Addr) -> NoPath {
        let from = self.at;
        match objection {
            Objection::Fails(Reverse(index)) => NoPath::Cut { from, to, constraint: self.constraints[index].clone() },
            Objection::Barred(_) => NoPath::Barred { from, to },
            Objection::Revisits => NoPath::Loop { from, to },
        }
    }
}
