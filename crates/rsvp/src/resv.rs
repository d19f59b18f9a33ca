//! Resv, ResvTear and ResvErr, and the labels that go with them.

use std::net::Ipv4Addr;

use lsr_model::{Action, Change, IlmEntry, IlmKey, Label, NextHop, Space};
use lsr_packet::ethernet;

use crate::{
    Context, Entry, Rsvp,
    admission::Link,
    lsp::{Lsp, Reservation, Upstream},
    transport::{Advertisement, Discard, Origin, Outgoing, State},
    wire::{
        Adspec, Carried, DataInterface, ErrorCode, Flow, Hop, LabelValue, LspId, Message, Path, Recorded, Resv,
        ResvErr, ResvTear, Session, SessionAttribute, Style, Unnumbered,
    },
};

fn acceptable(label: LabelValue) -> Option<Label> {
    let nulls = [Label::IPV4_EXPLICIT_NULL, Label::IPV6_EXPLICIT_NULL, Label::IMPLICIT_NULL];
    Label::try_from(label.value).ok().filter(|label| !label.is_special_purpose() || nulls.contains(label))
}

impl Rsvp {
    pub(crate) fn resv_received(&mut self, cx: &mut Context, origin: &Origin, resv: Resv) {
        let id = |flow: &Flow| LspId { session: resv.session, sender: flow.sender };
        let known: Vec<_> = resv.flows.iter().filter(|flow| self.is_next_hop(cx, id(flow), origin.neighbor)).collect();
        if known.is_empty() {
            self.transport.discard(Discard::NoState);
            let has_session = self.lsps.range(resv.session.lsps()).next().is_some();
            let code = if has_session { ErrorCode::NO_SENDER } else { ErrorCode::NO_PATH_STATE };
            return self.refuse_resv(origin.neighbor, resv.session, resv.style, &resv.flows[0], code);
        }
        for flow in known {
            self.flow_received(cx, origin, id(flow), &resv, flow);
        }
    }

    fn flow_received(&mut self, cx: &mut Context, origin: &Origin, id: LspId, resv: &Resv, flow: &Flow) {
        if self.transport.is_out_of_order(State::Resv(id), origin) {
            return;
        }
        if self.is_loop(flow.record.as_deref()) {
            return self.transport.discard(Discard::Loop);
        }
        let Some(label) = acceptable(flow.label) else {
            self.refuse_resv(origin.neighbor, id.session, resv.style, flow, ErrorCode::UNACCEPTABLE_LABEL);
            return self.doomed.push_back((id, ErrorCode::UNACCEPTABLE_LABEL));
        };
        let Some(lsp) = self.lsps.get_mut(&id) else { return };
        self.transport.hold(State::Resv(id), origin, resv.refresh_ms);
        let reservation = Some(Reservation {
            label,
            style: resv.style,
            flowspec: flow.flowspec.clone(),
            record: flow.record.clone(),
            interface_id: resv.interface_id,
            carried: resv.carried.clone(),
        });
        if lsp.reservation == reservation {
            return;
        }
        lsp.reservation = reservation;
        let previous_hop = lsp.path.hop.address;
        match lsp.head().cloned() {
            Some(name) => self.instance_reserved(cx, &name, id),
            None => match self.bind_label(id) {
                Ok(()) => self.advertise_resv(id.session, previous_hop),
                Err(code) => self.doomed.push_back((id, code)),
            },
        }
    }

    fn refuse_resv(&mut self, next_hop: Ipv4Addr, session: Session, style: Style, flow: &Flow, code: ErrorCode) {
        let message = ResvErr {
            session,
            hop: Hop { address: self.local.peer(next_hop).local, handle: 0, interface: None },
            error: self.error(code),
            carried: Vec::new(),
            style,
            flowspec: Some(flow.flowspec.clone()),
            senders: vec![flow.sender],
        };
        self.send(next_hop, &Message::ResvErr(message));
    }

    /// Makes the reservation that a tail answers a Path with.
    pub(crate) fn offer_reservation(&mut self, id: LspId) -> Result<(), ErrorCode> {
        let Some(lsp) = self.lsps.get_mut(&id) else { return Ok(()) };
        let path = &lsp.path;
        let null = match path.request.l3pid() {
            ethernet::IPV4 if self.settings.explicit_null => Label::IPV4_EXPLICIT_NULL,
            ethernet::IPV6 if self.settings.explicit_null => Label::IPV6_EXPLICIT_NULL,
            ethernet::IPV4 | ethernet::IPV6 | ethernet::MPLS => Label::IMPLICIT_NULL,
            _ => return Err(ErrorCode::UNSUPPORTED_L3PID),
        };
        let own_id = path.interface_id.and_then(|far| self.hierarchy.tail_id(DataInterface::Unnumbered(far)));
        let shared = path.has_flag(SessionAttribute::SHARED_EXPLICIT);
        lsp.reservation = Some(Reservation {
            label: null,
            style: if shared { Style::SharedExplicit } else { Style::FixedFilter },
            flowspec: path.tspec.flowspec(path.adspec.as_ref().and_then(Adspec::mtu)),
            record: Some(path.refuses_php().then(Recorded::no_php).into_iter().collect()),
            interface_id: own_id.map(|id| Unnumbered { router: self.local.router_id, id }),
            carried: Vec::new(),
        });
        Ok(())
    }

