//! One trouble after another, each healed and recovered from, while tables change and clients visit.

use std::time::{Duration, Instant};

use fastrand::Rng;
use lsr_lab::Signal;
use serde_json::{Value, json};

use crate::clients::Clients;
use crate::network::{HEAD, NAMES, Network, SOUTH};
use crate::tables::{self, Bulk};
use crate::traffic::Traffic;

/// Time is counted in steps, so a machine that is slow or suspended uses up no patience.
const STEP: Duration = Duration::from_millis(100);
const STEPS_TO_RECOVER: u32 = 1200;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Trouble {
    LinkFlap,
    LdpClear,
    LdpRestart,
    OspfRestart,
    RsvpRestart,
    LspChange,
    Crash,
}

impl Trouble {
    pub(crate) const ALL: [Self; 7] = [
        Self::LinkFlap,
        Self::LdpClear,
        Self::LdpRestart,
        Self::OspfRestart,
        Self::RsvpRestart,
        Self::LspChange,
        Self::Crash,
    ];
}

pub(crate) struct Mischief<'a> {
    pub(crate) network: &'a mut Network,
    traffic: &'a Traffic,
    /// Apart, so that a seed gives the same troubles however many steps a recovery takes.
    for_trouble: Rng,
    for_steps: Rng,
    clients: Clients,
    /// By router.
    bulk: [Option<Bulk>; NAMES.len()],
    began: Instant,
    troubles: u32,
    steps: u32,
}

impl<'a> Mischief<'a> {
    pub(crate) fn new(network: &'a mut Network, traffic: &'a Traffic, mut random: Rng) -> Self {
        let (for_trouble, for_steps, (clients, bulk)) = (random.fork(), random, Default::default());
        Self { network, traffic, for_trouble, for_steps, clients, bulk, began: Instant::now(), troubles: 0, steps: 0 }
    }

    pub(crate) fn cause(&mut self, trouble: Trouble) {
        let (any, steps) = (self.for_trouble.usize(..NAMES.len()), self.for_trouble.u32(..30));
        let router = match trouble {
            Trouble::LspChange => HEAD,
            Trouble::Crash => SOUTH,
            // An entry of the head's names its LSP, so its RSVP cannot be turned off.
            Trouble::RsvpRestart => self.for_trouble.usize(HEAD + 1..NAMES.len()),
            _ => any,
        };
        let place = if matches!(trouble, Trouble::LinkFlap) { format!("cable {any}") } else { NAMES[router].into() };
        println!("{:6.1} s  {trouble:?} at {place}", self.began.elapsed().as_secs_f64());
        match trouble {
            Trouble::LinkFlap => {
                self.network.cables[any].cut();
                self.take_steps(steps);
                self.network.cables[any].mend();
            }
            Trouble::LdpClear => drop(self.network.routers[router].call("ldp.clear", json!({}))),
            Trouble::LdpRestart => self.turn_off(router, "ldp", steps),
            Trouble::OspfRestart => self.turn_off(router, "ospf", steps),
            Trouble::RsvpRestart => self.turn_off(router, "te", steps),
            Trouble::LspChange => {
                let bandwidth = self.for_trouble.u32(..100_000_000);
                self.edit(router, |config| config["te"]["lsps"]["across"]["bandwidth"] = bandwidth.into());
            }
            Trouble::Crash => {
                self.network.routers[router].stop(Signal::SIGKILL);
                self.network.routers[router].restart();
                self.bulk[router] = None;
            }
        }
        self.troubles += 1;
        self.take_steps(10);
        self.await_recovery();
    }

    /// Until the protocols have converged, and then every flow has got a packet through.
    pub(crate) fn await_recovery(&mut self) {
        self.step_until(|this| this.network.unconverged());
        let sent = self.traffic.sent();
        self.step_until(|this| {
            let silent = this.traffic.silent_since(sent).filter(|_| !this.traffic.has_seen_a_wrong_packet());
            silent.map(|flow| format!("nothing of {flow:?} gets through"))
        });
    }

    /// Leaves the routers with the tables that they began with, and no clients.
    pub(crate) fn calm(&mut self) {
        self.clients.leave();
        for (bulk, router) in self.bulk.iter_mut().zip(&self.network.routers) {
            bulk.take().into_iter().for_each(|bulk| bulk.remove(router));
        }
    }

    /// Says how much was done.
    pub(crate) fn end(mut self) -> String {
        self.calm();
        format!("{} troubles, and {} steps of a table change and a client each", self.troubles, self.steps)
    }

    fn turn_off(&mut self, router: usize, section: &str, steps: u32) {
        let mut settings = Value::Null;
        self.edit(router, |config| settings = config[section].take());
        self.take_steps(steps);
        self.edit(router, |config| config[section] = settings);
    }

    fn edit(&self, router: usize, edit: impl FnOnce(&mut Value)) {
        let mut client = self.network.routers[router].connect();
        let mut config = client.call("config.get", json!({}));
        edit(&mut config);
        client.call("config.apply", json!({"config": config}));
    }

    fn step_until(&mut self, lack: impl Fn(&Self) -> Option<String>) {
        for steps in 0.. {
            let Some(lack) = lack(self) else { return };
            if steps % 100 == 99 {
                println!("          still, {lack}");
            }
            assert!(steps < STEPS_TO_RECOVER, "the network does not recover: {lack}");
            self.take_steps(1);
        }
    }

    fn take_steps(&mut self, count: u32) {
        for _ in 0..count {
            let index = self.for_steps.usize(..NAMES.len());
            let (router, random) = (&self.network.routers[index], &mut self.for_steps);
            if random.u8(..4) != 0 {
                tables::next_generation(&self.network.routers[HEAD], self.traffic.generations());
            } else if let Some(bulk) = self.bulk[index].take() {
                bulk.remove(router);
            } else {
                self.bulk[index] = Some(Bulk::add(router, index, random));
            }
            self.clients.visit(router, random);
            self.steps += 1;
            std::thread::sleep(STEP);
        }
    }
}
