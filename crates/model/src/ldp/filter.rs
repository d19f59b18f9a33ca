use std::collections::BTreeSet;

use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ensure_prefixes;
use crate::{Invalid, is_default};

/// Which prefixes pass. The longest entry that covers a prefix decides; one that none covers
/// passes unless `allow` is given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a prefix filter")]
pub struct PrefixFilter {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow: Option<BTreeSet<Ipv4Net>>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub deny: BTreeSet<Ipv4Net>,
    /// Only /32 prefixes pass.
    #[serde(skip_serializing_if = "is_default")]
    pub host_routes_only: bool,
}

impl PrefixFilter {
    pub fn passes(&self, prefix: Ipv4Net) -> bool {
        if self.host_routes_only && prefix.prefix_len() < 32 {
            return false;
        }
        if self.allow.is_none() && self.deny.is_empty() {
            return true;
        }
        let listed = |cover: &Ipv4Net| self.deny.contains(cover) || self.allows(cover);
        let longest = std::iter::successors(Some(prefix), Ipv4Net::supernet).find(listed);
        longest.map_or(self.allow.is_none(), |cover| self.allows(&cover))
    }

    fn allows(&self, entry: &Ipv4Net) -> bool {
        self.allow.as_ref().is_some_and(|allow| allow.contains(entry))
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        ensure_prefixes(self.allow.iter().flatten().chain(&self.deny))?;
        match self.deny.iter().find(|entry| self.allows(entry)) {
            Some(entry) => Err(Invalid(format!("{entry} is in both `allow` and `deny`"))),
            None => Ok(()),
        }
    }
}
