//! RSVP-TE and LSP hierarchy: `te.lsps`, `te.rsvp`, and the methods that show them.
//!
//! Bandwidths are bits a second, and times are seconds.

mod config;
mod status;

pub use config::*;
pub use status::*;
