//! This router's own LSAs: what they say (12.4), and when they are issued, refreshed and flushed.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use lsr_model::ospf::{InterfaceState, NetworkLsa, RouterLink, RouterLinkKind};

use crate::{
    Router,
    flood::MIN_LS_ARRIVAL,
    interface::Interface,
    lsa::{self, INITIAL_SEQUENCE, Lsa, LsaKey, MAX_BODY, MAX_SEQUENCE, body},
    problem::Problem,
    schedule::Schedule,
};

const LS_REFRESH_TIME: Duration = Duration::from_secs(1800);
/// Refreshes come early by up to this, so that LSAs issued together drift apart.
const REFRESH_SPREAD_SECONDS: u16 = 60;
/// Keeps two instances more than MinLSArrival apart, though the first is delayed on its way.
const ARRIVAL_MARGIN: Duration = Duration::from_millis(100);
/// The cost of a stub router's links (RFC 6987).
const MAX_LINK_METRIC: u16 = 0xffff;

#[derive(Default)]
struct Origin {
    /// What the LSA should say; `None` if it should not exist.
    body: Option<Arc<[u8]>>,
    /// When it was last issued or flushed.
    sent: Option<Instant>,
    /// Outlives a flush, since other routers may hold the flushed instance for longer than we do.
    sequence: Option<i32>,
}

#[derive(Default)]
pub(crate) struct Origins {
    lsas: BTreeMap<LsaKey, Origin>,
    pub(crate) due: Schedule<LsaKey>,
    /// MinLSInterval.
    pub(crate) interval: Duration,
}

impl Origins {
    /// Says which LSAs of one type should exist, and what they should say.
    pub(crate) fn want(&mut self, kind: u8, bodies: BTreeMap<LsaKey, Vec<u8>>, now: Instant) {
        let first = LsaKey::new(kind, Ipv4Addr::UNSPECIFIED, Ipv4Addr::UNSPECIFIED);
        let held = self.lsas.range(first..).map(|(key, _)| *key).take_while(|key| key.kind == kind);
        for key in held.filter(|key| !bodies.contains_key(key)).collect::<Vec<_>>() {
            self.want_one(key, None, now);
        }
        for (key, body) in bodies {
            self.want_one(key, Some(body), now);
        }
    }

    /// Says what one LSA should say, or that it should not exist.
    pub(crate) fn want_one(&mut self, key: LsaKey, body: Option<Vec<u8>>, now: Instant) {
        if body.as_deref() != self.lsas.get(&key).and_then(|origin| origin.body.as_deref()) {
            self.lsas.entry(key).or_default().body = body.map(Arc::from);
            self.reclaim(key, now);
        }
    }

    /// Has the LSA issued or flushed as soon as is allowed. Also answers a stale instance of our own (13.4).
    pub(crate) fn reclaim(&mut self, key: LsaKey, now: Instant) {
        let earliest = self.lsas.get(&key).and_then(|origin| {
            let interval = if origin.body.is_some() { self.interval } else { Duration::ZERO };
            Some(origin.sent? + interval.max(MIN_LS_ARRIVAL + ARRIVAL_MARGIN))
        });
        self.due.set(key, earliest.map_or(now, |at| at.max(now)));
    }

    /// An LSA has left the database. If it is still wanted it is issued again, and its sequence number can now wrap.
    pub(crate) fn removed(&mut self, key: LsaKey, now: Instant) {
        if self.lsas.get(&key).is_some_and(|origin| origin.body.is_some()) {
            self.reclaim(key, now);
        }
    }

    pub(crate) fn keys(&self) -> Vec<LsaKey> {
        self.lsas.keys().copied().collect()
    }
}

impl Router {
    pub(crate) fn originate_due(&mut self) {
        while let Some(key) = self.origins.due.pop_due(self.area.now) {
            match self.origins.lsas.get(&key).and_then(|origin| origin.body.clone()) {
                Some(body) if body.len() <= MAX_BODY => self.issue(key, body),
                Some(_) => {
                    self.area.count(&Problem::LsaTooLarge);
                    self.flush(key);
                }
                None => self.withdraw(key),
            }
        }
    }

