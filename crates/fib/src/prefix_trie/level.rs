//! What the nodes of all levels have in common.

use std::ops::Range;
use std::sync::Arc;

use crate::Route;

/// A node. `address` and `bits` are what is left of a prefix at its level.
pub(super) trait Level: Clone + Default {
    fn get(&self, address: &[u8], bits: u8) -> Option<Route>;
    fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route>;
    /// Makes lookups follow what has been replaced. It copies no node that has not been.
    fn refresh(node: &mut Arc<Self>);
    fn is_empty(&self) -> bool;
}

/// Values of a node's byte.
pub(super) type Bytes = Range<u16>;

pub(super) const ALL_BYTES: Bytes = 0..256;

/// The values that a prefix matches.
pub(super) fn covered(byte: u8, bits: u8) -> Bytes {
    byte.into()..u16::from(byte) + (ALL_BYTES.end >> bits)
}

/// The prefixes that end in one node's byte, by (bits of it, byte): shortest first.
#[derive(Default)]
pub(super) struct Prefixes(Vec<((u8, u8), Route)>);

impl Clone for Prefixes {
    /// A node is copied in order to be changed, mostly by one prefix.
    fn clone(&self) -> Self {
        let mut copy = Vec::with_capacity(self.0.len() + usize::from(!self.is_empty()));
        copy.extend_from_slice(&self.0);
        Self(copy)
    }
}

impl Prefixes {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn get(&self, byte: u8, bits: u8) -> Option<Route> {
        self.position(byte, bits).ok().map(|place| self.0[place].1)
    }

    pub(super) fn replace(&mut self, byte: u8, bits: u8, value: Option<Route>) -> Option<Route> {
        match (self.position(byte, bits), value) {
            (Ok(place), Some(value)) => Some(std::mem::replace(&mut self.0[place].1, value)),
            (Ok(place), None) => Some(self.0.remove(place).1),
            (Err(place), value) => {
                self.0.splice(place..place, value.map(|value| ((bits, byte), value)));
                None
            }
        }
    }

    /// The longest match for each of these values of the byte.
    pub(super) fn best(&self, bytes: Bytes) -> Vec<Route> {
        let mut best = vec![Route::NONE; bytes.len()];
        for &((bits, byte), value) in &self.0 {
            let covered = covered(byte, bits);
            if covered.start < bytes.end && bytes.start < covered.end {
                let (start, end) = (covered.start.max(bytes.start), covered.end.min(bytes.end));
                best[usize::from(start - bytes.start)..usize::from(end - bytes.start)].fill(value);
            }
        }
        best
    }

    fn position(&self, byte: u8, bits: u8) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(bits, byte), |&(key, _)| key)
    }
}
