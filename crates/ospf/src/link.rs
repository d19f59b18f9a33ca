//! An interface apart from its neighbors, and how packets leave by it.

use std::{
    collections::BTreeSet,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use lsr_model::{
    Name,
    ospf::{InterfaceState, Network, OspfInterface},
};

use crate::{
    ALL_D_ROUTERS, ALL_SPF_ROUTERS,
    area::{Area, Datagram},
    auth,
    lsa::{Header, LsaKey},
    packet::{Elected, HEADER_SIZE, Packet},
};

const IP_HEADER_SIZE: usize = 20;

/// What OSPF needs to know of one of the router's interfaces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Port {
    /// The primary one first.
    pub addresses: Vec<Ipv4Net>,
    pub mtu: u16,
    pub mpls_mtu: u16,
    pub up: bool,
}

impl Port {
    /// The address that packets are sent from.
    pub fn source(&self, router_id: Ipv4Addr) -> Ipv4Addr {
        self.addresses.first().map_or(router_id, Ipv4Net::addr)
    }

    /// `None` if the interface is unnumbered.
    pub(crate) fn subnet(&self) -> Option<Ipv4Net> {
        self.addresses.first().copied().filter(|address| address.prefix_len() < 32)
    }
}

/// An interface without its neighbors, so that one of those can be changed along with it.
pub(crate) struct Link {
    pub(crate) name: Name,
    /// From 1: the identifier of an unnumbered link, and the instance of the TE LSA.
    pub(crate) index: u16,
    pub(crate) config: OspfInterface,
    pub(crate) port: Port,
    pub(crate) address: Ipv4Addr,
    pub(crate) state: InterfaceState,
    pub(crate) elected: Elected,
    /// The event NeighborChange is scheduled.
    pub(crate) neighbor_change: bool,
    pub(crate) hello_at: Option<Instant>,
    pub(crate) wait_until: Option<Instant>,
    pub(crate) to_flood: BTreeSet<LsaKey>,
    pub(crate) delayed_acks: Vec<Header>,
    pub(crate) ack_at: Option<Instant>,
}

impl Link {
    pub(crate) fn is_lan(&self) -> bool {
        self.config.network == Network::Broadcast
    }

    /// Whether this router is the designated router or its backup.
    pub(crate) fn is_elected(&self) -> bool {
        matches!(self.state, InterfaceState::Dr | InterfaceState::Backup)
    }

    pub(crate) fn dead(&self) -> Duration {
        Duration::from_secs(self.config.dead_seconds().into())
    }

    pub(crate) fn retransmit_interval(&self) -> Duration {
        Duration::from_secs(self.config.retransmit_interval.into())
    }

    pub(crate) fn neighbor_key(&self, source: Ipv4Addr, router_id: Ipv4Addr) -> Ipv4Addr {
        if self.is_lan() { source } else { router_id }
    }

    /// Section 10.4.
    pub(crate) fn wants_adjacency(&self, neighbor: Ipv4Addr) -> bool {
        !self.is_lan() || self.is_elected() || [self.elected.dr, self.elected.backup].contains(&Some(neighbor))
    }

    /// The bytes that a packet has for its list of headers, requests or LSAs.
    pub(crate) fn room(&self) -> usize {
        const LONGEST_PREAMBLE: usize = 8;
        let digest = if self.config.keys.is_empty() { 0 } else { auth::MAX_DIGEST };
        usize::from(self.port.mtu) - IP_HEADER_SIZE - HEADER_SIZE - LONGEST_PREAMBLE - digest
    }

    /// Where floods and delayed acknowledgments go.
    pub(crate) fn flooding_address(&self) -> Ipv4Addr {
        if self.is_elected() { ALL_SPF_ROUTERS } else { ALL_D_ROUTERS }
    }

    /// On a point-to-point link, all goes to AllSPFRouters (8.1).
    pub(crate) fn send(&self, packet: &Packet, to: Ipv4Addr, area: &mut Area) {
        let mut payload = packet.write(area.router_id, area.id);
        auth::seal(&mut payload, self.config.signing_key(), area.clock());
        let destination = if self.is_lan() { to } else { ALL_SPF_ROUTERS };
        area.datagrams.push(Datagram { interface: self.name.clone(), destination, payload });
        area.counters.packets_sent += 1;
    }
}
