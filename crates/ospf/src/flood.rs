//! Reliable flooding (section 13) and ageing (section 14).

use std::{cmp::Ordering, net::Ipv4Addr, time::Duration};

use lsr_model::{
    Name,
    ospf::{AdjacencyState, InterfaceState},
};

use crate::{
    Router,
    area::Area,
    interface::Interface,
    link::Link,
    lsa::{self, Header, Lsa, LsaKey, MAX_AGE, MAX_SEQUENCE},
    neighbor::Neighbor,
    packet::Packet,
    problem::Problem,
    schedule::fired,
};

pub(crate) const MIN_LS_ARRIVAL: Duration = Duration::from_secs(1);
const ACK_DELAY: Duration = Duration::from_millis(200);
/// How often flushed LSAs are looked over for removal.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// Retransmissions to one neighbor go in bursts of so many LSAs, so far apart.
const BURST: (usize, Duration) = (250, Duration::from_millis(50));

/// The neighbor that an update came from.
#[derive(Clone, Copy)]
pub(crate) struct Sender<'a> {
    pub(crate) interface: &'a Name,
    pub(crate) key: Ipv4Addr,
}

/// How a received LSA is answered (13.5).
enum Answer {
    Nothing,
    /// A delayed acknowledgment, unless a backup has the LSA from another than the designated router.
    Installed,
    /// A delayed acknowledgment only from a backup to the designated router.
    ImpliedAck,
    DirectAck,
    /// With our own instance, which is more recent.
    Ours,
    /// The event BadLSReq.
    Restart,
}

impl Router {
    pub(crate) fn receive_update(&mut self, lsas: Vec<Lsa>, sender: Sender) {
        let (mut acks, mut ours) = (Vec::new(), Vec::new());
        let mut exchanging = None;
        for lsa in lsas {
            let header = lsa.header;
            let answer = self.receive_lsa(lsa, sender, &mut exchanging);
            let Some(interface) = self.interfaces.get_mut(sender.interface) else { return };
            let Some(neighbor) = interface.neighbors.get_mut(&sender.key) else { return };
            let (link, area) = (&mut interface.link, &mut self.area);
            let (backup, from_dr) = (link.state == InterfaceState::Backup, link.elected.dr == Some(neighbor.address));
            match answer {
                Ok(Answer::Installed) if !backup || from_dr => link.delay_ack(header, area),
                Ok(Answer::ImpliedAck) if backup && from_dr => link.delay_ack(header, area),
                Ok(Answer::Nothing | Answer::Installed | Answer::ImpliedAck) => {}
                Ok(Answer::DirectAck) => acks.push(header),
                Ok(Answer::Ours) => ours.push(header.key.on(link.index)),
                Ok(Answer::Restart) => {
                    neighbor.enter(AdjacencyState::ExStart, "it sent an older LSA than it described", link, area);
                    break;
                }
                Err(problem) => {
                    let (address, router_id) = (neighbor.address, neighbor.router_id);
                    interface.refuse(address, router_id, problem, area);
                }
            }
        }
        let Some(Interface { link, neighbors, .. }) = self.interfaces.get_mut(sender.interface) else { return };
        let Some(neighbor) = neighbors.get_mut(&sender.key) else { return };
        link.send_acks(&acks, neighbor.address, &mut self.area);
        link.send_lsas(ours, neighbor.address, &mut self.area);
        neighbor.continue_exchange(link, &mut self.area);
    }

