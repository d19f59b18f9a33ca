//! The slow path's thread: it feeds `SlowPath` from the workers, the TAPs and the daemon, and carries out its effects.

use std::{
    collections::HashMap,
    os::fd::OwnedFd,
    sync::{Arc, atomic::Ordering::Relaxed, mpsc},
    time::Instant,
};

use lsr_fib::{InterfaceId, PortId, Reader};
use lsr_forward::{Effect, Made, Outgoing, SlowPath};
use lsr_model::{DropReason, Idle};
use nix::{
    errno::Errno,
    sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags},
    unistd,
};

use crate::{
    Event, LONGEST_FRAME, Shared,
    frame_ring::{Receiver, Sender},
    output::{Ledger, Punted},
};

/// Frames taken from one source before the next has its turn.
const QUANTUM: usize = 32;
const DOORBELL: u64 = u64::MAX;

/// An interface's new TAP, or none.
pub(crate) type TapChange = (InterfaceId, Option<Arc<OwnedFd>>);

/// The channels that lead to and from the thread.
pub(crate) struct Channels {
    /// One for each worker and class.
    pub(crate) punts: Vec<Receiver<Punted>>,
    pub(crate) to_workers: Vec<Sender<(PortId, InterfaceId)>>,
    pub(crate) tap_changes: mpsc::Receiver<TapChange>,
    pub(crate) outgoing: mpsc::Receiver<Outgoing>,
    pub(crate) resolutions: tokio::sync::mpsc::Sender<Event>,
    pub(crate) oam: tokio::sync::mpsc::Sender<Event>,
}

pub(crate) struct Thread {
    shared: Arc<Shared>,
    observer: Reader,
    channels: Channels,
    ledger: Ledger,
    logic: SlowPath,
    epoll: Epoll,
    taps: HashMap<InterfaceId, Arc<OwnedFd>>,
    frame: Vec<u8>,
    /// A bit for each worker that has been left frames since it was last woken.
    workers_to_wake: u64,
}

