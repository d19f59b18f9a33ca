use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use lsr_model::ldp::{LdpId, SessionState};
use lsr_model::{Change, Name, Secret, Space};

use crate::Settings;
use crate::connections::Stranger;
use crate::discovery::Beacon;
use crate::exchange::Subject;
use crate::ids::{ConnectionId, PeerKey};
use crate::labels::Labels;
use crate::loopback::Loopbacks;
use crate::peer::{Medium, NextHops, Peer, Peers};
use crate::prefixes::Prefixes;
use crate::session::Ending;
use crate::table::{Entry, Table};
use crate::trees::Trees;
use crate::wire::{Code, Message};

/// How long an entry that the RIB refused waits for another try.
const INSTALL_RETRY: Duration = Duration::from_secs(10);

/// What the speaker needs done or told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Send a datagram, on that link if one is given.
    Hello {
        link: Option<Name>,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        datagram: Vec<u8>,
    },
    /// Connect from the router id, and call `connected` or `disconnected`.
    Connect {
        connection: ConnectionId,
        address: Ipv4Addr,
        password: Option<Secret>,
        gtsm: bool,
    },
    /// From now on, take only segments with TTL 255 on this accepted connection.
    EnforceGtsm(ConnectionId),
    /// Send these bytes if that is quickly done, and close.
    Close {
        connection: ConnectionId,
        farewell: Vec<u8>,
    },
    Adjacency {
        neighbor: LdpId,
        up: bool,
        detail: String,
    },
    Session {
        neighbor: LdpId,
        up: bool,
        detail: String,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub hellos_ignored: u64,
    pub connections_refused: u64,
    pub sessions_lost: u64,
    pub messages_received: u64,
    /// Mappings and requests turned down because a table was full.
    pub over_limit: u64,
}

/// One router's LDP.
///
/// After each event and at each [`deadline`](Self::deadline): call [`settle`](Self::settle), install
/// the changes that it returns, act on [`take_outputs`](Self::take_outputs), and only then
/// [`transmit`](Self::transmit). That way no label is advertised before it forwards.
#[derive(Debug)]
pub struct Speaker {
    pub(crate) settings: Settings,
    pub(crate) spaces: BTreeSet<Space>,
    /// The configuration sequence number of our Hellos.
    pub(crate) sequence: u32,
    pub(crate) beacons: BTreeMap<Medium, Beacon>,
    pub(crate) peers: Peers,
    pub(crate) next_hops: NextHops,
    pub(crate) connections: BTreeMap<ConnectionId, PeerKey>,
    pub(crate) strangers: BTreeMap<ConnectionId, Stranger>,
    pub(crate) last_connection: ConnectionId,
    pub(crate) labels: Labels,
    pub(crate) prefixes: Prefixes,
    pub(crate) trees: Trees,
    pub(crate) loopbacks: Loopbacks,
    pub(crate) table: Table,
    pub(crate) outputs: Vec<Output>,
    pub(crate) counters: Counters,
    /// Sessions, adjacencies or addresses changed, so any FEC may have.
    pub(crate) topology_changed: bool,
    pub(crate) keys_changed: bool,
    /// A tree or a loopback FEC found no label.
    pub(crate) short_of_labels: bool,
    retry_install_at: Option<Instant>,
}

