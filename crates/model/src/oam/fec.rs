use std::{fmt, net::IpAddr};

use ipnet::IpNet;

use super::NeighborLoopback;
use crate::{Label, Name};

/// An element of a Target FEC Stack (RFC 8029 section 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fec {
    Ldp(IpNet),
    Bgp(IpNet),
    /// A prefix, whichever protocol gave it a label.
    Generic(IpNet),
    Rsvp(RsvpLsp),
    /// Stands for a label that has no FEC, or whose FEC is not told.
    Nil(Label),
}

/// The session and sender template of an LSP tunnel (RFC 3209 section 4.6). All addresses are of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RsvpLsp {
    pub endpoint: IpAddr,
    pub tunnel_id: u16,
    pub extended_tunnel_id: IpAddr,
    pub sender: IpAddr,
    pub lsp_id: u16,
}

impl fmt::Display for Fec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Ldp(prefix) => write!(f, "LDP {prefix}"),
            Self::Bgp(prefix) => write!(f, "BGP {prefix}"),
            Self::Generic(prefix) => write!(f, "prefix {prefix}"),
            Self::Rsvp(lsp) => write!(f, "RSVP tunnel {} to {}, LSP {}", lsp.tunnel_id, lsp.endpoint, lsp.lsp_id),
            Self::Nil(_) => f.write_str("Nil FEC"),
        }
    }
}

/// What LSP ping and self-test ask of a protocol that distributes labels.
pub trait Signaling {
    /// The incoming label that the protocol gave for `fec`, as it holds on `interface`.
    fn label_for(&self, fec: &Fec, interface: &Name) -> Option<Label>;

    fn runs_on(&self, interface: &Name) -> bool;

    /// Whether the label for `fec` is popped only because the next hop has given none.
    fn breaks_here(&self, _fec: &Fec) -> bool {
        false
    }

    /// The LSP that starts here and is installed as the tunnel of this name.
    fn lsp(&self, _name: &Name) -> Option<RsvpLsp> {
        None
    }

    /// The loopback labels that neighbors have given us.
    fn loopbacks(&self) -> Vec<NeighborLoopback> {
        Vec::new()
    }
}
