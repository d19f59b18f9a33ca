//! NHLFEs and tunnels once more, where they are plain, in a form that takes few loads to follow.

use std::net::{IpAddr, Ipv4Addr};

use lsr_model::Encapsulation;
use smallvec::SmallVec;

use crate::{IpTunnel, NextHopId, Nhlfe, Path, Paths, Tables, Target, Tunnel, TunnelId};

/// A path with at most one label, to a neighbor or into a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leg {
    /// Where a label stack entry has it, above the flags.
    label: u32,
    id: u32,
}

const LABELED: u32 = 1;
const INTO_TUNNEL: u32 = 2;
const PIPE: u32 = 4;

impl Leg {
    /// Leads to a next hop that no table has.
    pub const NOWHERE: Self = Self { label: 0, id: u16::MAX as u32 };

    fn new(paths: &Paths, path: &Path) -> Option<Self> {
        let label = match *path.labels {
            [] => 0,
            [label] => label << 12 | LABELED,
            _ => return None,
        };
        let (kind, id) = match path.target {
            Target::Neighbor(id) => (0, id.0.into()),
            Target::Tunnel(id) => (INTO_TUNNEL, id.0),
            _ => return None,
        };
        let label = label | kind | if paths.pipe { PIPE } else { 0 };
        (!path.entropy_label && paths.traffic_class.is_none()).then_some(Self { label, id })
    }

    /// Shifted as in a label stack entry.
    #[inline(always)]
    pub fn label(self) -> Option<u32> {
        (self.label & LABELED != 0).then_some(self.label & !0xfff)
    }

    /// The bytes that it pushes.
    #[inline(always)]
    pub fn label_len(self) -> usize {
        if self.label & LABELED == 0 { 0 } else { 4 }
    }

    #[inline(always)]
    pub fn is_pipe(self) -> bool {
        self.label & PIPE != 0
    }

    /// The next hop, or else the tunnel.
    #[inline(always)]
    pub fn target(self) -> Result<NextHopId, TunnelId> {
        if self.label & INTO_TUNNEL == 0 { Ok(NextHopId(self.id as u16)) } else { Err(TunnelId(self.id)) }
    }
}

/// The primary paths of an NHLFE, in their order, if each is a leg and all weigh the same.
#[derive(Clone, Debug)]
#[repr(align(32))]
pub struct Legs {
    pub all: SmallVec<[Leg; 2]>,
    pub replicates: bool,
}

impl Legs {
    pub(crate) fn of(nhlfe: &Nhlfe) -> Option<Self> {
        let (Nhlfe::Forward(paths) | Nhlfe::Replicate(paths)) = nhlfe else { return None };
        let weight = paths.primary.first()?.weight;
        let legs = paths.primary.iter().map(|path| Leg::new(paths, path).filter(|_| path.weight == weight));
        Some(Self { all: legs.collect::<Option<_>>()?, replicates: matches!(nhlfe, Nhlfe::Replicate(_)) })
    }
}

/// A tunnel that has one way to go, which leads straight to a neighbor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlainTunnel {
    Lsp { leg: Leg, mtu: u16 },
    Gre(Gre),
}

/// Unicast, over IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gre {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub mtu: u16,
    pub next_hop: NextHopId,
}

impl PlainTunnel {
    /// It follows from routes and neighbors too, so it holds only as long as they do.
    pub(crate) fn of(tables: &Tables, id: TunnelId) -> Option<Self> {
        match tables.tunnel(id)?.1 {
            Tunnel::Mpls { paths, mtu } => {
                let [only] = &*paths.primary else { return None };
                Leg::new(paths, only).filter(|leg| leg.target().is_ok()).map(|leg| Self::Lsp { leg, mtu: *mtu })
            }
            Tunnel::Ip(tunnel) => Gre::of(tables, tunnel).map(Self::Gre),
        }
    }
}

impl Gre {
    fn of(tables: &Tables, tunnel: &IpTunnel) -> Option<Self> {
        let (IpAddr::V4(source), IpAddr::V4(destination)) = (tunnel.source, tunnel.destination) else { return None };
        if tunnel.encapsulation != Encapsulation::Gre || destination.is_multicast() || tunnel.interface.is_some() {
            return None;
        }
        let Nhlfe::Forward(paths) = tables.route(tunnel.destination)? else { return None };
        let [only] = &*paths.primary else { return None };
        let next_hop = match only.target {
            _ if !only.labels.is_empty() || only.entropy_label => return None,
            Target::Neighbor(id) => id,
            Target::Attached(interface) => *tables.neighbors.get(&(interface, tunnel.destination))?,
            _ => return None,
        };
        Some(Self { source, destination, mtu: tunnel.mtu, next_hop })
    }
}
