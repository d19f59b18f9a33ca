//! The kernel's main routing table: others' routes mirrored, and ours exported.

mod export;
mod table;

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_model::Change;

pub(crate) use self::export::{DATAPLANE_GATEWAYS, Export};
use self::export::{Exports, Running};
use self::table::Table;
use crate::netlink::route::{self, Edit, KernelRoute};
use crate::netlink::{Message, Netlink, link};
use crate::tap::TapIndex;
use crate::task::{BATCH, Knowledge, Task};

#[derive(Default)]
pub(crate) struct Orders {
    pub(crate) taps: Option<Arc<TapIndex>>,
    pub(crate) exports: HashMap<IpNet, Option<Export>>,
}

#[derive(Default)]
pub(crate) struct Routes {
    taps: Arc<TapIndex>,
    table: Table,
    to_report: BTreeSet<IpNet>,
    exports: Exports,
}

impl Task for Routes {
    const THREAD: &str = "lsr-routes";
    const GROUPS: &[u32] = &[
        libc::RTNLGRP_IPV4_ROUTE,
        libc::RTNLGRP_IPV6_ROUTE,
        libc::RTNLGRP_LINK,
        libc::RTNLGRP_IPV4_IFADDR,
        route::RTNLGRP_NEXTHOP,
    ];
    const SKIP_OWN: bool = true;
    type Orders = Orders;

    fn obey(&mut self, orders: Orders) -> Knowledge {
        orders.exports.into_iter().for_each(|(prefix, export)| self.exports.set(prefix, export));
        Knowledge::stale_if(orders.taps.map(|taps| self.taps = taps).is_some())
    }

    fn notice(&mut self, notification: &Message) -> Knowledge {
        if self.taps.is_empty() {
            return Knowledge::Current;
        }
        // The kernel drops and alters routes without a word when what they rest on changes.
        if matches!(notification.kind, libc::RTM_NEWLINK | libc::RTM_DELLINK | libc::RTM_DELADDR) {
            return Knowledge::Stale;
        }
        if let Some(object) = route::changed_object(notification) {
            return Knowledge::stale_if(self.table.uses_object(object));
        }
        match KernelRoute::parse(notification) {
            Some(route) if route.exported => self.exports.repair(route.prefix),
            Some(route) => self.to_report.extend(self.table.edit(route, &self.taps)),
            None => {}
        }
        Knowledge::Current
    }

    fn resync(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        let mut table = Table::default();
        if !self.taps.is_empty() {
            let running = link::all(netlink)?.into_iter().filter(|link| link.carrier);
            let running = running.filter_map(|link| Some((self.taps.name(link.index)?.clone(), link.index)));
            self.exports.begin_audit(Running::new(running.collect(), &self.taps));
            netlink.fetch(route::dump(), |message| match KernelRoute::parse(&message) {
                Some(route) if route.exported => self.exports.found(route.prefix, &route.target.hops),
                Some(route) => drop(table.edit(KernelRoute { edit: Edit::Append, ..route }, &self.taps)),
                None => {}
            })?;
        } else {
            self.exports.begin_audit(Default::default());
        }
        self.exports.end_audit();
        self.to_report.extend(table.differences(&self.table));
        self.table = table;
        Ok(())
    }

    fn write(&mut self, netlink: &mut Netlink) -> io::Result<bool> {
        self.exports.write(netlink)
    }

    fn take_changes(&mut self) -> Vec<Change> {
        let change = |prefix| self.table.route(prefix).map_or(Change::DeleteRoute(prefix), Change::SetRoute);
        std::iter::from_fn(|| self.to_report.pop_first()).take(BATCH).map(change).collect()
    }
}
