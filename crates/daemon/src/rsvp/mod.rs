//! The driver of RSVP-TE.

mod report;
mod socket;

use std::cell::RefCell;
use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use lsr_fib::Via;
use lsr_forward::Outgoing;
use lsr_model::api::{Code, Error, Result};
use lsr_model::rsvp::validate_lsps;
use lsr_model::{Config, NextHop, Owner};
use lsr_rib::{Globals, Rib};
use lsr_rsvp::{Context, Packet, Settings};
use tokio::sync::Notify;
use tokio::task::{spawn_local, yield_now};
use tokio::time::{sleep, sleep_until};

use crate::driver::{Driver, Notice};
use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;
use socket::Socket;

/// Packets that are read before their changes are committed together, and other tasks have their turn.
const BATCH: usize = 32;
const LARGEST_PACKET: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Rsvp {
    /// It outlives the `te` section until its neighbors have been told.
    running: RefCell<Option<Running>>,
    /// Wakes `run`, whose deadline may have moved.
    changed: Notify,
}

struct Running {
    protocol: lsr_rsvp::Rsvp,
    socket: Rc<Socket>,
}

impl Driver for Rsvp {
    fn check(config: &Config) -> Result<()> {
        let Some(te) = &config.te else { return Ok(()) };
        let router_id = config.router_id.ok_or_else(|| Error::invalid("router_id", "`te` needs a `router_id`"))?;
        te.rsvp.validate().map_err(|error| error.within("te.rsvp"))?;
        let addresses = config.interfaces.values().flat_map(|interface| &interface.addresses).map(|own| own.addr());
        let own: HashSet<IpAddr> = addresses.chain([router_id.into()]).collect();
        validate_lsps(&te.lsps, router_id, |address| own.contains(&address.into()))
            .map_err(|error| error.within("te.lsps"))
    }

    fn globals(config: &Config, globals: &mut Globals) {
        let Some(te) = &config.te else { return };
        globals.rsvp = true;
        globals.label_ranges.push((Owner::Rsvp, te.rsvp.label_range));
        globals.signaled_tunnels.extend(te.lsps.keys().cloned());
    }

    fn methods(methods: &mut Methods) {
        report::methods(methods);
    }

    fn metrics(&self, router: &'static Router, out: &mut Metrics) {
        let _ = self.read(router, |protocol| report::metrics(protocol, out));
    }

    async fn configure(&'static self, router: &'static Router) -> Result<()> {
        let config = router.config();
        let Some((te, router_id)) = config.te.as_ref().zip(config.router_id) else {
            self.step(router, |protocol, cx| protocol.shut_down(cx));
            return Ok(());
        };
        let settings = Settings { router_id, interfaces: &config.interfaces, te, has_igp: config.ospf.is_some() };
        let failed = |cause| Error::new(Code::Failed, format!("cannot listen for RSVP: {cause}")).within("te");
        let socket = self.running.borrow().as_ref().map(|running| running.socket.clone());
        let socket = socket.map_or_else(|| Socket::open().map(Rc::new), Ok).map_err(failed)?;
        let taps = config.interfaces.iter().filter(|(_, interface)| interface.host).map(|(name, _)| name);
        socket.listen(taps).map_err(failed)?;
        if self.running.borrow().is_none() {
            // The sequence numbers of INTEGRITY objects rise from one start to the next (RFC 2747 section 3.2).
            let sequence_number = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() << 32;
            let protocol =
                with_context(router, |cx| lsr_rsvp::Rsvp::new(cx, settings, fastrand::u64(..), sequence_number));
            self.running.replace(Some(Running { protocol, socket: socket.clone() }));
            spawn_local(self.run(router, socket));
        }
        self.step(router, |protocol, cx| {
            protocol.configure(cx, settings);
            config.interfaces.keys().for_each(|name| protocol.set_link(cx, name, router.link_up(name)));
        });
        Ok(())
    }

    fn notice(&'static self, router: &'static Router, notice: &Notice) {
        match notice {
            Notice::Link { interface, up } => {
                _ = self.step(router, |protocol, cx| protocol.set_link(cx, interface, *up))
            }
            Notice::Routes(_) => _ = self.step(router, |protocol, _| protocol.topology_changed()),
            _ => {}
        }
    }

    async fn stop(&'static self, router: &'static Router) {
        self.step(router, |protocol, cx| protocol.shut_down(cx));
        while self.running.borrow().as_ref().is_some_and(|running| !running.protocol.is_idle()) {
            sleep(Duration::from_millis(5)).await;
        }
    }
}

