//! The traffic engineering database, constrained paths, and the regions of RFC 4206.
//!
//! The database knows no routing protocol. An IGP fills it with other routers' links, and advertises those whose
//! source is [`TeSource::Local`](lsr_model::te::TeSource::Local).
#![forbid(unsafe_code)]

mod constraint;
mod database;
mod local;
mod outgoing;
mod path;
mod region;
mod search;
#[cfg(test)]
mod tests;

pub use constraint::{Barred, Bars, Constraint, Held};
pub use database::Database;
pub use local::ADJACENCY_IDS;
pub use path::{Hop, NoPath, Path};
pub use region::Region;
