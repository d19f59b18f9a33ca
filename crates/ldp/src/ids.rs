//! The names of peers and of connections.

use lsr_model::ldp::LdpId;

/// The two label spaces that a session joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerKey {
    pub(crate) id: LdpId,
    pub(crate) local_space: u16,
}

/// Names a TCP connection, and is never used for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub(crate) u64);
