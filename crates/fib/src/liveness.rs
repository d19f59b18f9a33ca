//! Whether a path can carry packets.
//!
//! Entries do not store this. They point to next hops and tunnels, which do, so a failed link is a
//! change to those alone, however many labels use it.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use lsr_model::{State, limits};

use crate::{Nhlfe, Paths, PlainTunnel, Tables, Target, Tunnel, TunnelId};

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Liveness {
    Down,
    Unresolved,
    Up,
}

impl From<Liveness> for State {
    fn from(liveness: Liveness) -> Self {
        match liveness {
            Liveness::Down => Self::Down,
            Liveness::Unresolved => Self::Unresolved,
            Liveness::Up => Self::Up,
        }
    }
}

impl Tables {
    #[inline(always)]
    pub fn liveness(&self, target: Target) -> Liveness {
        let if_up = |up| if up { Liveness::Up } else { Liveness::Down };
        match target {
            Target::Neighbor(id) => self.next_hop(id).map_or(Liveness::Down, |next_hop| next_hop.liveness),
            Target::Lan(id) => if_up(self.interface(id).is_some_and(|lan| lan.up && lan.context_label.is_some())),
            Target::Attached(id) => if_up(self.interface(id).is_some_and(|interface| interface.up)),
            Target::Tunnel(id) => self.tunnel_liveness.get(id.0).copied().unwrap_or(Liveness::Down),
            Target::Local => Liveness::Up,
        }
    }

    pub fn state(&self, nhlfe: &Nhlfe) -> State {
        match nhlfe {
            Nhlfe::Forward(paths) | Nhlfe::Replicate(paths) => self.paths_state(paths),
            Nhlfe::Loopback(loopback) => self.liveness(Target::Neighbor(loopback.next_hop)).into(),
            Nhlfe::Local | Nhlfe::Drop => State::Up,
        }
    }

    pub fn tunnel_state(&self, id: TunnelId) -> State {
        match self.tunnel(id) {
            Some((_, Tunnel::Mpls(paths))) => self.paths_state(paths),
            _ => self.liveness(Target::Tunnel(id)).into(),
        }
    }

    fn paths_state(&self, paths: &Paths) -> State {
        let [primary, backup] = [&*paths.primary, &paths.backup]
            .map(|paths| paths.iter().map(|path| self.liveness(path.target)).max().unwrap_or(Liveness::Down));
        if backup == Liveness::Up && primary < backup { State::Backup } else { primary.max(backup).into() }
    }
}

/// Keeps `Tables::tunnel_liveness` and `plain_tunnels` true, with work in proportion to what changed.
#[derive(Default)]
pub(crate) struct TunnelWatch {
    all: HashSet<TunnelId>,
    over_ip: HashSet<TunnelId>,
    /// Those that another tunnel has nested in.
    carriers: HashSet<TunnelId>,
    changed: Vec<TunnelId>,
    all_stale: bool,
}

impl TunnelWatch {
    pub(crate) fn links_changed(&mut self) {
        self.all_stale = true;
    }

    pub(crate) fn routes_changed(&mut self) {
        self.all_stale |= !self.over_ip.is_empty();
    }

    pub(crate) fn tunnel_changed(&mut self, id: TunnelId, tunnel: Option<&Tunnel>) {
        self.all.remove(&id);
        self.over_ip.remove(&id);
        self.all.extend(tunnel.map(|_| id));
        match tunnel {
            Some(Tunnel::Mpls(paths)) => self.carriers.extend(targets(paths).filter_map(|target| match target {
                Target::Tunnel(carrier) => Some(carrier),
                _ => None,
            })),
            Some(Tunnel::Ip(_)) => drop(self.over_ip.insert(id)),
            None => {}
        }
        self.changed.push(id);
        self.all_stale |= self.carriers.contains(&id) || !self.over_ip.is_empty();
    }

    pub(crate) fn refresh(&mut self, tables: &mut Tables) {
        let mut stale = std::mem::take(&mut self.changed);
        if std::mem::take(&mut self.all_stale) {
            stale.extend(&self.all);
        }
        let mut search = Search { tables, known: HashMap::new() };
        let found: Vec<Liveness> = stale.iter().map(|&id| search.target(Target::Tunnel(id), 0)).collect();
        for (id, liveness) in stale.into_iter().zip(found) {
            if tables.liveness(Target::Tunnel(id)) != liveness {
                tables.tunnel_liveness.replace(id.0, Some(liveness));
            }
            let plain = PlainTunnel::of(tables, id);
            if tables.plain_tunnel(id) != plain.as_ref() {
                tables.plain_tunnels.replace(id.0, plain);
            }
        }
    }
}

fn targets(paths: &Paths) -> impl Iterator<Item = Target> {
    paths.primary.iter().chain(&paths.backup).map(|path| path.target)
}

struct Search<'a> {
    tables: &'a Tables,
    /// By tunnel and depth: an IP tunnel can be routed into itself, and only the depth ends that.
    known: HashMap<(TunnelId, usize), Liveness>,
}

impl Search<'_> {
    fn target(&mut self, target: Target, depth: usize) -> Liveness {
        let Target::Tunnel(id) = target else { return self.tables.liveness(target) };
        if let Some(&known) = self.known.get(&(id, depth)) {
            return known;
        }
        let tables = self.tables;
        let liveness = match tables.tunnels.get(id.0).map(Arc::as_ref).filter(|_| depth < limits::TUNNEL_DEPTH) {
            None => Liveness::Down,
            Some((_, Tunnel::Mpls(paths))) => self.best(paths, depth + 1),
            Some((_, Tunnel::Ip(tunnel))) => match (tunnel.interface, tables.route(tunnel.destination)) {
                (Some(interface), _) => tables.liveness(Target::Attached(interface)),
                (None, Some(Nhlfe::Forward(paths))) => self.best(paths, depth + 1),
                _ => Liveness::Down,
            },
        };
        if depth > 0 {
            self.known.insert((id, depth), liveness);
        }
        liveness
    }

    fn best(&mut self, paths: &Paths, depth: usize) -> Liveness {
        targets(paths).map(|target| self.target(target, depth)).max().unwrap_or(Liveness::Down)
    }
}
