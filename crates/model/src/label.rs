use std::{collections::VecDeque, fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// An MPLS label: 0 to 1048575.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "u32")]
#[schemars(extend("maximum" = 1_048_575))]
pub struct Label(u32);

impl Label {
    pub const IPV4_EXPLICIT_NULL: Self = Self(0);
    pub const IPV6_EXPLICIT_NULL: Self = Self(2);
    pub const IMPLICIT_NULL: Self = Self(3);
    /// The first label that has no special purpose (RFC 7274).
    pub const FIRST_UNRESERVED: Self = Self(16);
    pub const MAX: Self = Self((1 << 20) - 1);

    /// The label in the low 20 bits of `field`.
    pub const fn from_bits(field: u32) -> Self {
        Self(field & Self::MAX.0)
    }

    pub const fn get(self) -> u32 {
        self.0
    }

    pub const fn is_special_purpose(self) -> bool {
        self.0 < Self::FIRST_UNRESERVED.0
    }

    pub(crate) fn ensure_unreserved(self) -> Result<(), Invalid> {
        Invalid::unless(!self.is_special_purpose(), || {
            format!("label {self} has a special purpose (RFC 7274): use 16 to {}", Self::MAX)
        })
    }
}

impl TryFrom<u32> for Label {
    type Error = Invalid;

    fn try_from(value: u32) -> Result<Self, Invalid> {
        Invalid::unless(value <= Self::MAX.0, || format!("label {value} is past the last one, {}", Self::MAX))?;
        Ok(Self(value))
    }
}

impl FromStr for Label {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let value: u32 = text.parse().map_err(|_| Invalid(format!("{text:?} is not a label, 0 to {}", Self::MAX)))?;
        value.try_into()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The labels from the first to the last, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "[Label; 2]", into = "[Label; 2]")]
pub struct LabelRange {
    first: Label,
    last: Label,
}

impl LabelRange {
    pub fn first(self) -> Label {
        self.first
    }

    pub fn last(self) -> Label {
        self.last
    }

    pub fn contains(self, label: Label) -> bool {
        (self.first..=self.last).contains(&label)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

impl TryFrom<[Label; 2]> for LabelRange {
    type Error = Invalid;

    fn try_from([first, last]: [Label; 2]) -> Result<Self, Invalid> {
        first.ensure_unreserved()?;
        Invalid::unless(first <= last, || format!("the range ends at {last}, before its first label {first}"))?;
        Ok(Self { first, last })
    }
}

impl From<LabelRange> for [Label; 2] {
    fn from(range: LabelRange) -> Self {
        [range.first, range.last]
    }
}

impl fmt::Display for LabelRange {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} to {}", self.first, self.last)
    }
}

/// Hands out the labels of a range. A released label comes back as late as possible, so that
/// packets still in flight under it do not join another LSP.
#[derive(Clone, Debug)]
pub struct LabelPool {
    never_used: std::ops::RangeInclusive<u32>,
    released: VecDeque<Label>,
}

impl LabelPool {
    pub fn new(range: LabelRange) -> Self {
        Self { never_used: range.first.0..=range.last.0, released: VecDeque::new() }
    }

    pub fn allocate(&mut self) -> Option<Label> {
        self.never_used.next().map(Label).or_else(|| self.released.pop_front())
    }

    /// Takes back a label that `allocate` gave.
    pub fn release(&mut self, label: Label) {
        self.released.push_back(label);
    }

    pub fn available(&self) -> usize {
        self.never_used.size_hint().0 + self.released.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_released_label_is_the_last_to_come_back() {
        let mut pool = LabelPool::new([Label(16), Label(18)].try_into().unwrap());
        let first = pool.allocate().unwrap();
        pool.release(first);
        assert_eq!(pool.available(), 3);
        let order: Vec<u32> = std::iter::from_fn(|| pool.allocate()).map(Label::get).collect();
        assert_eq!(order, [17, 18, 16]);
    }
}
