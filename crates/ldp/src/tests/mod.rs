//! Whole speakers: in simulated networks, and facing a scripted peer.

mod bindings;
mod limits;
mod loopback;
mod network;
mod random;
mod script;
mod sessions;
mod trees;

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use lsr_model::{Label, Name};

fn prefix(text: &str) -> Ipv4Net {
    text.parse().unwrap()
}

fn label(value: u32) -> Label {
    Label::from_bits(value)
}

fn router_id(router: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, router as u8 + 1)
}

/// Every router's interface on a LAN has the LAN's name.
fn lan_name(lan: usize) -> Name {
    format!("lan{lan}").parse().unwrap()
}

fn address(lan: usize, router: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, lan as u8, router as u8 + 1)
}
