//! The lower levels, whose nodes hold only the children and answers that they have.

use std::sync::Arc;

use super::byte_set::ByteSet;
use super::level::{Level, Prefixes};
use crate::Route;

/// The order of the fields puts all that a lookup reads between the two sets.
#[derive(Clone, Default)]
#[repr(C)]
pub(super) struct Sparse {
    has_child: ByteSet,
    children: Vec<Arc<Sparse>>,
    /// The best of `prefixes` for each value of the byte, as runs of equal answers.
    runs: Arc<[Route]>,
    run_starts: ByteSet,
    prefixes: Prefixes,
    runs_stale: bool,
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

    fn find_runs(&mut self) {
        let (best, mut starts) = (self.prefixes.best(), [1, 0, 0, 0]);
        for byte in 1..256 {
            starts[byte / 64] |= u64::from(best[byte] != best[byte - 1]) << (byte % 64);
        }
        self.run_starts = ByteSet::new(starts);
        let mut starts = self.run_starts.members();
        // A range has a known length, so this allocates once.
        self.runs = (0..self.run_starts.len()).map(|_| best[usize::from(starts.next().unwrap_or(0))]).collect();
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
            self.runs_stale = true;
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
        if std::mem::take(&mut node.runs_stale) {
            node.find_runs();
        }
    }

    fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && self.children.is_empty()
    }
}
