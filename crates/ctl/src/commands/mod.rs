//! The commands, one topic a module.

mod batch;
mod config;
mod daemon;
mod hierarchy;
mod ilm;
mod interface;
mod ldp;
mod neighbor;
mod ospf;
pub(crate) mod outcome;
mod packets;
mod ping;
mod route;
mod rsvp;
mod selftest;
mod server;
mod stats;
mod te;
#[cfg(test)]
mod tests;
mod top;
mod tunnel;

use crate::{Error, Result, Status, Topic};

/// In the order of the help and the manual.
pub(crate) const TOPICS: &[&Topic] = &[
    &ilm::TOPIC,
    &route::TOPIC,
    &neighbor::TOPIC,
    &tunnel::TOPIC,
    &interface::TOPIC,
    &ldp::TOPIC,
    &ospf::TOPIC,
    &te::TOPIC,
    &rsvp::TOPIC,
    &batch::TOPIC,
    &config::TOPIC,
    &stats::TOPIC,
    &packets::TOPIC,
    &ping::TOPIC,
    &selftest::TOPIC,
    &daemon::TOPIC,
    &server::TOPIC,
    &crate::help::TOPIC,
];

/// Fails if the listing of one named thing was empty.
fn ensure_found(count: usize, named: Option<String>) -> Result {
    match named {
        Some(thing) if count == 0 => Err(Error::new(Status::NotFound, format!("there is no {thing}"))),
        _ => Ok(()),
    }
}
