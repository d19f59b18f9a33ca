//! Forwarding adjacencies as TE links, each alone (RFC 4206 section 3.1) or in a bundle (RFC 4201).

use std::{array, collections::BTreeSet};

use lsr_model::{
    Name,
    te::{Descriptor, LinkKind, TeLink, TeLinkKey, TeSource},
};
use lsr_te::Database;

use super::other_end;
use crate::{
    Rsvp,
    admission::{Claim, Link},
    wire::{LOWEST_PRIORITY, Path},
};

pub(super) struct Bundle {
    id: u32,
    /// The adjacencies that name it, whether or not they can be advertised in it.
    members: BTreeSet<u32>,
}

/// Why a link cannot be a component beside another (RFC 4201 section 2.1, RFC 4206 section 3.1.10).
fn difference(one: &TeLink, other: &TeLink) -> Option<&'static str> {
    let switching = |link: &TeLink| link.descriptors.first().map(|descriptor| descriptor.switching);
    let differences = [
        (one.srlgs != other.srlgs, "SRLGs"),
        (one.metric != other.metric, "metric"),
        (one.colors != other.colors, "colors"),
        (switching(one) != switching(other), "switching capability"),
        (one.to != other.to, "tail"),
    ];
    differences.into_iter().find(|(differs, _)| *differs).map(|(_, what)| what)
}

/// RFC 4201 section 3.
fn merge(mut bundle: TeLink, component: &TeLink) -> TeLink {
    bundle.bandwidth = bundle.bandwidth.max(component.bandwidth);
    bundle.reservable_bandwidth = bundle.reservable_bandwidth.saturating_add(component.reservable_bandwidth);
    bundle.unreserved_bandwidth =
        array::from_fn(|p| bundle.unreserved_bandwidth[p].saturating_add(component.unreserved_bandwidth[p]));
    for (all, one) in bundle.descriptors.iter_mut().zip(&component.descriptors) {
        all.max_lsp_bandwidth = array::from_fn(|p| all.max_lsp_bandwidth[p].max(one.max_lsp_bandwidth[p]));
        all.min_lsp_bandwidth = all.min_lsp_bandwidth.min(one.min_lsp_bandwidth);
        all.mtu = all.mtu.min(one.mtu);
    }
    bundle
}

impl Rsvp {
    /// The TE link of an adjacency that is up.
    pub(crate) fn te_link(&self, id: u32) -> Option<TeLink> {
        let adjacency = self.hierarchy.adjacencies.get(&id)?;
        let (derived, ledger) = (adjacency.derived.as_ref()?, self.ledgers.get(&Link::Adjacency(id))?);
        let key = TeLinkKey { from: self.local.router_id, to: adjacency.tail, id };
        let address = adjacency.config.address.map(|address| address.addr());
        let max_lsp_bandwidth = ledger.unreserved().map(|free| free.min(ledger.capacity.largest_lsp));
        Some(TeLink {
            local_address: address,
            remote_address: address.map(other_end),
            local_id: address.is_none().then_some(id),
            remote_id: derived.remote_id,
            bandwidth: derived.bandwidth,
            reservable_bandwidth: ledger.capacity.reservable,
            unreserved_bandwidth: ledger.unreserved(),
            colors: adjacency.config.colors,
            srlgs: derived.srlgs.clone(),
            descriptors: vec![Descriptor::packet(derived.switching, max_lsp_bandwidth, derived.bandwidth, derived.mtu)],
            ..TeLink::new(key, LinkKind::ForwardingAdjacency, adjacency.config.metric.unwrap_or(derived.metric))
        })
    }

