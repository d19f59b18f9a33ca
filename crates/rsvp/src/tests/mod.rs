//! Whole networks of routers, run in simulated time.

mod admission;
mod chaos;
mod delivery;
mod foreign;
mod foreigner;
mod hierarchy;
mod limits;
mod network;
mod regions;
mod signaling;

use lsr_model::rsvp::LspState::{Down, Up};
use network::*;
use serde_json::json;

use crate::wire::*;

const GIGABIT: u64 = 1_000_000_000;
const MEGABIT: u64 = 1_000_000;
