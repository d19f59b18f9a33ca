//! Networks of namespaces for end-to-end tests.
//!
//! A [`Node`] is a private network namespace. [`link`] and [`Lan`] join nodes, a [`Router`] is the real `lsrd` on
//! one, and [`Frr`], the kernel and tshark ([`Capture`]) judge it. A [`Bench`] is one router with raw [`Wire`]s.
//! Nothing has a name outside its namespace, so tests run in parallel, and nothing outlives a test, even a killed
//! one. Every failure is a panic, which shows the logs of the processes that it ends.
//!
//! ```no_run
//! use lsr_lab::{Node, Router, interface, link, wait_for};
//! use serde_json::json;
//!
//! let (host, a) = (Node::new("host"), Node::new("a"));
//! let cable = link(host.nic("eth0", &["10.0.1.2/24"]), a.port("west"));
//! let mut capture = cable.capture();
//! let config = json!({"version": 1, "interfaces": {"west": interface("west", &["10.0.1.1/24"])}});
//! let _router = Router::start("target/debug/lsrd", &a, &config); // In a test: env!("CARGO_BIN_EXE_lsrd").
//! wait_for("an answer to ping", || host.pings("10.0.1.1"));
//! capture.assert_well_formed();
//! ```
#![forbid(unsafe_code)]

pub mod bench;
mod capture;
pub mod frame;
mod frr;
mod link;
mod node;
mod packet_socket;
mod process;
mod router;
mod wait;
mod wire;

pub use bench::Bench;
pub use capture::Capture;
pub use frr::Frr;
pub use link::{End, Lan, Link, link};
pub use nix::sys::signal::Signal;
pub use node::Node;
pub use process::Process;
pub use router::{Client, Router, interface};
pub use wait::{PATIENCE, wait_eq, wait_for, wait_some};
pub use wire::Wire;
