//! What the tests give back: packets to send, progress, and a report or a refusal.

use std::net::IpAddr;

use lsr_model::Invalid;
use lsr_model::oam::{Echo, Hop, PingReport, SelftestProgress, SelftestReport, TracerouteReport, Verdict};

use crate::Transmit;

/// Pings, traceroutes and self-tests at one time.
pub(crate) const SESSION_LIMIT: usize = 256;

/// Names a test that a client waits for. It is the Sender's Handle of the test's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SessionId(pub(crate) u32);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Send(Transmit),
    Progress(SessionId, Progress),
    /// The session is over.
    Finished(SessionId, Result<Report, Refusal>),
    /// The sweep saw something begin to fail, or pass again.
    Event {
        subject: String,
        verdict: Verdict,
        reason: Option<String>,
    },
    /// `reply_to` refused a reply to this address.
    Filtered(IpAddr),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    Echo(Echo),
    Hop(Hop),
    Selftest(SelftestProgress),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    Ping(PingReport),
    Trace(TracerouteReport),
    Selftest(SelftestReport),
}

/// Why a test does not run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0} is off: set `oam.{1}` in the configuration")]
    Off(&'static str, &'static str),
    #[error("{key}: {cause}")]
    Invalid { key: &'static str, cause: String },
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Unavailable(String),
    #[error("{SESSION_LIMIT} tests are running already")]
    Busy,
}

impl Refusal {
    pub(crate) const PING_OFF: Self = Self::Off("LSP ping", "lsp_ping");
    pub(crate) const SELFTEST_OFF: Self = Self::Off("self-test", "selftest");

    pub(crate) fn invalid(key: &'static str, cause: String) -> Self {
        Self::Invalid { key, cause }
    }
}

impl From<(&'static str, Invalid)> for Refusal {
    fn from((key, Invalid(cause)): (&'static str, Invalid)) -> Self {
        Self::Invalid { key, cause }
    }
}

/// Where one session puts its outputs.
pub(crate) struct Outbox<'a> {
    pub(crate) session: SessionId,
    pub(crate) outputs: &'a mut Vec<Output>,
}

impl Outbox<'_> {
    pub(crate) fn send(&mut self, transmit: Transmit) {
        self.outputs.push(Output::Send(transmit));
    }

    pub(crate) fn progress(&mut self, progress: Progress) {
        self.outputs.push(Output::Progress(self.session, progress));
    }

    pub(crate) fn finish(&mut self, report: Report) {
        self.outputs.push(Output::Finished(self.session, Ok(report)));
    }

    pub(crate) fn event(&mut self, subject: String, verdict: Verdict, reason: Option<String>) {
        self.outputs.push(Output::Event { subject, verdict, reason });
    }
}
