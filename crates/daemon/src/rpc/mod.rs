//! The management socket: JSON-RPC 2.0, one JSON text a line.

mod clients;
mod connection;
mod listener;
mod methods;
mod request;

use std::time::Duration;

pub(crate) use connection::Caller;
pub(crate) use listener::Socket;
pub(crate) use methods::Methods;

const CLIENTS: usize = 256;
const REQUEST_BYTES: usize = 512 << 20;
/// What all clients together can have in large requests and answers.
const BUFFERED_BYTES: usize = 1 << 30;
/// A text up to this size is always taken, and is parsed on the management thread.
const SMALL_BYTES: usize = 64 << 10;
const BATCH_REQUESTS: usize = 1000;
/// Once a batch's answer is this long, its remaining requests are refused.
const BATCH_ANSWER_BYTES: usize = 16 << 20;
/// Notifications that wait for one client.
const OUTBOX_LINES: usize = 256;
/// How long a line that has begun, in either direction, can make no progress.
const STALL: Duration = Duration::from_secs(10);
/// Beyond `STALL`, a line must move at this rate.
const SLOWEST_BYTES_A_SECOND: f64 = 1e6;
