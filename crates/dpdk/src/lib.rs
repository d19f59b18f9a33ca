//! Safe owners of what DPDK hands out: the environment, pools, buffers, ports, queues and flow rules.
//!
//! [`Eal::start`] comes first. It opens each [`Device`], which is set up, given its [`Rule`]s, and then split
//! into a [`Port`] for control and the queues that the workers own.
#![allow(unsafe_code)]

mod af_packet;
mod device;
mod diagnosis;
mod eal;
mod error;
mod flow;
mod logging;
mod mbuf;
mod pool;
mod port;
mod queue;
mod spec;

pub use device::{Device, Setup};
pub use eal::{Eal, Lcore, Memory};
pub use error::Error;
pub use flow::{Fate, Rule};
pub use mbuf::{Mbuf, free_all};
pub use pool::Pool;
pub use port::{Link, Port, PortCounters};
pub use queue::{RxQueue, TxQueue};
pub use spec::{DeviceSpec, Kind};
