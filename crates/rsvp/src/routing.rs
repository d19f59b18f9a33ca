//! The choice of the next hop from an explicit route (RFC 3209 section 4.3.4, RFC 3477 section 4.2).

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use lsr_model::{
    Name,
    te::{Constraints, ExplicitHop, LinkKind, TeLink, TeLinkKey, TeSource},
};
use lsr_te::{Bars, Constraint, Database, Held, NoPath};

use crate::{
    Context, Rsvp,
    admission::Link,
    hierarchy::FaLsp,
    lsp::Downstream,
    wire::{DataInterface, ErrorCode, Explicit, Node, Path, Recorded},
};

/// The explicit route that makes an LSP take a computed path.
pub(crate) fn explicit_hops(path: &lsr_te::Path) -> Vec<ExplicitHop> {
    let named = |hop: &lsr_te::Hop| {
        let explicit = hop.explicit();
        // A link that is named by its near end does not say where it leads.
        let far_end = (explicit.address == hop.link.from).then(|| ExplicitHop::strict(hop.to));
        [explicit].into_iter().chain(far_end)
    };
    path.hops.iter().flat_map(named).collect()
}

/// The links that hops lead along, if the TE database knows them all.
pub(crate) fn resolve(database: &Database, from: Ipv4Addr, hops: Vec<ExplicitHop>, bars: Bars) -> Option<lsr_te::Path> {
    let to = hops.last()?.address;
    database.path_around(from, to, &Constraints { hops, ..Constraints::default() }, Held::default(), bars).ok()
}

pub(crate) fn link_keys(path: &lsr_te::Path) -> Vec<TeLinkKey> {
    path.hops.iter().map(|hop| hop.link.key()).collect()
}

/// The route that a router is sent, which starts with that router.
pub(crate) fn from_router(router: Ipv4Addr, rest: &[Explicit]) -> Vec<Explicit> {
    let first = [Explicit::strict(router)];
    [&first, rest.strip_prefix(&first).unwrap_or(rest)].concat()
}

/// What of a route the TE database can follow.
pub(crate) fn leading_hops(route: &[Explicit]) -> Vec<ExplicitHop> {
    route.iter().map_while(Explicit::hop).collect()
}

pub(crate) fn signaled_constraints(path: &Path) -> Constraints {
    let affinities = path.affinities();
    Constraints {
        bandwidth: path.bandwidth().unwrap_or_default(),
        priority: path.priorities().0,
        include_any: affinities.include_any,
        include_all: affinities.include_all,
        exclude_any: affinities.exclude_any,
        ..Constraints::default()
    }
}

/// An LSP in search of its next hop.
pub(crate) struct Request<'a> {
    pub path: &'a Path,
    pub starts_here: bool,
    /// Present if it is an adjacency of this router's.
    pub fa_lsp: Option<&'a FaLsp>,
}

impl Rsvp {
    /// The next hop of a Path that came from another router; `None` if this is its tail.
    pub(crate) fn route_received(&mut self, cx: &Context, path: &Path) -> Result<Option<Downstream>, ErrorCode> {
        let (mut within, mut route) = (None, [].as_slice());
        if let Some(explicit) = &path.explicit {
            let first;
            (first, route) = explicit.split_first().ok_or(ErrorCode::BAD_EXPLICIT_ROUTE)?;
            let adjacency_end = match path.hop.interface {
                Some(DataInterface::Numbered(head)) => Some(Ipv4Net::from(crate::hierarchy::other_end(head))),
                _ => None,
            };
            match first.node {
                Node::Other(..) => return Err(ErrorCode::BAD_EXPLICIT_ROUTE),
                Node::Prefix(prefix) if self.local.is_within(prefix) => within = Some(prefix),
                Node::Prefix(prefix) if Some(prefix) == adjacency_end => {}
                Node::Unnumbered(interface) if self.local.owns(interface.router) => route = explicit,
                // On the way to a loose hop that the previous router did not expand.
                _ if first.loose => route = explicit,
                _ => return Err(ErrorCode::BAD_INITIAL_SUBOBJECT),
            }
        }
        if self.local.owns(path.id.session.end_point) {
            let ends_here = route.iter().all(|hop| self.names_us(hop));
            return if ends_here { Ok(None) } else { Err(ErrorCode::BAD_EXPLICIT_ROUTE) };
        }
        self.route(cx, &Request { path, starts_here: false, fa_lsp: None }, route, within).map(Some)
    }

