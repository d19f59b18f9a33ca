//! A router with one worker and its slow path, on buffers that are plain vectors.

use std::net::IpAddr;
use std::time::Instant;

use lsr_fib::{Fib, InterfaceId, PortId, Reader};
use lsr_forward::{BURST, Copies, Effect, Fate, Outcome, SlowPath, switch};
use lsr_model::{Assignment, Change, Classification, Config, Mac, Multipath, Owner, Port};
use lsr_packet::mpls::Entry;
use lsr_packet::{ethernet, ip, udp};
use lsr_rib::{Globals, Rib};
use serde_json::{Value, json};

pub(crate) const LINKS: [&str; 3] = ["west", "east", "south"];
pub(crate) const WEST: InterfaceId = InterfaceId(2);
pub(crate) const EAST: InterfaceId = InterfaceId(0);

pub(crate) fn our_mac(link: usize) -> [u8; 6] {
    [2, 0, 0, 0, 0, link as u8 + 1]
}

pub(crate) fn peer_mac(link: usize) -> [u8; 6] {
    [2, 0, 0, 0, link as u8 + 1, 2]
}

pub(crate) fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// A path to the neighbor on a link.
pub(crate) fn to(link: usize, labels: &[u32]) -> Value {
    json!({"interface": LINKS[link], "via": format!("10.0.{}.2", link + 1), "labels": labels})
}

pub(crate) fn forward(label: u32, paths: &[Value]) -> Value {
    json!({"label": label, "action": "forward", "paths": paths})
}

/// Three links with a static neighbor each, and `sections`. Its `interfaces` adds keys to theirs.
pub(crate) fn configuration(mut sections: Value) -> Config {
    sections["version"] = 1.into();
    let mut neighbors = Vec::new();
    for (link, name) in LINKS.into_iter().enumerate() {
        let interface = &mut sections["interfaces"][name];
        interface["device"] = name.into();
        if interface["addresses"].is_null() {
            interface["addresses"] = json!([format!("10.0.{}.1/24", link + 1), format!("2001:db8:{}::1/64", link + 1)]);
        }
        neighbors
            .push(json!({"interface": name, "address": format!("10.0.{}.2", link + 1), "mac": Mac(peer_mac(link))}));
    }
    sections["neighbors"] = neighbors.into();
    serde_json::from_value(sections).unwrap()
}

/// A UDP packet of `size` bytes that may be fragmented.
pub(crate) fn datagram(source: &str, destination: &str, ttl: u8, size: usize) -> Vec<u8> {
    let header =
        ip::Header { ttl, identification: Some(7), ..ip::Header::new(address(source), address(destination), 0) };
    udp::packet(header, 1024, 9, &vec![b'x'; size - header.size() - udp::HEADER_LEN])
}

/// `payload` under labels, each with its TTL.
pub(crate) fn under(stack: &[(u32, u8)], payload: &[u8]) -> Vec<u8> {
    let entries = stack.iter().enumerate().map(|(at, &(label, ttl))| Entry::new(label, 0, at + 1 == stack.len(), ttl));
    entries.flat_map(Entry::to_bytes).chain(payload.iter().copied()).collect()
}

pub(crate) fn arriving(link: usize, ethertype: u16, packet: &[u8]) -> Vec<u8> {
    [&our_mac(link)[..], &peer_mac(link), &ethertype.to_be_bytes(), packet].concat()
}

/// The packet in a frame that was sent untagged on `interface`.
#[track_caller]
pub(crate) fn sent(effect: &Effect, on: InterfaceId, ethertype: u16) -> &[u8] {
    match effect {
        Effect::Send { interface, frame } if *interface == on && frame[12..14] == ethertype.to_be_bytes() => {
            &frame[14..]
        }
        other => panic!("not {ethertype:#x} on {on:?}: {other:x?}"),
    }
}

#[derive(Default)]
struct Collected(Vec<(Fate, Vec<u8>)>);

impl Copies<Vec<u8>> for Collected {
    fn copy(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        Some(bytes.to_vec())
    }

