use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::invalid::{ensure_prefix, ensure_unicast};
use crate::path::validate_paths;
use crate::{Invalid, Label, Name, Path, Space, is_default, limits};

/// An entry of the incoming label map (RFC 3031 section 3.11).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "IlmJson", into = "IlmJson")]
pub struct IlmEntry {
    pub space: Space,
    pub label: Label,
    pub action: Action,
    pub ttl_model: TtlModel,
    pub fec: Option<IpNet>,
}

/// What names an ILM entry. Other keys are ignored, so that a whole entry names itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct IlmKey {
    #[serde(default)]
    pub space: Space,
    pub label: Label,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Forward { paths: Box<[Path]>, backup: Box<[Path]> },
    Replicate { paths: Box<[Path]> },
    Lookup { space: Space },
    Loopback(Box<Loopback>),
    Drop,
}

/// A loopback label (draft-ietf-mpls-lsr-self-test section 2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loopback {
    pub interface: Name,
    pub via: IpAddr,
    pub payload: Payload,
    /// The interfaces that the label is accepted on, beside `interface`.
    pub from: Vec<Name>,
}

/// What a loopback label carries when it is the only label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Payload {
    #[default]
    Ipv4,
    Ipv6,
}

/// How TTL and traffic class cross the ends of an LSP (RFC 3443, RFC 3270).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum TtlModel {
    #[default]
    Uniform,
    Pipe,
    ShortPipe,
}

impl Action {
    pub fn forward(paths: impl IntoIterator<Item = Path>) -> Self {
        Self::Forward { paths: paths.into_iter().collect(), backup: Box::default() }
    }

    /// The paths and the backup paths.
    pub fn paths(&self) -> (&[Path], &[Path]) {
        match self {
            Self::Forward { paths, backup } => (paths, backup),
            Self::Replicate { paths } => (paths, &[]),
            Self::Lookup { .. } | Self::Loopback(_) | Self::Drop => (&[], &[]),
        }
    }
}

impl IlmEntry {
    pub fn new(space: Space, label: Label, action: Action) -> Self {
        Self { space, label, action, ttl_model: TtlModel::Uniform, fec: None }
    }

    pub fn key(&self) -> IlmKey {
        IlmKey { space: self.space.clone(), label: self.label }
    }

