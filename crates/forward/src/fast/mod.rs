//! The tight loops: the commonest cases between untagged interfaces, each in a loop of its own.
//!
//! The first loop sorts the burst, and prefetches each label's cell. Every other takes the frames of one kind, and
//! hands on those that it cannot finish, untouched and uncounted. Frames stay in their places, so a burst keeps its
//! order. What leaves here is byte for byte what the walk would send.

mod exit;
mod legs;
mod routed;
mod switched;

use lsr_fib::{Cell, InterfaceId, LabelArray, Labels, NextHop, PortId, Tables, View, prefetch, with_best_instructions};
use lsr_model::Assignment;
use lsr_packet::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use lsr_packet::mpls::Entry;

use crate::places::Places;
use crate::{BURST, Copies, Frame, Outcome};

/// The part of a frame that is read and written here. Shorter frames need padding.
type Head = [u8; MIN_FRAME_LEN];

const SECOND_LABEL: usize = HEADER_LEN + Entry::LEN;

#[derive(Clone, Copy)]
pub(crate) struct FastPath<'a> {
    tables: &'a Tables,
    ingress: InterfaceId,
    mac: u64,
    mpls: bool,
    downstream: &'a Labels,
    lan: &'a Labels,
    arrays: &'a [Option<LabelArray>],
    next_hops: &'a [NextHop],
}

/// The frames, with what has been found for each and what has become of it.
struct Burst<'b, 'a, F> {
    frames: &'b mut [F],
    cells: &'b mut [&'a Cell; BURST],
    outcomes: &'b mut [Outcome; BURST],
}

/// The frames that are not for the downstream lookup.
#[derive(Clone, Copy, Default)]
struct Sorted {
    under_context: Places,
    ipv4: Places,
    others: Places,
}

impl<'a, F: Frame> Burst<'_, 'a, F> {
    /// Runs one loop over `places`, and returns those that `step` has no outcome for.
    #[inline(always)]
    fn each(&mut self, places: Places, mut step: impl FnMut(usize, &mut F, &'a Cell) -> Option<Outcome>) -> Places {
        if places.is_empty() {
            return places;
        }
        let (frames, cells, outcomes) = (&mut *self.frames, &*self.cells, &mut *self.outcomes);
        with_best_instructions(
            #[inline(always)]
            move || {
                let mut left = Places::default();
                for place in places {
                    match step(place, &mut frames[place], cells[place]) {
                        Some(outcome) => outcomes[place] = outcome,
                        None => {
                            std::hint::cold_path();
                            left.insert(place);
                        }
                    }
                }
                left
            },
        )
    }
}

#[inline(always)]
fn entry(head: &Head, offset: usize) -> Entry {
    Entry(u32::from_be_bytes([head[offset], head[offset + 1], head[offset + 2], head[offset + 3]]))
}

/// The total length of the IPv4 packet at `offset`.
#[inline(always)]
fn ipv4_len(head: &Head, offset: usize) -> usize {
    u16::from_be_bytes([head[offset + 2], head[offset + 3]]).into()
}

#[inline(always)]
fn mac_word([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

impl<'a> FastPath<'a> {
    #[inline]
    pub(crate) fn new(view: &'a View, port: PortId) -> Option<Self> {
        let (ingress, interface) = view.receiver(port, 0)?;
        let arrays = view.arrays();
        Some(Self {
            tables: view,
            ingress,
            mac: mac_word(interface.mac.0),
            mpls: interface.mpls,
            downstream: arrays.get(interface.downstream.index())?.as_ref()?,
            lan: arrays.get(interface.lan.index())?.as_ref()?,
            arrays,
            next_hops: view.next_hops(),
        })
    }

    /// Returns the frames that have no outcome yet.
    #[inline(always)]
    pub(crate) fn switch<F: Frame>(
        self,
        classify: impl Fn(&F) -> Option<Assignment>,
        frames: &mut [F],
        outcomes: &mut [Outcome; BURST],
        copies: &mut impl Copies<F>,
    ) -> Places {
        let (all, cells) = (Places::first(frames.len()), &mut [self.downstream.cell(0); BURST]);
        let Sorted { under_context, ipv4, others } = self.sort(classify, frames, cells);
        let burst = &mut Burst { frames, cells, outcomes };
        if !self.mpls {
            return (all - ipv4) | self.route_all(burst, ipv4);
        }
        let not_swapped = self.swap_all(burst, all - (under_context | ipv4 | others));
        let left = others | self.swap_all_under_context(burst, under_context);
        if (not_swapped | ipv4).is_empty() { left } else { self.switch_rest(burst, not_swapped, ipv4, left, copies) }
    }

    #[inline(never)]
    fn switch_rest<F: Frame>(
        self,
        burst: &mut Burst<'_, 'a, F>,
        labeled: Places,
        ipv4: Places,
        left: Places,
        copies: &mut impl Copies<F>,
    ) -> Places {
        let not_routed = self.route_all(burst, ipv4);
        let left = left | self.swap_all_out_of_gre(burst, not_routed);
        let not_popped = self.pop_all(burst, labeled);
        self.follow_all(burst, not_popped, left, copies)
    }

    #[inline(always)]
    fn sort<F: Frame>(
        self,
        classify: impl Fn(&F) -> Option<Assignment>,
        frames: &[F],
        cells: &mut [&'a Cell; BURST],
    ) -> Sorted {
        with_best_instructions(
            #[inline(always)]
            move || {
                let mut sorted = Sorted::default();
                for (place, (frame, cell)) in frames.iter().zip(cells).enumerate() {
                    if self.find(frame.bytes(), classify(frame), place, cell, &mut sorted).is_none() {
                        sorted.others.insert(place);
                    }
                }
                sorted
            },
        )
    }

    #[inline(always)]
    fn find(
        &self,
        frame: &[u8],
        classified: Option<Assignment>,
        place: usize,
        cell: &mut &'a Cell,
        sorted: &mut Sorted,
    ) -> Option<()> {
        let head: &Head = frame.first_chunk()?;
        let destination = u64::from_le_bytes(*head.first_chunk()?) & mac_word([0xff; 6]);
        let (ethertype, top) = (u16::from_be_bytes([head[12], head[13]]), entry(head, HEADER_LEN));
        if destination != self.mac {
            std::hint::cold_path();
            let group_prefix = destination & mac_word([0xff, 0xff, 0xff, 0xf0, 0, 0]);
            (group_prefix == mac_word(ethernet::mpls_group(0)) && ethertype != ethernet::IPV4).then_some(())?;
        }
        if ethertype == ethernet::MPLS && classified != Some(Assignment::Upstream) {
            *cell = self.downstream.cell(top.label());
            prefetch(*cell);
            return Some(());
        }
        // Else the comparisons would be made in the order of the ethertypes' values.
        std::hint::cold_path();
        if ethertype == ethernet::MPLS_UPSTREAM && classified != Some(Assignment::Downstream) {
            if top.is_bottom() {
                return None;
            }
            let space = self.lan.cell(top.label()).slot().as_uniform_lookup()?;
            *cell = self.arrays.get(space.index())?.as_ref()?.cell(entry(head, SECOND_LABEL).label());
            prefetch(*cell);
            sorted.under_context.insert(place);
        } else if ethertype == ethernet::IPV4 {
            sorted.ipv4.insert(place);
        } else {
            return None;
        }
        Some(())
    }
}
