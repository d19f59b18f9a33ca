//! The receiving end of MPLS in GRE, IP and UDP (RFC 4023, 5332, 7510).

use lsr_fib::{SpaceId, TerminationKey};
use lsr_model::{Assignment, DropReason, Encapsulation};
use lsr_packet::{checksum, ethernet, field16, ip, udp};

use crate::walk::{Cursor, Exception, Listener, Next, Walk, explain};

const GRE_HEADER_LEN: usize = 4;
const GRE_CHECKSUM_PRESENT: u16 = 0x8000;
/// The bits that RFC 2784 section 2.3 has a receiver refuse, and the version.
const GRE_UNSUPPORTED: u16 = 0x7c07;

#[inline(always)]
fn encapsulation(transport: ip::Transport) -> Option<Encapsulation> {
    match (transport.protocol, field16(transport.bytes, 2)) {
        (ip::MPLS_IN_IP, _) => Some(Encapsulation::Ip),
        (ip::GRE, Some(ethernet::MPLS | ethernet::MPLS_UPSTREAM)) => Some(Encapsulation::Gre),
        (ip::UDP, Some(udp::MPLS_PORT)) => Some(Encapsulation::Udp),
        _ => None,
    }
}

#[inline(always)]
pub(crate) fn carries_labels(packet: ip::Packet) -> bool {
    encapsulation(packet.transport()).is_some()
}

/// The labeled packet in a GRE packet. Only one for a group says how its label was assigned.
fn inside_gre(gre: &[u8], to_group: bool, assignment: Assignment) -> Option<&[u8]> {
    let flags = field16(gre, 0)?;
    let ethertype =
        if to_group && assignment == Assignment::Upstream { ethernet::MPLS_UPSTREAM } else { ethernet::MPLS };
    if flags & GRE_UNSUPPORTED != 0 || field16(gre, 2)? != ethertype {
        return None;
    }
    if flags & GRE_CHECKSUM_PRESENT == 0 {
        return gre.get(GRE_HEADER_LEN..);
    }
    gre.get(GRE_HEADER_LEN + 4..).filter(|_| checksum::of(gre) == 0)
}

impl<L: Listener> Walk<'_, L> {
    /// The labeled packet inside `packet`, which lies at `start`, if a tunnel of ours ends here.
    #[inline]
    pub(crate) fn tunnel_tail(&mut self, packet: ip::Packet, start: usize) -> Result<Option<Cursor>, Exception> {
        let transport = packet.transport();
        let Some(encapsulation) = encapsulation(transport) else { return Ok(None) };
        let (source, destination) = (packet.source(), packet.destination());
        let key = TerminationKey { encapsulation, destination, source: Some(source) };
        let Some(tunnel) = self.view.termination(key) else { return Ok(None) };
        if tunnel.interface.is_some_and(|only| Some(only) != self.ingress_id()) {
            return Err(DropReason::UnknownTunnel.into());
        }
        if self.ingress.is_some_and(|(_, interface)| !interface.mpls) {
            return Err(DropReason::MplsDisabled.into());
        }

        let outer = transport.bytes;
        let inner = match encapsulation {
            _ if transport.is_fragment => None,
            Encapsulation::Ip => Some((0, outer.len())),
            Encapsulation::Gre => inside_gre(outer, destination.is_multicast(), tunnel.assignment)
                .map(|inner| (outer.len() - inner.len(), inner.len())),
            Encapsulation::Udp => udp::Datagram::parse(outer)
                .ok()
                .filter(|datagram| datagram.has_right_checksum(source, destination))
                .map(|datagram| (udp::HEADER_LEN, datagram.payload().len())),
        };
        let (skipped, len) = inner.ok_or(DropReason::BadTunnelHeader)?;
        let space = match tunnel.assignment {
            Assignment::Downstream => SpaceId::PLATFORM,
            Assignment::Upstream => self.view.space_of_root(source).ok_or(DropReason::UnknownContext)?,
        };
        explain!(self, "a tunnel from {source} ends here, and its labels are in {}", self.space_name(space));
        self.multipoint |= destination.is_multicast();
        let start = start + packet.bytes().len() - outer.len() + skipped;
        Ok(Some(Cursor::new(start, start + len, Next::Label(space))))
    }
}
