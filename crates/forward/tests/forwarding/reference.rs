//! Forwarding as the RFCs tell it, on a list of labels and the configuration itself. It shares no
//! code with the router, and is as slow as it is plain.

use std::net::Ipv4Addr;

use lsr_model::{Action, Config, Interface, LabelSpace, Name, NextHop, Path, Space, TtlModel, Tunnel};

use crate::router::{LINKS, our_mac};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shim {
    pub(crate) label: u32,
    pub(crate) class: u8,
    pub(crate) ttl: u8,
}

/// Labels, top first, over an IPv4 packet.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub(crate) stack: Vec<Shim>,
    pub(crate) destination: Ipv4Addr,
    pub(crate) tos: u8,
    pub(crate) ttl: u8,
    pub(crate) size: usize,
}

impl Packet {
    pub(crate) fn frame(&self, destination: [u8; 6], source: [u8; 6], vlan: Option<u16>, upstream: bool) -> Vec<u8> {
        let mut frame = [destination, source].concat();
        frame.extend(vlan.into_iter().flat_map(|vlan| [0x81, 0, (vlan >> 8) as u8, vlan as u8]));
        frame.extend(if self.stack.is_empty() { [0x08, 0x00] } else { [0x88, 0x47 + u8::from(upstream)] });
        for (at, shim) in self.stack.iter().enumerate() {
            let bottom = u32::from(at + 1 == self.stack.len());
            frame.extend(
                (shim.label * 4096 + u32::from(shim.class) * 512 + bottom * 256 + u32::from(shim.ttl)).to_be_bytes(),
            );
        }
        let mut ip = vec![0x45, self.tos, (self.size >> 8) as u8, self.size as u8, 0, 0, 0x40, 0, self.ttl, 253, 0, 0];
        ip.extend([198, 18, 0, 1].into_iter().chain(self.destination.octets()));
        let sum: u32 = ip.chunks(2).map(|word| u32::from(word[0]) * 256 + u32::from(word[1])).sum();
        ip[10..12].copy_from_slice(&(!(((sum - 1) % 0xffff + 1) as u16)).to_be_bytes());
        ip.resize(self.size, 0xab);
        frame.extend(ip);
        frame.resize(frame.len().max(60), 0);
        frame
    }

    /// The TTL and class of the outermost header.
    fn top(&self) -> (u8, u8) {
        self.stack.first().map_or((self.ttl, self.tos >> 5), |shim| (shim.ttl, shim.class))
    }

    fn set_top(&mut self, ttl: u8, class: u8) {
        if let Some(shim) = self.stack.first_mut() {
            (shim.ttl, shim.class) = (ttl, class);
        } else {
            self.ttl = ttl;
            if self.tos >> 5 != class {
                self.tos = class << 5 | self.tos & 3;
            }
        }
    }

    fn push(&mut self, labels: &[u32], model: TtlModel) {
        for &label in labels.iter().rev() {
            let (ttl, class) = self.top();
            self.stack.insert(0, Shim { label, class, ttl: if model == TtlModel::Uniform { ttl } else { 255 } });
        }
    }
}

/// The frames that leave, each with its interface.
pub(crate) type Departures = Vec<(Name, Vec<u8>)>;

pub(crate) struct Reference<'a> {
    pub(crate) config: &'a Config,
    pub(crate) down: Option<&'a str>,
    /// Each entry that a packet was looked up in, so far.
    pub(crate) hits: Vec<(Space, u32)>,
}

fn labels_of(path: &Path) -> Vec<u32> {
    path.labels.iter().map(|label| label.get()).filter(|&label| label != 3).collect()
}

