//! Turns an entry into probes, and into what the RIB intends for each (draft section 3.4).

use std::net::IpAddr;

use ipnet::IpNet;
use lsr_model::oam::{Flow, LoopbackFinding, Oam, Subject};
use lsr_model::{Action, IlmEntry, IlmKey, Label, NextHop, Path, Payload, Route, Space, TtlModel, Tunnel, limits};
use lsr_packet::ip;

use super::gateways::Gateways;
use super::loopback::{first_hop, own_address};
use super::probe::{FIRST_SOURCE_PORT, PROCESSED_TTL, Probe};
use super::{Context, Stop};
use crate::leg::{LEG_LIMIT, Leg, legs, why_down};
use crate::{Departure, Prediction, Router, address};

/// The loopback label's TTL on the wire.
const LOOPBACK_TTL: u8 = 3;
/// Flows that are tried in search of one that takes a given path.
const STEERING_TRIES: u16 = 1024;
/// Flows that are tried in search of one that the workers send where the RIB does not.
const STRAY_TRIES: u16 = 8;
/// Entries of a space that are looked at in search of a witness.
const WITNESS_SEARCH: usize = 64;

/// One probe of an entry, and what else it relies on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) probe: Probe,
    pub(super) is_last: bool,
    pub(super) loopback: usize,
    /// The `lookup` entry just above the tested label, and a probe of that alone.
    pub(super) gateway: Option<(IlmKey, Probe)>,
    /// The entry under a tested `lookup` label, which shows the space that it leads to.
    pub(super) witness: Option<IlmKey>,
    /// Why the entry does not pass even if the probe does.
    pub(super) doubt: Option<String>,
}

/// Why a step has no probe, and whether it is the entry's last.
type NoStep = (Stop, bool);

/// How a probe gets to where the test begins.
#[derive(Clone)]
struct Approach {
    loopback: usize,
    /// The labels that this router processes, top first.
    labels: Vec<Label>,
    gateway: Option<(IlmKey, Probe)>,
    /// For a probe without labels of ours: where it is routed.
    destination: Option<IpAddr>,
}

/// The ways out of an entry.
struct Ways {
    legs: Vec<Leg>,
    replicate: bool,
    ttl_model: TtlModel,
    /// The one IP version that the entry takes.
    v4: Option<bool>,
}

pub(super) struct Planner<'a> {
    pub(super) router: &'a dyn Router,
    config: &'a Oam,
    pub(super) loopbacks: &'a mut [LoopbackFinding],
    gateways: &'a Gateways,
    flow: Option<Flow>,
    pub(super) work: usize,
}

impl<'a> Planner<'a> {
    pub(super) fn new(
        context: Context<'a>,
        loopbacks: &'a mut [LoopbackFinding],
        gateways: &'a Gateways,
        flow: Option<Flow>,
    ) -> Self {
        Self { router: context.router, config: context.config, loopbacks, gateways, flow, work: 0 }
    }

    /// The step at `index`. The same tables give the same step; another `variant` relies on other entries.
    pub(super) fn step(&mut self, subject: &Subject, index: usize, variant: usize) -> Result<Step, NoStep> {
        let whole = |stop| (stop, true);
        let missing = || whole(Stop::untested("there is no such entry"));
        match subject {
            Subject::Label(key) => {
                let (entry, _) = self.router.ilm(key).ok_or_else(missing)?;
                if let Action::Lookup { space } = &entry.action {
                    return self.lookup_step(&entry, space, index, variant).map_err(whole);
                }
                let ways = self.ways_of(&entry).map_err(whole)?;
                let approach = self.approach_to(&entry, variant).map_err(whole)?;
                self.forwarding_step(&approach, &ways, index)
            }
            Subject::Route { prefix } => {
                let (route, _) = self.router.route(*prefix).ok_or_else(missing)?;
                let ways = self.ways_of_route(&route).map_err(whole)?;
                let approach = self.approach_to_route(*prefix).map_err(whole)?;
                self.forwarding_step(&approach, &ways, index)
            }
        }
    }

