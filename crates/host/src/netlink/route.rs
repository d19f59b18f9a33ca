//! Routes of the main table, and those of the host's own addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use lsr_model::is_link_local;
use smallvec::SmallVec;

use super::message::{address, attributes, family, octets, records, u32_at};
use super::{Message, PROTOCOL, Request};

pub(crate) const RTNLGRP_NEXTHOP: u32 = 32;
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
const NHA_ID: u16 = 1;
const RTA_VIA: u16 = 18;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const RTNH_F_ONLINK: u8 = 4;
/// Below FRR's 20 and BIRD's 32, since the RIB too prefers its own routes to theirs.
const METRIC: u32 = 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Hop {
    pub(crate) index: u32,
    pub(crate) gateway: Option<IpAddr>,
    /// 1 to 256.
    pub(crate) weight: u16,
    /// Neither dead nor encapsulating.
    pub(crate) usable: bool,
}

pub(crate) type Hops = SmallVec<[Hop; 1]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Forward,
    /// Blackhole, unreachable or prohibit.
    Drop,
    /// An address of the host's, on the hop's interface.
    Local,
    Other,
}

/// Where a route leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) kind: Kind,
    /// The nexthop object that the hops come from.
    pub(crate) object: Option<u32>,
    /// Sorted, as the kernel lists IPv6 hops in no fixed order.
    pub(crate) hops: Hops,
}

/// What happened to a route, among those with its prefix and metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edit {
    /// It is the only one.
    Create,
    /// It took the place of the first.
    Replace,
    Prepend,
    Append,
    Delete,
}

pub(crate) struct KernelRoute {
    pub(crate) edit: Edit,
    pub(crate) prefix: IpNet,
    /// `None` in the local table, which the kernel asks first.
    pub(crate) metric: Option<u32>,
    /// The kernel made it for an address.
    pub(crate) implied: bool,
    /// The router added it.
    pub(crate) exported: bool,
    pub(crate) target: Target,
}