impl<'a> Reference<'a> {
    /// Every result that the RFCs allow: more than one where a hash picks the path.
    pub(crate) fn receive(&mut self, name: &str, upstream: bool, mut packet: Packet) -> Vec<Departures> {
        let nothing = vec![Vec::new()];
        let (name, interface) = self.config.interfaces.get_key_value(name).unwrap();
        let mut space = match interface.label_space {
            _ if upstream => Space::Lan(name.clone()),
            LabelSpace::Interface => Space::Interface(name.clone()),
            LabelSpace::Platform => Space::Platform,
        };
        let mut under_tunnel_label = None;
        for _ in 0..8 {
            let Some(&top) = packet.stack.first() else { break };
            packet.stack.remove(0);
            if top.label == 0 && !matches!(space, Space::Lan(_)) {
                let (ttl, class) = packet.top();
                match under_tunnel_label {
                    Some(TtlModel::Uniform) => packet.set_top(top.ttl, top.class),
                    Some(_) => {}
                    None => packet.set_top(ttl.min(top.ttl), class),
                }
                continue;
            }
            let found = self.config.ilm.iter().find(|entry| entry.space == space && entry.label.get() == top.label);
            let Some(entry) = found else { return nothing };
            self.hits.push((space.clone(), top.label));
            let model = entry.ttl_model;
            let switch = |path: &Path| {
                let (mut packet, mut labels) = (packet.clone(), labels_of(path));
                match labels.pop() {
                    Some(label) => packet.stack.insert(0, Shim { label, class: top.class, ttl: top.ttl - 1 }),
                    None if model == TtlModel::Uniform => packet.set_top(top.ttl - 1, top.class),
                    None => {}
                }
                packet.push(&labels, model);
                self.send(packet, &path.next_hop)
            };
            match &entry.action {
                Action::Lookup { space: next } if top.ttl > 0 => {
                    if model == TtlModel::Uniform {
                        packet.set_top(top.ttl, top.class);
                    }
                    (space, under_tunnel_label) = (next.clone(), Some(model));
                }
                Action::Forward { paths, backup } if top.ttl > 1 => return self.any(paths, backup, switch),
                Action::Replicate { paths } if top.ttl > 1 => {
                    return paths.iter().map(switch).fold(nothing, |so_far, branch| {
                        so_far.iter().flat_map(|a| branch.iter().map(|b| [a.clone(), b.clone()].concat())).collect()
                    });
                }
                _ => return nothing,
            }
        }
        if packet.stack.is_empty() { self.route(packet) } else { nothing }
    }

    fn route(&self, mut packet: Packet) -> Vec<Departures> {
        let matching = self
            .config
            .routes
            .iter()
            .filter(|route| route.prefix.contains(&std::net::IpAddr::from(packet.destination)));
        let Some(route) = matching.max_by_key(|route| route.prefix.prefix_len()).filter(|_| packet.ttl > 1) else {
            return vec![Vec::new()];
        };
        packet.ttl -= 1;
        self.any(&route.paths, &route.backup, |path| {
            let mut packet = packet.clone();
            packet.push(&labels_of(path), route.ttl_model);
            self.send(packet, &path.next_hop)
        })
    }

    fn any(&self, paths: &[Path], backup: &[Path], take: impl Fn(&Path) -> Vec<Departures>) -> Vec<Departures> {
        let live = [paths, backup].into_iter().find(|paths| paths.iter().any(|path| self.is_up(&path.next_hop)));
        live.map_or(vec![Vec::new()], |paths| {
            paths.iter().filter(|path| self.is_up(&path.next_hop)).flat_map(take).collect()
        })
    }

    fn is_up(&self, next_hop: &NextHop) -> bool {
        match next_hop {
            NextHop::Tunnel(name) => {
                let (paths, backup) = self.config.tunnels[name].paths();
                paths.iter().chain(backup).any(|path| self.is_up(&path.next_hop))
            }
            NextHop::Neighbor { via, .. } if !self.config.neighbors.iter().any(|known| known.address == *via) => false,
            _ => next_hop.interface().map(Name::as_str) != self.down,
        }
    }

    fn send(&self, mut packet: Packet, next_hop: &NextHop) -> Vec<Departures> {
        let (name, destination) = match next_hop {
            _ if !self.is_up(next_hop) => return vec![Vec::new()],
            NextHop::Tunnel(name) => {
                let Tunnel::Mpls { paths, backup, ttl_model, .. } = &self.config.tunnels[name] else { unreachable!() };
                return self.any(paths, backup, |path| {
                    let mut packet = packet.clone();
                    packet.push(&labels_of(path), *ttl_model);
                    self.send(packet, &path.next_hop)
                });
            }
            NextHop::Neighbor { interface, via } => {
                (interface, self.config.neighbors.iter().find(|known| known.address == *via).unwrap().mac.0)
            }
            NextHop::Lan { interface } => {
                let [_, high, middle, low] = packet.stack[0].label.to_be_bytes();
                packet.push(&[16 + 1], TtlModel::Uniform);
                (interface, [0x01, 0x00, 0x5e, 0x80 + high, middle, low])
            }
            NextHop::Attached { .. } | NextHop::Local => unreachable!(),
        };
        let Interface { mtu, mpls_mtu, vlan, .. } = self.config.interfaces[name];
        let limit = if packet.stack.is_empty() { mtu } else { mpls_mtu.unwrap_or(mtu) };
        if packet.size + 4 * packet.stack.len() > limit.into() {
            return vec![Vec::new()];
        }
        let source = our_mac(LINKS.iter().position(|link| *link == name.as_str()).unwrap());
        vec![vec![(name.clone(), packet.frame(destination, source, vlan, destination[0] == 1))]]
    }
}
