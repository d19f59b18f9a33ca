//! Which links a request may use.

use std::{fmt, net::Ipv4Addr};

use lsr_model::te::{Constraints, PRIORITIES, Switching, TeLink, TeLinkKey};

use crate::{Database, search::Edge};

/// What an LSP has reserved already, and shares with its replacement (make-before-break).
#[derive(Clone, Copy, Debug, Default)]
pub struct Held<'a> {
    pub links: &'a [TeLinkKey],
    pub bandwidth: u64,
}

/// What a forwarding adjacency is barred with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Barred {
    Alone,
    /// So are all others between the same routers, and the search need not ask about them.
    WithParallels,
}

/// Says which forwarding adjacencies a path must keep out of.
pub type Bars<'a> = &'a dyn Fn(TeLinkKey) -> Option<Barred>;

/// One test that a link must pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Constraint {
    /// Applies to every request: a link counts only if its far end advertises it too.
    TwoWay,
    ExcludeNodes(Vec<Ipv4Addr>),
    ExcludeLinks(Vec<TeLinkKey>),
    ExcludeSrlgs(Vec<u32>),
    Switching(Switching),
    ExcludeAny(u32),
    IncludeAny(u32),
    IncludeAll(u32),
    Bandwidth {
        bandwidth: u64,
        priority: u8,
    },
}

impl Constraint {
    /// The tests that a request makes, in the order in which they are blamed.
    pub(crate) fn list(asked: &Constraints, database: &Database) -> Vec<Self> {
        fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Option<Vec<T>> {
            let mut items: Vec<_> = items.collect();
            items.sort_unstable();
            (!items.is_empty()).then_some(items)
        }
        let colors = |mask: u32| (mask != 0).then_some(mask);
        let priority = asked.priority.min(PRIORITIES as u8 - 1);
        [
            Some(Self::TwoWay),
            sorted(asked.exclude_nodes.iter().filter_map(|node| database.router_of(*node))).map(Self::ExcludeNodes),
            sorted(asked.exclude_links.iter().copied()).map(Self::ExcludeLinks),
            sorted(asked.exclude_srlgs.iter().copied()).map(Self::ExcludeSrlgs),
            asked.switching.map(Self::Switching),
            colors(asked.exclude_any).map(Self::ExcludeAny),
            colors(asked.include_any).map(Self::IncludeAny),
            colors(asked.include_all).map(Self::IncludeAll),
            (asked.bandwidth > 0).then_some(Self::Bandwidth { bandwidth: asked.bandwidth, priority }),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// The key of the request that this test comes from.
    pub fn key(&self) -> &'static str {
        match self {
            Self::TwoWay => "two_way",
            Self::ExcludeNodes(_) => "exclude_nodes",
            Self::ExcludeLinks(_) => "exclude_links",
            Self::ExcludeSrlgs(_) => "exclude_srlgs",
            Self::Switching(_) => "switching",
            Self::ExcludeAny(_) => "exclude_any",
            Self::IncludeAny(_) => "include_any",
            Self::IncludeAll(_) => "include_all",
            Self::Bandwidth { .. } => "bandwidth",
        }
    }

    pub(crate) fn admits(&self, edge: &Edge, held: Held) -> bool {
        let link = edge.link;
        match self {
            Self::TwoWay => edge.far_end().is_some(),
            Self::ExcludeNodes(routers) => routers.binary_search(&edge.to).is_err(),
            Self::ExcludeLinks(keys) => keys.binary_search(&link.key()).is_err(),
            Self::ExcludeSrlgs(srlgs) => link.srlgs.iter().all(|srlg| srlgs.binary_search(srlg).is_err()),
            Self::Switching(wanted) => {
                switches(link, *wanted) && edge.far_end().is_none_or(|far| switches(far, *wanted))
            }
            Self::ExcludeAny(colors) => link.colors & colors == 0,
            Self::IncludeAny(colors) => link.colors & colors != 0,
            Self::IncludeAll(colors) => link.colors & colors == *colors,
            Self::Bandwidth { bandwidth, priority } => {
                let shared = if held.links.contains(&link.key()) { held.bandwidth } else { 0 };
                has_room(link, bandwidth.saturating_sub(shared), usize::from(*priority))
            }
        }
    }
}

fn switches(link: &TeLink, wanted: Switching) -> bool {
    match link.descriptors.as_slice() {
        [] => wanted == Switching::PSC_1,
        descriptors => descriptors.iter().any(|descriptor| descriptor.switching == wanted),
    }
}

fn has_room(link: &TeLink, bandwidth: u64, priority: usize) -> bool {
    // Advertisements carry bandwidth in single precision, so an exact fit can look a little short.
    let needed = bandwidth.min(bandwidth as f32 as u64);
    let fits_one_lsp = || link.descriptors.iter().any(|descriptor| descriptor.max_lsp_bandwidth[priority] >= needed);
    link.unreserved_bandwidth[priority] >= needed && (link.descriptors.is_empty() || fits_one_lsp())
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::TwoWay => write!(f, "has only links that both their ends advertise"),
            Self::ExcludeNodes(routers) => write!(f, "avoids the routers {routers:?}"),
            Self::ExcludeLinks(_) => write!(f, "avoids the excluded links"),
            Self::ExcludeSrlgs(srlgs) => write!(f, "avoids the SRLGs {srlgs:?}"),
            Self::Switching(switching) => write!(f, "switches {switching} throughout"),
            Self::ExcludeAny(colors) => write!(f, "avoids the colors {colors:#x}"),
            Self::IncludeAny(colors) => write!(f, "has one of the colors {colors:#x} on every link"),
            Self::IncludeAll(colors) => write!(f, "has all of the colors {colors:#x} on every link"),
            Self::Bandwidth { bandwidth, priority } => {
                write!(f, "has a bandwidth of {bandwidth} bit/s unreserved at priority {priority}")
            }
        }
    }
}
