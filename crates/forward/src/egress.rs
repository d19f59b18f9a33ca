//! What a walk has decided to send, and the rewrite that carries it out.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use lsr_fib::InterfaceId;
use lsr_model::{DropReason, limits};
use lsr_packet::mpls::Entry;
use lsr_packet::{ip, udp};

use crate::Frame;

/// The most that can be put before a payload: link header, tunnel headers and labels.
const HEADER_ROOM: usize = 512;

/// New headers, built from the inside out.
pub(crate) struct Headers {
    bytes: [u8; HEADER_ROOM],
    start: usize,
    /// How far before the payload each packet starts whose UDP checksum is still to be made.
    unsealed: ArrayVec<u16, { limits::TUNNEL_DEPTH }>,
}

impl Default for Headers {
    #[inline]
    fn default() -> Self {
        Self { bytes: [0; HEADER_ROOM], start: HEADER_ROOM, unsealed: ArrayVec::new() }
    }
}

impl Headers {
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.start = HEADER_ROOM;
        self.unsealed.clear();
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    #[inline]
    pub(crate) fn reserve(&mut self, len: usize) -> Result<&mut [u8], DropReason> {
        self.start = self.start.checked_sub(len).ok_or(DropReason::EncapsulationDepth)?;
        Ok(&mut self.bytes[self.start..][..len])
    }

    #[inline]
    pub(crate) fn push<const N: usize>(&mut self, header: [u8; N]) -> Result<(), DropReason> {
        self.reserve(N).map(|room| room.copy_from_slice(&header))
    }

    /// The outermost header so far is an IP header whose UDP checksum covers all that follows.
    pub(crate) fn seal_later(&mut self) -> Result<(), DropReason> {
        self.unsealed.try_push(self.bytes().len() as u16).map_err(|_| DropReason::EncapsulationDepth)
    }
}

/// The change to the payload's first header.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Edit {
    None,
    Label(Entry),
    Ip { ttl: u8, precedence: Option<u8> },
}

impl Edit {
    #[inline(always)]
    pub(crate) fn apply(self, payload: &mut [u8]) {
        match self {
            Self::None => {}
            Self::Label(entry) => payload[..Entry::LEN].copy_from_slice(&entry.to_bytes()),
            Self::Ip { ttl, precedence } => {
                ip::set_ttl(payload, ttl);
                if let Some(precedence) = precedence {
                    ip::set_precedence(payload, precedence);
                }
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Egress {
    pub(crate) interface: InterfaceId,
    /// `None` for a multicast frame.
    pub(crate) neighbor: Option<IpAddr>,
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) edit: Edit,
}

impl Egress {
    /// Turns the frame that was walked into the one to send.
    #[inline(always)]
    pub(crate) fn rewrite(&self, headers: &Headers, frame: &mut impl Frame) -> Result<(), DropReason> {
        let new = headers.bytes();
        let bytes = frame.reframe(new.len(), self.start..self.end).ok_or(DropReason::EncapsulationDepth)?;
        let (front, payload) = bytes.split_at_mut(new.len());
        front.copy_from_slice(new);
        self.edit.apply(payload);
        for &before in &headers.unsealed {
            udp::seal(&mut bytes[new.len() - usize::from(before)..]);
        }
        Ok(())
    }
}
