//! The downstream mappings of a reply (RFC 8029 sections 3.4.2 and 4.5).

use lsr_model::oam::{Fec, MappingTlv};
use lsr_model::{Action, Label, NextHop, Owner};
use lsr_packet::{ip, mpls, udp};

use super::Request;
use super::echo::Switched;
use crate::leg::{Leg, LegLabel};
use crate::packet::{router_alert, without_entropy};
use crate::wire::{DownstreamLabel, Endpoint, FecChange, FecElement, Mapping, Message, Multipath};
use crate::{Prediction, Router, address};

/// What a reply needs beside its mappings and padding: IPv6 with Router Alert, UDP, the header, and
/// an Interface and Label Stack TLV.
const REPLY_OVERHEAD: usize = 48 + 8 + 32 + 104;

/// Describes `leg` of an entry or route of `owner`.
pub(crate) fn mapping_of(router: &dyn Router, leg: &Leg, owner: Owner, format: MappingTlv, v4: bool) -> Mapping {
    let neighbor = match leg.next_hop {
        _ if leg.hides_ttl() => Endpoint::all_routers(v4),
        NextHop::Neighbor { via, .. } => Endpoint::numbered(via),
        NextHop::Lan { .. } => Endpoint::all_routers(v4),
        _ => Endpoint::unknown(v4),
    };
    let describe = |out: &LegLabel| {
        let of_tunnel = |_| if lsp_of(router, out).is_some() { Owner::Rsvp } else { Owner::Static };
        DownstreamLabel::new(out.label, Some(out.tunnel.as_ref().map_or(owner, of_tunnel)))
    };
    Mapping { mtu: leg.mtu(router), labels: visible(leg).map(describe).collect(), ..Mapping::new(format, neighbor) }
}

/// Adds a mapping for each leg, as far as the reply then still fits the link that the request came on.
pub(super) fn add_mappings(
    reply: &mut Message,
    router: &dyn Router,
    request: &Request,
    switched: &Switched,
    fec_depth: usize,
    legs: &[Leg],
) {
    let Some(asked) = request.message.mappings.first() else { return };
    let v4 = request.received.ip.is_v4();
    let beneath = labels_beneath(asked, switched, fec_depth);
    let shares = share_out(router, request, asked, switched, legs);
    let mtu = router.link(request.received.arrival.interface).map_or(0, |link| usize::from(link.config.mtu));
    let room = mtu.saturating_sub(REPLY_OVERHEAD + reply.pad.len());
    let mut written = Vec::new();
    for (leg, multipath) in legs.iter().zip(shares) {
        let multipath = multipath.or(asked.multipath.as_ref().map(|_| Multipath::NONE));
        let mut mapping = Mapping { multipath, ..mapping_of(router, leg, switched.owner, asked.format, v4) };
        mapping.labels.extend(&beneath);
        // A stack that leaves out the FEC of the switched label cannot be kept in step.
        if let Some(ended) = request.message.fec_stack.len().checked_sub(fec_depth) {
            mapping.changes = std::iter::repeat_n(FecChange::Pop, ended).chain(pushes(router, leg)).collect();
        }
        // A sole next hop needs no set, and Wireshark 4.0 misreads one that follows a signaled tunnel's FEC.
        if legs.len() == 1 && matches!(mapping.changes.last(), Some(FecChange::Push(_, Some(_)))) {
            mapping.multipath = None;
        }
        mapping.write(&mut written);
        if written.len() > room && !reply.mappings.is_empty() {
            break;
        }
        reply.mappings.push(mapping);
    }
}

/// The labels that a trace can expire under (section 4.5.1).
fn visible(leg: &Leg) -> impl DoubleEndedIterator<Item = &LegLabel> {
    leg.labels.iter().filter(|out| !out.is_pipe)
}

fn lsp_of(router: &dyn Router, out: &LegLabel) -> Option<Fec> {
    router.signaling(Owner::Rsvp)?.lsp(out.tunnel.as_ref()?).map(Fec::Rsvp)
}

