//! The plain swap, alone or under a context label, between untagged interfaces.
//!
//! The first pass finds each frame's cell and prefetches it; the second rewrites. A frame that is
//! anything else is left untouched and uncounted, and takes the general path in its turn, so a
//! burst keeps its order. What leaves here is byte for byte what the general path would send.

use lsr_fib::{Cell, InterfaceId, LabelArray, NextHop, PortId, View};
use lsr_model::Assignment;
use lsr_packet::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use lsr_packet::mpls::Entry;

use crate::{BURST, Fate, Frame, Outcome};

/// The part of a frame that is read and written here. Shorter frames need padding.
type Head = [u8; MIN_FRAME_LEN];

const SECOND_LABEL: usize = HEADER_LEN + Entry::LEN;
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

    #[inline]
    pub(crate) fn switch<F: Frame>(
        &self,
        classify: impl Fn(&F) -> Option<Assignment>,
        frames: &mut [F],
        outcomes: &mut [Outcome; BURST],
        mut general: impl FnMut(&mut F) -> Outcome,
    ) {
        // No special-purpose label has an entry, so this cell sends a frame to the general path.
        let nothing = Found { cell: self.downstream.cell(0), under_context: false };
        let mut found = [nothing; BURST];
        for (frame, found) in frames.iter().zip(&mut found) {
            if let Some(hit) = self.find(frame.bytes(), classify(frame)) {
                hit.cell.prefetch();
                *found = hit;
            }
        }
        for ((frame, found), outcome) in frames.iter_mut().zip(&found).zip(outcomes) {
            let swapped = if found.under_context {
                self.swap_under_context(frame, found.cell)
            } else {
                self.swap(frame, found.cell)
            };
            *outcome = swapped.unwrap_or_else(|| general(frame));
        }
    }

    #[inline]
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
    #[inline]
    fn admit(&self, cell: &Cell, incoming: Entry, received_len: usize, sent_len: usize) -> Option<(&NextHop, Entry)> {
        let (label, next_hop) = cell.slot().as_swap()?;
        let next_hop = self.next_hops.get(next_hop.index())?;
        (incoming.ttl() > 1 && sent_len <= usize::from(next_hop.plain_limit) && cell.try_count(received_len))
            .then(|| (next_hop, Entry(label | ((incoming.0 & 0xfff) - 1))))
    }

    #[inline]
    fn swap(&self, frame: &mut impl Frame, cell: &Cell) -> Option<Outcome> {
        let bytes = frame.bytes_mut();
        let len = bytes.len();
        let head: &mut Head = bytes.first_chunk_mut()?;
        let (next_hop, outgoing) = self.admit(cell, entry(head, HEADER_LEN), len, len)?;
        head[..HEADER_LEN].copy_from_slice(&next_hop.header);
        head[HEADER_LEN..SECOND_LABEL].copy_from_slice(&outgoing.to_bytes());
        Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, len))
    }

    #[inline]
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
        if len < MIN_FRAME_LEN + Entry::LEN {
            frame.append(&[0; Entry::LEN]);
            frame.truncate(MIN_FRAME_LEN);
        }
        let sent_len = (len - Entry::LEN).max(MIN_FRAME_LEN);
        Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, sent_len))
    }
}
