//! Every reason for which a packet is dropped.

macro_rules! drop_reasons {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        pub enum DropReason {
            $(#[doc = $meaning] #[serde(rename = $name)] $variant,)*
        }

        impl DropReason {
            /// In the order of their discriminants.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

drop_reasons! {
    Truncated "truncated" "The frame ends inside a header or the label stack.",
    Oversize "oversize" "The frame is larger than the port receives.",
    UnknownVlan "unknown_vlan" "No interface has the frame's VLAN.",
    OtherStation "other_station" "The destination MAC address is not ours, or is a group that this kind of frame cannot have.",
    UnknownEthertype "unknown_ethertype" "The frame is neither labeled, IP, nor for the host.",
    MplsDisabled "mpls_disabled" "A labeled packet came on an interface that accepts none.",
    UnknownLabel "unknown_label" "The label has no entry in its space.",
    UnknownContext "unknown_context" "The context label, or the tunnel's root, has no label space.",
    ReservedLabel "reserved_label" "A special-purpose label is unassigned, unsupported or out of place.",
    AssociatedChannel "associated_channel" "A GAL announced an associated channel that this router does not run.",
    LookupDepth "lookup_depth" "The packet needs more lookups than the limit.",
    DropEntry "drop_entry" "The entry or route says to drop.",
    LoopbackRefused "loopback_refused" "A loopback label came on an interface that it is not accepted on.",
    UnknownPayload "unknown_payload" "What lies under the last label is not the IP packet that the action needs.",
    BadIpHeader "bad_ip_header" "The IP version, length or checksum is wrong.",
    Martian "martian" "The source or destination address must not be routed.",
    NoRoute "no_route" "No route matches the destination.",
    TtlExpired "ttl_expired" "The TTL ran out.",
    TooBig "too_big" "The packet exceeds the MTU and cannot be fragmented.",
    Unresolved "unresolved" "The next hop's MAC address is not known.",
    PathDown "path_down" "Every link or tunnel that the entry could use is down.",
    SplitHorizon "split_horizon" "A multicast packet would go back to the link that it came from.",
    UnknownTunnel "unknown_tunnel" "A labeled packet came in a tunnel that is not configured.",
    BadTunnelHeader "bad_tunnel_header" "The GRE or UDP header is wrong or unsupported, or the outer packet is a fragment.",
    EncapsulationDepth "encapsulation_depth" "The tunnels nest too deeply, or their headers do not fit.",
    NoHost "no_host" "The packet is for this router, but the interface has no TAP.",
    OamDisabled "oam_disabled" "An OAM packet came while nothing is configured to answer it.",
    ControlRateLimit "control_rate_limit" "Past the rate for control protocols.",
    NeighborRateLimit "neighbor_rate_limit" "Past the rate for ARP and neighbor discovery.",
    HostRateLimit "host_rate_limit" "Past the rate for other packets to the host.",
    OamRateLimit "oam_rate_limit" "Past the rate for LSP ping and self-test.",
    FragmentRateLimit "fragment_rate_limit" "Past the rate for fragmentation.",
    IcmpUndeliverable "icmp_undeliverable" "An ICMP error that this router made has no way out.",
    SlowPathFull "slow_path_full" "A queue to or from the slow path was full.",
    HostQueueFull "host_queue_full" "The TAP did not take the packet.",
    WorkerQueueFull "worker_queue_full" "The queue to another worker was full.",
    TxFull "tx_full" "The transmit ring was full, or the device refused the frame.",
    PoolEmpty "pool_empty" "No buffer was free for a copy.",
}

impl std::fmt::Display for DropReason {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(self.name())
    }
}
