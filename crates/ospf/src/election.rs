//! The election of a LAN's designated router and its backup (9.4).

use std::net::Ipv4Addr;

use lsr_model::ospf::{AdjacencyState, InterfaceState};

use crate::{area::Area, interface::Interface, packet::Elected, schedule::fired};

#[derive(Clone, Copy)]
struct Candidate {
    priority: u8,
    router_id: Ipv4Addr,
    address: Ipv4Addr,
    declares: Elected,
}

/// Steps 2 and 3.
fn elect(candidates: impl Iterator<Item = Candidate> + Clone) -> Elected {
    let eligible = candidates.filter(|candidate| candidate.priority > 0);
    let claims_dr = |candidate: &Candidate| candidate.declares.dr == Some(candidate.address);
    let backup = eligible
        .clone()
        .filter(|candidate| !claims_dr(candidate))
        .max_by_key(|c| (c.declares.backup == Some(c.address), c.priority, c.router_id));
    let dr = eligible.filter(claims_dr).max_by_key(|candidate| (candidate.priority, candidate.router_id));
    Elected { dr: dr.or(backup).map(|winner| winner.address), backup: backup.map(|winner| winner.address) }
}

impl Interface {
    /// Serves the events WaitTimer, BackupSeen and NeighborChange.
    pub(crate) fn review_election(&mut self, area: &mut Area) {
        let link = &mut self.link;
        let changed = std::mem::take(&mut link.neighbor_change);
        let settled = link.is_elected() || link.state == InterfaceState::DrOther;
        if !(fired(&mut link.wait_until, area.now) || changed && settled) {
            return;
        }
        let others = self.neighbors.values().filter(|neighbor| neighbor.state >= AdjacencyState::TwoWay).map(|n| {
            Candidate { priority: n.priority, router_id: n.router_id, address: n.address, declares: n.elected }
        });
        let (priority, router_id, address) = (link.config.priority, area.router_id, link.address);
        let round = |declares| elect(others.clone().chain([Candidate { priority, router_id, address, declares }]));
        let own_roles = |elected: Elected| (elected.dr == Some(address), elected.backup == Some(address));

        let mut elected = round(link.elected);
        if own_roles(elected) != own_roles(link.elected) {
            elected = round(elected);
        }
        link.state = match own_roles(elected) {
            (true, _) => InterfaceState::Dr,
            (_, true) => InterfaceState::Backup,
            _ => InterfaceState::DrOther,
        };
        if std::mem::replace(&mut link.elected, elected) != elected {
            area.links_changed = true;
            // Neighbors must know the outcome before the first description reaches them.
            self.send_hello(area);
            for neighbor in self.neighbors.values_mut() {
                neighbor.review_adjacency(&mut self.link, area);
            }
        }
    }
}
