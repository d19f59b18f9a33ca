use std::{fmt, net::IpAddr};

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ensure_within;
use crate::invalid::{ensure, ensure_prefix};
use crate::{Invalid, Label, Name, NextHop, Path, limits};

/// The LSP to test.
#[derive(Clone, Copy, Debug)]
pub enum Target<'a> {
    Prefix(IpNet, Option<FecType>),
    Tunnel(&'a Name),
    Path(&'a Path),
}

/// How a prefix is named in the Target FEC Stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FecType {
    Ldp,
    Bgp,
    Generic,
    Nil,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ReplyMode {
    /// A one-way test.
    None,
    #[default]
    Udp,
    RouterAlert,
}

/// The TLV that a traceroute asks for next hops with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MappingTlv {
    /// Downstream Detailed Mapping, type 20.
    #[default]
    Detailed,
    /// Downstream Mapping, type 2.
    Legacy,
}

/// Declares parameters that begin with those that ping and traceroute share. Serde cannot both
/// flatten a struct and refuse unknown keys.
macro_rules! echo_params {
    ($(#[$doc:meta])* $name:ident { $($own:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            /// Test the LSP of the route to this prefix.
            pub fec: Option<IpNet>,
            /// For `fec`: `ldp` for LDP's routes and `generic` for others if left out.
            pub fec_type: Option<FecType>,
            /// Test this signaled LSP or MPLS tunnel.
            pub lsp: Option<Name>,
            /// Test these labels toward this next hop, with the Nil FEC.
            pub path: Option<Path>,
            /// Where replies go; the router id, or else an interface's address, if left out.
            pub source: Option<IpAddr>,
            /// An address in 127/8 or ::ffff:127.0.0.0/104. It picks among equal-cost paths.
            pub destination: Option<IpAddr>,
            /// Of the labels, 0 to 7.
            pub traffic_class: u8,
            pub reply_mode: ReplyMode,
            /// The type of service that replies are asked to have.
            pub reply_tos: Option<u8>,
            /// How long a reply is waited for; 2000 if left out.
            pub timeout_ms: Option<u32>,
            /// Exercise each equal-cost path: from here for ping, from every hop for traceroute.
            pub multipath: bool,
            /// Send a `progress` notification for each request's outcome.
            pub progress: bool,
            $($own)*
        }

        impl $name {
            /// The LSP to test, once the parameters are found sound. An error comes with the key at fault.
            pub fn target(&self) -> Result<Target<'_>, (&'static str, Invalid)> {
                ensure_within("traffic_class", Some(self.traffic_class), 0..=7)?;
                ensure_within("timeout_ms", self.timeout_ms, 1..=60_000)?;
                ensure("fec_type", self.fec.is_some() || self.fec_type.is_none(), "this goes with `fec`")?;
                self.validate_own()?;
                target(self.fec, self.fec_type, self.lsp.as_ref(), self.path.as_ref())
            }
        }
    };
}

echo_params! {
    /// The parameters of `ping`: one of `fec`, `lsp` and `path`, and options.
    PingParams {
        /// Requests on each path; 5 if left out.
        pub count: Option<u32>,
        /// The time between requests; 200 if left out.
        pub interval_ms: Option<u32>,
        /// Pad the IP packet to this many bytes, rounded down to a multiple of four.
        pub size: Option<u16>,
        /// Ask for the padding to be copied to the reply.
        pub copy_pad: bool,
        /// Of the labels; 255 if left out.
        pub ttl: Option<u8>,
    }
}

echo_params! {
    /// The parameters of `traceroute`: one of `fec`, `lsp` and `path`, and options.
    TracerouteParams {
        /// 30 if left out.
        pub max_ttl: Option<u8>,
        pub mapping: MappingTlv,
        /// Have each hop check its label against the FEC; if left out, for signaled LSPs only.
        pub validate: Option<bool>,
    }
}

fn target<'a>(
    fec: Option<IpNet>,
    fec_type: Option<FecType>,
    lsp: Option<&'a Name>,
    path: Option<&'a Path>,
) -> Result<Target<'a>, (&'static str, Invalid)> {
    match (fec, lsp, path) {
        (Some(prefix), None, None) => {
            ensure_prefix(prefix).map_err(|cause| ("fec", cause))?;
            Ok(Target::Prefix(prefix, fec_type))
        }
        (None, Some(name), None) => Ok(Target::Tunnel(name)),
        (None, None, Some(path)) => {
            let leaves = !matches!(path.next_hop, NextHop::Local | NextHop::Attached { .. });
            ensure("path", leaves, "the path needs `via`, `upstream` or `tunnel`").map(|()| Target::Path(path))
        }
        _ => Err(("fec", Invalid("give one of `fec`, `lsp` and `path`".into()))),
    }
}

