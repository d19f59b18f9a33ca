//! The procedure of RFC 8029 section 4.4, from step 3 on. Depths count from the bottom, from 1.

use lsr_model::oam::{LinkId, ReturnCode};
use lsr_model::{Action, IlmEntry, IlmKey, Label, NextHop, Owner, Path, Space, is_link_local};
use lsr_packet::mpls;

use super::fec::{Bound, Checked, FecCheck};
use super::{Request, downstream};
use crate::Router;
use crate::leg::{Leg, legs};
use crate::packet::without_entropy;
use crate::wire::{self, Mapping, Message};

/// A Return Code and its Subcode.
type Outcome = (ReturnCode, usize);

/// The label that the router switches the packet on.
pub(super) struct Switched {
    pub(super) entry: IlmEntry,
    pub(super) owner: Owner,
    pub(super) depth: usize,
    /// The labels under it, without entropy labels.
    pub(super) beneath: Vec<Label>,
}

enum Role {
    /// With the labels that were popped, top first.
    Egress(Vec<Bound>),
    Transit(Box<Switched>),
    NoEntry {
        depth: usize,
    },
}

/// Sets the return code and the mappings of `reply`, and keeps its Interface and Label Stack TLV if that is due.
pub(super) fn fill_in(reply: &mut Message, router: &dyn Router, request: &Request) {
    let procedure = Procedure { router, request, mapping: request.message.mappings.first() };
    let (code, depth) = match procedure.walk_labels() {
        Role::Egress(popped) => procedure.egress(&popped),
        Role::Transit(switched) => procedure.transit(&switched, reply),
        Role::NoEntry { depth } => (ReturnCode::NO_LABEL_ENTRY, depth),
    };
    (reply.code, reply.subcode) = (code, u8::try_from(depth).unwrap_or(0));
    let asked = procedure.mapping.is_some_and(|mapping| mapping.flags & Mapping::INTERFACE_AND_STACK_WANTED != 0);
    if !asked && ![ReturnCode::MAPPING_MISMATCH, ReturnCode::UPSTREAM_UNKNOWN].contains(&code) {
        reply.arrived = None;
    }
}

struct Procedure<'a> {
    router: &'a dyn Router,
    request: &'a Request<'a>,
    mapping: Option<&'a Mapping>,
}

