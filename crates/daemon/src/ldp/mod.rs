//! Runs the LDP speaker on the host's sockets.

mod connection;
mod hellos;
mod instance;
mod listener;
mod methods;

use std::cell::RefCell;
use std::ops::Bound;
use std::rc::Rc;

use ipnet::{IpNet, Ipv4Net};
use lsr_ldp::{Link, Settings};
use lsr_model::api::{Error, Result};
use lsr_model::ldp::{LdpLoopback, LoopbackId, SessionState};
use lsr_model::oam::{Fec, LinkId, NeighborLoopback, Signaling};
use lsr_model::{Change, Config, Label, Name, Owner};
use lsr_rib::{Globals, InterfaceRef};
use tokio::task::yield_now;

use crate::driver::{Driver, Notice};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;
use instance::Instance;

/// Entries of the RIB that are read before others get a turn.
const SLICE: usize = 4096;
/// Marks LDP's packets as network control.
const INTERNETWORK_CONTROL: u32 = 0xC0;

#[derive(Default)]
pub(crate) struct Ldp {
    instance: RefCell<Option<Rc<Instance>>>,
}

impl Ldp {
    fn running(&self) -> Option<Rc<Instance>> {
        self.instance.borrow().clone()
    }
}

impl Driver for Ldp {
    fn check(config: &Config) -> Result<()> {
        let Some(ldp) = &config.ldp else { return Ok(()) };
        let router_id = config.router_id.ok_or_else(|| Error::invalid("ldp", "LDP needs a `router_id`"))?;
        ldp.validate(router_id, &config.interfaces)
    }

    fn globals(config: &Config, globals: &mut Globals) {
        globals.label_ranges.extend(config.ldp.as_ref().map(|ldp| (Owner::Ldp, ldp.label_range)));
    }

    fn methods(methods: &mut Methods) {
        methods::add(methods);
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        match (self.running(), settings(router)) {
            (Some(instance), Some(settings)) => instance.configure(settings),
            (None, Some(settings)) => {
                let instance = Instance::start(router, settings)?;
                self.instance.replace(Some(instance.clone()));
                learn_routes(router, &instance).await;
            }
            (Some(_), None) => {
                self.stop(router).await;
                remove_entries(router).await?;
            }
            (None, None) => {}
        }
        Ok(())
    }

    fn notice(&'static self, router: &'static Router, notice: &Notice) {
        let Some(instance) = self.running() else { return };
        match notice {
            Notice::Link { .. } => settings(router).into_iter().for_each(|settings| instance.configure(settings)),
            Notice::Routes(prefixes) => instance.follow_routes(prefixes),
            _ => {}
        }
    }

    async fn stop(&'static self, _router: &'static Router) {
        if let Some(instance) = self.instance.take() {
            instance.stop().await;
        }
    }

    fn metrics(&self, _router: &'static Router, out: &mut Metrics) {
        let Some(instance) = self.running() else { return };
        let speaker = instance.speaker.borrow();
        for session in speaker.sessions(std::time::Instant::now()) {
            let labels: &[(&str, &dyn std::fmt::Display)] =
                &[("neighbor", &session.neighbor), ("local", &session.local)];
            for (name, help, value) in [
                (
                    "ldp_session_up",
                    "Whether the session is operational.",
                    (session.state == SessionState::Operational).into(),
                ),
                ("ldp_labels_received", "Labels that the neighbor has given.", session.labels_received),
                ("ldp_labels_advertised", "Labels of ours that the neighbor holds.", session.labels_advertised),
            ] {
                out.gauge(name, help, labels, value as f64);
            }
        }
        out.gauge("ldp_labels_in_use", "Labels of LDP's range that are taken.", &[], speaker.labels_in_use() as f64);
        out.gauge("ldp_prefixes_waiting", "Prefixes that found no free label.", &[], speaker.prefixes_waiting() as f64);
        let counters = speaker.counters();
        for (name, help, value) in [
            (
                "ldp_messages_received_total",
                "Messages acted on, but for Hellos and KeepAlives.",
                counters.messages_received,
            ),
            ("ldp_hellos_ignored_total", "Hellos that were malformed or not acceptable.", counters.hellos_ignored),
            ("ldp_connections_refused_total", "Connections that never became a session.", counters.connections_refused),
            ("ldp_sessions_lost_total", "Operational sessions that ended.", counters.sessions_lost),
            ("ldp_over_limit_total", "Mappings and requests turned down by a limit.", counters.over_limit),
        ] {
            out.counter(name, help, &[], value);
        }
    }
}

