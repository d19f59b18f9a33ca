//! What all interfaces share: the router's identity, the database, and the way out for packets and news.

use std::{net::Ipv4Addr, time::Instant};

use lsr_model::{
    Name,
    ospf::{AdjacencyState, OspfCounters},
};

use crate::{
    lsa::{self, LsaKey},
    lsdb::Lsdb,
    packet::OPTION_E,
    problem::Problem,
};

/// An OSPF packet to send, with TTL 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    pub interface: Name,
    pub destination: Ipv4Addr,
    pub payload: Vec<u8>,
}

/// A neighbor became or ceased to be fully adjacent, or met a new problem.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub interface: Name,
    pub router_id: Ipv4Addr,
    pub state: AdjacencyState,
    pub cause: String,
}

pub(crate) struct Area {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) id: Ipv4Addr,
    pub(crate) stub: bool,
    pub(crate) lsdb: Lsdb,
    /// The time of the call that is being served.
    pub(crate) now: Instant,
    pub(crate) started: Instant,
    /// Seconds since 1970 at the start.
    pub(crate) epoch: u32,
    /// An interface or an adjacency has changed, so our LSAs and next hops may have.
    pub(crate) links_changed: bool,
    pub(crate) datagrams: Vec<Datagram>,
    pub(crate) events: Vec<Event>,
    pub(crate) counters: OspfCounters,
}

impl Area {
    pub(crate) fn options(&self) -> u8 {
        if self.stub { 0 } else { OPTION_E }
    }

    /// Whether LSAs of this type belong in the area.
    pub(crate) fn carries(&self, key: LsaKey) -> bool {
        match key.kind {
            lsa::ROUTER..=lsa::ASBR_SUMMARY | lsa::LINK_OPAQUE | lsa::AREA_OPAQUE => true,
            lsa::EXTERNAL | lsa::AS_OPAQUE => !self.stub,
            _ => false,
        }
    }

    /// Seconds since 1970: a sequence number that does not go back when the router restarts.
    pub(crate) fn clock(&self) -> u32 {
        self.epoch.wrapping_add(self.now.duration_since(self.started).as_secs() as u32)
    }

    pub(crate) fn count(&mut self, problem: &Problem) {
        *self.counters.drops.entry(problem.name().into()).or_default() += 1;
    }
}
