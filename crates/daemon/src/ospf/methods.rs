//! What the socket and the metrics tell of OSPF.

use std::time::Instant;

use lsr_model::api::{Code, Entries, Error, Result};
use lsr_model::ospf::{OspfDatabase, OspfGetStatus, OspfNeighbors, OspfRoutes, OspfStatus};

use super::Ospf;
use crate::listing::{page, start};
use crate::metrics::Metrics;
use crate::rpc::Methods;

pub(super) fn add(methods: &mut Methods) {
    methods.add::<OspfGetStatus>(async |router, _| router.drivers.ospf.status());
    methods.add::<OspfNeighbors>(async |router, _| {
        router.drivers.ospf.ask(|protocol| Entries { entries: protocol.neighbor_list(Instant::now()) })
    });
    methods.add::<OspfDatabase>(async |router, query| {
        let from = start(query.cursor, None)?;
        router.drivers.ospf.ask(|protocol| {
            let lsas = protocol.lsas(query.r#type, query.router, from, Instant::now());
            let sized = lsas.map(|(key, lsa)| (key, usize::from(lsa.length) / 24, lsa));
            page(query.limit, sized.map(|(key, size, lsa)| (key, Some((lsa, size)))))
        })?
    });
    methods.add::<OspfRoutes>(async |router, query| {
        let from = start(query.cursor, None)?;
        router.drivers.ospf.ask(|protocol| {
            let routes = protocol.routes(from).map(|route| (route.prefix, route.next_hops.len(), route));
            page(query.limit, routes.map(|(prefix, paths, route)| (prefix, Some((route, paths)))))
        })?
    });
}

pub(super) fn measure(status: &OspfStatus, out: &mut Metrics) {
    for interface in &status.interfaces {
        let name = &interface.name;
        out.gauge("ospf_neighbors", "OSPF neighbors.", &[("interface", name)], interface.neighbors as f64);
        out.gauge(
            "ospf_full_neighbors",
            "Fully adjacent OSPF neighbors.",
            &[("interface", name)],
            interface.full as f64,
        );
    }
    out.gauge("ospf_lsas", "LSAs in the link state database.", &[], status.lsas as f64);
    out.gauge("ospf_routes", "Routes that OSPF has calculated.", &[], status.routes as f64);
    let counters = &status.counters;
    out.counter("ospf_packets_received_total", "OSPF packets received.", &[], counters.packets_received);
    out.counter("ospf_packets_sent_total", "OSPF packets sent.", &[], counters.packets_sent);
    out.counter("ospf_lsas_originated_total", "Versions of our own LSAs.", &[], counters.lsas_originated);
    out.counter("ospf_lsas_retransmitted_total", "LSAs sent again.", &[], counters.lsas_retransmitted);
    out.counter("ospf_spf_runs_total", "Route calculations.", &[], counters.spf_runs);
    for (reason, count) in &counters.drops {
        out.counter("ospf_drops_total", "Packets, LSAs and routes that OSPF discarded.", &[("reason", reason)], *count);
    }
}

impl Ospf {
    fn ask<T>(&self, question: impl FnOnce(&lsr_ospf::Router) -> T) -> Result<T> {
        let off = || Error::new(Code::NotConfigured, "OSPF is off: the configuration has no `ospf`");
        self.protocol.borrow().as_ref().map(question).ok_or_else(off)
    }

    pub(super) fn status(&self) -> Result<OspfStatus> {
        let mut status = self.ask(lsr_ospf::Router::status)?;
        let own = [("send_failed", self.send_failures.get()), ("route_refused", self.refused_routes.get())];
        status
            .counters
            .drops
            .extend(own.into_iter().filter(|(_, count)| *count > 0).map(|(name, count)| (name.into(), count)));
        Ok(status)
    }
}
