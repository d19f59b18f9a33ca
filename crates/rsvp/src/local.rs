//! What this router is: its addresses and the interfaces that RSVP runs on.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use hashbrown::HashMap;
use ipnet::{IpNet, Ipv4Net};
use lsr_model::{
    Interface, LabelSpace, Name, Space,
    te::{TeInterface, TeLink},
};
use lsr_te::Database;

/// Leaves room for labels and tunnel headers on a way that is not known.
const ROUTED_MTU: u16 = 1400;

#[derive(PartialEq)]
pub(crate) struct Local {
    pub router_id: Ipv4Addr,
    pub interfaces: BTreeMap<Name, LocalInterface>,
    /// Of labeled packets, on any interface.
    pub largest_mtu: u16,
    addresses: BTreeSet<Ipv4Addr>,
    /// The interface, and our address, in each subnet.
    subnets: HashMap<Ipv4Net, (Name, Ipv4Addr)>,
    prefix_lengths: BTreeSet<u8>,
    routed_mtu: u16,
}

#[derive(Clone, PartialEq)]
pub(crate) struct LocalInterface {
    pub addresses: Vec<Ipv4Net>,
    pub mtu: u16,
    pub labeled_mtu: u16,
    /// Where labels that arrive here are looked up.
    pub space: Space,
}

/// Another RSVP router, and how messages reach it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    pub address: Ipv4Addr,
    /// The address that it knows us by.
    pub local: Ipv4Addr,
    /// None if messages are routed.
    pub interface: Option<Name>,
    pub mtu: u16,
}

/// What LSPs may reserve on a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Capacity {
    pub reservable: u64,
    pub largest_lsp: u64,
    pub colors: u32,
}

impl Capacity {
    pub(crate) const UNLIMITED: Self = Self { reservable: u64::MAX, largest_lsp: u64::MAX, colors: 0 };

    pub(crate) fn of(te: Option<&TeInterface>) -> Self {
        te.map_or(Self::UNLIMITED, |te| Self {
            reservable: te.reservable(),
            largest_lsp: te.bandwidth,
            colors: te.colors,
        })
    }
}

fn ipv4_addresses(interface: &Interface) -> impl Iterator<Item = Ipv4Net> {
    interface.addresses.iter().filter_map(|address| if let IpNet::V4(v4) = address { Some(*v4) } else { None })
}

impl Local {
    pub(crate) fn new(router_id: Ipv4Addr, all: &BTreeMap<Name, Interface>) -> Self {
        let describe = |(name, interface): (&Name, &Interface)| {
            let space = match interface.label_space {
                LabelSpace::Platform => Space::Platform,
                LabelSpace::Interface => Space::Interface(name.clone()),
            };
            let (addresses, mtu, labeled_mtu) =
                (ipv4_addresses(interface).collect(), interface.mtu, interface.labeled_mtu());
            (name.clone(), LocalInterface { addresses, mtu, labeled_mtu, space })
        };
        let interfaces: BTreeMap<_, _> =
            all.iter().filter(|(_, interface)| interface.host && interface.mpls).map(describe).collect();
        let mut subnets = HashMap::new();
        for (name, interface) in &interfaces {
            for address in &interface.addresses {
                subnets.entry(address.trunc()).or_insert((name.clone(), address.addr()));
            }
        }
        Self {
            router_id,
            addresses: all.values().flat_map(ipv4_addresses).map(|own| own.addr()).chain([router_id]).collect(),
            prefix_lengths: subnets.keys().map(Ipv4Net::prefix_len).collect(),
            routed_mtu: interfaces.values().map(|interface| interface.mtu).fold(ROUTED_MTU, u16::min),
            largest_mtu: interfaces.values().map(|interface| interface.labeled_mtu).max().unwrap_or_default(),
            subnets,
            interfaces,
        }
    }

    pub(crate) fn owns(&self, address: Ipv4Addr) -> bool {
        self.addresses.contains(&address)
    }

    pub(crate) fn is_within(&self, prefix: Ipv4Net) -> bool {
        self.addresses.range(prefix.network()..=prefix.broadcast()).next().is_some()
    }

    /// The unnumbered interfaces that lead somewhere, each with its TE link.
    pub(crate) fn unnumbered<'a>(&'a self, database: &'a Database) -> impl Iterator<Item = (&'a Name, &'a TeLink)> {
        database.unnumbered_interfaces().filter(|(name, _)| self.interfaces.contains_key(*name))
    }

    pub(crate) fn peer(&self, address: Ipv4Addr) -> Peer {
        let subnet = |&len| self.subnets.get(&Ipv4Net::new(address, len).ok()?.trunc());
        match self.prefix_lengths.iter().rev().find_map(subnet) {
            Some((name, local)) => {
                Peer { address, local: *local, interface: Some(name.clone()), mtu: self.interfaces[name].mtu }
            }
            None => Peer { address, local: self.router_id, interface: None, mtu: self.routed_mtu },
        }
    }
}