impl Procedure<'_> {
    /// Step 3, and the start of step 4.
    fn walk_labels(&self) -> Role {
        let stack: Vec<Label> = self.request.received.labels().collect();
        let mut space: Space = self.request.received.arrival.space.clone();
        let mut popped = Vec::new();
        let mut labels = stack.iter().copied();
        while let Some(label) = labels.next() {
            let depth = labels.len() + 1;
            match label.get() {
                mpls::ELI => _ = labels.next(),
                mpls::IPV4_EXPLICIT_NULL | mpls::ROUTER_ALERT | mpls::IPV6_EXPLICIT_NULL => {
                    popped.push(Bound { label, fec: None });
                }
                _ => {
                    let Some((entry, owner)) = self.router.ilm(&IlmKey { space, label }) else {
                        return Role::NoEntry { depth };
                    };
                    space = match &entry.action {
                        Action::Drop => return Role::NoEntry { depth },
                        Action::Lookup { space } => space.clone(),
                        action if action.paths().0.iter().any(|path| path.next_hop == NextHop::Local) => {
                            Space::Platform
                        }
                        _ => {
                            let beneath = without_entropy(labels);
                            return Role::Transit(Box::new(Switched { entry, owner, depth, beneath }));
                        }
                    };
                    popped.push(Bound { label, fec: entry.fec });
                }
            }
        }
        Role::Egress(popped)
    }

    /// The rest of step 4.
    fn transit(&self, switched: &Switched, reply: &mut Message) -> Outcome {
        let mut code = ReturnCode::SWITCHED;
        match self.mapping {
            Some(mapping) if mapping.neighbor.is_unknown() => code = ReturnCode::UPSTREAM_UNKNOWN,
            Some(mapping) if !self.matches(mapping) => return (ReturnCode::MAPPING_MISMATCH, switched.depth),
            _ => {}
        }
        let legs = self.legs_of(&switched.entry.action);
        if legs.is_empty() || legs.iter().any(|leg| !self.forwards_mpls(leg)) {
            return (ReturnCode::NO_MPLS_FORWARDING, switched.depth);
        }
        let Some(mapping) = self.mapping else { return (code, switched.depth) };
        let fec_depth = fec_depth(mapping, switched.beneath.len() + 1);
        downstream::add_mappings(reply, self.router, self.request, switched, fec_depth, &legs);

        // Without the flag the choice is ours: a label that is bound to a prefix is checked.
        let validate = self.request.message.flags & wire::VALIDATE_FEC_STACK != 0 || switched.entry.fec.is_some();
        let fec = self.request.message.fec_stack.iter().rev().nth(fec_depth - 1);
        if let Some(fec) = fec.filter(|_| validate && !mapping.neighbor.is_all_routers() && !self.hides_fec()) {
            match self.fec_check().check(fec, Bound { label: switched.entry.label, fec: switched.entry.fec }) {
                Ok(Checked::Label) => {}
                Ok(Checked::ImplicitNull) => return (ReturnCode::WRONG_LABEL, fec_depth),
                Err(code) => return (code, fec_depth),
            }
        }
        (code, switched.depth)
    }

    /// Steps 5 and 6. The RFC's text checks the first FEC against implicit null whatever was
    /// received, which would fail every LSP without PHP: the bottom label is used instead.
    fn egress(&self, popped: &[Bound]) -> Outcome {
        if self.mapping.is_some_and(|mapping| !mapping.neighbor.is_unknown() && !self.matches(mapping)) {
            return (ReturnCode::MAPPING_MISMATCH, 1);
        }
        if self.hides_fec() {
            return (ReturnCode::EGRESS, 1);
        }
        let mut labels = popped.iter().rev().copied().peekable();
        let fecs = &self.request.message.fec_stack;
        for (depth, fec) in (1..).zip(fecs.iter().rev()) {
            // Router Alert can be anywhere, and needs no FEC of its own.
            while labels.next_if(|bound| bound.label.get() == mpls::ROUTER_ALERT && !fec.is_nil()).is_some() {}
            let label = labels.peek().copied().unwrap_or(Bound { label: Label::IMPLICIT_NULL, fec: None });
            match self.fec_check().check(fec, label) {
                Ok(Checked::Label) => _ = labels.next(),
                Ok(Checked::ImplicitNull) => {}
                Err(code) => return (code, depth),
            }
        }
        (ReturnCode::EGRESS, fecs.len())
    }

    fn hides_fec(&self) -> bool {
        self.request.message.fec_stack.first().is_some_and(|outermost| outermost.is_nil())
    }

    fn fec_check(&self) -> FecCheck<'_> {
        FecCheck { router: self.router, interface: self.request.received.arrival.interface }
    }

    /// Whether the packet came where, and with the labels that, the upstream router said it would.
    fn matches(&self, mapping: &Mapping) -> bool {
        if mapping.neighbor.is_all_routers() {
            return true;
        }
        let interface = self.request.received.arrival.interface;
        let addresses = self.router.link(interface).map_or(&[][..], |link| &link.config.addresses);
        // The host chooses the link-local address, so any may be ours.
        let is_ours = |address| is_link_local(address) || self.router.owns(address);
        let right_interface = match mapping.neighbor.interface {
            LinkId::Address(address) if self.router.address_on(interface, address).is_some() => {
                is_link_local(address) || addresses.iter().any(|own| own.addr() == address)
            }
            LinkId::Address(address) => is_link_local(address) || self.router.router_id() == Some(address),
            // The index is the upstream router's own.
            LinkId::Unnumbered(_) => true,
        };
        let told = mapping.labels.iter().map(|out| out.label).filter(|&label| label != Label::IMPLICIT_NULL);
        let right_labels =
            mapping.labels.is_empty() || without_entropy(told) == without_entropy(self.request.received.labels());
        is_ours(mapping.neighbor.router) && right_interface && right_labels
    }

    fn legs_of(&self, action: &Action) -> Vec<Leg> {
        match action {
            Action::Loopback(loopback) => {
                let next_hop = NextHop::Neighbor { interface: loopback.interface.clone(), via: loopback.via };
                legs(self.router, &[Path::new(next_hop, [])], &[])
            }
            _ => legs(self.router, action.paths().0, action.paths().1),
        }
    }

    fn forwards_mpls(&self, leg: &Leg) -> bool {
        leg.next_hop.interface().and_then(|name| self.router.link(name)).is_none_or(|link| link.config.mpls)
    }
}

/// The FEC that goes with the label at `label_depth`: each implicit null under it has a FEC too.
fn fec_depth(mapping: &Mapping, label_depth: usize) -> usize {
    let from_bottom = without_entropy(mapping.labels.iter().map(|out| out.label)).into_iter().rev();
    let mut on_wire = (1..).zip(from_bottom).filter(|&(_, label)| label != Label::IMPLICIT_NULL);
    on_wire.nth(label_depth - 1).map_or(label_depth, |(depth, _)| depth)
}
