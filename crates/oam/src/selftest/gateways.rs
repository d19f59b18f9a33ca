//! The `lookup` entries under which a probe reaches a context-specific label space.

use std::collections::BTreeMap;

use lsr_model::{Action, IlmKey, Space};

use super::scope::IlmCursor;
use crate::Router;

/// Kept for each space, so that one bad gateway does not hide it.
const GATEWAYS: usize = 3;

pub(super) struct Gateways {
    cursor: Option<IlmCursor>,
    into: BTreeMap<Space, Vec<IlmKey>>,
}

impl Gateways {
    /// Finding them takes a walk through the whole ILM, which a test of a few platform labels is spared.
    pub(super) fn new(wanted: bool) -> Self {
        Self { cursor: wanted.then(IlmCursor::everything), into: BTreeMap::new() }
    }

    /// Reads up to `limit` more entries, and returns how many.
    pub(super) fn survey(&mut self, router: &dyn Router, limit: usize) -> usize {
        let Some(cursor) = &mut self.cursor else { return 0 };
        cursor.read(router, limit, |entry| {
            let Action::Lookup { space } = &entry.action else { return };
            if *space != entry.space && !matches!(entry.space, Space::Lan(_)) {
                let known = self.into.entry(space.clone()).or_default();
                known.extend((known.len() < GATEWAYS).then(|| entry.key()));
            }
        })
    }

    pub(super) fn of(&self, space: &Space) -> &[IlmKey] {
        self.into.get(space).map_or(&[], Vec::as_slice)
    }
}