    fn emit(&mut self, frame: Option<Vec<u8>>, outcome: Outcome) {
        self.0.push((outcome.fate(), frame.unwrap_or_default()));
    }
}

pub(crate) struct Router {
    pub(crate) rib: Rib,
    pub(crate) observer: Reader,
    pub(crate) slow_path: SlowPath,
    pub(crate) now: Instant,
    worker: Reader,
}

impl Router {
    pub(crate) fn new(sections: Value) -> Self {
        Self::with(configuration(sections), 1)
    }

    pub(crate) fn with(config: Config, seed: u64) -> Self {
        let (mut fib, mut workers) = Fib::new(&[None]).unwrap();
        let observer = fib.observer();
        let port = |(link, name): (usize, &str)| Port {
            device: name.into(),
            driver: String::new(),
            mac: Mac(our_mac(link)),
            max_mtu: 9000,
            classification: Classification::Software,
            link_up: true,
            speed_mbps: None,
            kernel_interface: None,
            rx_queues: 1,
            tx_queues: 1,
            numa_node: None,
        };
        let mut rib = Rib::new(fib, &LINKS.into_iter().enumerate().map(port).collect::<Vec<_>>());
        let changes = (config.interfaces.into_iter().map(|(name, it)| Change::SetInterface(name, Box::new(it))))
            .chain(config.neighbors.into_iter().map(Change::SetNeighbor))
            .chain(config.tunnels.into_iter().map(|(name, it)| Change::SetTunnel(name, Box::new(it))))
            .chain(config.routes.into_iter().map(Change::SetRoute))
            .chain(config.ilm.into_iter().map(Change::SetIlm));
        let multipath = Multipath { seed: Some(seed), ..config.multipath };
        let globals = Globals { multipath, oam_ports: vec![3503], ..Globals::default() };
        rib.commit(Owner::Static, changes.collect(), Some(globals)).unwrap();
        rib.publish().unwrap();
        Self { rib, observer, slow_path: SlowPath::default(), now: Instant::now(), worker: workers.remove(0) }
    }

    pub(crate) fn set_link(&mut self, link: usize, up: bool) {
        self.rib.set_link(LINKS[link], up);
        self.rib.publish().unwrap();
    }

    /// What the worker makes of a burst: the copies, then the frames themselves.
    pub(crate) fn switch(
        &mut self,
        link: usize,
        mut frames: Vec<Vec<u8>>,
        classify: impl Fn(&Vec<u8>) -> Option<Assignment>,
    ) -> Vec<(Fate, Vec<u8>)> {
        let (mut outcomes, mut all) = ([Outcome::default(); BURST], Collected::default());
        let received_lens: Vec<_> = frames.iter().map(Vec::len).collect();
        switch(&self.worker.enter(), PortId(link as u16), classify, &mut frames, &mut outcomes, &mut all);
        for ((outcome, frame), received_len) in outcomes.iter().zip(&frames).zip(received_lens) {
            assert_eq!(outcome.received_len(), received_len);
            let summary = Outcome::summarize(&[*outcome]);
            assert!(summary.is_none_or(|summary| summary.sent_bytes == frame.len() as u64), "{summary:?}");
        }
        all.0.extend(outcomes.iter().map(|outcome| outcome.fate()).zip(frames));
        all.0
    }

    /// What the worker and the slow path together make of a frame.
    pub(crate) fn receive(&mut self, link: usize, frame: Vec<u8>) -> Vec<Effect> {
        let mut effects = Vec::new();
        for (fate, frame) in self.switch(link, vec![frame], |_| None) {
            match fate {
                Fate::Send(interface) => effects.push(Effect::Send { interface, frame }),
                Fate::Drop(reason) => effects.push(Effect::Drop(reason)),
                Fate::Punt(punt) => {
                    self.slow_path.punted(&self.observer.enter(), PortId(link as u16), punt, frame, self.now)
                }
            }
            effects.extend(self.slow_path.effects());
        }
        effects
    }

    pub(crate) fn labeled(&mut self, stack: &[(u32, u8)], payload: &[u8]) -> Vec<Effect> {
        self.receive(0, arriving(0, ethernet::MPLS, &under(stack, payload)))
    }
}
