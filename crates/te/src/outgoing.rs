//! One router's links, with a small index that spares the search from reading them.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    ops::{Bound, RangeInclusive},
};

use lsr_model::te::{LinkKind, TeLink, TeLinkKey, TeSource};

const KINDS: [LinkKind; 3] = [LinkKind::PointToPoint, LinkKind::MultiAccess, LinkKind::ForwardingAdjacency];

#[derive(Debug, Default)]
pub(crate) struct Outgoing {
    links: BTreeMap<Place, Box<TeLink>>,
    by_metric: BTreeSet<Step>,
}

/// In this order parallel links lie together, so that thousands of them can be passed at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    kind: LinkKind,
    to: u32,
    source: TeSource,
    id: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Step {
    pub(crate) metric: u32,
    place: Place,
}

impl Place {
    fn new(kind: LinkKind, source: TeSource, key: TeLinkKey) -> Self {
        Self { kind, to: key.to.into(), source, id: key.id }
    }

    fn all(kind: LinkKind, first_end: Ipv4Addr, last_end: Ipv4Addr) -> RangeInclusive<Self> {
        let first = Self { kind, to: first_end.into(), source: TeSource::Local, id: 0 };
        first..=Self { kind, to: last_end.into(), source: TeSource::Static, id: u32::MAX }
    }

    fn last_parallel(self) -> Self {
        Self { id: u32::MAX, ..self }
    }
}

impl Step {
    /// `None` for a LAN.
    pub(crate) fn to(self) -> Option<Ipv4Addr> {
        (self.place.kind != LinkKind::MultiAccess).then_some(self.place.to.into())
    }

    /// Where the links end that are parallel to this one, and of its metric.
    pub(crate) fn last_parallel(self) -> Self {
        Self { place: self.place.last_parallel(), ..self }
    }
}

impl Outgoing {
    pub(crate) fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (TeSource, &TeLink)> {
        self.links.iter().map(|(place, link)| (place.source, &**link))
    }

    pub(crate) fn get(&self, source: TeSource, key: TeLinkKey) -> Option<&TeLink> {
        KINDS.into_iter().find_map(|kind| self.links.get(&Place::new(kind, source, key))).map(Box::as_ref)
    }

    /// The link that `new` is another version of. Its key, kind and metric must stay.
    pub(crate) fn get_mut(&mut self, source: TeSource, new: &TeLink) -> Option<&mut TeLink> {
        self.links.get_mut(&Place::new(new.kind, source, new.key())).map(Box::as_mut)
    }

    /// The source has no link of this key yet.
    pub(crate) fn insert(&mut self, source: TeSource, link: TeLink) {
        let place = Place::new(link.kind, source, link.key());
        self.by_metric.insert(Step { metric: link.metric, place });
        self.links.insert(place, Box::new(link));
    }

    pub(crate) fn remove(&mut self, source: TeSource, key: TeLinkKey) -> Option<TeLink> {
        let (place, link) =
            KINDS.into_iter().find_map(|kind| self.links.remove_entry(&Place::new(kind, source, key)))?;
        self.by_metric.remove(&Step { metric: link.metric, place });
        Some(*link)
    }

    pub(crate) fn point_to_point(&self, to: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        self.links.range(Place::all(LinkKind::PointToPoint, to, to)).map(|(_, link)| &**link)
    }

    pub(crate) fn onto_lans(&self) -> impl Iterator<Item = &TeLink> {
        let all = Place::all(LinkKind::MultiAccess, Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST);
        self.links.range(all).map(|(_, link)| &**link)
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
        let all = KINDS.map(|kind| Place::all(kind, Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST));
        let links = all.into_iter().flat_map(move |all| self.skipping(all, move |other, _| other != source));
        links.filter(move |(other, _)| *other == source).map(|(_, link)| link)
    }

    /// The links in `places`, but for the parallels that follow one that `ends_run`.
    fn skipping(
        &self,
        places: RangeInclusive<Place>,
        ends_run: impl Fn(TeSource, &TeLink) -> bool,
    ) -> impl Iterator<Item = (TeSource, &TeLink)> {
        let mut rest = self.links.range(places.clone());
        std::iter::from_fn(move || {
            let (place, link) = rest.next()?;
            if ends_run(place.source, link) {
                rest = self.links.range((Bound::Excluded(place.last_parallel()), Bound::Included(*places.end())));
            }
            Some((place.source, &**link))
        })
    }

    /// The cheapest step after `tried` that may lead to a router which is not reached yet.
    pub(crate) fn next_step(&self, tried: Option<Step>, is_reached: impl Fn(Ipv4Addr) -> bool) -> Option<Step> {
        let after = |tried| self.by_metric.range((Bound::Excluded(tried), Bound::Unbounded));
        let mut rest = tried.map_or_else(|| self.by_metric.range(..), after);
        loop {
            let step = *rest.next()?;
            if !step.to().is_some_and(&is_reached) {
                return Some(step);
            }
            if step.place.kind == LinkKind::ForwardingAdjacency {
                rest = after(step.last_parallel());
            }
        }
    }

    pub(crate) fn link(&self, step: Step) -> &TeLink {
        &self.links[&step.place]
    }
}
