//! The top-level keys of a configuration that are not tables.
//!
//! One can hold a million LSPs, so only those that a change names are turned into JSON or read from it.

use std::collections::BTreeMap;

use lsr_model::api::Result;
use lsr_model::{Config, json};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::work::encode;

/// In a change, null removes one.
pub(crate) type Settings = Map<String, Value>;

macro_rules! settings {
    ($($key:literal: $field:ident,)*) => {
        const KEYS: &[&str] = &["version", $($key),*];

        /// Null if the file would leave it out.
        pub(crate) fn setting(config: &Config, key: &str) -> Value {
            match key {
                "version" => json!(config.version),
                $($key => unless_default(&config.$field),)*
                _ => Value::Null,
            }
        }

        /// `config` with these settings replaced, and with no table but `interfaces`.
        pub(crate) fn replaced(config: &Config, changes: &Settings) -> Result<Config> {
            let given = parse(changes)?;
            Ok(Config {
                version: given.version,
                $($field: if changes.contains_key($key) { given.$field } else { config.$field.clone() },)*
                interfaces: config.interfaces.clone(),
                neighbors: Vec::new(),
                tunnels: BTreeMap::new(),
                ilm: Vec::new(),
                routes: Vec::new(),
            })
        }
    };
}

settings! {
    "$schema": schema,
    "router_id": router_id,
    "dpdk": dpdk,
    "socket": socket,
    "metrics": metrics,
    "rate_limits": rate_limits,
    "multipath": multipath,
    "ospf": ospf,
    "te": te,
    "te_links": te_links,
    "oam": oam,
    "ldp": ldp,
}

pub(crate) fn settings_of(config: &Config) -> Settings {
    let all = KEYS.iter().map(|&key| (key.to_owned(), setting(config, key)));
    all.filter(|(_, value)| !value.is_null()).collect()
}

/// The changes that lead from the settings of `config` to `wanted`.
pub(crate) fn changes_to(config: &Config, wanted: &Settings) -> Settings {
    let change = |&key: &&str| {
        let value = wanted.get(key).unwrap_or(&Value::Null);
        (setting(config, key) != *value).then(|| (key.to_owned(), value.clone()))
    };
    KEYS.iter().filter_map(change).collect()
}

fn unless_default<T: Default + PartialEq + Serialize>(setting: &T) -> Value {
    if *setting == T::default() { Value::Null } else { serde_json::to_value(setting).unwrap_or_default() }
}

fn parse(settings: &Settings) -> Result<Config> {
    let (version, interfaces) = (json!(Config::default().version), json!({}));
    let given = settings.iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| (key.as_str(), value));
    let document: BTreeMap<_, _> =
        [("version", &version)].into_iter().chain(given).chain([("interfaces", &interfaces)]).collect();
    json::parse(&String::from_utf8_lossy(&encode(Vec::new(), &document)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_is_what_the_file_says_and_changes_alone() {
        let mut file = json!({
            "$schema": "lsr.json",
            "version": 1,
            "router_id": "10.0.0.1",
            "dpdk": {"workers": [3]},
            "socket": {"group": "lsr"},
            "metrics": {"listen": "127.0.0.1:9343"},
            "rate_limits": {"oam": 7},
            "multipath": {"seed": 1},
            "ospf": {},
            "te": {},
            "te_links": [{"from": "10.0.0.1", "to": "10.0.0.2", "metric": 1}],
            "oam": {},
            "ldp": {},
            "interfaces": {},
        });
        let config: Config = json::parse(&file.to_string()).unwrap();
        file = json!(config);
        file.as_object_mut().unwrap().remove("interfaces");
        let all = settings_of(&config);
        assert_eq!((json!(all), all.len()), (file, KEYS.len()));
        assert_eq!(replaced(&Config::default(), &all).unwrap(), config);
        for &key in &KEYS[1..] {
            let removal = Settings::from_iter([(key.to_owned(), Value::Null)]);
            let without = replaced(&config, &removal).unwrap();
            assert_eq!(changes_to(&config, &settings_of(&without)), removal);
            assert_eq!(replaced(&without, &changes_to(&without, &all)).unwrap(), config);
        }
    }
}