impl Speaker {
    /// `sequence` should differ from the last run's, so that neighbors notice the restart.
    pub fn new(settings: Settings, sequence: u32, now: Instant) -> Self {
        let mut speaker = Self {
            spaces: settings.spaces(),
            sequence,
            beacons: BTreeMap::new(),
            peers: Peers::new(),
            next_hops: NextHops::default(),
            connections: BTreeMap::new(),
            strangers: BTreeMap::new(),
            last_connection: ConnectionId(0),
            labels: Labels::new(settings.ldp.label_range),
            prefixes: Prefixes::default(),
            trees: Trees::default(),
            loopbacks: Loopbacks::default(),
            table: Table::default(),
            outputs: Vec::new(),
            counters: Counters::default(),
            topology_changed: true,
            keys_changed: true,
            short_of_labels: false,
            retry_install_at: None,
            settings,
        };
        speaker.configure_discovery(false, now);
        speaker.configure_prefixes();
        speaker.configure_trees();
        speaker
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Changes what differs. A session starts again only if what it negotiated no longer holds.
    pub fn configure(&mut self, settings: Settings, now: Instant) {
        if settings == self.settings {
            return;
        }
        let old = std::mem::replace(&mut self.settings, settings);
        if old.ldp != self.settings.ldp {
            self.sequence = self.sequence.wrapping_add(1);
            self.peers.values_mut().for_each(|peer| peer.retry_at = now);
        }
        self.configure_discovery(old.router_id != self.settings.router_id, now);
        self.configure_sessions(&old, now);
        self.labels.set_range(self.settings.ldp.label_range);
        self.configure_prefixes();
        self.configure_trees();
        (self.topology_changed, self.keys_changed) = (true, true);
    }

    fn configure_sessions(&mut self, old: &Settings, now: Instant) {
        let new = &self.settings;
        let negotiated = |settings: &Settings| (settings.ldp.upstream_labels, settings.loopback_type);
        let outdated: Vec<PeerKey> = (self.peers.iter())
            .filter_map(|(key, peer)| Some((key, peer.session.as_ref()?)))
            .filter(|(key, session)| {
                negotiated(old) != negotiated(new) || session.password.as_ref() != new.ldp.password_of(key.id.lsr)
            })
            .map(|(key, _)| *key)
            .collect();
        outdated.into_iter().for_each(|key| self.restart_session(key, "its settings changed", now));

        let new = &self.settings;
        let (before, after) = (old.active_addresses(), new.active_addresses());
        let [gone, added] = [&before - &after, &after - &before].map(Vec::from_iter);
        let new_context = new.links.iter().any(|(name, link)| {
            link.context_label.is_some()
                && old.links.get(name).is_none_or(|was| was.context_label != link.context_label)
        });
        for session in self.peers.values_mut().filter_map(Peer::operational_mut) {
            session.send_addresses(Message::AddressWithdraw, &gone);
            session.send_addresses(Message::Address, &added);
            if old.ldp.neighbors != new.ldp.neighbors {
                session.exchange.agenda.mark_all();
            }
            // Leaves that fell back on labels of their own may now share one.
            session.exchange.owes_resources_available |= new_context && session.has_upstream_labels(new);
        }
    }

    /// Takes leave of every peer.
    pub fn shut_down(&mut self, now: Instant) {
        for key in Vec::from_iter(self.peers.keys().copied()) {
            self.end_session(key, Ending::ours(Code::SHUTDOWN, "LDP stops"), now);
        }
        for connection in Vec::from_iter(self.strangers.keys().copied()) {
            self.turn_away(connection, Ending::lost("LDP stops"));
        }
    }

    /// Notes that what a peer has to do with `subject` has changed.
    pub(crate) fn mark(&mut self, key: PeerKey, subject: Subject) {
        match subject {
            Subject::Prefix(prefix) => self.prefixes.mark(prefix),
            Subject::Tree(tree) | Subject::LanTree(tree) => self.trees.mark(tree),
            Subject::Loopback(_) => _ = self.loopbacks.stale.insert(key),
        }
    }

    /// Runs the timers that are due and a batch of the work that waits. Returns what to install.
    pub fn settle(&mut self, now: Instant) -> Vec<Change> {
        self.tick_discovery(now);
        self.tick_sessions(now);
        if self.retry_install_at.take_if(|due| *due <= now).is_some() {
            self.table.retry_refused();
        }
        if std::mem::take(&mut self.topology_changed) {
            self.next_hops = NextHops::new(&self.peers, &self.settings);
            self.prefixes.agenda.mark_all();
            self.mark_trees_and_loopbacks();
        }
        if self.labels.any_free() && std::mem::take(&mut self.short_of_labels) {
            self.mark_trees_and_loopbacks();
        }
        self.settle_loopbacks(now);
        self.settle_trees(now);
        self.settle_prefixes();
        let changes = self.table.take_changes();
        if self.labels.any_free() && !self.trees.is_full() && !self.is_busy() {
            for session in self.peers.values_mut().filter_map(Peer::operational_mut) {
                if std::mem::take(&mut session.exchange.owes_resources_available) {
                    session.notify_status(Code::LABEL_RESOURCES_AVAILABLE.into());
                }
            }
        }
        changes
    }

    fn mark_trees_and_loopbacks(&mut self) {
        self.trees.agenda.mark_all();
        self.loopbacks.stale.extend(self.peers.keys().chain(self.loopbacks.given.keys()));
    }

    /// Whether `settle` has more to do at once.
    pub fn is_busy(&self) -> bool {
        let can_serve_waiting = self.labels.any_free() && (self.short_of_labels || self.prefixes.any_waiting());
        let marked =
            !self.prefixes.agenda.is_empty() || !self.trees.agenda.is_empty() || !self.loopbacks.stale.is_empty();
        self.topology_changed || can_serve_waiting || marked || self.table.has_changes()
    }

    /// When `settle` must be called next, if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        let of_peers = self.peers.values().flat_map(|peer| {
            let retry = peer.we_are_active(&self.settings).then_some(peer.retry_at);
            let session = peer.session.as_ref().map(|session| session.deadline()).or(retry);
            peer.adjacencies.values().filter_map(|adjacency| adjacency.expires).chain(session)
        });
        let beacons = self.beacons.values().map(|beacon| beacon.next);
        let strangers = self.strangers.values().map(|stranger| stranger.expires);
        of_peers.chain(beacons).chain(strangers).chain(self.retry_install_at).min()
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    /// The RIB did not take this change of the last `settle`.
    pub fn refused(&mut self, change: Change, cause: String, now: Instant) {
        let entry = match change {
            Change::SetIlm(entry) => Entry::Ilm(entry),
            Change::SetRoute(route) => Entry::Route(route),
            _ => return,
        };
        if self.trees.claims(&entry.key()) {
            self.trees.agenda.mark_all();
        }
        self.table.refuse(entry, cause);
        self.retry_install_at.get_or_insert(now + INSTALL_RETRY);
    }

    /// Whether `transmit` may have something for this connection.
    pub fn wants_to_transmit(&self, connection: ConnectionId) -> bool {
        let peer = self.connections.get(&connection).and_then(|key| self.peers.get(key));
        let session = peer.and_then(|peer| peer.session.as_ref());
        session.is_some_and(|session| {
            session.writer.queued_bytes() > 0
                || session.state == SessionState::Operational && !session.exchange.agenda.is_empty()
        })
    }

    /// The next whole PDUs for a connection. Call it only when those before have been written.
    pub fn transmit(&mut self, connection: ConnectionId, now: Instant) -> Vec<u8> {
        let Some(&key) = self.connections.get(&connection) else { return Vec::new() };
        self.advertise_prefixes(key, now);
        let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.session.as_mut()) else { return Vec::new() };
        if session.writer.queued_bytes() > 0 {
            session.last_sent = now;
        }
        session.writer.take()
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }
}