    /// A probe straight to the neighbor that `probe` should have reached.
    pub(super) fn direct_probe(&self, probe: &Probe) -> Option<Probe> {
        let [Departure { next_hop: next_hop @ NextHop::Neighbor { .. }, .. }] = &probe.intended[..] else {
            return None;
        };
        let unlabeled = Departure { next_hop: next_hop.clone(), labels: Vec::new() };
        Some(Probe::new(next_hop.clone(), probe.reply_to.unwrap_or(probe.source), unlabeled))
    }

    /// First the pop alone, by a probe that ends here; then the space, by an entry in it.
    fn lookup_step(&mut self, entry: &IlmEntry, into: &Space, index: usize, variant: usize) -> Result<Step, Stop> {
        let mut approach = self.approach(&entry.space, variant, 1, &|_| true)?;
        approach.labels.push(entry.label);
        if *into == entry.space {
            // The entry is its own witness.
            approach.labels.push(entry.label);
        }
        let (router, first) = (self.router, IlmKey { space: into.clone(), label: Label::FIRST_UNRESERVED });
        let mut candidates = router.ilm_from(&first).take_while(|other| other.space == *into).peekable();
        // Into an empty space, the pop is all that the entry does.
        let is_last = *into == entry.space || candidates.peek().is_none();
        if is_last || index == 0 {
            return Ok(approach.step(self.ending_here(&approach)?, is_last));
        }
        let witnessed =
            candidates.take(WITNESS_SEARCH).filter_map(|witness| self.witnessed(approach.clone(), &witness));
        witnessed.take(variant + 1).last().ok_or_else(|| {
            Stop::untested(format!("it pops, but no entry in {into} can show that the next lookup is there"))
        })
    }

    fn witnessed(&mut self, mut approach: Approach, witness: &IlmEntry) -> Option<Step> {
        approach.labels.push(witness.label);
        let step = match witness.action {
            Action::Lookup { .. } => approach.step(self.ending_here(&approach).ok()?, true),
            Action::Loopback(_) => return None,
            _ => self.forwarding_step(&approach, &self.ways_of(witness).ok()?, 0).ok()?,
        };
        Some(Step { is_last: true, witness: Some(witness.key()), doubt: None, ..step })
    }

    fn ending_here(&self, approach: &Approach) -> Result<Probe, Stop> {
        let loopback = &self.loopbacks[approach.loopback].loopback;
        let source = own_address(self.router, Some(&loopback.interface), loopback.via)?;
        Ok(self.through(approach, source, Departure { next_hop: NextHop::Local, labels: approach.labels.clone() }))
    }

    fn through(&self, approach: &Approach, source: IpAddr, intended: Departure) -> Probe {
        let loopback = &self.loopbacks[approach.loopback].loopback;
        let processed = approach.labels.iter().map(|&label| (label, PROCESSED_TTL));
        let labels = [(loopback.label, LOOPBACK_TTL)].into_iter().chain(processed).collect();
        Probe { labels, ..Probe::new(first_hop(loopback), source, intended) }
    }

    fn forwarding_step(&mut self, approach: &Approach, ways: &Ways, index: usize) -> Result<Step, NoStep> {
        self.work += ways.legs.len();
        let intended = |leg: &Leg| match leg.next_hop {
            NextHop::Local => Departure { next_hop: NextHop::Local, labels: approach.labels.clone() },
            _ => leg.departure(&[]),
        };
        let all: Vec<Departure> = ways.legs.iter().map(intended).collect();
        let of_flow = self.flow.filter(|flow| flow.protocol.is_some() && !ways.replicate && all.len() > 1);
        let taken = of_flow.and_then(|flow| self.path_of_flow(approach, flow, &all));
        let is_last = taken.is_some() || index + 1 >= all.len();
        let index = taken.unwrap_or(index.min(all.len() - 1));
        let mut probe =
            self.probe_of(approach, ways, &ways.legs[index], &all[index]).map_err(|stop| (stop, is_last))?;
        let router = self.router;
        let follows = |sent: Option<&Prediction>, one: &Departure| sent.is_some_and(|sent| sent.follows(router, one));
        let mut doubt = (all.len() == LEG_LIMIT).then(|| format!("only its first {LEG_LIMIT} paths are probed"));
        if is_last && !ways.replicate && doubt.is_none() {
            let strays = |sent: Option<&Prediction>| sent.is_some() && !all.iter().any(|one| follows(sent, one));
            let mut stray = probe.clone();
            if self.steer(approach, &mut stray, STRAY_TRIES, &strays) {
                stray.intended = all;
                let doubt = Some("the workers would send some flows where the RIB does not".into());
                return Ok(Step { doubt, ..approach.step(stray, true) });
            }
        }
        if ways.replicate {
            probe.copies = all;
        } else if all.len() > 1 && !self.steer(approach, &mut probe, STEERING_TRIES, &|sent| follows(sent, &all[index]))
        {
            doubt = Some(format!("no flow was found that would have {}", probe.describe_intent()));
            // The path's flows may be going astray. A probe among them proves that.
            let all_answer = ways.legs.iter().all(|leg| self.ensure_heard(approach, ways, leg).is_ok());
            if !all_answer
                || !self.steer(approach, &mut probe, STEERING_TRIES, &|sent| !all.iter().any(|one| follows(sent, one)))
            {
                return Err((Stop::untested(doubt.unwrap_or_default()), is_last));
            }
            probe.intended = all;
        }
        Ok(Step { doubt, ..approach.step(probe, is_last) })
    }

