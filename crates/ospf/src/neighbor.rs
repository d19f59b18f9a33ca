//! A neighbor and its state machine (section 10).

use std::{
    collections::{BTreeMap, VecDeque},
    net::Ipv4Addr,
    time::Instant,
};

use lsr_model::ospf::AdjacencyState::{self, Down, ExStart, Exchange, Full, Init, Loading, TwoWay};

use crate::{
    area::{Area, Event},
    link::Link,
    lsa::{Header, LsaKey},
    packet::{Description, Elected, OPTION_O, Step},
    schedule::Schedule,
};

pub(crate) struct Neighbor {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) address: Ipv4Addr,
    pub(crate) state: AdjacencyState,
    pub(crate) since: Instant,
    pub(crate) priority: u8,
    /// Whom it takes for the designated router and the backup.
    pub(crate) elected: Elected,
    /// When its last Hello came.
    pub(crate) heard: Instant,
    pub(crate) crypto_sequence: u32,
    pub(crate) mtu: Option<u16>,
    pub(crate) dd_sequence: u32,
    /// Its descriptions are ignored until then, so that an exchange that cannot succeed is not retried without pause.
    pub(crate) shunned_until: Instant,
    pub(crate) adjacency: Adjacency,
}

/// What is forgotten when an adjacency is torn down.
#[derive(Default)]
pub(crate) struct Adjacency {
    /// This router leads the exchange.
    pub(crate) master: bool,
    pub(crate) last_received: Option<Step>,
    pub(crate) last_sent: Option<Description>,
    pub(crate) describe_at: Option<Instant>,
    /// The LSAs that are still to be described.
    pub(crate) summary: VecDeque<LsaKey>,
    /// The LSAs of which the neighbor has a newer instance.
    pub(crate) requests: BTreeMap<LsaKey, Header>,
    /// Those in the last request.
    pub(crate) requested: Vec<LsaKey>,
    pub(crate) request_at: Option<Instant>,
    /// The LSAs that it has not acknowledged. Each stands for the instance in the database.
    pub(crate) retransmissions: Schedule<LsaKey>,
    /// Paces a long list of retransmissions.
    pub(crate) next_burst: Option<Instant>,
}

impl Neighbor {
    pub(crate) fn new(router_id: Ipv4Addr, address: Ipv4Addr, area: &Area) -> Self {
        Self {
            router_id,
            address,
            state: Init,
            since: area.now,
            priority: 0,
            elected: Elected::default(),
            heard: area.now,
            crypto_sequence: 0,
            mtu: None,
            // Leaves room for the packets of an earlier exchange.
            dd_sequence: area.clock() << 8,
            shunned_until: area.now,
            adjacency: Adjacency::default(),
        }
    }

    pub(crate) fn is_exchanging(&self) -> bool {
        matches!(self.state, Exchange | Loading)
    }

    /// Whether the neighbor is told of this LSA (RFC 5250 section 3).
    pub(crate) fn takes(&self, key: LsaKey, link: &Link) -> bool {
        let opaque_capable = self.adjacency.last_received.is_some_and(|step| step.options & OPTION_O != 0);
        key.on(link.index) == key && (opaque_capable || !key.is_opaque())
    }

    pub(crate) fn enter(&mut self, state: AdjacencyState, cause: &str, link: &mut Link, area: &mut Area) {
        let old = std::mem::replace(&mut self.state, state);
        self.since = area.now;
        if state <= ExStart {
            self.adjacency = Adjacency::default();
        }
        if state < ExStart {
            self.mtu = None;
        }
        link.neighbor_change |= (old >= TwoWay) != (state >= TwoWay);
        area.links_changed |= old == Full || state == Full;
        if old == Full || state == Full || state == Down {
            let (interface, router_id) = (link.name.clone(), self.router_id);
            area.events.push(Event { interface, router_id, state, cause: cause.into() });
        }
        if state == ExStart {
            self.start_exchange(link, area);
        }
    }

    /// The event 2-WayReceived.
    pub(crate) fn hears_us(&mut self, link: &mut Link, area: &mut Area) {
        if self.state == Init {
            self.enter(TwoWay, "", link, area);
            self.review_adjacency(link, area);
        }
    }

    /// The event AdjOK?.
    pub(crate) fn review_adjacency(&mut self, link: &mut Link, area: &mut Area) {
        let wanted = link.wants_adjacency(self.address);
        if self.state == TwoWay && wanted {
            self.enter(ExStart, "", link, area);
        } else if self.state >= ExStart && !wanted {
            self.enter(TwoWay, "neither of us is the designated router or its backup", link, area);
        }
    }

    pub(crate) fn deadline(&self, link: &Link) -> Instant {
        let Adjacency { describe_at, request_at, retransmissions, next_burst, .. } = &self.adjacency;
        let retransmit_at = retransmissions.next().map(|at| next_burst.map_or(at, |burst| burst.max(at)));
        [*describe_at, *request_at, retransmit_at].into_iter().flatten().fold(self.heard + link.dead(), Instant::min)
    }
}
