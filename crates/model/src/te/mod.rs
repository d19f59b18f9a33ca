//! Traffic engineering: the `te` section, TE links, and what a path is asked to satisfy.
//!
//! Bandwidths are bits a second. Priorities run from 0, the highest, to 7.

mod constraints;
mod link;
mod section;

pub use constraints::{Constraints, ExplicitHop};
pub use link::{Descriptor, LinkKind, Switching, TeLink, TeLinkKey, TeSource};
pub use section::{Te, TeInterface};

pub const PRIORITIES: usize = 8;
/// Shared risk link groups of one link or one request.
pub const MAX_SRLGS: usize = 1024;
/// Explicit hops, excluded routers or excluded links of one request.
pub const MAX_HOPS: usize = 255;
/// Switching capability descriptors of one link.
pub const MAX_DESCRIPTORS: usize = 64;
/// Links in `te_links`.
pub const MAX_STATIC_LINKS: usize = 50_000;

/// A bandwidth for each priority.
pub type Bandwidths = [u64; PRIORITIES];
