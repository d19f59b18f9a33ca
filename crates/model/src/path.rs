use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::invalid::ensure_unicast;
use crate::{Invalid, Label, Name, is_default, limits};

/// A label stack, top first.
pub type Labels = SmallVec<[Label; 4]>;

/// One way out for a packet: where it goes, and under which labels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "PathJson", into = "PathJson")]
pub struct Path {
    pub next_hop: NextHop,
    pub labels: Labels,
    pub weight: u16,
    /// Puts an entropy label and its indicator under `labels` (RFC 6790).
    pub entropy_label: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum NextHop {
    Neighbor {
        interface: Name,
        via: IpAddr,
    },
    /// Every router on the LAN, by one frame under our context label (RFC 5331 section 8).
    Lan {
        interface: Name,
    },
    /// The station or group on the link that the IP packet is addressed to.
    Attached {
        interface: Name,
    },
    Tunnel(Name),
    /// This router: a branch of `replicate` that does what `lookup` does.
    Local,
}

impl NextHop {
    pub fn interface(&self) -> Option<&Name> {
        match self {
            Self::Neighbor { interface, .. } | Self::Lan { interface } | Self::Attached { interface } => {
                Some(interface)
            }
            Self::Tunnel(_) | Self::Local => None,
        }
    }
}

impl Path {
    pub fn new(next_hop: NextHop, labels: impl IntoIterator<Item = Label>) -> Self {
        Self { next_hop, labels: labels.into_iter().collect(), weight: 1, entropy_label: false }
    }

    /// The labels that appear on the wire: implicit null never does.
    pub fn pushed_labels(&self) -> impl DoubleEndedIterator<Item = Label> + '_ {
        self.labels.iter().copied().filter(|&label| label != Label::IMPLICIT_NULL)
    }

    fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless(self.labels.len() <= limits::PATH_LABELS, || {
            format!("a path has at most {} labels, not {}", limits::PATH_LABELS, self.labels.len())
        })?;
        Invalid::unless(self.weight > 0, || "a weight is 1 to 65535".into())?;
        Invalid::unless(self.labels.iter().all(|label| label.get() != 7), || {
            "label 7 is the entropy label indicator: set `entropy_label` instead".into()
        })?;
        let labeled = self.pushed_labels().next().is_some();
        match &self.next_hop {
            NextHop::Neighbor { via, .. } => ensure_unicast(*via),
            NextHop::Lan { .. } => Invalid::unless(labeled, || "an `upstream` path needs a label".into()),
            NextHop::Attached { .. } => Invalid::unless(!labeled && !self.entropy_label, || {
                "a path with labels needs `via`, `upstream` or `tunnel`".into()
            }),
            NextHop::Local => {
                Invalid::unless(!labeled && !self.entropy_label, || "a `local` path has no labels".into())
            }
            NextHop::Tunnel(_) => Ok(()),
        }
    }
}

/// Checks the `paths` and `backup` of an entry, a route or a tunnel.
pub(crate) fn validate_paths(paths: &[Path], backup: &[Path], replicates: bool) -> Result<(), Invalid> {
    Invalid::unless(!paths.is_empty(), || "`paths` needs at least one path".into())?;
    let longest = paths.len().max(backup.len());
    Invalid::unless(longest <= limits::PATHS, || {
        format!("at most {} paths are allowed, not {longest}", limits::PATHS)
    })?;
    let all = || paths.iter().chain(backup);
    let local = all().filter(|path| path.next_hop == NextHop::Local).count();
    Invalid::unless(local <= usize::from(replicates), || {
        "only the `replicate` action can have a `local` path, and only one".into()
    })?;
    // With replication, the unicast copy can be for a neighbor that has no upstream-assigned label.
    for lan in all().filter(|path| !replicates && matches!(path.next_hop, NextHop::Lan { .. })) {
        let on_lan = |path: &&Path| path.next_hop.interface() == lan.next_hop.interface();
        if let Some(NextHop::Neighbor { via, .. }) = all().filter(on_lan).map(|path| &path.next_hop).min() {
            return Err(Invalid(format!(
                "{via} would get one LSP under both a downstream-assigned and an upstream-assigned label; \
                 RFC 5331 section 4.1 allows only one"
            )));
        }
    }
    all().try_for_each(Path::validate)
}

/// One way out: a neighbor (`interface`, `via`), a whole LAN (`interface`, `upstream`), the IP
/// destination itself (`interface` alone), a `tunnel`, or this router (`local`).
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a path")]
struct PathJson {
    #[serde(skip_serializing_if = "Option::is_none")]
    interface: Option<Name>,
    /// The neighbor's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    via: Option<IpAddr>,
    /// Send one multicast frame under the interface's context label.
    #[serde(default, skip_serializing_if = "is_default")]
    upstream: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    tunnel: Option<Name>,
    /// Pop, and take the packet here as `lookup` does.
    #[serde(default, skip_serializing_if = "is_default")]
    local: bool,
    /// Top first. None, or implicit null (3), means pop only.
    #[serde(default)]
    labels: Vec<Label>,
    /// This path's share of the flows; 1 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<u16>,
    /// Put an entropy label under `labels`.
    #[serde(default, skip_serializing_if = "is_default")]
    entropy_label: bool,
}

impl TryFrom<PathJson> for Path {
    type Error = Invalid;

    fn try_from(json: PathJson) -> Result<Self, Invalid> {
        let next_hop = match (json.interface, json.via, json.upstream, json.tunnel, json.local) {
            (Some(interface), Some(via), false, None, false) => NextHop::Neighbor { interface, via },
            (Some(interface), None, true, None, false) => NextHop::Lan { interface },
            (Some(interface), None, false, None, false) => NextHop::Attached { interface },
            (None, None, false, Some(tunnel), false) => NextHop::Tunnel(tunnel),
            (None, None, false, None, true) => NextHop::Local,
            _ => {
                return Err(Invalid(
                    "a path is one of: `interface` with `via`, `interface` with `upstream`, `interface` alone, \
                     `tunnel`, or `local`"
                        .into(),
                ));
            }
        };
        let path = Self {
            next_hop,
            labels: Labels::from_slice(&json.labels),
            weight: json.weight.unwrap_or(1),
            entropy_label: json.entropy_label,
        };
        path.validate().map(|()| path)
    }
}

impl From<Path> for PathJson {
    fn from(path: Path) -> Self {
        Self {
            interface: path.next_hop.interface().cloned(),
            via: if let NextHop::Neighbor { via, .. } = path.next_hop { Some(via) } else { None },
            upstream: matches!(path.next_hop, NextHop::Lan { .. }),
            local: path.next_hop == NextHop::Local,
            tunnel: if let NextHop::Tunnel(name) = path.next_hop { Some(name) } else { None },
            labels: path.labels.into_vec(),
            weight: (path.weight != 1).then_some(path.weight),
            entropy_label: path.entropy_label,
        }
    }
}
