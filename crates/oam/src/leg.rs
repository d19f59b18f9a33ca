//! Paths followed through MPLS tunnels, down to what leaves the router.

use std::net::IpAddr;

use lsr_model::{Label, Name, NextHop, Path, TtlModel, Tunnel, limits};

use crate::{Departure, Router};

/// Legs of one entry that are looked at. Only nested multipath tunnels can give more.
pub(crate) const LEG_LIMIT: usize = 256;

/// One way out of the router.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Leg {
    /// A tunnel here is an IP tunnel.
    pub(crate) next_hop: NextHop,
    /// On a LAN, our context label, which goes on top as the packet is sent.
    context: Option<Label>,
    /// Top first. A path without labels has implicit null.
    pub(crate) labels: Vec<LegLabel>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LegLabel {
    pub(crate) label: Label,
    /// The MPLS tunnel that it belongs to, if it is not the path's own.
    pub(crate) tunnel: Option<Name>,
    /// It has a TTL of its own, so that nothing expires under it.
    pub(crate) is_pipe: bool,
}

impl Leg {
    pub(crate) fn pushed(&self) -> impl Iterator<Item = &LegLabel> {
        self.labels.iter().filter(|out| out.label != Label::IMPLICIT_NULL)
    }

    pub(crate) fn hides_ttl(&self) -> bool {
        self.pushed().any(|out| out.is_pipe)
    }

    pub(crate) fn via(&self) -> Option<IpAddr> {
        if let NextHop::Neighbor { via, .. } = self.next_hop { Some(via) } else { None }
    }

    /// What leaves when this leg's labels go on top of `beneath`.
    pub(crate) fn departure(&self, beneath: &[Label]) -> Departure {
        let labels =
            self.context.into_iter().chain(self.pushed().map(|out| out.label)).chain(beneath.to_vec()).collect();
        Departure { next_hop: self.next_hop.clone(), labels }
    }

    /// The largest labeled packet that fits; 0 if the tables do not tell.
    pub(crate) fn mtu(&self, router: &dyn Router) -> u16 {
        self.next_hop.interface().and_then(|name| router.link(name)).map_or(0, |link| link.config.labeled_mtu())
    }

    fn is_resolved(&self, router: &dyn Router) -> bool {
        match &self.next_hop {
            NextHop::Neighbor { interface, via } => router.is_resolved(interface, *via),
            _ => true,
        }
    }
}

/// The legs that traffic takes now; failing those, the ones that wait for a neighbor's MAC address.
pub(crate) fn legs(router: &dyn Router, paths: &[Path], backup: &[Path]) -> Vec<Leg> {
    Walk { router, visits: 0 }.in_use(paths, backup, 0)
}

/// Why `paths` gave no legs.
pub(crate) fn why_down(paths: &[Path]) -> String {
    match paths.iter().map(|path| &path.next_hop).collect::<Vec<_>>()[..] {
        [NextHop::Tunnel(name)] => format!("tunnel {name} is down"),
        [only] if let Some(name) = only.interface() => format!("link {name} is down"),
        _ => "every path is down".into(),
    }
}

struct Walk<'a> {
    router: &'a dyn Router,
    /// Bounds the work: eight levels of 64 paths are too many to follow.
    visits: usize,
}

impl Walk<'_> {
    fn in_use(&mut self, paths: &[Path], backup: &[Path], depth: usize) -> Vec<Leg> {
        let mut waiting = Vec::new();
        for paths in [paths, backup] {
            let legs: Vec<Leg> = paths.iter().flat_map(|path| self.follow(path, depth)).take(LEG_LIMIT).collect();
            let (resolved, unresolved): (Vec<_>, _) = legs.into_iter().partition(|leg| leg.is_resolved(self.router));
            if !resolved.is_empty() {
                return resolved;
            }
            if waiting.is_empty() {
                waiting = unresolved;
            }
        }
        waiting
    }

    fn follow(&mut self, path: &Path, depth: usize) -> Vec<Leg> {
        self.visits += 1;
        if depth > limits::TUNNEL_DEPTH || self.visits > LEG_LIMIT * 16 {
            return Vec::new();
        }
        let mut legs = match &path.next_hop {
            NextHop::Tunnel(name) => self.through(name, depth),
            next_hop => self.direct(next_hop).into_iter().collect(),
        };
        let own = if path.labels.is_empty() { &[Label::IMPLICIT_NULL] } else { &path.labels[..] };
        for leg in &mut legs {
            leg.labels.extend(own.iter().map(|&label| LegLabel { label, tunnel: None, is_pipe: false }));
        }
        legs
    }

    fn through(&mut self, name: &Name, depth: usize) -> Vec<Leg> {
        match self.router.tunnel(name) {
            None => Vec::new(),
            Some(Tunnel::Ip(_)) => {
                vec![Leg { next_hop: NextHop::Tunnel(name.clone()), context: None, labels: Vec::new() }]
            }
            Some(Tunnel::Mpls { paths, backup, ttl_model, .. }) => {
                let mut legs = self.in_use(&paths, &backup, depth + 1);
                for out in legs.iter_mut().flat_map(|leg| &mut leg.labels) {
                    out.tunnel.get_or_insert_with(|| name.clone());
                    out.is_pipe |= ttl_model != TtlModel::Uniform;
                }
                legs
            }
        }
    }

    fn direct(&self, next_hop: &NextHop) -> Option<Leg> {
        let mut leg = Leg { next_hop: next_hop.clone(), context: None, labels: Vec::new() };
        if let Some(interface) = next_hop.interface() {
            let link = self.router.link(interface).filter(|link| link.is_up)?;
            if matches!(next_hop, NextHop::Lan { .. }) {
                leg.context = Some(link.config.own_context_label().ok()??);
            }
        }
        Some(leg)
    }
}
