//! OSPFv2 (RFC 2328) as an internal router of one area, with traffic engineering (RFC 3630, RFC 4203).
//!
//! A [`Router`] does no I/O and reads no clock. Give it its [`Settings`] and the packets that arrive; after those,
//! and at [`Router::deadline`], call [`Router::poll`] for what to send and install.
//!
//! Section numbers in comments are those of RFC 2328.
#![forbid(unsafe_code)]

mod area;
mod audit;
mod auth;
mod election;
mod exchange;
mod flood;
mod hello;
mod interface;
mod link;
mod lsa;
mod lsdb;
mod neighbor;
mod originate;
mod packet;
mod problem;
mod report;
mod router;
mod routes;
mod schedule;
mod spf;
mod te;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;

pub use area::{Datagram, Event};
pub use link::Port;
pub use lsa::LsaKey;
pub use router::{Output, Router, Settings};

/// The IP protocol number.
pub const PROTOCOL: u8 = 89;
pub const ALL_SPF_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
pub const ALL_D_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 6);
