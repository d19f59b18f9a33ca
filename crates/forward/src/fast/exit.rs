//! The ways out of the tight loops: to a neighbor, into an LSP or into GRE.

use std::ops::Range;

use lsr_fib::{Cell, Gre, Leg, NextHop, NextHopId, PlainTunnel};
use lsr_model::DropReason;
use lsr_packet::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use lsr_packet::mpls::Entry;

use super::{FastPath, Head, SECOND_LABEL};
use crate::encapsulate::FRESH_TTL;
use crate::{Fate, Frame, Outcome, gre_shortcut};

pub(super) const CLASS: u32 = 7 << 9;

/// A way that a packet under the label `top` is known to fit.
#[derive(Clone, Copy)]
pub(super) struct Exit<'a> {
    next_hop: &'a NextHop,
    tunnel: Tunnel<'a>,
    top: Entry,
}

#[derive(Clone, Copy)]
enum Tunnel<'a> {
    None,
    Lsp(Entry),
    Gre(&'a Gre),
}

/// The TTL of a label that `leg` pushes over a header that has `ttl`.
#[inline(always)]
pub(super) fn pushed_ttl(leg: Leg, ttl: u8) -> u32 {
    if leg.is_pipe() { FRESH_TTL } else { ttl }.into()
}

impl<'a> FastPath<'a> {
    /// The next hop, if it is up and takes an untagged, labeled packet of `len` bytes.
    #[inline(always)]
    pub(super) fn takes_labeled(&self, id: NextHopId, len: usize) -> Option<&'a NextHop> {
        self.next_hops.get(id.index()).filter(|next_hop| HEADER_LEN + len <= next_hop.plain_limit.into())
    }

    /// Likewise for an IP packet.
    #[inline(always)]
    pub(super) fn takes_ip(&self, id: NextHopId, len: usize) -> Option<&'a NextHop> {
        self.next_hops.get(id.index()).filter(|next_hop| len <= next_hop.mtu.into() && next_hop.vlan == 0)
    }

    /// Straight to a neighbor. `len` includes `top`.
    #[inline(always)]
    pub(super) fn exit_to(&self, id: NextHopId, top: Entry, len: usize) -> Option<Exit<'a>> {
        Some(Exit { next_hop: self.takes_labeled(id, len)?, tunnel: Tunnel::None, top })
    }

    /// Wherever `leg` leads. `len` includes `top`, which has the leg's label.
    #[inline(always)]
    pub(super) fn exit(&self, leg: Leg, top: Entry, len: usize) -> Option<Exit<'a>> {
        let tunnel = match leg.target() {
            Ok(next_hop) => return self.exit_to(next_hop, top, len),
            Err(tunnel) => self.tables.plain_tunnel(tunnel)?,
        };
        match tunnel {
            PlainTunnel::Lsp { leg: lsp, mtu } if lsp.label_len() + len <= usize::from(*mtu) => {
                let id = lsp.target().ok()?;
                let Some(label) = lsp.label() else { return self.exit_to(id, top, len) };
                let outer = Entry(label | top.0 & CLASS | pushed_ttl(*lsp, top.ttl()));
                Some(Exit { next_hop: self.takes_labeled(id, Entry::LEN + len)?, tunnel: Tunnel::Lsp(outer), top })
            }
            PlainTunnel::Gre(gre) if len <= gre.mtu.into() => {
                let next_hop = self.takes_ip(gre.next_hop, gre_shortcut::HEADERS_LEN + len)?;
                Some(Exit { next_hop, tunnel: Tunnel::Gre(gre), top })
            }
            _ => None,
        }
    }

    /// Sends the `payload` of a frame that was `received_len` long.
    #[inline(always)]
    pub(super) fn send(
        &self,
        frame: &mut impl Frame,
        received_len: usize,
        payload: Range<usize>,
        Exit { next_hop, tunnel, top }: Exit,
    ) -> Outcome {
        let payload_len = payload.end - payload.start;
        match tunnel {
            Tunnel::None => self.rewrite::<SECOND_LABEL>(frame, received_len, payload, next_hop, |head| {
                head[HEADER_LEN..][..Entry::LEN].copy_from_slice(&top.to_bytes());
            }),
            Tunnel::Lsp(outer) => {
                self.rewrite::<{ SECOND_LABEL + Entry::LEN }>(frame, received_len, payload, next_hop, |head| {
                    head[HEADER_LEN..][..Entry::LEN].copy_from_slice(&outer.to_bytes());
                    head[SECOND_LABEL..][..Entry::LEN].copy_from_slice(&top.to_bytes());
                })
            }
            Tunnel::Gre(gre) => {
                const TOP: usize = HEADER_LEN + gre_shortcut::HEADERS_LEN;
                self.rewrite::<{ TOP + Entry::LEN }>(
                    frame,
                    received_len,
                    payload,
                    next_hop,
                    #[inline(always)]
                    |head| {
                        set_ipv4_ethertype(head);
                        let inner_len = Entry::LEN + payload_len;
                        gre_shortcut::write_headers(gre, top.traffic_class(), inner_len, &mut head[HEADER_LEN..]);
                        head[TOP..][..Entry::LEN].copy_from_slice(&top.to_bytes());
                    },
                )
            }
        }
    }

    /// Likewise, and counts the frame in `cell`. Fails only before anything is changed.
    #[inline(always)]
    pub(super) fn count_and_send(
        &self,
        frame: &mut impl Frame,
        cell: &Cell,
        payload: Range<usize>,
        exit: Exit,
    ) -> Option<Outcome> {
        let len = frame.bytes().len();
        if cell.try_count(len) { Some(self.send(frame, len, payload, exit)) } else { None }
    }

    /// Sends an IPv4 packet without labels, once `edit` has seen to its header.
    #[inline(always)]
    pub(super) fn send_ipv4(
        &self,
        frame: &mut impl Frame,
        packet: Range<usize>,
        next_hop: &NextHop,
        edit: impl FnOnce(&mut [u8]),
    ) -> Outcome {
        self.rewrite::<HEADER_LEN>(
            frame,
            frame.bytes().len(),
            packet,
            next_hop,
            #[inline(always)]
            |head| {
                edit(&mut head[HEADER_LEN..]);
                set_ipv4_ethertype(head);
            },
        )
    }

    /// Puts `FRONT` bytes before `payload`: the next hop's header for a labeled packet, and what `fill` writes.
    #[inline(always)]
    pub(super) fn rewrite<const FRONT: usize>(
        &self,
        frame: &mut impl Frame,
        received_len: usize,
        payload: Range<usize>,
        next_hop: &NextHop,
        fill: impl FnOnce(&mut Head),
    ) -> Outcome {
        let sent_len = (FRONT + payload.end - payload.start).max(MIN_FRAME_LEN);
        let Some(head) = frame.reframe(FRONT, payload).and_then(<[u8]>::first_chunk_mut) else {
            return Outcome::new(Some(self.ingress), Fate::Drop(DropReason::EncapsulationDepth), received_len, 0);
        };
        let copied = if FRONT < next_hop.header.len() { HEADER_LEN - 2 } else { next_hop.header.len() };
        head[..copied].copy_from_slice(&next_hop.header[..copied]);
        fill(head);
        Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), received_len, sent_len)
    }
}

#[inline(always)]
fn set_ipv4_ethertype(head: &mut Head) {
    head[HEADER_LEN - 2..HEADER_LEN].copy_from_slice(&ethernet::IPV4.to_be_bytes());
}
