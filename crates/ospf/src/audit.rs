//! The check that stored LSAs have not changed in memory (section 14).

use std::{
    ops::Bound::{self, Excluded, Unbounded},
    time::{Duration, Instant},
};

use lsr_model::ospf::AdjacencyState::{ExStart, Exchange};

use crate::{Router, interface::Interface, lsa::LsaKey, problem::Problem};

const CHECK_AGE: Duration = Duration::from_secs(300);
/// So many LSAs, so far apart, get through the largest database within CheckAge.
const BATCH: (usize, Duration) = (1000, Duration::from_millis(500));

/// A round through the database. LSAs that came together are of one age, so checking by age would stall.
pub(crate) struct Audit {
    pub(crate) due: Instant,
    next_round: Instant,
    from: Bound<LsaKey>,
}

impl Audit {
    pub(crate) fn new(now: Instant) -> Self {
        Self { due: now + CHECK_AGE, next_round: now, from: Unbounded }
    }
}

impl Router {
    pub(crate) fn audit_database(&mut self) {
        let (audit, now) = (&mut self.audit, self.area.now);
        if now < audit.due {
            return;
        }
        if audit.from == Unbounded {
            audit.next_round = now + CHECK_AGE;
        }
        let batch: Vec<_> = self.area.lsdb.range((audit.from, Unbounded)).take(BATCH.0).collect();
        (audit.from, audit.due) = match batch.get(BATCH.0 - 1) {
            Some((last, _)) => (Excluded(*last), now + BATCH.1),
            None => (Unbounded, audit.next_round.max(now + BATCH.1)),
        };
        let corrupt: Vec<_> = batch.into_iter().filter(|(_, entry)| !entry.is_intact()).map(|(key, _)| key).collect();
        corrupt.into_iter().for_each(|key| self.discard_corrupt(key));
    }

    /// The RFC would restart the router. New database exchanges bring the LSA back, and leave the rest running.
    fn discard_corrupt(&mut self, key: LsaKey) {
        let area = &mut self.area;
        area.count(&Problem::LsaCorrupt);
        area.lsdb.remove(key);
        // What our own LSAs should say shares its memory with them, so that is worked out anew too.
        (area.links_changed, self.te.rewrites_all) = (true, true);
        self.origins.removed(key, area.now);
        for Interface { link, neighbors, .. } in self.interfaces.values_mut() {
            for neighbor in neighbors.values_mut().filter(|neighbor| neighbor.state >= Exchange) {
                neighbor.enter(ExStart, &Problem::LsaCorrupt.to_string(), link, area);
            }
        }
        self.lsa_changed(key);
    }
}
