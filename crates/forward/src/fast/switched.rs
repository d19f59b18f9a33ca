//! The loops for labeled frames.

use lsr_fib::{Cell, Leg, Legs, NextHopId, prefetch, with_best_instructions};
use lsr_model::DropReason;
use lsr_packet::ethernet::HEADER_LEN;
use lsr_packet::ip;
use lsr_packet::mpls::Entry;

use super::exit::{CLASS, Exit};
use super::legs::Choices;
use super::{Burst, FastPath, Head, SECOND_LABEL, entry, ipv4_len};
use crate::gre_shortcut::{self, GreTails};
use crate::places::Places;
use crate::{BURST, Copies, Fate, Frame, Outcome};

const TTL: u32 = 0xff;
const LABEL_IN_GRE: usize = HEADER_LEN + gre_shortcut::HEADERS_LEN;

/// The entry that `label`, which is in its place, makes of `incoming`, unless the TTL runs out.
#[inline(always)]
fn swapped(incoming: Entry, label: u32) -> Option<Entry> {
    (incoming.ttl() > 1).then(|| Entry(label | ((incoming.0 & 0xfff) - 1)))
}

impl<'a> FastPath<'a> {
    #[inline(always)]
    pub(super) fn swap_all(self, burst: &mut Burst<'_, 'a, impl Frame>, places: Places) -> Places {
        burst.each(
            places,
            #[inline(always)]
            move |_, frame, cell| {
                let bytes = frame.bytes_mut();
                let len = bytes.len();
                let head: &mut Head = bytes.first_chunk_mut()?;
                let (label, next_hop) = cell.slot().as_swap()?;
                let outgoing = swapped(entry(head, HEADER_LEN), label)?;
                let next_hop = self.takes_labeled(next_hop, len - HEADER_LEN)?;
                cell.try_count(len).then_some(())?;
                head[..next_hop.header.len()].copy_from_slice(&next_hop.header);
                head[HEADER_LEN..SECOND_LABEL].copy_from_slice(&outgoing.to_bytes());
                Some(Outcome::new(Some(self.ingress), Fate::Send(next_hop.neighbor.interface), len, len))
            },
        )
    }

    #[inline(always)]
    pub(super) fn swap_all_under_context(self, burst: &mut Burst<'_, 'a, impl Frame>, places: Places) -> Places {
        burst.each(
            places,
            #[inline(always)]
            move |_, frame, cell| {
                let (len, head) = (frame.bytes().len(), frame.bytes().first_chunk()?);
                let context = entry(head, HEADER_LEN);
                let incoming = Entry(context.0 & (CLASS | TTL) | entry(head, SECOND_LABEL).0 & Entry::BOTTOM);
                let exit = self.swap_by_slot(cell, incoming, len - SECOND_LABEL)?;
                let outcome = self.count_and_send(frame, cell, SECOND_LABEL + Entry::LEN..len, exit)?;
                self.lan.count(context.label(), len);
                Some(outcome)
            },
        )
    }

    /// `places` are IPv4 frames.
    #[inline(always)]
    pub(super) fn swap_all_out_of_gre(self, burst: &mut Burst<'_, 'a, impl Frame>, places: Places) -> Places {
        if places.is_empty() {
            return places;
        }
        let (frames, cells) = (&*burst.frames, &mut *burst.cells);
        let ending = with_best_instructions(
            #[inline(always)]
            move || {
                let (mut tails, mut ending) = (GreTails::default(), Places::default());
                for place in places {
                    let bytes = frames[place].bytes();
                    if let Some(head) = bytes.first_chunk()
                        && let Some((space, _)) = tails.ending(self.tables, &bytes[HEADER_LEN..])
                        && let Some(Some(array)) = self.arrays.get(space.index())
                    {
                        cells[place] = array.cell(entry(head, LABEL_IN_GRE).label());
                        prefetch(cells[place]);
                        ending.insert(place);
                    }
                }
                ending
            },
        );
        let left = burst.each(
            ending,
            #[inline(always)]
            move |_, frame, cell| {
                let head = frame.bytes().first_chunk()?;
                let end = HEADER_LEN + ipv4_len(head, HEADER_LEN);
                let packet_len = end.checked_sub(LABEL_IN_GRE + Entry::LEN)? + Entry::LEN;
                let exit = self.swap_by_slot(cell, entry(head, LABEL_IN_GRE), packet_len)?;
                self.count_and_send(frame, cell, LABEL_IN_GRE + Entry::LEN..end, exit)
            },
        );
        left | (places - ending)
    }

