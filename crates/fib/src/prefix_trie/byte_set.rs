//! A set of byte values that knows each member's rank.

use crate::prefetch;

#[derive(Clone, Default)]
pub(super) struct ByteSet {
    words: [u64; 4],
    before: [u8; 4],
}

impl ByteSet {
    #[inline]
    pub(super) fn contains(&self, byte: u8) -> bool {
        self.words[usize::from(byte >> 6)] >> (byte & 63) & 1 == 1
    }

    /// How many members are `byte` or less.
    #[inline(always)]
    pub(super) fn up_to(&self, byte: u8) -> usize {
        let word = usize::from(byte >> 6);
        usize::from(self.before[word]) + (self.words[word] << (63 - (byte & 63))).count_ones() as usize
    }

    pub(super) fn members(&self) -> impl Iterator<Item = u8> + use<> {
        (0..4).zip(self.words).flat_map(|(word, bits)| {
            let rest = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
            rest.take_while(|&bits| bits != 0).map(move |bits| word * 64 + bits.trailing_zeros() as u8)
        })
    }

    pub(super) fn len(&self) -> usize {
        self.up_to(u8::MAX)
    }

    pub(super) fn set(&mut self, byte: u8, member: bool) {
        if self.contains(byte) != member {
            let word = usize::from(byte >> 6);
            self.words[word] ^= 1 << (byte & 63);
            self.before[word + 1..].iter_mut().for_each(|count| *count = if member { *count + 1 } else { *count - 1 });
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_start(&self) {
        prefetch(&self.words[0]);
    }

    #[inline(always)]
    pub(super) fn prefetch_end(&self) {
        prefetch(&self.before[3]);
    }
}
