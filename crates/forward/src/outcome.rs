//! What became of each frame of a burst.

use lsr_fib::{InterfaceId, with_best_instructions};
use lsr_model::{DropReason, PuntClass};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The frame has been rewritten to leave by this interface.
    Send(InterfaceId),
    Drop(DropReason),
    /// The frame is as it came, and is for `SlowPath::punted`.
    Punt(Punt),
}

/// Why a frame leaves the worker, and for which of its copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Punt(u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Control,
    Neighbor,
    Host,
    Oam,
    Expired,
    NoRoute,
    TooBig,
    Unresolved,
    Fragment,
}

/// By `Cause`. A packet that would have drawn an ICMP error is dropped for the same reason without one.
const CAUSES: [(PuntClass, DropReason); 9] = [
    (PuntClass::Control, DropReason::ControlRateLimit),
    (PuntClass::Neighbor, DropReason::NeighborRateLimit),
    (PuntClass::Host, DropReason::HostRateLimit),
    (PuntClass::Oam, DropReason::OamRateLimit),
    (PuntClass::Icmp, DropReason::TtlExpired),
    (PuntClass::Icmp, DropReason::NoRoute),
    (PuntClass::Icmp, DropReason::TooBig),
    (PuntClass::Unresolved, DropReason::Unresolved),
    (PuntClass::Fragment, DropReason::FragmentRateLimit),
];

const PUNT: u16 = 0x8000;
const DROP: u16 = 0x4000;
const NO_INTERFACE: u16 = u16::MAX;

impl Punt {
    pub(crate) fn new(cause: Cause, branch: u16) -> Self {
        Self((branch << 4 | cause as u16) & !PUNT)
    }

    /// For a queue of bytes.
    pub fn to_bits(self) -> u16 {
        self.0
    }

    pub fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    pub fn class(self) -> PuntClass {
        CAUSES[usize::from(self.0 & 0xf) % CAUSES.len()].0
    }

    /// What the frame is dropped as when its class is past its rate.
    pub fn over_limit(self) -> DropReason {
        CAUSES[usize::from(self.0 & 0xf) % CAUSES.len()].1
    }

    pub(crate) fn branch(self) -> u16 {
        self.0 >> 4
    }
}

/// A frame's ingress, fate and lengths in one word, so that a burst is summed up with vector instructions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome(u64);

/// A burst whose frames all came by one interface and all leave by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub ingress: InterfaceId,
    pub egress: InterfaceId,
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

impl Outcome {
    #[inline]
    pub(crate) fn new(ingress: Option<InterfaceId>, fate: Fate, received_len: usize, sent_len: usize) -> Self {
        let fate = match fate {
            Fate::Send(egress) => egress.0,
            Fate::Drop(reason) => DROP | reason as u16,
            Fate::Punt(punt) => PUNT | punt.0,
        };
        let ingress = ingress.map_or(NO_INTERFACE, |id| id.0);
        Self(
            u64::from(received_len as u16)
                | u64::from(sent_len as u16) << 16
                | u64::from(fate) << 32
                | u64::from(ingress) << 48,
        )
    }

    /// `None` for a frame that no interface receives.
    #[inline]
    pub fn ingress(self) -> Option<InterfaceId> {
        Some((self.0 >> 48) as u16).filter(|&id| id != NO_INTERFACE).map(InterfaceId)
    }

    #[inline]
    pub fn fate(self) -> Fate {
        match (self.0 >> 32) as u16 {
            bits @ PUNT.. => Fate::Punt(Punt(bits & !PUNT)),
            bits @ DROP.. => Fate::Drop(DropReason::ALL[usize::from(bits & !DROP)]),
            egress => Fate::Send(InterfaceId(egress)),
        }
    }

    /// The frame's length before it was rewritten.
    #[inline]
    pub fn received_len(self) -> usize {
        usize::from(self.0 as u16)
    }

    /// The burst in one piece, if it can be sent as one.
    #[inline]
    pub fn summarize(burst: &[Self]) -> Option<Summary> {
        let first = *burst.first()?;
        let (Some(ingress), Fate::Send(egress)) = (first.ingress(), first.fate()) else { return None };
        let (differences, received_bytes, sent_bytes) = with_best_instructions(
            #[inline(always)]
            || {
                burst.iter().fold((0, 0, 0), |(differences, received, sent), &Self(bits)| {
                    (differences | bits ^ first.0, received + (bits & 0xffff), sent + (bits >> 16 & 0xffff))
                })
            },
        );
        (differences >> 32 == 0).then_some(Summary { ingress, egress, received_bytes, sent_bytes })
    }
}
