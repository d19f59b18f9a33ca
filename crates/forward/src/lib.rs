//! What happens to a burst of frames. It is generic over the buffer, so it is tested without DPDK.
//!
//! [`switch`] has tight loops for the commonest cases, and shortcuts for the next commonest.
//! Every other frame takes a *walk*, which reads the frame and the tables and changes nothing until
//! it knows what to send. So a frame that needs more than a worker may do is punted as it came, and
//! [`SlowPath`] takes the same walk again. [`trace`] is that walk once more, thinking aloud.
#![forbid(unsafe_code)]

mod burst;
mod egress;
mod encapsulate;
mod fast;
mod gre_shortcut;
mod hash;
mod ipv4_routes;
mod labels;
mod look_ahead;
mod multipath;
mod outcome;
mod places;
mod route;
mod shortcut;
mod slow_path;
mod trace;
mod tunnel_tail;
mod walk;

pub use burst::{BURST, Copies, switch};
pub use hash::flow_hash;
pub use lsr_packet::Frame;
pub use outcome::{Fate, Outcome, Punt, Summary};
pub use slow_path::{Effect, Made, OamPacket, Outgoing, SlowPath};
pub use trace::{Departure, Trace, arriving_frame, predict, trace};