    /// Whether a probe along `leg` would be answered by its next hop.
    fn ensure_heard(&self, approach: &Approach, ways: &Ways, leg: &Leg) -> Result<(), Stop> {
        // The other copies' replies must be recognized too.
        let taken = if ways.replicate { &ways.legs[..] } else { std::slice::from_ref(leg) };
        if taken.iter().any(|leg| hides_ttl(leg, ways.ttl_model, approach.destination.is_some())) {
            return Err(Stop::untested("the pipe model hides the TTL, so the probe would not expire at the next hop"));
        }
        if let NextHop::Attached { interface } = &leg.next_hop {
            return Err(Stop::untested(format!("it delivers to the hosts on {interface}, where no router answers")));
        }
        match leg.via().filter(|via| self.config.skip_next_hops.iter().any(|net| net.contains(via))) {
            Some(via) => Err(Stop::untested(format!("its next hop {via} is in `skip_next_hops`"))),
            None => Ok(()),
        }
    }

    /// An address that the router at the end of `leg` can surely reach.
    fn reply_address(&self, approach: &Approach, leg: &Leg) -> Result<IpAddr, Stop> {
        if let NextHop::Tunnel(name) = &leg.next_hop
            && let Some(Tunnel::Ip(tunnel)) = self.router.tunnel(name)
            && self.router.owns(tunnel.local)
        {
            return Ok(tunnel.local);
        }
        let interface = leg.next_hop.interface();
        let peer = leg.via().unwrap_or(self.loopbacks[approach.loopback].loopback.via);
        let other_family = |_| own_address(self.router, interface, address::diagnostic(peer.is_ipv6()));
        own_address(self.router, interface, peer).or_else(other_family)
    }

    fn probe_of(&self, approach: &Approach, ways: &Ways, leg: &Leg, intended: &Departure) -> Result<Probe, Stop> {
        self.ensure_heard(approach, ways, leg)?;
        if leg.next_hop == NextHop::Local {
            return self.ending_here(approach);
        }
        let reply_to = self.reply_address(approach, leg)?;
        let v4 = ways.v4.unwrap_or(self.flow.map_or(reply_to, |flow| flow.source).is_ipv4());
        let source = match self.flow {
            Some(flow) if flow.source.is_ipv4() == v4 => flow.source,
            Some(_) => return Err(Stop::untested(format!("it carries only {}", address::family(v4)))),
            None if reply_to.is_ipv4() == v4 => reply_to,
            None => own_address(self.router, leg.next_hop.interface(), address::diagnostic(v4))?,
        };
        let mut probe = self.through(approach, source, intended.clone());
        if let Some(flow) = self.flow {
            probe.destination = flow.destination;
        } else if let Some(destination) = approach.destination {
            (probe.destination, probe.ttl) = (destination, PROCESSED_TTL);
        }
        probe.reply_to = (source != reply_to || !address::is_diagnostic(probe.destination)).then_some(reply_to);
        Ok(probe)
    }

