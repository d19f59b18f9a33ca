//! The LSPs that rest on each link and neighbor, so that a failure costs only as much as it takes with it.

use std::{collections::BTreeSet, net::Ipv4Addr};

use hashbrown::HashMap;
use lsr_model::Name;

use crate::{
    admission::Link,
    lsp::{Lsp, Upstream},
    wire::LspId,
};

/// What an LSP ends without.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Support {
    Interface(Name),
    Neighbor(Ipv4Addr),
}

#[derive(Default)]
pub(crate) struct Dependents(HashMap<Support, BTreeSet<LspId>>);

/// None of these changes while the LSP has state.
fn supports(lsp: &Lsp) -> impl Iterator<Item = Support> {
    let arrives = if let Upstream::Interface(name) = &lsp.upstream { Some(name) } else { None };
    let leaves = if let Some(Link::Interface(name)) = lsp.link() { Some(name) } else { None };
    arrives.into_iter().chain(leaves).cloned().map(Support::Interface).chain(lsp.neighbors().map(Support::Neighbor))
}

impl Dependents {
    pub(crate) fn enter(&mut self, lsp: &Lsp) {
        for support in supports(lsp) {
            self.0.entry(support).or_default().insert(lsp.path.id);
        }
    }

    pub(crate) fn leave(&mut self, lsp: &Lsp) {
        for support in supports(lsp) {
            if self.0.get_mut(&support).is_some_and(|ids| ids.remove(&lsp.path.id) && ids.is_empty()) {
                self.0.remove(&support);
            }
        }
    }

    pub(crate) fn of(&self, support: &Support) -> Vec<LspId> {
        self.0.get(support).into_iter().flatten().copied().collect()
    }

    #[cfg(test)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