/// A new FEC for each label on top of the one that replaces the switched label.
fn pushes(router: &dyn Router, leg: &Leg) -> impl Iterator<Item = FecChange> {
    visible(leg).rev().skip(1).map(move |out| match lsp_of(router, out) {
        Some(fec) => FecChange::Push(FecElement::Known(fec), leg.via()),
        None => FecChange::Push(FecElement::HIDDEN, None),
    })
}

/// The request's own account of them if it is right, as only that has implicit nulls and protocols.
fn labels_beneath(asked: &Mapping, switched: &Switched, fec_depth: usize) -> Vec<DownstreamLabel> {
    let told = &asked.labels[asked.labels.len().saturating_sub(fec_depth - 1)..];
    let on_wire = told.iter().map(|out| out.label).filter(|&label| label != Label::IMPLICIT_NULL);
    if without_entropy(on_wire) == switched.beneath {
        return told.to_vec();
    }
    switched.beneath.iter().map(|&label| DownstreamLabel::new(label, None)).collect()
}

/// For each leg, which of the addresses or labels that were asked about lead there.
fn share_out(
    router: &dyn Router,
    request: &Request,
    asked: &Mapping,
    switched: &Switched,
    legs: &[Leg],
) -> Vec<Option<Multipath>> {
    let is_choice = !matches!(switched.entry.action, Action::Replicate { .. });
    let Some(set) = asked.multipath.as_ref().filter(|_| is_choice) else { return vec![None; legs.len()] };
    let v4 = request.received.ip.is_v4();
    let members = set.members(v4);
    if legs.len() == 1 {
        return vec![set.subset(&members, v4)];
    }
    let mut shares = vec![Vec::new(); legs.len()];
    for member in members {
        let variant = Variant::new(request, asked, switched, set, member);
        let Some(sent) = variant.predict(router, request) else { continue };
        if let Some(index) = legs.iter().position(|leg| sent.follows(router, &leg.departure(&variant.beneath))) {
            shares[index].push(member);
        }
    }
    shares.iter().map(|share| set.subset(share, v4)).collect()
}

/// The request as it would be with another destination or bottom label, and TTL to spare.
struct Variant {
    labels: Vec<mpls::Entry>,
    beneath: Vec<Label>,
    payload: Vec<u8>,
}

impl Variant {
    fn new(request: &Request, asked: &Mapping, switched: &Switched, set: &Multipath, member: u128) -> Self {
        let (ip, udp) = (request.received.ip, request.received.udp);
        let mut labels: Vec<_> = request.received.arrival.labels.iter().map(|entry| entry.with_ttl(u8::MAX)).collect();
        let mut destination = ip.destination();
        if !set.is_of_labels() {
            destination = address::from_number(member, ip.is_v4());
        } else if let Some(bottom) = labels.last_mut().filter(|_| switched.depth > 1) {
            *bottom = mpls::Entry::new(Label::from_bits(member as u32).get(), bottom.traffic_class(), true, u8::MAX);
        }
        let header = ip::Header {
            tos: ip.tos(),
            flow_label: ip.flow_label(),
            router_alert: ip.has_router_alert().then(|| router_alert(destination)),
            ..ip::Header::new(ip.source(), destination, ip::UDP)
        };
        let mut payload = udp::packet(header, udp.source_port, udp.destination_port, &[]);
        if asked.flags & Mapping::TREAT_AS_NON_IP != 0 && switched.depth > 1 {
            payload[0] = 0;
        }
        let under = labels[labels.len() + 1 - switched.depth..].iter().map(|entry| Label::from_bits(entry.label()));
        Self { beneath: without_entropy(under), labels, payload }
    }

    fn predict(&self, router: &dyn Router, request: &Request) -> Option<Prediction> {
        router.predict(request.received.arrival.interface, &self.labels, &self.payload)
    }
}
