//! An IP packet, off the link or from under the last label (RFC 1812, RFC 8200).

use std::net::IpAddr;

use lsr_fib::Nhlfe;
use lsr_model::DropReason;
use lsr_packet::{Malformed, field16, ip, udp};

use crate::outcome::Cause;
use crate::walk::{Action, Cursor, Exception, Inherited, Listener, Origin, Payload, Step, Walk, explain};

const BGP_PORT: u16 = 179;
const LDP_PORT: u16 = 646;
const BFD_PORTS: [u16; 3] = [3784, 3785, 4784];
const NEIGHBOR_DISCOVERY: std::ops::RangeInclusive<u8> = 133..=137;

/// How far an address reaches.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Routable,
    Link,
    /// Where LSP ping sends what must not be routed.
    Loopback,
    Nowhere,
}

#[inline]
fn scope(address: IpAddr) -> Scope {
    match address {
        IpAddr::V4(v4) => match v4.octets() {
            [127, ..] => Scope::Loopback,
            [224, 0, 0, _] | [169, 254, ..] | [255, 255, 255, 255] => Scope::Link,
            [0 | 240..=255, ..] => Scope::Nowhere,
            _ => Scope::Routable,
        },
        IpAddr::V6(v6) => match v6.segments() {
            [0, 0, 0, 0, 0, 0xffff, 0x7f00..=0x7fff, _] => Scope::Loopback,
            [0, 0, 0, 0, 0, 0, 0, 0 | 1] => Scope::Nowhere,
            [0xfe80..=0xfebf, ..] => Scope::Link,
            [first @ 0xff00..=0xffff, ..] if first & 0xf <= 2 => Scope::Link,
            _ => Scope::Routable,
        },
    }
}

/// Whether the address is beyond doubt one that is routed. `scope` knows the rest.
#[inline(always)]
pub(crate) fn is_ordinary(address: IpAddr) -> bool {
    const BY_FIRST_OCTET: [bool; 256] = {
        let (mut all, mut octet) = ([false; 256], 0);
        while octet < all.len() {
            all[octet] = matches!(octet, 1..=126 | 128..=168 | 170..=223);
            octet += 1;
        }
        all
    };
    match address {
        IpAddr::V4(v4) => BY_FIRST_OCTET[usize::from(v4.octets()[0])],
        IpAddr::V6(v6) => matches!(v6.octets()[0], 0x20..=0x3f | 0xfc | 0xfd),
    }
}

/// A multicast or broadcast frame must not carry a packet that would be routed to one host.
pub(crate) fn ensure_group_packet(bytes: &[u8]) -> Result<(), DropReason> {
    let destination = ip::Packet::parse(bytes).map_err(|_| DropReason::BadIpHeader)?.destination();
    if destination.is_multicast() || scope(destination) == Scope::Link { Ok(()) } else { Err(DropReason::OtherStation) }
}

/// Whether a packet of the host's is meant for the next hop that the host chose, and so needs no LSP.
pub(crate) fn is_for_neighbor(packet: ip::Packet) -> bool {
    let hop_by_hop = matches!(packet.transport().protocol, ip::OSPF | ip::RSVP) || packet.has_router_alert();
    hop_by_hop || scope(packet.destination()) != Scope::Routable || host_class(packet) == Cause::Neighbor
}

/// The rate limit that a packet for the host falls under.
fn host_class(packet: ip::Packet) -> Cause {
    let transport = packet.transport();
    let has_port =
        |ports: &[u16]| [0, 2].iter().filter_map(|&at| field16(transport.bytes, at)).any(|port| ports.contains(&port));
    match transport.protocol {
        ip::OSPF | ip::RSVP => Cause::Control,
        ip::TCP if has_port(&[BGP_PORT, LDP_PORT]) => Cause::Control,
        ip::UDP if has_port(&[LDP_PORT]) || has_port(&BFD_PORTS) => Cause::Control,
        ip::ICMPV6 if transport.bytes.first().is_some_and(|kind| NEIGHBOR_DISCOVERY.contains(kind)) => Cause::Neighbor,
        _ => Cause::Host,
    }
}

