//! Which entries a run tests. The tables are read a little at a time, and may change meanwhile.

use std::collections::VecDeque;

use ipnet::IpNet;
use lsr_model::oam::{LabelSet, SelftestParams, Subject};
use lsr_model::{IlmEntry, IlmKey, Label, NextHop, Path, Route, Space, Tunnel};

use crate::Router;

/// A walk through the ILM.
#[derive(Clone)]
pub(super) struct IlmCursor {
    /// The next key to read; nothing at the end.
    next: Option<IlmKey>,
    last: Option<IlmKey>,
}

impl IlmCursor {
    pub(super) fn everything() -> Self {
        Self { next: Some(IlmKey { space: Space::Platform, label: Label::FIRST_UNRESERVED }), last: None }
    }

    fn between(space: &Space, first: Label, last: Label) -> Self {
        let key = |label| Some(IlmKey { space: space.clone(), label });
        Self { next: key(first), last: key(last) }
    }

    /// Visits up to `limit` entries, and returns how many.
    pub(super) fn read(&mut self, router: &dyn Router, limit: usize, mut visit: impl FnMut(IlmEntry)) -> usize {
        let Some(first) = self.next.take() else { return 0 };
        let last = self.last.as_ref();
        let mut entries = router.ilm_from(&first).take_while(|entry| last.is_none_or(|last| entry.key() <= *last));
        let read = entries.by_ref().take(limit).map(&mut visit).count();
        self.next = entries.next().map(|entry| entry.key());
        read
    }
}

#[derive(Clone)]
enum Part {
    /// Asked for by name, so it is reported even if it does not exist.
    One(Subject),
    Labels(IlmCursor),
    RoutesAfter(Option<IpNet>),
}

#[derive(Clone)]
pub(super) struct Scope {
    parts: VecDeque<Part>,
    leaves_platform: bool,
}

impl Scope {
    pub(super) fn new(router: &dyn Router, params: &SelftestParams) -> Self {
        let space = params.space.clone().unwrap_or_default();
        let mut prefixes = params.prefixes.clone().unwrap_or_default();
        let mut parts = match (&params.labels, &params.space, &params.prefixes, params.flow) {
            (Some(sets), ..) => label_parts(&space, sets),
            (None, Some(_), ..) => {
                [Part::Labels(IlmCursor::between(&space, Label::FIRST_UNRESERVED, Label::MAX))].into()
            }
            (None, None, Some(_), _) => VecDeque::new(),
            (None, None, None, Some(flow)) => {
                let host = IpNet::from(flow.destination);
                prefixes.push(router.covering_route(host).map_or(host, |(route, _)| route.prefix));
                VecDeque::new()
            }
            (None, None, None, None) => {
                let parts = [Part::Labels(IlmCursor::everything()), Part::RoutesAfter(None)].into();
                return Self { parts, leaves_platform: true };
            }
        };
        prefixes.sort();
        prefixes.dedup();
        parts.extend(prefixes.into_iter().map(|prefix| Part::One(Subject::Route { prefix })));
        Self { parts, leaves_platform: space != Space::Platform }
    }

    /// Whether any entry may be in another space than the platform's.
    pub(super) fn leaves_platform(&self) -> bool {
        self.leaves_platform
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.parts.is_empty()
    }

    /// Reads about `limit` entries, and adds the selected ones to `subjects`. Returns 0 only at the end.
    pub(super) fn take(&mut self, router: &dyn Router, limit: usize, subjects: &mut VecDeque<Subject>) -> usize {
        let mut read = 0;
        while let Some(part) = self.parts.front_mut().filter(|_| read < limit) {
            let is_done = match part {
                Part::One(subject) => {
                    subjects.push_back(subject.clone());
                    true
                }
                Part::Labels(cursor) => {
                    read += cursor.read(router, limit, |entry| subjects.push_back(Subject::Label(entry.key())));
                    cursor.next.is_none()
                }
                Part::RoutesAfter(last) => {
                    let before = read;
                    for route in router.routes_after(*last).take(limit) {
                        subjects.extend(pushes(router, &route).then_some(Subject::Route { prefix: route.prefix }));
                        (*last, read) = (Some(route.prefix), read + 1);
                    }
                    read - before < limit
                }
            };
            if is_done {
                self.parts.pop_front();
                read += 1;
            }
        }
        read
    }
}

/// In order, and with no label twice.
fn label_parts(space: &Space, sets: &[LabelSet]) -> VecDeque<Part> {
    let mut sets = sets.to_vec();
    sets.sort_by_key(|set| *set.bounds().start());
    let mut uncovered = 0;
    let part = |set: LabelSet| {
        let (first, last) = set.bounds().into_inner();
        let first = Label::try_from(first.get().max(uncovered)).ok().filter(|&first| first <= last)?;
        uncovered = last.get() + 1;
        Some(match set {
            LabelSet::One(label) => Part::One(Subject::Label(IlmKey { space: space.clone(), label })),
            LabelSet::Range(_) => Part::Labels(IlmCursor::between(space, first, last)),
        })
    };
    sets.into_iter().filter_map(part).collect()
}

fn pushes(router: &dyn Router, route: &Route) -> bool {
    let into_lsp = |path: &Path| match &path.next_hop {
        NextHop::Tunnel(name) => !matches!(router.tunnel(name), Some(Tunnel::Ip(_))),
        _ => false,
    };
    route.paths.iter().chain(&route.backup).any(|path| path.pushed_labels().next().is_some() || into_lsp(path))
}
