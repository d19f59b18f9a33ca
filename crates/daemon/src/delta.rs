//! A change to the configuration. A whole configuration is a change from nothing, so the file, a
//! call and the journal all reach the RIB in this one form.

use lsr_model::api::Result;
use lsr_model::{Change, Config, EntryKey};
use serde::{Deserialize, Serialize};

use crate::settings::{self, Settings, settings_of};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Delta {
    #[serde(skip_serializing_if = "Settings::is_empty")]
    pub(crate) settings: Settings,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) changes: Vec<Change>,
}

impl Delta {
    pub(crate) fn whole(mut config: Config) -> Self {
        use std::mem::take;
        let interfaces = take(&mut config.interfaces).into_iter();
        let tunnels = take(&mut config.tunnels).into_iter();
        let others = interfaces
            .map(|(name, interface)| Change::SetInterface(name, Box::new(interface)))
            .chain(take(&mut config.neighbors).into_iter().map(Change::SetNeighbor))
            .chain(tunnels.map(|(name, tunnel)| Change::SetTunnel(name, Box::new(tunnel))))
            .chain(take(&mut config.routes).into_iter().map(Change::SetRoute));
        // This way the largest list turns into changes where it lies.
        let mut changes: Vec<Change> = take(&mut config.ilm).into_iter().map(Change::SetIlm).collect();
        changes.splice(..0, others);
        Self { settings: settings_of(&config), changes }
    }

    /// Each key of a whole configuration, with its entry's index in its table.
    pub(crate) fn places(&self) -> impl Iterator<Item = (EntryKey, usize)> {
        self.changes.iter().map(Change::key).scan(("", 0), |(section, next), key| {
            let index = if *section == key.section() { *next } else { 0 };
            (*section, *next) = (key.section(), index + 1);
            Some((key, index))
        })
    }

    /// The path of each change of a whole configuration, at little cost in memory.
    pub(crate) fn paths(&self) -> impl Fn(usize) -> String + use<> {
        let named = |key: &EntryKey| matches!(key, EntryKey::Interface(_) | EntryKey::Tunnel(_));
        let marks = self.places().enumerate().filter(|(_, (key, index))| *index == 0 || named(key));
        let marks: Vec<(usize, EntryKey)> = marks.map(|(at, (key, _))| (at, key)).collect();
        move |at| {
            marks.iter().rfind(|(start, _)| *start <= at).map(|(start, key)| key.path(at - start)).unwrap_or_default()
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.settings.is_empty() && self.changes.is_empty()
    }

    /// Whether this changes what the drivers are configured by.
    pub(crate) fn reconfigures(&self) -> bool {
        let is_interface = |change: &Change| matches!(change, Change::SetInterface(..) | Change::DeleteInterface(_));
        !self.settings.is_empty() || self.changes.iter().any(is_interface)
    }

    /// The settings and interfaces of `config`, after this change.
    pub(crate) fn reconfigure(&self, config: &Config) -> Result<Config> {
        let mut next = settings::replaced(config, &self.settings)?;
        for change in &self.changes {
            match change {
                Change::SetInterface(name, interface) => next.interfaces.insert(name.clone(), (**interface).clone()),
                Change::DeleteInterface(name) => next.interfaces.remove(name),
                _ => None,
            };
        }
        Ok(next)
    }
}

/// Adds the entry that `change` sets.
pub(crate) fn add_entry(config: &mut Config, change: Change) {
    match change {
        Change::SetInterface(name, interface) => drop(config.interfaces.insert(name, *interface)),
        Change::SetNeighbor(neighbor) => config.neighbors.push(neighbor),
        Change::SetTunnel(name, tunnel) => drop(config.tunnels.insert(name, *tunnel)),
        Change::SetRoute(route) => config.routes.push(route),
        Change::SetIlm(entry) => config.ilm.push(entry),
        _ => {}
    }
}
