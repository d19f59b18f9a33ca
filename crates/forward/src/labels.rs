//! One label of the incoming stack (RFC 3031, 3032, 3443, 4182, 5331, 6790, 7274).

use lsr_fib::{Loopback, Nhlfe, Operation, SpaceId};
use lsr_model::{DropReason, Payload as LoopbackPayload};
use lsr_packet::mpls::{self, Entry};
use lsr_packet::{ethernet, ip};

use crate::walk::{Action, Cursor, Exception, Inherited, Listener, Next, Origin, Payload, Step, Walk, explain};

impl<'v, L: Listener> Walk<'v, L> {
    #[inline]
    pub(crate) fn label(&mut self, cursor: Cursor, space: SpaceId, frame: &[u8]) -> Result<Step<'v>, Exception> {
        let packet = &frame[cursor.start..cursor.end];
        let entry = Entry::at(packet, 0).ok_or(DropReason::Truncated)?;
        let (label, (ttl, class)) = (entry.label(), cursor.inherited.apply(entry.ttl(), entry.traffic_class()));
        if ttl <= 1 && self.carries_oam_request(packet) {
            explain!(self, "the TTL of label {label} runs out over an OAM request");
            return Err(Exception::Oam);
        }
        if label < mpls::FIRST_UNRESERVED {
            return self.special_purpose_label(cursor, space, entry, packet).map(Step::Continue);
        }

        explain!(self, "label {label}, TTL {ttl}, class {class}: look up in {}", self.space_name(space));
        let start = cursor.start + Entry::LEN;
        let action = match self.view.look_up(space, label, self.frame_len).operation() {
            Operation::Swap { label, next_hop } => Action::One { next_hop, label: Some(label), pipe: false },
            Operation::Pop { next_hop, pipe } => Action::One { next_hop, label: None, pipe },
            Operation::Lookup { .. } if ttl == 0 => return Err(Exception::Expired),
            Operation::Lookup { space, pipe } => {
                let header = if entry.is_bottom() { Next::Ip(None) } else { Next::Label(space) };
                let inherited = if pipe { Inherited::Pipe } else { Inherited::Uniform { ttl, class } };
                explain!(self, "the entry pops it in the {} model", if pipe { "pipe" } else { "uniform" });
                return Ok(Step::Continue(Cursor { start, end: cursor.end, header, inherited }));
            }
            Operation::General(id) => match self.view.nhlfe(id) {
                Some(Nhlfe::Forward(paths)) => Action::Forward(paths),
                Some(Nhlfe::Replicate(paths)) => Action::Replicate(paths),
                Some(Nhlfe::Loopback(loopback)) => self.loopback(loopback, entry, &packet[Entry::LEN..])?,
                _ => return Err(DropReason::DropEntry.into()),
            },
            Operation::Miss if self.is_lan(space) => return Err(DropReason::UnknownContext.into()),
            Operation::Miss => return Err(DropReason::UnknownLabel.into()),
        };
        // A replication's local branch forwards nothing, so it can take a TTL of one.
        if ttl == 0 || ttl == 1 && !matches!(action, Action::Replicate(_)) {
            return Err(Exception::Expired);
        }
        let labeled = !entry.is_bottom();
        Ok(Step::Found(
            Payload { start, end: cursor.end, labeled, origin: Origin::Switched, ttl: ttl - 1, class },
            action,
        ))
    }

    fn is_lan(&self, space: SpaceId) -> bool {
        self.ingress.is_some_and(|(_, interface)| interface.lan == space)
    }

    #[cold]
    fn carries_oam_request(&self, packet: &[u8]) -> bool {
        let payload = mpls::split(packet).and_then(|(_, payload)| ip::Packet::parse(payload));
        payload.is_ok_and(|payload| self.is_oam_request(payload))
    }

    fn loopback(&mut self, loopback: &Loopback, entry: Entry, under: &[u8]) -> Result<Action<'v>, Exception> {
        if !self.ingress_id().is_some_and(|ingress| loopback.accepted_on.contains(&ingress)) {
            return Err(DropReason::LoopbackRefused.into());
        }
        let version = if loopback.payload == LoopbackPayload::Ipv4 { 4 } else { 6 };
        if entry.is_bottom() && under.first().map(|first| first >> 4) != Some(version) {
            return Err(DropReason::UnknownPayload.into());
        }
        explain!(self, "it is a loopback label");
        Ok(Action::One { next_hop: loopback.next_hop, label: None, pipe: false })
    }

    /// These mean the same in every space, and the next label is looked up where they would have been.
    fn special_purpose_label(
        &mut self,
        cursor: Cursor,
        space: SpaceId,
        entry: Entry,
        packet: &[u8],
    ) -> Result<Cursor, Exception> {
        let second = || Entry::at(packet, Entry::LEN).ok_or(DropReason::Truncated);
        let (name, popped, last, ethertype) = match (entry.label(), entry.is_bottom()) {
            _ if self.is_lan(space) => return Err(DropReason::ReservedLabel.into()),
            (mpls::IPV4_EXPLICIT_NULL, _) => ("IPv4 explicit null", 1, entry, Some(ethernet::IPV4)),
            (mpls::IPV6_EXPLICIT_NULL, _) => ("IPv6 explicit null", 1, entry, Some(ethernet::IPV6)),
            (mpls::ROUTER_ALERT, false) if self.carries_oam_request(packet) => return Err(Exception::Oam),
            (mpls::ROUTER_ALERT, false) => {
                self.router_alert = true;
                ("Router Alert", 1, entry, None)
            }
            (mpls::ELI, false) => ("the entropy label with its indicator", 2, second()?, None),
            (mpls::EXTENSION, false) if second()?.label() == mpls::ELI => ("the extension label", 1, entry, None),
            (mpls::GAL, _) => return Err(DropReason::AssociatedChannel.into()),
            _ => return Err(DropReason::ReservedLabel.into()),
        };
        explain!(self, "label {} has a special purpose: pop {name}", entry.label());
        let inherited = match cursor.inherited {
            // What follows the label that ended an LSP is still part of that LSP.
            ended @ (Inherited::Pipe | Inherited::Uniform { .. }) => ended,
            above => Inherited::AtMost { ttl: above.apply(entry.ttl(), 0).0 },
        };
        let header = if last.is_bottom() { Next::Ip(ethertype) } else { Next::Label(space) };
        Ok(Cursor { start: cursor.start + popped * Entry::LEN, end: cursor.end, header, inherited })
    }
}
