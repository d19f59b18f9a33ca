//! LSAs as they travel: a header that flooding reads, and a body that it leaves untouched.

pub(crate) mod body;
pub(crate) mod te;

use std::{cmp::Ordering, net::Ipv4Addr, sync::Arc};

use bytes::{Buf, BufMut};
use serde::{Deserialize, Serialize};

use crate::problem::Problem;

pub(crate) const ROUTER: u8 = 1;
pub(crate) const NETWORK: u8 = 2;
pub(crate) const SUMMARY: u8 = 3;
pub(crate) const ASBR_SUMMARY: u8 = 4;
pub(crate) const EXTERNAL: u8 = 5;
pub(crate) const LINK_OPAQUE: u8 = 9;
pub(crate) const AREA_OPAQUE: u8 = 10;
pub(crate) const AS_OPAQUE: u8 = 11;

pub(crate) const MAX_AGE: u16 = 3600;
const MAX_AGE_DIFF: u16 = 900;
/// The DoNotAge bit of demand circuits, which this router does not offer.
const DO_NOT_AGE: u16 = 0x8000;
pub(crate) const INITIAL_SEQUENCE: i32 = i32::MIN + 1;
pub(crate) const MAX_SEQUENCE: i32 = i32::MAX;
/// The largest body that fits an IP datagram with all headers and the longest digest.
pub(crate) const MAX_BODY: usize = 65_535 - 20 - 28 - 64 - Header::SIZE;

/// What an LSA is known by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LsaKey {
    pub(crate) kind: u8,
    pub(crate) router: Ipv4Addr,
    pub(crate) id: Ipv4Addr,
    /// The index of a link-local LSA's interface; otherwise 0.
    pub(crate) link: u16,
}

impl LsaKey {
    pub(crate) fn new(kind: u8, router: Ipv4Addr, id: Ipv4Addr) -> Self {
        Self { kind, router, id, link: 0 }
    }

    /// The key as it is meant on one interface.
    pub(crate) fn on(self, interface: u16) -> Self {
        Self { link: if self.kind == LINK_OPAQUE { interface } else { 0 }, ..self }
    }

    pub(crate) fn is_opaque(self) -> bool {
        self.kind >= LINK_OPAQUE
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) age: u16,
    pub(crate) options: u8,
    pub(crate) key: LsaKey,
    pub(crate) sequence: i32,
    pub(crate) checksum: u16,
    pub(crate) length: u16,
}

pub(crate) fn get_address(bytes: &mut &[u8]) -> Result<Ipv4Addr, Problem> {
    Ok(bytes.try_get_u32()?.into())
}

/// Reads items until the bytes run out.
pub(crate) fn get_all<T>(mut bytes: &[u8], get: impl Fn(&mut &[u8]) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
    std::iter::from_fn(|| (!bytes.is_empty()).then(|| get(&mut bytes))).collect()
}

impl Header {
    pub(crate) const SIZE: usize = 20;

    pub(crate) fn get(bytes: &mut &[u8]) -> Result<Self, Problem> {
        let age = (bytes.try_get_u16()? & !DO_NOT_AGE).min(MAX_AGE);
        let (options, kind) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
        let (id, router) = (get_address(bytes)?, get_address(bytes)?);
        let (sequence, checksum, length) = (bytes.try_get_i32()?, bytes.try_get_u16()?, bytes.try_get_u16()?);
        Ok(Self { age, options, key: LsaKey::new(kind, router, id), sequence, checksum, length })
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_u16(self.age);
        out.put_slice(&[self.options, self.key.kind]);
        out.put_u32(self.key.id.into());
        out.put_u32(self.key.router.into());
        out.put_i32(self.sequence);
        out.put_u16(self.checksum);
        out.put_u16(self.length);
    }

    pub(crate) fn is_flushed(&self) -> bool {
        self.age == MAX_AGE
    }

    /// `Greater` if this instance is the more recent (13.1).
    pub(crate) fn recency(&self, other: &Self) -> Ordering {
        let rank = |header: &Self| (header.sequence, header.checksum, header.is_flushed());
        let far_apart = self.age.abs_diff(other.age) > MAX_AGE_DIFF;
        rank(self).cmp(&rank(other)).then(if far_apart { other.age.cmp(&self.age) } else { Ordering::Equal })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lsa {
    pub(crate) header: Header,
    pub(crate) body: Arc<[u8]>,
}

impl Lsa {
    /// `body` has at most [`MAX_BODY`] bytes.
    pub(crate) fn new(key: LsaKey, options: u8, sequence: i32, body: Arc<[u8]>) -> Self {
        let length = (Header::SIZE + body.len()) as u16;
        let mut lsa = Self { header: Header { age: 0, options, key, sequence, checksum: 0, length }, body };
        // Choose the two checksum bytes so that both sums come out zero (RFC 905 annex B).
        let (c0, c1) = lsa.fletcher_sums();
        let bytes_after_first = i64::from(length) - 17;
        let nonzero = |value: i64| (value - 1).rem_euclid(255) as u8 + 1;
        let first = bytes_after_first * c0 - c1;
        lsa.header.checksum = u16::from_be_bytes([nonzero(first), nonzero(-c0 - first)]);
        lsa
    }

    pub(crate) fn get(bytes: &mut &[u8]) -> Result<Self, Problem> {
        let header = Header::get(bytes)?;
        let size = usize::from(header.length).checked_sub(Header::SIZE).ok_or(Problem::Malformed)?;
        Ok(Self { header, body: bytes.split_off(..size).ok_or(Problem::Malformed)?.into() })
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        self.header.put(out);
        out.put_slice(&self.body);
    }

    pub(crate) fn size(&self) -> usize {
        self.header.length.into()
    }

    pub(crate) fn checksum_is_right(&self) -> bool {
        self.header.checksum != 0 && self.fletcher_sums() == (0, 0)
    }

    /// Fletcher's sums over all but the age (12.1.7).
    fn fletcher_sums(&self) -> (i64, i64) {
        let mut header = Vec::with_capacity(Header::SIZE);
        self.header.put(&mut header);
        let (mut c0, mut c1) = (0, 0);
        for part in [&header[2..], &self.body] {
            for &byte in part {
                c0 += i64::from(byte);
                c1 += c0;
            }
        }
        (c0 % 255, c1 % 255)
    }
}
