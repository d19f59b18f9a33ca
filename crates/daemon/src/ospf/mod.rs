//! Runs OSPF: its sockets and its timer, and its routes into the RIB.

mod methods;
mod socket;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use ipnet::IpNet;
use lsr_model::api::{Code, Error, EventKind, Result};
use lsr_model::{Change, Config, Name, Owner, json};
use lsr_ospf::{Output, Port, Settings};
use tokio::sync::Notify;
use tokio::task::{AbortHandle, spawn_local};

use self::socket::Socket;
use crate::driver::{Driver, Notice};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;
use crate::te::at;

/// Routes in one commit.
const BATCH: usize = 4096;
/// The time that the ports are given to send the last packets.
const FAREWELL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Ospf {
    protocol: RefCell<Option<lsr_ospf::Router>>,
    taps: RefCell<BTreeMap<Name, Tap>>,
    /// The protocol has been told something, and wants a poll.
    told: Notify,
    polling: Cell<bool>,
    send_failures: Cell<u64>,
    refused_routes: Cell<u64>,
}

/// An interface that OSPF is spoken on.
struct Tap {
    /// The kernel's index and our source address: the socket is good while these last.
    binding: (u32, Ipv4Addr),
    socket: Rc<Socket>,
    reader: AbortHandle,
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

impl Driver for Ospf {
    fn check(config: &Config) -> Result<()> {
        let Some(ospf) = &config.ospf else { return Ok(()) };
        if config.router_id.is_none() {
            return Err(Error::invalid("ospf", "OSPF needs a `router_id`"));
        }
        ospf.validate().map_err(at("ospf".into()))?;
        for (name, settings) in &ospf.interfaces {
            let place = json::member("ospf.interfaces", name.as_str());
            let Some(interface) = config.interfaces.get(name) else {
                return Err(Error::new(Code::NotFound, format!("there is no interface {name}")).within(&place));
            };
            settings.validate(interface).map_err(at(place))?;
        }
        Ok(())
    }

    fn methods(methods: &mut Methods) {
        methods::add(methods);
    }

    fn metrics(&self, _: &'static Router, out: &mut Metrics) {
        if let Ok(status) = self.status() {
            methods::measure(&status, out);
        }
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let settings = settings(router);
        let opened = self.open_taps(settings.as_ref())?;
        let kept = self.protocol.borrow().as_ref().zip(settings.as_ref()).is_some_and(|(old, new)| old.accepts(new));
        if !kept {
            self.leave(router);
        }
        if let Some(settings) = &settings {
            let now = Instant::now();
            let unix_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as u32;
            let start = || lsr_ospf::Router::new(settings.clone(), unix_time, now);
            self.protocol.borrow_mut().get_or_insert_with(start).configure(settings.clone(), now);
            if !self.polling.replace(true) {
                spawn_local(self.keep_polling(router));
            }
        }
        self.taps.borrow_mut().extend(opened);
        // Interfaces that are given up still have their sockets for a last Hello.
        self.poll(router);
        self.taps.borrow_mut().retain(|name, _| settings.iter().flat_map(active).any(|(active, _)| active == name));
        self.told.notify_one();
        Ok(())
    }

    fn notice(&'static self, _: &'static Router, notice: &Notice) {
        if let Notice::Link { interface, up } = notice
            && let Some(protocol) = self.protocol.borrow_mut().as_mut()
        {
            protocol.set_link(interface, *up, Instant::now());
            self.told.notify_one();
        }
    }

