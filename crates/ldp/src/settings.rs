use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};
use lsr_model::ldp::{Capability, Ldp, LdpId};
use lsr_model::{Label, LabelSpace, Name, Space};

/// Everything about the router that LDP depends on, but for its routes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub router_id: Ipv4Addr,
    pub ldp: Ldp,
    /// The code point of the loopback FEC.
    pub loopback_type: u8,
    /// All interfaces, with LDP or without.
    pub links: BTreeMap<Name, Link>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    /// Stable and not zero: the link identifier (RFC 3477), and the number of its own label space.
    pub index: u16,
    pub up: bool,
    pub addresses: Vec<IpNet>,
    pub label_space: LabelSpace,
    pub context_label: Option<Label>,
}

impl Link {
    fn ipv4_addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.addresses.iter().filter_map(|net| if let IpNet::V4(v4) = net { Some(v4.addr()) } else { None })
    }

    pub(crate) fn space_number(&self) -> u16 {
        if self.label_space == LabelSpace::Interface { self.index } else { 0 }
    }
}

impl Settings {
    pub(crate) fn id(&self, space: u16) -> LdpId {
        LdpId { lsr: self.router_id, space }
    }

    /// The interface, if LDP is on there and the link is up.
    pub(crate) fn running_link(&self, name: &Name) -> Option<&Link> {
        self.links.get(name).filter(|link| link.up && self.ldp.interfaces.contains_key(name))
    }

    /// What our neighbors on a link know us by. An unnumbered one borrows the router id.
    pub(crate) fn source_on(&self, link: &Link) -> Ipv4Addr {
        link.ipv4_addresses().next().unwrap_or(self.router_id)
    }

    /// What Address messages tell.
    pub(crate) fn active_addresses(&self) -> BTreeSet<Ipv4Addr> {
        self.links.values().filter(|link| link.up).flat_map(Link::ipv4_addresses).chain([self.router_id]).collect()
    }

    pub(crate) fn is_own_address(&self, address: Ipv4Addr) -> bool {
        let mut addresses = self.links.values().flat_map(|link| &link.addresses);
        address == self.router_id || addresses.any(|net| net.addr() == IpAddr::V4(address))
    }

    pub(crate) fn own_prefix(&self) -> Ipv4Net {
        self.router_id.into()
    }

    /// Where the labels that arrive on an interface are looked up.
    pub(crate) fn space_of(&self, name: &Name) -> Space {
        match self.links.get(name).map(|link| link.label_space) {
            Some(LabelSpace::Interface) => Space::Interface(name.clone()),
            _ => Space::Platform,
        }
    }

    /// The label spaces that we advertise. A FEC has the same label in each.
    pub(crate) fn spaces(&self) -> BTreeSet<Space> {
        self.ldp.interfaces.keys().map(|name| self.space_of(name)).chain([Space::Platform]).collect()
    }

    pub(crate) fn capabilities(&self) -> Vec<Capability> {
        let upstream = self.ldp.upstream_labels.then_some(Capability::UpstreamLabels);
        [Capability::DynamicAnnouncement, Capability::P2mp].into_iter().chain(upstream).collect()
    }

    pub(crate) fn advertises(&self, prefix: Ipv4Net, to: Ipv4Addr) -> bool {
        self.ldp.neighbors.get(&to).is_none_or(|neighbor| neighbor.advertise.passes(prefix))
    }

    pub(crate) fn accepts(&self, prefix: Ipv4Net, from: Ipv4Addr) -> bool {
        self.ldp.accept.passes(prefix) && self.ldp.neighbors.get(&from).is_none_or(|known| known.accept.passes(prefix))
    }
}
