//! Opening, accepting and closing the sessions' TCP connections (RFC 5036 section 2.5.2).

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use lsr_model::Secret;
use lsr_model::ldp::SessionState;

use crate::ids::PeerKey;
use crate::peer::Peer;
use crate::session::{Ending, RETRY_INTERVAL, Session};
use crate::wire::{Code, MAX_PDU, Message, Pdu, PduWriter};
use crate::{ConnectionId, Output, Settings, Speaker, limits};

/// How long an accepted connection may wait for the Hello that it overtook.
const STRANGER_TIME: Duration = Duration::from_secs(5);
/// Room for an Initialization and what a hasty peer sends behind it.
const STRANGER_BYTES: usize = 256 << 10;
/// The first and the longest wait after a refusal (RFC 5036 section 2.5.3), and after any other failure.
const REFUSAL_BACKOFF: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));
const FAILURE_BACKOFF: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(15));
/// A session that has lasted this long was no failure.
const STABLE_TIME: Duration = Duration::from_secs(10);

/// An accepted connection that is not yet matched with an adjacency.
#[derive(Debug)]
pub(crate) struct Stranger {
    address: Ipv4Addr,
    /// What the listener checked its segments with.
    password: Option<Secret>,
    syn_ttl: Option<u8>,
    bytes: Vec<u8>,
    pub(crate) expires: Instant,
}

impl Peer {
    pub(crate) fn we_are_active(&self, settings: &Settings) -> bool {
        settings.router_id > self.transport
    }
}

impl Speaker {
    fn new_connection(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        self.last_connection
    }

    /// The TCP MD5 keys that the listener needs, if they may have changed since the last call.
    pub fn take_listener_keys(&mut self) -> Option<BTreeMap<Ipv4Addr, Secret>> {
        let ldp = &self.settings.ldp;
        let heard = self.peers.iter().map(|(key, peer)| (peer.transport, key.id.lsr));
        // An LSR Id is mostly the transport address too, and then the key is there before the first SYN.
        let configured = ldp.neighbors.keys().map(|&lsr| (lsr, lsr));
        let keys = heard.chain(configured).filter_map(|(address, lsr)| Some((address, ldp.password_of(lsr)?.clone())));
        std::mem::take(&mut self.keys_changed).then(|| keys.collect())
    }

    /// Takes a connection that the listener accepted under `password`.
    pub fn accept(
        &mut self,
        address: Ipv4Addr,
        password: Option<Secret>,
        syn_ttl: Option<u8>,
        now: Instant,
    ) -> ConnectionId {
        if self.strangers.len() >= limits::STRANGERS {
            // The address with the most connections gives up its oldest, so a flood only crowds out itself.
            let mut counts = BTreeMap::<_, usize>::new();
            self.strangers.values().for_each(|stranger| *counts.entry(stranger.address).or_default() += 1);
            let oldest = self.strangers.iter().rev().max_by_key(|(_, stranger)| counts[&stranger.address]);
            if let Some((&connection, _)) = oldest {
                self.turn_away(connection, Ending::lost("too many connections wait"));
            }
        }
        let connection = self.new_connection();
        let stranger = Stranger { address, password, syn_ttl, bytes: Vec::new(), expires: now + STRANGER_TIME };
        self.strangers.insert(connection, stranger);
        connection
    }

    /// The connection of an [`Output::Connect`] is open.
    pub fn connected(&mut self, connection: ConnectionId, now: Instant) {
        let peer = self.connections.get(&connection).and_then(|key| self.peers.get_mut(key));
        if let Some(session) = peer.and_then(|peer| peer.session.as_mut()) {
            session.send_initialization(&self.settings);
            (session.state, session.since) = (SessionState::OpenSent, now);
        }
    }

    /// The connection failed, or the peer closed it.
    pub fn disconnected(&mut self, connection: ConnectionId, cause: impl Display, now: Instant) {
        match self.connections.get(&connection) {
            Some(&key) => self.end_session(key, Ending::lost(cause), now),
            None => self.turn_away(connection, Ending::lost(cause)),
        }
    }

