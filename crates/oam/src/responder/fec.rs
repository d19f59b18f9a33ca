//! FEC validation (RFC 8029 section 4.4.1).

use ipnet::IpNet;
use lsr_model::oam::{Fec, ReturnCode};
use lsr_model::{Label, Name, Owner};
use lsr_packet::mpls;

use crate::Router;
use crate::wire::FecElement;

/// A received label, and the prefix that its ILM entry names.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub(super) label: Label,
    pub(super) fec: Option<IpNet>,
}

/// What the FEC's mapping turned out to be.
pub(super) enum Checked {
    Label,
    ImplicitNull,
}

pub(super) struct FecCheck<'a> {
    pub(super) router: &'a dyn Router,
    pub(super) interface: &'a Name,
}

impl FecCheck<'_> {
    pub(super) fn check(&self, element: &FecElement, received: Bound) -> Result<Checked, ReturnCode> {
        let FecElement::Known(fec) = *element else { return Err(ReturnCode::NO_MAPPING) };
        match fec {
            Fec::Nil(_) if received.label.get() <= mpls::IPV6_EXPLICIT_NULL => Ok(Checked::Label),
            Fec::Nil(_) => Err(ReturnCode::WRONG_LABEL),
            Fec::Ldp(prefix) => match self.signaled(Owner::Ldp, fec, received) {
                None => self.configured(prefix, received),
                // A static label may serve a prefix that LDP has too.
                Some(Err(ReturnCode::WRONG_LABEL)) if received.fec == Some(prefix) => Ok(Checked::Label),
                Some(outcome) => outcome,
            },
            Fec::Generic(prefix) => match self.signaled(Owner::Ldp, Fec::Ldp(prefix), received) {
                Some(outcome @ (Ok(_) | Err(ReturnCode::NO_MPLS_FORWARDING))) => outcome,
                _ => self.configured(prefix, received),
            },
            Fec::Bgp(prefix) => self.configured(prefix, received),
            Fec::Rsvp(lsp) => self.signaled(Owner::Rsvp, fec, received).unwrap_or_else(|| {
                // A static label can stand in for an LSP to its prefix; RSVP's silence is otherwise final.
                let endpoint = IpNet::from(lsp.endpoint);
                if self.router.signaling(Owner::Rsvp).is_some() && received.fec != Some(endpoint) {
                    return Err(ReturnCode::NO_MAPPING);
                }
                self.configured(endpoint, received)
            }),
        }
    }

    /// Checks against the protocol's mapping, if it has one.
    fn signaled(&self, protocol: Owner, fec: Fec, received: Bound) -> Option<Result<Checked, ReturnCode>> {
        let protocol = self.router.signaling(protocol)?;
        let checked = match protocol.label_for(&fec, self.interface)? {
            Label::IMPLICIT_NULL => Checked::ImplicitNull,
            label if label == received.label => Checked::Label,
            _ => return Some(Err(ReturnCode::WRONG_LABEL)),
        };
        Some(match protocol.runs_on(self.interface) {
            false => Err(ReturnCode::WRONG_PROTOCOL),
            true if protocol.breaks_here(&fec) => Err(ReturnCode::NO_MPLS_FORWARDING),
            true => Ok(checked),
        })
    }

    /// Checks against the `fec` of the ILM entries. The router's own addresses and subnets need no label.
    fn configured(&self, prefix: IpNet, received: Bound) -> Result<Checked, ReturnCode> {
        if received.fec == Some(prefix) {
            return Ok(Checked::Label);
        }
        let is_own = prefix == IpNet::from(prefix.addr()) && self.router.owns(prefix.addr())
            || self.router.subnets().any(|subnet| subnet.trunc() == prefix);
        match (is_own, self.router.has_fec(prefix)) {
            (true, has_label) if !has_label || received.fec.is_none() => Ok(Checked::ImplicitNull),
            (_, true) => Err(ReturnCode::WRONG_LABEL),
            (_, false) => Err(ReturnCode::NO_MAPPING),
        }
    }
}
