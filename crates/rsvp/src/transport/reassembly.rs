//! Putting fragments together. The host would do it only for packets addressed to it, which a transit Path is not.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
    time::{Duration, Instant},
};

use lsr_packet::{field16, ip};

use super::{Discard, Transport};

const MAX_PACKETS: usize = 64;
const MAX_BYTES: usize = u16::MAX as usize;
const PATIENCE: Duration = Duration::from_secs(2);
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET: u16 = 0x1fff;

/// The oldest first.
pub(super) type Fragments = VecDeque<Partial>;

pub(super) struct Partial {
    /// Source, destination and identification.
    key: (IpAddr, IpAddr, u16),
    started: Instant,
    pieces: BTreeMap<usize, Vec<u8>>,
    received: usize,
    /// Known once the last fragment has come.
    len: Option<usize>,
}

impl Transport {
    /// The payload of the whole packet, if this IPv4 fragment completes it.
    pub(super) fn reassemble(&mut self, fragment: ip::Packet) -> Option<Vec<u8>> {
        let header = fragment.header();
        let (key, field) = ((fragment.source(), fragment.destination(), field16(header, 4)?), field16(header, 6)?);
        let is_full = self.fragments.len() >= MAX_PACKETS && self.fragments.iter().all(|partial| partial.key != key);
        let outdated = self.fragments.partition_point(|partial| partial.started + PATIENCE < self.now);
        for _ in 0..outdated.max(is_full.into()) {
            self.fragments.pop_front();
            self.discard(Discard::Fragment);
        }
        let index = self.fragments.iter().position(|partial| partial.key == key).unwrap_or_else(|| {
            self.fragments.push_back(Partial {
                key,
                started: self.now,
                pieces: BTreeMap::new(),
                received: 0,
                len: None,
            });
            self.fragments.len() - 1
        });
        let partial = &mut self.fragments[index];
        let (offset, piece) = (usize::from(field & OFFSET) * 8, &fragment.bytes()[header.len()..]);
        partial.len = partial.len.or((field & MORE_FRAGMENTS == 0).then_some(offset + piece.len()));
        partial.received += piece.len();
        partial.received -= partial.pieces.insert(offset, piece.to_vec()).map_or(0, |repeated| repeated.len());
        if partial.received < partial.len.unwrap_or(MAX_BYTES).min(MAX_BYTES) {
            return None;
        }
        let Partial { pieces, len, .. } = self.fragments.remove(index)?;
        let append = |mut whole: Vec<u8>, (offset, piece): (usize, Vec<u8>)| {
            let follows = offset == whole.len();
            whole.extend(piece);
            follows.then_some(whole)
        };
        let whole = pieces.into_iter().try_fold(Vec::new(), append).filter(|whole| Some(whole.len()) == len);
        if whole.is_none() {
            self.discard(Discard::Fragment);
        }
        whole
    }
}
