//! From a path to the headers that a payload leaves under: labels, tunnels, and the link's.

use std::net::IpAddr;

use lsr_fib::{Interface, InterfaceId, IpTunnel, Nhlfe, Path, Target, Tunnel};
use lsr_model::{Assignment, DropReason, Encapsulation, Mac, is_broadcast_of, limits};
use lsr_packet::mpls::{self, Entry};
use lsr_packet::{ethernet, ip, udp};

use crate::egress::{Edit, Egress, Headers};
use crate::walk::{Exception, Listener, Origin, Payload, Walk, explain};

/// The TTL of a label that starts a pipe, and of a tunnel's outer header.
pub(crate) const FRESH_TTL: u8 = 255;
/// MPLS in UDP puts its entropy in the source ports from here on (RFC 7510 section 3).
const FIRST_ENTROPY_PORT: u16 = 49152;

/// The packet so far: the payload with the headers that have been put before it.
pub(crate) struct Outer<'h> {
    headers: &'h mut Headers,
    payload: Payload,
    edit: Edit,
    /// That of the outermost header, as are the TTL and the class.
    ethertype: u16,
    ttl: u8,
    class: u8,
    /// Where the outermost IP header is bound.
    destination: Option<IpAddr>,
}

impl<'h> Outer<'h> {
    /// A payload whose first header stays hidden under the label that replaces the one looked up.
    #[inline(always)]
    fn covered(payload: Payload, headers: &'h mut Headers) -> Self {
        headers.clear();
        let ethertype = if payload.labeled { ethernet::MPLS } else { 0 };
        Self {
            headers,
            payload,
            edit: Edit::None,
            ethertype,
            ttl: payload.ttl,
            class: payload.class,
            destination: None,
        }
    }

    /// A payload whose first header is acted on: it is routed, or a pop has exposed it.
    #[inline(always)]
    pub(crate) fn exposed(
        payload: Payload,
        pipe: bool,
        frame: &[u8],
        headers: &'h mut Headers,
    ) -> Result<Self, DropReason> {
        let mut outer = Self::covered(payload, headers);
        let bytes = &frame[payload.start..payload.end];
        let untouched = payload.origin == Origin::Own || payload.origin == Origin::Switched && pipe;
        if payload.labeled {
            let entry = Entry::at(bytes, 0).ok_or(DropReason::Truncated)?;
            if untouched {
                (outer.ttl, outer.class) = (entry.ttl(), entry.traffic_class());
            } else {
                outer.edit = Edit::Label(Entry::new(entry.label(), payload.class, entry.is_bottom(), payload.ttl));
            }
            return Ok(outer);
        }
        let packet = ip::Packet::parse(bytes).map_err(|_| DropReason::UnknownPayload)?;
        outer.payload.end = payload.start + packet.bytes().len();
        (outer.ethertype, outer.destination) = (packet.ethertype(), Some(packet.destination()));
        if untouched {
            (outer.ttl, outer.class) = (packet.ttl(), packet.precedence());
        } else {
            // A DSCP that still maps to the label's class keeps its finer bits.
            let precedence = (packet.precedence() != payload.class).then_some(payload.class);
            outer.edit = Edit::Ip { ttl: payload.ttl, precedence };
        }
        Ok(outer)
    }

    #[inline]
    fn len(&self) -> usize {
        self.headers.bytes().len() + self.payload.end - self.payload.start
    }

    #[inline]
    fn is_labeled(&self) -> bool {
        self.ethertype == ethernet::MPLS
    }

    #[inline(always)]
    fn push_label(&mut self, label: u32, ttl: u8) -> Result<(), DropReason> {
        self.headers.push(Entry::new(label, self.class, !self.is_labeled(), ttl).to_bytes())?;
        (self.ethertype, self.ttl) = (ethernet::MPLS, ttl);
        Ok(())
    }

    /// A LAN's context label and an IP tunnel carry only labeled packets.
    fn ensure_labeled(&mut self) -> Result<(), DropReason> {
        match self.ethertype {
            ethernet::IPV4 => self.push_label(mpls::IPV4_EXPLICIT_NULL, self.ttl),
            ethernet::IPV6 => self.push_label(mpls::IPV6_EXPLICIT_NULL, self.ttl),
            _ => Ok(()),
        }
    }
}

impl<'v, L: Listener> Walk<'v, L> {
    #[inline(always)]
    pub(crate) fn encapsulate(
        &mut self,
        payload: Payload,
        path: &Path,
        pipe: bool,
        class: Option<u8>,
        frame: &[u8],
        headers: &mut Headers,
    ) -> Result<Egress, Exception> {
        let swaps = payload.origin == Origin::Switched && !path.labels.is_empty();
        match (payload.origin, swaps) {
            (Origin::Switched, true) => explain!(self, "replace it with {:?}, TTL {}", path.labels, payload.ttl),
            (Origin::Switched, false) => explain!(self, "pop it"),
            _ if !path.labels.is_empty() => explain!(self, "push {:?}", path.labels),
            _ => {}
        }
        let mut outer =
            if swaps { Outer::covered(payload, headers) } else { Outer::exposed(payload, pipe, frame, headers)? };
        outer.class = class.unwrap_or(outer.class);
        self.push_labels(&mut outer, path, pipe, swaps, frame)?;
        if self.router_alert && outer.is_labeled() {
            outer.push_label(mpls::ROUTER_ALERT, outer.ttl)?;
        }
        self.reach(outer, path.target, frame)
    }