impl<'v, L: Listener> Walk<'v, L> {
    #[inline]
    pub(crate) fn ip(&mut self, cursor: Cursor, ethertype: Option<u16>, frame: &[u8]) -> Result<Step<'v>, Exception> {
        let was_labeled = cursor.inherited != Inherited::Nothing;
        let not_ip = if was_labeled { DropReason::UnknownPayload } else { DropReason::BadIpHeader };
        let packet = ip::Packet::parse(&frame[cursor.start..cursor.end])
            .map_err(|fault| if fault == Malformed::Version { not_ip } else { DropReason::BadIpHeader })?;
        if ethertype.is_some_and(|ethertype| ethertype != packet.ethertype()) {
            return Err(not_ip.into());
        }
        if !packet.has_right_checksum() {
            return Err(DropReason::BadIpHeader.into());
        }
        let (source, destination) = (packet.source(), packet.destination());
        let (ttl, class) = cursor.inherited.apply(packet.ttl(), packet.precedence());
        explain!(self, "IP from {source} to {destination}, TTL {ttl}");

        if let Some(inner) = self.tunnel_tail(packet, cursor.start)? {
            self.received = inner;
            return Ok(Step::Continue(inner));
        }
        let route = self.view.route(destination);
        let reach = scope(destination);
        if reach != Scope::Routable || ttl <= 1 || matches!(route, Some(Nhlfe::Local)) || packet.has_router_alert() {
            self.end_here(packet, cursor.start, ttl, route)?;
        }
        if scope(source) != Scope::Routable || source.is_multicast() {
            return Err(DropReason::Martian.into());
        }
        let action = self.action_of(route, destination)?;
        let end = cursor.start + packet.bytes().len();
        Ok(Step::Found(
            Payload { start: cursor.start, end, labeled: false, origin: Origin::Routed, ttl: ttl - 1, class },
            action,
        ))
    }

    #[inline]
    pub(crate) fn action_of(&mut self, route: Option<&'v Nhlfe>, destination: IpAddr) -> Result<Action<'v>, Exception> {
        explain!(self, "{} route matches {destination}", if route.is_some() { "a" } else { "no" });
        match route {
            Some(Nhlfe::Forward(paths)) => Ok(Action::Forward(paths)),
            Some(Nhlfe::Replicate(paths)) => Ok(Action::Replicate(paths)),
            Some(_) => Err(DropReason::DropEntry.into()),
            None if destination.is_multicast() => Err(DropReason::NoRoute.into()),
            None => Err(Exception::NoRoute),
        }
    }

    /// Fails with where the packet ends, unless it is to be routed after all.
    #[cold]
    fn end_here(&mut self, packet: ip::Packet, start: usize, ttl: u8, route: Option<&Nhlfe>) -> Result<(), Exception> {
        let destination = packet.destination();
        let intercepted =
            self.view.settings().rsvp && packet.transport().protocol == ip::RSVP && packet.has_router_alert();
        Err(match scope(destination) {
            _ if matches!(route, Some(Nhlfe::Local)) => self.deliver(packet, start, ttl),
            Scope::Loopback if self.is_oam_request(packet) => Exception::Oam,
            Scope::Loopback if udp::Datagram::inside(packet).is_some() && self.view.settings().oam_ports.is_empty() => {
                DropReason::OamDisabled.into()
            }
            Scope::Loopback | Scope::Nowhere => DropReason::Martian.into(),
            // What came under a label is not from this link.
            Scope::Link if start != self.received.start => DropReason::Martian.into(),
            Scope::Link => self.for_host(host_class(packet), Some((start as u16, ttl))),
            Scope::Routable if intercepted => self.for_host(Cause::Control, Some((start as u16, ttl))),
            Scope::Routable if ttl > 1 => return Ok(()),
            Scope::Routable if self.is_oam_request(packet) => Exception::Oam,
            Scope::Routable if destination.is_multicast() => DropReason::TtlExpired.into(),
            Scope::Routable => Exception::Expired,
        })
    }

    /// Where a packet for one of our own addresses goes.
    pub(crate) fn deliver(&mut self, packet: ip::Packet, start: usize, ttl: u8) -> Exception {
        explain!(self, "{} is our own address", packet.destination());
        let ports = &self.view.settings().oam_ports;
        match udp::Datagram::inside(packet) {
            Some(udp) if ports.contains(&udp.source_port) || ports.contains(&udp.destination_port) => Exception::Oam,
            _ if crate::tunnel_tail::carries_labels(packet) => DropReason::UnknownTunnel.into(),
            _ => self.for_host(host_class(packet), Some((start as u16, ttl))),
        }
    }

    pub(crate) fn is_oam_request(&self, packet: ip::Packet) -> bool {
        udp::Datagram::inside(packet).is_some_and(|udp| self.view.settings().oam_ports.contains(&udp.destination_port))
    }
}