impl Signaling for Ldp {
    fn label_for(&self, fec: &Fec, _interface: &Name) -> Option<Label> {
        self.running()?.speaker.borrow().local_label(prefix_of(fec)?)
    }

    fn breaks_here(&self, fec: &Fec) -> bool {
        let asked = self.running().zip(prefix_of(fec));
        asked.is_some_and(|(instance, prefix)| instance.speaker.borrow().breaks_here(prefix))
    }

    fn runs_on(&self, interface: &Name) -> bool {
        self.running().is_some_and(|instance| instance.speaker.borrow().runs_on(interface))
    }

    fn loopbacks(&self) -> Vec<NeighborLoopback> {
        let all = self.running().map(|instance| instance.speaker.borrow().loopbacks()).unwrap_or_default();
        let learnt = all.into_iter().filter(|row| !row.local).filter_map(|row| {
            let link = match row.id {
                LoopbackId::Numbered(address) => LinkId::Address(address),
                LoopbackId::Ipv4Unnumbered(link) | LoopbackId::Ipv6Unnumbered(link) => LinkId::Unnumbered(link),
            };
            let (interface, via, label) = (row.interface?, row.via?.into(), row.label?);
            Some(NeighborLoopback { interface, via, label, payload: row.id.payload(), link: Some(link) })
        });
        learnt.collect()
    }
}

/// `None` while LDP is off.
fn settings(router: &Router) -> Option<Settings> {
    let config = router.config();
    let (mut ldp, oam) = (config.ldp.clone()?, config.oam.clone().unwrap_or_default());
    if ldp.loopback.is_none() && oam.selftest {
        // Those that may have our answers to their probes may have the labels to send them with.
        let sources = oam.reply_to.unwrap_or_else(|| vec![Ipv4Net::default().into()]);
        ldp.loopback = Some(LdpLoopback { trusted: sources.iter().filter_map(ipv4).collect(), unsolicited: false });
    }
    let link = |found: InterfaceRef| {
        let link = Link {
            index: found.id.0 + 1,
            up: found.up,
            addresses: found.interface.addresses.clone(),
            label_space: found.interface.label_space,
            context_label: found.interface.own_context_label().ok().flatten(),
        };
        (found.name.clone(), link)
    };
    let links = router.rib().interfaces().map(link).collect();
    Some(Settings { router_id: config.router_id?, ldp, loopback_type: oam.code_points.loopback_fec, links })
}

fn prefix_of(fec: &Fec) -> Option<Ipv4Net> {
    if let Fec::Ldp(prefix) | Fec::Generic(prefix) = fec { ipv4(prefix) } else { None }
}

fn ipv4(prefix: &IpNet) -> Option<Ipv4Net> {
    if let IpNet::V4(prefix) = prefix { Some(*prefix) } else { None }
}

/// The next slice of the RIB's routes, which `from` then stands behind.
fn next_routes(router: &Router, from: &mut Bound<(IpNet, Owner)>) -> Option<Vec<(IpNet, Owner)>> {
    let slice: Vec<_> = router.rib().routes_from(*from).take(SLICE).map(|it| (it.route.prefix, it.owner)).collect();
    *from = Bound::Excluded(*slice.last()?);
    Some(slice)
}

async fn learn_routes(router: &Router, instance: &Instance) {
    let mut from = Bound::Unbounded;
    while let Some(slice) = next_routes(router, &mut from) {
        instance.follow_routes(&Vec::from_iter(slice.into_iter().map(|(prefix, _)| prefix)));
        yield_now().await;
    }
}

async fn remove_entries(router: &Router) -> Result<()> {
    let mut from = Bound::Unbounded;
    while let Some(slice) = next_routes(router, &mut from) {
        let ours = slice.into_iter().filter(|&(_, owner)| owner == Owner::Ldp);
        router.install(Owner::Ldp, ours.map(|(prefix, _)| Change::DeleteRoute(prefix)).collect())?;
        yield_now().await;
    }
    let mut from = Bound::Unbounded;
    loop {
        let slice: Vec<_> = router.rib().ilm_from(from.as_ref()).take(SLICE).map(|it| (it.key(), it.owner)).collect();
        let Some((last, _)) = slice.last() else { return Ok(()) };
        from = Bound::Excluded(last.clone());
        let ours = slice.into_iter().filter(|&(_, owner)| owner == Owner::Ldp);
        router.install(Owner::Ldp, ours.map(|(key, _)| Change::DeleteIlm(key)).collect())?;
        yield_now().await;
    }
}