    /// With `swaps`, the bottom label continues an LSP, and has its TTL whatever the model.
    #[inline(always)]
    fn push_labels(
        &mut self,
        outer: &mut Outer,
        path: &Path,
        pipe: bool,
        swaps: bool,
        frame: &[u8],
    ) -> Result<(), DropReason> {
        let pushed_ttl = if pipe { FRESH_TTL } else { outer.ttl };
        let mut ttl = if swaps { outer.ttl } else { pushed_ttl };
        if path.entropy_label {
            let entropy = self.flow(outer.payload, frame).with(u64::MAX).below((1 << 20) - mpls::FIRST_UNRESERVED);
            outer.push_label(mpls::FIRST_UNRESERVED + entropy, 0)?;
            outer.push_label(mpls::ELI, ttl)?;
        }
        for &label in path.labels.iter().rev() {
            outer.push_label(label, ttl)?;
            ttl = pushed_ttl;
        }
        Ok(())
    }

    /// Follows `target` through any tunnels to a link.
    #[inline(always)]
    pub(crate) fn reach(&mut self, mut outer: Outer, mut target: Target, frame: &[u8]) -> Result<Egress, Exception> {
        let mut depth = 0;
        loop {
            target = match target {
                Target::Neighbor(id) => {
                    let neighbor = self.view.next_hop(id).ok_or(DropReason::PathDown)?.neighbor;
                    return self.reach_neighbor(outer, neighbor.interface, neighbor.address, neighbor.mac, frame);
                }
                Target::Attached(interface) => return self.reach_attached(outer, interface, frame),
                Target::Lan(interface) => return self.reach_lan(outer, interface, frame),
                Target::Local => return Err(DropReason::PathDown.into()),
                Target::Tunnel(_) if depth == limits::TUNNEL_DEPTH => return Err(DropReason::EncapsulationDepth.into()),
                Target::Tunnel(id) => {
                    depth += 1;
                    let (name, tunnel) = self.view.tunnel(id).ok_or(DropReason::PathDown)?;
                    explain!(self, "enter tunnel {name}");
                    self.enter_tunnel(&mut outer, tunnel, depth, frame)?
                }
            };
        }
    }

    fn enter_tunnel(
        &mut self,
        outer: &mut Outer,
        tunnel: &'v Tunnel,
        depth: usize,
        frame: &[u8],
    ) -> Result<Target, Exception> {
        let (paths, mtu) = match tunnel {
            Tunnel::Mpls { paths, mtu } => (paths, usize::from(*mtu)),
            Tunnel::Ip(tunnel) => {
                self.push_ip_tunnel(outer, tunnel, frame)?;
                match (tunnel.interface, self.view.route(tunnel.destination)) {
                    (Some(interface), _) => return Ok(Target::Attached(interface)),
                    (None, Some(Nhlfe::Forward(paths))) => (paths, usize::MAX),
                    _ => return Err(DropReason::PathDown.into()),
                }
            }
        };
        let path = self.choose(paths, depth, outer.payload, frame)?;
        if !path.labels.is_empty() {
            explain!(self, "push {:?}", path.labels);
        }
        outer.class = paths.traffic_class.unwrap_or(outer.class);
        self.push_labels(outer, path, paths.pipe, false, frame)?;
        // RFC 3209 section 2.6.
        if outer.len() > mtu {
            return Err(too_big(outer, mtu, frame));
        }
        Ok(path.target)
    }

    fn push_ip_tunnel(&mut self, outer: &mut Outer, tunnel: &IpTunnel, frame: &[u8]) -> Result<(), Exception> {
        outer.ensure_labeled()?;
        if outer.len() > tunnel.mtu.into() {
            return Err(too_big(outer, tunnel.mtu.into(), frame));
        }
        let v4 = tunnel.destination.is_ipv4();
        let protocol = match tunnel.encapsulation {
            Encapsulation::Ip => ip::MPLS_IN_IP,
            Encapsulation::Gre => {
                let upstream = tunnel.destination.is_multicast() && tunnel.assignment == Assignment::Upstream;
                let ethertype = if upstream { ethernet::MPLS_UPSTREAM } else { ethernet::MPLS };
                outer.headers.push(u32::from(ethertype).to_be_bytes())?;
                ip::GRE
            }
            Encapsulation::Udp => {
                let port =
                    FIRST_ENTROPY_PORT + self.flow(outer.payload, frame).with(u64::MAX - 1).below(1 << 14) as u16;
                outer.headers.push(udp::header(port, udp::MPLS_PORT, outer.len()))?;
                ip::UDP
            }
        };
        // The flow label lets IPv6 routers spread the tunnel's flows (RFC 6438).
        let flow_label = if v4 { 0 } else { 1 + self.flow(outer.payload, frame).with(u64::MAX - 2).below(0xf_ffff) };
        let plain = ip::Header::new(tunnel.source, tunnel.destination, protocol);
        let (header, inner_len) =
            (ip::Header { ttl: FRESH_TTL, tos: outer.class << 5, flow_label, ..plain }, outer.len());
        header.write(outer.headers.reserve(header.size())?, inner_len);
        if protocol == ip::UDP && !v4 {
            outer.headers.seal_later()?;
        }
        outer.ethertype = if v4 { ethernet::IPV4 } else { ethernet::IPV6 };
        (outer.ttl, outer.destination) = (FRESH_TTL, Some(tunnel.destination));
        Ok(())
    }

