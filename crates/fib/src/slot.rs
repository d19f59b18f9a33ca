//! The eight bytes that say what to do with a label.

use crate::{NextHopId, NhlfeId, SpaceId};

/// | Bits | Holds |
/// |---|---|
/// | 0 to 3 | the kind |
/// | 12 to 31 | a swap's outgoing label, where a label stack entry has it |
/// | 32 to 47 | the next hop, or the space of a lookup |
/// | 4 to 11, 48 to 63 | the NHLFE that holds the whole entry, if the slot does not |
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slot(pub(crate) u64);

/// A slot, taken apart. `pipe` stands for both pipe models, which differ only in queuing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Miss,
    Swap { label: u32, next_hop: NextHopId },
    Pop { next_hop: NextHopId, pipe: bool },
    Lookup { space: SpaceId, pipe: bool },
    General(NhlfeId),
}

const KIND: u64 = 0xf;
const SWAP: u64 = 1;
const POP: u64 = 2;
const POP_PIPE: u64 = 3;
const LOOKUP: u64 = 4;
const LOOKUP_PIPE: u64 = 5;
const GENERAL: u64 = 6;
const STAGED: u64 = 7;

impl Slot {
    pub(crate) fn new(operation: Operation) -> Self {
        let with_id = |kind: u64, id: u16| Self(kind | u64::from(id) << 32);
        match operation {
            Operation::Miss => Self(0),
            Operation::Swap { label, next_hop } => with_id(SWAP | u64::from(label << 12), next_hop.0),
            Operation::Pop { next_hop, pipe } => with_id(if pipe { POP_PIPE } else { POP }, next_hop.0),
            Operation::Lookup { space, pipe } => with_id(if pipe { LOOKUP_PIPE } else { LOOKUP }, space.0),
            Operation::General(nhlfe) => Self(GENERAL).with_nhlfe(nhlfe),
        }
    }

    /// A swap or pop that holds while its next hop is up; `nhlfe` has the backup.
    pub(crate) fn with_nhlfe(self, nhlfe: NhlfeId) -> Self {
        Self(self.0 | u64::from(nhlfe.0 & 0xff) << 4 | u64::from(nhlfe.0 >> 8) << 48)
    }

    /// The whole entry, if the slot does not hold it. Of a mark it gives nonsense.
    #[inline]
    pub fn nhlfe(self) -> NhlfeId {
        NhlfeId((self.0 >> 4 & 0xff | self.0 >> 48 << 8) as u32)
    }

    pub(crate) fn staged(index: usize) -> Self {
        Self(STAGED | (index as u64) << 4)
    }

    #[inline]
    pub(crate) fn staged_index(self) -> Option<usize> {
        (self.0 & KIND == STAGED).then_some((self.0 >> 4) as usize)
    }

    #[inline]
    fn id(self) -> u16 {
        (self.0 >> 32) as u16
    }

    /// A swap's outgoing label, shifted as in a label stack entry, and its next hop.
    #[inline]
    pub fn as_swap(self) -> Option<(u32, NextHopId)> {
        (self.0 & KIND == SWAP).then_some((self.0 as u32 & !0xfff, NextHopId(self.id())))
    }

    /// The next hop of a pop in the uniform model.
    #[inline]
    pub fn as_uniform_pop(self) -> Option<NextHopId> {
        (self.0 & KIND == POP).then_some(NextHopId(self.id()))
    }

    /// The space of a lookup in the uniform model.
    #[inline]
    pub fn as_uniform_lookup(self) -> Option<SpaceId> {
        (self.0 & KIND == LOOKUP).then_some(SpaceId(self.id()))
    }

    /// The NHLFE of a slot that holds nothing else.
    #[inline]
    pub fn as_general(self) -> Option<NhlfeId> {
        (self.0 & KIND == GENERAL).then_some(self.nhlfe())
    }

    /// The whole entry, for a slot that a view has resolved.
    #[inline]
    pub fn operation(self) -> Operation {
        let (kind, nhlfe) = (self.0 & KIND, self.nhlfe());
        match kind {
            SWAP | POP | POP_PIPE | GENERAL if nhlfe.0 != 0 => Operation::General(nhlfe),
            SWAP => Operation::Swap { label: self.0 as u32 >> 12, next_hop: NextHopId(self.id()) },
            POP | POP_PIPE => Operation::Pop { next_hop: NextHopId(self.id()), pipe: kind == POP_PIPE },
            LOOKUP | LOOKUP_PIPE => Operation::Lookup { space: SpaceId(self.id()), pipe: kind == LOOKUP_PIPE },
            _ => Operation::Miss,
        }
    }
}