    #[inline(always)]
    fn swap_by_slot(&self, cell: &Cell, incoming: Entry, packet_len: usize) -> Option<Exit<'a>> {
        let (label, next_hop) = cell.slot().as_swap()?;
        self.exit_to(next_hop, swapped(incoming, label)?, packet_len)
    }

    #[inline(always)]
    pub(super) fn pop_all(self, burst: &mut Burst<'_, 'a, impl Frame>, places: Places) -> Places {
        burst.each(
            places,
            #[inline(always)]
            move |_, frame, cell| self.pop(frame, cell, cell.slot().as_uniform_pop()?),
        )
    }

    /// Onto another label, or onto IPv4 without options whose precedence is the label's class.
    #[inline(always)]
    fn pop(&self, frame: &mut impl Frame, cell: &Cell, next_hop: NextHopId) -> Option<Outcome> {
        let (len, head) = (frame.bytes().len(), frame.bytes().first_chunk()?);
        let (top, under) = (swapped(entry(head, HEADER_LEN), 0)?, entry(head, SECOND_LABEL));
        if !top.is_bottom() {
            let exposed = Entry(under.0 & !(CLASS | TTL) | top.0);
            let exit = self.exit_to(next_hop, exposed, len - SECOND_LABEL)?;
            return self.count_and_send(frame, cell, SECOND_LABEL + Entry::LEN..len, exit);
        }
        let ([version, tos, ..], size) = (under.to_bytes(), ipv4_len(head, SECOND_LABEL));
        if version != ip::V4_WITHOUT_OPTIONS
            || tos >> 5 != top.traffic_class()
            || size < ip::V4_HEADER_LEN
            || SECOND_LABEL + size > len
        {
            return None;
        }
        let next_hop = self.takes_ip(next_hop, size).filter(|_| cell.try_count(len))?;
        Some(self.send_ipv4(
            frame,
            SECOND_LABEL..SECOND_LABEL + size,
            next_hop,
            #[inline(always)]
            |header| ip::set_ttl(header, top.ttl()),
        ))
    }

    /// Takes the labels that have an NHLFE of legs. Returns all that is left, with the frames that were `left` before.
    #[inline(always)]
    pub(super) fn follow_all<F: Frame>(
        self,
        burst: &mut Burst<'_, 'a, F>,
        places: Places,
        left: Places,
        copies: &mut impl Copies<F>,
    ) -> Places {
        if places.is_empty() {
            return left;
        }
        let mut choices = Choices::new();
        let (forwarded, trees) = self.find_legs(burst.cells, places, &mut choices);
        choices.settle::<true>(burst.frames, &self.tables.settings().multipath);
        let legs = &choices.legs;
        let not_followed = burst.each(
            forwarded,
            #[inline(always)]
            move |place, frame, cell| self.follow(frame, cell, legs[place]),
        );

        let mut left = left | not_followed | (places - (forwarded | trees));
        // Copies leave at once, and must not overtake those of a frame that is left for later.
        let not_replicated = burst.each(
            trees,
            #[inline(always)]
            move |place, frame, cell| {
                let outcome = if left.any_before(place) { None } else { self.replicate(frame, cell, copies) };
                if outcome.is_none() {
                    left.insert(place);
                }
                outcome
            },
        );
        left | not_replicated
    }

    /// Returns the frames to forward, and those to replicate.
    #[inline(always)]
    fn find_legs(self, cells: &[&Cell; BURST], places: Places, choices: &mut Choices<'a>) -> (Places, Places) {
        with_best_instructions(
            #[inline(always)]
            move || {
                let (mut forwarded, mut trees) = (Places::default(), Places::default());
                for place in places {
                    match self.legs_of(cells[place]) {
                        Some(legs) if legs.replicates => trees.insert(place),
                        Some(legs) => choices.offer(place, legs, &mut forwarded),
                        None => {}
                    }
                }
                (forwarded, trees)
            },
        )
    }

    #[inline(always)]
    fn legs_of(&self, cell: &Cell) -> Option<&'a Legs> {
        self.tables.legs(cell.slot().as_general()?)
    }

    #[inline(always)]
    fn follow(&self, frame: &mut impl Frame, cell: &Cell, leg: Leg) -> Option<Outcome> {
        if leg.label().is_none() {
            return self.pop(frame, cell, leg.target().ok().filter(|_| !leg.is_pipe())?);
        }
        let (len, head) = (frame.bytes().len(), frame.bytes().first_chunk()?);
        let exit = self.swap_by(leg, entry(head, HEADER_LEN), len)?;
        self.count_and_send(frame, cell, SECOND_LABEL..len, exit)
    }

    #[inline(always)]
    fn swap_by(&self, leg: Leg, incoming: Entry, frame_len: usize) -> Option<Exit<'a>> {
        self.exit(leg, swapped(incoming, leg.label()?)?, frame_len - HEADER_LEN)
    }

    /// Every branch is checked before the first copy is made, since there is no giving up after that.
    #[inline(always)]
    fn replicate<F: Frame>(&self, frame: &mut F, cell: &Cell, copies: &mut impl Copies<F>) -> Option<Outcome> {
        let (bytes, (last, others)) = (frame.bytes(), self.legs_of(cell)?.all.split_last()?);
        let (len, incoming) = (bytes.len(), entry(bytes.first_chunk()?, HEADER_LEN));
        let last = self.swap_by(*last, incoming, len)?;
        for &leg in others {
            self.swap_by(leg, incoming, len)?;
        }
        cell.try_count(len).then_some(())?;
        for &leg in others {
            let exit = self.swap_by(leg, incoming, len)?;
            let mut copy = copies.copy(bytes);
            let outcome = match &mut copy {
                Some(copy) => self.send(copy, 0, SECOND_LABEL..len, exit),
                None => Outcome::new(Some(self.ingress), Fate::Drop(DropReason::PoolEmpty), 0, 0),
            };
            copies.emit(copy, outcome);
        }
        Some(self.send(frame, len, SECOND_LABEL..len, last))
    }
}
