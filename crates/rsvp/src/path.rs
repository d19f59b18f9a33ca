//! Path, PathTear and PathErr.

use lsr_model::{Name, rsvp::MAX_LSPS, te::Switching};

use crate::{
    Context, Rsvp,
    admission::Link,
    lsp::{Lsp, Upstream},
    transport::{Advertisement, Discard, Origin, Outgoing, State},
    wire::{
        Adspec, DataInterface, ErrorCode, ErrorSpec, Hop, LabelRequest, LspId, Message, Node, Path, PathErr, PathTear,
        Recorded, Unnumbered,
    },
};

const MAX_SENDERS: usize = 256;
const MAX_HOP_COUNT: u32 = 255;

impl Rsvp {
    pub(crate) fn path_received(&mut self, cx: &mut Context, interface: &Name, origin: &Origin, path: Path) {
        let id = path.id;
        if self.transport.is_out_of_order(State::Path(id), origin) {
            return;
        }
        let known = self.lsps.get(&id);
        if known.is_some_and(|lsp| lsp.path == path && lsp.head().is_none()) {
            // A new identifier for the same Path comes from a router that has lost its state, and the Resv with it.
            if self.transport.hold(State::Path(id), origin, path.refresh_ms) {
                self.transport.withdraw(Advertisement::Resv(id.session, path.hop.address));
                self.advertise_resv(id.session, path.hop.address);
            }
            return;
        }
        if known.is_some_and(|lsp| !self.may_replace(lsp, &path)) {
            return self.send_path_err(&path, ErrorCode::LOOP);
        }
        let upstream = self.check_arrival(cx, interface, origin, &path);
        let upstream = upstream.and_then(|upstream| self.check_request(&path).map(|()| upstream));
        let refresh_ms = path.refresh_ms;
        match (self.lsps.get_mut(&id), upstream) {
            (Some(lsp), Ok(upstream)) if lsp.upstream == upstream && takes_same_way(&lsp.path, &path) => {
                lsp.path = path
            }
            (_, upstream) => {
                self.remove(id, Vec::new());
                // What fell with the old state must not take the new with it.
                self.settle(cx);
                let routed = upstream.and_then(|upstream| Ok((upstream, self.route_received(cx, &path)?)));
                match routed {
                    Ok((upstream, downstream)) => self.insert(path, upstream, downstream),
                    Err(code) => return self.send_path_err(&path, code),
                }
            }
        }
        self.transport.hold(State::Path(id), origin, refresh_ms);
        self.renew(id);
    }

    /// Whether a Path can take over an LSP's state, or is that LSP come round again or an impostor.
    fn may_replace(&self, lsp: &Lsp, path: &Path) -> bool {
        let (Some(old), new) = (lsp.previous_hop(), path.hop.address) else { return false };
        old == new
            || (path.record.is_some() && !self.is_loop(path.record.as_deref()))
                && lsp.neighbors().all(|neighbor| neighbor != new)
                && self.transport.may_speak_for(new, old)
    }

    /// Finds the link that the LSP's packets will come by.
    fn check_arrival(
        &self,
        cx: &Context,
        interface: &Name,
        origin: &Origin,
        path: &Path,
    ) -> Result<Upstream, ErrorCode> {
        let Some(data_interface) = path.hop.interface else {
            let adjacent = origin.ttl_intact.then(|| Upstream::Interface(interface.clone()));
            return adjacent.ok_or(ErrorCode::NON_RSVP_ROUTER);
        };
        // RFC 4206 section 6.1.1: no TTL check, but the link must end here and start at the previous hop.
        let attached = match data_interface {
            DataInterface::Numbered(far_end) => self.local.peer(far_end).interface.map(|name| (name, far_end)),
            DataInterface::Unnumbered(Unnumbered { router, id }) => {
                let mut links = self.local.unnumbered(cx.database);
                links
                    .find(|(_, link)| (link.to, link.remote_id) == (router, Some(id)))
                    .map(|(name, _)| (name.clone(), router))
            }
        };
        let attached = attached.map(|(name, far_end)| (Upstream::Interface(name), far_end));
        let adjacency = || Some((Upstream::Adjacency(data_interface), self.hierarchy.head_of(data_interface)?));
        let (upstream, far_end) = attached.or_else(adjacency).ok_or(ErrorCode::UNKNOWN_INTERFACE)?;
        let router = |address| cx.database.router_of(address).unwrap_or(address);
        (router(far_end) == router(path.hop.address)).then_some(upstream).ok_or(ErrorCode::UNKNOWN_INTERFACE)
    }

