//! The INTEGRITY object (RFC 2747), with keys chosen by the other router's address (RFC 4206 section 7).

use std::{collections::BTreeSet, net::Ipv4Addr};

use bytes::{Buf, BufMut};
use hashbrown::HashMap;
use hmac::{Hmac, Mac, digest::KeyInit};
use lsr_model::rsvp::{IntegrityAlgorithm, IntegrityKey};

use super::{Discard, MAX_NEIGHBORS, Transport};
use crate::{
    local::Peer,
    wire::{Frame, HEADER_LEN, Kind, class, put_object},
};

/// The flag that says that challenges are answered, in the word that ends with the key identifier.
const HANDSHAKE: u64 = 1 << 63;
const KEY_ID: u64 = (1 << 48) - 1;
/// The flags, the key identifier and the sequence number.
const FIXED_LEN: usize = 16;
pub(super) const LONGEST_OBJECT: usize = 4 + FIXED_LEN + 32;
/// Messages that may overtake another. Transit messages and those addressed to us come by different sockets.
const REORDER_WINDOW: usize = 512;

pub(super) struct Integrity {
    keys: Vec<IntegrityKey>,
    sequence_number: u64,
    /// The latest sequence numbers of each sender and key, counted from the first one so that they can wrap.
    seen: HashMap<(Ipv4Addr, u64), (u64, BTreeSet<i64>)>,
}

fn digest_len(algorithm: IntegrityAlgorithm) -> usize {
    match algorithm {
        IntegrityAlgorithm::HmacMd5 => 16,
        IntegrityAlgorithm::HmacSha1 => 20,
        IntegrityAlgorithm::HmacSha256 => 32,
    }
}

fn digest(key: &IntegrityKey, message: &[u8]) -> Vec<u8> {
    fn with<M: Mac + KeyInit>(secret: &[u8], message: &[u8]) -> Vec<u8> {
        let mac = <M as Mac>::new_from_slice(secret).expect("HMAC takes a key of any length");
        mac.chain_update(message).finalize().into_bytes().to_vec()
    }
    let secret = key.secret.as_bytes();
    match key.algorithm {
        IntegrityAlgorithm::HmacMd5 => with::<Hmac<md5::Md5>>(secret, message),
        IntegrityAlgorithm::HmacSha1 => with::<Hmac<sha1::Sha1>>(secret, message),
        IntegrityAlgorithm::HmacSha256 => with::<Hmac<sha2::Sha256>>(secret, message),
    }
}

/// Takes the same time wherever two digests differ.
fn same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && one.iter().zip(other).fold(0, |bits, (a, b)| std::hint::black_box(bits | a ^ b)) == 0
}

impl Integrity {
    pub(super) fn new(sequence_number: u64) -> Self {
        Self { keys: Vec::new(), sequence_number, seen: HashMap::new() }
    }

    pub(super) fn set_keys(&mut self, keys: &[IntegrityKey]) {
        self.keys = keys.to_vec();
        self.seen.retain(|(address, id), _| keys.iter().any(|key| key.id == *id && key.neighbors.contains(address)));
    }

    pub(super) fn signing_key(&self, neighbor: Ipv4Addr) -> Option<usize> {
        self.keys.iter().position(|key| key.neighbors.contains(&neighbor))
    }

    fn key(&self, neighbor: Ipv4Addr, id: u64) -> Option<usize> {
        self.keys.iter().position(|key| key.id == id && key.neighbors.contains(&neighbor))
    }

    /// Puts the object, with a digest of zeros, right after the common header.
    pub(super) fn put_object(&mut self, message: &mut Vec<u8>, key: usize) {
        self.sequence_number = self.sequence_number.wrapping_add(1);
        put_object(message, class::INTEGRITY, 1, |out| {
            out.put_u64(HANDSHAKE | self.keys[key].id);
            out.put_u64(self.sequence_number);
            out.put_bytes(0, digest_len(self.keys[key].algorithm));
        });
    }

    pub(super) fn sign(&self, message: &mut [u8], key: usize) {
        let digest = digest(&self.keys[key], message);
        message[HEADER_LEN + 4 + FIXED_LEN..][..digest.len()].copy_from_slice(&digest);
    }

    /// Passes every message of a neighbor that has no key.
    pub(super) fn verify(&mut self, neighbor: Ipv4Addr, frame: Frame) -> Result<(), Discard> {
        if self.signing_key(neighbor).is_none() {
            return Ok(());
        }
        let object = frame.find(class::INTEGRITY).filter(|object| object.c_type == 1).ok_or(Discard::Unsigned)?;
        let (mut fixed, received) = object.body.split_at_checked(FIXED_LEN).ok_or(Discard::Malformed)?;
        let (id, sequence_number) = (fixed.get_u64() & KEY_ID, fixed.get_u64());
        let key = self.key(neighbor, id).ok_or(Discard::UnknownKey)?;
        let mut signed = frame.bytes.to_vec();
        signed[2..4].fill(0);
        signed[object.offset + FIXED_LEN..][..received.len()].fill(0);
        if !same(&digest(&self.keys[key], &signed), received) {
            return Err(Discard::BadDigest);
        }
        if self.seen.len() >= 2 * MAX_NEIGHBORS && !self.seen.contains_key(&(neighbor, id)) {
            return Err(Discard::NeighborLimit);
        }
        let (first, window) = self.seen.entry((neighbor, id)).or_insert((sequence_number, BTreeSet::new()));
        let position = sequence_number.wrapping_sub(*first).cast_signed();
        if window.first().is_some_and(|&oldest| position < oldest) || !window.insert(position) {
            return Err(Discard::Replayed);
        }
        if window.len() > REORDER_WINDOW {
            window.pop_first();
        }
        Ok(())
    }
}

impl Transport {
    /// RFC 2747 section 4.3.
    pub(super) fn answer_challenge(&mut self, peer: &Peer, frame: Frame) -> Result<(), Discard> {
        let challenge =
            frame.find(class::CHALLENGE).filter(|object| object.body.len() == 16).ok_or(Discard::Malformed)?;
        let id = { challenge.body }.get_u64() & KEY_ID;
        let key = self.integrity.key(peer.address, id).ok_or(Discard::UnknownKey)?;
        let mut objects = Vec::new();
        challenge.copy_to(&mut objects);
        let response = self.assemble_with(Some(key), Kind::RESPONSE, None, &objects);
        self.emit(peer, &response, None);
        Ok(())
    }
}
