//! The readers' side.

use std::ops::Deref;

use crate::publication::Version;
use crate::{LabelArray, Slot, SpaceId, Tables, rcu};

/// One thread's way to the tables.
pub struct Reader {
    pub(crate) versions: rcu::Reader<Version<Tables>>,
    /// `None` for a thread that only looks: it borrows the first worker's arrays, and counts nothing.
    pub(crate) worker: Option<usize>,
}

impl Reader {
    /// Never waits. The writer waits for the view to be dropped, so hold it for one burst.
    #[inline]
    pub fn enter(&mut self) -> View<'_> {
        View { version: self.versions.enter(), worker: self.worker }
    }
}

/// One version of the tables and the slots.
pub struct View<'a> {
    version: rcu::Guard<'a, Version<Tables>>,
    worker: Option<usize>,
}

impl Deref for View<'_> {
    type Target = Tables;

    #[inline]
    fn deref(&self) -> &Tables {
        &self.version.tables
    }
}

impl View<'_> {
    /// This reader's array of each space, by id.
    #[inline]
    pub fn arrays(&self) -> &[Option<LabelArray>] {
        self.arrays.get(self.worker.unwrap_or(0)).map_or(&[], Vec::as_slice)
    }

    /// The slot of `label`. On a worker, a hit counts a frame of `frame_len` bytes.
    #[inline]
    pub fn look_up(&self, space: SpaceId, label: u32, frame_len: usize) -> Slot {
        let Some(Some(array)) = self.arrays().get(space.index()) else { return Slot::default() };
        let slot = self.version.resolve(array.cell(label).slot());
        if self.worker.is_some() && slot != Slot::default() {
            array.count(label, frame_len);
        }
        slot
    }
}