    #[inline]
    fn link(&self, id: InterfaceId) -> Result<&'v Interface, DropReason> {
        self.view.interface(id).filter(|interface| interface.up).ok_or(DropReason::PathDown)
    }

    #[inline(always)]
    pub(crate) fn reach_neighbor(
        &mut self,
        outer: Outer,
        id: InterfaceId,
        address: IpAddr,
        mac: Option<Mac>,
        frame: &[u8],
    ) -> Result<Egress, Exception> {
        let interface = self.link(id)?;
        explain!(self, "the next hop is {address} on {}", interface.name);
        match mac {
            Some(mac) => finish(outer, id, interface, mac.0, Some(address), frame),
            None if interface.host => Err(Exception::Unresolved(id, address)),
            None => Err(DropReason::Unresolved.into()),
        }
    }

    fn reach_attached(&mut self, outer: Outer, id: InterfaceId, frame: &[u8]) -> Result<Egress, Exception> {
        let interface = self.link(id)?;
        let destination = outer.destination.ok_or(DropReason::UnknownPayload)?;
        if destination.is_multicast() {
            let unchanged = outer.payload.start == self.received.start && outer.headers.bytes().is_empty();
            if unchanged && self.ingress_id() == Some(id) {
                return Err(DropReason::SplitHorizon.into());
            }
            return finish(outer, id, interface, ethernet::ip_group(destination), None, frame);
        }
        let mac = self.view.neighbor(id, destination).and_then(|next_hop| next_hop.neighbor.mac);
        if mac.is_none() && interface.addresses.iter().any(|subnet| is_broadcast_of(subnet, destination)) {
            return Err(DropReason::Martian.into());
        }
        self.reach_neighbor(outer, id, destination, mac, frame)
    }

    fn reach_lan(&mut self, mut outer: Outer, id: InterfaceId, frame: &[u8]) -> Result<Egress, Exception> {
        let interface = self.link(id)?;
        let context = interface.context_label.ok_or(DropReason::PathDown)?;
        explain!(self, "one copy for all on {}, under our context label {context}", interface.name);
        outer.ensure_labeled()?;
        let second = Entry::at(outer.headers.bytes(), 0).or_else(|| Entry::at(frame, outer.payload.start));
        outer.push_label(context, outer.ttl)?;
        outer.ethertype = ethernet::MPLS_UPSTREAM;
        finish(outer, id, interface, ethernet::mpls_group(second.map_or(0, Entry::label)), None, frame)
    }
}

/// Checks the MTU and adds the link's header.
#[inline(always)]
fn finish(
    outer: Outer,
    id: InterfaceId,
    interface: &Interface,
    destination: [u8; 6],
    neighbor: Option<IpAddr>,
    frame: &[u8],
) -> Result<Egress, Exception> {
    let is_ip = matches!(outer.ethertype, ethernet::IPV4 | ethernet::IPV6);
    let mtu = usize::from(if is_ip { interface.mtu } else { interface.mpls_mtu });
    if outer.len() > mtu {
        return Err(too_big(&outer, mtu, frame));
    }
    outer.headers.push(outer.ethertype.to_be_bytes())?;
    if interface.vlan != 0 {
        outer.headers.push(ethernet::tag(interface.vlan))?;
    }
    outer.headers.push(interface.mac.0)?;
    outer.headers.push(destination)?;
    Ok(Egress { interface: id, neighbor, start: outer.payload.start, end: outer.payload.end, edit: outer.edit })
}

/// RFC 3032 section 3: all that lies before the IP packet counts against it.
#[cold]
fn too_big(outer: &Outer, mtu: usize, frame: &[u8]) -> Exception {
    let bytes = &frame[outer.payload.start..outer.payload.end];
    let (stack, inner) = if outer.payload.labeled { mpls::split(bytes).unwrap_or_default() } else { (&[][..], bytes) };
    match (ip::Packet::parse(inner), mtu.checked_sub(outer.headers.bytes().len() + stack.len())) {
        (Ok(packet), Some(mtu)) if packet.has_right_checksum() => {
            Exception::TooBig { mtu: mtu as u16, may_fragment: packet.may_fragment() }
        }
        _ => DropReason::TooBig.into(),
    }
}
