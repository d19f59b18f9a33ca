//! Whether a path can carry packets.
//!
//! Entries do not store this. They point to next hops and tunnels, which do, so a failed link is a
//! change to those alone, however many labels use it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use hashbrown::{HashMap, HashSet};
use ipnet::IpNet;
use lsr_model::{State, limits};
use smallvec::SmallVec;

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
            Some((_, Tunnel::Mpls { paths, .. })) => self.paths_state(paths),
            _ => self.liveness(Target::Tunnel(id)).into(),
        }
    }

    fn paths_state(&self, paths: &Paths) -> State {
        let [primary, backup] = [&*paths.primary, &paths.backup]
            .map(|paths| paths.iter().map(|path| self.liveness(path.target)).max().unwrap_or(Liveness::Down));
        if backup == Liveness::Up && primary < backup { State::Backup } else { primary.max(backup).into() }
    }
}

/// Keeps `Tables::tunnel_liveness` and `plain_tunnels` true, with work in proportion to the tunnels that a change reaches.
#[derive(Default)]
pub(crate) struct TunnelWatch {
    /// What each tunnel sends to, and the same the other way round.
    ways: HashMap<TunnelId, SmallVec<[Target; 1]>>,
    riders: HashMap<Target, HashSet<TunnelId>>,
    /// The IP tunnels that follow a route, by destination.
    routed: BTreeSet<(IpAddr, TunnelId)>,
    changed_tunnels: Vec<TunnelId>,
    changed_routes: HashSet<IpNet>,
    changed_targets: HashSet<Target>,
}

impl TunnelWatch {
    pub(crate) fn target_changed(&mut self, target: Target) {
        self.changed_targets.extend(self.riders.contains_key(&target).then_some(target));
    }

    pub(crate) fn route_changed(&mut self, prefix: IpNet) {
        if routed_within(&self.routed, prefix).next().is_some() {
            self.changed_routes.insert(prefix);
        }
    }

    pub(crate) fn tunnel_changed(&mut self, id: TunnelId, old: Option<&Tunnel>, new: Option<&Tunnel>) {
        let routed = |tunnel: Option<&Tunnel>| match tunnel? {
            Tunnel::Ip(tunnel) if tunnel.interface.is_none() => Some((tunnel.destination, id)),
            _ => None,
        };
        routed(old).map(|old| self.routed.remove(&old));
        self.routed.extend(routed(new));
        self.changed_tunnels.push(id);
    }

    pub(crate) fn refresh(&mut self, tables: &mut Tables) {
        let mut stale = std::mem::take(&mut self.changed_tunnels);
        for prefix in std::mem::take(&mut self.changed_routes) {
            stale.extend(routed_within(&self.routed, prefix));
        }
        stale.iter().for_each(|&id| self.set_ways(id, ways(tables, id)));

        let mut reached = std::mem::take(&mut self.changed_targets);
        reached.extend(stale.iter().map(|&id| Target::Tunnel(id)).filter(|tunnel| self.riders.contains_key(tunnel)));
        let mut unvisited: Vec<Target> = reached.iter().copied().collect();
        while let Some(target) = unvisited.pop() {
            for &rider in self.riders.get(&target).into_iter().flatten() {
                stale.push(rider);
                let rider = Target::Tunnel(rider);
                unvisited.extend((self.riders.contains_key(&rider) && reached.insert(rider)).then_some(rider));
            }
        }
        // In order, the tables are read as they lie in memory.
        stale.sort_unstable();
        stale.dedup();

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

    fn set_ways(&mut self, id: TunnelId, ways: SmallVec<[Target; 1]>) {
        for old in self.ways.remove(&id).into_iter().flatten() {
            if self.riders.get_mut(&old).is_some_and(|riders| riders.remove(&id) && riders.is_empty()) {
                self.riders.remove(&old);
            }
        }
        for &way in &ways {
            self.riders.entry(way).or_default().insert(id);
        }
        self.ways.extend((!ways.is_empty()).then_some((id, ways)));
    }
}

fn routed_within(routed: &BTreeSet<(IpAddr, TunnelId)>, prefix: IpNet) -> impl Iterator<Item = TunnelId> {
    routed.range((prefix.network(), TunnelId(0))..=(prefix.broadcast(), TunnelId(u32::MAX))).map(|&(_, id)| id)
}

/// What a tunnel sends to. It is as live as the best of them.
fn ways(tables: &Tables, id: TunnelId) -> SmallVec<[Target; 1]> {
    let targets = |paths: &Paths| paths.primary.iter().chain(&paths.backup).map(|path| path.target).collect();
    match tables.tunnel(id) {
        Some((_, Tunnel::Mpls { paths, .. })) => targets(paths),
        Some((_, Tunnel::Ip(tunnel))) => match (tunnel.interface, tables.route(tunnel.destination)) {
            (Some(interface), _) => [Target::Attached(interface)].into(),
            (None, Some(Nhlfe::Forward(paths))) => targets(paths),
            _ => SmallVec::new(),
        },
        None => SmallVec::new(),
    }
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
        let ways = ways(self.tables, id).into_iter().filter(|_| depth < limits::TUNNEL_DEPTH);
        let liveness = ways.map(|way| self.target(way, depth + 1)).max().unwrap_or(Liveness::Down);
        if depth > 0 {
            self.known.insert((id, depth), liveness);
        }
        liveness
    }
}