    /// Ends the sessions with one router, or all, to start them afresh. Returns how many there were.
    pub fn clear(&mut self, lsr: Option<Ipv4Addr>, now: Instant) -> usize {
        let keys: Vec<_> = self.peers.keys().copied().filter(|key| lsr.is_none_or(|lsr| key.id.lsr == lsr)).collect();
        self.sequence = self.sequence.wrapping_add(1);
        keys.iter().for_each(|&key| self.restart_session(key, "the operator cleared it", now));
        self.configure_discovery(false, now);
        keys.len()
    }

    pub(crate) fn restart_session(&mut self, key: PeerKey, cause: &str, now: Instant) {
        self.end_session(key, Ending::ours(Code::SHUTDOWN, cause), now);
        if let Some(peer) = self.peers.get_mut(&key) {
            (peer.retry_at, peer.backoff) = (now + FAILURE_BACKOFF.0, Duration::ZERO);
        }
    }

    pub(crate) fn end_session(&mut self, key: PeerKey, ending: Ending, now: Instant) {
        let Some(peer) = self.peers.get_mut(&key) else { return };
        let Some(mut session) = peer.session.take() else { return };
        let operational = session.state == SessionState::Operational;
        // What is still queued has no meaning without the session.
        session.writer.take();
        if let Some(farewell) = ending.farewell.filter(|_| session.state != SessionState::Connecting) {
            session.notify(farewell);
        }
        self.connections.remove(&session.connection);
        self.outputs.push(Output::Close { connection: session.connection, farewell: session.writer.take() });

        let (least, most) = if ending.refused && !operational { REFUSAL_BACKOFF } else { FAILURE_BACKOFF };
        let stable = operational && now >= session.since + STABLE_TIME;
        peer.backoff = if stable { least } else { (peer.backoff * 2).clamp(least, most) };
        peer.retry_at = now + peer.backoff;
        if operational || peer.last_failure.as_ref() != Some(&ending.reason) {
            self.outputs.push(Output::Session { neighbor: key.id, up: false, detail: ending.reason.clone() });
        }
        peer.last_failure = Some(ending.reason);
        if operational {
            peer.adjacencies.values_mut().for_each(|adjacency| adjacency.greeted = false);
            session.exchange.abandon(&mut self.labels);
            self.counters.sessions_lost += 1;
            self.topology_changed = true;
        }
    }

    pub(crate) fn tick_sessions(&mut self, now: Instant) {
        let waiting: Vec<_> = self.strangers.keys().copied().collect();
        for connection in waiting {
            if self.identify(connection, now) {
                while self.receive(connection, &[], now) {}
            }
        }
        let (mut ended, mut to_connect, mut to_retry) = (Vec::new(), Vec::new(), Vec::new());
        for (&key, peer) in &mut self.peers {
            let may_connect = peer.we_are_active(&self.settings) && peer.retry_at <= now;
            match &mut peer.session {
                Some(session) => ended.extend(session.tick(now).err().map(|ending| (key, ending))),
                None if may_connect => to_connect.push(key),
                None => {}
            }
            if let Some(session) = peer.operational_mut().filter(|session| session.retry_at <= now) {
                session.retry_at = now + RETRY_INTERVAL;
                session.exchange.give_up_on_releases(&mut self.labels, now);
                to_retry.extend(session.exchange.forget_refusals(false).into_iter().map(|subject| (key, subject)));
            }
        }
        to_retry.into_iter().for_each(|(key, subject)| self.mark(key, subject));
        ended.into_iter().for_each(|(key, ending)| self.end_session(key, ending, now));
        to_connect.into_iter().for_each(|key| self.connect(key, now));
    }

    fn connect(&mut self, key: PeerKey, now: Instant) {
        let connection = self.new_connection();
        let Some(peer) = self.peers.get_mut(&key) else { return };
        let session = Session::new(connection, key, peer.gtsm(), &self.settings, now);
        let (password, gtsm) = (session.password.clone(), session.gtsm);
        self.outputs.push(Output::Connect { connection, address: peer.transport, password, gtsm });
        self.connections.insert(connection, key);
        peer.session = Some(session);
    }

