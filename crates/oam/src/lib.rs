//! LSP ping and traceroute (RFC 8029) and LSR self-test (draft-ietf-mpls-lsr-self-test-06).
//!
//! An [`Agent`] takes packets and the time, reads the router through [`Router`], and says what to
//! send and what it found. It does no I/O and reads no clock.
#![forbid(unsafe_code)]

mod address;
mod agent;
mod departure;
mod leg;
mod output;
mod packet;
mod responder;
mod router;
mod selftest;
mod sender;
mod wire;

#[cfg(test)]
mod tests;

pub use agent::{Agent, Counters};
use departure::Departure;
pub use departure::Prediction;
pub use output::{Output, Progress, Refusal, Report, SessionId};
pub use packet::{Arrival, Discard, Now, Transmit};
pub use router::{Link, Router};
