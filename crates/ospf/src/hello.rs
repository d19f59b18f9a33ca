//! The Hello protocol (9.5, 10.5).

use std::{collections::btree_map::Entry, net::Ipv4Addr, time::Duration};

use lsr_model::ospf::AdjacencyState;

use crate::{
    ALL_SPF_ROUTERS,
    area::Area,
    interface::{Interface, MAX_NEIGHBORS},
    link::Link,
    neighbor::Neighbor,
    packet::{Elected, Hello, OPTION_E, Packet},
    problem::Problem,
};

/// How soon a Hello follows news, so that nobody waits out the interval.
const PROMPT: Duration = Duration::from_millis(100);

impl Link {
    pub(crate) fn hello_soon(&mut self, area: &Area) {
        self.hello_at = self.hello_at.map(|at| at.min(area.now + PROMPT));
    }

    fn mask(&self) -> Ipv4Addr {
        self.port.subnet().map_or(Ipv4Addr::UNSPECIFIED, |subnet| subnet.netmask())
    }

    fn check(&self, hello: &Hello, area: &Area) -> Result<(), Problem> {
        if self.is_lan() && hello.mask != self.mask() {
            Err(Problem::Mask { theirs: hello.mask, ours: self.mask() })
        } else if hello.hello_interval != self.config.hello_interval {
            Err(Problem::HelloInterval { theirs: hello.hello_interval, ours: self.config.hello_interval })
        } else if hello.dead_interval != self.config.dead_seconds() {
            Err(Problem::DeadInterval { theirs: hello.dead_interval, ours: self.config.dead_seconds() })
        } else if hello.options & OPTION_E != area.options() {
            Err(Problem::StubArea)
        } else {
            Ok(())
        }
    }
}

impl Interface {
    pub(crate) fn send_hello(&mut self, area: &mut Area) {
        let link = &mut self.link;
        let hello = Hello {
            mask: link.mask(),
            hello_interval: link.config.hello_interval,
            options: area.options(),
            priority: link.config.priority,
            dead_interval: link.config.dead_seconds(),
            elected: link.elected,
            neighbors: self.neighbors.values().map(|neighbor| neighbor.router_id).collect(),
        };
        link.send(&Packet::Hello(hello), ALL_SPF_ROUTERS, area);
        link.hello_at = Some(area.now + Duration::from_secs(link.config.hello_interval.into()));
    }

    pub(crate) fn receive_hello(
        &mut self,
        hello: &Hello,
        source: Ipv4Addr,
        router_id: Ipv4Addr,
        crypto_sequence: u32,
        area: &mut Area,
    ) -> Result<(), Problem> {
        let link = &mut self.link;
        link.check(hello, area)?;
        let crowded = self.neighbors.len() >= MAX_NEIGHBORS;
        let neighbor = match self.neighbors.entry(link.neighbor_key(source, router_id)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if crowded => return Err(Problem::NeighborLimit),
            Entry::Vacant(place) => {
                link.hello_soon(area);
                place.insert(Neighbor::new(router_id, source, area))
            }
        };
        if neighbor.router_id != router_id {
            neighbor.enter(AdjacencyState::Down, "another router has taken its address", link, area);
            *neighbor = Neighbor::new(router_id, source, area);
        }
        // What is wrong with its other packets is not cured by a good Hello.
        let lasts =
            |problem: &Problem| matches!(problem, Problem::Mtu { .. } | Problem::DatabaseLimit | Problem::LsaType);
        if self.refused.get(&source).is_some_and(|r| !lasts(&r.problem) || neighbor.state == AdjacencyState::Full) {
            self.refused.remove(&source);
        }

        let claims =
            |priority, elected: Elected| (priority, elected.dr == Some(source), elected.backup == Some(source));
        let before = claims(neighbor.priority, neighbor.elected);
        let (_, claims_dr, claims_backup) = claims(hello.priority, hello.elected);
        area.links_changed |= neighbor.address != source;
        (neighbor.address, neighbor.heard, neighbor.crypto_sequence) = (source, area.now, crypto_sequence);
        (neighbor.priority, neighbor.elected) = (hello.priority, hello.elected);

        if hello.neighbors.contains(&area.router_id) {
            neighbor.hears_us(link, area);
            link.neighbor_change |= before != (hello.priority, claims_dr, claims_backup);
            if claims_backup || claims_dr && hello.elected.backup.is_none() {
                // The event BackupSeen.
                link.wait_until = link.wait_until.map(|_| area.now);
            }
        } else if neighbor.state >= AdjacencyState::TwoWay {
            neighbor.enter(AdjacencyState::Init, "its Hellos no longer list us", link, area);
            link.hello_soon(area);
        }
        self.review_election(area);
        Ok(())
    }
}
