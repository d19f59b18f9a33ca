use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use lsr_model::ldp::SessionState;
use lsr_model::{Name, NextHop};
use smallvec::SmallVec;

use crate::Settings;
use crate::ids::PeerKey;
use crate::session::Session;

/// Where Hellos are exchanged.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Medium {
    Link(Name),
    Target(Ipv4Addr),
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Link(name) => write!(f, "on {name}"),
            Self::Target(address) => write!(f, "targeted at {address}"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Adjacency {
    pub(crate) source: Ipv4Addr,
    pub(crate) hold_time: u16,
    /// Never, if both ends proposed so.
    pub(crate) expires: Option<Instant>,
    /// Both ends set the G flag.
    pub(crate) gtsm: bool,
    /// We have answered one of its Hellos since the session was last lost.
    pub(crate) greeted: bool,
}

/// A neighbor with at least one adjacency.
#[derive(Debug)]
pub(crate) struct Peer {
    pub(crate) transport: Ipv4Addr,
    pub(crate) adjacencies: BTreeMap<Medium, Adjacency>,
    /// The configuration sequence number of its last Hello.
    pub(crate) sequence: Option<u32>,
    pub(crate) session: Option<Session>,
    /// When the active end may connect again, and how long it waited this time.
    pub(crate) retry_at: Instant,
    pub(crate) backoff: Duration,
    pub(crate) last_failure: Option<String>,
}

impl Peer {
    pub(crate) fn new(transport: Ipv4Addr, now: Instant) -> Self {
        Self {
            transport,
            adjacencies: BTreeMap::new(),
            sequence: None,
            session: None,
            retry_at: now,
            backoff: Duration::ZERO,
            last_failure: None,
        }
    }

    pub(crate) fn operational(&self) -> Option<&Session> {
        self.session.as_ref().filter(|session| session.state == SessionState::Operational)
    }

    pub(crate) fn operational_mut(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|session| session.state == SessionState::Operational)
    }

    pub(crate) fn gtsm(&self) -> bool {
        self.adjacencies.values().any(|adjacency| adjacency.gtsm)
    }

    /// The links that join it to us, each with its address there.
    pub(crate) fn links(&self) -> impl Iterator<Item = (&Name, Ipv4Addr)> {
        self.adjacencies.iter().filter_map(|(medium, adjacency)| match medium {
            Medium::Link(name) => Some((name, adjacency.source)),
            Medium::Target(_) => None,
        })
    }

    fn targets(&self) -> impl Iterator<Item = &Ipv4Addr> {
        self.adjacencies.keys().filter_map(|medium| if let Medium::Target(to) = medium { Some(to) } else { None })
    }

    /// The tunnels that end at it.
    pub(crate) fn tunnels<'a>(&'a self, settings: &'a Settings) -> impl Iterator<Item = &'a Name> {
        self.targets().filter_map(|address| settings.ldp.targeted.get(address)).flat_map(|target| &target.tunnels)
    }
}

pub(crate) type Peers = BTreeMap<PeerKey, Peer>;

/// Tells which peer a next hop is (RFC 5036 section 2.7).
#[derive(Debug, Default)]
pub(crate) struct NextHops {
    by_address: BTreeMap<Ipv4Addr, SmallVec<[PeerKey; 1]>>,
    by_tunnel: BTreeMap<Name, PeerKey>,
}

impl NextHops {
    pub(crate) fn new(peers: &Peers, settings: &Settings) -> Self {
        let mut index = Self::default();
        for (&key, peer) in peers {
            let Some(session) = peer.operational() else { continue };
            session.addresses.iter().for_each(|&address| index.by_address.entry(address).or_default().push(key));
            index.by_tunnel.extend(peer.tunnels(settings).map(|tunnel| (tunnel.clone(), key)));
        }
        index
    }

    /// A router with several label spaces has as many sessions, which all list its addresses. The
    /// one whose labels hold on an interface is the one whose Hellos come from there.
    pub(crate) fn peer<'a>(&self, next_hop: &NextHop, peers: &'a Peers) -> Option<(PeerKey, &'a Session)> {
        let (key, peer) = match next_hop {
            NextHop::Neighbor { interface, via: IpAddr::V4(via) } => {
                let owners =
                    || self.by_address.get(via).into_iter().flatten().filter_map(|key| peers.get_key_value(key));
                let on_link = owners().find(|(_, peer)| peer.links().any(|(name, _)| name == interface));
                on_link.or_else(|| owners().find(|(key, peer)| key.id.space == 0 && peer.targets().next().is_some()))
            }
            NextHop::Tunnel(name) => peers.get_key_value(self.by_tunnel.get(name)?),
            _ => None,
        }?;
        Some((*key, peer.operational()?))
    }
}
