//! The head end of a forwarding adjacency: its parameters, what nests in it, and its holding priority.

use std::net::Ipv4Addr;

use lsr_model::{
    Name,
    rsvp::{AdjacencyConfig, Lsp as LspConfig},
    te::{ExplicitHop, Switching},
};
use lsr_te::{Barred, Database};

use super::name_of;
use crate::{
    Rsvp, Timer,
    admission::Link,
    head::Head,
    local::Capacity,
    lsp::{Downstream, Lsp},
    routing, seconds,
    wire::{DataInterface, ErrorCode, Explicit, LOWEST_PRIORITY, Recorded, Unnumbered},
};

pub(crate) struct Adjacency {
    /// Of its FA-LSP.
    pub name: Name,
    pub config: AdjacencyConfig,
    /// The router ID of the tail, as far as it is known.
    pub tail: Ipv4Addr,
    /// The links that the FA-LSP takes, for comparing explicit routes with.
    pub route: Vec<ExplicitHop>,
    /// Present while the FA-LSP is up.
    pub derived: Option<Derived>,
    /// The highest holding priority that nested LSPs have, or lately had.
    promoted: u8,
}

/// What RFC 4206 section 3.1 takes from the FA-LSP and its path.
#[derive(Clone, PartialEq)]
pub(crate) struct Derived {
    pub bandwidth: u64,
    pub metric: u32,
    pub srlgs: Vec<u32>,
    pub switching: Switching,
    pub mtu: u16,
    pub remote_id: Option<u32>,
}

impl Adjacency {
    fn capacity(&self, bandwidth: u64) -> Capacity {
        Capacity {
            reservable: self.config.reservable_bandwidth.unwrap_or(bandwidth),
            largest_lsp: self.config.max_lsp_bandwidth.map_or(bandwidth, |largest| largest.min(bandwidth)),
            colors: self.config.colors,
        }
    }
}

impl Rsvp {
    /// Gives a head the adjacency that its configuration asks for, if any.
    pub(crate) fn add_adjacency(&mut self, name: &Name) {
        let Some(head) = self.heads.by_name.get_mut(name).filter(|head| head.config.forwarding_adjacency) else {
            return;
        };
        let id = *head.adjacency.insert(self.hierarchy.ids.allocate());
        let adjacency = Adjacency {
            name: name.clone(),
            config: head.config.adjacency.clone(),
            tail: head.config.to,
            route: head.config.hops.clone(),
            derived: None,
            promoted: LOWEST_PRIORITY,
        };
        let capacity = adjacency.capacity(head.config.bandwidth);
        self.hierarchy.numbered.extend(adjacency.config.address.map(|own| (own.addr(), id)));
        self.join_bundle(id, adjacency.config.bundle.clone());
        self.hierarchy.adjacencies.insert(id, adjacency);
        self.set_capacity(Link::Adjacency(id), capacity);
    }

    pub(crate) fn remove_adjacency(&mut self, name: &Name) {
        self.adjacency_failed(name);
        let Some(id) = self.head(name).and_then(|head| head.adjacency.take()) else { return };
        self.join_bundle(id, None);
        let address = self.hierarchy.adjacencies.remove(&id).and_then(|adjacency| adjacency.config.address);
        // One change of the configuration can have given its address to another already.
        if let Some(own) = address.filter(|own| self.hierarchy.numbered.get(&own.addr()) == Some(&id)) {
            self.hierarchy.numbered.remove(&own.addr());
        }
        self.hierarchy.ids.in_use.remove(&id);
        self.ledgers.remove(&Link::Adjacency(id));
        self.timers.cancel(&Timer::Demote(id));
        self.timers.cancel(&Timer::Idle(id));
    }

    /// Withdraws the link of an FA-LSP that is down, and fails the LSPs in it.
    pub(crate) fn adjacency_failed(&mut self, name: &Name) {
        let Some(id) = self.head(name).and_then(|head| head.adjacency) else { return };
        self.hierarchy.adjacencies.entry(id).and_modify(|adjacency| adjacency.derived = None);
        let nested = self.ledgers.get(&Link::Adjacency(id)).into_iter().flat_map(|ledger| ledger.lsps());
        self.doomed.extend(nested.map(|nested| (nested, ErrorCode::NO_ROUTE)));
        self.changed_links.insert(Link::Adjacency(id));
    }

