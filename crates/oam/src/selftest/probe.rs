//! A Data Plane Verification Request, and the judgment of what comes of it.

use std::net::IpAddr;

use lsr_model::oam::{CodePoints, LSP_PING_PORT, LinkId, ReturnCode, Sighting};
use lsr_model::{Label, Name, NextHop, is_link_local};
use lsr_packet::{ip, mpls, udp};

use super::Settled;
use crate::packet::{Received, router_alert, stack};
use crate::wire::{FecElement, InterfaceAndStack, Kind, Message};
use crate::{Departure, Router, Transmit, address};

/// The start of the dynamic range.
pub(super) const FIRST_SOURCE_PORT: u16 = 49152;
/// The TTL of the labels, or the IP header, that this router will process (section 3.4).
pub(super) const PROCESSED_TTL: u8 = 2;
/// The TTL of what this router will carry through.
pub(super) const CARRIED_TTL: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Probe {
    /// An echo request takes its place, to learn whether the neighbor is there at all.
    pub(super) is_echo: bool,
    pub(super) first_hop: NextHop,
    /// With their TTLs, top first.
    pub(super) labels: Vec<(Label, u8)>,
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    pub(super) source_port: u16,
    pub(super) ttl: u8,
    pub(super) reply_to: Option<IpAddr>,
    /// Any one of these will do. A next hop of `Local` is a probe that ends here, with the labels it came with.
    pub(super) intended: Vec<Departure>,
    /// Where its other copies go.
    pub(super) copies: Vec<Departure>,
}

/// What came of a probe.
#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    Reply {
        from: IpAddr,
        code: ReturnCode,
        sighting: Option<Sighting>,
    },
    /// The request itself came back, with this TTL outermost.
    Returned {
        interface: Name,
        labels: Vec<Label>,
        ttl: u8,
    },
}

impl Outcome {
    pub(crate) fn of(received: &Received, message: &Message) -> Self {
        if message.kind != Kind::VerificationRequest {
            let sighting = message.arrived.as_ref().map(InterfaceAndStack::sighting);
            return Self::Reply { from: received.ip.source(), code: message.code, sighting };
        }
        let ttl = received.arrival.labels.first().map_or(received.ip.ttl(), |top| top.ttl());
        Self::Returned { interface: received.arrival.interface.clone(), labels: received.labels().collect(), ttl }
    }

    pub(super) fn sighting(&self) -> Option<&Sighting> {
        if let Self::Reply { sighting, .. } = self { sighting.as_ref() } else { None }
    }

    /// Completes "the probe ...".
    pub(super) fn describe(&self) -> String {
        match self {
            Self::Reply { sighting: Some(sighting), .. } => format!("arrived at {sighting}"),
            Self::Reply { from, .. } => format!("was answered by {from}"),
            Self::Returned { interface, labels, ttl } => {
                format!("ended at this router, on {interface} with {} and TTL {ttl}", describe_labels(labels))
            }
        }
    }
}

impl Probe {
    /// An unlabeled probe in normal use: from our address, to 127/8.
    pub(super) fn new(first_hop: NextHop, source: IpAddr, intended: Departure) -> Self {
        Self {
            is_echo: false,
            first_hop,
            labels: Vec::new(),
            source,
            destination: address::diagnostic(source.is_ipv4()),
            source_port: FIRST_SOURCE_PORT,
            ttl: CARRIED_TTL,
            reply_to: None,
            intended: vec![intended],
            copies: Vec::new(),
        }
    }

    pub(super) fn transmit(&self, code_points: &CodePoints, handle: u32, sequence: u32) -> Transmit {
        let mut header = self.header(self.ttl);
        let (port, request) = if self.is_echo {
            header.router_alert = Some(router_alert(self.destination));
            let fec_stack = vec![FecElement::HIDDEN];
            (LSP_PING_PORT, Message { fec_stack, ..Message::new(Kind::EchoRequest, handle, sequence) })
        } else {
            let request = Message::new(Kind::VerificationRequest, handle, sequence);
            (code_points.udp_port, Message { reply_to: self.reply_to, ..request })
        };
        Transmit {
            next_hop: Some(self.first_hop.clone()),
            labels: stack(self.labels.iter().copied(), 0),
            packet: udp::packet(header, self.source_port, port, &request.to_bytes(code_points)),
        }
    }

    /// Its labels and its headers once the neighbor has looped it back.
    pub(super) fn looped(&self, code_points: &CodePoints) -> (Vec<mpls::Entry>, Vec<u8>) {
        let headers = udp::packet(self.header(PROCESSED_TTL), self.source_port, code_points.udp_port, &[]);
        (stack(self.labels.iter().skip(1).copied(), 0), headers)
    }

