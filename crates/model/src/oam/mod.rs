//! LSP ping and traceroute (RFC 8029) and LSR self-test (draft-ietf-mpls-lsr-self-test-06).

mod config;
mod fec;
mod ping;
mod selftest;

pub use config::{CodePoints, LSP_PING_PORT, LinkId, NeighborLoopback, Oam, Sweep};
pub use fec::{Fec, RsvpLsp, Signaling};
pub use ping::{
    Answer, Downstream, Echo, FecType, Hop, MappingTlv, PingParams, PingReport, ReplyMode, ReturnCode, Target,
    TracedPath, TracerouteParams, TracerouteReport,
};
pub use selftest::{
    Finding, Flow, LabelSet, LoopbackFinding, SelftestParams, SelftestProgress, SelftestReport, Sighting, Subject,
    SweepStatus, Tally, Verdict,
};

use std::{collections::BTreeMap, fmt::Display, ops::RangeInclusive};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, api::NoParams};

crate::methods! {
    /// Sends echo requests along an LSP, and reports each reply.
    Ping = "ping": PingParams => PingReport;
    /// Follows an LSP hop by hop.
    Traceroute = "traceroute": TracerouteParams => TracerouteReport;
    /// Proves that entries forward as the RIB intends, by probes that a neighbor loops back.
    SelftestRun = "selftest.run": SelftestParams => SelftestReport;
    /// Tells what the background sweep has found.
    SelftestStatus = "selftest.status": NoParams => SweepStatus;
    /// Counts the OAM packets that were answered and discarded.
    OamStats = "oam.stats": NoParams => OamCounters;
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OamCounters {
    pub echo_replies: u64,
    pub verification_replies: u64,
    /// Packets that passed the rate limit and had no effect, by reason.
    pub discarded: BTreeMap<String, u64>,
}

/// Checks a number that may be left out. An error comes with the key at fault.
fn ensure_within<T: PartialOrd + Display>(
    key: &'static str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<(), (&'static str, Invalid)> {
    match value {
        Some(value) if !range.contains(&value) => {
            Err((key, Invalid(format!("use {} to {}, not {value}", range.start(), range.end()))))
        }
        _ => Ok(()),
    }
}
