//! Frames through the RIB, the FIB and the forwarding code, without DPDK.

mod flows;
mod random;
mod reference;
mod router;
mod slow_path;
mod tight_loops;
mod tunnels;
