//! Answers echo requests (RFC 8029 sections 4.4 and 4.5) and verification requests (draft section 3.5).

mod downstream;
mod echo;
mod fec;

use std::net::IpAddr;

use lsr_model::oam::{LinkId, Oam, ReturnCode};
use lsr_model::{Label, NextHop, is_broadcast_of};
use lsr_packet::{ip, mpls, udp};

use crate::packet::{Received, router_alert, stack};
use crate::wire::{self, Endpoint, Flaws, InterfaceAndStack, Kind, Message};
use crate::{Discard, Now, Router, Transmit, address, leg};

pub(crate) use downstream::mapping_of;

/// Internetwork control.
const REPLY_TOS: u8 = 0xc0;

pub(crate) struct Request<'a> {
    pub(crate) received: Received<'a>,
    pub(crate) message: Message,
    pub(crate) flaws: Flaws,
}

impl Request<'_> {
    pub(crate) fn reply_address(&self) -> IpAddr {
        self.message.reply_to.unwrap_or(self.received.ip.source())
    }

    pub(crate) fn answer(&self, router: &dyn Router, config: &Oam, now: Now) -> Result<Transmit, Discard> {
        let expired = self.received.arrival.labels.first().is_none_or(|top| top.ttl() <= 1);
        let only_if_expired = self.message.flags & wire::ONLY_IF_TTL_EXPIRED != 0;
        // No application here has a control channel to reply by.
        let by_ip = ![wire::DO_NOT_REPLY, wire::REPLY_BY_CONTROL_CHANNEL].contains(&self.message.reply_mode);
        if !by_ip || only_if_expired && !expired {
            return Err(Discard::NoReplyWanted);
        }
        let destination = self.reply_address();
        if config.reply_to.as_ref().is_some_and(|allowed| !allowed.iter().any(|net| net.contains(&destination))) {
            return Err(Discard::Filtered);
        }
        if !address::is_routable_host(destination) || is_broadcast(router, destination) {
            return Err(Discard::Unanswerable);
        }
        let on_link = router.address_on(self.received.arrival.interface, destination);
        let source = on_link.or_else(|| router.any_address(destination)).ok_or(Discard::Unanswerable)?;
        let reply = self.reply(router, self.arrived(router, on_link, source), now);
        Ok(self.transmit(router, source, &reply.to_bytes(&config.code_points)))
    }

    fn reply(&self, router: &dyn Router, arrived: InterfaceAndStack, now: Now) -> Message {
        let request = &self.message;
        let kind = if request.kind.is_echo() { Kind::EchoReply } else { Kind::VerificationReply };
        let mut reply = Message {
            reply_mode: request.reply_mode,
            sent_at: request.sent_at,
            received_at: now.ntp(),
            ..Message::new(kind, request.handle, request.sequence)
        };
        if self.is_malformed() {
            reply.code = ReturnCode::MALFORMED;
        } else if !self.flaws.not_understood.is_empty() {
            reply.code = ReturnCode::NOT_UNDERSTOOD;
            reply.errored.clone_from(&self.flaws.not_understood);
        } else {
            if request.pad.first() == Some(&wire::COPY_PAD) {
                reply.pad.clone_from(&request.pad);
            }
            reply.arrived = Some(arrived);
            if request.kind.is_echo() {
                echo::fill_in(&mut reply, router, self);
            }
        }
        reply
    }

    fn is_malformed(&self) -> bool {
        let request = &self.message;
        let known_mode = [wire::REPLY_BY_UDP, wire::REPLY_WITH_ROUTER_ALERT].contains(&request.reply_mode);
        // A stack that was not understood is not a missing one.
        let lacks_fec = request.kind.is_echo() && request.fec_stack.is_empty() && self.flaws.not_understood.is_empty();
        self.flaws.is_malformed || !known_mode || lacks_fec || request.mappings.len() > 1
    }

    fn arrived(&self, router: &dyn Router, on_link: Option<IpAddr>, source: IpAddr) -> InterfaceAndStack {
        let arrival = self.received.arrival;
        let id = router.router_id().filter(|id| id.is_ipv4() == source.is_ipv4()).unwrap_or(source);
        let index = || LinkId::Unnumbered(router.link(arrival.interface).map_or(0, |link| link.index));
        let at = Endpoint { router: id, interface: on_link.map_or_else(index, LinkId::Address) };
        InterfaceAndStack { at, labels: arrival.labels.to_vec() }
    }

    fn transmit(&self, router: &dyn Router, source: IpAddr, reply: &[u8]) -> Transmit {
        let destination = self.reply_address();
        let alert = self.message.reply_mode == wire::REPLY_WITH_ROUTER_ALERT;
        let header = ip::Header {
            tos: self.message.reply_tos.unwrap_or(REPLY_TOS),
            identification: Some((self.message.handle ^ self.message.sequence) as u16),
            router_alert: alert.then(|| router_alert(destination)),
            ..ip::Header::new(source, destination, ip::UDP)
        };
        let packet = udp::packet(header, self.received.udp.destination_port, self.received.udp.source_port, reply);
        match alert.then(|| alerting_lsp(router, destination, header.tos >> 5)).flatten() {
            Some((next_hop, labels)) => Transmit { next_hop: Some(next_hop), labels, packet },
            None => Transmit { next_hop: None, labels: Vec::new(), packet },
        }
    }
}

/// If the route to `destination` is an LSP: its labels under the Router Alert label (section 4.5).
fn alerting_lsp(router: &dyn Router, destination: IpAddr, traffic_class: u8) -> Option<(NextHop, Vec<mpls::Entry>)> {
    let (route, _) = router.covering_route(destination.into())?;
    let leg = leg::legs(router, &route.paths, &route.backup).into_iter().next()?;
    let labels = [Label::from_bits(mpls::ROUTER_ALERT)].into_iter().chain(leg.pushed().map(|out| out.label));
    let labels = stack(labels.map(|label| (label, u8::MAX)), traffic_class);
    (labels.len() > 1).then_some((leg.next_hop, labels))
}

fn is_broadcast(router: &dyn Router, address: IpAddr) -> bool {
    router.subnets().any(|subnet| is_broadcast_of(&subnet, address))
}
