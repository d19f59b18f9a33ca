//! Longest-prefix match, one address byte a step. Copies share all that they have not changed.

mod byte_set;
#[allow(unsafe_code)]
mod dense;
mod level;
mod sparse;

use std::sync::Arc;

use self::dense::Dense;
use self::level::Level;
use self::sparse::Sparse;
use crate::Route;

#[derive(Clone, Default)]
pub(crate) struct PrefixTrie(Arc<Dense<Dense<Sparse>>>);

impl PrefixTrie {
    /// Sets or removes a prefix, whose host bits are zero. Lookups follow after `refresh`.
    pub(crate) fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        Arc::make_mut(&mut self.0).replace(address, bits, value)
    }

    /// The value of exactly this prefix.
    pub(crate) fn get(&self, address: &[u8], bits: u8) -> Option<Route> {
        self.0.get(address, bits)
    }

    pub(crate) fn refresh(&mut self) {
        Level::refresh(&mut self.0);
    }

    #[inline(always)]
    pub(crate) fn longest_match(&self, address: &[u8]) -> &Route {
        address.split_first_chunk().map_or(&Route::NONE, |(&dense, rest)| self.begin_search(dense).finish(rest))
    }

    #[inline(always)]
    pub(crate) fn begin_search(&self, [first, second]: [u8; 2]) -> Search<'_> {
        let (upper, node) = self.0.step(first);
        let Some((lower, node)) = node.map(|node| node.step(second)) else { return Search { node: None, best: upper } };
        Search { node, best: lower.or(upper) }
    }
}

/// A longest-prefix match that has passed the dense levels. Below them, nodes and routes are seldom in the cache,
/// so a burst's searches take their steps together.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    node: Option<&'a Sparse>,
    best: &'a Route,
}

impl<'a> Search<'a> {
    pub const ENDED: Self = Self { node: None, best: &Route::NONE };

    #[inline(always)]
    pub fn prefetch_node(self) {
        if let Some(node) = self.node {
            node.prefetch();
        }
    }

    /// Goes down by one byte. Returns the route found there without reading it, for `with`.
    #[inline(always)]
    pub fn step(&mut self, byte: u8) -> &'a Route {
        let Some(node) = self.node else { return &Route::NONE };
        self.node = node.child(byte);
        node.route(byte)
    }

    #[inline(always)]
    pub fn with(self, found: &'a Route) -> Self {
        Self { best: found.or(self.best), ..self }
    }

    /// Takes the bytes of the address that are left.
    #[inline(always)]
    pub fn finish(mut self, rest: &[u8]) -> &'a Route {
        for &byte in rest {
            if self.node.is_none() {
                break;
            }
            let found = self.step(byte);
            self = self.with(found);
        }
        self.best
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::NhlfeId;

    fn masked(address: u32, bits: u8) -> u32 {
        address & !u32::MAX.checked_shr(bits.into()).unwrap_or(0)
    }

    #[test]
    fn agrees_with_a_linear_search_and_leaves_older_copies_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut trie, mut plain) = (PrefixTrie::default(), BTreeMap::new());
        let mut copies = Vec::new();
        // Few distinct bits, so that prefixes nest and are met again.
        let address = |random: &mut fastrand::Rng| random.u32(..) & 0x81c1_c183;
        for _ in 0..30 {
            for _ in 0..100 {
                let bits = random.u8(..=32);
                let key = (masked(address(&mut random), bits), bits);
                let value = (random.u8(..3) > 0).then(|| Route::new(NhlfeId(random.u32(1..9)), None));
                let old = match value {
                    Some(value) => plain.insert(key, value),
                    None => plain.remove(&key),
                };
                assert_eq!(trie.get(&key.0.to_be_bytes(), bits), old);
                assert_eq!(trie.replace(&key.0.to_be_bytes(), bits, value), old);
            }
            // This one shares nodes that are yet to be refreshed.
            let mut early = trie.clone();
            trie.refresh();
            early.refresh();
            copies.retain(|_| random.u8(..10) > 0);
            copies.extend([(trie.clone(), plain.clone()), (early, plain.clone())]);
        }
        for (trie, plain) in &copies {
            for _ in 0..300 {
                let probe = address(&mut random) | random.u32(..2) << random.u32(..32);
                let wanted = (0..=32).rev().find_map(|bits| plain.get(&(masked(probe, bits), bits)).copied());
                assert_eq!(*trie.longest_match(&probe.to_be_bytes()), wanted.unwrap_or(Route::NONE));
            }
        }
        for &(address, bits) in plain.keys() {
            trie.replace(&address.to_be_bytes(), bits, None);
        }
        assert!(trie.0.is_empty());
    }
}