    /// Steps 1 to 8. `exchanging` remembers for the whole update whether any neighbor is.
    fn receive_lsa(&mut self, mut lsa: Lsa, sender: Sender, exchanging: &mut Option<bool>) -> Result<Answer, Problem> {
        if !lsa.checksum_is_right() {
            return Err(Problem::LsaChecksum);
        }
        if !self.area.carries(lsa.header.key) {
            return Err(Problem::LsaType);
        }
        let exchanging = lsa.header.is_flushed() && *exchanging.get_or_insert_with(|| self.is_exchanging());
        let interface = self.interfaces.get_mut(sender.interface).ok_or(Problem::InterfaceDown)?;
        let adjacency = &mut interface.neighbors.get_mut(&sender.key).ok_or(Problem::NotAdjacent)?.adjacency;
        lsa.header.key = lsa.header.key.on(interface.link.index);
        let (header, key, now) = (lsa.header, lsa.header.key, self.area.now);
        let requested = adjacency.requests.contains_key(&key);

        match self.area.lsdb.get_mut(key) {
            None if header.is_flushed() && !exchanging => return Ok(Answer::DirectAck),
            None => {}
            Some(ours) => match header.recency(&ours.header(now)) {
                Ordering::Greater if ours.flooded && now < ours.installed + MIN_LS_ARRIVAL => {
                    return Err(Problem::LsaTooSoon);
                }
                Ordering::Greater => {}
                _ if requested => return Ok(Answer::Restart),
                Ordering::Equal if adjacency.retransmissions.remove(key) => return Ok(Answer::ImpliedAck),
                Ordering::Equal => return Ok(Answer::DirectAck),
                Ordering::Less => {
                    let wrapping = ours.is_flushed() && ours.header(now).sequence == MAX_SEQUENCE;
                    if wrapping || ours.returned.is_some_and(|at| now < at + MIN_LS_ARRIVAL) {
                        return Ok(Answer::Nothing);
                    }
                    ours.returned = Some(now);
                    return Ok(Answer::Ours);
                }
            },
        }
        if !self.area.lsdb.has_room(&lsa) {
            return Err(Problem::DatabaseLimit);
        }
        let flooded_back = self.install(lsa, Some(sender), !requested);
        let own_network = key.kind == lsa::NETWORK && self.has_address(key.id);
        if key.router == self.area.router_id || own_network {
            self.origins.reclaim(key, now);
        }
        Ok(if flooded_back { Answer::Nothing } else { Answer::Installed })
    }

    /// Puts a new instance in the database and floods it. Says whether it goes back out where it came in.
    pub(crate) fn install(&mut self, lsa: Lsa, sender: Option<Sender>, flooded: bool) -> bool {
        let (header, now) = (lsa.header, self.area.now);
        if self.area.lsdb.install(lsa, flooded, now) {
            self.lsa_changed(header.key);
        }
        if header.is_flushed() {
            self.sweep_at.get_or_insert(now + SWEEP_INTERVAL);
        }
        let mut flooded_back = false;
        for (name, interface) in &mut self.interfaces {
            let from = sender.filter(|sender| sender.interface == name).map(|sender| sender.key);
            flooded_back |= interface.flood(&header, from, &self.area) && from.is_some();
        }
        flooded_back
    }

    /// Premature ageing (14.1), or the end of an LSA's life.
    pub(crate) fn flush(&mut self, key: LsaKey) {
        if let Some(entry) = self.area.lsdb.get(key).filter(|entry| !entry.is_flushed()) {
            self.install(entry.aged(MAX_AGE), None, false);
        }
    }

    pub(crate) fn age_database(&mut self) {
        let now = self.area.now;
        while let Some(key) = self.area.lsdb.expiry.pop_due(now) {
            self.flush(key);
        }
        if !fired(&mut self.sweep_at, now) {
            return;
        }
        if !self.is_exchanging() {
            let waiting: Vec<_> =
                self.neighbors().map(|n| &n.adjacency.retransmissions).filter(|r| r.len() > 0).collect();
            let acknowledged = |key: &LsaKey| !waiting.iter().any(|list| list.contains(*key));
            for key in self.area.lsdb.flushed.iter().copied().filter(acknowledged).collect::<Vec<_>>() {
                self.area.lsdb.remove(key);
                self.origins.removed(key, now);
            }
        }
        self.sweep_at = (!self.area.lsdb.flushed.is_empty()).then_some(now + SWEEP_INTERVAL);
    }

    fn neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.interfaces.values().flat_map(|interface| interface.neighbors.values())
    }

    fn is_exchanging(&self) -> bool {
        self.neighbors().any(Neighbor::is_exchanging)
    }
}

