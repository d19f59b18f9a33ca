//! The exchange of databases with a new neighbor (10.6 to 10.9).

use std::collections::BTreeSet;

use lsr_model::ospf::AdjacencyState::{ExStart, Exchange, Full, Loading};

use crate::{
    area::Area,
    link::Link,
    lsa::{Header, LsaKey},
    lsdb::MAX_LSAS,
    neighbor::Neighbor,
    packet::{Description, OPTION_O, Packet, REQUEST_SIZE, Step},
    problem::Problem,
    schedule::fired,
};

impl Neighbor {
    /// On entering ExStart.
    pub(crate) fn start_exchange(&mut self, link: &Link, area: &mut Area) {
        self.dd_sequence = self.dd_sequence.wrapping_add(1);
        self.adjacency.master = true;
        self.describe(link, area);
    }

    pub(crate) fn receive_description(
        &mut self,
        description: &Description,
        link: &mut Link,
        area: &mut Area,
    ) -> Result<(), Problem> {
        let Description { mtu, step, ref headers } = *description;
        if mtu > link.port.mtu {
            return Err(Problem::Mtu { theirs: mtu, ours: link.port.mtu });
        }
        self.hears_us(link, area);
        if self.state < ExStart || area.now < self.shunned_until {
            return Err(Problem::NotAdjacent);
        }
        self.mtu = Some(mtu);
        if self.state > ExStart {
            if self.adjacency.last_received == Some(step) {
                if !self.adjacency.master {
                    self.repeat_description(link, area);
                }
                return Ok(());
            }
            if !self.expects(step) {
                self.enter(ExStart, "its database description was out of sequence", link, area);
            }
        }
        if self.state == ExStart && !self.negotiate(description, link, area) {
            return Ok(());
        }
        self.adjacency.last_received = Some(step);
        if let Err(problem) = self.note_newer(headers, link, area) {
            self.shunned_until = area.now + link.retransmit_interval();
            self.enter(ExStart, "", link, area);
            return Err(problem);
        }

        let described_all = |neighbor: &Self| neighbor.adjacency.last_sent.as_ref().is_some_and(|sent| !sent.step.more);
        let master = self.adjacency.master;
        self.dd_sequence = step.sequence.wrapping_add(master.into());
        let done = if master && described_all(self) && !step.more {
            true
        } else {
            self.describe(link, area);
            !master && described_all(self) && !step.more
        };
        if done {
            self.adjacency.describe_at = None;
            self.enter(Loading, "", link, area);
        }
        self.continue_exchange(link, area);
        Ok(())
    }

    /// Whether a description is the next in sequence.
    fn expects(&self, step: Step) -> bool {
        let master = self.adjacency.master;
        self.state == Exchange
            && step.master != master
            && !step.init
            && self.adjacency.last_received.is_some_and(|last| last.options == step.options)
            && step.sequence == self.dd_sequence.wrapping_add((!master).into())
    }

    /// Says whether the packet settles who is master: the event NegotiationDone.
    fn negotiate(&mut self, description: &Description, link: &mut Link, area: &mut Area) -> bool {
        let step = description.step;
        let opens = step.init && step.more && step.master && description.headers.is_empty();
        let answers = !step.init && !step.master && step.sequence == self.dd_sequence;
        let master = area.router_id > self.router_id;
        if !if master { answers } else { opens } {
            if opens && self.since != area.now {
                // It has only now reached ExStart, and so has ignored our opening.
                self.repeat_description(link, area);
            }
            return false;
        }
        self.enter(Exchange, "", link, area);
        (self.adjacency.master, self.adjacency.last_received) = (master, Some(step));
        for (key, entry) in area.lsdb.range(..) {
            if !self.takes(key, link) {
                continue;
            }
            if entry.is_flushed() {
                self.adjacency.retransmissions.set(key, area.now);
            } else {
                self.adjacency.summary.push_back(key);
            }
        }
        true
    }

    fn note_newer(&mut self, headers: &[Header], link: &Link, area: &Area) -> Result<(), Problem> {
        for header in headers {
            let key = header.key.on(link.index);
            if !area.carries(key) {
                return Err(Problem::LsaType);
            }
            if self.adjacency.requests.len() >= MAX_LSAS {
                return Err(Problem::DatabaseLimit);
            }
            if area.lsdb.get(key).is_none_or(|ours| header.recency(&ours.header(area.now)).is_gt()) {
                self.adjacency.requests.insert(key, *header);
            }
        }
        Ok(())
    }

    /// Sends the next description.
    fn describe(&mut self, link: &Link, area: &mut Area) {
        let adjacency = &mut self.adjacency;
        let count = adjacency.summary.len().min(link.room() / Header::SIZE);
        let entries = adjacency.summary.drain(..count).filter_map(|key| area.lsdb.get(key));
        let headers = entries.map(|entry| entry.header(area.now)).collect();
        let init = self.state == ExStart;
        let step = Step {
            options: area.options() | OPTION_O,
            init,
            more: init || !adjacency.summary.is_empty(),
            master: adjacency.master,
            sequence: self.dd_sequence,
        };
        adjacency.last_sent = Some(Description { mtu: link.port.mtu, step, headers });
        self.repeat_description(link, area);
    }

    fn repeat_description(&mut self, link: &Link, area: &mut Area) {
        let adjacency = &mut self.adjacency;
        let Some(description) = &adjacency.last_sent else { return };
        link.send(&Packet::Description(Description { mtu: link.port.mtu, ..description.clone() }), self.address, area);
        adjacency.describe_at = adjacency.master.then(|| area.now + link.retransmit_interval());
    }

    /// Repeats what is unanswered, asks for more LSAs, and raises the event LoadingDone.
    pub(crate) fn continue_exchange(&mut self, link: &mut Link, area: &mut Area) {
        if fired(&mut self.adjacency.describe_at, area.now) {
            self.repeat_description(link, area);
        }
        let adjacency = &mut self.adjacency;
        if adjacency.requests.is_empty() {
            adjacency.request_at = None;
            if self.state == Loading {
                adjacency.summary.shrink_to_fit();
                self.enter(Full, "", link, area);
            }
            return;
        }
        let answered = !adjacency.requested.iter().any(|key| adjacency.requests.contains_key(key));
        if fired(&mut adjacency.request_at, area.now) || answered || adjacency.request_at.is_none() {
            adjacency.requested = adjacency.requests.keys().copied().take(link.room() / REQUEST_SIZE).collect();
            adjacency.request_at = Some(area.now + link.retransmit_interval());
            link.send(&Packet::Request(adjacency.requested.clone()), self.address, area);
        }
    }

    pub(crate) fn receive_request(&mut self, keys: &[LsaKey], link: &mut Link, area: &mut Area) {
        let keys: BTreeSet<_> = keys.iter().map(|key| key.on(link.index)).collect();
        if keys.iter().all(|key| area.lsdb.get(*key).is_some()) {
            link.send_lsas(keys, self.address, area);
        } else {
            self.enter(ExStart, "it asked for an LSA that we do not have", link, area);
        }
    }
}