    fn check_request(&self, path: &Path) -> Result<(), ErrorCode> {
        let check = |holds: bool, code| holds.then_some(()).ok_or(code);
        let hops = path.adspec.as_ref().and_then(Adspec::hop_count).unwrap_or_default();
        check(!self.is_loop(path.record.as_deref()) && hops <= MAX_HOP_COUNT, ErrorCode::LOOP)?;
        check(path.bandwidth().is_some(), ErrorCode::BAD_TSPEC)?;
        if let LabelRequest::Generalized { encoding, switching, .. } = path.request {
            check(encoding == LabelRequest::PACKET_ENCODING, ErrorCode::UNSUPPORTED_ENCODING)?;
            check(Switching(switching).is_packet(), ErrorCode::SWITCHING_TYPE)?;
        }
        let has_room = self.lsps.len() < MAX_LSPS && self.lsps.range(path.id.session.lsps()).count() < MAX_SENDERS;
        check(has_room || self.lsps.contains_key(&path.id), ErrorCode::TABLE_FULL)
    }

    /// Brings an LSP's bandwidth, label and messages in line with its Path and the configuration.
    pub(crate) fn renew(&mut self, id: LspId) {
        let Some(lsp) = self.lsps.get(&id) else { return };
        let previous_hop = lsp.previous_hop();
        let renewed = if lsp.downstream.is_some() { self.admit(id) } else { self.offer_reservation(id) };
        if let Err(code) = renewed.and_then(|()| self.bind_label(id)) {
            return self.doomed.push_back((id, code));
        }
        self.advertise_path(id);
        previous_hop.into_iter().for_each(|previous_hop| self.advertise_resv(id.session, previous_hop));
    }

    pub(crate) fn advertise_path(&mut self, id: LspId) {
        let Some(lsp) = self.lsps.get(&id) else { return };
        let Some(downstream) = &lsp.downstream else { return };
        let peer = self.local.peer(downstream.neighbor);
        let (interface, mtu) = match &downstream.link {
            Link::Interface(name) => {
                let unnumbered = downstream.local_id.map(|id| Unnumbered { router: self.local.router_id, id });
                let mtu = self.local.interfaces.get(name).map_or(peer.mtu, |link| link.labeled_mtu);
                (unnumbered.map(DataInterface::Unnumbered), mtu)
            }
            Link::Adjacency(adjacency) => match self.data_interface(*adjacency) {
                Some((interface, mtu)) => (Some(interface), mtu),
                None => return,
            },
        };
        let own = match interface {
            Some(DataInterface::Unnumbered(interface)) => Recorded::Unnumbered { interface, flags: 0 },
            Some(DataInterface::Numbered(address)) => Recorded::address(address),
            None => Recorded::address(peer.local),
        };
        let capacity = self.ledgers.get(&downstream.link).map_or(0, |ledger| ledger.capacity.largest_lsp);
        let mut path = Path {
            hop: Hop { address: peer.local, handle: 0, interface },
            refresh_ms: self.settings.refresh_interval * 1000,
            explicit: downstream.explicit.clone(),
            adspec: lsp.path.adspec.as_ref().map(|adspec| adspec.composed(mtu, capacity)),
            record: lsp.path.record.as_ref().map(|record| [&[own], record.as_slice()].concat()),
            ..lsp.path.clone()
        };
        let mut message = Outgoing::from(&Message::Path(Box::new(path.clone())));
        if message.objects.len() > peer.room() && path.record.take().is_some() {
            message = Outgoing::from(&Message::Path(Box::new(path.clone())));
            if lsp.head().is_none() {
                self.send_path_err(&lsp.path.clone(), ErrorCode::RECORD_TOO_LARGE);
            }
        }
        self.transport.advertise(Advertisement::Path(id), &peer, message);
        if let Some(downstream) = self.lsps.get_mut(&id).and_then(|lsp| lsp.downstream.as_mut()) {
            let Path { hop, tspec, adspec, .. } = path;
            downstream.tear = Some(PathTear { id, hop, carried: Vec::new(), tspec: Some(tspec), adspec });
        }
    }

