//! One router's links, with a small index that spares the search from reading them.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    ops::{Bound, RangeInclusive},
};

use lsr_model::te::{LinkKind, TeLink, TeLinkKey, TeSource};

const KINDS: [LinkKind; 3] = [LinkKind::PointToPoint, LinkKind::MultiAccess, LinkKind::ForwardingAdjacency];

#[derive(Debug, Default)]
pub(crate) struct Outgoing {
    /// In no order.
    links: Vec<(TeSource, TeLink)>,
    /// The index of each link in `links`.
    places: BTreeMap<Place, u32>,
    by_metric: BTreeSet<(u32, Place)>,
    /// Made anew by the first search after a change, in time proportional to the runs and the point-to-point links.
    runs: OnceCell<Runs>,
}

/// In this order parallel links lie together, so that thousands of them can be passed at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    kind: LinkKind,
    to: u32,
    source: TeSource,
    id: u32,
}

/// The links as arrays, which a search reads faster than trees.
#[derive(Debug)]
struct Runs {
    /// Parallel links of one metric, the cheapest run first.
    by_metric: Vec<Run>,
    /// The far end and index of each point-to-point link, in order.
    point_to_point: Vec<(Ipv4Addr, u32)>,
}

#[derive(Debug)]
struct Run {
    metric: u32,
    /// `None` for a LAN.
    to: Option<Ipv4Addr>,
    first: u32,
    has_more: bool,
}

/// A link, and the rank of its run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Step {
    rank: u32,
    index: u32,
}

/// How far a search has come through a router's links.
#[derive(Clone, Copy)]
pub(crate) enum Tried {
    Nothing,
    Link(Step),
    Run(Step),
}

impl Place {
    fn new(kind: LinkKind, source: TeSource, key: TeLinkKey) -> Self {
        Self { kind, to: key.to.into(), source, id: key.id }
    }

    fn of((source, link): &(TeSource, TeLink)) -> Self {
        Self::new(link.kind, *source, link.key())
    }

    /// `Local` and `Static` are the first and the last of the sources.
    fn all(kind: LinkKind, first_end: Ipv4Addr, last_end: Ipv4Addr) -> RangeInclusive<Self> {
        let first = Self { kind, to: first_end.into(), source: TeSource::Local, id: 0 };
        first..=Self { kind, to: last_end.into(), source: TeSource::Static, id: u32::MAX }
    }

    fn of_kind(kind: LinkKind) -> RangeInclusive<Self> {
        Self::all(kind, Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST)
    }

    fn last_parallel(self) -> Self {
        Self { id: u32::MAX, ..self }
    }
}

impl Outgoing {
    pub(crate) fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (TeSource, &TeLink)> {
        self.places.iter().map(|(place, &index)| (place.source, self.at(index)))
    }

    pub(crate) fn get(&self, source: TeSource, key: TeLinkKey) -> Option<&TeLink> {
        KINDS.into_iter().find_map(|kind| self.places.get(&Place::new(kind, source, key))).map(|&index| self.at(index))
    }

    /// The link that `new` is another version of. Its key, kind and metric must stay.
    pub(crate) fn get_mut(&mut self, source: TeSource, new: &TeLink) -> Option<&mut TeLink> {
        self.places.get(&Place::new(new.kind, source, new.key())).map(|&index| &mut self.links[index as usize].1)
    }

    /// The source has no link of this key yet.
    pub(crate) fn insert(&mut self, source: TeSource, link: TeLink) {
        let place = Place::new(link.kind, source, link.key());
        self.places.insert(place, self.links.len() as u32);
        self.by_metric.insert((link.metric, place));
        self.links.push((source, link));
        self.runs.take();
    }

    pub(crate) fn remove(&mut self, source: TeSource, key: TeLinkKey) -> Option<TeLink> {
        let (place, index) =
            KINDS.into_iter().find_map(|kind| self.places.remove_entry(&Place::new(kind, source, key)))?;
        let (_, link) = self.links.swap_remove(index as usize);
        self.places.extend(self.links.get(index as usize).map(|moved| (Place::of(moved), index)));
        self.by_metric.remove(&(link.metric, place));
        self.runs.take();
        Some(link)
    }

    pub(crate) fn point_to_point(&self, to: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        let all = &self.runs().point_to_point;
        let rest = &all[all.partition_point(|(end, _)| *end < to)..];
        rest.iter().take_while(move |(end, _)| *end == to).map(|&(_, index)| self.at(index))
    }

