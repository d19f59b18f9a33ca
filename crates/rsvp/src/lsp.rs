//! The state of one LSP at this router, and how it ends.

use std::net::Ipv4Addr;

use lsr_model::{Change, IlmKey, Label, Name};

use crate::{
    Context, Entry, Rsvp, Timer,
    admission::Link,
    transport::{Advertisement, State},
    wire::{
        Carried, DataInterface, ErrorCode, ErrorSpec, Explicit, LspId, Message, Path, PathTear, Recorded, Style,
        TrafficSpec, Unnumbered,
    },
};

pub(crate) struct Lsp {
    /// As it was received, or as the head made it.
    pub path: Path,
    /// Rises with each LSP that gets state here.
    pub serial: u64,
    pub upstream: Upstream,
    /// None at the tail.
    pub downstream: Option<Downstream>,
    /// What the next hop has reserved, or what the tail offers.
    pub reservation: Option<Reservation>,
    /// What the previous hop is told to send with. A null label is in no table.
    pub in_label: Option<IlmKey>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Upstream {
    Head(Name),
    Interface(Name),
    /// It is nested in a forwarding adjacency that ends here.
    Adjacency(DataInterface),
}

pub(crate) struct Downstream {
    pub link: Link,
    pub neighbor: Ipv4Addr,
    /// Our identifier of the link, if it is an unnumbered interface.
    pub local_id: Option<u32>,
    /// The explicit route from the neighbor on.
    pub explicit: Option<Vec<Explicit>>,
    /// The Path as the neighbor has it, less what a PathTear does not need. None while an FA-LSP is awaited.
    pub tear: Option<PathTear>,
}

#[derive(PartialEq)]
pub(crate) struct Reservation {
    pub label: Label,
    pub style: Style,
    pub flowspec: TrafficSpec,
    pub record: Option<Vec<Recorded>>,
    pub interface_id: Option<Unnumbered>,
    pub carried: Vec<Carried>,
}

impl Lsp {
    pub(crate) fn head(&self) -> Option<&Name> {
        if let Upstream::Head(name) = &self.upstream { Some(name) } else { None }
    }

    pub(crate) fn previous_hop(&self) -> Option<Ipv4Addr> {
        self.head().is_none().then_some(self.path.hop.address)
    }

    pub(crate) fn link(&self) -> Option<&Link> {
        self.downstream.as_ref().map(|downstream| &downstream.link)
    }

    pub(crate) fn neighbors(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.previous_hop().into_iter().chain(self.downstream.as_ref().map(|downstream| downstream.neighbor))
    }
}

impl Rsvp {
    pub(crate) fn insert(&mut self, path: Path, upstream: Upstream, downstream: Option<Downstream>) {
        self.last_serial += 1;
        let lsp = Lsp { path, serial: self.last_serial, upstream, downstream, reservation: None, in_label: None };
        self.hierarchy.enter(&lsp);
        self.dependents.enter(&lsp);
        self.lsps.insert(lsp.path.id, Box::new(lsp));
    }

    /// Frees all that an LSP holds, and tears it down from here on. The way back is told nothing.
    pub(crate) fn remove(&mut self, id: LspId, carried: Vec<Carried>) -> Option<Box<Lsp>> {
        let mut lsp = self.lsps.remove(&id)?;
        self.transport.release(State::Path(id));
        self.transport.release(State::Resv(id));
        self.transport.withdraw(Advertisement::Path(id));
        self.timers.cancel(&Timer::Retire(id));
        self.dependents.leave(&lsp);
        let nested = self.hierarchy.leave(&lsp);
        self.doom(nested);
        if let Some(downstream) = &mut lsp.downstream {
            self.release_bandwidth(&downstream.link, id);
            if let Some(tear) = downstream.tear.take() {
                self.send(downstream.neighbor, &Message::PathTear(PathTear { carried, ..tear }));
            }
        }
        if let Some(label) = lsp.in_label.clone() {
            self.release_label(label);
            self.advertise_resv(id.session, lsp.path.hop.address);
        }
        Some(lsp)
    }

    /// Ends an LSP for a cause that arose here, and tells both its ends.
    pub(crate) fn fail(&mut self, cx: &Context, id: LspId, code: ErrorCode) {
        let Some(lsp) = self.remove(id, Vec::new()) else { return };
        if let Some(name) = lsp.head() {
            return self.instance_refused(cx, name, id, self.error(code));
        }
        self.send_path_err(&lsp.path, code);
        if lsp.in_label.is_some() {
            // For a router that does not act on Path_State_Removed.
            self.send_resv_tear(&lsp.path, lsp.reservation.as_ref(), Vec::new());
        }
    }

    /// Fails the LSP that a change was for which the RIB did not take, so that none is reported up and forwards nothing.
    pub fn refused(&mut self, cx: &mut Context, change: &Change) {
        let id = match change {
            Change::SetTunnel(name, _) => self.head(name).and_then(|head| head.active.as_ref()).map(|active| active.id),
            Change::SetIlm(entry) => self.labeled.get(&entry.label).copied(),
            _ => None,
        };
        self.doomed.extend(id.map(|id| (id, ErrorCode::NOT_INSTALLED)));
        self.settle(cx);
    }

    pub(crate) fn error(&self, code: ErrorCode) -> ErrorSpec {
        ErrorSpec { node: self.local.router_id, flags: 0, code, interface: None }
    }

    pub(crate) fn release_label(&mut self, key: IlmKey) {
        if !key.label.is_special_purpose() {
            self.labels.release(key.label);
            self.labeled.remove(&key.label);
            self.changes.insert(Entry::Ilm(key.clone()), Change::DeleteIlm(key));
        }
    }

    pub(crate) fn send(&mut self, neighbor: Ipv4Addr, message: &Message) {
        self.transport.send(&self.local.peer(neighbor), message.into());
    }

    /// Whether a message from `sender` is the next hop's, from whichever of its addresses.
    pub(crate) fn is_next_hop(&self, cx: &Context, id: LspId, sender: Ipv4Addr) -> bool {
        let downstream = self.lsps.get(&id).and_then(|lsp| lsp.downstream.as_ref());
        let Some(neighbor) = downstream.filter(|next| next.tear.is_some()).map(|next| next.neighbor) else {
            return false;
        };
        let same_router = || match (cx.database.router_of(neighbor), cx.database.router_of(sender)) {
            (Some(one), Some(other)) => one == other,
            _ => {
                self.local.peer(neighbor).interface.is_some_and(|link| self.local.peer(sender).interface == Some(link))
            }
        };
        neighbor == sender || self.transport.may_speak_for(sender, neighbor) && same_router()
    }

    /// Whether a recorded route has passed this router already (RFC 3209 section 4.4.4).
    pub(crate) fn is_loop(&self, record: Option<&[Recorded]>) -> bool {
        record.into_iter().flatten().filter_map(Recorded::hop).any(|hop| self.local.owns(hop.address))
    }
}
