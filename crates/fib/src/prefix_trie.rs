//! Longest-prefix match, one address byte a step. Copies share all that they have not changed.

use std::sync::Arc;

use crate::{Route, prefetch};

/// A set of byte values that knows each member's rank.
#[derive(Clone, Default)]
struct ByteSet {
    words: [u64; 4],
    before: [u8; 4],
}

impl ByteSet {
    #[inline]
    fn contains(&self, byte: u8) -> bool {
        self.words[usize::from(byte >> 6)] >> (byte & 63) & 1 == 1
    }

    /// How many members are `byte` or less.
    #[inline(always)]
    fn up_to(&self, byte: u8) -> usize {
        let word = usize::from(byte >> 6);
        usize::from(self.before[word]) + (self.words[word] << (63 - (byte & 63))).count_ones() as usize
    }

    fn toggle(&mut self, byte: u8) {
        self.words[usize::from(byte >> 6)] ^= 1 << (byte & 63);
        for word in 1..4 {
            self.before[word] = self.before[word - 1] + self.words[word - 1].count_ones() as u8;
        }
    }
}

/// The levels whose nodes are few enough to be spelled out.
const DENSE_LEVELS: usize = 2;

/// A node's answers for one value of the byte.
struct Step {
    route: Route,
    child: Option<Arc<Node>>,
}

/// The order of the fields puts all that a lookup reads between the two sets.
#[derive(Clone, Default)]
#[repr(C)]
struct Node {
    has_child: ByteSet,
    children: Vec<Arc<Node>>,
    /// The best of `prefixes` for each value of the byte, as runs of equal answers.
    runs: Box<[Route]>,
    run_starts: ByteSet,
    /// The prefixes that end in this byte, by (bits of it, byte): shortest first.
    prefixes: Vec<((u8, u8), Route)>,
    /// In the dense levels, every step, so that it takes one load.
    steps: Option<Arc<[Step; 256]>>,
    runs_stale: bool,
    subtree_stale: bool,
}

impl Node {
    /// The best of the prefixes that end here.
    #[inline(always)]
    fn route(&self, byte: u8) -> &Route {
        self.runs.get(self.run_starts.up_to(byte).wrapping_sub(1)).unwrap_or(&Route::NONE)
    }

    #[inline(always)]
    fn child(&self, byte: u8) -> Option<&Arc<Self>> {
        if self.has_child.contains(byte) { self.children.get(self.has_child.up_to(byte) - 1) } else { None }
    }

    fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        self.subtree_stale = true;
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 {
            return self.replace_here((bits, byte), value);
        }
        if !self.has_child.contains(byte) {
            self.children.insert(self.has_child.up_to(byte), Arc::default());
            self.has_child.toggle(byte);
        }
        let place = self.has_child.up_to(byte) - 1;
        let child = Arc::make_mut(&mut self.children[place]);
        let old = child.replace(rest, bits - 8, value);
        if child.prefixes.is_empty() && child.children.is_empty() {
            self.children.remove(place);
            self.has_child.toggle(byte);
        }
        old
    }

    fn replace_here(&mut self, key: (u8, u8), value: Option<Route>) -> Option<Route> {
        self.runs_stale = true;
        match (self.prefixes.binary_search_by_key(&key, |&(key, _)| key), value) {
            (Ok(place), Some(value)) => Some(std::mem::replace(&mut self.prefixes[place].1, value)),
            (Ok(place), None) => Some(self.prefixes.remove(place).1),
            (Err(place), value) => {
                self.prefixes.splice(place..place, value.map(|value| (key, value)));
                None
            }
        }
    }

    fn refresh(node: &mut Arc<Self>, level: usize) {
        if !node.subtree_stale {
            return;
        }
        let node = Arc::make_mut(node);
        node.subtree_stale = false;
        node.children.iter_mut().for_each(|child| Self::refresh(child, level + 1));
        if std::mem::take(&mut node.runs_stale) {
            node.find_runs();
        }
        if level < DENSE_LEVELS {
            let step = |byte| Step { route: *node.route(byte), child: node.child(byte).cloned() };
            node.steps = Some(Arc::new(std::array::from_fn(|byte| step(byte as u8))));
        }
    }

    fn find_runs(&mut self) {
        let mut best = [Route::NONE; 256];
        for &((bits, byte), value) in &self.prefixes {
            best[usize::from(byte)..][..256 >> bits].fill(value);
        }
        self.run_starts = ByteSet::default();
        let starts = (0..=255_u8).filter(|&byte| byte == 0 || best[usize::from(byte)] != best[usize::from(byte) - 1]);
        self.runs = starts.inspect(|&byte| self.run_starts.toggle(byte)).map(|byte| best[usize::from(byte)]).collect();
    }
}

#[derive(Clone, Default)]
pub(crate) struct PrefixTrie(Arc<Node>);

impl PrefixTrie {
    /// Sets or removes a prefix, whose host bits are zero. Lookups follow after `refresh`.
    pub(crate) fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        Arc::make_mut(&mut self.0).replace(address, bits, value)
    }

    /// The value of exactly this prefix.
    pub(crate) fn get(&self, address: &[u8], bits: u8) -> Option<Route> {
        let (above, rest) = address.split_at(usize::from(bits.saturating_sub(1) / 8));
        let mut node = &*self.0;
        for &byte in above {
            node = node.child(byte)?;
        }
        let key = (bits - 8 * above.len() as u8, rest[0]);
        node.prefixes.binary_search_by_key(&key, |&(key, _)| key).ok().map(|place| node.prefixes[place].1)
    }

    pub(crate) fn refresh(&mut self) {
        Node::refresh(&mut self.0, 0);
    }

    #[inline(always)]
    pub(crate) fn longest_match(&self, address: &[u8]) -> &Route {
        address.split_first_chunk().map_or(&Route::NONE, |(&dense, rest)| self.begin_search(dense).finish(rest))
    }

    #[inline(always)]
    pub(crate) fn begin_search(&self, bytes: [u8; DENSE_LEVELS]) -> Search<'_> {
        let mut search = Search { node: Some(&self.0), best: &Route::NONE };
        for byte in bytes {
            let Some(steps) = search.node.take().and_then(|node| node.steps.as_ref()) else { break };
            let Step { route, child } = &steps[usize::from(byte)];
            search = Search { node: child.as_deref(), best: route.or(search.best) };
        }
        search
    }
}

/// A longest-prefix match that has passed the dense levels. Below them, nodes and routes are seldom in the cache,
/// so a burst's searches take their steps together.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    node: Option<&'a Node>,
    best: &'a Route,
}

impl<'a> Search<'a> {
    pub const ENDED: Self = Self { node: None, best: &Route::NONE };

    #[inline(always)]
    pub fn prefetch_node(self) {
        if let Some(node) = self.node {
            prefetch(&node.has_child.words[0]);
            prefetch(&node.run_starts.words[0]);
            prefetch(&node.run_starts.before[3]);
        }
    }

    /// Goes down by one byte. Returns the route found there without reading it, for `with`.
    #[inline(always)]
    pub fn step(&mut self, byte: u8) -> &'a Route {
        let Some(node) = self.node else { return &Route::NONE };
        self.node = node.child(byte).map(Arc::as_ref);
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
            trie.refresh();
            copies.push((trie.clone(), plain.clone()));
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
        assert!(trie.0.children.is_empty() && trie.0.prefixes.is_empty());
    }
}
