use std::collections::BTreeMap;

use ipnet::IpNet;
use lsr_model::{Change, IlmEntry, IlmKey, Route};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Ilm(IlmEntry),
    Route(Route),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Ilm(IlmKey),
    Route(IpNet),
}

impl Entry {
    pub(crate) fn key(&self) -> Key {
        match self {
            Self::Ilm(entry) => Key::Ilm(entry.key()),
            Self::Route(route) => Key::Route(route.prefix),
        }
    }
}

/// What the RIB is yet to be told, and what it would not take.
#[derive(Debug, Default)]
pub(crate) struct Table {
    pending: BTreeMap<Key, Option<Entry>>,
    refused: BTreeMap<Key, (Entry, String)>,
}

impl Table {
    pub(crate) fn set(&mut self, entry: Entry) {
        let key = entry.key();
        self.refused.remove(&key);
        self.pending.insert(key, Some(entry));
    }

    pub(crate) fn delete(&mut self, key: Key) {
        self.refused.remove(&key);
        self.pending.insert(key, None);
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(crate) fn take_changes(&mut self) -> Vec<Change> {
        let change = |pending| match pending {
            (_, Some(Entry::Ilm(entry))) => Change::SetIlm(entry),
            (_, Some(Entry::Route(route))) => Change::SetRoute(route),
            (Key::Ilm(key), None) => Change::DeleteIlm(key),
            (Key::Route(prefix), None) => Change::DeleteRoute(prefix),
        };
        std::mem::take(&mut self.pending).into_iter().map(change).collect()
    }

    /// The entry that it should have replaced goes too, for that one forwards by the past.
    pub(crate) fn refuse(&mut self, entry: Entry, cause: String) {
        let key = entry.key();
        self.pending.insert(key.clone(), None);
        self.refused.insert(key, (entry, cause));
    }

    pub(crate) fn refusal(&self, key: &Key) -> Option<&str> {
        self.refused.get(key).map(|(_, cause)| cause.as_str())
    }

    pub(crate) fn retry_refused(&mut self) {
        std::mem::take(&mut self.refused).into_values().for_each(|(entry, _)| self.set(entry));
    }
}
