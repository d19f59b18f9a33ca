//! Fault isolation: one request at a time, depth first through the LSP's paths.

use std::net::IpAddr;
use std::time::Instant;

use lsr_model::oam::{
    Answer, Downstream, Hop, LinkId, MappingTlv, ReturnCode, TracedPath, TracerouteParams, TracerouteReport,
};
use lsr_model::{Owner, limits};

use super::{Lsp, answer, first_hop, options};
use crate::output::Outbox;
use crate::responder::mapping_of;
use crate::wire::{self, Endpoint, FecChange, FecElement, Mapping, Message, Multipath};
use crate::{Now, Progress, Refusal, Report, Router, address};

const DEFAULT_MAX_TTL: u8 = 30;
/// After this many silent hops in a row a path is given up.
const SILENT_HOPS: usize = 3;
const PATH_LIMIT: usize = 256;

pub(crate) struct Traceroute {
    lsp: Lsp,
    max_ttl: u8,
    format: MappingTlv,
    validate: bool,
    /// The last is being followed.
    branches: Vec<Branch>,
    /// How many hops of that branch have been told as progress.
    told: usize,
    sequence: u32,
    sent: Option<Instant>,
    report: TracerouteReport,
}

/// A path as far as it is known.
#[derive(Clone)]
struct Branch {
    entrance: usize,
    /// The destination addresses that lead this far, ascending, at least one.
    addresses: Vec<u128>,
    /// Top first.
    fec_stack: Vec<FecElement>,
    /// What the last hop said of the next.
    mapping: Option<Mapping>,
    hops: Vec<Hop>,
}

impl Traceroute {
    pub(crate) fn new(router: &dyn Router, params: &TracerouteParams, handle: u32) -> Result<Self, Refusal> {
        let lsp = Lsp::new(router, params.target()?, options!(params), handle)?;
        let branch = |(entrance, (leg, destination)): (usize, &(_, IpAddr))| {
            let number = address::to_number(*destination);
            let downstream = Some(first_hop(router, leg));
            Branch {
                entrance,
                addresses: if params.multipath { (number & !0xff | 1..=number | 0xff).collect() } else { vec![number] },
                fec_stack: vec![FecElement::Known(lsp.fec)],
                mapping: Some(mapping_of(router, leg, lsp.owner, params.mapping, destination.is_ipv4())),
                hops: vec![Hop { path: 0, ttl: 0, reply: None, downstream, next_hops: lsp.next_hops }],
            }
        };
        Ok(Self {
            max_ttl: params.max_ttl.unwrap_or(DEFAULT_MAX_TTL),
            format: params.mapping,
            validate: params.validate.unwrap_or(matches!(lsp.owner, Owner::Ldp | Owner::Rsvp)),
            branches: lsp.entrances.iter().enumerate().rev().map(branch).collect(),
            told: 0,
            sequence: 0,
            sent: None,
            report: TracerouteReport { ok: true, fec: lsp.fec.to_string(), paths: Vec::new(), unexplored: 0 },
            lsp,
        })
    }

    /// Returns when to be polled again, or nothing once the report is out.
    pub(crate) fn poll(&mut self, now: Now, out: &mut Outbox) -> Option<Instant> {
        if self.sent.take_if(|sent| *sent + self.lsp.timeout() <= now.instant).is_some() {
            self.advance(None, &[], out);
        }
        if self.sent.is_none() {
            self.tell(out);
            self.send(now, out);
        }
        if self.sent.is_none() {
            out.finish(Report::Trace(self.report.clone()));
        }
        self.sent.map(|sent| sent + self.lsp.timeout())
    }

    /// Returns whether the reply was waited for, and sound.
    pub(crate) fn receive(&mut self, from: IpAddr, reply: &Message, now: Instant, out: &mut Outbox) -> bool {
        let (Some(sent), Some(branch)) = (self.sent, self.branches.last_mut()) else { return false };
        let sound = reply.mappings.iter().all(|mapping| changed(&branch.fec_stack, &mapping.changes).is_some());
        if reply.sequence != self.sequence || !sound {
            return false;
        }
        self.sent = None;
        if reply.code == ReturnCode::EGRESS && branch.fec_stack.len() > 1 {
            // The end of a tunnel on the way: ask the same router about what is inside.
            branch.fec_stack.remove(0);
        } else {
            self.advance(Some(answer(from, reply, sent, now)), &reply.mappings, out);
        }
        true
    }

    fn is_v4(&self) -> bool {
        self.lsp.source.is_ipv4()
    }

