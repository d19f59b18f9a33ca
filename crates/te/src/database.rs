//! The links that are known, indexed for the search.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use hashbrown::HashMap;
use lsr_model::{
    Name,
    te::{LinkKind, TeLink, TeLinkKey, TeSource},
};

use crate::{local::LocalInterface, outgoing::Outgoing};

#[derive(Debug, Default)]
pub struct Database {
    routers: HashMap<Ipv4Addr, Outgoing>,
    lans: HashMap<Ipv4Addr, BTreeSet<(TeLinkKey, TeSource)>>,
    /// How many times an address is said to be a router's.
    owners: BTreeMap<(Ipv4Addr, Ipv4Addr), usize>,
    router_addresses: HashMap<(TeSource, Ipv4Addr), Ipv4Addr>,
    pub(crate) interfaces: HashMap<Name, LocalInterface>,
    pub(crate) unnumbered: BTreeSet<Name>,
    version: u64,
    /// The router whose links an IGP advertises, and those of them that have changed since it last asked.
    advertised: Option<(Ipv4Addr, BTreeSet<(TeSource, TeLinkKey)>)>,
}

impl Database {
    /// Rises with every change.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Starts to note which links an IGP has to advertise: a router's, that it has not learnt itself. `None` stops.
    pub fn advertise(&mut self, router: Option<Ipv4Addr>) {
        self.advertised = router.map(|router| {
            let own = self.outgoing(router).filter(|(source, _)| *source != TeSource::Ospf);
            (router, own.map(|(source, link)| (source, link.key())).collect())
        });
    }

    /// The advertised links that have come, changed or gone since the last call.
    pub fn take_unadvertised(&mut self) -> BTreeSet<(TeSource, TeLinkKey)> {
        self.advertised.as_mut().map(|(_, changed)| std::mem::take(changed)).unwrap_or_default()
    }

    /// Adds a link, or replaces the one that this source has under the same key.
    pub fn set(&mut self, source: TeSource, link: TeLink) {
        let key = link.key();
        let indexed = |link: &TeLink| (link.metric, link.local_address, link.remote_address);
        match self.routers.get_mut(&link.from).and_then(|outgoing| outgoing.get_mut(source, &link)) {
            Some(old) if *old == link => return,
            // As with every reservation.
            Some(old) if indexed(old) == indexed(&link) => {
                *old = link;
                return self.changed(source, key);
            }
            _ => {}
        }
        self.remove(source, key);
        for owner in addresses(&link) {
            *self.owners.entry(owner).or_default() += 1;
        }
        if link.kind == LinkKind::MultiAccess {
            self.lans.entry(link.to).or_default().insert((key, source));
        }
        self.routers.entry(link.from).or_default().insert(source, link);
        self.changed(source, key);
    }

    pub fn remove(&mut self, source: TeSource, key: TeLinkKey) -> Option<TeLink> {
        let outgoing = self.routers.get_mut(&key.from)?;
        let link = outgoing.remove(source, key)?;
        if outgoing.is_empty() {
            self.routers.remove(&key.from);
        }
        if let Some(members) = self.lans.get_mut(&key.to)
            && members.remove(&(key, source))
            && members.is_empty()
        {
            self.lans.remove(&key.to);
        }
        for (address, router) in addresses(&link) {
            self.disown(address, router);
        }
        self.changed(source, key);
        Some(link)
    }

    /// Replaces all that a source says of one router: its stable address (RFC 3630 section 2.4.1) and its links.
    pub fn set_router(&mut self, source: TeSource, router: Ipv4Addr, address: Option<Ipv4Addr>, links: Vec<TeLink>) {
        let kept: BTreeSet<_> = links.iter().map(TeLink::key).collect();
        let gone: Vec<_> = self.links_of(source, router).map(TeLink::key).filter(|key| !kept.contains(key)).collect();
        for key in gone {
            self.remove(source, key);
        }
        for link in links {
            self.set(source, link);
        }
        if self.router_addresses.get(&(source, router)) != address.as_ref() {
            if let Some(old) = self.router_addresses.remove(&(source, router)) {
                self.disown(old, router);
            }
            if let Some(new) = address {
                self.router_addresses.insert((source, router), new);
                *self.owners.entry((new, router)).or_default() += 1;
            }
            self.version += 1;
        }
    }

