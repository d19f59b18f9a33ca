//! Between the LSAs and the TE database: our links go out, and other routers' come in.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use lsr_model::{
    Name,
    ospf::{InterfaceState, RouterLink, RouterLinkKind, RouterLsa},
    te::{Bandwidths, Descriptor, LinkKind, TeInterface, TeLink, TeLinkKey, TeSource},
};
use lsr_te::Database;

use crate::{
    Router,
    area::Area,
    interface::Interface,
    lsa::{AREA_OPAQUE, LINK_OPAQUE, LsaKey, te},
};

/// The instance of the LSA with the router's address.
const ROUTER_ADDRESS_INSTANCE: u32 = 0;

/// What has passed between OSPF and the TE database, and what has yet to.
#[derive(Default)]
pub(crate) struct TeSync {
    /// The routers whose links must be read again.
    pub(crate) unread: BTreeSet<Ipv4Addr>,
    /// The routers whose links must be read again once routes are calculated.
    pub(crate) unread_after_spf: BTreeSet<Ipv4Addr>,
    /// Single LSAs that must be read again.
    pub(crate) unread_lsas: BTreeSet<LsaKey>,
    imported: BTreeMap<LsaKey, Imported>,
    /// The interfaces that the database has links for.
    interfaces: Vec<Name>,
    /// Whether the database notes which of our links change.
    is_advertising: bool,
    /// What our LSAs should say can no longer be trusted.
    pub(crate) rewrites_all: bool,
    instances: Instances,
}

/// What a TE LSA has put in the database.
#[derive(Clone, Copy, Default, PartialEq)]
struct Imported {
    router_address: Option<Ipv4Addr>,
    link: Option<TeLinkKey>,
}

/// The instance of the LSA that each of our links is in.
#[derive(Default)]
struct Instances {
    by_link: BTreeMap<(TeSource, TeLinkKey), u32>,
    taken: BTreeSet<u32>,
    /// The last that went to a link whose own `id` was not free.
    last_spare: u32,
}

impl Instances {
    fn assign(&mut self, source: TeSource, link: TeLinkKey) -> Option<u32> {
        if let Some(instance) = self.by_link.get(&(source, link)) {
            return Some(*instance);
        }
        let usable = ROUTER_ADDRESS_INSTANCE + 1..=te::MAX_INSTANCE;
        let spare = (*usable.start()..self.last_spare).rev().chain(usable.clone().rev());
        let preferred = usable.contains(&link.id).then_some(link.id);
        let instance = preferred.into_iter().chain(spare).find(|instance| self.taken.insert(*instance))?;
        if instance != link.id {
            self.last_spare = instance;
        }
        self.by_link.insert((source, link), instance);
        Some(instance)
    }

    fn release(&mut self, source: TeSource, link: TeLinkKey) -> Option<u32> {
        self.by_link.remove(&(source, link)).filter(|instance| self.taken.remove(instance))
    }
}

impl TeSync {
    /// Takes back all that OSPF has put in the database.
    pub(crate) fn retract(&self, database: &mut Database) {
        database.advertise(None);
        self.interfaces.iter().for_each(|name| database.set_interface_link(name, None));
        database.replace(TeSource::Ospf, &[]);
    }
}

impl Router {
    /// Tells the database where our TE interfaces lead.
    pub(crate) fn export_interfaces(&mut self, database: &mut Database) {
        let configured = self.settings.te.iter().flatten();
        let interfaces: Vec<_> = configured.filter_map(|(name, te)| Some((self.interfaces.get(name)?, te))).collect();
        let mut links: BTreeMap<_, _> = self.te.interfaces.drain(..).map(|name| (name, None)).collect();
        for (interface, config) in &interfaces {
            links.insert(interface.link.name.clone(), interface.te_link(config, &self.area));
        }
        // Those that go first, since a new interface may have taken over the index of an old one.
        let (gone, present): (Vec<_>, Vec<_>) = links.into_iter().partition(|(_, link)| link.is_none());
        self.te.interfaces = present.iter().map(|(name, _)| name.clone()).collect();
        for (name, link) in gone.into_iter().chain(present) {
            database.set_interface_link(&name, link);
        }

        let unnumbered = interfaces.iter().map(|(interface, _)| &interface.link);
        let identifiers = unnumbered
            .filter(|link| link.state == InterfaceState::PointToPoint && link.port.subnet().is_none())
            .map(|link| {
                let key = te::key(LINK_OPAQUE, self.area.router_id, 0).on(link.index);
                (key, te::write_link_local_id(link.index.into()))
            });
        self.origins.want(LINK_OPAQUE, identifiers.collect(), self.area.now);
    }

    /// Advertises every link that the database has from this router, whoever put it there.
    pub(crate) fn advertise_links(&mut self, database: &mut Database) {
        let (router_id, now) = (self.area.router_id, self.area.now);
        if !std::mem::replace(&mut self.te.is_advertising, true) {
            database.advertise(Some(router_id));
        }
        let mut want = |instance, body| self.origins.want_one(te::key(AREA_OPAQUE, router_id, instance), body, now);
        let (instances, mut changed) = (&mut self.te.instances, Vec::from_iter(database.take_unadvertised()));
        if std::mem::take(&mut self.te.rewrites_all) {
            changed.extend(instances.by_link.keys());
        }
        // Those that go first, since they may leave their instances to new ones.
        changed.sort_by_cached_key(|&(source, key)| database.get(source, key).is_some());
        for (source, key) in changed {
            let link = database.get(source, key);
            let instance = if link.is_some() { instances.assign(source, key) } else { instances.release(source, key) };
            instance.into_iter().for_each(|instance| want(instance, link.map(te::write_link)));
        }
        let has_te = self.settings.te.is_some() || !instances.taken.is_empty();
        want(ROUTER_ADDRESS_INSTANCE, has_te.then(|| te::write_router_address(router_id)));
    }

