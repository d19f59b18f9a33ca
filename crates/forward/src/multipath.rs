//! Which of an entry's paths a flow takes.

use lsr_fib::{Liveness, Path, Paths, Tables};
use lsr_model::DropReason;
use lsr_packet::mpls::Entry;

use crate::hash::FlowHash;
use crate::walk::{Exception, Listener, Origin, Payload, Walk, explain};

impl<'v, L: Listener> Walk<'v, L> {
    /// From the label that was looked up, down: those above it ended here and say nothing of the flow.
    #[inline]
    pub(crate) fn flow(&mut self, payload: Payload, frame: &[u8]) -> FlowHash {
        let settings = &self.view.settings().multipath;
        *self.hash.get_or_insert_with(|| match payload.origin {
            Origin::Switched => FlowHash::of_labeled(settings, &frame[payload.start - Entry::LEN..payload.end]),
            _ if payload.labeled => FlowHash::of_labeled(settings, &frame[payload.start..payload.end]),
            _ => FlowHash::of_ip(settings, &frame[payload.start..payload.end]),
        })
    }

    /// The path that the payload's flow takes. `depth` keeps nested choices independent.
    #[inline]
    pub(crate) fn choose(
        &mut self,
        paths: &'v Paths,
        depth: usize,
        payload: Payload,
        frame: &[u8],
    ) -> Result<&'v Path, Exception> {
        if let ([only], []) = (&*paths.primary, &*paths.backup) {
            return Ok(only);
        }
        let (view, hash) = (self.view, self.flow(payload, frame).with(depth as u64));
        // A flow moves only if its own path fails.
        if let Some(path) = own_path(view, paths, || hash) {
            explain!(self, "the flow hash picks one of {} paths", paths.primary.len());
            return Ok(path);
        }
        for liveness in [Liveness::Up, Liveness::Unresolved] {
            for (candidates, name) in [(&*paths.primary, "other"), (&*paths.backup, "backup")] {
                let usable = candidates.iter().filter(|path| view.liveness(path.target) == liveness);
                if let Some(path) = weighted(usable, hash.with(1)) {
                    explain!(self, "the flow's own path is not up: the hash picks among the {name} paths");
                    return Ok(path);
                }
            }
        }
        Err(DropReason::PathDown.into())
    }
}

/// The primary path that a flow hashes to, if it is up.
#[inline(always)]
fn own_path<'p>(tables: &Tables, paths: &'p Paths, hash: impl FnOnce() -> FlowHash) -> Option<&'p Path> {
    let path = if let [only] = &*paths.primary { only } else { weighted(paths.primary.iter(), hash())? };
    (tables.liveness(path.target) == Liveness::Up).then_some(path)
}

/// What `Walk::choose` gives, as long as nothing has failed but an only path that has an only backup.
#[inline(always)]
pub(crate) fn usual_path<'p>(tables: &Tables, paths: &'p Paths, hash: impl FnOnce() -> FlowHash) -> Option<&'p Path> {
    match (&*paths.primary, &*paths.backup) {
        ([only], []) => Some(only),
        ([only], [backup]) if tables.liveness(only.target) != Liveness::Up => {
            (tables.liveness(backup.target) == Liveness::Up).then_some(backup)
        }
        _ => own_path(tables, paths, hash),
    }
}

/// It counts rather than searches: a branch on the hash could not be predicted.
#[inline(always)]
fn weighted<'p>(mut paths: impl Iterator<Item = &'p Path> + Clone, hash: FlowHash) -> Option<&'p Path> {
    let weights = paths.clone().map(|path| u32::from(path.weight));
    let point = hash.below(weights.clone().sum());
    let (_, passed) =
        weights.fold((0, 0), |(sum, passed), weight| (sum + weight, passed + usize::from(sum + weight <= point)));
    paths.nth(passed)
}