    /// Replaces all that a source has said.
    pub fn replace(&mut self, source: TeSource, links: &[TeLink]) {
        let addressed = self.router_addresses.keys().map(|(_, router)| router);
        let mut routers: HashMap<_, _> =
            self.routers.keys().chain(addressed).map(|router| (*router, Vec::new())).collect();
        for link in links {
            routers.entry(link.from).or_default().push(link.clone());
        }
        for (router, links) in routers {
            self.set_router(source, router, None, links);
        }
    }

    pub fn get(&self, source: TeSource, key: TeLinkKey) -> Option<&TeLink> {
        self.routers.get(&key.from)?.get(source, key)
    }

    /// Every link, ordered by key and then source.
    pub fn links(&self) -> impl Iterator<Item = (TeSource, &TeLink)> {
        let routers: BTreeSet<_> = self.routers.keys().copied().collect();
        routers.into_iter().flat_map(|router| {
            let mut links: Vec<_> = self.outgoing(router).collect();
            links.sort_unstable_by_key(|(source, link)| (link.key(), *source));
            links
        })
    }

    /// Whether a link passes the two-way check.
    pub fn is_usable(&self, link: &TeLink) -> bool {
        link.kind != LinkKind::PointToPoint || self.reverse(link).is_some()
    }

    /// The links that a source has for one router.
    pub fn links_of(&self, source: TeSource, router: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        self.router(router).into_iter().flat_map(move |outgoing| outgoing.links_of(source))
    }

    /// The router ID of whoever has this address.
    pub fn router_of(&self, address: Ipv4Addr) -> Option<Ipv4Addr> {
        if self.routers.contains_key(&address) {
            return Some(address);
        }
        let ((_, router), _) =
            self.owners.range((address, Ipv4Addr::UNSPECIFIED)..=(address, Ipv4Addr::BROADCAST)).next()?;
        Some(*router)
    }

    pub(crate) fn router_count(&self) -> usize {
        self.routers.len()
    }

    pub(crate) fn outgoing(&self, router: Ipv4Addr) -> impl Iterator<Item = (TeSource, &TeLink)> {
        self.router(router).into_iter().flat_map(Outgoing::links)
    }

    pub(crate) fn router(&self, id: Ipv4Addr) -> Option<&Outgoing> {
        self.routers.get(&id)
    }

    /// The links that routers have onto a LAN.
    pub(crate) fn members(&self, lan: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        self.lans.get(&lan).into_iter().flatten().filter_map(|&(key, source)| self.get(source, key))
    }

    /// The other direction of a point-to-point link.
    pub(crate) fn reverse(&self, link: &TeLink) -> Option<&TeLink> {
        fn agree<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
            one.zip(other).is_none_or(|(one, other)| one == other)
        }
        self.router(link.to)?.point_to_point(link.from).find(|back| {
            agree(back.local_address, link.remote_address)
                && agree(back.remote_address, link.local_address)
                && agree(back.local_id, link.remote_id)
                && agree(back.remote_id, link.local_id)
        })
    }

    fn disown(&mut self, address: Ipv4Addr, router: Ipv4Addr) {
        if let Some(times @ 2..) = self.owners.remove(&(address, router)) {
            self.owners.insert((address, router), times - 1);
        }
    }

    fn changed(&mut self, source: TeSource, key: TeLinkKey) {
        self.version += 1;
        if let Some((router, changed)) = &mut self.advertised {
            changed.extend((source != TeSource::Ospf && key.from == *router).then_some((source, key)));
        }
    }
}

/// The addresses that a link tells of, each with its router.
fn addresses(link: &TeLink) -> impl Iterator<Item = (Ipv4Addr, Ipv4Addr)> + use<> {
    let (from, to) = (link.from, link.to);
    let far = (link.kind != LinkKind::MultiAccess).then_some([Some(to), link.remote_address]);
    let far = far.into_iter().flatten().flatten().map(move |address| (address, to));
    link.local_address.map(|address| (address, from)).into_iter().chain(far)
}
