//! Finding the change, and the place in it, that a refusal should name. Only a refused commit pays for this.

use std::ops::Bound;

use lsr_model::api::{Code, Error};
use lsr_model::{Action, Change, EntryKey, Loopback, Name, NeighborKey, NextHop, Owner, Path, Tunnel};

use crate::{Refusal, Rib};

pub(crate) type Checked = Result<(), Box<Refusal>>;

/// Something that an entry needs.
#[derive(Clone, Copy)]
pub(crate) enum Need<'a> {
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

    fn place_in_loopback(self, Loopback { interface, via, from, .. }: &Loopback) -> Option<String> {
        if matches!(self, Self::Neighbor(key) if (&key.interface, &key.address) == (interface, via)) {
            return Some("via".into());
        }
        let accepted_on = || from.iter().find_map(|name| self.place_if_interface(Some(name), "from"));
        self.place_if_interface(Some(interface), "interface").or_else(accepted_on)
    }

    fn place_if_interface(self, name: Option<&Name>, key: &str) -> Option<String> {
        matches!(self, Self::Interface(needed) if Some(needed) == name).then(|| key.into())
    }
}

fn describe(key: &EntryKey) -> String {
    match key {
        EntryKey::Interface(name) => format!("interface {name}"),
        EntryKey::Neighbor(key) => format!("neighbor {}", key.address),
        EntryKey::Tunnel(name) => format!("tunnel {name}"),
        EntryKey::Ilm(key) => format!("label {} in {}", key.label, key.space),
        EntryKey::Route(prefix) => format!("the route for {prefix}"),
    }
}

/// Blames the last of `suspects` that the commit touched, at the place that comes with it.
pub(crate) fn conflict(commit: &[Change], suspects: &[(EntryKey, &str)], cause: String) -> Checked {
    let blamed = commit.iter().map(Change::key).enumerate().rev().find_map(|(index, key)| {
        suspects.iter().find(|(suspect, _)| *suspect == key).map(|&(_, place)| (index, place))
    });
    let (change, place) = blamed.unzip();
    Err(Box::new(Refusal { change, error: Error::new(Code::Conflict, cause).within(place.unwrap_or_default()) }))
}

impl Rib {
    /// Blames an entry of the commit that has `need`, or else the change to `provider`.
    pub(crate) fn unmet(&self, need: Need, provider: EntryKey, cause: String, commit: &[Change]) -> Checked {
        let user = commit
            .iter()
            .enumerate()
            .rev()
            .find_map(|(index, change)| Some((index, self.place_of(need, &change.key())?)));
        if let Some((index, place)) = user {
            let code = if matches!(need, Need::Neighbor(_)) { Code::Conflict } else { Code::NotFound };
            let error = Error::new(code, cause).within(&place);
            return Err(Box::new(Refusal { change: Some(index), error }));
        }
        let neighbors = self.next_hops.iter().map(|(_, record)| EntryKey::Neighbor(record.key.clone()));
        let tunnels = self.tunnels.iter().map(|(_, record)| EntryKey::Tunnel(record.key.clone()));
        let routes = self.routes.keys().map(|&(prefix, _)| EntryKey::Route(prefix));
        let labels = self.ilm_from(Bound::Unbounded).map(|entry| EntryKey::Ilm(entry.key()));
        let user = neighbors.chain(tunnels).chain(routes).chain(labels).find(|key| self.place_of(need, key).is_some());
        let needed = match need {
            Need::Interface(name) => format!("interface {name}"),
            Need::ContextLabel(name) => format!("the context label of {name}"),
            Need::Tunnel(name) => format!("tunnel {name}"),
            Need::Neighbor(key) => format!("{}, as a neighbor's address,", key.address),
        };
        let cause = format!("{needed} is still used by {}", user.as_ref().map_or("an entry".into(), describe));
        conflict(commit, &[(provider, "")], cause)
    }

    /// Where the configured entry that `key` names has `need`.
    fn place_of(&self, need: Need, key: &EntryKey) -> Option<String> {
        match key {
            EntryKey::Neighbor(key) => self.static_neighbor(key).and_then(|_| match need {
                Need::Neighbor(needed) if needed == key => Some("address".into()),
                _ => need.place_if_interface(Some(&key.interface), "interface"),
            }),
            EntryKey::Tunnel(name) => match self.tunnels.get(name)?.1 {
                Some((Owner::Static, Tunnel::Ip(tunnel))) => {
                    need.place_if_interface(tunnel.interface.as_ref(), "interface")
                }
                Some((Owner::Static, tunnel)) => need.place_in(tunnel.paths()),
                _ => None,
            },
            EntryKey::Route(prefix) => {
                let route = self.route(*prefix, Owner::Static)?.route;
                need.place_in((&route.paths, &route.backup))
            }
            EntryKey::Ilm(key) => {
                let entry = self.ilm(key).filter(|entry| entry.owner == Owner::Static)?;
                need.place_if_interface(entry.space.interface(), "space").or_else(|| match entry.action {
                    Action::Lookup { space } => need.place_if_interface(space.interface(), "in"),
                    Action::Loopback(loopback) => need.place_in_loopback(loopback),
                    action => need.place_in(action.paths()),
                })
            }
            EntryKey::Interface(_) => None,
        }
    }
}
