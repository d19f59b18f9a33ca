use std::sync::atomic::{AtomicU32, Ordering};

use crate::{Capture, Node};

/// What a cable carries; the router's configuration sets the real limit.
const CABLE_MTU: u32 = 9800;

/// One end of a cable yet to be laid.
pub struct End {
    pub(crate) node: Node,
    pub(crate) device: String,
    role: Role,
}

enum Role {
    /// The kernel must not answer what arrives.
    Raw,
    Host(Vec<String>),
    Bridge,
}

impl Node {
    /// A port for `lsrd`, as [`interface`](crate::interface) names it. The kernel calls it `NAME-port`.
    pub fn port(&self, name: &str) -> End {
        End { node: self.clone(), device: format!("{name}-port"), role: Role::Raw }
    }

    /// An interface of the kernel's own, with these addresses.
    pub fn nic(&self, name: &str, addresses: &[&str]) -> End {
        let addresses = addresses.iter().map(|&address| address.into()).collect();
        End { node: self.clone(), device: name.into(), role: Role::Host(addresses) }
    }
}

impl End {
    fn bring_up(&self) {
        let device = &self.device;
        let ipv6 = |key| format!("ipv6/conf/{device}/{key}");
        let setup = match &self.role {
            Role::Host(addresses) => {
                self.node.sysctl(&[(&ipv6("accept_dad"), "0"), (&ipv6("keep_addr_on_down"), "1")]);
                let nodad = |address: &str| if address.contains(':') { "nodad" } else { "" };
                let add = |address: &String| format!("ip address add {address} dev {device} {}; ", nodad(address));
                addresses.iter().map(add).collect::<String>() + &format!("ip link set dev {device} up")
            }
            Role::Raw | Role::Bridge => {
                self.node.sysctl(&[(&ipv6("disable_ipv6"), "1"), (&format!("ipv4/conf/{device}/rp_filter"), "1")]);
                let master = if matches!(self.role, Role::Bridge) { "master lan" } else { "" };
                format!("ip link set dev {device} arp off mtu {CABLE_MTU} {master} up")
            }
        };
        // With offloads a veth passes on unfinished checksums and frames far above the MTU.
        self.node.run(&format!("ethtool -K {device} tx off; {setup}"));
    }
}

/// A veth pair.
pub struct Link {
    pub(crate) ends: [End; 2],
}

/// Joins two ends.
pub fn link(near: End, far: End) -> Link {
    // The kernel tells of a lost carrier at once only if the two ends have different indexes.
    let [first, second] = [unique_number(), unique_number()];
    let (device, peer, namespace) = (&near.device, &far.device, far.node.namespace_path());
    near.node.run(&format!(
        "ip link add name {device} index {first} type veth peer name {peer} index {second} netns {namespace}"
    ));
    near.bring_up();
    far.bring_up();
    // Asking makes the kernel act on the new carrier now, where it might take a second.
    for end in [&near, &far] {
        crate::wait_for("the link", || end.node.run(&format!("ip link show dev {}", end.device)).contains("state UP"));
    }
    Link { ends: [near, far] }
}

fn unique_number() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(10_000);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Link {
    /// Takes the far end down, so that the near end loses its carrier.
    pub fn cut(&self) {
        self.set("down");
    }

    pub fn mend(&self) {
        self.set("up");
    }

    fn set(&self, state: &str) {
        let [_, far] = &self.ends;
        far.node.run(&format!("ip link set dev {} {state}", far.device));
    }

    /// Records both directions from now on.
    pub fn capture(&self) -> Capture {
        Capture::new(&self.ends)
    }
}

/// An Ethernet switch, which floods multicast and can lose frames.
pub struct Lan(Node);

impl Lan {
    pub fn new(name: &str) -> Self {
        let node = Node::new(name);
        node.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")]);
        node.run("ip link add name lan up type bridge mcast_snooping 0 forward_delay 0");
        // Where the bridge filters IP, it would also drop and reassemble.
        node.run("for key in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $key ] || echo 0 > $key; done");
        Self(node)
    }

    /// The switch is the link's far end.
    pub fn attach(&self, end: End) -> Link {
        link(end, End { node: self.0.clone(), device: format!("lan{}", unique_number()), role: Role::Bridge })
    }

    /// From now on loses this share of the frames, at random.
    pub fn lose(&self, percent: u8) {
        self.drop_matching(&format!("numgen random mod 100 lt {percent}"));
    }

    /// From now on drops the frames that an nftables match selects, such as `ip protocol 46`.
    pub fn drop_matching(&self, nftables_match: &str) {
        let chain = format!("type filter hook forward priority 0; {nftables_match} drop;");
        self.0.run(&format!("nft 'table bridge lab {{ chain faults {{ {chain} }}; }}'"));
    }

    /// Ends all loss.
    pub fn heal(&self) {
        self.0.run("nft flush ruleset");
    }
}
