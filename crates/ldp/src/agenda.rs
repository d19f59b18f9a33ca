use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

/// How many FECs one call of `Speaker::settle` or `Speaker::transmit` looks at.
pub(crate) const BATCH: usize = 4096;

/// The keys of a table that need another look: some by name, or all of them in a sweep.
#[derive(Debug)]
pub(crate) struct Agenda<K> {
    marked: BTreeSet<K>,
    /// Where the sweep goes on.
    sweep: Option<Bound<K>>,
    /// A sweep is never restarted, so that its end is reached however often it is asked for.
    sweep_again: bool,
}

impl<K> Default for Agenda<K> {
    fn default() -> Self {
        Self { marked: BTreeSet::new(), sweep: None, sweep_again: false }
    }
}

impl<K: Ord + Clone> Agenda<K> {
    pub(crate) fn mark(&mut self, key: K) {
        self.marked.insert(key);
    }

    pub(crate) fn unmark(&mut self, key: &K) {
        self.marked.remove(key);
    }

    pub(crate) fn mark_all(&mut self) {
        match self.sweep {
            None | Some(Bound::Unbounded) => self.sweep = Some(Bound::Unbounded),
            Some(_) => self.sweep_again = true,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.marked.is_empty() && self.sweep.is_none()
    }

    pub(crate) fn next<V>(&mut self, table: &BTreeMap<K, V>) -> Option<K> {
        if let Some(key) = self.marked.pop_first() {
            return Some(key);
        }
        while let Some(from) = self.sweep.take() {
            if let Some((key, _)) = table.range((from, Bound::Unbounded)).next() {
                self.sweep = Some(Bound::Excluded(key.clone()));
                return Some(key.clone());
            }
            self.sweep = std::mem::take(&mut self.sweep_again).then_some(Bound::Unbounded);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_asked_for_midway_follows_the_one_under_way() {
        let table = BTreeMap::from([(1, ()), (2, ()), (3, ())]);
        let mut agenda = Agenda::default();
        agenda.mark_all();
        assert_eq!(agenda.next(&table), Some(1));
        agenda.mark_all();
        agenda.mark(9);
        let rest: Vec<_> = std::iter::from_fn(|| agenda.next(&table)).collect();
        assert_eq!(rest, [9, 2, 3, 1, 2, 3]);
        assert!(agenda.is_empty());
    }
}
