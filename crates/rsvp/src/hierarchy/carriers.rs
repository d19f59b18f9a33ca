//! The forwarding adjacencies that an FA-LSP must keep out of: those that run in it, since packets would go round for
//! ever, and those parallel to it, since it would add nothing to them.

use std::net::Ipv4Addr;

use hashbrown::HashSet;
use lsr_model::{limits::TUNNEL_DEPTH, te::TeLinkKey};
use lsr_te::{Barred, Database};

use crate::{Rsvp, admission::Link, head::Head};

/// Adjacencies inside each other at one head. The RIB's limit leaves room for an LSP and a static tunnel in them.
const MAX_DEPTH: usize = TUNNEL_DEPTH - 2;

/// An FA-LSP in search of a path.
pub(crate) struct FaLsp {
    adjacency: u32,
    tail: Ipv4Addr,
    /// The head and tail of each LSP that other routers have nested in it.
    nested: HashSet<(Ipv4Addr, Ipv4Addr)>,
}

impl Rsvp {
    /// `None` for an LSP that is no adjacency, and may nest in any.
    pub(crate) fn fa_lsp(&self, database: &Database, head: &Head) -> Option<FaLsp> {
        let adjacency = head.adjacency?;
        let lsps = self.ledgers.get(&Link::Adjacency(adjacency)).into_iter().flat_map(|ledger| ledger.lsps());
        let ends: HashSet<_> = lsps.map(|id| (id.session.extended_tunnel_id, id.session.end_point)).collect();
        let routers = ends.into_iter().filter_map(|(from, to)| database.router_of(from).zip(database.router_of(to)));
        Some(FaLsp {
            adjacency,
            tail: database.router_of(head.config.to).unwrap_or(head.config.to),
            nested: routers.filter(|(from, _)| *from != self.local.router_id).collect(),
        })
    }

    pub(crate) fn bars(&self, lsp: Option<&FaLsp>, link: TeLinkKey) -> Option<Barred> {
        let lsp = lsp?;
        if self.hierarchy.leads_to(link, lsp.tail) || lsp.nested.contains(&(link.from, link.to)) {
            return Some(Barred::WithParallels);
        }
        let unfit = |id| {
            let carriers = self.carriers(id);
            carriers.contains(&lsp.adjacency) || carriers.len() >= MAX_DEPTH
        };
        (self.hierarchy.advertises(link) && self.components(link.id).into_iter().any(unfit)).then_some(Barred::Alone)
    }

    /// The adjacencies of this router that an adjacency runs in, itself first, up to the limit of depth and one more.
    fn carriers(&self, id: u32) -> Vec<u32> {
        let mut found = vec![id];
        for index in 0..MAX_DEPTH {
            let adjacency = found.get(index).and_then(|id| self.hierarchy.adjacencies.get(id));
            let Some(head) = adjacency.and_then(|adjacency| self.heads.by_name.get(&adjacency.name)) else { break };
            let links = head.instances().filter_map(|instance| self.lsps.get(&instance.id)?.link());
            found.extend(links.filter_map(|link| if let Link::Adjacency(id) = link { Some(*id) } else { None }));
            found.dedup();
        }
        found
    }
}
