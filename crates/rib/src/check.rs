//! What must hold between entries, checked at the end of a commit for what it touched.

use std::collections::BTreeSet;
use std::ops::Bound;

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_model::api::{Code, Error};
use lsr_model::{Action, Change, IlmKey, Name, NeighborKey, NextHop, Owner, Path, Space, Tunnel, limits};

use crate::interfaces::is_link_local;
use crate::tunnels::{only_receives, termination_key};
use crate::{Refusal, Rib};

type Checked = Result<(), Box<Refusal>>;

#[derive(Default)]
pub(crate) struct Touched {
    pub(crate) globals: bool,
    pub(crate) interfaces: bool,
    pub(crate) ip_tunnels: bool,
    /// Interfaces that changed, or that gained a user who may find them wanting.
    pub(crate) interface_uses: BTreeSet<u32>,
    pub(crate) tunnels: BTreeSet<u32>,
    pub(crate) tunnel_uses: BTreeSet<u32>,
}

/// Something that an entry needs.
#[derive(Clone, Copy)]
enum Need<'a> {
    Interface(&'a Name),
    ContextLabel(&'a Name),
    Tunnel(&'a Name),
    Neighbor(&'a NeighborKey),
}

impl Need<'_> {
    /// The key of `path` that has this need.
    fn key_in(self, path: &Path) -> Option<&'static str> {
        match (self, &path.next_hop) {
            (Self::Interface(name), next_hop) if next_hop.interface() == Some(name) => Some("interface"),
            (Self::ContextLabel(name), NextHop::Lan { interface }) if interface == name => Some("upstream"),
            (Self::Neighbor(key), NextHop::Neighbor { interface, via })
                if (&key.interface, key.address) == (interface, *via) =>
            {
                Some("via")
            }
            (Self::Tunnel(name), NextHop::Tunnel(tunnel)) if tunnel == name => Some("tunnel"),
            _ => None,
        }
    }

    fn place_in(self, (paths, backup): (&[Path], &[Path])) -> Option<String> {
        [("paths", paths), ("backup", backup)].into_iter().find_map(|(list, paths)| {
            paths.iter().enumerate().find_map(|(index, path)| Some(format!("{list}[{index}].{}", self.key_in(path)?)))
        })
    }

    fn place_if_interface(self, name: Option<&Name>, key: &str) -> Option<String> {
        matches!(self, Self::Interface(needed) if Some(needed) == name).then(|| key.into())
    }
}

/// The deletion of the entry that `change` is about, which names it.
fn key_of(change: &Change) -> Change {
    match change {
        Change::SetInterface(name, _) => Change::DeleteInterface(name.clone()),
        Change::SetNeighbor(neighbor) => Change::DeleteNeighbor(neighbor.key()),
        Change::SetTunnel(name, _) => Change::DeleteTunnel(name.clone()),
        Change::SetIlm(entry) => Change::DeleteIlm(entry.key()),
        Change::SetRoute(route) => Change::DeleteRoute(route.prefix),
        deletion => deletion.clone(),
    }
}

fn describe(key: &Change) -> String {
    match key {
        Change::DeleteNeighbor(key) => format!("neighbor {}", key.address),
        Change::DeleteTunnel(name) => format!("tunnel {name}"),
        Change::DeleteIlm(key) => format!("label {} in {}", key.label, key.space),
        Change::DeleteRoute(prefix) => format!("the route for {prefix}"),
        _ => "an interface".into(),
    }
}

/// Blames the last of `suspects` that the commit touched; the other one is the obstacle.
fn conflict(commit: &[Change], suspects: &[(Change, &str)], cause: String) -> Checked {
    let blamed = commit.iter().enumerate().rev().find_map(|(index, change)| {
        let key = key_of(change);
        suspects.iter().find(|(suspect, _)| *suspect == key).map(|blamed| (index, blamed))
    });
    let obstacle = suspects.iter().find(|&suspect| blamed.is_none_or(|(_, blamed)| blamed != suspect));
    Err(Box::new(Refusal {
        change: blamed.map(|(index, _)| index),
        error: Error::new(Code::Conflict, cause).within(blamed.map_or("", |(_, (_, place))| place)),
        obstacle: obstacle.map(|(key, _)| key.clone()),
    }))
}

impl Rib {
    /// `commit` has one change about each entry that was touched.
    pub(crate) fn check(&self, commit: &[Change]) -> Checked {
        let touched = &self.touched;
        if touched.interfaces {
            self.check_vlans(commit)?;
            self.check_addresses(commit)?;
        }
        if touched.ip_tunnels {
            self.check_terminations(commit)?;
        }
        touched.interface_uses.iter().try_for_each(|&id| self.check_interface(id, commit))?;
        if touched.globals {
            self.check_label_ranges(commit)?;
            self.tunnels.iter().try_for_each(|(id, _)| self.check_tunnel_users(id, commit))?;
        }
        touched.tunnels.union(&touched.tunnel_uses).try_for_each(|&id| self.check_tunnel_users(id, commit))?;
        self.check_nesting(commit)
    }

    fn check_vlans(&self, commit: &[Change]) -> Checked {
        let mut seen = HashMap::new();
        for it in self.interfaces() {
            let (device, vlan) = (it.interface.device_name(), it.interface.vlan);
            if let Some(first) = seen.insert((device, vlan), it.name) {
                let frames = vlan.map_or("the untagged frames".into(), |vlan| format!("VLAN {vlan}"));
                let suspects = [first, it.name].map(|name| (Change::DeleteInterface(name.clone()), "device"));
                return conflict(commit, &suspects, format!("{first} and {} both take {frames} of {device}", it.name));
            }
        }
        Ok(())
    }

    /// Unnumbered links may share a host address, and any links a link-local one.
    fn check_addresses(&self, commit: &[Change]) -> Checked {
        let mut seen = HashMap::new();
        for it in self.interfaces() {
            let numbered = |net: &&IpNet| net.prefix_len() < net.max_prefix_len() && !is_link_local(net);
            for address in it.interface.addresses.iter().filter(numbered).map(IpNet::addr) {
                if let Some(first) = seen.insert(address, it.name) {
                    let suspects = [first, it.name].map(|name| (Change::DeleteInterface(name.clone()), "addresses"));
                    return conflict(commit, &suspects, format!("{first} and {} both have {address}", it.name));
                }
            }
        }
        Ok(())
    }

    fn check_terminations(&self, commit: &[Change]) -> Checked {
        let mut seen = HashMap::new();
        for (name, tunnel) in self.ip_tunnels() {
            let Some((first, other)) = seen.insert(termination_key(tunnel), (name, tunnel)) else { continue };
            let (key, why) = if other.receive != tunnel.receive {
                ("receive", "its labels are all downstream-assigned or all upstream-assigned (RFC 5332 section 3)")
            } else if other.interface != tunnel.interface {
                ("interface", "it is received on one interface, or on any")
            } else {
                continue;
            };
            let suspects = [first, name].map(|name| (Change::DeleteTunnel(name.clone()), key));
            return conflict(commit, &suspects, format!("{first} and {name} are one tunnel on the wire, and {why}"));
        }
        Ok(())
    }

    fn check_interface(&self, id: u32, commit: &[Change]) -> Checked {
        let record = &self.interfaces[id];
        let (name, itself) = (&record.key, Change::DeleteInterface(record.key.clone()));
        let Some(interface) = &record.value else {
            let unmet = || self.unmet(Need::Interface(name), itself, format!("there is no interface {name}"), commit);
            return if record.configured_users > 0 { unmet() } else { Ok(()) };
        };
        let mut own =
            interface.addresses.iter().map(|net| NeighborKey { interface: name.clone(), address: net.addr() });
        if let Some(key) =
            own.find(|key| self.next_hops.id(key).is_some_and(|id| self.next_hops[id].configured_users > 0))
        {
            let cause = format!("{} is our own address on {name}, not a neighbor's", key.address);
            return self.unmet(Need::Neighbor(&key), itself, cause, commit);
        }
        match interface.own_context_label().ok().flatten() {
            None if record.carried > 0 => {
                self.unmet(Need::ContextLabel(name), itself, format!("{name} has no `context_label`"), commit)
            }
            None => Ok(()),
            Some(label) => {
                let key = IlmKey { space: Space::Lan(name.clone()), label };
                if self.ilm(&key).is_none() {
                    return Ok(());
                }
                let cause = format!(
                    "{label} is both our context label on {name} and another router's; on a LAN each has its own \
                     (RFC 5331 section 8)"
                );
                conflict(commit, &[(Change::DeleteIlm(key), "label"), (itself, "context_label")], cause)
            }
        }
    }

    fn check_label_ranges(&self, commit: &[Change]) -> Checked {
        let downstream =
            self.spaces.iter().filter(|(_, space)| matches!(space.key, Space::Platform | Space::Interface(_)));
        for (_, space) in downstream {
            for (owner, range) in &self.globals.label_ranges {
                let first = IlmKey { space: space.key.clone(), label: range.first() };
                let mut inside = self
                    .ilm_from(Bound::Included(&first))
                    .take_while(|it| *it.space == space.key && range.contains(it.label));
                if let Some(entry) = inside.find(|entry| entry.owner == Owner::Static) {
                    let cause =
                        format!("the static label {} in {} is in {owner}'s range, {range}", entry.label, entry.space);
                    return conflict(commit, &[(Change::DeleteIlm(entry.key()), "label")], cause);
                }
            }
        }
        Ok(())
    }

    fn check_tunnel_users(&self, id: u32, commit: &[Change]) -> Checked {
        let record = &self.tunnels[id];
        let (name, signaled) = (&record.key, self.globals.signaled_tunnels.contains(&record.key));
        let itself = || Change::DeleteTunnel(name.clone());
        let cause = match &record.value {
            Some((Owner::Static, _)) if signaled => {
                return conflict(commit, &[(itself(), "")], format!("{name} is the name of both a tunnel and an LSP"));
            }
            _ if signaled || record.configured_users == 0 => return Ok(()),
            Some((Owner::Static, tunnel)) if only_receives(tunnel) => format!("tunnel {name} only receives"),
            Some((Owner::Static, _)) => return Ok(()),
            // What a protocol makes of its own accord would be missing at the next start.
            Some(_) | None => format!("there is no tunnel {name} in the configuration"),
        };
        self.unmet(Need::Tunnel(name), itself(), cause, commit)
    }

    fn check_nesting(&self, commit: &[Change]) -> Checked {
        let touched = &self.touched.tunnels;
        let mut depths = HashMap::new();
        let mut too_deep = |&id: &u32| self.depth(id, limits::TUNNEL_DEPTH, &mut depths).is_none();
        // A tunnel that carries others can take any of them past the limit.
        let found = touched.iter().copied().find(&mut too_deep).or_else(|| {
            let carries = touched.iter().any(|&id| self.tunnels[id].carried > 0);
            carries.then(|| self.tunnels.iter().map(|(id, _)| id).find(&mut too_deep))?
        });
        let Some(found) = found else { return Ok(()) };

        let mut chain = vec![found];
        while let Some(&last) =
            chain.last().filter(|last| chain.len() <= limits::TUNNEL_DEPTH && !chain[..chain.len() - 1].contains(last))
        {
            let room = limits::TUNNEL_DEPTH - chain.len();
            let Some(next) = self.carriers(last).find(|&id| self.depth(id, room, &mut depths).is_none()) else { break };
            chain.push(next);
        }
        let names: Vec<&str> = chain.iter().map(|&id| self.tunnels[id].key.as_str()).collect();
        let cause = if names.split_last().is_some_and(|(last, before)| before.contains(last)) {
            format!("a tunnel is inside itself: {}", names.join(" in "))
        } else {
            format!("tunnels nest at most {} deep: {}", limits::TUNNEL_DEPTH, names.join(" in "))
        };
        let suspects: Vec<_> =
            chain.iter().map(|&id| (Change::DeleteTunnel(self.tunnels[id].key.clone()), "paths")).collect();
        conflict(commit, &suspects, cause)
    }

    fn carriers(&self, id: u32) -> impl Iterator<Item = u32> {
        let (paths, backup) = self.tunnels[id].value.as_ref().map(|(_, tunnel)| tunnel.paths()).unwrap_or_default();
        paths.iter().chain(backup).filter_map(|path| match &path.next_hop {
            NextHop::Tunnel(name) => self.tunnels.id(name),
            _ => None,
        })
    }

    /// How many tunnels deep `id` reaches, itself included, if that is within `room`.
    fn depth(&self, id: u32, room: usize, known: &mut HashMap<u32, usize>) -> Option<usize> {
        if let Some(&depth) = known.get(&id) {
            return (depth <= room).then_some(depth);
        }
        let inner = room.checked_sub(1)?;
        let depth = 1 + self
            .carriers(id)
            .try_fold(0, |deepest, carrier| Some(deepest.max(self.depth(carrier, inner, known)?)))?;
        known.insert(id, depth);
        Some(depth)
    }

    /// Blames an entry of the commit that has `need`, or else the change to `provider`.
    fn unmet(&self, need: Need, provider: Change, cause: String, commit: &[Change]) -> Checked {
        let user = commit
            .iter()
            .enumerate()
            .rev()
            .find_map(|(index, change)| Some((index, self.place_of(need, &key_of(change))?)));
        if let Some((index, place)) = user {
            let code = if matches!(need, Need::Neighbor(_)) { Code::Conflict } else { Code::NotFound };
            let error = Error::new(code, cause).within(&place);
            return Err(Box::new(Refusal { change: Some(index), error, obstacle: None }));
        }
        let neighbors = self.next_hops.iter().map(|(_, record)| Change::DeleteNeighbor(record.key.clone()));
        let tunnels = self.tunnels.iter().map(|(_, record)| Change::DeleteTunnel(record.key.clone()));
        let routes = self.routes.keys().map(|&(prefix, _)| Change::DeleteRoute(prefix));
        let labels = self.ilm_from(Bound::Unbounded).map(|entry| Change::DeleteIlm(entry.key()));
        let user = neighbors.chain(tunnels).chain(routes).chain(labels).find(|key| self.place_of(need, key).is_some());
        let needed = match need {
            Need::Interface(name) => format!("interface {name}"),
            Need::ContextLabel(name) => format!("the context label of {name}"),
            Need::Tunnel(name) => format!("tunnel {name}"),
            Need::Neighbor(key) => format!("{}, as a neighbor's address,", key.address),
        };
        let cause = format!("{needed} is still used by {}", user.as_ref().map_or("an entry".into(), describe));
        conflict(commit, &[(provider, "")], cause).map_err(|refusal| Box::new(Refusal { obstacle: user, ..*refusal }))
    }

    /// Where the configured entry that `key` names has `need`.
    fn place_of(&self, need: Need, key: &Change) -> Option<String> {
        match key {
            Change::DeleteNeighbor(key) => self.static_neighbor(key).and_then(|_| match need {
                Need::Neighbor(needed) if needed == key => Some("address".into()),
                _ => need.place_if_interface(Some(&key.interface), "interface"),
            }),
            Change::DeleteTunnel(name) => match self.tunnels.get(name)?.1 {
                Some((Owner::Static, Tunnel::Ip(tunnel))) => {
                    need.place_if_interface(tunnel.interface.as_ref(), "interface")
                }
                Some((Owner::Static, tunnel)) => need.place_in(tunnel.paths()),
                _ => None,
            },
            Change::DeleteRoute(prefix) => {
                let route = self.route(*prefix, Owner::Static)?.route;
                need.place_in((&route.paths, &route.backup))
            }
            Change::DeleteIlm(key) => {
                let entry = self.ilm(key).filter(|entry| entry.owner == Owner::Static)?;
                need.place_if_interface(entry.space.interface(), "space").or_else(|| match entry.action {
                    Action::Lookup { space } => need.place_if_interface(space.interface(), "in"),
                    Action::Loopback(loopback) if matches!(need, Need::Neighbor(key) if key.address == loopback.via) => Some("via".into()),
 Action::Loopback(loopback) => need
                        .place_if_interface(Some(&loopback.interface), "interface")
                        .or_else(|| loopback.from.iter().find_map(|name| need.place_if_interface(Some(name), "from"))),
                    action => need.place_in(action.paths()),
                })
            }
            _ => None,
        }
    }
}
