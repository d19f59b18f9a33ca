//! The link state database, and the ages of its LSAs.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    ops::{Bound, RangeBounds},
    time::{Duration, Instant},
};

use crate::{
    lsa::{Header, Lsa, LsaKey, MAX_AGE},
    schedule::Schedule,
};

pub(crate) const MAX_LSAS: usize = 500_000;
pub(crate) const MAX_BYTES: usize = 256 << 20;
/// Seconds that an LSA ages on each link: InfTransDelay.
const TRANSMIT_DELAY: u16 = 1;

pub(crate) struct Entry {
    /// With the age that it had when it was installed.
    lsa: Lsa,
    pub(crate) installed: Instant,
    /// It came by flooding: neither from this router nor at its request.
    pub(crate) flooded: bool,
    /// When it was last sent to a neighbor that offered an older instance.
    pub(crate) returned: Option<Instant>,
}

impl Entry {
    pub(crate) fn header(&self, now: Instant) -> Header {
        let age = u64::from(self.lsa.header.age) + now.duration_since(self.installed).as_secs();
        // MaxAge is reached only by installing it, which floods the LSA.
        let oldest = if self.is_flushed() { MAX_AGE } else { MAX_AGE - 1 };
        Header { age: age.min(oldest.into()) as u16, ..self.lsa.header }
    }

    pub(crate) fn is_flushed(&self) -> bool {
        self.lsa.header.is_flushed()
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.lsa.checksum_is_right()
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.lsa.body
    }

    pub(crate) fn aged(&self, age: u16) -> Lsa {
        Lsa { header: Header { age: age.min(MAX_AGE), ..self.lsa.header }, body: self.lsa.body.clone() }
    }

    /// The copy that goes in an update.
    pub(crate) fn outgoing(&self, now: Instant) -> Lsa {
        self.aged(self.header(now).age + TRANSMIT_DELAY)
    }
}

#[derive(Default)]
pub(crate) struct Lsdb {
    entries: BTreeMap<LsaKey, Entry>,
    bytes: usize,
    /// When each LSA will reach MaxAge.
    pub(crate) expiry: Schedule<LsaKey>,
    /// Those that have.
    pub(crate) flushed: BTreeSet<LsaKey>,
}

impl Lsdb {
    pub(crate) fn get(&self, key: LsaKey) -> Option<&Entry> {
        self.entries.get(&key)
    }

    pub(crate) fn get_mut(&mut self, key: LsaKey) -> Option<&mut Entry> {
        self.entries.get_mut(&key)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn range(&self, keys: impl RangeBounds<LsaKey>) -> impl Iterator<Item = (LsaKey, &Entry)> {
        self.entries.range(keys).map(|(key, entry)| (*key, entry))
    }

    /// The bodies of the LSAs of one type that are in force.
    pub(crate) fn live(&self, kind: u8) -> impl Iterator<Item = (LsaKey, &[u8])> {
        let first = LsaKey::new(kind, Ipv4Addr::UNSPECIFIED, Ipv4Addr::UNSPECIFIED);
        self.range((Bound::Included(first), Bound::Unbounded))
            .take_while(move |(key, _)| key.kind == kind)
            .filter(|(_, entry)| !entry.is_flushed())
            .map(|(key, entry)| (key, entry.body()))
    }

    pub(crate) fn live_body(&self, key: LsaKey) -> Option<&[u8]> {
        self.get(key).filter(|entry| !entry.is_flushed()).map(Entry::body)
    }

    pub(crate) fn has_room(&self, lsa: &Lsa) -> bool {
        match self.get(lsa.header.key) {
            Some(old) => lsa.size() <= old.lsa.size() || self.bytes + lsa.size() <= MAX_BYTES,
            None => self.len() < MAX_LSAS && self.bytes + lsa.size() <= MAX_BYTES,
        }
    }

    /// Says whether the contents have changed (13.2).
    pub(crate) fn install(&mut self, lsa: Lsa, flooded: bool, now: Instant) -> bool {
        let Header { key, age, .. } = lsa.header;
        let changed = self.live_body(key) != (age < MAX_AGE).then_some(&lsa.body);
        self.remove(key);
        if age < MAX_AGE {
            self.expiry.set(key, now + Duration::from_secs((MAX_AGE - age).into()));
        } else {
            self.flushed.insert(key);
        }
        self.bytes += lsa.size();
        self.entries.insert(key, Entry { lsa, installed: now, flooded, returned: None });
        changed
    }

    pub(crate) fn remove(&mut self, key: LsaKey) {
        if let Some(old) = self.entries.remove(&key) {
            self.bytes -= old.lsa.size();
            self.expiry.remove(key);
            self.flushed.remove(&key);
        }
    }
}