impl Interface {
    /// Section 13.3. Says whether the LSA will be sent here.
    fn flood(&mut self, header: &Header, from: Option<Ipv4Addr>, area: &Area) -> bool {
        let (link, key) = (&mut self.link, header.key);
        let mut needed = false;
        for (neighbor_key, neighbor) in &mut self.neighbors {
            neighbor.adjacency.retransmissions.remove(key);
            let recency = neighbor.adjacency.requests.get(&key).map(|theirs| header.recency(theirs));
            if recency.is_some_and(Ordering::is_ge) {
                neighbor.adjacency.requests.remove(&key);
            }
            let has_it = recency.is_some_and(Ordering::is_le) || from == Some(*neighbor_key);
            if neighbor.state >= AdjacencyState::Exchange && neighbor.takes(key, link) && !has_it {
                neighbor.adjacency.retransmissions.set(key, area.now + link.retransmit_interval());
                needed = true;
            }
        }
        let left_to_dr = from.is_some()
            && (link.state == InterfaceState::Backup || [link.elected.dr, link.elected.backup].contains(&from));
        if needed && !left_to_dr {
            link.to_flood.insert(key);
        } else {
            link.to_flood.remove(&key);
        }
        needed && !left_to_dr
    }

    /// Sends what has gathered since the last poll, so that LSAs share packets.
    pub(crate) fn send_floods(&mut self, area: &mut Area) {
        let link = &mut self.link;
        let keys = std::mem::take(&mut link.to_flood);
        link.send_lsas(keys, link.flooding_address(), area);
        if fired(&mut link.ack_at, area.now) {
            let acks = std::mem::take(&mut link.delayed_acks);
            link.send_acks(&acks, link.flooding_address(), area);
        }
    }
}

impl Link {
    /// An LSA that is larger than a packet goes alone, and IP fragments it.
    pub(crate) fn send_lsas(&self, keys: impl IntoIterator<Item = LsaKey>, to: Ipv4Addr, area: &mut Area) {
        let (mut lsas, mut size) = (Vec::new(), 0);
        for key in keys {
            let Some(lsa) = area.lsdb.get(key).map(|entry| entry.outgoing(area.now)) else { continue };
            if !lsas.is_empty() && size + lsa.size() > self.room() {
                self.send(&Packet::Update(std::mem::take(&mut lsas)), to, area);
                size = 0;
            }
            size += lsa.size();
            lsas.push(lsa);
        }
        if !lsas.is_empty() {
            self.send(&Packet::Update(lsas), to, area);
        }
    }

    fn send_acks(&self, headers: &[Header], to: Ipv4Addr, area: &mut Area) {
        for headers in headers.chunks(self.room() / Header::SIZE) {
            self.send(&Packet::Acknowledgment(headers.to_vec()), to, area);
        }
    }

    fn delay_ack(&mut self, header: Header, area: &Area) {
        self.delayed_acks.push(header);
        self.ack_at.get_or_insert(area.now + ACK_DELAY);
    }
}

impl Neighbor {
    /// Section 13.7.
    pub(crate) fn receive_acknowledgment(&mut self, headers: &[Header], link: &Link, area: &Area) {
        for header in headers {
            let key = header.key.on(link.index);
            if area.lsdb.get(key).is_some_and(|ours| header.recency(&ours.header(area.now)).is_eq()) {
                self.adjacency.retransmissions.remove(key);
            }
        }
    }

    /// Section 13.6.
    pub(crate) fn retransmit(&mut self, link: &Link, area: &mut Area) {
        let (adjacency, now) = (&mut self.adjacency, area.now);
        if adjacency.next_burst.is_some_and(|at| now < at) {
            return;
        }
        let keys: Vec<_> = std::iter::from_fn(|| adjacency.retransmissions.pop_due(now)).take(BURST.0).collect();
        for key in &keys {
            adjacency.retransmissions.set(*key, now + link.retransmit_interval());
        }
        adjacency.next_burst = (keys.len() == BURST.0).then_some(now + BURST.1);
        area.counters.lsas_retransmitted += keys.len() as u64;
        link.send_lsas(keys, self.address, area);
    }
}
