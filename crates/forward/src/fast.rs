//! The tight loop: the plain swap, alone or under a context label, and the plain pop, between
//! untagged interfaces.
//!
//! The first pass finds each frame's cell and prefetches it; the second rewrites. A frame that is
//! anything else is left untouched and uncounted, in its place, so a burst keeps its order. What
//! leaves here is byte for byte what the walk would send.

use lsr_fib::{Cell, InterfaceId, LabelArray, NextHop, PortId, View, prefetch};
use lsr_model::Assignment;
use lsr_packet::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use lsr_packet::ip;
use lsr_packet::mpls::Entry;

use crate::egress::pad;
use crate::{BURST, Fate, Frame, Outcome};

/// The part of a frame that is read and written here. Shorter frames need padding.
type Head = [u8; MIN_FRAME_LEN];

const SECOND_LABEL: usize = HEADER_LEN + Entry::LEN;
const IPV4_HEADER_LEN: u16 = 20;
const CLASS_AND_TTL: u32 = 0xfff & !Entry::BOTTOM;

pub(crate) struct FastPath<'a> {
    ingress: InterfaceId,
    mac: u64,
    downstream: &'a LabelArray,
    lan: &'a LabelArray,
    arrays: &'a [Option<LabelArray>],
    next_hops: &'a [NextHop],
}

#[derive(Clone, Copy)]
struct Found<'a> {
    cell: &'a Cell,
    under_context: bool,
}

#[inline]
fn entry(head: &Head, offset: usize) -> Entry {
    Entry(u32::from_be_bytes([head[offset], head[offset + 1], head[offset + 2], head[offset + 3]]))
}

