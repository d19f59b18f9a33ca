//! Why a packet or an LSA is discarded.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Problem {
    #[error("its packet is malformed")]
    Malformed,
    #[error("its packet has a wrong checksum")]
    Checksum,
    #[error("its packet is not addressed to this router")]
    Destination,
    #[error("its address is not in our subnet {0}")]
    Subnet(Ipv4Net),
    #[error("it has our router ID")]
    RouterId,
    #[error("area mismatch: it is in {theirs}, we are in {ours}")]
    Area { theirs: Ipv4Addr, ours: Ipv4Addr },
    #[error("area type mismatch: only one of us takes this for a stub area")]
    StubArea,
    #[error("network mask mismatch: it has {theirs}, we have {ours}")]
    Mask { theirs: Ipv4Addr, ours: Ipv4Addr },
    #[error("hello interval mismatch: it has {theirs} s, we have {ours} s")]
    HelloInterval { theirs: u16, ours: u16 },
    #[error("dead interval mismatch: it has {theirs} s, we have {ours} s")]
    DeadInterval { theirs: u32, ours: u32 },
    #[error("MTU mismatch: it has {theirs}, we have {ours}")]
    Mtu { theirs: u16, ours: u16 },
    #[error("authentication mismatch: it uses {theirs}, we use {ours}")]
    AuthenticationType { theirs: &'static str, ours: &'static str },
    #[error("authentication mismatch: it signs with key {0}, which we do not have")]
    UnknownKey(u8),
    #[error("authentication mismatch: the secret or the algorithm of key {0} differs")]
    Digest(u8),
    #[error("its cryptographic sequence number went back")]
    Replay,
    #[error("the interface has as many neighbors as it can")]
    NeighborLimit,
    #[error("the link state database is full")]
    DatabaseLimit,
    #[error("the interface is down or passive")]
    InterfaceDown,
    #[error("the adjacency is not far enough for its packet")]
    NotAdjacent,
    #[error("its LSA has a wrong checksum")]
    LsaChecksum,
    #[error("its LSA is of a type that the area does not carry")]
    LsaType,
    #[error("its LSA came too soon after the last version")]
    LsaTooSoon,
    #[error("our LSA does not fit in a packet")]
    LsaTooLarge,
    #[error("a stored LSA no longer fits its checksum: this router's memory may be faulty")]
    LsaCorrupt,
}

impl Problem {
    /// The name of its counter.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Checksum => "checksum",
            Self::Destination => "destination",
            Self::Subnet(_) => "subnet",
            Self::RouterId => "router_id",
            Self::Area { .. } => "area",
            Self::StubArea => "area_type",
            Self::Mask { .. } => "mask",
            Self::HelloInterval { .. } | Self::DeadInterval { .. } => "timers",
            Self::Mtu { .. } => "mtu",
            Self::AuthenticationType { .. } | Self::UnknownKey(_) | Self::Digest(_) => "authentication",
            Self::Replay => "replay",
            Self::NeighborLimit => "neighbor_limit",
            Self::DatabaseLimit => "database_limit",
            Self::InterfaceDown => "interface_down",
            Self::NotAdjacent => "not_adjacent",
            Self::LsaChecksum => "lsa_checksum",
            Self::LsaType => "lsa_type",
            Self::LsaTooSoon => "lsa_too_soon",
            Self::LsaTooLarge => "lsa_too_large",
            Self::LsaCorrupt => "lsa_corrupt",
        }
    }

    /// Whether this happens in a healthy network too, and so is no news to the operator.
    pub(crate) fn is_routine(&self) -> bool {
        matches!(self, Self::Destination | Self::InterfaceDown | Self::NotAdjacent | Self::LsaTooSoon)
    }
}

impl From<bytes::TryGetError> for Problem {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Malformed
    }
}
