//! A packet in the slow path, and how its walk is taken again.

use lsr_fib::{InterfaceId, Nhlfe, PortId, SpaceId, Target, Via, View};
use lsr_model::DropReason;
use lsr_packet::{ethernet, ip, mpls};

use crate::egress::{Egress, Headers};
use crate::encapsulate::Outer;
use crate::hash::FlowHash;
use crate::walk::{Cursor, Exception, Next, Origin, Payload, Silent, Walk};

/// Where a walk begins.
#[derive(Clone, Copy)]
pub(super) enum Entrance {
    Frame(PortId),
    /// As if it had come off the link or out of a tunnel.
    Packet(Next),
    Own {
        via: Via,
        labeled: bool,
    },
}

#[derive(Clone)]
pub(super) struct Job {
    pub(super) entrance: Entrance,
    pub(super) ingress: Option<InterfaceId>,
    pub(super) bytes: Vec<u8>,
    /// The one copy that is left to make; `None` for all.
    pub(super) branch: Option<u16>,
    /// Fragments follow their whole packet's path.
    pub(super) hash: Option<FlowHash>,
    pub(super) is_icmp_error: bool,
}

impl Job {
    pub(super) fn new(entrance: Entrance, ingress: Option<InterfaceId>, bytes: Vec<u8>) -> Self {
        Self { entrance, ingress, bytes, branch: None, hash: None, is_icmp_error: false }
    }

    pub(super) fn routed(ingress: Option<InterfaceId>, packet: Vec<u8>) -> Self {
        Self::new(Entrance::Own { via: Via::Route, labeled: false }, ingress, packet)
    }

    /// Walks up to the first copy.
    pub(super) fn begin<'v>(
        &self,
        view: &'v View,
        headers: &mut Headers,
    ) -> (Walk<'v, Silent>, Result<Egress, Exception>) {
        let mut walk = Walk::new(view, Silent, self.bytes.len());
        walk.ingress = self.ingress.and_then(|id| Some((id, view.interface(id)?)));
        walk.hash = self.hash;
        let step = match self.entrance {
            Entrance::Frame(port) => walk.frame(port, &self.bytes, headers),
            Entrance::Packet(header) => walk.packet(Cursor::new(0, self.bytes.len(), header), &self.bytes, headers),
            Entrance::Own { via, labeled } => own_packet(&mut walk, via, labeled, &self.bytes, headers),
        };
        (walk, step)
    }

    pub(super) fn leaves_unlabeled(&self, view: &View) -> bool {
        let headers = &mut Headers::default();
        let sent = self.begin(view, headers).1.is_ok();
        let link = ethernet::Header::parse(headers.bytes());
        sent && link.is_ok_and(|link| link.len == headers.bytes().len() && link.ethertype != ethernet::MPLS)
    }
}

fn own_packet(
    walk: &mut Walk<Silent>,
    via: Via,
    labeled: bool,
    bytes: &[u8],
    headers: &mut Headers,
) -> Result<Egress, Exception> {
    let payload = Payload { start: 0, end: bytes.len(), labeled, origin: Origin::Own, ttl: 0, class: 0 };
    if labeled {
        walk.received.header = Next::Label(SpaceId::PLATFORM);
    }
    let target = match via {
        Via::Route => {
            let packet = ip::Packet::parse(bytes).map_err(|_| DropReason::BadIpHeader)?;
            let action = match walk.view.route(packet.destination()) {
                Some(Nhlfe::Local) => return Err(walk.deliver(packet, 0, packet.ttl())),
                route => walk.action_of(route, packet.destination())?,
            };
            return walk.act(payload, action, bytes, headers);
        }
        Via::Neighbor(interface, address) => {
            let mac = walk.view.neighbor(interface, address).and_then(|next_hop| next_hop.neighbor.mac);
            return walk.reach_neighbor(
                Outer::exposed(payload, false, bytes, headers)?,
                interface,
                address,
                mac,
                bytes,
            );
        }
        Via::Lan(interface) => Target::Lan(interface),
        Via::Tunnel(tunnel) => Target::Tunnel(tunnel),
    };
    walk.reach(Outer::exposed(payload, false, bytes, headers)?, target, bytes)
}

/// The label stack that a walk received, and the IP packet under it.
pub(super) fn stack_and_packet<'b>(walk: &Walk<Silent>, bytes: &'b [u8]) -> Option<(&'b [u8], ip::Packet<'b>)> {
    let received = &bytes[walk.received.start..walk.received.end];
    let (stack, packet) = match walk.received.header {
        Next::Label(_) => mpls::split(received).ok()?,
        Next::Ip(_) => (&[][..], received),
    };
    Some((stack, ip::Packet::parse(packet).ok().filter(|packet| packet.has_right_checksum())?))
}
