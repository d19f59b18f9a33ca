//! RSVP messages as values, and as bytes.

mod decode;
mod encode;
mod error;
mod frame;
mod intserv;
mod objects;
mod route;
#[cfg(test)]
mod tests;

pub(crate) use decode::{Rejection, decode};
pub(crate) use error::ErrorCode;
pub(crate) use frame::{Frame, HEADER_LEN, Kind, Malformed, Object, class, finish, put_object, start};
pub(crate) use intserv::{Adspec, TrafficSpec};
pub(crate) use objects::*;
pub(crate) use route::{Explicit, Node, Recorded};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Path(Box<Path>),
    Resv(Resv),
    PathErr(PathErr),
    ResvErr(ResvErr),
    PathTear(PathTear),
    ResvTear(ResvTear),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    pub id: LspId,
    pub hop: Hop,
    pub refresh_ms: u32,
    pub explicit: Option<Vec<Explicit>>,
    pub request: LabelRequest,
    pub attribute: Option<SessionAttribute>,
    /// LSP_TUNNEL_INTERFACE_ID: the head's name for the forwarding adjacency.
    pub interface_id: Option<Unnumbered>,
    pub carried: Vec<Carried>,
    pub tspec: TrafficSpec,
    pub adspec: Option<Adspec>,
    pub record: Option<Vec<Recorded>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Resv {
    pub session: Session,
    pub hop: Hop,
    pub refresh_ms: u32,
    /// LSP_TUNNEL_INTERFACE_ID: the tail's name for the forwarding adjacency.
    pub interface_id: Option<Unnumbered>,
    pub carried: Vec<Carried>,
    pub style: Style,
    pub flows: Vec<Flow>,
}

/// A flow descriptor: what is reserved for one sender.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Flow {
    pub flowspec: TrafficSpec,
    pub sender: Sender,
    pub label: LabelValue,
    pub record: Option<Vec<Recorded>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PathErr {
    pub id: LspId,
    /// Only in answer to an IF_ID RSVP_HOP (RFC 4206 section 6.1.1).
    pub hop: Option<Hop>,
    pub error: ErrorSpec,
    /// The route from the subobject at fault on (RFC 3209 section 4.3.6).
    pub explicit: Option<Vec<Explicit>>,
    pub carried: Vec<Carried>,
    pub tspec: Option<TrafficSpec>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ResvErr {
    pub session: Session,
    pub hop: Hop,
    pub error: ErrorSpec,
    pub carried: Vec<Carried>,
    pub style: Style,
    pub flowspec: Option<TrafficSpec>,
    pub senders: Vec<Sender>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PathTear {
    pub id: LspId,
    pub hop: Hop,
    pub carried: Vec<Carried>,
    pub tspec: Option<TrafficSpec>,
    pub adspec: Option<Adspec>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ResvTear {
    pub session: Session,
    pub hop: Hop,
    pub carried: Vec<Carried>,
    pub style: Style,
    pub flowspec: Option<TrafficSpec>,
    pub senders: Vec<Sender>,
}

impl Path {
    /// The setup and holding priorities. An LSP never takes resources at a priority that it could not keep them at,
    /// or two such LSPs would preempt each other for ever.
    pub(crate) fn priorities(&self) -> (u8, u8) {
        self.attribute.as_ref().map_or((LOWEST_PRIORITY, LOWEST_PRIORITY), |attribute| {
            let hold = attribute.hold.min(LOWEST_PRIORITY);
            (attribute.setup.clamp(hold, LOWEST_PRIORITY), hold)
        })
    }

    pub(crate) fn has_flag(&self, flag: u8) -> bool {
        self.attribute.as_ref().is_some_and(|attribute| attribute.flags & flag != 0)
    }

    pub(crate) fn affinities(&self) -> Affinities {
        self.attribute.as_ref().and_then(|attribute| attribute.affinities).unwrap_or_default()
    }

    /// Bits a second. GMPLS puts the bandwidth in the peak rate (RFC 3473 section 2.2).
    pub(crate) fn bandwidth(&self) -> Option<u64> {
        let peak = self.request.is_generalized().then(|| self.tspec.peak()).flatten();
        peak.or_else(|| self.tspec.rate())
    }

    pub(crate) fn refuses_php(&self) -> bool {
        self.carried.iter().any(Carried::refuses_php)
    }
}
