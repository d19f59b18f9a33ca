//! The lower levels, whose nodes hold only the children and answers that they have.

use std::sync::Arc;

use super::byte_set::ByteSet;
use super::level::{ALL_BYTES, Bytes, Level, Prefixes, covered};
use crate::Route;

/// The order of the fields puts all that a lookup reads between the two sets.
#[derive(Clone, Default)]
#[repr(C)]
pub(super) struct Sparse {
    has_child: ByteSet,
    children: Vec<Arc<Sparse>>,
    /// The best of `prefixes` for each value of the byte, as runs of equal answers. Before the first there is none.
    runs: Arc<[Route]>,
    run_starts: ByteSet,
    prefixes: Prefixes,
    /// Where `runs` may be wrong.
    stale_bytes: Bytes,
    subtree_stale: bool,
}

impl Sparse {
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        self.has_child.prefetch_start();
        self.run_starts.prefetch_start();
        self.run_starts.prefetch_end();
    }

    /// The best of the prefixes that end here.
    #[inline(always)]
    pub(super) fn route(&self, byte: u8) -> &Route {
        self.runs.get(self.run_starts.up_to(byte).wrapping_sub(1)).unwrap_or(&Route::NONE)
    }

    #[inline(always)]
    pub(super) fn child(&self, byte: u8) -> Option<&Self> {
        if self.has_child.contains(byte) {
            self.children.get(self.has_child.up_to(byte) - 1).map(Arc::as_ref)
        } else {
            None
        }
    }

    /// Looks only at `stale`, so that a change costs little more in a full node than in an empty one.
    fn mend_runs(&mut self, stale: Bytes) {
        // Whether the next byte starts a run may have changed too.
        let bytes = stale.start..(stale.end + 1).min(ALL_BYTES.end);
        let runs_before = |byte: u16| byte.checked_sub(1).map_or(0, |last| self.run_starts.up_to(last as u8));
        let (earlier, later) = (&self.runs[..runs_before(bytes.start)], &self.runs[runs_before(bytes.end)..]);
        let mut runs = Vec::with_capacity(earlier.len() + bytes.len() + later.len());
        runs.extend_from_slice(earlier);
        for (byte, best) in bytes.clone().zip(self.prefixes.best(bytes)) {
            let starts_run = best != *runs.last().unwrap_or(&Route::NONE);
            self.run_starts.set(byte as u8, starts_run);
            runs.extend(starts_run.then_some(best));
        }
        runs.extend_from_slice(later);
        self.runs = runs.into();
    }
}

impl Level for Sparse {
    fn get(&self, address: &[u8], bits: u8) -> Option<Route> {
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 { self.prefixes.get(byte, bits) } else { self.child(byte)?.get(rest, bits - 8) }
    }

    fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        self.subtree_stale = true;
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 {
            let (old, new) = (&self.stale_bytes, covered(byte, bits));
            self.stale_bytes = if old.is_empty() { new } else { old.start.min(new.start)..old.end.max(new.end) };
            return self.prefixes.replace(byte, bits, value);
        }
        if !self.has_child.contains(byte) {
            self.children.insert(self.has_child.up_to(byte), Arc::default());
            self.has_child.set(byte, true);
        }
        let place = self.has_child.up_to(byte) - 1;
        let child = Arc::make_mut(&mut self.children[place]);
        let old = child.replace(rest, bits - 8, value);
        if child.is_empty() {
            self.children.remove(place);
            self.has_child.set(byte, false);
        }
        old
    }

    fn refresh(node: &mut Arc<Self>) {
        if !node.subtree_stale {
            return;
        }
        let node = Arc::make_mut(node);
        node.subtree_stale = false;
        node.children.iter_mut().for_each(Self::refresh);
        let stale = std::mem::take(&mut node.stale_bytes);
        if !stale.is_empty() {
            node.mend_runs(stale);
        }
    }

    fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && self.children.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NhlfeId;

    #[test]
    fn mended_runs_answer_every_byte_and_are_as_few_as_can_be() {
        let (mut random, mut node) = (fastrand::Rng::with_seed(1), Arc::<Sparse>::default());
        for round in 0..1000 {
            for _ in 0..random.u8(1..4) {
                let bits = random.u8(..=24).min(8);
                let byte = random.u8(..) & !u8::MAX.unbounded_shr(bits.into());
                // The node fills, and then empties.
                let value = (random.u32(..1000) > round).then(|| Route::new(NhlfeId(random.u32(1..4)), None));
                Arc::make_mut(&mut node).replace(&[byte], bits, value);
            }
            Sparse::refresh(&mut node);
            let longest_match =
                |byte: u8| (0..=8).rev().find_map(|bits| node.get(&[byte & !u8::MAX.unbounded_shr(bits.into())], bits));
            let mut wanted = vec![Route::NONE];
            for byte in 0..=u8::MAX {
                wanted.push(longest_match(byte).unwrap_or(Route::NONE));
                assert_eq!(Some(node.route(byte)), wanted.last(), "byte {byte} in round {round}");
            }
            wanted.dedup();
            assert_eq!(*node.runs, wanted[1..], "round {round}");
        }
    }
}
