//! A vector whose copies share all that they have not changed.

use std::sync::Arc;

const FANOUT: usize = 256;

type Level<T> = Arc<[Option<T>; FANOUT]>;

/// Holds 2^24 places. A clone is one reference; a write then copies three small nodes.
#[derive(Clone)]
pub(crate) struct SharedVec<T>(Level<Level<Level<T>>>);

fn empty<T>() -> Level<T> {
    Arc::new([const { None }; FANOUT])
}

impl<T> Default for SharedVec<T> {
    fn default() -> Self {
        Self(empty())
    }
}

impl<T: Clone> SharedVec<T> {
    #[inline(always)]
    pub(crate) fn get(&self, index: u32) -> Option<&T> {
        let [_, top, middle, low] = index.to_be_bytes().map(usize::from);
        self.0[top].as_ref()?[middle].as_ref()?[low].as_ref()
    }

    pub(crate) fn replace(&mut self, index: u32, value: Option<T>) -> Option<T> {
        let [_, top, middle, low] = index.to_be_bytes().map(usize::from);
        let branch = Arc::make_mut(&mut self.0)[top].get_or_insert_with(empty);
        let leaf = Arc::make_mut(branch)[middle].get_or_insert_with(empty);
        std::mem::replace(&mut Arc::make_mut(leaf)[low], value)
    }
}
