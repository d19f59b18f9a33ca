//! The task that turns the speaker's timers, hears its Hellos and does what it asks.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use ipnet::IpNet;
use lsr_ldp::{ConnectionId, Output, Reach, Settings, Speaker, wire};
use lsr_model::api::{Code, Error, EventKind, Result};
use lsr_model::{NextHop, Owner};
use tokio::sync::Notify;
use tokio::task::{JoinHandle, spawn_local, yield_now};

use super::connection::Connection;
use super::hellos::Hellos;
use super::listener::Listener;
use crate::router::Router;

/// How long the task sleeps when the speaker has no timer.
const IDLE: Duration = Duration::from_secs(3600);

/// LDP from the time that it is turned on until it is turned off.
pub(super) struct Instance {
    router: &'static Router,
    pub(super) speaker: RefCell<Speaker>,
    /// Told whenever the speaker may have work.
    pub(super) wake: Notify,
    pub(super) connections: RefCell<BTreeMap<ConnectionId, Rc<Connection>>>,
    /// How many closed connections still wait for their farewell to be read.
    pub(super) lingering: Cell<usize>,
    interfaces_changed: Cell<bool>,
    stopping: Cell<bool>,
    task: Cell<Option<JoinHandle<()>>>,
}

impl Instance {
    pub(super) fn start(router: &'static Router, settings: Settings) -> Result<Rc<Self>> {
        let failed = |error: io::Error| {
            let hint = if error.kind() == io::ErrorKind::AddrInUse { "; is another LDP daemon running?" } else { "" };
            Error::new(Code::Failed, format!("cannot open port {}: {error}{hint}", wire::PORT)).within("ldp")
        };
        let (hellos, listener) = (Hellos::open().map_err(failed)?, Listener::open().map_err(failed)?);
        let sequence = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u32;
        let instance = Rc::new(Self {
            router,
            speaker: Speaker::new(settings, sequence, Instant::now()).into(),
            wake: Notify::new(),
            connections: RefCell::default(),
            lingering: Cell::new(0),
            interfaces_changed: Cell::new(true),
            stopping: Cell::new(false),
            task: Cell::new(None),
        });
        instance.task.set(Some(spawn_local(instance.clone().run(hellos, listener))));
        Ok(instance)
    }

    /// Returns when the peers have been told, and the port is free.
    pub(super) async fn stop(&self) {
        self.stopping.set(true);
        self.wake.notify_one();
        if let Some(task) = self.task.take() {
            _ = task.await;
        }
    }

    /// Tells the speaker of an event, and has it settle soon.
    pub(super) fn tell<T>(&self, event: impl FnOnce(&mut Speaker, Instant) -> T) -> T {
        self.wake.notify_one();
        event(&mut self.speaker.borrow_mut(), Instant::now())
    }

    pub(super) fn configure(&self, settings: Settings) {
        self.interfaces_changed.set(true);
        self.tell(|speaker, now| speaker.configure(settings, now));
    }

    pub(super) fn follow_routes(&self, prefixes: &[IpNet]) {
        let rib = self.router.rib();
        let reach = |prefix: IpNet| {
            let best = rib.underlying_route(prefix)?;
            let is_address = best.route.paths.iter().any(|path| path.next_hop == NextHop::Local);
            let is_host_subnet = || rib.interfaces().any(|it| it.interface.addresses.contains(&prefix));
            match (best.owner, is_address) {
                // An address inside one of our subnets is no FEC of its own.
                (Owner::Connected, true) if !is_host_subnet() => None,
                (Owner::Connected, _) | (_, true) => Some(Reach::Connected),
                _ => Some(Reach::Routed(best.route.clone())),
            }
        };
        self.tell(|speaker, _| {
            for prefix in prefixes.iter().filter_map(super::ipv4) {
                speaker.set_route(prefix, reach(prefix.into()));
            }
        });
    }

    async fn run(self: Rc<Self>, mut hellos: Hellos, mut listener: Listener) {
        while !self.stopping.get() {
            self.settle(&mut hellos, &mut listener);
            // Even with work left, the workers' events and other clients get their turn.
            yield_now().await;
            let deadline = self.deadline();
            tokio::select! {
                () = self.wake.notified() => {}
                () = tokio::time::sleep_until(deadline.into()) => {}
                () = hellos.readable() => hellos.receive(&mut self.speaker.borrow_mut()),
                (stream, address) = listener.accept() => Connection::accept(&self, stream, address, listener.key(address)),
            }
        }
        self.speaker.borrow_mut().shut_down(Instant::now());
        self.perform_outputs(&hellos);
        while !self.connections.borrow().is_empty() {
            self.wake.notified().await;
        }
    }

    fn deadline(&self) -> Instant {
        let speaker = self.speaker.borrow();
        if speaker.is_busy() {
            self.wake.notify_one();
        }
        speaker.deadline().unwrap_or_else(|| Instant::now() + IDLE)
    }

    fn settle(self: &Rc<Self>, hellos: &mut Hellos, listener: &mut Listener) {
        if self.interfaces_changed.take() {
            hellos.join(self.speaker.borrow().settings().ldp.interfaces.keys());
        }
        let changes = self.speaker.borrow_mut().settle(Instant::now());
        for (change, error) in self.router.install_each(Owner::Ldp, &changes) {
            self.speaker.borrow_mut().refused(change.clone(), error.cause, Instant::now());
        }
        // Before the Hello that makes the neighbor connect.
        let keys = self.speaker.borrow_mut().take_listener_keys();
        for (stream, address) in keys.into_iter().flat_map(|keys| listener.set_keys(keys)).collect::<Vec<_>>() {
            Connection::accept(self, stream, address, listener.key(address));
        }
        self.perform_outputs(hellos);
        let speaker = self.speaker.borrow();
        for (_, connection) in self.connections.borrow().iter().filter(|(id, _)| speaker.wants_to_transmit(**id)) {
            connection.wake();
        }
    }

    fn perform_outputs(self: &Rc<Self>, hellos: &Hellos) {
        let state = |up| if up { "up" } else { "down" };
        let outputs = self.speaker.borrow_mut().take_outputs();
        for output in outputs {
            let connection = |id| self.connections.borrow().get(&id).cloned();
            match output {
                Output::Hello { link, source, destination, datagram } => {
                    if let Err(error) = hellos.send(link.as_ref(), source, destination, &datagram) {
                        log::debug!("LDP cannot send a Hello from {source} to {destination}: {error}");
                    }
                }
                Output::Connect { connection, address, password, gtsm } => {
                    Connection::open(self, connection, address, password, gtsm);
                }
                Output::EnforceGtsm(id) => connection(id).into_iter().for_each(|found| found.enforce_gtsm()),
                Output::Close { connection: id, farewell } => {
                    if let Some(found) = connection(id) {
                        found.close(farewell);
                    }
                }
                Output::Adjacency { neighbor, up, detail } => {
                    self.router.emit(EventKind::Session, format_args!("ldp adjacency {neighbor}"), state(up), detail);
                }
                Output::Session { neighbor, up, detail } => {
                    self.router.emit(EventKind::Session, format_args!("ldp {neighbor}"), state(up), detail);
                }
            }
        }
    }
}
