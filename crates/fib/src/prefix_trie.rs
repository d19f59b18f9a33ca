//! Longest-prefix match, one address byte a step. Copies share all that they have not changed.

use std::sync::Arc;

use crate::{NhlfeId, prefetch};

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

/// What `Node::step` gives for one value of the byte.
struct Step {
    best: NhlfeId,
    child: Option<Arc<Node>>,
}

/// The order of the fields puts all that a lookup reads between the two sets.
#[derive(Clone, Default)]
#[repr(C)]
struct Node {
    has_child: ByteSet,
    children: Vec<Arc<Node>>,
    /// The best of `prefixes` for each value of the byte, as runs of equal answers.
    runs: Box<[NhlfeId]>,
    run_starts: ByteSet,
    /// The prefixes that end in this byte, by (bits of it, byte): shortest first.
    prefixes: Vec<((u8, u8), NhlfeId)>,
    /// In the dense levels, every step, so that it takes one load.
    steps: Option<Arc<[Step; 256]>>,
    runs_stale: bool,
    subtree_stale: bool,
}

impl Node {
    /// Improves `best` by the prefixes that end here, and returns where to go on.
    #[inline(always)]
    fn step(&self, byte: u8, best: &mut NhlfeId) -> Option<&Arc<Self>> {
        if !self.runs.is_empty() {
            let here = self.runs[self.run_starts.up_to(byte) - 1];
            *best = if here.0 == 0 { *best } else { here };
        }
        if self.has_child.contains(byte) { Some(&self.children[self.has_child.up_to(byte) - 1]) } else { None }
    }

    /// The same, in a dense level.
    #[inline(always)]
    fn dense_step(&self, byte: u8, best: &mut NhlfeId) -> Option<&Self> {
        let step = &self.steps.as_ref()?[usize::from(byte)];
        *best = if step.best.0 == 0 { *best } else { step.best };
        step.child.as_deref()
    }

    fn replace(&mut self, address: &[u8], bits: u8, value: Option<NhlfeId>) -> Option<NhlfeId> {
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

    fn replace_here(&mut self, key: (u8, u8), value: Option<NhlfeId>) -> Option<NhlfeId> {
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
            node.steps = Some(Arc::new(std::array::from_fn(|byte| {
                let mut best = NhlfeId::default();
                let child = node.step(byte as u8, &mut best).cloned();
                Step { best, child }
            })));
        }
    }

    fn find_runs(&mut self) {
        let mut best = [NhlfeId::default(); 256];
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
    pub(crate) fn replace(&mut self, address: &[u8], bits: u8, value: Option<NhlfeId>) -> Option<NhlfeId> {
        Arc::make_mut(&mut self.0).replace(address, bits, value)
    }

    /// The value of exactly this prefix.
    pub(crate) fn get(&self, address: &[u8], bits: u8) -> Option<NhlfeId> {
        let (above, rest) = address.split_at(usize::from(bits.saturating_sub(1) / 8));
        let mut node = &*self.0;
        for &byte in above {
            node = node.has_child.contains(byte).then(|| &node.children[node.has_child.up_to(byte) - 1])?;
        }
        let key = (bits - 8 * above.len() as u8, rest[0]);
        node.prefixes.binary_search_by_key(&key, |&(key, _)| key).ok().map(|place| node.prefixes[place].1)
    }

    pub(crate) fn refresh(&mut self) {
        Node::refresh(&mut self.0, 0);
    }

    #[inline(always)]
    pub(crate) fn longest_match(&self, address: &[u8]) -> NhlfeId {
        self.begin_search(address).finish(address)
    }

    /// `address` has at least as many bytes as there are dense levels.
    #[inline(always)]
    pub(crate) fn begin_search(&self, address: &[u8]) -> Search<'_> {
        let mut search = Search { node: Some(&self.0), best: NhlfeId::default() };
        for &byte in &address[..DENSE_LEVELS] {
            search.node = search.node.and_then(|node| node.dense_step(byte, &mut search.best));
        }
        search
    }
}

/// A longest-prefix match that has passed the dense levels. A burst's searches stop there, so that their cache
/// misses further down overlap.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    node: Option<&'a Node>,
    best: NhlfeId,
}

impl Search<'_> {
    #[inline(always)]
    pub fn prefetch(self) {
        if let Some(node) = self.node {
            prefetch(&node.has_child.words[0]);
            prefetch(&node.run_starts.words[0]);
            prefetch(&node.run_starts.before[3]);
        }
    }

    /// `address` is the one that it began with.
    #[inline(always)]
    pub fn finish(self, address: &[u8]) -> NhlfeId {
        let Self { mut node, mut best } = self;
        for &byte in &address[DENSE_LEVELS..] {
            let Some(here) = node else { break };
            node = here.step(byte, &mut best).map(Arc::as_ref);
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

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
                let value = (random.u8(..3) > 0).then(|| NhlfeId(random.u32(1..9)));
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
                assert_eq!(trie.longest_match(&probe.to_be_bytes()), wanted.unwrap_or_default());
            }
        }
        for &(address, bits) in plain.keys() {
            trie.replace(&address.to_be_bytes(), bits, None);
        }
        assert!(trie.0.children.is_empty() && trie.0.prefixes.is_empty());
    }
}
