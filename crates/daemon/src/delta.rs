//! A change to the configuration. A whole configuration is a change from nothing, so the file, a
//! call and the journal all reach the RIB in this one form.

use std::fmt;

use ipnet::IpNet;
use lsr_model::api::{Error, Result};
use lsr_model::{Change, Config, IlmKey, Name, NeighborKey, json};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The top-level keys of a configuration that are not tables. In a change, null removes one.
pub(crate) type Settings = Map<String, Value>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Delta {
    #[serde(skip_serializing_if = "Map::is_empty")]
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
    pub(crate) fn places(&self) -> impl Iterator<Item = (Key, usize)> {
        self.changes.iter().map(Key::of).scan(("", 0), |(section, next), key| {
            let index = if *section == key.section() { *next } else { 0 };
            (*section, *next) = (key.section(), index + 1);
            Some((key, index))
        })
    }

    /// The path of each change of a whole configuration, at little cost in memory.
    pub(crate) fn paths(&self) -> impl Fn(usize) -> String + use<> {
        let named = |key: &Key| matches!(key, Key::Interface(_) | Key::Tunnel(_));
        let marks = self.places().enumerate().filter(|(_, (key, index))| *index == 0 || named(key));
        let marks: Vec<(usize, Key)> = marks.map(|(at, (key, _))| (at, key)).collect();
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
        let mut settings = settings_of(config);
        settings.extend(self.settings.clone());
        settings.retain(|_, value| !value.is_null());
        settings.insert("interfaces".into(), Map::new().into());
        let mut next: Config = json::parse(&Value::from(settings).to_string())?;
        next.interfaces = config.interfaces.clone();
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

/// `config` has no tables but its interfaces.
pub(crate) fn settings_of(config: &Config) -> Settings {
    let Ok(Value::Object(mut settings)) = serde_json::to_value(config) else { return Settings::new() };
    settings.remove("interfaces");
    settings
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

/// The entry that `change` sets, as the file has it.
pub(crate) fn entry_json(change: &Change) -> Option<Value> {
    match change {
        Change::SetInterface(_, interface) => serde_json::to_value(interface).ok(),
        Change::SetNeighbor(neighbor) => serde_json::to_value(neighbor).ok(),
        Change::SetTunnel(_, tunnel) => serde_json::to_value(tunnel).ok(),
        Change::SetRoute(route) => serde_json::to_value(route).ok(),
        Change::SetIlm(entry) => serde_json::to_value(entry).ok(),
        _ => None,
    }
}

pub(crate) fn is_deletion(change: &Change) -> bool {
    use Change::*;
    matches!(change, DeleteInterface(_) | DeleteNeighbor(_) | DeleteTunnel(_) | DeleteRoute(_) | DeleteIlm(_))
}

/// What names an entry of any table. An entry can use those of the tables before its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Key {
    Interface(Name),
    Neighbor(NeighborKey),
    Tunnel(Name),
    Route(IpNet),
    Ilm(IlmKey),
}

impl Key {
    pub(crate) fn of(change: &Change) -> Self {
        match change {
            Change::SetInterface(name, _) | Change::DeleteInterface(name) => Self::Interface(name.clone()),
            Change::SetNeighbor(neighbor) => Self::Neighbor(neighbor.key()),
            Change::DeleteNeighbor(key) => Self::Neighbor(key.clone()),
            Change::SetTunnel(name, _) | Change::DeleteTunnel(name) => Self::Tunnel(name.clone()),
            Change::SetRoute(route) => Self::Route(route.prefix),
            Change::DeleteRoute(prefix) => Self::Route(*prefix),
            Change::SetIlm(entry) => Self::Ilm(entry.key()),
            Change::DeleteIlm(key) => Self::Ilm(key.clone()),
        }
    }

    pub(crate) fn deletion(self) -> Change {
        match self {
            Self::Interface(name) => Change::DeleteInterface(name),
            Self::Neighbor(key) => Change::DeleteNeighbor(key),
            Self::Tunnel(name) => Change::DeleteTunnel(name),
            Self::Route(prefix) => Change::DeleteRoute(prefix),
            Self::Ilm(key) => Change::DeleteIlm(key),
        }
    }

    /// The table's key in the file.
    pub(crate) fn section(&self) -> &'static str {
        match self {
            Self::Interface(_) => "interfaces",
            Self::Neighbor(_) => "neighbors",
            Self::Tunnel(_) => "tunnels",
            Self::Route(_) => "routes",
            Self::Ilm(_) => "ilm",
        }
    }

    /// Where this entry is in a file that has it at `index` of its table.
    pub(crate) fn path(&self, index: usize) -> String {
        match self {
            Self::Interface(name) | Self::Tunnel(name) => json::member(self.section(), name.as_str()),
            _ => format!("{}[{index}]", self.section()),
        }
    }

    /// Names the entry in an error that has no document to point into.
    pub(crate) fn blame(&self, error: Error) -> Error {
        Error::new(error.code, format!("{} {self}: {error}", self.section()))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Interface(name) | Self::Tunnel(name) => name.fmt(f),
            Self::Neighbor(NeighborKey { interface, address }) => write!(f, "{interface} {address}"),
            Self::Route(prefix) => prefix.fmt(f),
            Self::Ilm(IlmKey { space, label }) => write!(f, "{space} {label}"),
        }
    }
}