impl Rsvp {
    async fn run(&'static self, router: &'static Router, socket: Rc<Socket>) {
        let mut topology = router.drivers.te.watch();
        let mut buffer = vec![0; LARGEST_PACKET];
        loop {
            self.carry_out(router, |protocol, cx| {
                for _ in 0..BATCH {
                    let Some((interface, packet)) = socket.try_receive(&mut buffer) else { break };
                    interface.into_iter().for_each(|interface| protocol.receive(cx, &interface, packet));
                }
                protocol.advance(cx);
            });
            let is_done = |running: &mut Running| router.config().te.is_none() && running.protocol.is_idle();
            if self.running.borrow_mut().take_if(is_done).is_some() {
                return;
            }
            yield_now().await;
            let deadline = self.running.borrow().as_ref().and_then(|running| running.protocol.next_deadline());
            if deadline.is_none_or(|deadline| deadline > Instant::now()) {
                tokio::select! {
                    () = socket.readable() => {}
                    () = self.changed.notified() => {}
                    _ = topology.changed() => {}
                    () = sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => {}
                }
            }
        }
    }

    /// Acts on the protocol from outside `run`.
    fn step<T>(&self, router: &Router, act: impl FnOnce(&mut lsr_rsvp::Rsvp, &mut Context) -> T) -> Option<T> {
        self.changed.notify_one();
        self.carry_out(router, act)
    }

    /// Acts on the protocol, if it runs, and does what it then asks for.
    fn carry_out<T>(&self, router: &Router, act: impl FnOnce(&mut lsr_rsvp::Rsvp, &mut Context) -> T) -> Option<T> {
        let mut running = self.running.borrow_mut();
        let protocol = &mut running.as_mut()?.protocol;
        let result = with_context(router, |cx| act(protocol, cx));
        loop {
            let output = protocol.take_output();
            let refused = router.install_each(Owner::Rsvp, &output.changes);
            output.packets.into_iter().for_each(|packet| send(router, packet));
            output
                .events
                .into_iter()
                .for_each(|event| router.emit(event.kind, event.subject, event.state, event.detail));
            if refused.is_empty() {
                return Some(result);
            }
            for (change, error) in refused {
                log::error!("the tables refused an entry of RSVP: {}", error.cause);
                with_context(router, |cx| protocol.refused(cx, change));
            }
        }
    }

    fn read<T>(&self, router: &Router, read: impl FnOnce(&lsr_rsvp::Rsvp) -> T) -> Result<T> {
        let running = self.running.borrow();
        let running = running.as_ref().filter(|_| router.config().te.is_some());
        running.map(|running| read(&running.protocol)).ok_or_else(off)
    }
}

fn off() -> Error {
    Error::new(Code::NotConfigured, "RSVP is off: the configuration has no `te`")
}

fn with_context<T>(router: &Router, act: impl FnOnce(&mut Context) -> T) -> T {
    let next_hop = |address| next_hop(&router.rib(), address);
    router.drivers.te.edit(|database| act(&mut Context { now: Instant::now(), database, next_hop: &next_hop }))
}

/// The neighbor of the longest route that has one: a route into a tunnel, perhaps this very LSP, is passed over.
fn next_hop(rib: &Rib, address: Ipv4Addr) -> Option<Ipv4Addr> {
    let prefixes = std::iter::successors(Some(IpAddr::from(address).into()), ipnet::IpNet::supernet);
    let owners = [Owner::Connected, Owner::Static, Owner::Ospf, Owner::Kernel];
    let routes = prefixes.flat_map(|prefix| owners.into_iter().filter_map(move |owner| rib.route(prefix, owner)));
    let is_up = |name| rib.interface(name).is_some_and(|interface| interface.up);
    routes.flat_map(|found| found.route.paths.iter().chain(&found.route.backup)).find_map(|path| match &path.next_hop {
        NextHop::Neighbor { interface, via: IpAddr::V4(via) } if is_up(interface) => Some(*via),
        NextHop::Attached { interface } if is_up(interface) => Some(address),
        _ => None,
    })
}

fn send(router: &Router, Packet { interface, neighbor, bytes }: Packet) {
    let next_hop = interface.map(|interface| NextHop::Neighbor { interface, via: neighbor.into() });
    // An interface that has just been deleted has no way left to its neighbor.
    if let Some(via) = next_hop.map_or(Some(Via::Route), |next_hop| router.rib().via(&next_hop)) {
        router.dataplane().send(Outgoing { via, labeled: false, packet: bytes });
    }
}