    /// Brings an adjacency in line with its configuration, its FA-LSP, and the links under that.
    pub(crate) fn update_adjacency(&mut self, database: &Database, name: &Name) {
        let Some((head, id)) = self.heads.by_name.get(name).and_then(|head| Some((head, head.adjacency?))) else {
            return;
        };
        let Some(old) = self.hierarchy.adjacencies.get(&id) else { return };
        let mut new = Adjacency {
            name: name.clone(),
            config: head.config.adjacency.clone(),
            route: old.route.clone(),
            derived: None,
            ..*old
        };
        // An instance from before the LSP became this adjacency is not known as one at its tail.
        let signaled = head.active.as_ref().and_then(|active| Some((active, self.lsps.get(&active.id)?)));
        if let Some((active, lsp)) = signaled.filter(|(_, lsp)| name_of(&lsp.path) == self.own_end(id, &new.config)) {
            let recorded = || recorded_hops(lsp).unwrap_or_else(|| active.hops.clone());
            let hops = if active.links.is_empty() { recorded() } else { active.hops.clone() };
            self.derive(database, &mut new, old.derived.as_ref(), lsp, hops, active.config.bandwidth);
        }
        if (&new.config, new.tail, &new.route, &new.derived) == (&old.config, old.tail, &old.route, &old.derived) {
            return;
        }
        let mtu = |adjacency: &Adjacency| adjacency.derived.as_ref().map(|derived| derived.mtu);
        let tell_nested = mtu(&new) != mtu(old);
        let capacity = new.capacity(new.derived.as_ref().map_or(head.config.bandwidth, |derived| derived.bandwidth));
        self.join_bundle(id, new.config.bundle.clone());
        self.hierarchy.adjacencies.insert(id, new);
        self.set_capacity(Link::Adjacency(id), capacity);
        if tell_nested {
            let nested: Vec<_> = self.ledgers[&Link::Adjacency(id)].lsps().collect();
            nested.into_iter().for_each(|nested| self.advertise_path(nested));
        }
    }

    fn derive(
        &self,
        database: &Database,
        adjacency: &mut Adjacency,
        before: Option<&Derived>,
        lsp: &Lsp,
        hops: Vec<ExplicitHop>,
        bandwidth: u64,
    ) {
        let Some(reservation) = &lsp.reservation else { return };
        let (to, reverse) = (lsp.path.id.session.end_point, reservation.interface_id);
        adjacency.tail = reverse.map(|reverse| reverse.router).or(database.router_of(to)).unwrap_or(to);
        let signaled_mtu = reservation.flowspec.max_packet_size();
        let hop_count = hops.len() as u64;
        // A hop that names the tail must not be taken for the adjacency itself.
        let parallel = |link| self.hierarchy.leads_to(link, adjacency.tail).then_some(Barred::WithParallels);
        let path = routing::resolve(database, self.local.router_id, hops, &parallel);
        let (path_metric, srlgs, switching, mtu) = match (&path, before) {
            (Some(path), _) => {
                adjacency.route = routing::explicit_hops(path);
                let first = path.hops.first().and_then(|hop| hop.link.descriptors.first());
                (path.metric(), path.srlgs(), first.map(|first| first.switching).unwrap_or_default(), path.mtu())
            }
            // The LSP outlives a lapse of the IGP, and so does what was known of its path.
            (None, Some(old)) => (u64::from(old.metric) + 1, old.srlgs.clone(), old.switching, Some(old.mtu)),
            (None, None) => (hop_count, Vec::new(), Switching::default(), None),
        };
        adjacency.derived = Some(Derived {
            bandwidth,
            metric: path_metric.saturating_sub(1).clamp(1, u32::MAX.into()) as u32,
            srlgs,
            switching,
            mtu: mtu.into_iter().chain(signaled_mtu).min().unwrap_or(lsr_model::limits::MIN_MTU),
            remote_id: reverse.map(|reverse| reverse.id),
        });
    }

    fn own_end(&self, id: u32, config: &AdjacencyConfig) -> DataInterface {
        let unnumbered = DataInterface::Unnumbered(Unnumbered { router: self.local.router_id, id });
        config.address.map_or(unnumbered, |address| DataInterface::Numbered(address.addr()))
    }