    fn send(&mut self, now: Now, out: &mut Outbox) {
        let Some(branch) = self.branches.last() else { return };
        let v4 = self.is_v4();
        let mut mapping = match &branch.mapping {
            Some(known) => {
                Mapping { mtu: known.mtu, labels: known.labels.clone(), ..Mapping::new(self.format, known.neighbor) }
            }
            None => Mapping::new(self.format, Endpoint::all_routers(v4)),
        };
        mapping.multipath = Multipath::of_addresses(&branch.addresses, v4);
        self.sequence += 1;
        let request = Message {
            flags: if self.validate && branch.mapping.is_some() { wire::VALIDATE_FEC_STACK } else { 0 },
            fec_stack: branch.fec_stack.clone(),
            mappings: vec![mapping],
            ..self.lsp.request(self.sequence, now)
        };
        let (leg, _) = &self.lsp.entrances[branch.entrance];
        let destination = address::from_number(branch.addresses[0], v4);
        out.send(self.lsp.transmit(leg, destination, branch.hops.len() as u8, &request));
        self.sent = Some(now.instant);
    }

    /// Adds a hop to the branch, and replaces the branch with those that go on from there.
    fn advance(&mut self, reply: Option<Answer>, mappings: &[Mapping], out: &mut Outbox) {
        let Some(mut branch) = self.branches.pop() else { return };
        let ttl = branch.hops.len() as u8;
        let code = reply.as_ref().map(|reply| reply.code);
        branch.hops.push(Hop { path: 0, ttl, reply, downstream: None, next_hops: mappings.len() });
        branch.mapping = None;
        let silent = branch.hops[1..].iter().rev().take_while(|hop| hop.reply.is_none()).count();
        if !code.map_or(silent < SILENT_HOPS, ReturnCode::is_transit) {
            self.branches.push(branch);
            return self.conclude(code == Some(ReturnCode::EGRESS), out);
        }
        let onward = self.fork(branch, mappings);
        let count = onward.len();
        self.branches.extend(onward.into_iter().rev());
        if ttl == self.max_ttl {
            (0..count).for_each(|_| self.conclude(false, out));
        }
    }

    fn fork(&mut self, branch: Branch, mappings: &[Mapping]) -> Vec<Branch> {
        let room = PATH_LIMIT.saturating_sub(self.report.paths.len() + self.branches.len()).max(1);
        let mut left = branch.addresses.clone();
        let mut onward = Vec::new();
        for mapping in mappings {
            let members = mapping.multipath.as_ref().map(|set| set.members(self.is_v4())).unwrap_or_default();
            let addresses: Vec<_> =
                left.extract_if(.., |address| mappings.len() == 1 || members.contains(address)).collect();
            if !addresses.is_empty() && onward.len() < room {
                onward.push(branch.toward(mapping, addresses));
            }
        }
        if self.lsp.options.multipath {
            self.report.unexplored += mappings.len().saturating_sub(onward.len().max(1));
        }
        if onward.is_empty() {
            // The router did not say which way our packets go.
            onward.push(branch);
        }
        onward
    }

    fn conclude(&mut self, ok: bool, out: &mut Outbox) {
        self.tell(out);
        let Some(branch) = self.branches.pop() else { return };
        let destination = address::from_number(branch.addresses[0], self.is_v4());
        self.report.paths.push(TracedPath { ok, destination, hops: branch.hops });
        self.report.ok &= ok;
        self.told = 0;
    }

    /// Numbers the branch's new hops, and reports them.
    fn tell(&mut self, out: &mut Outbox) {
        for hop in self.branches.last_mut().into_iter().flat_map(|branch| &mut branch.hops).skip(self.told) {
            hop.path = self.report.paths.len();
            out.progress(Progress::Hop(hop.clone()));
            self.told += 1;
        }
    }
}

impl Branch {
    fn toward(&self, mapping: &Mapping, addresses: Vec<u128>) -> Self {
        let via = match mapping.neighbor {
            neighbor if neighbor.is_unknown() || neighbor.is_all_routers() => None,
            Endpoint { interface: LinkId::Address(address), .. } => Some(address),
            Endpoint { router, .. } => Some(router),
        };
        let labels = mapping.labels.iter().map(|out| out.label).collect();
        let mut hops = self.hops.clone();
        if let Some(hop) = hops.last_mut() {
            hop.downstream = Some(Downstream { interface: None, via, labels, mtu: mapping.mtu });
            if let Some(reply) = hop.reply.as_mut().filter(|reply| reply.code == ReturnCode::SEE_MAPPINGS) {
                (reply.code, reply.subcode) = (mapping.code, mapping.subcode);
            }
        }
        let fec_stack = changed(&self.fec_stack, &mapping.changes).unwrap_or_else(|| self.fec_stack.clone());
        Self { entrance: self.entrance, addresses, fec_stack, mapping: Some(mapping.clone()), hops }
    }
}

/// The FEC stack after `changes`, unless they break the rules of section 4.6.
fn changed(stack: &[FecElement], changes: &[FecChange]) -> Option<Vec<FecElement>> {
    let pops = changes.iter().take_while(|change| **change == FecChange::Pop).count();
    let mut stack = stack.get(pops..)?.to_vec();
    for change in &changes[pops..] {
        let FecChange::Push(fec, _) = change else { return None };
        stack.insert(0, fec.clone());
    }
    (1..=2 * limits::PATH_LABELS).contains(&stack.len()).then_some(stack)
}
