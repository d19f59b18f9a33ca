//! What peers can make this router hold.

/// Neighbors with an adjacency.
pub(crate) const PEERS: usize = 4096;
/// Adjacencies on one interface.
pub(crate) const LINK_ADJACENCIES: usize = 512;
/// Accepted connections that have not yet named an adjacency.
pub(crate) const STRANGERS: usize = 256;
/// Addresses of one peer.
pub(crate) const ADDRESSES: usize = 16_384;
/// Labels from one peer, and also its unanswered requests.
pub(crate) const BINDINGS: usize = 2_000_000;
/// Loopback labels from one peer.
pub(crate) const LOOPBACKS: usize = 1024;
/// Point-to-multipoint LSPs that peers can start.
pub(crate) const TREES: usize = 65_536;
/// Bytes of path vectors, opaque values and unknown TLVs kept from one peer.
pub(crate) const ATTRIBUTE_BYTES: usize = 256 << 20;
/// Bytes of answers that wait for one peer to read them.
pub(crate) const QUEUED_BYTES: usize = 64 << 20;