    pub(crate) fn import_links(&mut self, database: &mut Database) {
        for key in std::mem::take(&mut self.te.unread_lsas) {
            if !self.te.unread.contains(&key.router) {
                self.import_lsa(key, database);
            }
        }
        for router in std::mem::take(&mut self.te.unread) {
            let all = te::key(AREA_OPAQUE, router, 0)..=te::key(AREA_OPAQUE, router, te::MAX_INSTANCE);
            self.te.imported.extract_if(all.clone(), |_, _| true).for_each(drop);
            let (mut address, mut links) = (None, Vec::new());
            for (key, _) in self.area.lsdb.range(all) {
                let (imported, link) = self.read_te_lsa(key);
                self.te.imported.extend((imported != Imported::default()).then_some((key, imported)));
                address = address.or(imported.router_address);
                links.extend(link);
            }
            database.set_router(TeSource::Ospf, router, address, links);
        }
    }

    /// Changes one link, so that a router with thousands is not read whole for each reservation.
    fn import_lsa(&mut self, key: LsaKey, database: &mut Database) {
        let (new, link) = self.read_te_lsa(key);
        let imported = &mut self.te.imported;
        let old = if new == Imported::default() { imported.remove(&key) } else { imported.insert(key, new) };
        let old = old.unwrap_or_default();
        if let Some(gone) = old.link.filter(|old| Some(*old) != new.link) {
            database.remove(TeSource::Ospf, gone);
        }
        link.into_iter().for_each(|link| database.set(TeSource::Ospf, link));
        if old.router_address != new.router_address {
            // Its other LSAs may give an address too.
            self.te.unread.insert(key.router);
        }
    }

    /// Only the LSAs of a router that can be reached count (RFC 5250 section 3.1).
    fn read_te_lsa(&self, key: LsaKey) -> (Imported, Option<TeLink>) {
        let lsa = self.area.lsdb.live_body(key).and_then(|body| te::read(key, body).ok());
        let Some((lsa, (router_lsa, _))) = lsa.zip(self.tree.router(key.router)) else { return Default::default() };
        let link = lsa.link.and_then(|link| classify(link, router_lsa));
        (Imported { router_address: lsa.router_address, link: link.as_ref().map(TeLink::key) }, link)
    }
}

/// Reads a TE link beside its router's LSA. A forwarding adjacency is one that is not there (RFC 4206 section 4).
fn classify(mut link: TeLink, router: &RouterLsa) -> Option<TeLink> {
    let lan = link.kind == LinkKind::MultiAccess;
    let kind = if lan { RouterLinkKind::Transit } else { RouterLinkKind::PointToPoint };
    let adjacency = router.links.iter().find(|other| {
        let same_interface = match (link.local_address, link.local_id) {
            (Some(address), _) => other.data == address,
            (None, Some(id)) => u32::from(other.data) == id,
            (None, None) => true,
        };
        other.kind == kind && other.id == link.to && same_interface
    });
    // Some routers go on advertising an interface that has lost its neighbor. Its subnet gives it away.
    let has_subnet = |other: &RouterLink| {
        other.kind == RouterLinkKind::Stub && link.local_address.is_some_and(|address| address & other.data == other.id)
    };
    match adjacency {
        Some(adjacency) if link.metric == 0 => link.metric = adjacency.metric.into(),
        Some(_) => {}
        None if lan => return None,
        None if link.descriptors.is_empty() && router.links.iter().any(has_subnet) => {}
        None => link.kind = LinkKind::ForwardingAdjacency,
    }
    link.validate().is_ok().then_some(link)
}

impl Interface {
    /// `None` until the interface has an adjacency.
    fn te_link(&self, config: &TeInterface, area: &Area) -> Option<TeLink> {
        let link = &self.link;
        let (kind, to, neighbor) = if link.is_lan() {
            (LinkKind::MultiAccess, self.transit()?, None)
        } else {
            let neighbor = self.full_neighbors().next()?;
            (LinkKind::PointToPoint, neighbor.router_id, Some(neighbor))
        };
        let key = TeLinkKey { from: area.router_id, to, id: link.index.into() };
        let mut te_link = TeLink {
            bandwidth: config.bandwidth,
            reservable_bandwidth: config.reservable(),
            colors: config.colors,
            srlgs: config.srlgs.clone(),
            descriptors: vec![Descriptor::packet(config.switching, Bandwidths::default(), 0, link.port.mpls_mtu)],
            ..TeLink::new(key, kind, config.metric.unwrap_or(link.config.cost.into()))
        };
        if link.port.subnet().is_some() {
            te_link.local_address = Some(link.address);
            te_link.remote_address = neighbor.map(|neighbor| neighbor.address);
        } else {
            let theirs = te::key(LINK_OPAQUE, to, 0).on(link.index);
            te_link.local_id = Some(key.id);
            te_link.remote_id = area.lsdb.live_body(theirs).and_then(|body| te::read(theirs, body).ok()?.link_local_id);
        }
        Some(te_link)
    }
}