    fn issue(&mut self, key: LsaKey, body: Arc<[u8]>) {
        let now = self.area.now;
        let held = self.area.lsdb.get(key).map(|entry| entry.header(now).sequence);
        let origin = self.origins.lsas.entry(key).or_default();
        origin.sent = Some(now);
        if held == Some(MAX_SEQUENCE) {
            // The numbers start again once every neighbor has let this instance go (12.1.6).
            origin.sequence = None;
            return self.flush(key);
        }
        let sequence = held.max(origin.sequence).and_then(|last| last.checked_add(1)).unwrap_or(INITIAL_SEQUENCE);
        origin.sequence = Some(sequence).filter(|sequence| *sequence != MAX_SEQUENCE);
        let lsa = Lsa::new(key, self.area.options(), sequence, body);
        let spread = Duration::from_secs((lsa.header.checksum % REFRESH_SPREAD_SECONDS).into());
        self.origins.due.set(key, now + LS_REFRESH_TIME - spread);
        self.area.counters.lsas_originated += 1;
        self.install(lsa, None, false);
    }

    fn withdraw(&mut self, key: LsaKey) {
        let now = self.area.now;
        let live = self.area.lsdb.live_body(key).is_some();
        match self.origins.lsas.get_mut(&key) {
            Some(origin) if live => {
                origin.sent = Some(now);
                self.origins.due.set(key, now + LS_REFRESH_TIME);
            }
            _ => drop(self.origins.lsas.remove(&key)),
        }
        self.flush(key);
    }

    /// Brings the router LSA and the network LSAs up to date with the interfaces.
    pub(crate) fn describe_links(&mut self) {
        let (router_id, now) = (self.area.router_id, self.area.now);
        let mut links = vec![stub(Ipv4Net::from(router_id), 0)];
        links.extend(self.interfaces.values().flat_map(|interface| interface.router_links(router_id)));
        if self.is_stub_router() {
            for link in links.iter_mut().filter(|link| link.kind != RouterLinkKind::Stub) {
                link.metric = MAX_LINK_METRIC;
            }
        }
        if links.len() > body::MAX_ROUTER_LINKS {
            self.area.count(&Problem::LsaTooLarge);
            links[1..].sort_by_key(|link| link.kind == RouterLinkKind::Stub);
            links.truncate(body::MAX_ROUTER_LINKS);
        }
        let router = (LsaKey::new(lsa::ROUTER, router_id, router_id), body::write_router(&links));
        self.origins.want(lsa::ROUTER, [router].into(), now);

        let networks = self.interfaces.values().filter_map(|interface| {
            let key = LsaKey::new(lsa::NETWORK, router_id, interface.link.address);
            Some((key, body::write_network(&interface.network_lsa(router_id)?)))
        });
        self.origins.want(lsa::NETWORK, networks.collect(), now);
    }
}

fn stub(prefix: Ipv4Net, metric: u16) -> RouterLink {
    RouterLink { kind: RouterLinkKind::Stub, id: prefix.network(), data: prefix.netmask(), metric }
}

impl Interface {
    /// Section 12.4.1. Secondary addresses are stub networks.
    fn router_links(&self, router_id: Ipv4Addr) -> Vec<RouterLink> {
        let link = &self.link;
        if link.state == InterfaceState::Down {
            return Vec::new();
        }
        let (metric, transit) = (link.config.cost, self.transit());
        let data = link.port.subnet().map_or(u32::from(link.index).into(), |subnet| subnet.addr());
        let mut links = Vec::new();
        if link.is_lan() {
            links.extend(transit.map(|id| RouterLink { kind: RouterLinkKind::Transit, id, data, metric }));
        } else {
            let kind = RouterLinkKind::PointToPoint;
            links.extend(self.full_neighbors().map(|neighbor| RouterLink {
                kind,
                id: neighbor.router_id,
                data,
                metric,
            }));
        }
        let subnets = link.port.addresses.iter().skip(transit.is_some().into());
        links.extend(subnets.filter(|subnet| **subnet != router_id.into()).map(|subnet| stub(*subnet, metric)));
        links
    }

    /// Section 12.4.2.
    fn network_lsa(&self, router_id: Ipv4Addr) -> Option<NetworkLsa> {
        self.transit().filter(|dr| *dr == self.link.address)?;
        let routers = [router_id].into_iter().chain(self.full_neighbors().map(|neighbor| neighbor.router_id)).collect();
        Some(NetworkLsa { mask: self.link.port.subnet()?.netmask(), routers })
    }
}
