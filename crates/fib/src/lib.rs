//! The tables that workers forward by, and how a new version of them is published.
//!
//! [`Fib`] is the one writer. Each thread that forwards has a [`Reader`], and takes a [`View`] from
//! it for the length of a burst. Whatever one `publish` changes, a view shows all or none of it.

#[allow(unsafe_code)]
mod cpu;
mod interface;
#[allow(unsafe_code)]
mod label_array;
mod leg;
mod liveness;
mod nhlfe;
mod prefix_trie;
mod publication;
#[allow(unsafe_code)]
mod rcu;
mod route;
mod shared_vec;
mod slot;
mod tables;
mod twin;
mod view;
mod writer;

pub use cpu::{prefetch, with_best_instructions};
pub use interface::{Interface, Neighbor, NextHop};
pub use label_array::{Cell, Counts, LabelArray, Labels};
pub use leg::{Gre, Leg, Legs, PlainTunnel};
pub use liveness::Liveness;
pub use nhlfe::{Binding, IpTunnel, Loopback, Nhlfe, Path, Paths, Target, Termination, TerminationKey, Tunnel, Via};
pub use prefix_trie::Search;
pub use rcu::Stalled;
pub use route::Route;
pub use slot::{Operation, Slot};
pub use tables::{Settings, Tables};
pub use view::{Reader, View};
pub use writer::Fib;

/// What publication is built on. `tests/loom.rs` puts loom's versions in this place.
mod sync {
    pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU64, fence};

    /// Gives the readers time, ever more of it, as one may be waiting for this very core.
    pub(crate) fn pause(round: u32) {
        match round {
            ..1000 => std::hint::spin_loop(),
            1000..1100 => std::thread::yield_now(),
            _ => std::thread::sleep(std::time::Duration::from_micros(50)),
        }
    }
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $inner);

        impl $name {
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids! {
    /// A device, as the data plane numbers them.
    PortId(u16);
    InterfaceId(u16);
    NextHopId(u16);
    SpaceId(u16);
    TunnelId(u32);
    /// Zero stands for none.
    NhlfeId(u32);
}

impl SpaceId {
    pub const PLATFORM: Self = Self(0);
}
