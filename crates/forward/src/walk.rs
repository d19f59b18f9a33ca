//! The general path: from a frame's first byte to what should be sent, without changing it.
//!
//! The steps are in `labels`, `route`, `tunnel_tail` and `encapsulate`.

use std::net::IpAddr;

use lsr_fib::{Interface, InterfaceId, NextHopId, Path, Paths, PortId, SpaceId, Target, View};
use lsr_model::{DropReason, Mac, limits};
use lsr_packet::ethernet;

use crate::egress::{Egress, Headers};
use crate::hash::FlowHash;
use crate::outcome::Cause;

const LLDP: u16 = 0x88cc;
/// An ethertype field up to this is a length, as in the frames of IS-IS.
const LONGEST_LLC: u16 = 1500;

/// Hears a walk explain itself.
pub(crate) trait Listener {
    const LISTENS: bool;

    fn hear(&mut self, _step: String) {}
}

pub(crate) struct Silent;

impl Listener for Silent {
    const LISTENS: bool = false;
}

/// Tells the listener. For a silent one, this compiles to nothing.
macro_rules! explain {
    ($walk:expr, $($format:tt)*) => {
        if L::LISTENS {
            let step = format!($($format)*);
            $walk.listener.hear(step);
        }
    };
}
pub(crate) use explain;

/// Why a walk ends without something to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exception {
    Drop(DropReason),
    /// For the host: a frame that is not IP, or the IP packet at `start`, whose TTL is now `ttl`.
    Host {
        cause: Cause,
        ip: Option<(u16, u8)>,
    },
    Oam,
    Expired,
    NoRoute,
    /// An IP packet of at most `mtu` bytes would have fitted.
    TooBig {
        mtu: u16,
        may_fragment: bool,
    },
    Unresolved(InterfaceId, IpAddr),
}

impl From<DropReason> for Exception {
    #[inline]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

impl Exception {
    /// Why the slow path gets the frame, or else why it is dropped.
    #[inline]
    pub(crate) fn cause(self) -> Result<Cause, DropReason> {
        Ok(match self {
            Self::Drop(reason) => return Err(reason),
            Self::Host { cause, .. } => cause,
            Self::Oam => Cause::Oam,
            Self::Expired => Cause::Expired,
            Self::NoRoute => Cause::NoRoute,
            Self::TooBig { may_fragment: true, .. } => Cause::Fragment,
            Self::TooBig { .. } => Cause::TooBig,
            Self::Unresolved(..) => Cause::Unresolved,
        })
    }
}

/// What is left of the frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor {
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) header: Next,
    pub(crate) inherited: Inherited,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Next {
    Label(SpaceId),
    /// With the ethertype that it must agree with, if anything has said so.
    Ip(Option<u16>),
}

/// What a popped label hands to the header under it (RFC 3443 section 3.4, RFC 3270 section 2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Inherited {
    /// Nothing was popped.
    Nothing,
    /// A pipe ended: the header's own values hold.
    Pipe,
    Uniform {
        ttl: u8,
        class: u8,
    },
    /// From a special-purpose label, whose LSP may be of any model: the TTL can only fall, and the
    /// class is the header's own (RFC 4182 section 3).
    AtMost {
        ttl: u8,
    },
}

impl Inherited {
    /// The TTL and traffic class in force for a header that has `own_ttl` and `own_class`.
    #[inline]
    pub(crate) fn apply(self, own_ttl: u8, own_class: u8) -> (u8, u8) {
        match self {
            Self::Nothing | Self::Pipe => (own_ttl, own_class),
            Self::Uniform { ttl, class } => (ttl, class),
            Self::AtMost { ttl } => (ttl.min(own_ttl), own_class),
        }
    }
}

impl Cursor {
    #[inline]
    pub(crate) fn new(start: usize, end: usize, header: Next) -> Self {
        Self { start, end, header, inherited: Inherited::Nothing }
    }
}

/// The bytes that are sent on under new headers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Payload {
    pub(crate) start: usize,
    pub(crate) end: usize,
    /// Whether it starts with a label.
    pub(crate) labeled: bool,
    pub(crate) origin: Origin,
    /// The outgoing TTL.
    pub(crate) ttl: u8,
    pub(crate) class: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// It lies under the label that was looked up.
    Switched,
    /// It is the IP packet that was looked up.
    Routed,
    /// It is the router's own, and leaves as it is.
    Own,
}

