//! Gives names the small ids that the FIB wants, for as long as anything uses them.
//!
//! A name has its id whether or not it is defined, so changes can come in any order.

use std::collections::BTreeMap;
use std::ops::Bound;

use lsr_model::Owner;
use lsr_model::api::{Code, Error, Result};

/// How something uses a name.
#[derive(Clone, Copy)]
pub(crate) struct Use {
    /// The user is in the configuration, so the name must be defined.
    pub(crate) configured: bool,
    /// An interface's context label is used, or a tunnel carries another.
    pub(crate) carries: bool,
}

impl Use {
    pub(crate) const PROTOCOL: Self = Self { configured: false, carries: false };

    pub(crate) fn by(owner: Owner) -> Self {
        Self { configured: owner == Owner::Static, carries: false }
    }
}

pub(crate) fn full(limit: usize, what: &str) -> Error {
    Error::new(Code::Limit, format!("the router holds at most {limit} {what}"))
}

pub(crate) struct Record<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    users: usize,
    pub(crate) configured_users: usize,
    pub(crate) carried: usize,
}

pub(crate) struct Registry<K, V> {
    what: &'static str,
    limit: usize,
    ids: BTreeMap<K, u32>,
    /// By id. One that is in `free` is stale.
    records: Vec<Record<K, V>>,
    free: Vec<u32>,
    maybe_unused: Vec<u32>,
}

impl<K: Ord + Clone, V: Default> Registry<K, V> {
    pub(crate) fn new(what: &'static str, limit: usize) -> Self {
        Self { what, limit, ids: BTreeMap::new(), records: Vec::new(), free: Vec::new(), maybe_unused: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.ids.len()
    }

    pub(crate) fn id(&self, key: &K) -> Option<u32> {
        self.ids.get(key).copied()
    }

    pub(crate) fn get(&self, key: &K) -> Option<(u32, &V)> {
        self.id(key).map(|id| (id, &self[id].value))
    }

    /// The id of `key`, and whether it is new. Unless it is counted, the next sweep takes it back.
    pub(crate) fn intern(&mut self, key: &K) -> Result<(u32, bool)> {
        if let Some(id) = self.id(key) {
            return Ok((id, false));
        }
        if self.len() == self.limit {
            return Err(full(self.limit, self.what));
        }
        let record = Record { key: key.clone(), value: V::default(), users: 0, configured_users: 0, carried: 0 };
        let id = self.free.pop().unwrap_or(self.records.len() as u32);
        match self.records.get_mut(id as usize) {
            Some(stale) => *stale = record,
            None => self.records.push(record),
        }
        self.ids.insert(key.clone(), id);
        self.maybe_unused.push(id);
        Ok((id, true))
    }

    /// Adds or removes one user.
    pub(crate) fn count(&mut self, id: u32, how: Use, add: bool) {
        let record = &mut self.records[id as usize];
        let counters = [
            (&mut record.users, true),
            (&mut record.configured_users, how.configured),
            (&mut record.carried, how.carries),
        ];
        for (counter, _) in counters.into_iter().filter(|&(_, applies)| applies) {
            *counter = if add { *counter + 1 } else { *counter - 1 };
        }
        if record.users == 0 {
            self.maybe_unused.push(id);
        }
    }

    /// Takes back the ids that nothing uses, and returns them.
    pub(crate) fn sweep(&mut self) -> Vec<u32> {
        let mut swept = std::mem::take(&mut self.maybe_unused);
        swept.retain(|&id| {
            let record = &self.records[id as usize];
            record.users == 0 && self.ids.remove(&record.key).is_some()
        });
        self.free.extend(&swept);
        swept
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u32, &Record<K, V>)> {
        self.from(Bound::Unbounded)
    }

    /// In the order of the keys.
    pub(crate) fn from<'a>(
        &'a self,
        start: Bound<&K>,
    ) -> impl Iterator<Item = (u32, &'a Record<K, V>)> + use<'a, K, V> {
        self.ids.range((start, Bound::Unbounded)).map(|(_, &id)| (id, &self[id]))
    }
}

impl<K, V> std::ops::Index<u32> for Registry<K, V> {
    type Output = Record<K, V>;

    fn index(&self, id: u32) -> &Record<K, V> {
        &self.records[id as usize]
    }
}

impl<K, V> std::ops::IndexMut<u32> for Registry<K, V> {
    fn index_mut(&mut self, id: u32) -> &mut Record<K, V> {
        &mut self.records[id as usize]
    }
}
