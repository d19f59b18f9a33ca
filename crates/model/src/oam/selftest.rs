use std::{fmt, net::IpAddr, ops::RangeInclusive};

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LinkId, NeighborLoopback, ensure_within};
use crate::invalid::{ensure, ensure_prefix};
use crate::text::display_as_json;
use crate::{IlmKey, Invalid, Label, LabelRange, Name, Space};

/// The parameters of `selftest.run`. If they select nothing, every ILM entry
/// and every route that pushes labels is tested.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SelftestParams {
    /// Labels, and ranges as `[first, last]`. An empty list checks the loopbacks alone.
    pub labels: Option<Vec<LabelSet>>,
    /// The space of `labels`, `platform` if left out. Alone, it selects the whole space.
    pub space: Option<Space>,
    /// Routes whose pushes are tested.
    pub prefixes: Option<Vec<IpNet>>,
    /// Probe with this flow's addresses. Alone, it selects the route that the flow takes.
    pub flow: Option<Flow>,
    /// Use only the loopbacks on this interface.
    pub interface: Option<Name>,
    /// Probes a second; half of `rate_limits.oam` if left out.
    pub rate: Option<u32>,
    /// How long each try waits for its reply; 1000 if left out.
    pub timeout_ms: Option<u32>,
    /// The most `results` of each verdict; 1000 if left out.
    pub limit: Option<usize>,
    /// Send `progress` notifications.
    pub progress: bool,
}

impl SelftestParams {
    /// An error comes with the key at fault.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        ensure_within("rate", self.rate, 1..=1_000_000)?;
        ensure_within("timeout_ms", self.timeout_ms, 1..=60_000)?;
        ensure_within("limit", self.limit, 0..=100_000)?;
        self.prefixes.iter().flatten().try_for_each(|&prefix| ensure_prefix(prefix)).map_err(|e| ("prefixes", e))?;
        let Some(flow) = self.flow else { return Ok(()) };
        ensure("flow", flow.source.is_ipv4() == flow.destination.is_ipv4(), "the addresses are of two families")?;
        ensure("flow", flow.protocol.is_some() || flow.ports.is_none(), "`ports` needs `protocol`")
    }
}

/// A label, or a range of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a label, or [first, last] of labels from 16 to 1048575")]
pub enum LabelSet {
    One(Label),
    Range(LabelRange),
}

impl LabelSet {
    pub fn bounds(self) -> RangeInclusive<Label> {
        match self {
            Self::One(label) => label..=label,
            Self::Range(range) => range.first()..=range.last(),
        }
    }
}

/// Traffic to diagnose. With `protocol`, only the path that it takes is tested; without, every path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a flow")]
pub struct Flow {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The IP protocol number.
    #[serde(default)]
    pub protocol: Option<u8>,
    /// The source port and the destination port.
    #[serde(default)]
    pub ports: Option<[u16; 2]>,
}

/// What is tested: an ILM entry, or a route that pushes labels.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Subject {
    Label(IlmKey),
    Route { prefix: IpNet },
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Label(IlmKey { space: Space::Platform, label }) => write!(f, "label {label}"),
            Self::Label(IlmKey { space, label }) => write!(f, "label {label} in {space}"),
            Self::Route { prefix } => write!(f, "route {prefix}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Failed,
    Untested,
    Passed,
}

display_as_json!(Verdict);

/// How a packet arrived at a router, by that router's word.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Sighting {
    pub router: IpAddr,
    pub interface: LinkId,
    /// Top first.
    pub labels: Vec<Label>,
}

impl fmt::Display for Sighting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} on {} with ", self.router, self.interface)?;
        let Some((top, rest)) = self.labels.split_first() else { return f.write_str("no label") };
        top.fmt(f)?;
        rest.iter().try_for_each(|label| write!(f, "/{label}"))
    }
}

/// The outcome for one entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    #[serde(flatten)]
    pub subject: Subject,
    pub verdict: Verdict,
    /// Why it failed, or could not be tested.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// What the downstream routers reported.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub seen: Vec<Sighting>,
}

/// The outcome for one neighbor's loopback label (draft section 3.6).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LoopbackFinding {
    pub loopback: NeighborLoopback,
    pub verdict: Verdict,
    /// Our interface that the neighbor's link leads to.
    pub returned_on: Option<Name>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// Entries by verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Tally {
    pub passed: u64,
    pub failed: u64,
    pub untested: u64,
}

impl Tally {
    pub fn of(&mut self, verdict: Verdict) -> &mut u64 {
        match verdict {
            Verdict::Passed => &mut self.passed,
            Verdict::Failed => &mut self.failed,
            Verdict::Untested => &mut self.untested,
        }
    }

    pub fn sum(&self) -> u64 {
        self.passed + self.failed + self.untested
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SelftestProgress {
    /// The entries selected.
    pub total: u64,
    #[serde(flatten)]
    pub tally: Tally,
}

/// The result of `selftest.run`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SelftestReport {
    /// No entry or loopback failed, and something passed: an entry if any was selected.
    pub ok: bool,
    #[serde(flatten)]
    pub tally: Tally,
    pub loopbacks: Vec<LoopbackFinding>,
    /// Failed entries first, then untested, then passed.
    pub results: Vec<Finding>,
}

/// The result of `selftest.status`: what the background sweep knows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SweepStatus {
    /// Rounds finished.
    pub rounds: u64,
    pub last_round: Option<Tally>,
    /// The round under way.
    pub progress: Option<SelftestProgress>,
    pub loopbacks: Vec<LoopbackFinding>,
    /// How many entries failed when they were last tested.
    pub failing: usize,
    /// The first thousand of them.
    pub failures: Vec<Finding>,
}