/// What a lookup found.
#[derive(Clone, Copy)]
pub(crate) enum Action<'v> {
    /// A slot's own swap, or with no label its pop.
    One {
        next_hop: NextHopId,
        label: Option<u32>,
        pipe: bool,
    },
    Forward(&'v Paths),
    Replicate(&'v Paths),
}

pub(crate) enum Step<'v> {
    Continue(Cursor),
    Found(Payload, Action<'v>),
}

/// The branches of a replication that are still to come. The local one is last.
struct Replication<'v> {
    payload: Payload,
    paths: &'v Paths,
    next: usize,
}

pub(crate) struct Walk<'v, L> {
    pub(crate) view: &'v View<'v>,
    pub(crate) listener: L,
    pub(crate) ingress: Option<(InterfaceId, &'v Interface)>,
    /// The packet as it came off the link, or out of the last IP tunnel.
    pub(crate) received: Cursor,
    pub(crate) hash: Option<FlowHash>,
    /// A Router Alert label was popped, and goes back on top.
    pub(crate) router_alert: bool,
    /// The number of the copy that the last step was for.
    pub(crate) branch: u16,
    /// The packet came to a group, or is being replicated.
    pub(crate) multipoint: bool,
    /// What the entries that are hit count.
    pub(crate) frame_len: usize,
    lookups: usize,
    replication: Option<Replication<'v>>,
}

impl<'v, L: Listener> Walk<'v, L> {
    #[inline]
    pub(crate) fn new(view: &'v View<'v>, listener: L, frame_len: usize) -> Self {
        Self {
            view,
            listener,
            ingress: None,
            received: Cursor::new(0, frame_len, Next::Ip(None)),
            hash: None,
            router_alert: false,
            branch: 0,
            multipoint: false,
            frame_len,
            lookups: 0,
            replication: None,
        }
    }

    #[inline]
    pub(crate) fn ingress_id(&self) -> Option<InterfaceId> {
        self.ingress.map(|(id, _)| id)
    }

    /// Walks a frame that came on `port`, up to its first copy.
    #[inline(always)]
    pub(crate) fn frame(&mut self, port: PortId, frame: &[u8], headers: &mut Headers) -> Result<Egress, Exception> {
        let cursor = self.ethernet(port, frame)?;
        self.packet(cursor, frame, headers)
    }

    /// Walks a packet without its link header, up to its first copy.
    #[inline(always)]
    pub(crate) fn packet(&mut self, cursor: Cursor, frame: &[u8], headers: &mut Headers) -> Result<Egress, Exception> {
        self.received = cursor;
        let (payload, action) = self.look_up(cursor, frame)?;
        self.act(payload, action, frame, headers)
    }

    #[inline]
    pub(crate) fn has_more_branches(&self) -> bool {
        self.replication.is_some()
    }

    pub(crate) fn next_branch(&mut self, frame: &[u8], headers: &mut Headers) -> Result<Egress, Exception> {
        self.branch += 1;
        self.replicate(frame, headers)
    }

    #[inline(always)]
    fn ethernet(&mut self, port: PortId, frame: &[u8]) -> Result<Cursor, Exception> {
        let header = ethernet::Header::parse(frame).map_err(|_| DropReason::Truncated)?;
        let (id, interface) = self.view.receiver(port, header.vlan).ok_or(DropReason::UnknownVlan)?;
        self.ingress = Some((id, interface));
        explain!(
            self,
            "{} receives ethertype {:#06x} for {}",
            interface.name,
            header.ethertype,
            Mac(header.destination)
        );
        let ours = header.destination == interface.mac.0;
        self.multipoint = !ours;
        let next = match header.ethertype {
            _ if !ours && !header.is_group() => return Err(DropReason::OtherStation.into()),
            ethernet::MPLS | ethernet::MPLS_UPSTREAM if !ours && !header.is_mpls_group() => {
                return Err(DropReason::OtherStation.into());
            }
            ethernet::MPLS | ethernet::MPLS_UPSTREAM if !interface.mpls => return Err(DropReason::MplsDisabled.into()),
            ethernet::MPLS => {
                explain!(
                    self,
                    "0x8847 means a downstream-assigned label, in {}",
                    self.space_name(interface.downstream)
                );
                Next::Label(interface.downstream)
            }
            ethernet::MPLS_UPSTREAM => {
                explain!(self, "0x8848 means a context label, in {}", self.space_name(interface.lan));
                Next::Label(interface.lan)
            }
            ethernet::IPV4 | ethernet::IPV6 => {
                if !ours {
                    crate::route::ensure_group_packet(&frame[header.len..])?;
                }
                Next::Ip(Some(header.ethertype))
            }
            ethernet::ARP => return Err(self.for_host(Cause::Neighbor, None)),
            ..=LONGEST_LLC => return Err(self.for_host(Cause::Control, None)),
            LLDP => return Err(self.for_host(Cause::Host, None)),
            _ => return Err(DropReason::UnknownEthertype.into()),
        };
        Ok(Cursor::new(header.len, frame.len(), next))
    }

