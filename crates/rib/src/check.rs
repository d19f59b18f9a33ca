//! What must hold between entries, checked at the end of a commit for what it touched.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_fib::TerminationKey;
use lsr_model::{Change, EntryKey, IlmKey, NeighborKey, NextHop, Owner, Space, is_link_local, limits};

use crate::Rib;
use crate::blame::{Checked, Need, conflict};
use crate::tunnels::{Outer, only_receives};

#[derive(Default)]
pub(crate) struct Touched {
    pub(crate) globals: bool,
    pub(crate) interfaces: bool,
    pub(crate) terminations: BTreeMap<Outer, TerminationKey>,
    /// Interfaces that changed, or that gained a user who may find them wanting.
    pub(crate) interface_uses: BTreeSet<u32>,
    pub(crate) tunnels: BTreeSet<u32>,
    pub(crate) tunnel_uses: BTreeSet<u32>,
}

impl Rib {
    /// `commit` has one change about each entry that was touched.
    pub(crate) fn check(&self, commit: &[Change]) -> Checked {
        let touched = &self.touched;
        if touched.interfaces {
            self.check_vlans(commit)?;
            self.check_addresses(commit)?;
        }
        touched.terminations.keys().try_for_each(|&outer| self.check_termination(outer, commit))?;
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
                let suspects = [first, it.name].map(|name| (EntryKey::Interface(name.clone()), "device"));
                return conflict(commit, &suspects, format!("{first} and {} both take {frames} of {device}", it.name));
            }
        }
        Ok(())
    }

    /// Unnumbered links may share a host address, and any links a link-local one.
    fn check_addresses(&self, commit: &[Change]) -> Checked {
        let mut seen = HashMap::new();
        for it in self.interfaces() {
            let numbered = |net: &&IpNet| net.prefix_len() < net.max_prefix_len() && !is_link_local(net.addr());
            for address in it.interface.addresses.iter().filter(numbered).map(IpNet::addr) {
                if let Some(first) = seen.insert(address, it.name) {
                    let suspects = [first, it.name].map(|name| (EntryKey::Interface(name.clone()), "addresses"));
                    return conflict(commit, &suspects, format!("{first} and {} both have {address}", it.name));
                }
            }
        }
        Ok(())
    }

    fn check_termination(&self, outer: Outer, commit: &[Change]) -> Checked {
        let mut tunnels = self.received_by(outer);
        let Some((first, other)) = tunnels.next() else { return Ok(()) };
        for (name, tunnel) in tunnels {
            let (key, why) = if other.receive != tunnel.receive {
                ("receive", "its labels are all downstream-assigned or all upstream-assigned (RFC 5332 section 3)")
            } else if other.interface != tunnel.interface {
                ("interface", "it is received on one interface, or on any")
            } else {
                continue;
            };
            let suspects = [first, name].map(|name| (EntryKey::Tunnel(name.clone()), key));
            return conflict(commit, &suspects, format!("{first} and {name} are one tunnel on the wire, and {why}"));
        }
        Ok(())
    }

    fn check_interface(&self, id: u32, commit: &[Change]) -> Checked {
        let record = &self.interfaces[id];
        let (name, itself) = (&record.key, EntryKey::Interface(record.key.clone()));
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
                conflict(commit, &[(EntryKey::Ilm(key), "label"), (itself, "context_label")], cause)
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
                    return conflict(commit, &[(EntryKey::Ilm(entry.key()), "label")], cause);
                }
            }
        }
        Ok(())
    }

    fn check_tunnel_users(&self, id: u32, commit: &[Change]) -> Checked {
        let record = &self.tunnels[id];
        let (name, signaled) = (&record.key, self.globals.signaled_tunnels.contains(&record.key));
        let itself = || EntryKey::Tunnel(name.clone());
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
        // A tunnel that carries others, and is inside one itself, can take any of them past the limit.
        let found = touched.iter().copied().find(&mut too_deep).or_else(|| {
            let carries = touched.iter().any(|&id| self.tunnels[id].carried > 0 && self.carriers(id).next().is_some());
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
            chain.iter().map(|&id| (EntryKey::Tunnel(self.tunnels[id].key.clone()), "paths")).collect();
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
}
