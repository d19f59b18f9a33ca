use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The kinds of packet that leave the workers. Each has its own rate limit and its own queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PuntClass {
    Control,
    Neighbor,
    Host,
    Oam,
    Icmp,
    Unresolved,
    Fragment,
}

impl PuntClass {
    pub const ALL: [Self; 7] =
        [Self::Control, Self::Neighbor, Self::Host, Self::Oam, Self::Icmp, Self::Unresolved, Self::Fragment];
}

/// Packets a second, for the whole router, that may leave the workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RateLimits {
    /// LDP, OSPF, RSVP, BGP, BFD and IS-IS.
    pub control: u32,
    /// ARP and neighbor discovery.
    pub neighbor: u32,
    /// All else for the host.
    pub host: u32,
    /// LSP ping and self-test.
    pub oam: u32,
    /// Packets that call for an ICMP error.
    pub icmp: u32,
    /// Packets that wait for a neighbor.
    pub unresolved: u32,
    /// Packets to fragment.
    pub fragment: u32,
}

impl Default for RateLimits {
    fn default() -> Self {
        Self {
            control: 50_000,
            neighbor: 2_000,
            host: 20_000,
            oam: 1_000,
            icmp: 1_000,
            unresolved: 1_000,
            fragment: 20_000,
        }
    }
}

impl RateLimits {
    pub fn of(&self, class: PuntClass) -> u32 {
        match class {
            PuntClass::Control => self.control,
            PuntClass::Neighbor => self.neighbor,
            PuntClass::Host => self.host,
            PuntClass::Oam => self.oam,
            PuntClass::Icmp => self.icmp,
            PuntClass::Unresolved => self.unresolved,
            PuntClass::Fragment => self.fragment,
        }
    }
}