    pub(crate) fn onto_lans(&self) -> impl Iterator<Item = &TeLink> {
        self.places.range(Place::of_kind(LinkKind::MultiAccess)).map(|(_, &index)| self.at(index))
    }

    /// The forwarding adjacencies to a router. After one that `stands_for_all`, its source's others are left out.
    pub(crate) fn adjacencies(
        &self,
        to: Ipv4Addr,
        stands_for_all: impl Fn(&TeLink) -> bool,
    ) -> impl Iterator<Item = &TeLink> {
        let all = Place::all(LinkKind::ForwardingAdjacency, to, to);
        self.skipping(all, move |_, link| stands_for_all(link)).map(|(_, link)| link)
    }

    pub(crate) fn links_of(&self, source: TeSource) -> impl Iterator<Item = &TeLink> {
        let all = KINDS.map(Place::of_kind);
        let links = all.into_iter().flat_map(move |all| self.skipping(all, move |other, _| other != source));
        links.filter(move |(other, _)| *other == source).map(|(_, link)| link)
    }

    /// The links in `places`, but for the parallels that follow one that `ends_run`.
    fn skipping(
        &self,
        places: RangeInclusive<Place>,
        ends_run: impl Fn(TeSource, &TeLink) -> bool,
    ) -> impl Iterator<Item = (TeSource, &TeLink)> {
        let mut rest = self.places.range(places.clone());
        std::iter::from_fn(move || {
            let (place, link) = rest.next().map(|(place, &index)| (place, self.at(index)))?;
            if ends_run(place.source, link) {
                rest = self.places.range((Bound::Excluded(place.last_parallel()), Bound::Included(*places.end())));
            }
            Some((place.source, link))
        })
    }

    /// The cheapest untried step that may lead to a router which is not reached yet, and its metric.
    pub(crate) fn next_step(&self, tried: Tried, is_reached: impl Fn(Ipv4Addr) -> bool) -> Option<(u32, Step)> {
        let (runs, leads_on) = (&self.runs().by_metric, |run: &Run| !run.to.is_some_and(&is_reached));
        let first = match tried {
            Tried::Nothing => 0,
            Tried::Link(step) | Tried::Run(step) => step.rank + 1,
        };
        if let Tried::Link(step) = tried
            && let Some(run) = runs.get(step.rank as usize).filter(|run| run.has_more && leads_on(run))
            && let Some(index) = self.next_parallel(run.metric, Place::of(&self.links[step.index as usize]))
        {
            return Some((run.metric, Step { index, ..step }));
        }
        let (rank, run) = (first..).zip(&runs[first as usize..]).find(|(_, run)| leads_on(run))?;
        Some((run.metric, Step { rank, index: run.first }))
    }

    /// `None` for a LAN.
    pub(crate) fn far_end(&self, step: Step) -> Option<Ipv4Addr> {
        self.runs().by_metric[step.rank as usize].to
    }

    pub(crate) fn link(&self, step: Step) -> &TeLink {
        self.at(step.index)
    }

    fn at(&self, index: u32) -> &TeLink {
        &self.links[index as usize].1
    }

    fn after(&self, metric: u32, place: Place) -> Option<&(u32, Place)> {
        self.by_metric.range((Bound::Excluded((metric, place)), Bound::Unbounded)).next()
    }

    fn next_parallel(&self, metric: u32, place: Place) -> Option<u32> {
        self.after(metric, place)
            .filter(|next| **next <= (metric, place.last_parallel()))
            .map(|(_, next)| self.places[next])
    }

    fn runs(&self) -> &Runs {
        self.runs.get_or_init(|| {
            let firsts = std::iter::successors(self.by_metric.first(), |(metric, place)| {
                self.after(*metric, place.last_parallel())
            });
            let run = |&(metric, place): &(u32, Place)| Run {
                metric,
                to: (place.kind != LinkKind::MultiAccess).then_some(place.to.into()),
                first: self.places[&place],
                has_more: self.next_parallel(metric, place).is_some(),
            };
            let point_to_point = self.places.range(Place::of_kind(LinkKind::PointToPoint));
            Runs {
                by_metric: firsts.map(run).collect(),
                point_to_point: point_to_point.map(|(place, &index)| (place.to.into(), index)).collect(),
            }
        })
    }
}
