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
    lsa::{AREA_OPAQUE, LINK_OPAQUE, te},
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
    /// The interfaces that the database has links for.
    interfaces: Vec<Name>,
    /// The database's local version that is advertised.
    advertised: Option<u64>,
    instances: BTreeMap<(TeSource, TeLinkKey), u32>,
}

impl TeSync {
    pub(crate) fn is_behind(&self, database: &Database) -> bool {
        self.advertised != Some(database.local_version())
    }

    /// Takes back all that OSPF has put in the database.
    pub(crate) fn retract(&self, database: &mut Database) {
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
        self.te.advertised = None;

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
    pub(crate) fn advertise_links(&mut self, database: &Database) {
        let router_id = self.area.router_id;
        let own = |source| database.links_of(source, router_id).map(move |link| ((source, link.key()), link));
        let links: BTreeMap<_, _> = own(TeSource::Local).chain(own(TeSource::Static)).collect();
        let instances = &mut self.te.instances;
        instances.retain(|key, _| links.contains_key(key));
        let mut taken: BTreeSet<_> = instances.values().copied().chain([ROUTER_ADDRESS_INSTANCE]).collect();
        let mut spare = (0..=te::MAX_INSTANCE).rev();

        let mut bodies = BTreeMap::new();
        if self.settings.te.is_some() || !links.is_empty() {
            bodies
                .insert(te::key(AREA_OPAQUE, router_id, ROUTER_ADDRESS_INSTANCE), te::write_router_address(router_id));
        }
        for (key, link) in links {
            let preferred = Some(link.id).filter(|id| *id <= te::MAX_INSTANCE);
            let free = || preferred.into_iter().chain(&mut spare).find(|instance| taken.insert(*instance));
            let Some(instance) = instances.get(&key).copied().or_else(free) else { continue };
            instances.insert(key, instance);
            bodies.insert(te::key(AREA_OPAQUE, router_id, instance), te::write_link(link));
        }
        self.origins.want(AREA_OPAQUE, bodies, self.area.now);
        self.te.advertised = Some(database.local_version());
    }

    /// Only the LSAs of a router that can be reached count (RFC 5250 section 3.1).
    pub(crate) fn import_links(&mut self, database: &mut Database) {
        for router in std::mem::take(&mut self.te.unread) {
            let (mut address, mut links) = (None, Vec::new());
            if let Some((router_lsa, _)) = self.tree.router(router) {
                let lsas = self.area.lsdb.live(AREA_OPAQUE, Some(router)).filter(|(key, _)| te::is_te(*key));
                for lsa in lsas.filter_map(|(key, body)| te::read(key, body).ok()) {
                    address = address.or(lsa.router_address);
                    links.extend(lsa.link.and_then(|link| classify(link, router_lsa)));
                }
            }
            database.set_router(TeSource::Ospf, router, address, links);
        }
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