    /// Checks what can be told from the entry alone.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.label.ensure_unreserved()?;
        self.fec.map_or(Ok(()), ensure_prefix)?;
        match &self.action {
            Action::Forward { paths, backup } => validate_paths(paths, backup, false),
            Action::Replicate { paths } => validate_paths(paths, &[], true),
            Action::Loopback(loopback) => {
                Invalid::unless(self.ttl_model == TtlModel::Uniform, || {
                    "a loopback label has the uniform TTL model".into()
                })?;
                Invalid::unless(loopback.from.len() <= limits::PATHS, || {
                    format!("`from` lists at most {} interfaces", limits::PATHS)
                })?;
                ensure_unicast(loopback.via)
            }
            Action::Lookup { space } => {
                let downstream = matches!(space, Space::Platform | Space::Interface(_));
                Invalid::unless(!matches!(space, Space::Lan(_)), || {
                    "only a 0x8848 frame reaches a `lan:` space".into()
                })?;
                Invalid::unless(!(matches!(self.space, Space::Lan(_)) && downstream), || {
                    format!(
                        "the label under a context label is upstream-assigned, and {space} holds downstream-assigned \
                         ones (RFC 5331 section 7): set `in` to an `upstream:` or `context:` space"
                    )
                })
            }
            Action::Drop => Ok(()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ActionName {
    Forward,
    Replicate,
    Lookup,
    Loopback,
    Drop,
}

/// An entry of the incoming label map.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an ILM entry")]
struct IlmJson {
    #[serde(default)]
    space: Space,
    label: Label,
    action: ActionName,
    /// For `forward` and `replicate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    paths: Option<Box<[Path]>>,
    /// For `forward`: used while none of `paths` is up.
    #[serde(skip_serializing_if = "Option::is_none")]
    backup: Option<Box<[Path]>>,
    /// For `lookup`: the space of the next label; `platform` if left out.
    #[serde(rename = "in", skip_serializing_if = "Option::is_none")]
    next_space: Option<Space>,
    /// For `loopback`: where the packet is sent back.
    #[serde(skip_serializing_if = "Option::is_none")]
    interface: Option<Name>,
    /// For `loopback`: the neighbor that it is sent back to.
    #[serde(skip_serializing_if = "Option::is_none")]
    via: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<Payload>,
    /// For `loopback`: more interfaces that the label is accepted on.
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Vec<Name>>,
    #[serde(default, skip_serializing_if = "is_default")]
    ttl_model: TtlModel,
    /// The prefix that LSP ping checks the label against.
    #[serde(skip_serializing_if = "Option::is_none")]
    fec: Option<IpNet>,
}

impl IlmJson {
    fn take_action(&mut self) -> Result<Action, Invalid> {
        let missing = |key: &str| Invalid(format!("this action needs `{key}`"));
        let action = match self.action {
            ActionName::Forward => Action::Forward {
                paths: self.paths.take().ok_or_else(|| missing("paths"))?,
                backup: self.backup.take().unwrap_or_default(),
            },
            ActionName::Replicate => Action::Replicate { paths: self.paths.take().ok_or_else(|| missing("paths"))? },
            ActionName::Lookup => Action::Lookup { space: self.next_space.take().unwrap_or_default() },
            ActionName::Loopback => Action::Loopback(Box::new(Loopback {
                interface: self.interface.take().ok_or_else(|| missing("interface"))?,
                via: self.via.take().ok_or_else(|| missing("via"))?,
                payload: self.payload.take().unwrap_or_default(),
                from: self.from.take().unwrap_or_default(),
            })),
            ActionName::Drop => Action::Drop,
        };
        let left_over = [
            ("paths", self.paths.is_some()),
            ("backup", self.backup.is_some()),
            ("in", self.next_space.is_some()),
            ("interface", self.interface.is_some()),
            ("via", self.via.is_some()),
            ("payload", self.payload.is_some()),
            ("from", self.from.is_some()),
        ];
        match left_over.iter().find(|(_, given)| *given) {
            Some((key, _)) => Err(Invalid(format!("this action takes no `{key}`"))),
            None => Ok(action),
        }
    }
}

impl TryFrom<IlmJson> for IlmEntry {
    type Error = Invalid;

    fn try_from(mut json: IlmJson) -> Result<Self, Invalid> {
        let action = json.take_action()?;
        let entry = Self { space: json.space, label: json.label, action, ttl_model: json.ttl_model, fec: json.fec };
        entry.validate().map(|()| entry)
    }
}

impl From<IlmEntry> for IlmJson {
    fn from(entry: IlmEntry) -> Self {
        let bare = Self {
            space: entry.space,
            label: entry.label,
            action: ActionName::Drop,
            paths: None,
            backup: None,
            next_space: None,
            interface: None,
            via: None,
            payload: None,
            from: None,
            ttl_model: entry.ttl_model,
            fec: entry.fec,
        };
        match entry.action {
            Action::Forward { paths, backup } => Self {
                action: ActionName::Forward,
                paths: Some(paths),
                backup: (!backup.is_empty()).then_some(backup),
                ..bare
            },
            Action::Replicate { paths } => Self { action: ActionName::Replicate, paths: Some(paths), ..bare },
            Action::Lookup { space } => Self { action: ActionName::Lookup, next_space: Some(space), ..bare },
            Action::Loopback(loopback) => Self {
                action: ActionName::Loopback,
                interface: Some(loopback.interface),
                via: Some(loopback.via),
                payload: Some(loopback.payload),
                from: (!loopback.from.is_empty()).then_some(loopback.from),
                ..bare
            },
            Action::Drop => bare,
        }
    }
}
