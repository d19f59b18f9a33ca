//! What a route trie holds for a prefix.

use crate::{Leg, Legs, NhlfeId};

/// An NHLFE, and its leg if it has just one, which spares most packets the way there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    id: u32,
    leg: Leg,
}

/// Above the bits of an `NhlfeId`.
const HAS_LEG: u32 = 1 << 31;

impl Route {
    pub const NONE: Self = Self { id: 0, leg: Leg::NOWHERE };

    pub(crate) fn new(nhlfe: NhlfeId, legs: Option<&Legs>) -> Self {
        match legs.filter(|legs| !legs.replicates).map(|legs| &*legs.all) {
            Some(&[leg]) => Self { id: nhlfe.0 | HAS_LEG, leg },
            _ => Self { id: nhlfe.0, ..Self::NONE },
        }
    }

    /// This one, unless it is `NONE`.
    #[inline(always)]
    pub(crate) fn or<'a>(&'a self, other: &'a Self) -> &'a Self {
        if self.id == 0 { other } else { self }
    }

    #[inline(always)]
    pub fn nhlfe(&self) -> NhlfeId {
        NhlfeId(self.id & !HAS_LEG)
    }

    #[inline(always)]
    pub fn only_leg(&self) -> Option<Leg> {
        (self.id & HAS_LEG != 0).then_some(self.leg)
    }
}
