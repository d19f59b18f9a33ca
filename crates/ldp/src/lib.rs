//! The Label Distribution Protocol (RFC 5036), with capabilities (RFC 5561), GTSM (RFC 6720),
//! point-to-multipoint LSPs (RFC 6388), upstream-assigned labels (RFC 6389) and the loopback FEC
//! of the self-test draft.
//!
//! A [`Speaker`] does no I/O and reads no clock. Events only record what was learnt and mark the
//! FECs that it touches. [`Speaker::settle`] then works out, a bounded number of FECs at a time,
//! what each should install and offer, and [`Speaker::transmit`] tells a peer the difference from
//! what it was told before, when it is ready to read. So a burst of changes costs one message, and
//! a slow peer costs a mark for each FEC and no queue.
#![forbid(unsafe_code)]

mod agenda;
mod connections;
mod discovery;
mod exchange;
mod ids;
mod labels;
mod limits;
mod loopback;
mod peer;
mod prefixes;
mod receive;
mod session;
mod settings;
mod show;
mod speaker;
mod table;
#[cfg(test)]
mod tests;
mod trees;
pub mod wire;

pub use ids::ConnectionId;
pub use prefixes::Reach;
pub use settings::{Link, Settings};
pub use speaker::{Counters, Output, Speaker};
