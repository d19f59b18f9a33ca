//! The ICMP error that a dropped packet draws, and its way back.

use std::net::IpAddr;
use std::time::Instant;

use lsr_fib::{Interface, View};
use lsr_model::DropReason;
use lsr_packet::{icmp, mpls};

use super::SlowPath;
use super::job::{Entrance, Job, stack_and_packet};
use crate::walk::{Silent, Walk};

impl SlowPath {
    /// Drops the packet, and tells its source if the RFCs allow.
    pub(super) fn report(
        &mut self,
        walk: &Walk<Silent>,
        job: &Job,
        reason: DropReason,
        error: icmp::Error,
        now: Instant,
    ) {
        self.discard(job, reason);
        let offence =
            stack_and_packet(walk, &job.bytes).filter(|&(_, packet)| icmp::is_allowed(error, packet, walk.multipoint));
        let Some((stack, offender)) = offence else { return };
        let source = match job.entrance {
            // The host ignores what comes from one of its own addresses.
            Entrance::Own { .. } => job.ingress.map(|_| offender.destination()),
            _ => own_address(walk.view, walk.ingress.map(|(_, interface)| interface), offender.is_v4()),
        };
        let Some(source) = source else { return };
        self.made.icmp_errors += 1;
        self.identification = self.identification.wrapping_add(1);
        let packet = icmp::error_packet(error, source, offender, stack, self.identification);

        let as_error = |job| Job { is_icmp_error: true, hash: walk.hash, ..job };
        let labeled = renewed(stack).chain(packet.iter().copied()).collect();
        let along_lsp = as_error(Job::new(Entrance::Packet(walk.received.header), walk.ingress_id(), labeled));
        let lsp_works = matches!(error, icmp::Error::TimeExceeded | icmp::Error::TooBig { .. });
        // Only the LSP's end may know the way back (RFC 3032 section 2.3.2). But a tree would multiply
        // the error, and a host that the last label is popped for would not pass it on.
        let follows = lsp_works && !stack.is_empty() && !walk.multipoint;
        let ends_here = || walk.view.route(offender.source()).is_some() && along_lsp.leaves_unlabeled(walk.view);
        let answer = if follows && !ends_here() { along_lsp } else { as_error(Job::routed(walk.ingress_id(), packet)) };
        self.run(walk.view, answer, now);
    }
}

/// The stack with full TTLs. An entropy label keeps its zero.
fn renewed(stack: &[u8]) -> impl Iterator<Item = u8> {
    let above = [None].into_iter().chain(mpls::entries(stack).map(|entry| Some(entry.label())));
    let ttls = above.map(|label| if label == Some(mpls::ELI) { 0 } else { u8::MAX });
    mpls::entries(stack).zip(ttls).flat_map(|(entry, ttl)| entry.with_ttl(ttl).to_bytes())
}

/// The source of an ICMP error: the receiving interface's address if it has one of the family.
fn own_address(view: &View, ingress: Option<&Interface>, v4: bool) -> Option<IpAddr> {
    let of = |interface: &Interface| interface.addresses.iter().map(|net| net.addr()).collect::<Vec<_>>();
    let candidates = || {
        let others = view.interfaces().flat_map(|(_, interface)| of(interface));
        ingress.into_iter().flat_map(of).chain(view.settings().router_id).chain(others)
    };
    let fitting = candidates().find(|address| match address {
        IpAddr::V4(_) => v4,
        IpAddr::V6(v6) => !v4 && !v6.is_unicast_link_local(),
    });
    // An IPv4-only core still answers the IPv6 packets that it carries.
    fitting.or_else(|| {
        candidates().find_map(|address| match address {
            IpAddr::V4(address) if !v4 => Some(address.to_ipv6_mapped().into()),
            _ => None,
        })
    })
}
