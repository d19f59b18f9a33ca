//! The sizes past which a configuration or a call is refused.

/// Labels on one path.
pub const PATH_LABELS: usize = 16;
/// Paths, or backup paths, of one entry or tunnel.
pub const PATHS: usize = 64;
/// Labels that one packet can have looked up, context and special-purpose labels included.
pub const LOOKUP_DEPTH: usize = 8;
/// Tunnels inside each other.
pub const TUNNEL_DEPTH: usize = 8;
pub const TUNNELS: usize = 1 << 20;
pub const INTERFACES: usize = 4096;
/// Addresses of one interface.
pub const ADDRESSES: usize = 256;
/// Neighbors, known or waited for.
pub const NEXT_HOPS: usize = 65_535;
pub const SPACES: usize = 65_535;
/// ILM entries in all spaces together.
pub const ILM_ENTRIES: usize = 16_000_000;
pub const ROUTES: usize = 16_000_000;
pub const NAME_BYTES: usize = 63;
pub const MIN_MTU: u16 = 68;
pub const MAX_MTU: u16 = 9702;
