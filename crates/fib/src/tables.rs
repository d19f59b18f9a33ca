//! One version of everything but the slots. A clone shares all of it.

use std::net::IpAddr;
use std::sync::Arc;

use hashbrown::HashMap;
use lsr_model::{Multipath, Name, RateLimits, Space};

use crate::prefix_trie::{PrefixTrie, Search};
use crate::shared_vec::SharedVec;
use crate::{
    Interface, InterfaceId, LabelArray, Legs, Liveness, NextHop, NextHopId, Nhlfe, NhlfeId, PlainTunnel, PortId,
    SpaceId, Termination, TerminationKey, Tunnel, TunnelId,
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub router_id: Option<IpAddr>,
    pub multipath: Multipath,
    pub rate_limits: RateLimits,
    /// The UDP ports of LSP ping and self-test. None while OAM is off.
    pub oam_ports: Vec<u16>,
    /// Whether RSVP messages with Router Alert go to the host instead of onward.
    pub rsvp: bool,
}

#[derive(Clone, Default)]
pub struct Tables {
    pub(crate) serial: u64,
    pub(crate) settings: Arc<Settings>,
    pub(crate) interfaces: Arc<Vec<Option<Interface>>>,
    /// By port, then by VLAN.
    pub(crate) receivers: Arc<Vec<Vec<Option<InterfaceId>>>>,
    pub(crate) next_hops: Arc<Vec<NextHop>>,
    pub(crate) neighbors: Arc<HashMap<(InterfaceId, IpAddr), NextHopId>>,
    /// By worker, then by space.
    pub(crate) arrays: Arc<Vec<Vec<Option<LabelArray>>>>,
    pub(crate) space_names: SharedVec<Space>,
    pub(crate) roots: Arc<HashMap<IpAddr, SpaceId>>,
    pub(crate) nhlfes: SharedVec<Arc<Nhlfe>>,
    /// Of those NHLFEs that have them.
    pub(crate) legs: SharedVec<Legs>,
    /// By `trie_of`.
    pub(crate) routes: [PrefixTrie; 4],
    pub(crate) tunnels: SharedVec<Arc<(Name, Tunnel)>>,
    pub(crate) tunnel_liveness: SharedVec<Liveness>,
    pub(crate) plain_tunnels: SharedVec<PlainTunnel>,
    pub(crate) terminations: Arc<HashMap<TerminationKey, Termination>>,
}

/// Groups have tries of their own, so that no default route matches them.
#[inline]
pub(crate) fn trie_of(address: IpAddr) -> usize {
    usize::from(address.is_ipv6()) * 2 + usize::from(address.is_multicast())
}

impl Tables {
    /// Grows with every publication.
    pub fn serial(&self) -> u64 {
        self.serial
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    #[inline]
    pub fn interface(&self, id: InterfaceId) -> Option<&Interface> {
        self.interfaces.get(id.index())?.as_ref()
    }

    pub fn interfaces(&self) -> impl Iterator<Item = (InterfaceId, &Interface)> {
        self.interfaces.iter().zip(0..).filter_map(|(interface, id)| Some((InterfaceId(id), interface.as_ref()?)))
    }

    /// The interface that receives `vlan` on `port`; zero is untagged.
    #[inline]
    pub fn receiver(&self, port: PortId, vlan: u16) -> Option<(InterfaceId, &Interface)> {
        let id = (*self.receivers.get(port.index())?.get(usize::from(vlan))?)?;
        Some((id, self.interface(id)?))
    }

    /// All of them, by id.
    #[inline]
    pub fn next_hops(&self) -> &[NextHop] {
        &self.next_hops
    }

    #[inline]
    pub fn next_hop(&self, id: NextHopId) -> Option<&NextHop> {
        self.next_hops.get(id.index())
    }

    #[inline]
    pub fn neighbor(&self, interface: InterfaceId, address: IpAddr) -> Option<&NextHop> {
        self.next_hop(*self.neighbors.get(&(interface, address))?)
    }

    pub fn space_name(&self, id: SpaceId) -> Option<&Space> {
        self.space_names.get(id.0.into())
    }

    /// The upstream neighbor label space of a tunnel's root.
    #[inline]
    pub fn space_of_root(&self, root: IpAddr) -> Option<SpaceId> {
        self.roots.get(&root).copied()
    }

    #[inline(always)]
    pub fn nhlfe(&self, id: NhlfeId) -> Option<&Nhlfe> {
        self.nhlfes.get(id.0).map(Arc::as_ref)
    }

    #[inline(always)]
    pub fn legs(&self, id: NhlfeId) -> Option<&Legs> {
        self.legs.get(id.0)
    }

    #[inline(always)]
    pub fn route(&self, destination: IpAddr) -> Option<&Nhlfe> {
        let trie = &self.routes[trie_of(destination)];
        let route = match destination {
            IpAddr::V4(v4) => trie.longest_match(&v4.octets()),
            IpAddr::V6(v6) => trie.longest_match(&v6.octets()),
        };
        self.nhlfe(route.nhlfe())
    }

    /// Begins to find the route to a unicast address, by its first two bytes.
    #[inline(always)]
    pub fn search_ipv4(&self, bytes: [u8; 2]) -> Search<'_> {
        self.routes[trie_of([0; 4].into())].begin_search(bytes)
    }

    #[inline]
    pub fn tunnel(&self, id: TunnelId) -> Option<(&Name, &Tunnel)> {
        self.tunnels.get(id.0).map(|named| (&named.0, &named.1))
    }

    #[inline(always)]
    pub fn plain_tunnel(&self, id: TunnelId) -> Option<&PlainTunnel> {
        self.plain_tunnels.get(id.0)
    }

    #[inline]
    pub fn termination(&self, key: TerminationKey) -> Option<Termination> {
        let any_source = TerminationKey { source: None, ..key };
        self.terminations.get(&key).or_else(|| self.terminations.get(&any_source)).copied()
    }
}
