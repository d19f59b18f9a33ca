//! One router whose three links end at the test, and shorthand for its tables.
//!
//! | Link | The router | Its static neighbor |
//! |---|---|---|
//! | `west` | 10.0.1.1/24, 2001:db8:1::1/64 | 10.0.1.2, 2001:db8:1::2 |
//! | `east` | 10.0.2.1/24, 2001:db8:2::1/64 | 10.0.2.2, 2001:db8:2::2 |
//! | `south` | 10.0.3.1/24, 2001:db8:3::1/64 | 10.0.3.2, 2001:db8:3::2 |
//!
//! The router id is 10.255.0.1, and no interface has a TAP unless the test says so.

use std::ops::Deref;
use std::path::Path;

use serde_json::{Value, json};

use crate::frame::{self, Entry, Mac, mac_text};
use crate::{Node, Router, Wire, interface, wait_eq};

const LINKS: [&str; 3] = ["west", "east", "south"];

pub struct Bench {
    pub router: Router,
    pub west: Side,
    pub east: Side,
    pub south: Side,
}

impl Bench {
    /// Starts with [`configuration`] of these additions.
    #[track_caller]
    pub fn start(lsrd: impl AsRef<Path>, additions: Value) -> Self {
        Self::start_with(lsrd, additions, &[])
    }

    #[track_caller]
    pub fn start_with(lsrd: impl AsRef<Path>, additions: Value, flags: &[&str]) -> Self {
        let node = Node::new("bench");
        let [west, east, south] = LINKS.map(|name| Side {
            wire: Wire::to(node.port(name)),
            router_mac: router_mac(name),
            peer_mac: peer_mac(name),
        });
        Self { router: Router::start_with(lsrd, &node, &configuration(additions), flags), west, east, south }
    }

    /// Sends a frame, and waits until it is counted as dropped for this reason.
    #[track_caller]
    pub fn expect_drop(&self, side: &Side, frame: &[u8], reason: &str) {
        let before = self.router.drops(reason);
        side.send(frame);
        wait_eq(&format!("the {reason} drop of {}", frame::hex(frame)), || self.router.drops(reason), before + 1);
    }
}

/// The wire to one of the router's interfaces.
pub struct Side {
    wire: Wire,
    pub router_mac: Mac,
    pub peer_mac: Mac,
}

impl Deref for Side {
    type Target = Wire;

    fn deref(&self) -> &Wire {
        &self.wire
    }
}

impl Side {
    /// A frame from the neighbor to the router.
    pub fn arriving(&self, ethertype: u16, body: &[u8]) -> Vec<u8> {
        frame::ethernet(self.router_mac, self.peer_mac, ethertype, body)
    }

    /// A frame from the router to the neighbor.
    pub fn leaving(&self, ethertype: u16, body: &[u8]) -> Vec<u8> {
        frame::ethernet(self.peer_mac, self.router_mac, ethertype, body)
    }

    #[track_caller]
    pub fn send_labeled(&self, entries: &[impl Entry], payload: &[u8]) {
        self.send(&self.arriving(frame::MPLS, &frame::stack(entries, payload)));
    }

    #[track_caller]
    pub fn expect_labeled(&self, entries: &[impl Entry], payload: &[u8]) {
        self.expect(&self.leaving(frame::MPLS, &frame::stack(entries, payload)));
    }

    #[track_caller]
    pub fn send_ip(&self, packet: &[u8]) {
        self.send(&self.arriving(ip_ethertype(packet), packet));
    }

    #[track_caller]
    pub fn expect_ip(&self, packet: &[u8]) {
        self.expect(&self.leaving(ip_ethertype(packet), packet));
    }
}

fn ip_ethertype(packet: &[u8]) -> u16 {
    if packet[0] >> 4 == 6 { frame::IPV6 } else { frame::IPV4 }
}

fn number(link: &str) -> u8 {
    LINKS.iter().position(|&name| name == link).expect("west, east or south") as u8 + 1
}

fn router_mac(link: &str) -> Mac {
    [2, 0, 0, 0, 0, number(link)]
}

fn peer_mac(link: &str) -> Mac {
    [2, 0, 0, 0, number(link), 2]
}

/// The bench's configuration, with the additions [`merged`] in.
pub fn configuration(additions: Value) -> Value {
    let (mut interfaces, mut neighbors) = (json!({}), Vec::new());
    for (name, n) in LINKS.map(|name| (name, number(name))) {
        let bare = interface(name, &[&format!("10.0.{n}.1/24"), &format!("2001:db8:{n}::1/64")]);
        interfaces[name] = merged(bare, json!({"mac": mac_text(router_mac(name)), "host": false}));
        for address in [format!("10.0.{n}.2"), format!("2001:db8:{n}::2")] {
            neighbors.push(json!({"interface": name, "address": address, "mac": mac_text(peer_mac(name))}));
        }
    }
    merged(
        json!({"version": 1, "router_id": "10.255.0.1", "interfaces": interfaces, "neighbors": neighbors}),
        additions,
    )
}

/// Merges objects key by key, at any depth; any other addition replaces.
pub fn merged(mut base: Value, additions: Value) -> Value {
    match additions {
        Value::Object(additions) if base.is_object() => {
            additions.into_iter().for_each(|(key, value)| base[&key] = merged(base[&key].take(), value));
            base
        }
        other => other,
    }
}

/// A path to the IPv4 neighbor on a link.
pub fn to(link: &str, labels: &[u32]) -> Value {
    json!({"interface": link, "via": format!("10.0.{}.2", number(link)), "labels": labels})
}

pub fn forward(label: u32, paths: &[Value]) -> Value {
    json!({"label": label, "action": "forward", "paths": paths})
}

pub fn lookup(label: u32) -> Value {
    json!({"label": label, "action": "lookup"})
}

pub fn route(prefix: &str, paths: &[Value]) -> Value {
    json!({"prefix": prefix, "paths": paths})
}