    fn header(&self, ttl: u8) -> ip::Header {
        ip::Header { ttl, ..ip::Header::new(self.source, self.destination, ip::UDP) }
    }

    /// Nothing, if `outcome` is that of another copy.
    pub(super) fn judge(&self, router: &dyn Router, outcome: Outcome) -> Option<Settled> {
        match outcome {
            Outcome::Reply { from, code, .. } if code != ReturnCode::NONE => {
                return Some(Settled::Unclear(format!("{from} answered \"{code}\": does it run self-test?")));
            }
            Outcome::Reply { from, sighting: None, .. } => {
                return Some(Settled::Unclear(format!("{from} did not report the interface and the labels")));
            }
            _ => {}
        }
        let best = |all: &[Departure]| all.iter().map(|one| self.fit(router, one, &outcome)).max().unwrap_or(Fit::No);
        match (best(&self.intended), best(&self.copies)) {
            (Fit::Yes, _) => Some(Settled::AsIntended(outcome)),
            (_, Fit::Yes) | (Fit::No, Fit::Unknown) => None,
            (Fit::Unknown, _) => Some(Settled::Unclear(format!(
                "the probe {}, and nothing tells whether that is the intended interface",
                outcome.describe()
            ))),
            (Fit::No, Fit::No) => Some(Settled::Otherwise(outcome)),
        }
    }

    fn fit(&self, router: &dyn Router, intended: &Departure, outcome: &Outcome) -> Fit {
        match outcome {
            Outcome::Returned { labels, ttl, .. } => {
                let one_hop_less = self.labels.first().is_some_and(|&(_, sent)| sent - 1 == *ttl);
                (intended.next_hop == NextHop::Local && *labels == intended.labels && one_hop_less).into()
            }
            Outcome::Reply { sighting: Some(seen), .. } if intended.has_labels(seen.labels.iter().copied()) => {
                is_at(router, &intended.next_hop, seen)
            }
            Outcome::Reply { .. } => Fit::No,
        }
    }

    /// Completes "the probe should have ...".
    pub(super) fn describe_intent(&self) -> String {
        let describe = |Departure { next_hop, labels }: &Departure| match next_hop {
            NextHop::Local => "ended at this router".into(),
            NextHop::Neighbor { interface, via } => {
                format!("reached {via} over {interface} with {}", describe_labels(labels))
            }
            NextHop::Lan { interface } | NextHop::Attached { interface } => {
                format!("reached the routers on {interface} with {}", describe_labels(labels))
            }
            NextHop::Tunnel(name) => format!("left tunnel {name} with {}", describe_labels(labels)),
        };
        match &self.intended[..] {
            [only] => describe(only),
            all => format!("taken one of {} paths", all.len()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    No,
    Unknown,
    Yes,
}

impl From<bool> for Fit {
    fn from(fits: bool) -> Self {
        if fits { Self::Yes } else { Self::No }
    }
}

/// Whether the reported interface is where `next_hop` leads.
fn is_at(router: &dyn Router, next_hop: &NextHop, seen: &Sighting) -> Fit {
    match (next_hop, seen.interface) {
        (NextHop::Local, _) => Fit::No,
        // Which interface an IP tunnel comes in on is the far end's affair.
        (NextHop::Tunnel(_), _) => Fit::Yes,
        (NextHop::Neighbor { via, .. }, LinkId::Address(reported)) if reported == *via => Fit::Yes,
        (NextHop::Neighbor { interface, via }, reported) => {
            let comparable = via.is_ipv4() == seen.router.is_ipv4() && !is_link_local(*via);
            match reported {
                LinkId::Address(_) if comparable && seen.router != *via => Fit::No,
                LinkId::Address(reported) => is_on_link(router, interface, reported),
                LinkId::Unnumbered(_) if comparable => (seen.router == *via).into(),
                LinkId::Unnumbered(_) => Fit::Unknown,
            }
        }
        (NextHop::Lan { interface } | NextHop::Attached { interface }, LinkId::Address(reported)) => {
            is_on_link(router, interface, reported)
        }
        (_, LinkId::Unnumbered(_)) => Fit::Unknown,
    }
}

fn is_on_link(router: &dyn Router, interface: &Name, address: IpAddr) -> Fit {
    let subnets = router.link(interface).map_or(&[][..], |link| &link.config.addresses);
    match router.address_on(interface, address) {
        Some(_) => subnets.iter().any(|subnet| subnet.contains(&address)).into(),
        None => Fit::Unknown,
    }
}

fn describe_labels(labels: &[Label]) -> String {
    if labels.is_empty() {
        return "no label".into();
    }
    labels.iter().map(Label::to_string).collect::<Vec<_>>().join("/")
}
