use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::invalid::ensure_unicast;
use crate::limits::MIN_MTU;
use crate::path::validate_paths;
use crate::{Invalid, Name, NextHop, Path, TtlModel, is_default};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "TunnelJson", into = "TunnelJson")]
pub enum Tunnel {
    Ip(IpTunnel),
    /// An LSP that others nest in.
    Mpls {
        paths: Box<[Path]>,
        backup: Box<[Path]>,
        ttl_model: TtlModel,
        /// The largest packet, with the labels pushed here, that the LSP takes.
        mtu: Option<u16>,
    },
}

/// MPLS in GRE, IP or UDP (RFC 4023, RFC 7510).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IpTunnel {
    pub encapsulation: Encapsulation,
    /// Our end. A group here makes a tunnel that only receives.
    pub local: IpAddr,
    /// The far end, or a group that is both sent to and received.
    pub remote: Option<IpAddr>,
    /// Where a group is sent and received.
    pub interface: Option<Name>,
    pub receive: Assignment,
    /// The largest labeled packet that enters (RFC 4023 section 5.1).
    pub mtu: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Encapsulation {
    Gre,
    Ip,
    Udp,
}

/// Which end of a hop assigned the top label (RFC 5331 section 4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Assignment {
    #[default]
    Downstream,
    Upstream,
}

impl Tunnel {
    pub fn mpls(paths: impl IntoIterator<Item = Path>) -> Self {
        Self::Mpls {
            paths: paths.into_iter().collect(),
            backup: Box::default(),
            ttl_model: TtlModel::Uniform,
            mtu: None,
        }
    }

    /// The paths and the backup paths.
    pub fn paths(&self) -> (&[Path], &[Path]) {
        match self {
            Self::Ip(_) => (&[], &[]),
            Self::Mpls { paths, backup, .. } => (paths, backup),
        }
    }

    /// Checks what can be told from the tunnel alone.
    pub fn validate(&self) -> Result<(), Invalid> {
        let (Self::Ip(IpTunnel { mtu, .. }) | Self::Mpls { mtu, .. }) = self;
        Invalid::unless(mtu.is_none_or(|mtu| mtu >= MIN_MTU), || format!("an MTU is at least {MIN_MTU}"))?;
        match self {
            Self::Ip(tunnel) => tunnel.validate(),
            Self::Mpls { paths, backup, .. } => {
                let attached = |path: &Path| matches!(path.next_hop, NextHop::Attached { .. });
                Invalid::unless(!paths.iter().chain(backup).any(attached), || {
                    "a tunnel's path needs `via`, `upstream` or `tunnel`".into()
                })?;
                validate_paths(paths, backup, false)
            }
        }
    }
}

impl IpTunnel {
    /// The multicast group that the tunnel runs over.
    pub fn group(&self) -> Option<IpAddr> {
        self.remote.into_iter().chain([self.local]).find(IpAddr::is_multicast)
    }

    fn validate(&self) -> Result<(), Invalid> {
        let ends = || self.remote.into_iter().chain([self.local]);
        ends().filter(|end| !end.is_multicast()).try_for_each(ensure_unicast)?;
        Invalid::unless(ends().filter(IpAddr::is_multicast).count() < 2, || "only one end can be a group".into())?;
        Invalid::unless(ends().all(|end| end.is_ipv4() == self.local.is_ipv4()), || {
            "`local` and `remote` are of different address families".into()
        })?;
        Invalid::unless(self.remote.is_some() || self.receive == Assignment::Upstream, || {
            "`remote` can be left out only with \"receive\": \"upstream\"".into()
        })?;
        Invalid::unless(self.interface.is_none() || self.group().is_some(), || {
            "only a tunnel over a group takes `interface`".into()
        })
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum TunnelType {
    Gre,
    Ip,
    Udp,
    Mpls,
}

/// MPLS in GRE, IP or UDP, or an LSP that others nest in.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a tunnel")]
struct TunnelJson {
    r#type: TunnelType,
    /// Our end, or a group to receive.
    #[serde(skip_serializing_if = "Option::is_none")]
    local: Option<IpAddr>,
    /// The far end, or a group to send to and receive.
    #[serde(skip_serializing_if = "Option::is_none")]
    remote: Option<IpAddr>,
    /// The one interface that a group is sent and received on; if left out, routes decide.
    #[serde(skip_serializing_if = "Option::is_none")]
    interface: Option<Name>,
    /// With `upstream`, the top label is looked up in the space of the outer source.
    #[serde(default, skip_serializing_if = "is_default")]
    receive: Assignment,
    /// The largest labeled packet that enters, where the way to the far end takes less than its first link.
    /// For `mpls`, it includes the tunnel's own labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    mtu: Option<u16>,
    /// For `mpls`.
    #[serde(default, skip_serializing_if = "<[Path]>::is_empty")]
    paths: Box<[Path]>,
    /// For `mpls`: used while none of `paths` is up.
    #[serde(default, skip_serializing_if = "<[Path]>::is_empty")]
    backup: Box<[Path]>,
    /// For `mpls`.
    #[serde(default, skip_serializing_if = "is_default")]
    ttl_model: TtlModel,
}

impl TryFrom<TunnelJson> for Tunnel {
    type Error = Invalid;

    fn try_from(json: TunnelJson) -> Result<Self, Invalid> {
        let TunnelJson { r#type, local, remote, interface, receive, mtu, paths, backup, ttl_model } = json;
        let encapsulation = match r#type {
            TunnelType::Gre => Some(Encapsulation::Gre),
            TunnelType::Ip => Some(Encapsulation::Ip),
            TunnelType::Udp => Some(Encapsulation::Udp),
            TunnelType::Mpls => None,
        };
        let tunnel = if let Some(encapsulation) = encapsulation {
            Invalid::unless(paths.is_empty() && backup.is_empty() && is_default(&ttl_model), || {
                "only an `mpls` tunnel takes `paths`, `backup` and `ttl_model`".into()
            })?;
            let local = local.ok_or_else(|| Invalid("this tunnel needs `local`".into()))?;
            Self::Ip(IpTunnel { encapsulation, local, remote, interface, receive, mtu })
        } else {
            Invalid::unless(local.or(remote).is_none() && interface.is_none() && is_default(&receive), || {
                "an `mpls` tunnel takes no `local`, `remote`, `interface` or `receive`".into()
            })?;
            Self::Mpls { paths, backup, ttl_model, mtu }
        };
        tunnel.validate().map(|()| tunnel)
    }
}

impl From<Tunnel> for TunnelJson {
    fn from(tunnel: Tunnel) -> Self {
        let bare = Self {
            r#type: TunnelType::Mpls,
            local: None,
            remote: None,
            interface: None,
            receive: Assignment::Downstream,
            mtu: None,
            paths: Box::default(),
            backup: Box::default(),
            ttl_model: TtlModel::Uniform,
        };
        match tunnel {
            Tunnel::Mpls { paths, backup, ttl_model, mtu } => Self { paths, backup, ttl_model, mtu, ..bare },
            Tunnel::Ip(IpTunnel { encapsulation, local, remote, interface, receive, mtu }) => {
                let r#type = match encapsulation {
                    Encapsulation::Gre => TunnelType::Gre,
                    Encapsulation::Ip => TunnelType::Ip,
                    Encapsulation::Udp => TunnelType::Udp,
                };
                Self { r#type, local: Some(local), remote, interface, receive, mtu, ..bare }
            }
        }
    }
}
