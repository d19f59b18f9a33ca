use std::collections::BTreeMap;

use lsr_model::{Change, EntryKey};
use serde_json::Value;

use crate::delta::Delta;
use crate::settings::Settings;

/// What the journal comes to: the last stored change of each entry and setting.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Overlay {
    pub(crate) settings: Settings,
    pub(crate) changes: BTreeMap<EntryKey, Change>,
}

impl Overlay {
    pub(crate) fn len(&self) -> usize {
        self.settings.len() + self.changes.len()
    }

    pub(crate) fn add(&mut self, delta: Delta) {
        self.settings.extend(delta.settings);
        self.changes.extend(delta.changes.into_iter().map(|change| (change.key(), change)));
    }

    /// Forgets what the file says anyway, so that a later edit of the file is not hidden.
    /// Returns the entries and settings of the file that the rest overrides.
    pub(crate) fn prune(&mut self, file: &Delta) -> Vec<String> {
        self.settings.retain(|key, value| file.settings.get(key).unwrap_or(&Value::Null) != value);
        let mut overridden: Vec<_> =
            self.settings.keys().filter(|&key| file.settings.contains_key(key)).cloned().collect();
        if self.changes.is_empty() {
            return overridden;
        }
        let mut in_file = Vec::new();
        for entry in &file.changes {
            let key = entry.key();
            if let Some(stored) = self.changes.remove(&key).filter(|stored| stored != entry) {
                overridden.push(format!("{} {key}", key.section()));
                in_file.push((key, stored));
            }
        }
        self.changes.retain(|_, change| !change.is_deletion());
        self.changes.extend(in_file);
        overridden
    }

    /// The whole configuration that is `file` with this on top.
    pub(crate) fn on_top_of(&self, mut file: Delta) -> Delta {
        file.settings.extend(self.settings.clone());
        file.settings.retain(|_, value| !value.is_null());
        if !self.changes.is_empty() {
            file.changes.retain(|entry| !self.changes.contains_key(&entry.key()));
            file.changes.extend(self.changes.values().filter(|change| !change.is_deletion()).cloned());
        }
        file
    }
}
