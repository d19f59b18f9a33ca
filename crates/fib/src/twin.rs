//! Edits a flat table that readers share, in time proportional to the edits rather than to the table.

use std::sync::Arc;

type Edit<T> = Box<dyn Fn(&mut T) + Send>;

/// The copy of a table that was last in force, which becomes the next once its readers have left.
pub(crate) struct Twin<T> {
    retired: Option<Arc<T>>,
    /// What makes `retired` equal to the table.
    missed: Vec<Edit<T>>,
}

impl<T> Default for Twin<T> {
    fn default() -> Self {
        Self { retired: None, missed: Vec::new() }
    }
}

impl<T: Clone> Twin<T> {
    /// Every change of `table` must come this way.
    pub(crate) fn edit(&mut self, table: &mut Arc<T>, edit: impl Fn(&mut T) + Send + 'static) {
        if Arc::get_mut(table).is_none() {
            self.catch_up();
            let equal = self.retired.take().filter(|_| self.missed.is_empty());
            let next = equal.unwrap_or_else(|| Arc::new(T::clone(table)));
            self.retired = Some(std::mem::replace(table, next));
            self.missed.clear();
        }
        edit(Arc::make_mut(table));
        self.missed.push(Box::new(edit));
    }

    /// Repeats the edits on the retired copy, unless a reader still has it.
    pub(crate) fn catch_up(&mut self) {
        if let Some(retired) = self.retired.as_mut().and_then(Arc::get_mut) {
            std::mem::take(&mut self.missed).into_iter().for_each(|edit| edit(retired));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readers_keep_what_they_took_however_long_they_stay() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut twin, mut table, mut readers) = (Twin::default(), Arc::new(Vec::new()), Vec::new());
        for n in 0..1000 {
            twin.edit(&mut table, move |list| list.push(n));
            match random.u8(..4) {
                0 => readers.push((table.clone(), n)),
                1 => readers.retain(|_| random.bool()),
                2 => twin.catch_up(),
                _ => {}
            }
            assert!(table.iter().copied().eq(0..=n));
            assert!(readers.iter().all(|(taken, last)| taken.iter().copied().eq(0..=*last)));
        }
    }

    #[test]
    fn two_copies_take_turns_while_readers_keep_up() {
        let (mut twin, mut table) = (Twin::default(), Arc::new(0));
        let mut in_force = table.clone();
        let copies = [(); 4].map(|()| {
            twin.edit(&mut table, |count| *count += 1);
            in_force = table.clone();
            Arc::as_ptr(&table)
        });
        assert_eq!((*in_force, copies[0], copies[1]), (4, copies[2], copies[3]));
    }
}
