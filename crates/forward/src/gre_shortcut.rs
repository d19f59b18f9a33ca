//! Both ends of a plain unicast GRE tunnel over IPv4, for the shortcuts.

use std::net::IpAddr;

use lsr_fib::{IpTunnel, NextHop, Nhlfe, SpaceId, Target, TerminationKey, Tunnel, TunnelId, View};
use lsr_model::{Assignment, Encapsulation};
use lsr_packet::{checksum, ip};

use crate::encapsulate::FRESH_TTL;

const IP_HEADER_LEN: usize = 20;
/// No flags, and a downstream-assigned label.
const GRE_HEADER: [u8; 4] = [0, 0, 0x88, 0x47];
pub(crate) const HEADERS_LEN: usize = IP_HEADER_LEN + GRE_HEADER.len();

/// Remembers the last tunnel in each direction for the length of a burst, since finding one costs a route lookup or
/// a hash.
#[derive(Default)]
pub(crate) struct GreTunnels<'a> {
    entered: Option<(TunnelId, &'a IpTunnel, &'a NextHop)>,
    /// By outer source and destination.
    left: Option<([u8; 8], SpaceId)>,
}

impl<'a> GreTunnels<'a> {
    /// The tunnel and its one next hop.
    #[inline(always)]
    pub(crate) fn beginning(&mut self, view: &'a View, id: TunnelId) -> Option<(&'a IpTunnel, &'a NextHop)> {
        if self.entered.is_none_or(|(last, ..)| last != id) {
            self.entered = Some(resolve(view, id)?);
        }
        self.entered.map(|(_, tunnel, next_hop)| (tunnel, next_hop))
    }

    /// The space of the labels inside `packet`, and its length. It has no options, and carries GRE.
    #[inline(always)]
    pub(crate) fn ending(&mut self, view: &View, packet: &[u8]) -> Option<(SpaceId, usize)> {
        let headers: &[u8; HEADERS_LEN] = packet.first_chunk()?;
        let len = usize::from(u16::from_be_bytes([headers[2], headers[3]]));
        let is_whole = headers[6] & 0x3f == 0 && headers[7] == 0 && (HEADERS_LEN..=packet.len()).contains(&len);
        if !is_whole || headers[IP_HEADER_LEN..] != GRE_HEADER || checksum::of(&headers[..IP_HEADER_LEN]) != 0 {
            return None;
        }
        let ends = *headers[12..].first_chunk()?;
        if self.left.is_none_or(|(last, _)| last != ends) {
            self.left = Some((ends, space_of(view, ends)?));
        }
        self.left.map(|(_, space)| (space, len))
    }
}

fn resolve<'a>(view: &'a View, id: TunnelId) -> Option<(TunnelId, &'a IpTunnel, &'a NextHop)> {
    let (_, Tunnel::Ip(tunnel)) = view.tunnel(id)? else { return None };
    let to_one = matches!(tunnel.destination, IpAddr::V4(remote) if !remote.is_multicast());
    if tunnel.encapsulation != Encapsulation::Gre || !to_one {
        return None;
    }
    let Nhlfe::Forward(paths) = view.route(tunnel.destination)? else { return None };
    let [path] = &*paths.primary else { return None };
    let next_hop = match path.target {
        _ if !path.labels.is_empty() || path.entropy_label => None,
        Target::Neighbor(id) => view.next_hop(id),
        Target::Attached(interface) => view.neighbor(interface, tunnel.destination),
        _ => None,
    };
    Some((id, tunnel, next_hop?))
}

fn space_of(view: &View, [a, b, c, d, e, f, g, h]: [u8; 8]) -> Option<SpaceId> {
    let (source, destination) = (IpAddr::from([a, b, c, d]), IpAddr::from([e, f, g, h]));
    let key = TerminationKey { encapsulation: Encapsulation::Gre, destination, source: Some(source) };
    match view.termination(key).filter(|tunnel| tunnel.interface.is_none() && !destination.is_multicast())?.assignment {
        Assignment::Downstream => Some(SpaceId::PLATFORM),
        Assignment::Upstream => view.space_of_root(source),
    }
}

/// Writes the headers of a tunnel from `GreTunnels::beginning` at the start of `out`.
#[inline(always)]
pub(crate) fn write_headers(tunnel: &IpTunnel, class: u8, inner_len: usize, out: &mut [u8]) {
    let (IpAddr::V4(source), IpAddr::V4(destination)) = (tunnel.source, tunnel.destination) else { return };
    // Word by word, so that the checksum is made in registers.
    let mut words = [
        0x45 << 24 | u32::from(class) << 21 | (HEADERS_LEN + inner_len) as u32,
        0x4000, // Don't Fragment.
        u32::from(FRESH_TTL) << 24 | u32::from(ip::GRE) << 16,
        source.to_bits(),
        destination.to_bits(),
        u32::from_be_bytes(GRE_HEADER),
    ];
    let sum = words[..5].iter().fold(checksum::Sum::default(), |sum, word| sum.with(&word.to_be_bytes()));
    words[2] |= u32::from(sum.finish());
    for (place, word) in out[..HEADERS_LEN].as_chunks_mut().0.iter_mut().zip(words) {
        *place = word.to_be_bytes();
    }
}