    pub(crate) fn hear_stranger(&mut self, connection: ConnectionId, bytes: &[u8], now: Instant) -> bool {
        let Some(stranger) = self.strangers.get_mut(&connection) else { return false };
        stranger.bytes.extend(bytes);
        if stranger.bytes.len() > STRANGER_BYTES {
            stranger.expires = now;
        }
        self.identify(connection, now)
    }

    /// Gives a stranger its session, if it has said who it is and we have heard its Hello.
    fn identify(&mut self, connection: ConnectionId, now: Instant) -> bool {
        let Some(stranger) = self.strangers.get(&connection) else { return false };
        let key = match self.recognize(stranger) {
            Ok(Some(key)) => key,
            Ok(None) if now < stranger.expires => return false,
            unknown => {
                let ending = unknown.err().unwrap_or_else(|| Ending::ours(Code::NO_HELLO, "it named no adjacency"));
                self.turn_away(connection, ending);
                return false;
            }
        };
        // The neighbor would not call again if it still had the session: it has restarted.
        self.end_session(key, Ending::ours(Code::SHUTDOWN, "the neighbor connected anew"), now);
        let (Some(stranger), Some(peer)) = (self.strangers.remove(&connection), self.peers.get_mut(&key)) else {
            return false;
        };
        let session = peer.session.insert(Session::new(connection, key, peer.gtsm(), &self.settings, now));
        session.state = SessionState::Initialized;
        session.read(&stranger.bytes, &self.settings, now);
        self.outputs.extend(session.gtsm.then_some(Output::EnforceGtsm(connection)));
        self.connections.insert(connection, key);
        true
    }

    fn recognize(&self, stranger: &Stranger) -> Result<Option<PeerKey>, Ending> {
        let Some(mut pdu) = Pdu::take(&mut &stranger.bytes[..], MAX_PDU, None).map_err(Ending::bad_pdu)? else {
            return Ok(None);
        };
        let receiver = match pdu.next().transpose().map_err(Ending::malformed)? {
            Some((_, Message::Initialization(initialization))) => initialization.receiver,
            Some((_, other)) => return Err(Ending::out_of_turn(other.kind())),
            None => return Ok(None),
        };
        let key = PeerKey { id: pdu.sender, local_space: receiver.space };
        let Some(peer) = self.peers.get(&key) else { return Ok(None) };
        if receiver.lsr != self.settings.router_id || peer.transport != stranger.address {
            Err(Ending::ours(Code::NO_HELLO, "its Initialization does not match its Hellos"))
        } else if peer.we_are_active(&self.settings) {
            Err(Ending::ours(Code::SHUTDOWN, "it has the passive role"))
        } else if stranger.password.as_ref() != self.settings.ldp.password_of(key.id.lsr) {
            Err(Ending::lost("it was not signed with the neighbor's password"))
        } else if let Some(ttl) = stranger.syn_ttl.filter(|&ttl| ttl < 255 && peer.gtsm()) {
            Err(Ending::lost(format_args!("it came with TTL {ttl}, and GTSM needs 255")))
        } else {
            Ok(Some(key))
        }
    }

    pub(crate) fn turn_away(&mut self, connection: ConnectionId, ending: Ending) {
        let Some(stranger) = self.strangers.remove(&connection) else { return };
        let mut local_space = 0;
        for (key, peer) in self.peers.iter_mut().filter(|(_, peer)| peer.transport == stranger.address) {
            peer.last_failure = Some(format!("its connection was closed: {}", ending.reason));
            local_space = key.local_space;
        }
        let mut writer = PduWriter::new(self.settings.id(local_space), self.settings.loopback_type);
        if let Some(farewell) = ending.farewell {
            writer.push(&Message::Notification(farewell));
        }
        self.outputs.push(Output::Close { connection, farewell: writer.take() });
        self.counters.connections_refused += 1;
    }
}