impl PingParams {
    fn validate_own(&self) -> Result<(), (&'static str, Invalid)> {
        ensure_within("count", self.count, 1..=100_000)?;
        ensure_within("interval_ms", self.interval_ms, 1..=3_600_000)?;
        ensure_within("size", self.size, 1..=limits::MAX_MTU)?;
        ensure("copy_pad", !self.copy_pad || self.size.is_some(), "this goes with `size`")?;
        ensure_within("ttl", self.ttl, 1..=255)
    }
}

impl TracerouteParams {
    fn validate_own(&self) -> Result<(), (&'static str, Invalid)> {
        ensure("reply_mode", self.reply_mode != ReplyMode::None, "a traceroute needs replies")?;
        ensure_within("max_ttl", self.max_ttl, 1..=255)
    }
}

/// A Return Code (RFC 8029 section 3.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    pub const NONE: Self = Self(0);
    pub const MALFORMED: Self = Self(1);
    pub const NOT_UNDERSTOOD: Self = Self(2);
    pub const EGRESS: Self = Self(3);
    pub const NO_MAPPING: Self = Self(4);
    pub const MAPPING_MISMATCH: Self = Self(5);
    pub const UPSTREAM_UNKNOWN: Self = Self(6);
    pub const SWITCHED: Self = Self(8);
    pub const NO_MPLS_FORWARDING: Self = Self(9);
    pub const WRONG_LABEL: Self = Self(10);
    pub const NO_LABEL_ENTRY: Self = Self(11);
    pub const WRONG_PROTOCOL: Self = Self(12);
    const PREMATURE_END: Self = Self(13);
    pub const SEE_MAPPINGS: Self = Self(14);
    const FEC_CHANGE: Self = Self(15);

    /// Whether the replying router would have sent the packet on.
    pub fn is_transit(self) -> bool {
        matches!(self, Self::SWITCHED | Self::UPSTREAM_UNKNOWN | Self::SEE_MAPPINGS | Self::FEC_CHANGE)
    }
}

impl fmt::Display for ReturnCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match *self {
            Self::NONE => "no return code",
            Self::MALFORMED => "malformed request",
            Self::NOT_UNDERSTOOD => "TLV not understood",
            Self::EGRESS => "egress",
            Self::NO_MAPPING => "no mapping for the FEC",
            Self::MAPPING_MISMATCH => "downstream mapping mismatch",
            Self::UPSTREAM_UNKNOWN => "upstream interface unknown",
            Self::SWITCHED => "label switched",
            Self::NO_MPLS_FORWARDING => "label switched but no MPLS forwarding",
            Self::WRONG_LABEL => "the FEC has another label",
            Self::NO_LABEL_ENTRY => "no label entry",
            Self::WRONG_PROTOCOL => "protocol not on the interface",
            Self::PREMATURE_END => "premature termination",
            Self::SEE_MAPPINGS => "see the downstream mappings",
            Self::FEC_CHANGE => "label switched with FEC change",
            Self(other) => return write!(f, "return code {other}"),
        })
    }
}

/// An echo reply.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Answer {
    pub from: IpAddr,
    pub code: ReturnCode,
    /// For most codes the depth in the stack, counted from the bottom.
    pub subcode: u8,
    /// The round trip, in microseconds.
    pub time_us: u64,
    /// The interface and labels that the request arrived with, if the reply tells.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub received: Option<super::Sighting>,
}

/// Where a router sends the LSP's packets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Downstream {
    /// Our interface or IP tunnel, for the first hop.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<Name>,
    pub via: Option<IpAddr>,
    /// Top first, with implicit null.
    pub labels: Vec<Label>,
    pub mtu: u16,
}

/// One request of a ping.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Echo {
    pub sequence: u32,
    /// Which of the report's `paths` it took, from 0.
    pub path: usize,
    pub reply: Option<Answer>,
}

/// The result of `ping`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PingReport {
    /// The egress answered every request, or no replies were asked for.
    pub ok: bool,
    pub fec: String,
    pub paths: Vec<Downstream>,
    pub sent: usize,
    pub received: usize,
    pub echoes: Vec<Echo>,
}

/// One router on a traced path. This router is at TTL 0.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Hop {
    /// Which of the report's `paths` it is on, from 0.
    pub path: usize,
    pub ttl: u8,
    pub reply: Option<Answer>,
    /// Where the path goes from here.
    pub downstream: Option<Downstream>,
    /// How many next hops the router has for the LSP.
    pub next_hops: usize,
}

/// One path of an LSP.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TracedPath {
    /// It reaches the egress.
    pub ok: bool,
    /// The `destination` that leads along it.
    pub destination: IpAddr,
    pub hops: Vec<Hop>,
}

/// The result of `traceroute`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TracerouteReport {
    /// Every path that was followed reaches the egress.
    pub ok: bool,
    pub fec: String,
    pub paths: Vec<TracedPath>,
    /// With `multipath`: branches that no probe could be steered into.
    pub unexplored: usize,
}