    /// Varies the source port, and the destination where that is free, until the probe would go as `wanted`.
    fn steer(
        &mut self,
        approach: &Approach,
        probe: &mut Probe,
        tries: u16,
        wanted: &dyn Fn(Option<&Prediction>) -> bool,
    ) -> bool {
        let v4 = probe.source.is_ipv4();
        (0..tries).any(|offset| {
            probe.source_port = FIRST_SOURCE_PORT + offset;
            if self.flow.is_none() && approach.destination.is_none() {
                probe.destination =
                    address::from_number(address::to_number(address::diagnostic(v4)) + u128::from(offset), v4);
            }
            wanted(self.predict(approach, probe, None).as_ref())
        })
    }

    /// Which of `all` the flow's own packets take. The probe's ports differ, and must be steered there.
    fn path_of_flow(&mut self, approach: &Approach, flow: Flow, all: &[Departure]) -> Option<usize> {
        let [source_port, destination_port] = flow.ports.unwrap_or_default();
        let mut transport = [0; 20];
        transport[..2].copy_from_slice(&source_port.to_be_bytes());
        transport[2..4].copy_from_slice(&destination_port.to_be_bytes());
        let packet = ip::Header::new(flow.source, flow.destination, flow.protocol?).with_payload(&transport);
        let sent = self.predict(approach, &self.through(approach, flow.source, all[0].clone()), Some(packet))?;
        all.iter().position(|intended| sent.follows(self.router, intended))
    }

    fn predict(&mut self, approach: &Approach, probe: &Probe, payload: Option<Vec<u8>>) -> Option<Prediction> {
        self.work += 1;
        let (labels, own) = probe.looped(&self.config.code_points);
        self.router.predict(self.loopbacks[approach.loopback].returned_on.as_ref()?, &labels, &payload.unwrap_or(own))
    }

    fn ways_of(&self, entry: &IlmEntry) -> Result<Ways, Stop> {
        let (paths, backup) = entry.action.paths();
        match &entry.action {
            Action::Drop => Err(Stop::untested("it drops, which no probe can tell from a fault")),
            Action::Loopback(loopback) => {
                let next_hop = NextHop::Neighbor { interface: loopback.interface.clone(), via: loopback.via };
                let ways = self.ways(&[Path::new(next_hop, [])], &[], false, entry.ttl_model)?;
                Ok(Ways { v4: Some(loopback.payload == Payload::Ipv4), ..ways })
            }
            action => self.ways(paths, backup, matches!(action, Action::Replicate { .. }), entry.ttl_model),
        }
    }

    fn ways_of_route(&self, route: &Route) -> Result<Ways, Stop> {
        if route.drop {
            return Err(Stop::untested("it drops, which no probe can tell from a fault"));
        }
        let ways = self.ways(&route.paths, &route.backup, route.replicate, route.ttl_model)?;
        Ok(Ways { v4: Some(route.prefix.addr().is_ipv4()), ..ways })
    }

    fn ways(&self, paths: &[Path], backup: &[Path], replicate: bool, ttl_model: TtlModel) -> Result<Ways, Stop> {
        let live = |paths, backup| {
            Some(legs(self.router, paths, backup)).filter(|legs| !legs.is_empty()).ok_or_else(|| why_down(paths))
        };
        if !replicate {
            return Ok(Ways { legs: live(paths, backup).map_err(Stop::failed)?, replicate, ttl_model, v4: None });
        }
        let branches: Result<Vec<_>, _> = paths.chunks(1).map(|branch| live(branch, &[])).collect();
        let legs = branches.map_err(Stop::failed)?.concat();
        if legs.len() > paths.len() {
            return Err(Stop::untested("a branch enters a multipath tunnel, where its copy cannot be steered"));
        }
        Ok(Ways { legs, replicate, ttl_model, v4: None })
    }

    fn approach_to(&self, entry: &IlmEntry, variant: usize) -> Result<Approach, Stop> {
        let accepts = |finding: &LoopbackFinding| match (&entry.action, finding.returned_on.as_ref()) {
            (Action::Loopback(own), Some(on)) => own.interface == *on || own.from.contains(on),
            _ => true,
        };
        let mut approach = self.approach(&entry.space, variant, 1, &accepts)?;
        approach.labels.push(entry.label);
        Ok(approach)
    }

