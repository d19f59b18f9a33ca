//! The TE database, which OSPF, RSVP and the operator share.

use std::cell::{Ref, RefCell};
use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use lsr_model::api::{self, Code, Done, Entries, Error, Page, Result};
use lsr_model::te::{MAX_STATIC_LINKS, TeLink, TeLinkKey, TeSource};
use lsr_model::{Config, Invalid, json};
use lsr_te::{Database, Held, Path};
use tokio::sync::watch;

use crate::change::edit_setting;
use crate::driver::Driver;
use crate::listing::{page, start};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;

const STATIC_LINKS: &str = "te_links";

#[derive(Default)]
pub(crate) struct Te {
    database: RefCell<Database>,
    changed: watch::Sender<()>,
}

impl Te {
    /// Let go of it before [`Self::edit`].
    pub(crate) fn database(&self) -> Ref<'_, Database> {
        self.database.borrow()
    }

    /// Wakes the watchers if anything changed.
    pub(crate) fn edit<T>(&self, edit: impl FnOnce(&mut Database) -> T) -> T {
        let mut database = self.database.borrow_mut();
        let before = database.version();
        let result = edit(&mut database);
        if database.version() != before {
            self.changed.send_replace(());
        }
        result
    }

    pub(crate) fn watch(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }
}

/// Places an error that comes with its key.
pub(crate) fn at(place: String) -> impl FnOnce((&str, Invalid)) -> Error {
    move |(key, cause)| Error::invalid(key, cause).within(&place)
}

fn check_links(place: &str, links: &[TeLink]) -> Result<()> {
    if links.len() > MAX_STATIC_LINKS {
        return Err(
            Error::new(Code::Limit, format!("at most {MAX_STATIC_LINKS} static TE links are allowed")).within(place)
        );
    }
    for (index, link) in links.iter().enumerate() {
        link.validate().map_err(at(format!("{place}[{index}]")))?;
    }
    json::ensure_distinct(place, links, TeLink::key)
}

impl Driver for Te {
    fn check(config: &Config) -> Result<()> {
        for (name, interface) in config.te.iter().flat_map(|te| &te.interfaces) {
            let place = json::member("te.interfaces", name.as_str());
            if !config.interfaces.contains_key(name) {
                return Err(Error::new(Code::NotFound, format!("there is no interface {name}")).within(&place));
            }
            interface.validate().map_err(at(place))?;
        }
        check_links(STATIC_LINKS, &config.te_links)
    }

    fn methods(methods: &mut Methods) {
        methods.add::<api::TeLinkSet>(set_links);
        methods.add::<api::TeLinkDelete>(delete_links);
        methods.add::<api::TeLinkList>(async |router, query| list_links(&router.drivers.te.database(), query));
        methods.add::<api::TePath>(async |router, query| path(router, &query));
    }

    fn metrics(&self, _: &'static Router, out: &mut Metrics) {
        let database = self.database();
        for source in [TeSource::Local, TeSource::Ospf, TeSource::Static] {
            let count = database.links().filter(|(other, _)| *other == source).count();
            out.gauge("te_links", "Links in the TE database.", &[("source", &source)], count as f64);
        }
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        self.edit(|database| database.replace(TeSource::Static, &router.config().te_links));
        Ok(())
    }
}

async fn set_links(router: &'static Router, Entries { entries }: Entries<TeLink>) -> Result<Done> {
    check_links("entries", &entries)?;
    edit_links(router, |links| {
        links.extend(entries.iter().map(|link| (link.key(), link.clone())));
        Ok(())
    })
    .await
}

async fn delete_links(router: &'static Router, Entries { entries }: Entries<TeLinkKey>) -> Result<Done> {
    edit_links(router, |links| {
        let Some(index) = entries.iter().position(|key| links.remove(key).is_none()) else { return Ok(()) };
        let TeLinkKey { from, to, id } = entries[index];
        let cause = format!("there is no static TE link from {from} to {to} with id {id}");
        Err(Error::new(Code::NotFound, cause).within(&format!("entries[{index}]")))
    })
    .await
}

async fn edit_links(
    router: &'static Router,
    edit: impl FnOnce(&mut BTreeMap<TeLinkKey, TeLink>) -> Result<()>,
) -> Result<Done> {
    edit_setting(router, STATIC_LINKS, |config| {
        let mut links = config.te_links.iter().map(|link| (link.key(), link.clone())).collect();
        edit(&mut links)?;
        Ok(serde_json::json!((!links.is_empty()).then(|| links.values().collect::<Vec<_>>())))
    })
    .await
}

fn list_links(database: &Database, query: api::TeLinkQuery) -> Result<Page<api::TeLinkStatus>> {
    let rest = (start::<(TeLinkKey, TeSource)>(query.cursor, None)?, Bound::Unbounded);
    let wanted = |(source, link): &(TeSource, &TeLink)| {
        query.from.is_none_or(|from| from == link.from) && rest.contains(&(link.key(), *source))
    };
    let links = database.links().filter(wanted).map(|(source, link)| {
        let status = api::TeLinkStatus { link: link.clone(), source, usable: database.is_usable(link) };
        ((link.key(), source), Some((status, 1 + link.descriptors.len() + link.srlgs.len() / 10)))
    });
    page(query.limit, links)
}

fn path(router: &Router, query: &api::TePathQuery) -> Result<api::TePathAnswer> {
    query.constraints.validate().map_err(at("constraints".into()))?;
    let from = query.from.or(router.config().router_id);
    let from =
        from.ok_or_else(|| Error::invalid("from", "this router has no `router_id`: say where the path starts"))?;
    Ok(match router.drivers.te.database().path(from, query.to, &query.constraints, Held::default()) {
        Ok(path) => describe(&path),
        Err(cause) => api::TePathAnswer {
            constraint: Some(cause.key().into()),
            reason: Some(cause.to_string()),
            ..Default::default()
        },
    })
}

fn describe(path: &Path) -> api::TePathAnswer {
    let hops = path.hops.iter().enumerate().map(|(index, hop)| {
        let region = path.region_at(index);
        let region =
            region.and_then(|(switching, hops)| Some(api::TeRegion { switching, other_edge: hops.last()?.to }));
        api::TePathHop { router: hop.to, via: hop.explicit(), link: hop.link.clone(), region }
    });
    let (metric, mtu, srlgs) = (Some(path.metric()), path.mtu(), path.srlgs());
    api::TePathAnswer { ok: true, metric, mtu, srlgs, hops: hops.collect(), ..Default::default() }
}