    pub(crate) fn path_tear_received(&mut self, origin: &Origin, tear: PathTear) {
        if self.lsps.get(&tear.id).and_then(|lsp| lsp.previous_hop()) != Some(origin.neighbor) {
            self.transport.discard(Discard::NoState);
        } else if !self.transport.is_out_of_order(State::Path(tear.id), origin) {
            self.remove(tear.id, tear.carried);
        }
    }

    pub(crate) fn path_err_received(&mut self, cx: &Context, origin: &Origin, message: PathErr) {
        let (id, error) = (message.id, message.error);
        let Some(lsp) = self.lsps.get(&id).filter(|_| self.is_next_hop(cx, id, origin.neighbor)) else {
            return self.transport.discard(Discard::NoState);
        };
        // The next hop has reserved since it refused (RFC 2961 section 4.5).
        if !error.code.is_notification() && self.transport.is_out_of_order(State::Resv(id), origin) {
            return;
        }
        match lsp.head().cloned() {
            Some(name) if error.code.is_notification() => self.notified(&name, id, error.code),
            Some(name) => {
                self.remove(id, Vec::new());
                self.instance_refused(cx, &name, id, error);
            }
            None => {
                let (previous_hop, hop) = (lsp.path.hop.address, self.path_err_hop(&lsp.path));
                self.send(previous_hop, &Message::PathErr(PathErr { hop, ..message }));
                // The PathTear also ends any state that a retransmitted Path has made anew.
                if error.flags & ErrorSpec::PATH_STATE_REMOVED != 0
                    && let Some(removed) = self.remove(id, Vec::new())
                {
                    self.send_resv_tear(&removed.path, removed.reservation.as_ref(), Vec::new());
                }
            }
        }
    }

    /// Answers a Path with an error. Unless that is a notification, this router has no state for the Path.
    pub(crate) fn send_path_err(&mut self, path: &Path, code: ErrorCode) {
        let flags = if code.is_notification() { 0 } else { ErrorSpec::PATH_STATE_REMOVED };
        let unknown_subobject = || {
            let route = path.explicit.as_ref().filter(|_| code == ErrorCode::BAD_EXPLICIT_ROUTE)?;
            Some(route[route.iter().position(|hop| matches!(hop.node, Node::Other(..)))?..].to_vec())
        };
        let message = PathErr {
            id: path.id,
            hop: self.path_err_hop(path),
            error: ErrorSpec { flags, interface: path.hop.interface, ..self.error(code) },
            explicit: unknown_subobject(),
            carried: Vec::new(),
            tspec: Some(path.tspec.clone()),
        };
        self.send(path.hop.address, &Message::PathErr(message));
    }

    fn path_err_hop(&self, path: &Path) -> Option<Hop> {
        path.hop.interface.map(|_| self.hop_toward_head(path))
    }

    /// Our RSVP_HOP in an answer to a Path, which returns its handle and its interface.
    pub(crate) fn hop_toward_head(&self, path: &Path) -> Hop {
        Hop { address: self.local.peer(path.hop.address).local, ..path.hop }
    }
}

/// Whether an LSP can be changed in place, as when its priority is promoted.
fn takes_same_way(old: &Path, new: &Path) -> bool {
    (old.hop, &old.explicit, old.request, old.interface_id) == (new.hop, &new.explicit, new.request, new.interface_id)
}
