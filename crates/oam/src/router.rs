//! What OAM reads of the router.

use std::net::IpAddr;

use ipnet::IpNet;
use lsr_model::oam::Signaling;
use lsr_model::{IlmEntry, IlmKey, Interface, LabelSpace, Name, NextHop, Owner, Route, Space, Tunnel};
use lsr_packet::mpls;

use crate::Prediction;

/// The router's tables as the RIB intends them. Only `predict` looks at the forwarding tables.
pub trait Router {
    fn router_id(&self) -> Option<IpAddr>;

    fn link(&self, name: &Name) -> Option<Link<'_>>;

    fn interfaces(&self) -> Box<dyn Iterator<Item = (&Name, &Interface)> + '_>;

    /// Whether the neighbor's MAC address is known.
    fn is_resolved(&self, interface: &Name, via: IpAddr) -> bool;

    fn ilm(&self, key: &IlmKey) -> Option<(IlmEntry, Owner)>;

    /// The ILM in order, from `first` on.
    fn ilm_from(&self, first: &IlmKey) -> Box<dyn Iterator<Item = IlmEntry> + '_>;

    /// Whether any ILM entry is bound to this prefix.
    fn has_fec(&self, prefix: IpNet) -> bool;

    /// The route in force for exactly this prefix.
    fn route(&self, prefix: IpNet) -> Option<(Route, Owner)>;

    /// The routes in force, in order, after `last`.
    fn routes_after(&self, last: Option<IpNet>) -> Box<dyn Iterator<Item = Route> + '_>;

    fn tunnel(&self, name: &Name) -> Option<Tunnel>;

    /// The one way that the workers would send a packet that arrives on `interface`.
    fn predict(&self, interface: &Name, labels: &[mpls::Entry], payload: &[u8]) -> Option<Prediction>;

    /// LDP or RSVP, if it runs.
    fn signaling(&self, protocol: Owner) -> Option<&dyn Signaling>;
}

#[derive(Clone, Copy, Debug)]
pub struct Link<'a> {
    pub config: &'a Interface,
    /// What names the interface to other routers when it has no address.
    pub index: u32,
    pub is_up: bool,
}

impl dyn Router + '_ {
    /// The most specific route that covers `prefix`.
    pub(crate) fn covering_route(&self, prefix: IpNet) -> Option<(Route, Owner)> {
        std::iter::successors(Some(prefix.trunc()), IpNet::supernet).find_map(|prefix| self.route(prefix))
    }

    /// Where the top label of a unicast frame on `interface` is looked up.
    pub(crate) fn space_of(&self, interface: &Name) -> Option<Space> {
        let config = self.link(interface)?.config;
        config.mpls.then(|| match config.label_space {
            LabelSpace::Platform => Space::Platform,
            LabelSpace::Interface => Space::Interface(interface.clone()),
        })
    }

    /// The RIB also has local routes for the addresses that others have given the host.
    pub(crate) fn owns(&self, address: IpAddr) -> bool {
        let is_local = |(route, _): (Route, Owner)| route.paths.iter().any(|path| path.next_hop == NextHop::Local);
        self.router_id() == Some(address)
            || self.subnets().any(|subnet| subnet.addr() == address)
            || self.route(address.into()).is_some_and(is_local)
    }

    /// Each address of each interface, with its prefix length.
    pub(crate) fn subnets(&self) -> impl Iterator<Item = IpNet> {
        self.interfaces().flat_map(|(_, interface)| interface.addresses.iter().copied())
    }

    /// The address of `interface` that suits `peer` best.
    pub(crate) fn address_on(&self, interface: &Name, peer: IpAddr) -> Option<IpAddr> {
        let routable = self.link(interface)?.config.addresses.iter().filter(|own| is_routable_like(own.addr(), peer));
        routable.min_by_key(|own| !own.contains(&peer)).map(IpNet::addr)
    }

    /// An address of ours of the same family as `peer`, the router id first.
    pub(crate) fn any_address(&self, peer: IpAddr) -> Option<IpAddr> {
        let mut all = self.router_id().into_iter().chain(self.subnets().map(|subnet| subnet.addr()));
        all.find(|&own| is_routable_like(own, peer))
    }
}

fn is_routable_like(own: IpAddr, peer: IpAddr) -> bool {
    own.is_ipv4() == peer.is_ipv4() && !lsr_model::is_link_local(own)
}