impl KernelRoute {
    /// Reads a route, unless it selects by source or TOS, or its addresses are never routed.
    pub(crate) fn parse(message: &Message) -> Option<Self> {
        let (header, rest) = message.body.split_first_chunk::<12>()?;
        let [family, length, source_length, tos, table, protocol, _, kind, ..] = *header;
        let flags = u32_at(header, 8)?;
        let plain = source_length == 0 && tos == 0 && flags & libc::RTM_F_CLONED == 0;
        let is_address = table == libc::RT_TABLE_LOCAL && kind == libc::RTN_LOCAL;
        if !plain || table != libc::RT_TABLE_MAIN && !is_address {
            return None;
        }
        let mut destination: IpAddr = match family.into() {
            libc::AF_INET => Ipv4Addr::UNSPECIFIED.into(),
            libc::AF_INET6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let edit = match message.kind {
            libc::RTM_DELROUTE => Edit::Delete,
            libc::RTM_NEWROUTE if message.has(libc::NLM_F_REPLACE) => Edit::Replace,
            libc::RTM_NEWROUTE if message.has(libc::NLM_F_EXCL) => Edit::Create,
            libc::RTM_NEWROUTE if message.has(libc::NLM_F_APPEND) || destination.is_ipv6() => Edit::Append,
            libc::RTM_NEWROUTE => Edit::Prepend,
            _ => return None,
        };
        let (mut metric, mut index, mut object, mut hops) = (0, None, None, Hops::new());
        for (kind, value) in attributes(rest) {
            match kind {
                libc::RTA_DST => destination = address(value)?,
                libc::RTA_PRIORITY => metric = u32_at(value, 0)?,
                libc::RTA_OIF => index = u32_at(value, 0),
                libc::RTA_MULTIPATH => hops.extend(records(value).filter_map(parse_multipath_hop)),
                RTA_NH_ID => object = u32_at(value, 0),
                _ => {}
            }
        }
        hops.extend(index.map(|index| parse_hop(index, flags as u8, 1, rest)));
        hops.sort_unstable();
        if destination.is_loopback() || is_link_local(destination) {
            return None;
        }
        let kind = match kind {
            libc::RTN_UNICAST => Kind::Forward,
            libc::RTN_BLACKHOLE | libc::RTN_UNREACHABLE | libc::RTN_PROHIBIT => Kind::Drop,
            libc::RTN_LOCAL => Kind::Local,
            _ => Kind::Other,
        };
        let prefix = IpNet::new(destination, length).ok()?.trunc();
        let exported = protocol == PROTOCOL && metric == METRIC;
        let (metric, implied) = ((!is_address).then_some(metric), protocol == libc::RTPROT_KERNEL);
        Some(Self { edit, prefix, metric, implied, exported, target: Target { kind, object, hops } })
    }
}

fn parse_multipath_hop(record: &[u8]) -> Option<Hop> {
    let (header, rest) = record.split_first_chunk::<8>()?;
    Some(parse_hop(u32_at(header, 4)?, header[2], u16::from(header[3]) + 1, rest))
}

fn parse_hop(index: u32, flags: u8, weight: u16, hop_attributes: &[u8]) -> Hop {
    let mut hop = Hop { index, gateway: None, weight, usable: flags & RTNH_F_DEAD == 0 };
    for (kind, value) in attributes(hop_attributes) {
        match kind {
            libc::RTA_GATEWAY => hop.gateway = address(value),
            RTA_VIA => hop.gateway = value.get(2..).and_then(address),
            RTA_ENCAP => hop.usable = false,
            _ => {}
        }
    }
    hop
}

/// The nexthop object that a notification tells of.
pub(crate) fn changed_object(message: &Message) -> Option<u32> {
    let rest = message.body.get(8..).filter(|_| matches!(message.kind, RTM_NEWNEXTHOP | RTM_DELNEXTHOP))?;
    attributes(rest).find(|(kind, _)| *kind == NHA_ID).and_then(|(_, id)| u32_at(id, 0))
}

pub(crate) fn dump() -> Request {
    Request::new(libc::RTM_GETROUTE, libc::NLM_F_DUMP, &[&[0; 12]])
}

/// Sets the router's own route for a prefix. Its gateways are taken to be on their links, as the RIB takes them.
pub(crate) fn replace(prefix: IpNet, hops: &[Hop]) -> Request {
    let flags = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
    let hop_flags = |hop: &Hop| if hop.gateway.is_some() { RTNH_F_ONLINK } else { 0 };
    let with_gateway = |request: Request, hop: &Hop| match hop.gateway {
        Some(gateway) if family(gateway) == family(prefix.addr()) => {
            request.attribute(libc::RTA_GATEWAY, &octets(gateway))
        }
        Some(gateway) => {
            request.attribute(RTA_VIA, &[&u16::from(family(gateway)).to_ne_bytes()[..], &octets(gateway)].concat())
        }
        None => request,
    };
    if let [hop] = hops {
        let scope = if hop.gateway.is_some() { libc::RT_SCOPE_UNIVERSE } else { libc::RT_SCOPE_LINK };
        let request = request(libc::RTM_NEWROUTE, flags, prefix, scope, hop_flags(hop));
        return with_gateway(request.attribute(libc::RTA_OIF, &hop.index.to_ne_bytes()), hop);
    }
    let request = request(libc::RTM_NEWROUTE, flags, prefix, libc::RT_SCOPE_UNIVERSE, 0);
    request.record(&libc::RTA_MULTIPATH.to_ne_bytes(), |request| {
        hops.iter().fold(request, |request, hop| {
            let header = [&[hop_flags(hop), (hop.weight - 1) as u8][..], &hop.index.to_ne_bytes()].concat();
            request.record(&header, |request| with_gateway(request, hop))
        })
    })
}

/// Deletes the router's own route for a prefix, and no other.
pub(crate) fn delete(prefix: IpNet) -> Request {
    request(libc::RTM_DELROUTE, 0, prefix, libc::RT_SCOPE_NOWHERE, 0)
}

fn request(kind: u16, flags: i32, prefix: IpNet, scope: u8, hop_flags: u8) -> Request {
    let destination = [family(prefix.addr()), prefix.prefix_len(), 0, 0];
    let origin = [libc::RT_TABLE_MAIN, PROTOCOL, scope, libc::RTN_UNICAST];
    Request::new(kind, flags, &[&destination, &origin, &u32::from(hop_flags).to_ne_bytes()])
        .attribute(libc::RTA_DST, &octets(prefix.addr()))
        .attribute(libc::RTA_PRIORITY, &METRIC.to_ne_bytes())
}