    async fn stop(&'static self, router: &'static Router) {
        if self.leave(router) {
            tokio::time::sleep(FAREWELL).await;
        }
    }
}

fn settings(router: &Router) -> Option<Settings> {
    let config = router.config();
    let (ospf, router_id) = (config.ospf.clone()?, config.router_id?);
    let ports = config.interfaces.iter().map(|(name, interface)| {
        let addresses =
            interface.addresses.iter().filter_map(|net| if let IpNet::V4(v4) = net { Some(*v4) } else { None });
        let (mtu, mpls_mtu, up) = (interface.mtu, interface.labeled_mtu(), router.link_up(name));
        (name.clone(), Port { addresses: addresses.collect(), mtu, mpls_mtu, up })
    });
    Some(Settings { router_id, ospf, te: config.te.as_ref().map(|te| te.interfaces.clone()), ports: ports.collect() })
}

/// The interfaces that are not passive, with their source addresses.
fn active(settings: &Settings) -> impl Iterator<Item = (&Name, Ipv4Addr)> {
    let spoken = settings.ospf.interfaces.iter().filter(|(_, interface)| !interface.passive);
    spoken.filter_map(|(name, _)| Some((name, settings.ports.get(name)?.source(settings.router_id))))
}

impl Ospf {
    /// Opens the sockets that are missing or out of date.
    fn open_taps(&'static self, settings: Option<&Settings>) -> Result<Vec<(Name, Tap)>> {
        let mut opened = Vec::new();
        for (name, source) in settings.into_iter().flat_map(active) {
            let failed = |cause: std::io::Error| {
                let error = Error::new(Code::Failed, format!("cannot open the OSPF socket: {cause}"));
                error.within(&json::member("ospf.interfaces", name.as_str()))
            };
            let binding = (nix::net::if_::if_nametoindex(name.as_str()).map_err(|errno| failed(errno.into()))?, source);
            if self.taps.borrow().get(name).is_none_or(|tap| tap.binding != binding) {
                let socket = Rc::new(Socket::open(binding.0, source).map_err(failed)?);
                let reader = spawn_local(self.keep_reading(name.clone(), socket.clone())).abort_handle();
                opened.push((name.clone(), Tap { binding, socket, reader }));
            }
        }
        Ok(opened)
    }

    async fn keep_reading(&'static self, interface: Name, socket: Rc<Socket>) {
        let mut buffer = vec![0; u16::MAX.into()];
        loop {
            match socket.receive(&mut buffer).await {
                Ok(packet) => {
                    if let Some(protocol) = self.protocol.borrow_mut().as_mut() {
                        protocol.receive(&interface, packet.source, packet.destination, packet.payload, Instant::now());
                    }
                    self.told.notify_one();
                }
                Err(error) => log::debug!("ospf: cannot receive on {interface}: {error}"),
            }
        }
    }

    async fn keep_polling(&'static self, router: &'static Router) {
        let mut te = router.drivers.te.watch();
        loop {
            self.poll(router);
            te.mark_unchanged();
            let deadline = self.protocol.borrow().as_ref().and_then(lsr_ospf::Router::deadline);
            tokio::select! {
                () = self.told.notified() => {}
                _ = te.changed() => {}
                () = tokio::time::sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => {}
            }
        }
    }

    fn poll(&self, router: &Router) {
        let mut protocol = self.protocol.borrow_mut();
        let Some(protocol) = protocol.as_mut() else { return };
        self.carry_out(router, router.drivers.te.edit(|database| protocol.poll(database, Instant::now())));
    }

    /// Says whether OSPF was running.
    fn leave(&self, router: &Router) -> bool {
        let Some(protocol) = self.protocol.take() else { return false };
        self.carry_out(router, router.drivers.te.edit(|database| protocol.stop(database, Instant::now())));
        true
    }

    fn carry_out(&self, router: &Router, Output { datagrams, changes, events }: Output) {
        for datagram in datagrams {
            let taps = self.taps.borrow();
            let Some(tap) = taps.get(&datagram.interface) else { continue };
            if let Err(error) = tap.socket.send(&datagram.payload, datagram.destination) {
                log::debug!("ospf: cannot send to {} on {}: {error}", datagram.destination, datagram.interface);
                self.send_failures.update(|count| count + 1);
            }
        }
        for event in events {
            let subject = format_args!("ospf {} on {}", event.router_id, event.interface);
            router.emit(EventKind::Session, subject, event.state, event.cause);
        }
        changes.chunks(BATCH).for_each(|batch| self.install(router, batch));
    }

    /// One route that the RIB refuses must not keep the others out, nor leave its older self in.
    fn install(&self, router: &Router, changes: &[Change]) {
        for (change, error) in router.install_each(Owner::Ospf, changes) {
            let Change::SetRoute(route) = change else {
                log::error!("ospf: cannot withdraw a route: {}", error.cause);
                continue;
            };
            if self.refused_routes.replace(self.refused_routes.get() + 1).is_multiple_of(1000) {
                log::warn!("ospf: the route to {} is refused: {}", route.prefix, error.cause);
            }
            self.install(router, &[Change::DeleteRoute(route.prefix)]);
        }
    }
}
