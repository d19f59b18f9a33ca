//! Admission control and preemption (RFC 3209 section 4.7.3), on interfaces and forwarding adjacencies alike.
//!
//! Bandwidth is taken when a Path is passed on, so that LSPs still being set up count.

use std::{
    array,
    collections::{BTreeMap, BTreeSet},
};

use lsr_model::{
    Name,
    te::{Bandwidths, PRIORITIES},
};

use crate::{
    Context, Rsvp,
    local::Capacity,
    wire::{ErrorCode, LOWEST_PRIORITY, LspId, Path, Session, SessionAttribute},
};

/// A link that leaves this router.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Link {
    Interface(Name),
    Adjacency(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Claim {
    pub bandwidth: u64,
    pub hold: u8,
    /// The shared claims of one session together take only what the largest does.
    pub shared: bool,
}

impl Claim {
    pub(crate) fn of(path: &Path) -> Self {
        Self {
            bandwidth: path.bandwidth().unwrap_or_default(),
            hold: path.priorities().1,
            shared: path.has_flag(SessionAttribute::SHARED_EXPLICIT),
        }
    }
}

/// For each priority, what is held at it or a higher one. No sum of claims overflows it.
type Usage = [u128; PRIORITIES];

/// The reservations on one link.
pub(crate) struct Ledger {
    pub capacity: Capacity,
    claims: BTreeMap<LspId, Claim>,
    by_priority: BTreeSet<(u8, u64, LspId)>,
    reserved: Usage,
}

impl Ledger {
    pub(crate) fn new(capacity: Capacity) -> Self {
        Self { capacity, claims: BTreeMap::new(), by_priority: BTreeSet::new(), reserved: Usage::default() }
    }

    pub(crate) fn lsps(&self) -> impl ExactSizeIterator<Item = LspId> {
        self.claims.keys().copied()
    }

    pub(crate) fn lsps_after(&self, after: std::ops::Bound<LspId>) -> impl Iterator<Item = LspId> {
        self.claims.range((after, std::ops::Bound::Unbounded)).map(|(id, _)| *id)
    }

    pub(crate) fn has(&self, session: Session) -> bool {
        self.claims.range(session.lsps()).next().is_some()
    }

    pub(crate) fn reserved(&self) -> Bandwidths {
        self.reserved.map(|held| held.try_into().unwrap_or(u64::MAX))
    }

    pub(crate) fn unreserved(&self) -> Bandwidths {
        self.reserved().map(|held| self.capacity.reservable.saturating_sub(held))
    }

    pub(crate) fn highest_priority(&self) -> Option<u8> {
        self.by_priority.first().map(|(hold, ..)| *hold)
    }

    /// What the link would hold if an LSP's claim were this one.
    fn reserved_with(&self, id: LspId, claim: Option<Claim>) -> Usage {
        let session = || self.claims.range(id.session.lsps());
        let before = usage(session().map(|(_, claim)| *claim));
        let after = usage(session().filter(|(other, _)| **other != id).map(|(_, claim)| *claim).chain(claim));
        array::from_fn(|priority| self.reserved[priority] - before[priority] + after[priority])
    }

    /// Whether a claim fits once all that holds below the setup priority is preempted.
    pub(crate) fn fits(&self, id: LspId, claim: Claim, setup: u8) -> bool {
        claim.bandwidth <= self.capacity.largest_lsp
            && self.reserved_with(id, Some(claim))[usize::from(setup)] <= self.capacity.reservable.into()
    }

    fn set(&mut self, id: LspId, claim: Option<Claim>) {
        self.reserved = self.reserved_with(id, claim);
        if let Some(old) = self.claims.remove(&id) {
            self.by_priority.remove(&(old.hold, old.bandwidth, id));
        }
        if let Some(claim) = claim {
            self.claims.insert(id, claim);
            self.by_priority.insert((claim.hold, claim.bandwidth, id));
        }
    }

    /// Drops claims until the link holds no more than it can: those of the lowest priority first, and among them the
    /// smallest that is enough, or else the largest. Those that share with `spared` free nothing, and stay.
    pub(crate) fn preempt(&mut self, spared: Option<LspId>) -> Vec<LspId> {
        let mut victims = Vec::new();
        while let Some(victim) = self.victim(spared) {
            self.set(victim, None);
            victims.push(victim);
        }
        victims
    }

    fn victim(&self, spared: Option<LspId>) -> Option<LspId> {
        let excess =
            self.reserved[PRIORITIES - 1].checked_sub(self.capacity.reservable.into()).filter(|&over| over > 0)?;
        let excess = excess.try_into().unwrap_or(u64::MAX);
        let shares = |id: LspId| self.claims.get(&id).is_some_and(|claim| claim.shared);
        let eligible = |&&(_, _, id): &&(u8, u64, LspId)| {
            spared.is_none_or(|spared| id != spared && !(id.session == spared.session && shares(id) && shares(spared)))
        };
        (0..=LOWEST_PRIORITY).rev().find_map(|hold| {
            let from = |bandwidth| self.by_priority.range((hold, bandwidth, LspId::FIRST)..(hold + 1, 0, LspId::FIRST));
            from(excess).find(eligible).or_else(|| from(1).rfind(eligible)).map(|(.., id)| *id)
        })
    }
}

/// What the claims of one session take.
fn usage(claims: impl Iterator<Item = Claim>) -> Usage {
    let (mut shared, mut fixed) = (Usage::default(), Usage::default());
    for claim in claims {
        for priority in usize::from(claim.hold)..PRIORITIES {
            if claim.shared {
                shared[priority] = shared[priority].max(claim.bandwidth.into());
            } else {
                fixed[priority] += u128::from(claim.bandwidth);
            }
        }
    }
    array::from_fn(|priority| shared[priority] + fixed[priority])
}

impl Rsvp {
    /// Reserves what an LSP's Path asks for on its outgoing link, preempting others if it may.
    pub(crate) fn admit(&mut self, id: LspId) -> Result<(), ErrorCode> {
        let Some((path, link)) = self.lsps.get(&id).and_then(|lsp| Some((&lsp.path, lsp.link()?))) else {
            return Ok(());
        };
        let ledger = self.ledgers.get_mut(link).ok_or(ErrorCode::NO_ROUTE)?;
        let claim = Claim::of(path);
        if ledger.claims.get(&id) == Some(&claim) {
            return Ok(());
        }
        if !ledger.fits(id, claim, path.priorities().0) {
            return Err(ErrorCode::NO_BANDWIDTH);
        }
        ledger.set(id, Some(claim));
        self.doomed.extend(ledger.preempt(Some(id)).into_iter().map(|victim| (victim, ErrorCode::PREEMPTED)));
        self.changed_links.insert(link.clone());
        Ok(())
    }

    pub(crate) fn release_bandwidth(&mut self, link: &Link, id: LspId) {
        if let Some(ledger) = self.ledgers.get_mut(link) {
            ledger.set(id, None);
            self.changed_links.insert(link.clone());
        }
    }

    /// Makes a link's ledger, or changes its size. What no longer fits is failed.
    pub(crate) fn set_capacity(&mut self, link: Link, capacity: Capacity) {
        let ledger = self.ledgers.entry(link.clone()).or_insert_with(|| Ledger::new(capacity));
        ledger.capacity = capacity;
        self.doomed.extend(ledger.preempt(None).into_iter().map(|victim| (victim, ErrorCode::NO_BANDWIDTH)));
        self.changed_links.insert(link);
    }

    /// Shows a link's reservations in the TE database.
    pub(crate) fn link_changed(&mut self, cx: &mut Context, link: &Link) {
        match link {
            Link::Interface(name) => {
                cx.database.set_reserved(name, self.ledgers.get(link).map(Ledger::reserved).unwrap_or_default());
            }
            Link::Adjacency(id) => self.adjacency_changed(cx.database, *id),
        }
        self.topology_changed();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(tunnel_id: u16, lsp_id: u16) -> LspId {
        let mut id = LspId::FIRST;
        (id.session.tunnel_id, id.sender.lsp_id) = (tunnel_id, lsp_id);
        id
    }

    fn ledger(reservable: u64) -> Ledger {
        Ledger::new(Capacity { reservable, ..Capacity::UNLIMITED })
    }

    #[test]
    fn the_smallest_sufficient_lsp_of_the_lowest_priority_is_preempted() {
        let mut ledger = ledger(100);
        for (tunnel, bandwidth, hold) in [(1, 10, 7), (2, 25, 7), (3, 40, 7), (4, 20, 5), (5, 0, 7), (6, 25, 0)] {
            ledger.set(id(tunnel, 0), Some(Claim { bandwidth, hold, shared: true }));
        }
        assert_eq!(ledger.preempt(Some(id(6, 0))), [id(2, 0)]);
        assert_eq!(ledger.reserved(), [25, 25, 25, 25, 25, 45, 45, 95]);
    }

    #[test]
    fn any_sequence_of_claims_keeps_the_sums_right_and_spares_equal_priorities() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut ledger, mut preemptions) = (ledger(100), 0);
        for _ in 0..5000 {
            let id = id(random.u16(..6), random.u16(..3));
            let claim = Claim { bandwidth: random.u64(..60), hold: random.u8(..8), shared: random.bool() };
            let setup = random.u8(claim.hold..8);
            if random.u8(..4) == 0 {
                ledger.set(id, None);
            } else if ledger.fits(id, claim, setup) {
                ledger.set(id, Some(claim));
                let before = ledger.claims.clone();
                for victim in ledger.preempt(Some(id)) {
                    assert!(before[&victim].hold > setup);
                    preemptions += 1;
                }
            }
            let of_session = |tunnel| usage(ledger.claims.range(self::id(tunnel, 0).session.lsps()).map(|(_, c)| *c));
            let expected: Usage = array::from_fn(|priority| (0..6).map(|tunnel| of_session(tunnel)[priority]).sum());
            assert_eq!(ledger.reserved, expected);
            assert!(expected[7] <= 100);
        }
        assert!(preemptions > 100);
    }
}
