//! One router's links, with small indexes that spare the search from reading them.

use std::{cell::OnceCell, collections::BTreeSet, net::Ipv4Addr};

use lsr_model::te::{LinkKind, TeLink, TeLinkKey, TeSource};

#[derive(Debug, Default)]
pub(crate) struct Outgoing {
    /// Ordered by key and then source.
    links: Vec<(TeSource, TeLink)>,
    /// The `to` of each link.
    far_ends: Vec<Ipv4Addr>,
    onto_lans: BTreeSet<(TeLinkKey, TeSource)>,
    /// Made anew by the first search after a change.
    by_metric: OnceCell<Vec<Step>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) metric: u32,
    /// `None` for a LAN.
    pub(crate) to: Option<Ipv4Addr>,
    index: u32,
}

impl Outgoing {
    pub(crate) fn links(&self) -> &[(TeSource, TeLink)] {
        &self.links
    }

    pub(crate) fn get(&self, source: TeSource, key: TeLinkKey) -> Option<&TeLink> {
        self.position(source, key).ok().map(|index| &self.links[index].1)
    }

    /// Its key, kind and metric must stay.
    pub(crate) fn get_mut(&mut self, source: TeSource, key: TeLinkKey) -> Option<&mut TeLink> {
        self.position(source, key).ok().map(|index| &mut self.links[index].1)
    }

    /// The source has no link of this key yet.
    pub(crate) fn insert(&mut self, source: TeSource, link: TeLink) {
        let (Ok(index) | Err(index)) = self.position(source, link.key());
        self.far_ends.insert(index, link.to);
        self.onto_lans.extend((link.kind == LinkKind::MultiAccess).then_some((link.key(), source)));
        self.links.insert(index, (source, link));
        self.by_metric.take();
    }

    pub(crate) fn remove(&mut self, source: TeSource, key: TeLinkKey) -> Option<TeLink> {
        let index = self.position(source, key).ok()?;
        self.far_ends.remove(index);
        self.onto_lans.remove(&(key, source));
        self.by_metric.take();
        Some(self.links.remove(index).1)
    }

    pub(crate) fn toward(&self, to: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        let first = self.far_ends.partition_point(|end| *end < to);
        let run = self.far_ends[first..].iter().take_while(move |end| **end == to);
        run.zip(&self.links[first..]).map(|(_, (_, link))| link)
    }

    /// The links that may lead to a router: those that name it, and those onto any LAN.
    pub(crate) fn reaching(&self, router: Ipv4Addr) -> impl Iterator<Item = &TeLink> {
        let direct = self.toward(router).filter(|link| link.kind != LinkKind::MultiAccess);
        direct.chain(self.onto_lans.iter().filter_map(|&(key, source)| self.get(source, key)))
    }

    pub(crate) fn by_metric(&self) -> &[Step] {
        self.by_metric.get_or_init(|| {
            let step = |(index, (_, link)): (u32, &(_, TeLink))| Step {
                metric: link.metric,
                to: (link.kind != LinkKind::MultiAccess).then_some(link.to),
                index,
            };
            let mut steps: Vec<_> = (0..).zip(&self.links).map(step).collect();
            steps.sort_by_key(|step| step.metric);
            steps
        })
    }

    pub(crate) fn link(&self, step: Step) -> &TeLink {
        &self.links[step.index as usize].1
    }

    fn position(&self, source: TeSource, key: TeLinkKey) -> Result<usize, usize> {
        self.links.binary_search_by_key(&(key, source), |(source, link)| (link.key(), *source))
    }
}