    /// A way into `space`, straight from a loopback or under `lookup` labels.
    fn approach(
        &self,
        space: &Space,
        variant: usize,
        depth: usize,
        accepts: &dyn Fn(&LoopbackFinding) -> bool,
    ) -> Result<Approach, Stop> {
        if matches!(space, Space::Lan(_)) {
            return Err(Stop::untested("only frames of ethertype 0x8848 reach its space, and a loopback sends 0x8847"));
        }
        let enters = |finding: &LoopbackFinding| {
            let entered = finding.returned_on.as_ref().and_then(|on| self.router.space_of(on));
            entered.as_ref() == Some(space) && accepts(finding)
        };
        if let Some(loopback) = self.loopbacks.iter().position(enters) {
            return Ok(Approach { loopback, labels: Vec::new(), gateway: None, destination: None });
        }
        // The tested label and a witness are looked up too.
        let gateways = if depth + 2 <= limits::LOOKUP_DEPTH { self.gateways.of(space) } else { &[] };
        for key in gateways.iter().cycle().skip(variant).take(gateways.len()) {
            let leads_there = |(entry, _): (IlmEntry, _)| entry.action == Action::Lookup { space: space.clone() };
            if self.router.ilm(key).is_some_and(leads_there)
                && let Ok(mut approach) = self.approach(&key.space, 0, depth + 1, accepts)
            {
                approach.labels.push(key.label);
                approach.gateway = Some((key.clone(), self.ending_here(&approach)?));
                return Ok(approach);
            }
        }
        Err(self.unreachable(format!("no working loopback leads to it in {space}")))
    }

    fn approach_to_route(&self, prefix: IpNet) -> Result<Approach, Stop> {
        let v4 = prefix.addr().is_ipv4();
        let carries = |it: &LoopbackFinding| it.returned_on.is_some() && (it.loopback.payload == Payload::Ipv4) == v4;
        let lacking = || self.unreachable(format!("no working loopback has an {} payload", address::family(v4)));
        let loopback = self.loopbacks.iter().position(carries).ok_or_else(lacking)?;
        let takes_route = |&address: &IpAddr| {
            let is_best = || self.router.covering_route(address.into()).is_some_and(|(best, _)| best.prefix == prefix);
            address::is_routable_host(address) && is_best() && !self.router.owns(address)
        };
        let destination = match self.flow {
            Some(flow) => Some(flow.destination).filter(takes_route).ok_or("the flow does not take this route"),
            None => addresses_in(prefix).find(takes_route).ok_or("no unicast address was found that takes this route"),
        };
        Ok(Approach {
            loopback,
            labels: Vec::new(),
            gateway: None,
            destination: Some(destination.map_err(Stop::untested)?),
        })
    }

    fn unreachable(&self, particular: String) -> Stop {
        Stop::untested(match &*self.loopbacks {
            [] => "no neighbor's loopback label is known".into(),
            all if all.iter().all(|finding| finding.returned_on.is_none()) => "no neighbor loops back".into(),
            _ => particular,
        })
    }
}

impl Approach {
    fn step(&self, probe: Probe, is_last: bool) -> Step {
        Step { probe, is_last, loopback: self.loopback, gateway: self.gateway.clone(), witness: None, doubt: None }
    }
}

/// Whether the outermost label leaves with a TTL of its own. A swapped label never does.
fn hides_ttl(leg: &Leg, ttl_model: TtlModel, is_ingress: bool) -> bool {
    leg.hides_ttl() || ttl_model != TtlModel::Uniform && leg.pushed().count() > usize::from(!is_ingress)
}

/// A few addresses, spread over `prefix` so that more specific routes are unlikely to cover them all.
fn addresses_in(prefix: IpNet) -> impl Iterator<Item = IpAddr> {
    let (first, hostmask) = (address::to_number(prefix.network()), address::to_number(prefix.hostmask()));
    let mut spread = fastrand::Rng::with_seed(0);
    let offsets = [1].into_iter().chain(std::iter::repeat_with(move || spread.u128(..))).take(32);
    offsets.map(move |offset| address::from_number(first | offset & hostmask, prefix.addr().is_ipv4()))
}
