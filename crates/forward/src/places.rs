//! A set of frames of one burst.

use crate::BURST;

/// Their places, a bit for each. It iterates in the burst's order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Places(u64);

const _: () = assert!(BURST == u64::BITS as usize);

impl Places {
    /// The first `count`, which is at most `BURST`.
    #[inline(always)]
    pub(crate) fn first(count: usize) -> Self {
        Self(u64::MAX.unbounded_shr((BURST - count) as u32))
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, place: usize) {
        self.0 |= 1 << (place % BURST);
    }

    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether one of them comes earlier than `place`.
    #[inline(always)]
    pub(crate) fn any_before(self, place: usize) -> bool {
        (self.0.trailing_zeros() as usize) < place
    }
}

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let place = (self.0 != 0).then(|| self.0.trailing_zeros() as usize % BURST)?;
        self.0 &= self.0 - 1;
        Some(place)
    }
}

impl std::ops::BitOr for Places {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::ops::Sub for Places {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
