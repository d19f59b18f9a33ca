//! Upstream neighbor verification (draft section 3.6).

use std::net::IpAddr;

use lsr_model::oam::{LinkId, LoopbackFinding, NeighborLoopback, Oam, Verdict};
use lsr_model::{Name, NextHop, Owner, Payload, is_link_local};

use super::probe::{Outcome, Probe};
use super::{Settled, Stop};
use crate::{Departure, Router, address};

/// The probe expires as it comes back.
const VERIFICATION_TTL: u8 = 2;

/// The configured loopbacks and then the learnt ones, none of them checked yet.
pub(super) fn known(router: &dyn Router, config: &Oam, only_on: Option<&Name>) -> Vec<LoopbackFinding> {
    let mut learnt = router.signaling(Owner::Ldp).map(|ldp| ldp.loopbacks()).unwrap_or_default();
    learnt.retain(|loopback| !config.loopbacks.contains(loopback));
    let all = config.loopbacks.iter().cloned().chain(learnt);
    all.filter(|loopback| only_on.is_none_or(|name| *name == loopback.interface))
        .map(|loopback| LoopbackFinding { loopback, verdict: Verdict::Untested, returned_on: None, reason: None })
        .collect()
}

pub(super) fn first_hop(loopback: &NeighborLoopback) -> NextHop {
    NextHop::Neighbor { interface: loopback.interface.clone(), via: loopback.via }
}

/// Our address toward `peer` on `interface`. A reply to it needs no route, and crosses no other link.
pub(super) fn own_address(router: &dyn Router, interface: Option<&Name>, peer: IpAddr) -> Result<IpAddr, Stop> {
    let own = interface.and_then(|name| router.address_on(name, peer)).or_else(|| router.any_address(peer));
    own.ok_or_else(|| Stop::untested(format!("this router has no {} address", address::family(peer.is_ipv4()))))
}

pub(super) fn probe(router: &dyn Router, loopback: &NeighborLoopback) -> Result<Probe, Stop> {
    if !router.link(&loopback.interface).is_some_and(|link| link.is_up) {
        return Err(Stop::failed(format!("link {} is down", loopback.interface)));
    }
    let v4 = loopback.payload == Payload::Ipv4;
    let peer = if loopback.via.is_ipv4() == v4 { loopback.via } else { address::diagnostic(v4) };
    let source = own_address(router, Some(&loopback.interface), peer)?;
    let back_here = Departure { next_hop: NextHop::Local, labels: Vec::new() };
    Ok(Probe { labels: vec![(loopback.label, VERIFICATION_TTL)], ..Probe::new(first_hop(loopback), source, back_here) })
}

/// Records how the probe of a loopback ended. One that comes back on the wrong link fails, yet can be used.
pub(super) fn judge(router: &dyn Router, finding: &mut LoopbackFinding, settled: Settled) {
    let NeighborLoopback { interface, via, .. } = &finding.loopback;
    (finding.returned_on, finding.reason) = match settled {
        Settled::AsIntended(Outcome::Returned { interface, .. }) => {
            let astray = expected_return(router, &finding.loopback).filter(|expected| *expected != interface);
            let reason = astray.map(|expected| format!("the probe came back on {interface}, not on {expected}"));
            (Some(interface), reason)
        }
        Settled::AsIntended(outcome) | Settled::Otherwise(outcome) => {
            (None, Some(format!("{via} does not loop back: the probe {}", outcome.describe())))
        }
        Settled::Unclear(reason) => (None, Some(format!("{via} does not loop back: {reason}"))),
        Settled::Silent if !router.is_resolved(interface, *via) => {
            (None, Some(format!("the MAC address of {via} on {interface} is not known")))
        }
        Settled::Silent => (None, Some(format!("{via} does not loop back: the probe never returned"))),
    };
    finding.verdict = if finding.reason.is_some() { Verdict::Failed } else { Verdict::Passed };
}

/// Our end of the neighbor's link, where addresses tell. Elsewhere it is there to be learnt.
fn expected_return(router: &dyn Router, loopback: &NeighborLoopback) -> Option<Name> {
    match loopback.link {
        Some(LinkId::Unnumbered(_)) => None,
        Some(LinkId::Address(theirs)) if theirs != loopback.via => {
            let mut ours = router.interfaces().filter(|(_, own)| own.addresses.iter().any(|net| net.contains(&theirs)));
            ours.next().filter(|_| !is_link_local(theirs)).map(|(name, _)| name.clone())
        }
        _ => Some(loopback.interface.clone()),
    }
}