    pub(crate) fn for_host(&self, cause: Cause, ip: Option<(u16, u8)>) -> Exception {
        match self.ingress {
            Some((_, interface)) if !interface.host => DropReason::NoHost.into(),
            _ => Exception::Host { cause, ip },
        }
    }

    #[inline(always)]
    fn look_up(&mut self, mut cursor: Cursor, frame: &[u8]) -> Result<(Payload, Action<'v>), Exception> {
        loop {
            let step = match cursor.header {
                Next::Label(_) if self.lookups == limits::LOOKUP_DEPTH => return Err(DropReason::LookupDepth.into()),
                Next::Label(space) => {
                    self.lookups += 1;
                    self.label(cursor, space, frame)?
                }
                Next::Ip(ethertype) => self.ip(cursor, ethertype, frame)?,
            };
            match step {
                Step::Continue(next) => cursor = next,
                Step::Found(payload, action) => return Ok((payload, action)),
            }
        }
    }

    #[inline]
    pub(crate) fn act(
        &mut self,
        payload: Payload,
        action: Action<'v>,
        frame: &[u8],
        headers: &mut Headers,
    ) -> Result<Egress, Exception> {
        match action {
            Action::One { next_hop, label, pipe } => {
                let path = Path::new(Target::Neighbor(next_hop), label.as_slice());
                self.encapsulate(payload, &path, pipe, None, frame, headers)
            }
            Action::Forward(paths) => {
                let path = self.choose(paths, 0, payload, frame)?;
                self.encapsulate(payload, path, paths.pipe, paths.traffic_class, frame, headers)
            }
            Action::Replicate(paths) => {
                explain!(self, "replicate to {} branches", paths.primary.len());
                self.multipoint = true;
                self.replication = Some(Replication { payload, paths, next: 0 });
                self.replicate(frame, headers)
            }
        }
    }

    fn replicate(&mut self, frame: &[u8], headers: &mut Headers) -> Result<Egress, Exception> {
        let Replication { payload, paths, next } = self.replication.take().ok_or(DropReason::PathDown)?;
        let path = paths.primary.get(next).ok_or(DropReason::PathDown)?;
        if next + 1 < paths.primary.len() {
            self.replication = Some(Replication { payload, paths, next: next + 1 });
        }
        if path.target != Target::Local {
            if payload.origin == Origin::Switched && payload.ttl == 0 {
                return Err(DropReason::TtlExpired.into());
            }
            return self.encapsulate(payload, path, paths.pipe, paths.traffic_class, frame, headers);
        }
        explain!(self, "the local branch pops the label");
        let inherited = if paths.pipe {
            Inherited::Pipe
        } else {
            Inherited::Uniform { ttl: payload.ttl + 1, class: payload.class }
        };
        let header = if payload.labeled { Next::Label(SpaceId::PLATFORM) } else { Next::Ip(None) };
        let (payload, action) =
            self.look_up(Cursor { start: payload.start, end: payload.end, header, inherited }, frame)?;
        self.act(payload, action, frame, headers)
    }

    pub(crate) fn space_name(&self, space: SpaceId) -> String {
        self.view.space_name(space).map(ToString::to_string).unwrap_or_default()
    }
}
