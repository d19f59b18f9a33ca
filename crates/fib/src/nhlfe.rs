//! What is done with a packet once its label or route is found (RFC 3031 section 3.10).

use std::net::IpAddr;
use std::sync::Arc;

use hashbrown::HashMap;
use lsr_model::{Assignment, Encapsulation, Payload};
use smallvec::SmallVec;

use crate::{InterfaceId, Legs, NextHopId, NhlfeId, SpaceId, Tables, TunnelId};

/// What a label can be bound to.
#[derive(Clone, Debug)]
pub enum Binding {
    Lookup { space: SpaceId, pipe: bool },
    Nhlfe(Nhlfe),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Nhlfe {
    Forward(Paths),
    /// A local path comes last.
    Replicate(Paths),
    Loopback(Loopback),
    /// One of our own addresses.
    Local,
    Drop,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Paths {
    pub primary: SmallVec<[Path; 1]>,
    pub backup: Box<[Path]>,
    /// Either pipe model, rather than the uniform one.
    pub pipe: bool,
    /// Overrides the packet's own class in the labels pushed.
    pub traffic_class: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    pub target: Target,
    /// Top first, without implicit null.
    pub labels: SmallVec<[u32; 4]>,
    pub weight: u16,
    pub entropy_label: bool,
}

impl Path {
    #[inline]
    pub fn new(target: Target, labels: &[u32]) -> Self {
        Self { target, labels: SmallVec::from_slice(labels), weight: 1, entropy_label: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Neighbor(NextHopId),
    Lan(InterfaceId),
    Attached(InterfaceId),
    Tunnel(TunnelId),
    Local,
}

/// Where a packet of the router's own is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    /// By the route to its destination. It must be unlabeled.
    Route,
    /// The neighbor need not be known yet.
    Neighbor(InterfaceId, IpAddr),
    Lan(InterfaceId),
    Tunnel(TunnelId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Loopback {
    pub next_hop: NextHopId,
    pub accepted_on: Box<[InterfaceId]>,
    pub payload: Payload,
}

/// The sending end of a tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tunnel {
    /// `mtu` counts the labels that `paths` push.
    Mpls {
        paths: Paths,
        mtu: u16,
    },
    Ip(IpTunnel),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IpTunnel {
    pub encapsulation: Encapsulation,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// Where a group is sent; without one, the route decides.
    pub interface: Option<InterfaceId>,
    pub assignment: Assignment,
    pub mtu: u16,
}

/// The outer header that the receiving end of an IP tunnel accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TerminationKey {
    pub encapsulation: Encapsulation,
    pub destination: IpAddr,
    /// `None` for any.
    pub source: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Termination {
    pub assignment: Assignment,
    /// The only interface that the tunnel is received on.
    pub interface: Option<InterfaceId>,
}

/// Gives equal NHLFEs one id, so that a full routing table shares a few of them.
#[derive(Default)]
pub(crate) struct Interner {
    users: HashMap<Arc<Nhlfe>, (NhlfeId, u32)>,
    free: Vec<NhlfeId>,
}

impl Interner {
    pub(crate) fn len(&self) -> usize {
        self.users.len()
    }

    pub(crate) fn acquire(&mut self, nhlfe: Nhlfe, tables: &mut Tables) -> NhlfeId {
        if let Some((id, users)) = self.users.get_mut(&nhlfe) {
            *users += 1;
            return *id;
        }
        let id = self.free.pop().unwrap_or(NhlfeId(self.users.len() as u32 + 1));
        tables.legs.replace(id.0, Legs::of(&nhlfe));
        let nhlfe = Arc::new(nhlfe);
        tables.nhlfes.replace(id.0, Some(nhlfe.clone()));
        self.users.insert(nhlfe, (id, 1));
        id
    }

    pub(crate) fn release(&mut self, id: NhlfeId, tables: &mut Tables) {
        let Some(nhlfe) = tables.nhlfes.get(id.0) else { return };
        let Some((_, users)) = self.users.get_mut(nhlfe) else { return };
        *users -= 1;
        if *users == 0 {
            self.users.remove(nhlfe);
            self.free.push(id);
            tables.nhlfes.replace(id.0, None);
            tables.legs.replace(id.0, None);
        }
    }
}
