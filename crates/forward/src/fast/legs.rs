//! The legs that the frames of a burst are to follow.

use arrayvec::ArrayVec;
use lsr_fib::{Leg, Legs, with_best_instructions};
use lsr_model::Multipath;
use lsr_packet::ethernet::HEADER_LEN;

use crate::hash::FlowHash;
use crate::places::Places;
use crate::{BURST, Frame};

pub(super) struct Choices<'a> {
    /// By place.
    pub(super) legs: [Leg; BURST],
    /// The frames that have several to choose from.
    open: ArrayVec<(usize, &'a [Leg]), BURST>,
}

impl<'a> Choices<'a> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { legs: [Leg::NOWHERE; BURST], open: ArrayVec::new() }
    }

    /// Takes the legs of a frame that is to follow one of them, and adds it to `places`.
    #[inline(always)]
    pub(super) fn offer(&mut self, place: usize, legs: &'a Legs, places: &mut Places) {
        match *legs.all {
            [only] => self.legs[place] = only,
            _ => self.open.push((place, &legs.all)),
        }
        places.insert(place);
    }

    /// Gives each frame the leg that the hash of its packet picks, as `Walk::choose` does among equal weights.
    #[inline(always)]
    pub(super) fn settle<const LABELED: bool>(&mut self, frames: &[impl Frame], settings: &Multipath) {
        if self.open.is_empty() {
            return;
        }
        let (open, chosen) = (&*self.open, &mut self.legs);
        with_best_instructions(
            #[inline(always)]
            move || {
                let settings = *settings;
                for &(place, legs) in open {
                    let packet = &frames[place].bytes()[HEADER_LEN..];
                    let hash = if LABELED {
                        FlowHash::of_labeled(&settings, packet)
                    } else {
                        FlowHash::of_ip(&settings, packet)
                    };
                    chosen[place % BURST] = legs[hash.with(0).below(legs.len() as u32) as usize];
                }
            },
        );
    }
}
