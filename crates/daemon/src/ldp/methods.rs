//! The `ldp.*` methods.

use std::rc::Rc;
use std::time::Instant;

use lsr_ldp::wire::TreeId;
use lsr_model::api::{Code, Done, Entries, Error, Page, Result};
use lsr_model::ldp::*;
use lsr_model::{Owner, State};
use lsr_rib::Rib;

use super::instance::Instance;
use crate::router::Router;
use crate::rpc::Methods;

/// The most entries on a page.
const PAGE: usize = 1000;

pub(super) fn add(methods: &mut Methods) {
    methods.add::<LdpAdjacencies>(async |router, _| {
        Ok(Entries { entries: running(router)?.speaker.borrow().adjacencies(Instant::now()) })
    });
    methods.add::<LdpSessions>(async |router, _| {
        Ok(Entries { entries: running(router)?.speaker.borrow().sessions(Instant::now()) })
    });
    methods
        .add::<LdpLoopbacks>(async |router, _| Ok(Entries { entries: running(router)?.speaker.borrow().loopbacks() }));
    methods.add::<LdpBindings>(async |router, query| {
        let (within, limit) = (query.prefix.unwrap_or_default().trunc(), page_size(query.limit)?);
        let mut entries = running(router)?.speaker.borrow().bindings(within, query.cursor, limit);
        entries.iter_mut().for_each(|binding| add_forwarding_state(binding, &router.rib()));
        Ok(page(entries, limit, |last| last.prefix.to_string()))
    });
    methods.add::<LdpTrees>(async |router, query| {
        let (cursor, limit) = (query.cursor.as_deref().map(tree_at).transpose()?, page_size(query.limit)?);
        let entries = running(router)?.speaker.borrow().trees(cursor.as_ref()).take(limit).collect();
        Ok(page(entries, limit, |last| format!("{} {}", last.root, last.opaque)))
    });
    methods.add::<LdpClear>(async |router, choice| {
        match (running(router)?.tell(|speaker, now| speaker.clear(choice.neighbor, now)), choice.neighbor) {
            (0, Some(lsr)) => {
                Err(Error::new(Code::NotFound, format!("{lsr} is not an LDP neighbor")).within("neighbor"))
            }
            _ => Ok(Done {}),
        }
    });
}

fn running(router: &Router) -> Result<Rc<Instance>> {
    let off = || Error::new(Code::NotConfigured, "LDP is off: the configuration has no `ldp`");
    router.drivers.ldp.running().ok_or_else(off)
}

fn page_size(limit: Option<usize>) -> Result<usize> {
    match limit {
        Some(0) => Err(Error::invalid("limit", "a page has at least one entry")),
        _ => Ok(limit.map_or(PAGE, |limit| limit.min(PAGE))),
    }
}

fn page<T>(entries: Vec<T>, limit: usize, cursor: impl FnOnce(&T) -> String) -> Page<T> {
    Page { cursor: entries.last().filter(|_| entries.len() == limit).map(cursor), entries }
}

fn tree_at(cursor: &str) -> Result<TreeId> {
    let parse = |(root, opaque): (&str, &str)| {
        Some(TreeId { root: root.parse().ok()?, opaque: hex::decode(opaque).ok()?.into() })
    };
    cursor
        .split_once(' ')
        .and_then(parse)
        .ok_or_else(|| Error::invalid("cursor", "this is not a cursor of this listing"))
}

/// Labels are not enough to forward by, and only the RIB knows the rest.
fn add_forwarding_state(binding: &mut LdpBinding, rib: &Rib) {
    let hindrance = match rib.route(binding.prefix.into(), Owner::Ldp).map(|route| route.state()) {
        Some(State::Unresolved) => "the next hop's MAC address is not known yet",
        Some(State::Down) => "every path is down",
        _ => return,
    };
    binding.reason = Some(hindrance.into());
}
