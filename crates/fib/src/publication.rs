//! Changes any number of slots, and the tables that they point into, at one instant.
//!
//! Label arrays are too large to copy, so every version shares them. A slot that is about to change
//! is first replaced by a mark that sends readers to a list in their own version. The old version
//! lists the old values and the new one the new values, so one pointer swap changes them all. When
//! no reader has the old version, the marks give way to the new values.

use std::sync::Arc;

use crate::rcu::{self, Stalled};
use crate::slot::Slot;

/// A slot that readers share.
pub(crate) trait Place {
    fn load(&self) -> Slot;
    fn store(&self, slot: Slot);
}

pub(crate) struct Version<T> {
    pub(crate) tables: Arc<T>,
    staged: Box<[Slot]>,
}

impl<T> Version<T> {
    /// What `slot`, read while this version is held, means in it.
    #[inline]
    pub(crate) fn resolve(&self, slot: Slot) -> Slot {
        slot.staged_index().map_or(slot, |index| self.staged.get(index).copied().unwrap_or_default())
    }
}

pub(crate) struct Publisher<T, P> {
    versions: rcu::Writer<Version<T>>,
    current: Arc<T>,
    /// Edits that are in force, but whose slots still hold marks.
    unsettled: Vec<(P, Slot)>,
}

impl<T, P: Place> Publisher<T, P> {
    pub(crate) fn new(tables: T) -> Self {
        let current = Arc::new(tables);
        let versions = rcu::Writer::new(Version { tables: current.clone(), staged: Box::default() });
        Self { versions, current, unsettled: Vec::new() }
    }

    pub(crate) fn reader(&mut self) -> rcu::Reader<Version<T>> {
        self.versions.reader()
    }

    /// Puts `tables` and `edits` in force, and returns when no reader has anything older. Of two
    /// edits to one place the later wins. After a stall, what is left in `edits` is not in force.
    pub(crate) fn publish(&mut self, tables: T, edits: &mut Vec<(P, Slot)>) -> Result<(), Stalled> {
        self.settle()?;
        if !edits.is_empty() {
            let old_values = edits.iter().map(|(place, _)| place.load()).collect();
            self.versions.swap(Version { tables: self.current.clone(), staged: old_values });
            self.versions.await_grace_period()?;
            for (index, (place, _)) in edits.iter().enumerate() {
                place.store(Slot::staged(index));
            }
        }
        self.current = Arc::new(tables);
        let new_values = edits.iter().map(|&(_, slot)| slot).collect();
        self.versions.swap(Version { tables: self.current.clone(), staged: new_values });
        self.unsettled = std::mem::take(edits);
        self.settle()
    }

    fn settle(&mut self) -> Result<(), Stalled> {
        self.versions.await_grace_period()?;
        for (index, (place, slot)) in std::mem::take(&mut self.unsettled).into_iter().enumerate() {
            if place.load() == Slot::staged(index) {
                place.store(slot);
            }
        }
        Ok(())
    }
}
