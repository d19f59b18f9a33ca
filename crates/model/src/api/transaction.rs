//! Changes of many things at once.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Done, Entries, NameKey, NamedEntries, NoParams, RouteKey};
use crate::{Config, IlmEntry, IlmKey, Interface, Neighbor, NeighborKey, Route, Tunnel};

crate::methods! {
    /// Makes several changes, all or none.
    Commit = "commit": CommitParams => Outcome;
    /// Keeps the change that was made with `confirm_within`.
    CommitConfirm = "commit.confirm": NoParams => Done;
    /// Takes back the change that was made with `confirm_within`, without waiting.
    CommitRollback = "commit.rollback": NoParams => Done;
    /// Gives the running configuration.
    ConfigGet = "config.get": NoParams => Config;
    /// Makes this document the running configuration, by changing what differs.
    ConfigApply = "config.apply": ApplyParams => Outcome;
    /// Applies the file again with the stored changes on top, as SIGHUP does.
    ConfigReload = "config.reload": ReloadParams => Outcome;
}

/// The most seconds that a change can wait to be confirmed.
pub const LONGEST_CONFIRMATION: u32 = 86_400;
/// The most differences that an outcome spells out.
pub const SHOWN_DIFFERENCES: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `changes`")]
pub struct CommitParams {
    /// Where two touch one entry, the later stands.
    pub changes: Vec<Edit>,
    /// Check, show the differences, and change nothing.
    #[serde(default)]
    pub dry_run: bool,
    /// Roll back unless `commit.confirm` comes within this many seconds.
    #[serde(default)]
    pub confirm_within: Option<u32>,
}

/// A call that changes a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "method", content = "params", deny_unknown_fields, expecting = "an object with `method` and `params`")]
pub enum Edit {
    #[serde(rename = "ilm.set")]
    IlmSet(Entries<IlmEntry>),
    #[serde(rename = "ilm.delete")]
    IlmDelete(Entries<IlmKey>),
    #[serde(rename = "route.set")]
    RouteSet(Entries<Route>),
    #[serde(rename = "route.delete")]
    RouteDelete(Entries<RouteKey>),
    #[serde(rename = "neighbor.set")]
    NeighborSet(Entries<Neighbor>),
    #[serde(rename = "neighbor.delete")]
    NeighborDelete(Entries<NeighborKey>),
    #[serde(rename = "tunnel.set")]
    TunnelSet(NamedEntries<Tunnel>),
    #[serde(rename = "tunnel.delete")]
    TunnelDelete(Entries<NameKey>),
    #[serde(rename = "interface.set")]
    InterfaceSet(NamedEntries<Interface>),
    #[serde(rename = "interface.delete")]
    InterfaceDelete(Entries<NameKey>),
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `config`")]
pub struct ApplyParams {
    pub config: Config,
    /// Check, show the differences, and change nothing.
    #[serde(default)]
    pub dry_run: bool,
    /// Roll back unless `commit.confirm` comes within this many seconds.
    #[serde(default)]
    pub confirm_within: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReloadParams {
    /// Check, show the differences, and change nothing.
    pub dry_run: bool,
    /// Forget the stored changes, so that the file alone counts.
    pub discard_stored: bool,
}

/// What a change did, or in a dry run would do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Outcome {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    /// The first 1000 of them.
    pub differences: Vec<Difference>,
    /// What stays as it runs, because changing it needs a restart.
    pub restart: Vec<Restart>,
    /// The `warnings` of `status.get` that this change adds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Difference {
    /// A key of the configuration, such as `ilm` or `router_id`.
    pub section: String,
    /// The entry in a table, such as `platform 100`; empty in other sections.
    pub key: String,
    /// Null if it is added.
    pub before: Option<Value>,
    /// Null if it is removed.
    pub after: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Restart {
    pub path: String,
    pub cause: String,
}

impl Edit {
    /// How many entries it sets or deletes.
    pub fn size(&self) -> usize {
        match self {
            Self::IlmSet(params) => params.entries.len(),
            Self::IlmDelete(params) => params.entries.len(),
            Self::RouteSet(params) => params.entries.len(),
            Self::RouteDelete(params) => params.entries.len(),
            Self::NeighborSet(params) => params.entries.len(),
            Self::NeighborDelete(params) => params.entries.len(),
            Self::TunnelSet(params) => params.entries.len(),
            Self::InterfaceSet(params) => params.entries.len(),
            Self::TunnelDelete(params) | Self::InterfaceDelete(params) => params.entries.len(),
        }
    }
}