    fn names_us(&self, hop: &Explicit) -> bool {
        match hop.node {
            Node::Prefix(prefix) => self.local.is_within(prefix),
            Node::Unnumbered(interface) => self.local.owns(interface.router),
            Node::Other(..) => false,
        }
    }

    /// Chooses the next hop. `within` is the group of routers that the route has last named and this one is of.
    pub(crate) fn route(
        &mut self,
        cx: &Context,
        request: &Request,
        mut route: &[Explicit],
        mut within: Option<Ipv4Net>,
    ) -> Result<Downstream, ErrorCode> {
        while let Some((hop, rest)) = route.split_first() {
            let strict = hop.hop().filter(|hop| !hop.loose);
            if let Some(id) = strict.and_then(|hop| self.adjacency_named(hop)) {
                return self.over_link(request, id, rest);
            }
            if let Some((name, link)) = strict.and_then(|hop| self.interface_named(cx, request.path, hop)) {
                let direct = self.over_unnumbered(request.path, name, link, rest);
                return self.across_region(cx, request, route)?.map_or(direct, Ok);
            }
            if !self.names_us(hop) {
                break;
            }
            within = if let Node::Prefix(prefix) = hop.node { Some(prefix) } else { None };
            route = rest;
        }
        let Some((next, rest)) = route.split_first() else {
            let neighbor = (cx.next_hop)(request.path.id.session.end_point);
            return self.over_interface(request, neighbor.ok_or(ErrorCode::NO_ROUTE)?, None);
        };
        let target = match next.node {
            Node::Prefix(prefix) => prefix,
            Node::Unnumbered(interface) => interface.router.into(),
            Node::Other(..) => return Err(ErrorCode::BAD_EXPLICIT_ROUTE),
        };
        if let Some(hop) = next.hop() {
            if hop.loose
                && let Some(expanded) = self.expand(cx, request, hop)?
            {
                let route: Vec<_> = expanded.into_iter().map(Explicit::from).chain(rest.iter().cloned()).collect();
                return self.route(cx, request, &route, None);
            }
            if let Some(downstream) = self.across_region(cx, request, route)? {
                return Ok(downstream);
            }
            if hop.interface_id.is_none() && self.local.peer(hop.address).interface.is_some() {
                return self.over_interface(request, hop.address, Some(route.to_vec()));
            }
            if !hop.loose
                && let Some(downstream) = self.over_te_link(cx, request, hop, route)
            {
                return downstream;
            }
        }
        // A group of routers, one of which is next to us (step 4).
        if next.hop().is_none() {
            let links = cx.database.links_of(TeSource::Local, self.local.router_id);
            let mut members = links.filter(|link| link.kind == LinkKind::PointToPoint && target.contains(&link.to));
            let toward = |link: &TeLink| self.over_interface(request, link.remote_address?, Some(route.to_vec())).ok();
            if let Some(downstream) = members.find_map(toward) {
                return Ok(downstream);
            }
        }
        let unreachable = if next.loose { ErrorCode::BAD_LOOSE_NODE } else { ErrorCode::BAD_STRICT_NODE };
        let neighbor = (cx.next_hop)(target.network()).ok_or(unreachable)?;
        let first = match within.filter(|group| group.contains(&neighbor)) {
            Some(group) => Some(Explicit { loose: false, node: Node::Prefix(group) }),
            None if next.loose => Some(Explicit::strict(neighbor)),
            // Only the neighbor can tell whether a strict hop that we know nothing of is one of its addresses.
            None if cx.database.router_of(target.network()).is_none() => None,
            None => return Err(unreachable),
        };
        self.over_interface(request, neighbor, Some(first.into_iter().chain(route.iter().cloned()).collect()))
    }

    /// The strict hops that lead to a loose one; `None` if IP routing has to find the way.
    fn expand(&self, cx: &Context, request: &Request, hop: ExplicitHop) -> Result<Option<Vec<ExplicitHop>>, ErrorCode> {
        let (path, me) = (request.path, self.local.router_id);
        let passed = path.record.iter().flatten().filter_map(Recorded::hop).map(|hop| hop.address);
        let constraints =
            Constraints { exclude_nodes: passed.collect(), hops: vec![hop], ..signaled_constraints(path) };
        // Its forerunner in make-before-break has taken bandwidth that this LSP will share.
        let forerunner = self.lsps.range(path.id.session.lsps()).find_map(|(_, lsp)| {
            let mut hops = leading_hops(lsp.downstream.as_ref()?.explicit.as_ref()?);
            hops.truncate(hops.iter().position(|hop| hop.loose).unwrap_or(hops.len()));
            Some((link_keys(&resolve(cx.database, me, hops, &|_| None)?), lsp.path.bandwidth()?))
        });
        let (links, bandwidth) = forerunner.unwrap_or_default();
        let bars = |link| self.bars(request.fa_lsp, link);
        match cx.database.path_around(me, hop.address, &constraints, Held { links: &links, bandwidth }, &bars) {
            Ok(found) => Ok(Some(explicit_hops(&found))),
            Err(NoPath::Cut { constraint, .. }) if constraint != Constraint::TwoWay => Err(ErrorCode::NO_ROUTE),
            Err(NoPath::Barred { .. }) => Err(ErrorCode::NO_ROUTE),
            Err(_) => Ok(None),
        }
    }

