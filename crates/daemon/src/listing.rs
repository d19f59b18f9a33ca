//! The tables in pages. A cursor is the key of the last entry looked at, so changes between two
//! pages do not disturb a listing.

use std::net::Ipv4Addr;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use lsr_model::api::{
    self, Error, IlmQuery, IlmStatus, InForce, InterfaceStatus, NameQuery, NeighborQuery, NeighborStatus, Page, Result,
    RouteQuery, RouteStatus, TunnelStatus,
};
use lsr_model::{IlmKey, Label, Name, NeighborKey, Owner, Path, State};
use lsr_rib::Rib;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::router::Router;
use crate::rpc::Methods;

/// What one page may cost, so that it takes milliseconds: a path listed costs 10, an entry looked at 1.
const EFFORT: usize = 11 * api::LARGEST_PAGE;

pub(crate) fn methods(methods: &mut Methods) {
    methods.add_listing::<api::IlmList, _>(|router, query| ilm(&router.rib(), query));
    methods.add_listing::<api::RouteList, _>(|router, query| routes(&router.rib(), query));
    methods.add_listing::<api::NeighborList, _>(|router, query| neighbors(&router.rib(), query));
    methods.add_listing::<api::TunnelList, _>(|router, query| tunnels(&router.rib(), query));
    methods.add_listing::<api::InterfaceList, _>(interfaces);
}

/// After the cursor, or else at the first key that the query can match.
pub(crate) fn start<K: DeserializeOwned + Ord>(cursor: Option<String>, first: Option<K>) -> Result<Bound<K>> {
    let last = cursor.map(|cursor| serde_json::from_str(&cursor)).transpose();
    let last: Option<K> = last.map_err(|_| Error::invalid("cursor", "this is not a cursor that this listing gave"))?;
    Ok(if last >= first { last.map_or(Unbounded, Excluded) } else { first.map_or(Unbounded, Included) })
}

/// `candidates` has each key, and unless it is filtered out, its entry and how many paths that has.
pub(crate) fn page<K: Serialize, T>(
    limit: Option<usize>,
    candidates: impl Iterator<Item = (K, Option<(T, usize)>)>,
) -> Result<Page<T>> {
    let limit = limit.unwrap_or(api::DEFAULT_PAGE).min(api::LARGEST_PAGE);
    if limit == 0 {
        return Err(Error::invalid("limit", "a page has at least one entry"));
    }
    let (mut entries, mut effort, mut last) = (Vec::new(), 0, None);
    for (key, found) in candidates {
        if entries.len() == limit || effort >= EFFORT {
            return Ok(Page { entries, cursor: last.and_then(|key: K| serde_json::to_string(&key).ok()) });
        }
        effort += 1 + found.as_ref().map_or(0, |(_, paths)| 10 * paths);
        entries.extend(found.map(|(entry, _)| entry));
        last = Some(key);
    }
    Ok(Page { entries, cursor: None })
}

fn fits<T: PartialEq>(filter: &Option<T>, value: &T) -> bool {
    filter.as_ref().is_none_or(|wanted| wanted == value)
}

fn count((paths, backup): (&[Path], &[Path])) -> usize {
    paths.len() + backup.len()
}

fn ilm(rib: &Rib, query: IlmQuery) -> Result<Page<IlmStatus>> {
    let space = query.space.or(query.label.map(|_| Default::default()));
    let first = space.clone().map(|space| IlmKey { space, label: query.label.unwrap_or(Label::FIRST_UNRESERVED) });
    let entries = rib.ilm_from(start(query.cursor, first)?.as_ref());
    let candidates = entries.take_while(|it| fits(&space, it.space) && fits(&query.label, &it.label)).map(|it| {
        let wanted = fits(&query.owner, &it.owner) && query.state.is_none_or(|state| state == it.state());
        (it.key(), wanted.then(|| (it.status(), count(it.action.paths()))))
    });
    page(query.limit, candidates)
}

fn routes(rib: &Rib, query: RouteQuery) -> Result<Page<RouteStatus>> {
    let routes = rib.routes_from(start(query.cursor, query.prefix.map(|prefix| (prefix, Owner::Connected)))?);
    let candidates = routes.take_while(|it| fits(&query.prefix, &it.route.prefix)).map(|it| {
        let wanted = fits(&query.owner, &it.owner) && query.state.is_none_or(|state| state == it.state());
        let status = || RouteStatus { route: it.route.clone(), owner: it.owner, state: it.state() };
        ((it.route.prefix, it.owner), wanted.then(|| (status(), count((&it.route.paths, &it.route.backup)))))
    });
    page(query.limit, candidates)
}

fn neighbors(rib: &Rib, query: NeighborQuery) -> Result<Page<NeighborStatus>> {
    let first =
        query.interface.clone().map(|interface| NeighborKey { interface, address: Ipv4Addr::UNSPECIFIED.into() });
    let neighbors = rib.neighbors_from(start(query.cursor, first)?.as_ref());
    let candidates = neighbors
        .take_while(|it| fits(&query.interface, &it.interface))
        .map(|it| (NeighborKey { interface: it.interface.clone(), address: it.address }, Some((it, 0))));
    page(query.limit, candidates)
}

fn tunnels(rib: &Rib, query: NameQuery) -> Result<Page<TunnelStatus>> {
    let tunnels = rib.tunnels_from(start(query.cursor, query.name.clone())?.as_ref());
    let candidates = tunnels.take_while(|it| fits(&query.name, &it.name)).map(|it| {
        let (name, paths) = (it.name.clone(), count(it.tunnel.paths()));
        (name, Some((it, paths)))
    });
    page(query.limit, candidates)
}

fn interfaces(router: &Router, query: NameQuery) -> Result<Page<InterfaceStatus>> {
    let tables = router.tables.borrow();
    let names = tables.config.interfaces.range::<Name, _>((start(query.cursor, query.name.clone())?, Unbounded));
    let candidates = names.take_while(|(name, _)| fits(&query.name, name)).filter_map(|(name, interface)| {
        let installed = tables.rib.interface(name)?;
        let in_force = InForce {
            mac: installed.mac,
            classification: tables.devices.ports.get(installed.port.index())?.classification,
            context_label: interface.own_context_label().ok().flatten(),
        };
        let state = if installed.up { State::Up } else { State::Down };
        let status = InterfaceStatus { name: name.clone(), interface: interface.clone(), state, in_force };
        Some((name, Some((status, interface.addresses.len()))))
    });
    page(query.limit, candidates)
}