    /// Moves an adjacency into a bundle or out of any, before its own record says so.
    pub(super) fn join_bundle(&mut self, id: u32, new: Option<Name>) {
        let hierarchy = &mut self.hierarchy;
        let old = hierarchy.adjacencies.get(&id).and_then(|adjacency| adjacency.config.bundle.as_ref());
        if old == new.as_ref() {
            return;
        }
        if let Some((name, bundle)) = old.and_then(|name| Some((name, hierarchy.bundles.get_mut(name)?))) {
            bundle.members.remove(&id);
            self.changed_links.insert(Link::Adjacency(bundle.members.first().copied().unwrap_or(bundle.id)));
            if bundle.members.is_empty() {
                hierarchy.ids.in_use.remove(&bundle.id);
                hierarchy.bundles.remove(name);
            }
        }
        if let Some(name) = new {
            let bundle = hierarchy.bundles.entry(name);
            bundle
                .or_insert_with(|| Bundle { id: hierarchy.ids.allocate(), members: BTreeSet::new() })
                .members
                .insert(id);
        }
    }

    fn bundle_of(&self, id: u32) -> Option<&Bundle> {
        self.hierarchy.bundles.get(self.hierarchy.adjacencies.get(&id)?.config.bundle.as_ref()?)
    }

    /// The members of a bundle that are up: those like the first, which are its components, and the others.
    fn sort_members(&self, bundle: &Bundle) -> (Vec<TeLink>, Vec<TeLink>) {
        let links: Vec<_> = bundle.members.iter().filter_map(|&id| self.te_link(id)).collect();
        let first = links.first().cloned();
        links.into_iter().partition(|link| first.as_ref().is_some_and(|first| difference(first, link).is_none()))
    }

    /// Why an adjacency is advertised apart from the bundle that it names.
    pub(crate) fn unbundled(&self, id: u32) -> Option<String> {
        let first = self.sort_members(self.bundle_of(id)?).0.into_iter().next()?;
        let what = difference(&first, &self.te_link(id)?)?;
        Some(format!("it differs from {} in {what}", self.hierarchy.adjacencies.get(&first.id)?.name))
    }

    /// Puts an adjacency into the TE database as it is now, or takes it out.
    pub(super) fn advertise(&mut self, database: &mut Database, id: u32) {
        let Some(bundle) = self.bundle_of(id) else {
            return self.set_te_link(database, id, self.te_link(id));
        };
        let (components, apart) = self.sort_members(bundle);
        let (id, members) = (bundle.id, bundle.members.clone());
        let whole = components.split_first().map(|(first, rest)| TeLink {
            id,
            local_id: Some(id),
            remote_id: None,
            local_address: None,
            remote_address: None,
            ..rest.iter().fold(first.clone(), merge)
        });
        self.set_te_link(database, id, whole);
        for member in members {
            self.set_te_link(database, member, apart.iter().find(|link| link.id == member).cloned());
        }
    }

    fn set_te_link(&mut self, database: &mut Database, id: u32, link: Option<TeLink>) {
        let key = link.as_ref().map(TeLink::key);
        if let Some(old) = self.hierarchy.advertised.remove(&id).filter(|old| Some(*old) != key) {
            database.remove(TeSource::Local, old);
        }
        if let Some(link) = link {
            self.hierarchy.advertised.insert(id, link.key());
            database.set(TeSource::Local, link);
        }
    }

    /// The adjacencies, all up, that a link identifier stands for.
    pub(super) fn components(&self, id: u32) -> Vec<u32> {
        if let Some(adjacency) = self.hierarchy.adjacencies.get(&id) {
            return adjacency.derived.iter().map(|_| id).collect();
        }
        let bundle = self.hierarchy.bundles.values().filter(|bundle| bundle.id == id);
        bundle.flat_map(|bundle| self.sort_members(bundle).0).map(|link| link.id).collect()
    }

    /// The component of a link for an LSP: one where it preempts nothing, one that its forerunner is in, the emptiest.
    pub(crate) fn choose_component(&self, id: u32, path: &Path) -> Option<u32> {
        let rank = |id: &u32| {
            let ledger = self.ledgers.get(&Link::Adjacency(*id))?;
            let fits = |setup| ledger.fits(path.id, Claim::of(path), setup);
            let free = (ledger.unreserved()[usize::from(LOWEST_PRIORITY)], std::cmp::Reverse(ledger.lsps().len()));
            Some((fits(LOWEST_PRIORITY), fits(path.priorities().0), ledger.has(path.id.session), free))
        };
        self.components(id).into_iter().rev().max_by_key(rank)
    }
}