    /// Follows a strict hop that names a neighbor by its router ID, or the far end of a forwarding adjacency.
    fn over_te_link(
        &self,
        cx: &Context,
        request: &Request,
        hop: ExplicitHop,
        route: &[Explicit],
    ) -> Option<Result<Downstream, ErrorCode>> {
        let find = |constraints| {
            let constraints = Constraints { hops: vec![hop], ..constraints };
            let bars = |link| self.bars(request.fa_lsp, link);
            cx.database.path_around(self.local.router_id, hop.address, &constraints, Held::default(), &bars).ok()
        };
        // Of parallel links, one that has room; failing that, any, so that the error is the right one.
        let found = find(signaled_constraints(request.path))
            .or_else(|| find(Constraints::default()))?
            .hops
            .into_iter()
            .next()?;
        Some(match found.remote_address {
            _ if self.hierarchy.advertises(found.link.key()) => self.over_link(request, found.link.id, &route[1..]),
            Some(neighbor) => self.over_interface(request, neighbor, Some(route.to_vec())),
            None => {
                let (name, link) =
                    self.local.unnumbered(cx.database).find(|(_, link)| link.key() == found.link.key())?;
                self.over_unnumbered(request.path, name, link, &route[1..])
            }
        })
    }

    fn over_interface(
        &self,
        request: &Request,
        neighbor: Ipv4Addr,
        explicit: Option<Vec<Explicit>>,
    ) -> Result<Downstream, ErrorCode> {
        let interface = self.local.peer(neighbor).interface.filter(|name| !self.links_down.contains(name));
        let link = Link::Interface(interface.ok_or(ErrorCode::NO_ROUTE)?);
        self.check_colors(request.path, &link)?;
        Ok(Downstream { link, neighbor, local_id: None, explicit, tear: None })
    }

    /// The neighbor on an unnumbered interface is known by its router ID (RFC 3477 section 4.2).
    fn over_unnumbered(
        &self,
        path: &Path,
        name: &Name,
        te: &TeLink,
        rest: &[Explicit],
    ) -> Result<Downstream, ErrorCode> {
        let link = Link::Interface(name.clone());
        self.check_colors(path, &link)?;
        let explicit = Some(from_router(te.to, rest));
        let downstream = Downstream { link, neighbor: te.to, local_id: te.local_id, explicit, tear: None };
        Some(downstream).filter(|_| !self.links_down.contains(name)).ok_or(ErrorCode::NO_ROUTE)
    }

    /// The unnumbered interface that a hop names by our end of it, unless that is the one that the LSP came by.
    fn interface_named<'a>(&'a self, cx: &'a Context, path: &Path, hop: ExplicitHop) -> Option<(&'a Name, &'a TeLink)> {
        hop.interface_id.filter(|_| self.local.owns(hop.address))?;
        let leads_on = |link: &TeLink| cx.database.router_of(path.hop.address) != Some(link.to);
        self.local.unnumbered(cx.database).find(|(_, link)| link.local_id == hop.interface_id && leads_on(link))
    }

    /// Nests an LSP in the forwarding adjacency, or one of the bundle, that is advertised with this `id`.
    fn over_link(&self, request: &Request, id: u32, rest: &[Explicit]) -> Result<Downstream, ErrorCode> {
        let allowed = self.hierarchy.link(id).is_none_or(|link| self.bars(request.fa_lsp, link).is_none());
        let component = self.choose_component(id, request.path).filter(|_| allowed).ok_or(ErrorCode::NO_ROUTE)?;
        self.check_colors(request.path, &Link::Adjacency(component))?;
        self.nested_in(component, rest)
    }

    fn check_colors(&self, path: &Path, link: &Link) -> Result<(), ErrorCode> {
        let admitted = self.ledgers.get(link).is_some_and(|ledger| path.affinities().admit(ledger.capacity.colors));
        admitted.then_some(()).ok_or(ErrorCode::NO_ROUTE)
    }
}
