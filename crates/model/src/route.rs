use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, NextHop, Path, TtlModel, invalid::ensure_prefix, is_default, path::validate_paths};

/// An IPv4 or IPv6 route, which may push labels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a route")]
pub struct Route {
    pub prefix: IpNet,
    #[serde(default, skip_serializing_if = "<[Path]>::is_empty")]
    pub paths: Box<[Path]>,
    /// Used while none of `paths` is up.
    #[serde(default, skip_serializing_if = "<[Path]>::is_empty")]
    pub backup: Box<[Path]>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub ttl_model: TtlModel,
    /// The traffic class of the pushed labels, 0 to 7; the packet's IP precedence if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub traffic_class: Option<u8>,
    /// Send a copy on every path.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replicate: bool,
    /// Count and drop; such a route has no paths.
    #[serde(default, skip_serializing_if = "is_default")]
    pub drop: bool,
}

impl Route {
    pub fn new(prefix: IpNet, paths: impl IntoIterator<Item = Path>) -> Self {
        Self {
            prefix,
            paths: paths.into_iter().collect(),
            backup: Box::default(),
            ttl_model: TtlModel::Uniform,
            traffic_class: None,
            replicate: false,
            drop: false,
        }
    }

    /// Checks what can be told from the route alone.
    pub fn validate(&self) -> Result<(), Invalid> {
        ensure_prefix(self.prefix)?;
        Invalid::unless(self.traffic_class.is_none_or(|class| class < 8), || "a traffic class is 0 to 7".into())?;
        Invalid::unless(!self.replicate || self.backup.is_empty(), || "`replicate` takes no `backup`".into())?;
        if self.drop {
            Invalid::unless(self.paths.is_empty() && self.backup.is_empty(), || "`drop` takes no paths".into())
        } else {
            let is_local = |path: &Path| path.next_hop == NextHop::Local;
            Invalid::unless(!self.paths.iter().any(is_local), || "a route has no `local` path".into())?;
            validate_paths(&self.paths, &self.backup, self.replicate)
        }
    }
}
