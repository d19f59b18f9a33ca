//! FA-LSPs that appear at the edge of a region, and go when they are idle (RFC 4206 section 6.2).

use std::rc::Rc;

use lsr_model::{
    Name,
    rsvp::{DYNAMIC_PREFIX, Lsp as LspConfig, MAX_ADJACENCIES},
    te::{Constraints, ExplicitHop},
};
use lsr_packet::ethernet;
use lsr_te::Region;

use crate::{
    Context, Rsvp,
    admission::{Claim, Link},
    lsp::Downstream,
    routing::{self, Request},
    wire::{ErrorCode, Explicit, LOWEST_PRIORITY, LabelRequest, Path},
};

impl Rsvp {
    /// If the route enters a region here, nests the LSP in an FA-LSP to the other edge.
    pub(crate) fn across_region(
        &mut self,
        cx: &Context,
        request: &Request,
        route: &[Explicit],
    ) -> Result<Option<Downstream>, ErrorCode> {
        let path = request.path;
        // The bandwidth may be in an FA-LSP already.
        let constraints = Constraints { bandwidth: 0, ..routing::signaled_constraints(path) };
        let Some(region) = cx.database.region(self.local.router_id, &routing::leading_hops(route), &constraints) else {
            return Ok(None);
        };
        let other_edge = region.path.hops.last().map(|hop| hop.to);
        if request.starts_here && other_edge == cx.database.router_of(path.id.session.end_point) {
            // It runs from edge to edge itself.
            return Ok(None);
        }
        let hops = routing::explicit_hops(&region.path);
        let id = match self.matching_adjacency(path, &hops) {
            Some(id) => id,
            None => self.induce_adjacency(path, &region, hops)?,
        };
        self.nested_in(id, &route[region.explicit_hops..]).map(Some)
    }

    /// An FA-LSP along these hops, up or on its way, that has room for the LSP and can carry its payload.
    fn matching_adjacency(&self, path: &Path, hops: &[ExplicitHop]) -> Option<u32> {
        let mut candidates = self.hierarchy.adjacencies.iter().filter(|(id, adjacency)| {
            adjacency.route == hops
                && self.heads.by_name.get(&adjacency.name).is_some_and(|head| {
                    (adjacency.derived.is_some() || head.dynamic)
                        && [path.request.l3pid(), ethernet::MPLS].contains(&head.request.l3pid())
                })
                && self.ledgers[&Link::Adjacency(**id)].fits(path.id, Claim::of(path), LOWEST_PRIORITY)
        });
        let with_forerunner =
            candidates.clone().find(|(id, _)| self.ledgers[&Link::Adjacency(**id)].has(path.id.session));
        with_forerunner.or_else(|| candidates.next()).map(|(id, _)| *id)
    }

    /// Starts an FA-LSP that inherits from the LSP which calls for it (RFC 4206 section 3).
    fn induce_adjacency(&mut self, path: &Path, region: &Region, hops: Vec<ExplicitHop>) -> Result<u32, ErrorCode> {
        let (Some(first), Some(last)) = (region.path.hops.first(), region.path.hops.last()) else {
            return Err(ErrorCode::NO_ROUTE);
        };
        if !region.switching.is_packet() {
            return Err(ErrorCode::SWITCHING_TYPE);
        }
        let is_dynamic = |name: &Name| name.as_str().starts_with(DYNAMIC_PREFIX);
        if self.hierarchy.adjacencies.values().filter(|adjacency| is_dynamic(&adjacency.name)).count()
            >= MAX_ADJACENCIES
        {
            return Err(ErrorCode::TABLE_FULL);
        }
        let wanted = self.settings.hierarchy.bandwidth.unwrap_or(first.link.reservable_bandwidth / 10);
        // Room for later LSPs is never had by preemption.
        let free = region.path.hops.iter().map(|hop| {
            let lowest = usize::from(LOWEST_PRIORITY);
            let largest = hop.link.descriptors.iter().map(|descriptor| descriptor.max_lsp_bandwidth[lowest]).max();
            // An advertised value may have been rounded up.
            let free = hop.link.unreserved_bandwidth[lowest].min(largest.unwrap_or(u64::MAX));
            free - (free >> 23)
        });
        let inherited = routing::signaled_constraints(path);
        let config = LspConfig {
            bandwidth: free.fold(wanted, u64::min).max(inherited.bandwidth),
            setup_priority: Some(inherited.priority),
            include_any: inherited.include_any,
            include_all: inherited.include_all,
            exclude_any: inherited.exclude_any,
            hops,
            computed: Some(false),
            forwarding_adjacency: true,
            ..LspConfig::to(last.to)
        };
        let (encoding, g_pid) = (LabelRequest::PACKET_ENCODING, path.request.l3pid());
        let request = LabelRequest::Generalized { encoding, switching: region.switching.0, g_pid };
        let mut names = (1..).filter_map(|number| format!("{DYNAMIC_PREFIX}{}:{number}", last.to).parse().ok());
        let name = names.find(|name: &Name| !self.heads.by_name.contains_key(name)).ok_or(ErrorCode::TABLE_FULL)?;
        self.add_head(&name, Rc::new(config), request, true);
        self.head(&name).and_then(|head| head.adjacency).ok_or(ErrorCode::NO_ROUTE)
    }

    pub(crate) fn idle_due(&mut self, id: u32) {
        if let Some(name) = self.hierarchy.adjacencies.get(&id).map(|adjacency| adjacency.name.clone()) {
            self.remove_head(&name, "it has been idle");
        }
    }
}