impl Thread {
    pub(crate) fn new(shared: Arc<Shared>, observer: Reader, channels: Channels, ledger: Ledger) -> nix::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&shared.slow_path.doorbell, EpollEvent::new(EpollFlags::EPOLLIN, DOORBELL))?;
        let (logic, taps, frame) = Default::default();
        Ok(Self { shared, observer, channels, ledger, logic, epoll, taps, frame, workers_to_wake: 0 })
    }

    pub(crate) fn run(mut self) {
        let shared = self.shared.clone();
        let doorbell = &shared.slow_path.doorbell;
        // In milliseconds. Polling workers ring no bell, and packets that wait for a neighbor need a clock.
        let longest_sleep = if shared.idle == Idle::Poll { 1_u16 } else { 100 };
        let mut ready = [EpollEvent::empty(); 64];
        let mut is_armed = false;
        while !shared.stopping.load(Relaxed) {
            self.ledger.counters.rounds.add(1);
            self.ledger.tap.refresh();
            self.change_taps();
            let found = self.take_punts() | self.take_outgoing();
            self.logic.retry(&self.observer.enter(), Instant::now());
            self.carry_out(None);
            self.wake_workers();

            let sleep = if is_armed && !found { longest_sleep } else { 0 };
            let count = self.epoll.wait(&mut ready, sleep).unwrap_or(0);
            for event in &ready[..count] {
                match event.data() {
                    DOORBELL => doorbell.silence(),
                    interface => self.read_tap(InterfaceId(interface as u16)),
                }
            }
            self.wake_workers();
            is_armed = !found;
            if is_armed { doorbell.arm() } else { doorbell.disarm() }
        }
    }

    fn change_taps(&mut self) {
        while let Ok((interface, tap)) = self.channels.tap_changes.try_recv() {
            self.forget_tap(interface);
            let Some(tap) = tap else { continue };
            match self.epoll.add(&tap, EpollEvent::new(EpollFlags::EPOLLIN, interface.0.into())) {
                Ok(()) => drop(self.taps.insert(interface, tap)),
                Err(cause) => log::error!("cannot watch a TAP, so the host is cut off from its interface: {cause}"),
            }
        }
    }

    fn forget_tap(&mut self, interface: InterfaceId) {
        if let Some(tap) = self.taps.remove(&interface) {
            let _ = self.epoll.delete(&tap);
        }
    }

    fn take_punts(&mut self) -> bool {
        let mut found = false;
        for ring in 0..self.channels.punts.len() {
            for _ in 0..QUANTUM {
                let Some(Punted { port, punt, ingress }) = self.channels.punts[ring].pop(&mut self.frame) else {
                    break;
                };
                self.logic.punted(&self.observer.enter(), port, punt, self.frame.clone(), Instant::now());
                self.carry_out(ingress);
                found = true;
            }
        }
        found
    }

    fn take_outgoing(&mut self) -> bool {
        let mut found = false;
        for packet in self.channels.outgoing.try_iter().take(QUANTUM) {
            self.shared.slow_path_counters.from_oam.add(1);
            self.logic.originate(&self.observer.enter(), packet, Instant::now());
            found = true;
        }
        self.carry_out(None);
        found
    }

    fn read_tap(&mut self, interface: InterfaceId) {
        let mut buffer = [0; LONGEST_FRAME];
        for _ in 0..QUANTUM {
            let Some(tap) = self.taps.get(&interface) else { return };
            let len = match unistd::read(tap, &mut buffer) {
                Ok(len @ 1..) => len,
                Err(Errno::EAGAIN | Errno::EINTR) => return,
                // It has been deleted, and would be reported as ready forever.
                Ok(0) | Err(_) => return self.forget_tap(interface),
            };
            self.shared.slow_path_counters.from_host.add(1);
            if len >= LONGEST_FRAME {
                // Someone has raised the TAP's MTU, and the frame has been cut.
                self.ledger.discard(DropReason::TooBig, Some(interface), &buffer);
                continue;
            }
            self.frame.extend_from_slice(&buffer[..len]);
            self.logic.host_sent(&self.observer.enter(), interface, self.frame.clone(), Instant::now());
            self.carry_out(Some(interface));
        }
    }

    /// Carries out what has been asked for because of `self.frame`, which came by `ingress`, and forgets the frame.
    fn carry_out(&mut self, ingress: Option<InterfaceId>) {
        let Channels { to_workers, resolutions, oam, .. } = &mut self.channels;
        let (counters, Made { icmp_errors, fragmented, fragments }) =
            (&self.shared.slow_path_counters, self.logic.take_made());
        counters.icmp_errors.add(icmp_errors);
        counters.fragmented.add(fragmented);
        counters.fragments.add(fragments);
        for effect in self.logic.effects() {
            match effect {
                Effect::Send { interface, frame } => {
                    let port = self.observer.enter().interface(interface).map(|interface| interface.port);
                    let owner = |port: PortId| Some((port, *self.shared.ports.get(port.index())?.owners.tx.first()?));
                    match port.and_then(owner) {
                        Some((port, worker)) if to_workers[worker].push((port, interface), &frame) => {
                            self.workers_to_wake |= 1 << worker;
                        }
                        Some(_) => self.ledger.discard(DropReason::SlowPathFull, Some(interface), &frame),
                        None => self.ledger.discard(DropReason::PathDown, Some(interface), &frame),
                    }
                }
                Effect::Deliver { interface, frame } => match self.taps.get(&interface) {
                    Some(tap) if unistd::write(tap, &frame).is_ok() => counters.to_host.add(1),
                    Some(_) => self.ledger.discard(DropReason::HostQueueFull, Some(interface), &frame),
                    None => self.ledger.discard(DropReason::NoHost, Some(interface), &frame),
                },
                // If this is lost, the packets that wait are dropped in time, and the next one asks again.
                Effect::Resolve { interface, address } => {
                    drop(resolutions.try_send(Event::Resolve { interface, address }))
                }
                Effect::Oam(packet) => match oam.try_send(Event::Oam(packet)) {
                    Ok(()) => counters.to_oam.add(1),
                    Err(_) => self.ledger.discard(DropReason::SlowPathFull, ingress, &self.frame),
                },
                // A packet that has waited, or is the daemon's own, has no frame to show.
                Effect::Drop(reason) if self.frame.is_empty() => self.ledger.counters.drops(reason).add(1),
                Effect::Drop(reason) => self.ledger.discard(reason, ingress, &self.frame),
            }
        }
        self.frame.clear();
    }

    fn wake_workers(&mut self) {
        let to_wake = std::mem::take(&mut self.workers_to_wake);
        let workers = self.shared.workers.iter().enumerate();
        workers.filter(|(index, _)| to_wake >> index & 1 != 0).for_each(|(_, worker)| worker.doorbell.ring());
    }
}
