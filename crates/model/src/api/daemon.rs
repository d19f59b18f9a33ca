use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, NoParams, Restart};

crate::methods! {
    /// Says what this daemon speaks.
    VersionGet = "version": NoParams => Version;
    /// Gives the JSON Schema of the configuration and of every method.
    SchemaGet = "schema": NoParams => Schemas;
    /// Tells where the configuration comes from, and what waits for the operator.
    StatusGet = "status.get": NoParams => Status;
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Version {
    /// The release of `lsrd`.
    pub version: String,
    pub api: u32,
    /// The `version` of the configurations that it reads.
    pub config: u32,
    pub methods: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Schemas {
    /// A whole schema of its own, for editors. The others refer to `$defs`.
    pub config: Value,
    pub methods: BTreeMap<String, MethodSchema>,
    pub error: Value,
    pub event: Value,
    #[serde(rename = "$defs")]
    pub definitions: serde_json::Map<String, Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MethodSchema {
    pub summary: String,
    pub params: Value,
    pub result: Value,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    pub uptime_seconds: f64,
    /// An absolute path.
    pub config_file: String,
    pub state_dir: Option<String>,
    /// Seconds until a commit that is not yet confirmed is rolled back.
    pub confirm_within: Option<f64>,
    /// What the configuration that was last applied asked for in vain.
    pub restart: Vec<Restart>,
    /// Why the file was refused, if it was when it was last read.
    pub reload_error: Option<Error>,
    /// Copies of damaged journals in the state directory, until the operator removes them.
    pub damaged: Vec<String>,
    /// How many stored changes do not fit the file. They are kept, but not in force.
    pub unfit: usize,
    /// The first hundred of them, each with the reason.
    pub unfit_changes: Vec<String>,
    /// What is in force, but is unlikely to do what was meant. At most a hundred.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}
