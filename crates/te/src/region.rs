//! LSP regions and their edges (RFC 4206 section 5.1).

use std::net::Ipv4Addr;

use lsr_model::te::{Constraints, Descriptor, ExplicitHop, Switching};

use crate::{Database, Held, Hop, Path, path::Walk};

/// The stretch of an explicit route that crosses a higher region, from edge to edge.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    /// What the region switches.
    pub switching: Switching,
    /// From this edge to the other: the path of the FA-LSP.
    pub path: Path,
    /// How many hops of the route lie in that stretch.
    pub explicit_hops: usize,
}

/// An interface's place in the order of regions. Only TDM interfaces are told apart by their largest LSP.
///
/// The RFC leaves L2SC and later types out; they stand where their numbers put them, L2SC between PSC-4 and TDM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Level(Switching, u64);

fn levels(descriptors: &[Descriptor]) -> impl Iterator<Item = Level> + Clone {
    let level = |descriptor: &Descriptor| match descriptor.switching {
        Switching::TDM => Level(Switching::TDM, descriptor.max_lsp_bandwidth[0]),
        other => Level(other, 0),
    };
    descriptors.iter().map(level).chain(descriptors.is_empty().then_some(Level(Switching::PSC_1, 0)))
}

/// The region that a link leads up into. Ends with several capabilities choose a shared one if they can.
fn entered(hop: &Hop) -> Option<Level> {
    let (near, far) = (levels(&hop.link.descriptors), levels(&hop.remote_descriptors));
    if near.clone().any(|near| far.clone().any(|far| near == far)) {
        return None;
    }
    let lowest = near.min()?;
    far.min().filter(|far| lowest < *far)
}

/// Whether a link leads down out of a region.
fn leaves(hop: &Hop, region: Level) -> bool {
    let mut far = levels(&hop.remote_descriptors);
    levels(&hop.link.descriptors).any(|near| near == region)
        && far.clone().all(|far| far != region)
        && far.any(|far| far < region)
}

impl Path {
    /// If the hop at `index` leads up into a region that the path leaves again: what the region switches, and the
    /// hops from edge to edge.
    pub fn region_at(&self, index: usize) -> Option<(Switching, &[Hop])> {
        let hops = self.hops.get(index..)?;
        let level = entered(hops.first()?)?;
        Some((level.0, &hops[..=hops.iter().position(|hop| leaves(hop, level))?]))
    }
}

impl Database {
    /// If `router` is the edge of a region for this explicit route, the way to the other edge. Loose hops are
    /// expanded under `constraints`.
    ///
    /// `None` also if the route ends inside the region, or cannot be followed as far as the other edge.
    pub fn region(&self, router: Ipv4Addr, route: &[ExplicitHop], constraints: &Constraints) -> Option<Region> {
        let mut walk = Walk::new(self, router, constraints, Held::default()).ok()?;
        for (index, hop) in route.iter().enumerate() {
            walk.take(hop, &route[index + 1..]).ok()?;
            let path = walk.path();
            let Some(first) = path.hops.first() else { continue };
            entered(first)?;
            if let Some((switching, hops)) = path.region_at(0) {
                // A loose hop beyond the other edge stays in the route.
                let explicit_hops = index + usize::from(hops.len() == path.hops.len());
                return Some(Region { switching, path: Path { hops: hops.into() }, explicit_hops });
            }
        }
        None
    }
}