#[inline]
fn mac_word([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

impl<'a> FastPath<'a> {
    #[inline]
    pub(crate) fn new(view: &'a View, port: PortId) -> Option<Self> {
        let (ingress, interface) = view.receiver(port, 0).filter(|(_, interface)| interface.mpls)?;
        let arrays = view.arrays();
        Some(Self {
            ingress,
            mac: mac_word(interface.mac.0),
            downstream: arrays.get(interface.downstream.index())?.as_ref()?,
            lan: arrays.get(interface.lan.index())?.as_ref()?,
            arrays,
            next_hops: view.next_hops(),
        })
    }

    /// Returns whether that was all. Otherwise some outcomes are `Outcome::PENDING`.
    #[inline(always)]
    pub(crate) fn switch<F: Frame>(
        &self,
        classify: impl Fn(&F) -> Option<Assignment>,
        frames: &mut [F],
        outcomes: &mut [Outcome; BURST],
    ) -> bool {
        // No special-purpose label has an entry, so this cell leaves a frame pending.
        let mut cells = [self.downstream.cell(0); BURST];
        let (mut under_context, mut any_context) = ([false; BURST], false);
        for ((frame, cell), under_context) in frames.iter().zip(&mut cells).zip(&mut under_context) {
            if let Some(found) = self.find(frame.bytes(), classify(frame)) {
                prefetch(found.cell);
                *cell = found.cell;
                if found.under_context {
                    (*under_context, any_context) = (true, true);
                }
            }
        }

        let mut is_done = true;
        let mut settle = |outcome: Option<Outcome>| {
            is_done &= outcome.is_some();
            outcome.unwrap_or(Outcome::PENDING)
        };
        let each = frames.iter_mut().zip(&cells).zip(&mut *outcomes);
        // The plain loop is kept apart, so that all it needs stays in registers.
        if any_context {
            for (((frame, cell), outcome), &under_context) in each.zip(&under_context) {
                *outcome =
                    settle(if under_context { self.swap_under_context(frame, cell) } else { self.swap(frame, cell) });
            }
        } else {
            for ((frame, cell), outcome) in each {
                *outcome = settle(self.swap(frame, cell));
            }
        }
        is_done || self.pop_pending(frames, &cells, &under_context, outcomes)
    }

    #[inline(never)]
    fn pop_pending(
        &self,
        frames: &mut [impl Frame],
        cells: &[&Cell; BURST],
        under_context: &[bool; BURST],
        outcomes: &mut [Outcome; BURST],
    ) -> bool {
        let mut is_done = true;
        for (((frame, cell), outcome), &under_context) in frames.iter_mut().zip(cells).zip(outcomes).zip(under_context)
        {
            if *outcome == Outcome::PENDING {
                match cell.slot().as_uniform_pop().and_then(|id| self.next_hops.get(id.index())) {
                    Some(next_hop) if !under_context && let Some(popped) = self.pop(frame, cell, next_hop) => {
                        *outcome = popped
                    }
                    _ => is_done = false,
                }
            }
        }
        is_done
    }

    #[inline(always)]
    fn find(&self, frame: &[u8], classified: Option<Assignment>) -> Option<Found<'a>> {
        let head: &Head = frame.first_chunk()?;
        let destination = u64::from_le_bytes(*head.first_chunk()?) & mac_word([0xff; 6]);
        let group_prefix = destination & mac_word([0xff, 0xff, 0xff, 0xf0, 0, 0]);
        if destination != self.mac && group_prefix != mac_word(ethernet::mpls_group(0)) {
            return None;
        }
        let top = entry(head, HEADER_LEN);
        match (classified, u16::from_be_bytes([head[12], head[13]])) {
            (None | Some(Assignment::Downstream), ethernet::MPLS) => {
                Some(Found { cell: self.downstream.cell(top.label()), under_context: false })
            }
            (None | Some(Assignment::Upstream), ethernet::MPLS_UPSTREAM) if !top.is_bottom() => {
                let space = self.lan.cell(top.label()).slot().as_uniform_lookup()?;
                let array = self.arrays.get(space.index())?.as_ref()?;
                Some(Found { cell: array.cell(entry(head, SECOND_LABEL).label()), under_context: true })
            }
            _ => None,
        }
    }

    /// The next hop and the outgoing entry, once nothing stands in the way and the frame is counted.
    #[inline(always)]
    fn admit(&self, cell: &Cell, incoming: Entry, received_len: usize, sent_len: usize) -> Option<(&NextHop, Entry)> {
        let (label, next_hop) = cell.slot().as_swap()?;
        let next_hop = self.next_hops.get(next_hop.index())?;
        (incoming.ttl() > 1 && sent_len <= usize::from(next_hop.plain_limit) && cell.try_count(received_len))
            .then(|| (next_hop, Entry(label | ((incoming.0 & 0xfff) - 1))))
    }

    #[inline(always)]
    fn swap(&self, frame: &mut impl Frame, cell: &Cell) -> Option<Outcome> {
        let bytes = frame.bytes_mut();
        let len = bytes.len();
        let head: &mut Head = bytes.first_chunk_mut()?;
        let (next_hop, outgoing) = self.admit(cell, entry(head, HEADER_LEN), len, len)?;
        head[..HEADER_LEN].copy_from_slice(&next_hop.header);
        head[HEADER_LEN..SECOND_LABEL].copy_from_slice(&outgoing.to_bytes());
        Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, len))
    }

    #[inline(always)]
    fn swap_under_context(&self, frame: &mut impl Frame, cell: &Cell) -> Option<Outcome> {
        let bytes = frame.bytes_mut();
        let len = bytes.len();
        let head: &mut Head = bytes.first_chunk_mut()?;
        let context = entry(head, HEADER_LEN);
        let incoming = Entry(context.0 & CLASS_AND_TTL | entry(head, SECOND_LABEL).0 & Entry::BOTTOM);
        let (next_hop, outgoing) = self.admit(cell, incoming, len, len - Entry::LEN)?;
        self.lan.count(context.label(), len);
        head[Entry::LEN..SECOND_LABEL].copy_from_slice(&next_hop.header);
        head[SECOND_LABEL..][..Entry::LEN].copy_from_slice(&outgoing.to_bytes());
        frame.advance(Entry::LEN);
        pad(frame);
        let sent_len = (len - Entry::LEN).max(MIN_FRAME_LEN);
        Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, sent_len))
    }

    /// Onto another label, or onto IPv4 without options whose precedence is the label's class.
    #[inline(always)]
    fn pop(&self, frame: &mut impl Frame, cell: &Cell, next_hop: &NextHop) -> Option<Outcome> {
        let bytes = frame.bytes_mut();
        let len = bytes.len();
        let head: &mut Head = bytes.first_chunk_mut()?;
        let (top, under) = (entry(head, HEADER_LEN), entry(head, SECOND_LABEL));
        let ttl = top.ttl().checked_sub(1).filter(|&ttl| ttl > 0 && next_hop.vlan == 0)?;
        if top.is_bottom() {
            let [version, tos, high, low] = under.to_bytes();
            let size = u16::from_be_bytes([high, low]);
            let end = SECOND_LABEL + usize::from(size);
            let is_plain = version == 0x45 && tos >> 5 == top.traffic_class() && end <= len;
            if !is_plain || !(IPV4_HEADER_LEN..=next_hop.mtu).contains(&size) || !cell.try_count(len) {
                return None;
            }
            ip::set_ttl(&mut head[SECOND_LABEL..], ttl);
            head[Entry::LEN..SECOND_LABEL].copy_from_slice(&next_hop.header);
            head[SECOND_LABEL - 2..SECOND_LABEL].copy_from_slice(&ethernet::IPV4.to_be_bytes());
            frame.truncate(end);
        } else {
            if len - Entry::LEN > usize::from(next_hop.plain_limit) || !cell.try_count(len) {
                return None;
            }
            let exposed = Entry::new(under.label(), top.traffic_class(), under.is_bottom(), ttl);
            head[Entry::LEN..SECOND_LABEL].copy_from_slice(&next_hop.header);
            head[SECOND_LABEL..][..Entry::LEN].copy_from_slice(&exposed.to_bytes());
        }
        frame.advance(Entry::LEN);
        pad(frame);
        Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, frame.bytes().len()))
    }
}