    /// How a nested LSP's IF_ID RSVP_HOP names an adjacency that is up, and the MTU left under its label.
    pub(crate) fn data_interface(&self, id: u32) -> Option<(DataInterface, u16)> {
        let adjacency = self.hierarchy.adjacencies.get(&id)?;
        Some((self.own_end(id, &adjacency.config), adjacency.derived.as_ref()?.mtu.saturating_sub(4)))
    }

    /// The adjacency or bundle that a hop names by our end of it.
    pub(crate) fn adjacency_named(&self, hop: ExplicitHop) -> Option<u32> {
        if let Some(id) = hop.interface_id {
            return (self.local.owns(hop.address) && self.hierarchy.advertised.contains_key(&id)).then_some(id);
        }
        self.hierarchy.numbered.get(&hop.address).copied()
    }

    /// The way of an LSP over an adjacency, whose tail is its next hop (RFC 4206 section 6.1).
    pub(crate) fn nested_in(&self, id: u32, rest: &[Explicit]) -> Result<Downstream, ErrorCode> {
        let adjacency = self.hierarchy.adjacencies.get(&id).ok_or(ErrorCode::NO_ROUTE)?;
        let neighbor = adjacency.tail;
        // A route may name a numbered adjacency by both its ends.
        let far_end = adjacency.config.address.map(|own| [Explicit::strict(super::other_end(own.addr()))]);
        let rest = far_end.as_ref().and_then(|far_end| rest.strip_prefix(far_end)).unwrap_or(rest);
        let explicit = Some(routing::from_router(neighbor, rest));
        Ok(Downstream { link: Link::Adjacency(id), neighbor, local_id: None, explicit, tear: None })
    }

    /// RFC 4206 section 6.3.
    pub(crate) fn holding_priority(&self, head: &Head, config: &LspConfig) -> u8 {
        let adjacency = head.adjacency.and_then(|id| self.hierarchy.adjacencies.get(&id));
        adjacency.map_or(LOWEST_PRIORITY, |adjacency| adjacency.promoted).min(config.hold())
    }

    fn nested_priority(&self, id: u32) -> u8 {
        self.ledgers.get(&Link::Adjacency(id)).and_then(|ledger| ledger.highest_priority()).unwrap_or(LOWEST_PRIORITY)
    }

    /// Signals the holding priority that the nested LSPs need now, without a new instance.
    pub(crate) fn follow_nested_priority(&mut self, id: u32) {
        let needed = self.nested_priority(id);
        let Some(adjacency) = self.hierarchy.adjacencies.get_mut(&id) else { return };
        adjacency.promoted = needed;
        let Some(head) = self.heads.by_name.get(&adjacency.name) else { return };
        let holds: Vec<_> = head.instances().map(|each| (each.id, self.holding_priority(head, &each.config))).collect();
        for (instance, hold) in holds {
            if let Some(attribute) = self.lsps.get_mut(&instance).and_then(|lsp| lsp.path.attribute.as_mut()) {
                attribute.hold = hold;
                self.renew(instance);
            }
        }
    }

    /// Follows a change in an adjacency, or in what it carries.
    pub(crate) fn adjacency_changed(&mut self, database: &mut Database, id: u32) {
        self.advertise(database, id);
        let Some(adjacency) = self.hierarchy.adjacencies.get(&id) else { return };
        let (needed, promoted, policy) = (self.nested_priority(id), adjacency.promoted, &self.settings.hierarchy);
        let dynamic = self.heads.by_name.get(&adjacency.name).is_some_and(|head| head.dynamic);
        if dynamic && self.ledgers.get(&Link::Adjacency(id)).is_some_and(|ledger| ledger.lsps().len() == 0) {
            self.timers.start(Timer::Idle(id), self.now + seconds(policy.idle_time));
        } else {
            self.timers.cancel(&Timer::Idle(id));
        }
        if needed > promoted {
            self.timers.start(Timer::Demote(id), self.now + seconds(policy.demotion_delay));
        } else {
            self.timers.cancel(&Timer::Demote(id));
        }
        if needed < promoted {
            self.follow_nested_priority(id);
        }
    }
}

fn recorded_hops(lsp: &Lsp) -> Option<Vec<ExplicitHop>> {
    Some(lsp.reservation.as_ref()?.record.as_ref()?.iter().filter_map(Recorded::hop).collect())
}