    /// Where a reserved LSP's packets go from here.
    pub(crate) fn way_out(&self, lsp: &Lsp) -> Option<lsr_model::Path> {
        let downstream = lsp.downstream.as_ref()?;
        let next_hop = match &downstream.link {
            Link::Interface(name) => NextHop::Neighbor { interface: name.clone(), via: downstream.neighbor.into() },
            Link::Adjacency(id) => NextHop::Tunnel(self.hierarchy.adjacencies.get(id)?.name.clone()),
        };
        Some(lsr_model::Path::new(next_hop, [lsp.reservation.as_ref()?.label]))
    }

    /// What the tail does with a label of its own; `None` if a null label will do.
    fn tail_action(&self, path: &Path, arrival: &Space) -> Option<Action> {
        let root = path.id.sender.address;
        // RFC 5331 section 7. The labels under a forwarding adjacency's are our own.
        if path.refuses_php() && path.interface_id.is_none() && self.settings.upstream_roots.contains(&root) {
            return Some(Action::Lookup { space: Space::Upstream(root.into()) });
        }
        // After a pop before us, a nested LSP's label would be looked up in the interface's own space.
        (path.refuses_php() || *arrival != Space::Platform).then_some(Action::Lookup { space: Space::Platform })
    }

    /// Gives a reserved LSP its incoming label, and that label its entry.
    pub(crate) fn bind_label(&mut self, id: LspId) -> Result<(), ErrorCode> {
        let Some(lsp) = self.lsps.get(&id) else { return Ok(()) };
        let Some(reservation) = &lsp.reservation else { return Ok(()) };
        let space = match &lsp.upstream {
            Upstream::Head(_) => return Ok(()),
            Upstream::Interface(name) => self.local.interfaces.get(name).ok_or(ErrorCode::NO_ROUTE)?.space.clone(),
            Upstream::Adjacency(_) => Space::Platform,
        };
        let action = match lsp.downstream {
            Some(_) => Some(Action::forward([self.way_out(lsp).ok_or(ErrorCode::NO_ROUTE)?])),
            None => self.tail_action(&lsp.path, &space),
        };
        let kept = lsp.in_label.as_ref().filter(|old| old.space == space && !old.label.is_special_purpose());
        let label = match (&action, kept) {
            (None, _) => reservation.label,
            (Some(_), Some(kept)) => kept.label,
            (Some(_), None) => self.labels.allocate().ok_or(ErrorCode::NO_LABEL)?,
        };
        let key = IlmKey { space: space.clone(), label };
        let old = self.lsps.get_mut(&id).and_then(|lsp| lsp.in_label.replace(key.clone()));
        old.filter(|old| *old != key).into_iter().for_each(|old| self.release_label(old));
        if let Some(action) = action {
            self.labeled.insert(label, id);
            self.changes.insert(Entry::Ilm(key), Change::SetIlm(IlmEntry::new(space, label, action)));
        }
        Ok(())
    }

    /// Tells a previous hop of the labels of all the session's LSPs that come from it.
    pub(crate) fn advertise_resv(&mut self, session: Session, previous_hop: Ipv4Addr) {
        let advertisement = Advertisement::Resv(session, previous_hop);
        let Some(mut resv) = self.compose_resv(session, previous_hop) else {
            return self.transport.withdraw(advertisement);
        };
        let peer = self.local.peer(previous_hop);
        let mut message = Outgoing::from(&Message::Resv(resv.clone()));
        if message.objects.len() > peer.room() {
            for flow in resv.flows.iter_mut().filter(|flow| flow.record.is_some()) {
                flow.record = None;
                let lsp = self.lsps.get(&LspId { session, sender: flow.sender });
                if let Some(next_hop) = lsp.and_then(|lsp| lsp.downstream.as_ref()).map(|next| next.neighbor) {
                    self.refuse_resv(next_hop, session, resv.style, flow, ErrorCode::RECORD_TOO_LARGE);
                }
            }
            message = Outgoing::from(&Message::Resv(resv));
        }
        self.transport.advertise(advertisement, &peer, message);
    }

