//! An ordered map by label, for entries that mostly come in runs.
//!
//! A B-tree of single labels is left half empty by entries that come in order, and is searched deep for each.

use std::collections::BTreeMap;

use lsr_model::Label;

const PAGE: u32 = u32::BITS;

pub(crate) struct LabelMap<V>(BTreeMap<u32, Page<V>>);

/// The entries of `PAGE` consecutive labels. It is never empty.
struct Page<V> {
    present: u32,
    /// One for each bit of `present`.
    values: Vec<V>,
}

impl<V> Page<V> {
    /// Where the value of a label is, or would be.
    fn position(&self, label: Label) -> Result<usize, usize> {
        let before = (self.present & (bit(label) - 1)).count_ones() as usize;
        if self.present & bit(label) == 0 { Err(before) } else { Ok(before) }
    }
}

fn bit(label: Label) -> u32 {
    1 << (label.get() % PAGE)
}

impl<V> Default for LabelMap<V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<V> LabelMap<V> {
    pub(crate) fn get(&self, label: Label) -> Option<&V> {
        let page = self.0.get(&(label.get() / PAGE))?;
        page.values.get(page.position(label).ok()?)
    }

    /// Sets what `new` makes of the old value, and returns that one.
    pub(crate) fn replace(&mut self, label: Label, new: impl FnOnce(Option<&V>) -> V) -> Option<V> {
        let page =
            self.0.entry(label.get() / PAGE).or_insert_with(|| Page { present: 0, values: Vec::with_capacity(1) });
        match page.position(label) {
            Ok(index) => {
                let new = new(Some(&page.values[index]));
                Some(std::mem::replace(&mut page.values[index], new))
            }
            Err(index) => {
                page.present |= bit(label);
                page.values.insert(index, new(None));
                None
            }
        }
    }

    pub(crate) fn remove(&mut self, label: Label) -> Option<V> {
        let page = self.0.get_mut(&(label.get() / PAGE))?;
        let value = page.values.remove(page.position(label).ok()?);
        page.present &= !bit(label);
        if page.present == 0 {
            self.0.remove(&(label.get() / PAGE));
        }
        Some(value)
    }

    /// The entries of the labels from `first` on.
    pub(crate) fn from(&self, first: u32) -> impl Iterator<Item = (Label, &V)> {
        let entries = self.0.range(first / PAGE..).flat_map(|(number, page)| {
            let rest = std::iter::successors(Some(page.present), |bits| Some(bits & bits.wrapping_sub(1)));
            page.values.iter().zip(rest).map(move |(value, bits)| (number * PAGE + bits.trailing_zeros(), value))
        });
        entries.skip_while(move |&(label, _)| label < first).map(|(label, value)| (Label::from_bits(label), value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_plain_map() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut paged, mut plain) = (LabelMap::default(), BTreeMap::new());
        for value in 0..5000 {
            let label = Label::from_bits(if random.bool() { random.u32(..70) } else { random.u32(1_048_540..1 << 20) });
            // Long runs of each, so that pages fill and empty.
            if random.u8(..20) > 0 && value / 500 % 2 == 0 {
                let new = |old: Option<&u32>| {
                    assert_eq!(old, plain.get(&label));
                    value
                };
                assert_eq!(paged.replace(label, new), plain.insert(label, value));
            } else {
                assert_eq!(paged.remove(label), plain.remove(&label));
            }
            assert_eq!(paged.get(label), plain.get(&label));
            assert!(paged.from(label.get()).eq(plain.range(label..).map(|(label, value)| (*label, value))));
        }
        plain.keys().for_each(|&label| assert!(paged.remove(label).is_some()));
        assert!(paged.0.is_empty());
    }
}
