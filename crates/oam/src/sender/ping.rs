//! The end-to-end check.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use lsr_model::oam::{Answer, Echo, PingParams, PingReport, ReplyMode, ReturnCode};
use lsr_packet::mpls;

use super::{Lsp, answer, first_hop, options};
use crate::output::Outbox;
use crate::wire::{self, Message};
use crate::{Now, Progress, Refusal, Report, Router};

const DEFAULT_COUNT: u32 = 5;
const DEFAULT_INTERVAL_MS: u32 = 200;
/// On all paths together.
const REQUEST_LIMIT: usize = 100_000;
const TLV_HEADER_LEN: usize = 4;

pub(crate) struct Ping {
    lsp: Lsp,
    ttl: u8,
    pad: Vec<u8>,
    interval: Duration,
    total: usize,
    next_send: Instant,
    /// When each unanswered request was sent, by sequence number.
    waiting: BTreeMap<u32, Instant>,
    report: PingReport,
}

impl Ping {
    pub(crate) fn new(router: &dyn Router, params: &PingParams, handle: u32, now: Now) -> Result<Self, Refusal> {
        let lsp = Lsp::new(router, params.target()?, options!(params), handle)?;
        let total = params.count.unwrap_or(DEFAULT_COUNT) as usize * lsp.entrances.len();
        if total > REQUEST_LIMIT {
            return Err(Refusal::invalid("count", format!("at most {REQUEST_LIMIT} requests on all paths together")));
        }
        let paths = lsp.entrances.iter().map(|(leg, _)| first_hop(router, leg)).collect();
        Ok(Self {
            ttl: params.ttl.unwrap_or(u8::MAX),
            pad: pad(router, &lsp, params, now)?,
            interval: Duration::from_millis(params.interval_ms.unwrap_or(DEFAULT_INTERVAL_MS).into()),
            total,
            next_send: now.instant,
            waiting: BTreeMap::new(),
            report: PingReport { ok: true, fec: lsp.fec.to_string(), paths, sent: 0, received: 0, echoes: Vec::new() },
            lsp,
        })
    }

    /// Returns when to be polled again, or nothing once the report is out.
    pub(crate) fn poll(&mut self, now: Now, out: &mut Outbox) -> Option<Instant> {
        let timeout = self.lsp.timeout();
        while let Some(oldest) = self.waiting.first_entry().filter(|oldest| *oldest.get() + timeout <= now.instant) {
            let (sequence, _) = oldest.remove_entry();
            self.record(sequence, None, out);
        }
        if self.report.sent < self.total && self.next_send <= now.instant {
            self.send(now, out);
        }
        let next_send = (self.report.sent < self.total).then_some(self.next_send);
        let wake = self.waiting.values().next().map(|&sent| sent + timeout).into_iter().chain(next_send).min();
        if wake.is_none() {
            self.report.echoes.sort_by_key(|echo| echo.sequence);
            out.finish(Report::Ping(self.report.clone()));
        }
        wake
    }

    /// Returns whether the reply was waited for.
    pub(crate) fn receive(&mut self, from: IpAddr, reply: &Message, now: Instant, out: &mut Outbox) -> bool {
        let Some(sent) = self.waiting.remove(&reply.sequence) else { return false };
        self.record(reply.sequence, Some(answer(from, reply, sent, now)), out);
        true
    }

    fn send(&mut self, now: Now, out: &mut Outbox) {
        self.report.sent += 1;
        let sequence = self.report.sent as u32;
        let (leg, destination) = &self.lsp.entrances[self.path_of(sequence)];
        let request = Message { pad: self.pad.clone(), ..self.lsp.request(sequence, now) };
        out.send(self.lsp.transmit(leg, *destination, self.ttl, &request));
        self.next_send = now.instant + self.interval;
        if self.lsp.options.reply_mode != ReplyMode::None {
            self.waiting.insert(sequence, now.instant);
        }
    }

    fn path_of(&self, sequence: u32) -> usize {
        (sequence as usize - 1) % self.lsp.entrances.len()
    }

    fn record(&mut self, sequence: u32, reply: Option<Answer>, out: &mut Outbox) {
        self.report.received += usize::from(reply.is_some());
        self.report.ok &= reply.as_ref().is_some_and(|reply| reply.code == ReturnCode::EGRESS);
        let echo = Echo { sequence, path: self.path_of(sequence), reply };
        out.progress(Progress::Echo(echo.clone()));
        self.report.echoes.push(echo);
    }
}

/// The value of the Pad TLV that brings requests to the size asked for.
fn pad(router: &dyn Router, lsp: &Lsp, params: &PingParams, now: Now) -> Result<Vec<u8>, Refusal> {
    let Some(size) = params.size.map(|size| usize::from(size) & !3) else { return Ok(Vec::new()) };
    let mut bare = 0;
    for (leg, destination) in &lsp.entrances {
        let request = lsp.transmit(leg, *destination, 1, &lsp.request(0, now));
        bare = request.packet.len();
        let (mtu, labels) = (usize::from(leg.mtu(router)), request.labels.len() * mpls::Entry::LEN);
        if mtu != 0 && size + labels > mtu {
            let most = mtu.saturating_sub(labels);
            return Err(Refusal::invalid("size", format!("the first hop takes at most {most} bytes under its labels")));
        }
    }
    let least = bare + TLV_HEADER_LEN + 4;
    if size < least {
        return Err(Refusal::invalid("size", format!("a padded request has at least {least} bytes")));
    }
    let mut pad = vec![0; size - bare - TLV_HEADER_LEN];
    pad[0] = if params.copy_pad { wire::COPY_PAD } else { wire::DROP_PAD };
    Ok(pad)
}