    fn compose_resv(&self, session: Session, previous_hop: Ipv4Addr) -> Option<Resv> {
        let lsps = self.lsps.range(session.lsps()).filter(|(_, lsp)| lsp.previous_hop() == Some(previous_hop));
        let mut bound: Vec<_> = lsps
            .filter_map(|(_, lsp)| Some((lsp.as_ref(), lsp.reservation.as_ref()?, lsp.in_label.as_ref()?)))
            .collect();
        // The newest comes first, for routers that read one filter only.
        bound.sort_by_key(|(lsp, ..)| std::cmp::Reverse(lsp.serial));
        let (newest, Reservation { style, interface_id, carried, .. }, _) = bound.first()?;
        let largest =
            bound.iter().map(|(_, reservation, _)| &reservation.flowspec).rev().max_by_key(|spec| spec.rate())?;
        let hop = self.hop_toward_head(&newest.path);
        let flow = |&(lsp, reservation, key): &(&Lsp, &Reservation, &IlmKey)| {
            let label = LabelValue { value: key.label.get(), generalized: lsp.path.request.is_generalized() };
            let record = reservation.record.as_ref().filter(|_| lsp.path.record.is_some()).map(|rest| {
                let flags = if key.space == Space::Platform { Recorded::GLOBAL_LABEL } else { 0 };
                let label =
                    lsp.path.has_flag(SessionAttribute::RECORD_LABELS).then_some(Recorded::Label { label, flags });
                [self.recorded_arrival(lsp, hop.address)].into_iter().chain(label).chain(rest.iter().cloned()).collect()
            });
            let flowspec = if *style == Style::SharedExplicit { largest } else { &reservation.flowspec };
            Flow { flowspec: flowspec.clone(), sender: lsp.path.id.sender, label, record }
        };
        Some(Resv {
            session,
            hop,
            refresh_ms: self.settings.refresh_interval * 1000,
            interface_id: *interface_id,
            carried: carried.clone(),
            style: *style,
            flows: bound.iter().map(flow).collect(),
        })
    }

    /// Our end of the link that an LSP comes by.
    fn recorded_arrival(&self, lsp: &Lsp, own_address: Ipv4Addr) -> Recorded {
        match lsp.upstream {
            Upstream::Adjacency(DataInterface::Numbered(head)) => Recorded::address(crate::hierarchy::other_end(head)),
            Upstream::Adjacency(far) if let Some(id) = self.hierarchy.tail_id(far) => {
                Recorded::Unnumbered { interface: Unnumbered { router: self.local.router_id, id }, flags: 0 }
            }
            _ => Recorded::address(own_address),
        }
    }

    pub(crate) fn resv_tear_received(&mut self, cx: &Context, origin: &Origin, tear: &ResvTear) {
        for &sender in &tear.senders {
            let id = LspId { session: tear.session, sender };
            if !self.is_next_hop(cx, id, origin.neighbor) {
                self.transport.discard(Discard::NoState);
            } else if !self.transport.is_out_of_order(State::Resv(id), origin) {
                self.lose_reservation(id, tear.carried.clone(), "the reservation was torn down");
            }
        }
    }

    /// Takes an LSP's label away. Its Path stays, except at the head, which starts over.
    pub(crate) fn lose_reservation(&mut self, id: LspId, carried: Vec<Carried>, cause: &str) {
        self.transport.release(State::Resv(id));
        let Some(lsp) = self.lsps.get_mut(&id) else { return };
        let Some(reservation) = lsp.reservation.take() else { return };
        if let Some(name) = lsp.head().cloned() {
            self.remove(id, Vec::new());
            self.instance_failed(&name, id, cause.into());
        } else if let Some(label) = lsp.in_label.take() {
            let path = lsp.path.clone();
            self.release_label(label);
            self.advertise_resv(id.session, path.hop.address);
            self.send_resv_tear(&path, Some(&reservation), carried);
        }
    }

    pub(crate) fn send_resv_tear(&mut self, path: &Path, reservation: Option<&Reservation>, carried: Vec<Carried>) {
        let Some(Reservation { style, flowspec, .. }) = reservation else { return };
        let tear = ResvTear {
            session: path.id.session,
            hop: self.hop_toward_head(path),
            carried,
            style: *style,
            flowspec: Some(flowspec.clone()),
            senders: vec![path.id.sender],
        };
        self.send(path.hop.address, &Message::ResvTear(tear));
    }

    pub(crate) fn resv_err_received(&mut self, origin: &Origin, error: &ResvErr) {
        for &sender in &error.senders {
            let lsp = self.lsps.get(&LspId { session: error.session, sender });
            let Some(lsp) = lsp.filter(|lsp| lsp.previous_hop() == Some(origin.neighbor)) else {
                self.transport.discard(Discard::NoState);
                continue;
            };
            match &lsp.downstream {
                Some(downstream) => {
                    let Some(hop) = downstream.tear.as_ref().map(|tear| tear.hop) else { continue };
                    self.send(
                        downstream.neighbor,
                        &Message::ResvErr(ResvErr { hop, senders: vec![sender], ..error.clone() }),
                    );
                }
                None if error.error.code == ErrorCode::RECORD_TOO_LARGE => {
                    self.send_path_err(&lsp.path.clone(), ErrorCode::RECORD_NOTIFICATION);
                }
                None => {}
            }
        }
    }
}
