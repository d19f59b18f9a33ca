//! LSP hierarchy (RFC 4206): LSPs as links, and the LSPs that nest in them.

mod adjacency;
mod advertise;
mod carriers;
mod region;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use hashbrown::{HashMap, HashSet};
use lsr_model::{Name, te::TeLinkKey};
use lsr_te::ADJACENCY_IDS;

pub(crate) use adjacency::Adjacency;
pub(crate) use carriers::FaLsp;

use crate::{
    lsp::{Lsp, Upstream},
    wire::{DataInterface, LspId, Path},
};

#[derive(Default)]
pub(crate) struct Hierarchy {
    /// The forwarding adjacencies that start here, by link identifier.
    pub adjacencies: BTreeMap<u32, Adjacency>,
    /// Those that have an address, by it.
    numbered: HashMap<Ipv4Addr, u32>,
    bundles: BTreeMap<Name, advertise::Bundle>,
    /// The adjacencies and bundles that are in the TE database.
    advertised: BTreeMap<u32, TeLinkKey>,
    /// The LSPs that end here, as their heads would name them if others nested in them.
    termini: BTreeMap<DataInterface, Terminus>,
    ids: LinkIds,
}

/// The tail end of what may be a forwarding adjacency. A numbered one cannot be told from any other LSP.
#[derive(Default)]
struct Terminus {
    /// Our identifier for an unnumbered one.
    id: Option<u32>,
    /// More than one during make-before-break.
    instances: BTreeSet<LspId>,
    nested: BTreeSet<LspId>,
}

/// Link identifiers are one space for adjacencies, their tail ends and bundles (RFC 4201 section 2.1).
#[derive(Default)]
struct LinkIds {
    in_use: HashSet<u32>,
    last: u32,
}

impl LinkIds {
    /// There are more identifiers than there can be LSPs.
    fn allocate(&mut self) -> u32 {
        loop {
            self.last = Some(self.last + 1).filter(|id| ADJACENCY_IDS.contains(id)).unwrap_or(ADJACENCY_IDS.start);
            if self.in_use.insert(self.last) {
                return self.last;
            }
        }
    }
}

/// The other address of a /31.
pub(crate) fn other_end(address: Ipv4Addr) -> Ipv4Addr {
    Ipv4Addr::from_bits(address.to_bits() ^ 1)
}

/// RFC 4206 section 3 and RFC 3477 section 3.
fn name_of(path: &Path) -> DataInterface {
    path.interface_id.map_or(DataInterface::Numbered(path.id.sender.address), DataInterface::Unnumbered)
}

impl Hierarchy {
    /// Takes note of an LSP that ends here, or comes out of an adjacency here.
    pub(crate) fn enter(&mut self, lsp: &Lsp) {
        if let Upstream::Adjacency(carrier) = lsp.upstream {
            self.termini.entry(carrier).and_modify(|terminus| _ = terminus.nested.insert(lsp.path.id));
        }
        if lsp.downstream.is_none() {
            let terminus = self.termini.entry(name_of(&lsp.path)).or_default();
            terminus.instances.insert(lsp.path.id);
            if lsp.path.interface_id.is_some() {
                terminus.id.get_or_insert_with(|| self.ids.allocate());
            }
        }
    }

    /// Forgets an LSP, and gives those that were nested in it and are left without a way here.
    pub(crate) fn leave(&mut self, lsp: &Lsp) -> BTreeSet<LspId> {
        if let Upstream::Adjacency(carrier) = lsp.upstream {
            self.termini.entry(carrier).and_modify(|terminus| _ = terminus.nested.remove(&lsp.path.id));
        }
        let name = name_of(&lsp.path);
        let was_last =
            |terminus: &mut Terminus| terminus.instances.remove(&lsp.path.id) && terminus.instances.is_empty();
        let gone = self.termini.get_mut(&name).is_some_and(was_last).then(|| self.termini.remove(&name)).flatten();
        let Terminus { id, nested, .. } = gone.unwrap_or_default();
        id.map(|id| self.ids.in_use.remove(&id));
        nested
    }

    /// An address of the router where an adjacency that ends here starts.
    pub(crate) fn head_of(&self, adjacency: DataInterface) -> Option<Ipv4Addr> {
        let LspId { session, sender } = self.termini.get(&adjacency)?.instances.first()?;
        Some(match adjacency {
            DataInterface::Unnumbered(interface) => interface.router,
            DataInterface::Numbered(_) if session.extended_tunnel_id.is_unspecified() => sender.address,
            DataInterface::Numbered(_) => session.extended_tunnel_id,
        })
    }

    pub(crate) fn tail_id(&self, adjacency: DataInterface) -> Option<u32> {
        self.termini.get(&adjacency)?.id
    }

    /// The TE link of an adjacency or a bundle.
    pub(crate) fn link(&self, id: u32) -> Option<TeLinkKey> {
        self.advertised.get(&id).copied()
    }

    pub(crate) fn advertises(&self, link: TeLinkKey) -> bool {
        self.link(link.id) == Some(link)
    }

    /// Whether a link is one of our adjacencies, and ends at `tail`.
    fn leads_to(&self, link: TeLinkKey, tail: Ipv4Addr) -> bool {
        link.to == tail && self.advertises(link)
    }

    /// All that is kept, which a leak would show in.
    #[cfg(test)]
    pub(crate) fn kept(&self) -> usize {
        self.adjacencies.len()
            + self.numbered.len()
            + self.bundles.len()
            + self.advertised.len()
            + self.termini.len()
            + self.ids.in_use.len()
    }
}
