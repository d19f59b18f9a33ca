//! Prefix FECs: from routes and the next hops' labels to ILM entries, label pushes and offers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Instant;

use ipnet::Ipv4Net;
use lsr_model::ldp::Control;
use lsr_model::{Action, IlmEntry, IlmKey, Label, NextHop, Path, Route, Space};
use smallvec::SmallVec;

use crate::agenda::{Agenda, BATCH};
use crate::exchange::{Mapping, SharedAttributes, Subject, share};
use crate::ids::PeerKey;
use crate::table::{Entry, Key, Table};
use crate::wire::{Attributes, Code};
use crate::{Settings, Speaker};

/// A context that never has an entry. A `lookup` in it routes the IP packet under a bottom label
/// and drops any deeper stack, whose next label would mean something else to us or the next hop.
const UNLABELED_CONTEXT: &str = "ldp-unlabeled";
/// One `transmit` stops adding mappings at this size.
const CHUNK_BYTES: usize = 64 << 10;

/// The best route of a prefix, LDP's own aside.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reach {
    /// One of the router's own subnets or addresses.
    Connected,
    Routed(Route),
}

#[derive(Debug, Default)]
pub(crate) struct Prefixes {
    pub(crate) fecs: BTreeMap<Ipv4Net, PrefixFec>,
    pub(crate) agenda: Agenda<Ipv4Net>,
    /// Those that found no label in the range.
    pub(crate) waiting: BTreeSet<Ipv4Net>,
}

#[derive(Debug, Default)]
pub(crate) struct PrefixFec {
    pub(crate) reach: Option<Reach>,
    /// Ours, out of the range.
    pub(crate) label: Option<Label>,
    /// What the peers should hold.
    pub(crate) offer: Option<Mapping>,
    /// The outgoing labels that the RIB was last given, and whether they were used; `None` when the
    /// entries must be made anew.
    installed: Option<(OutgoingLabels, bool)>,
    /// The RIB has a route of ours.
    pushes: bool,
}

/// One for each path of a route, and then for each backup path.
type OutgoingLabels = SmallVec<[Option<Label>; 2]>;

/// What a prefix's next hops have given.
#[derive(Debug, Default)]
pub(crate) struct Downstream {
    /// It is one of our own.
    pub(crate) own: bool,
    /// No next hop is or could become a peer, so the LSP ends here (RFC 5036 section 2.6.1.2).
    pub(crate) egress: bool,
    /// A path in force has a label.
    pub(crate) switched: bool,
    labels: OutgoingLabels,
    /// Those of the longest LSP among the paths.
    attributes: SharedAttributes,
    pub(crate) used: SmallVec<[PeerKey; 2]>,
    /// The peers that are next hops and have no label standing, and whether theirs was a loop.
    pub(crate) silent: SmallVec<[(PeerKey, bool); 2]>,
}

impl Prefixes {
    pub(crate) fn mark(&mut self, prefix: Ipv4Net) {
        if self.fecs.contains_key(&prefix) {
            self.agenda.mark(prefix);
        }
    }

    pub(crate) fn any_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub(crate) fn route(&self, prefix: Ipv4Net) -> Option<&Route> {
        if let Reach::Routed(route) = self.fecs.get(&prefix)?.reach.as_ref()? { Some(route) } else { None }
    }

    pub(crate) fn longest_match(&self, address: Ipv4Addr) -> Option<&Reach> {
        let mut covers = std::iter::successors(Some(Ipv4Net::from(address)), Ipv4Net::supernet);
        covers.find_map(|prefix| self.fecs.get(&prefix)?.reach.as_ref())
    }

    /// A tree has taken over LDP's route for this prefix, or has given it up.
    pub(crate) fn route_changed_hands(&mut self, prefix: Ipv4Net) {
        if let Some(fec) = self.fecs.get_mut(&prefix) {
            (fec.installed, fec.pushes) = (None, false);
            self.agenda.mark(prefix);
        }
    }
}

impl Settings {
    fn is_down(&self, next_hop: &NextHop) -> bool {
        next_hop.interface().and_then(|name| self.links.get(name)).is_some_and(|link| !link.up)
    }

    fn may_have_peer(&self, next_hop: &NextHop) -> bool {
        match next_hop {
            NextHop::Neighbor { interface, via } => via.is_ipv4() && self.ldp.interfaces.contains_key(interface),
            NextHop::Tunnel(name) => self.ldp.targeted.values().any(|target| target.tunnels.contains(name)),
            _ => false,
        }
    }

    /// RFC 5036 sections A.2.7 and A.2.8. A path vector goes with every mapping that may need one.
    fn pass_on(&self, received: Option<&Attributes>) -> Attributes {
        let none = Attributes::default();
        let Attributes { hop_count, path_vector, transitive, .. } = received.unwrap_or(&none);
        let counted = hop_count.map(|hops| if hops == 0 { 0 } else { hops.saturating_add(1) });
        let walked = || [self.router_id].into_iter().chain(path_vector.iter().copied()).collect();
        Attributes {
            hop_count: counted.or(self.ldp.loop_detection.then_some(0)),
            path_vector: if self.ldp.loop_detection { walked() } else { Vec::new() },
            context: None,
            transitive: transitive.clone(),
        }
    }

    /// Those of the first message along an LSP.
    fn originate(&self) -> Attributes {
        Attributes { hop_count: self.ldp.loop_detection.then_some(1), ..Attributes::default() }
    }
}

fn labeled(paths: &[Path], labels: &[Option<Label>]) -> Box<[Path]> {
    let with = |path: &Path, label| Path { weight: path.weight, ..Path::new(path.next_hop.clone(), [label]) };
    paths.iter().zip(labels).filter_map(|(path, label)| Some(with(path, (*label)?))).collect()
}

impl PrefixFec {
    /// `may_push` is false if a tree has its route.
    fn install(
        &mut self,
        prefix: Ipv4Net,
        downstream: &Downstream,
        spaces: &BTreeSet<Space>,
        may_push: bool,
        table: &mut Table,
    ) {
        let route = match &self.reach {
            Some(Reach::Routed(route)) => Some(route),
            _ => None,
        };
        let switched = route.filter(|_| downstream.switched).map(|route| {
            let (primary, backup) = downstream.labels.split_at(route.paths.len());
            let (paths, backup) = (labeled(&route.paths, primary), labeled(&route.backup, backup));
            if paths.is_empty() { (route, backup, paths) } else { (route, paths, backup) }
        });
        if let Some(label) = self.label {
            let action = match &switched {
                Some((_, paths, backup)) => Action::Forward { paths: paths.clone(), backup: backup.clone() },
                None => Action::Lookup { space: Space::Context(UNLABELED_CONTEXT.parse().expect("it is a name")) },
            };
            let ttl_model = route.map(|route| route.ttl_model).unwrap_or_default();
            for space in spaces {
                let (space, action) = (space.clone(), action.clone());
                table.set(Entry::Ilm(IlmEntry { space, label, action, ttl_model, fec: Some(prefix.into()) }));
            }
        }
        let pushed = std::mem::replace(&mut self.pushes, may_push && switched.is_some());
        match switched.filter(|_| may_push) {
            Some((route, paths, backup)) => {
                // IP can take a backup path that has no label.
                let backup = if backup.is_empty() { route.backup.clone() } else { backup };
                table.set(Entry::Route(Route { paths, backup, ..*route }));
            }
            None if pushed => table.delete(Key::Route(prefix.into())),
            None => {}
        }
    }
}

impl Speaker {
    /// Follows a change of the best route for a prefix.
    pub fn set_route(&mut self, prefix: Ipv4Net, reach: Option<Reach>) {
        let address = prefix.addr();
        let multicast = address.is_multicast() || matches!(&reach, Some(Reach::Routed(route)) if route.replicate);
        let reach = reach.filter(|_| !multicast && !address.is_loopback() && !address.is_broadcast());
        if self.prefixes.fecs.get(&prefix).and_then(|fec| fec.reach.as_ref()) != reach.as_ref() {
            let fec = self.prefixes.fecs.entry(prefix).or_default();
            (fec.reach, fec.installed) = (reach, None);
            self.prefixes.mark(prefix);
            self.trees.mark_rooted_in(prefix);
        }
    }

    pub(crate) fn configure_prefixes(&mut self) {
        self.prefixes.fecs.entry(self.settings.own_prefix()).or_default();
        let before = std::mem::replace(&mut self.spaces, self.settings.spaces());
        if before != self.spaces {
            let gone = &before - &self.spaces;
            for fec in self.prefixes.fecs.values_mut() {
                fec.label.inspect(|&label| delete_label(label, &gone, &mut self.table));
                fec.installed = None;
            }
        }
    }

    pub(crate) fn is_next_hop(&self, key: PeerKey, subject: &Subject) -> bool {
        let &Subject::Prefix(prefix) = subject else { return false };
        let mut paths = self.prefixes.route(prefix).into_iter().flat_map(|route| &route.paths);
        paths.any(|path| {
            self.next_hops.peer(&path.next_hop, &self.peers).is_some_and(|(peer, _)| peer.id.lsr == key.id.lsr)
        })
    }

    pub(crate) fn downstream(&self, prefix: Ipv4Net, reach: Option<&Reach>) -> Downstream {
        let own = prefix == self.settings.own_prefix() || reach == Some(&Reach::Connected);
        let Some(Reach::Routed(route)) = reach.filter(|_| !own) else {
            return Downstream { own, egress: own, ..Downstream::default() };
        };
        let mut downstream = Downstream { egress: true, ..Downstream::default() };
        // A route with labels of its own is the operator's choice of LSP.
        if route.paths.iter().any(|path| path.pushed_labels().next().is_some()) {
            return downstream;
        }
        let on_backup =
            !route.backup.is_empty() && route.paths.iter().all(|path| self.settings.is_down(&path.next_hop));
        let hops = |attributes: &SharedAttributes| attributes.as_ref().map(|attributes| attributes.hop_count);
        for (index, path) in route.paths.iter().chain(&route.backup).enumerate() {
            let in_force = (index < route.paths.len()) != on_backup;
            let peer =
                self.next_hops.peer(&path.next_hop, &self.peers).filter(|_| path.pushed_labels().next().is_none());
            downstream.egress &= !in_force || peer.is_none() && !self.settings.may_have_peer(&path.next_hop);
            let mut label = None;
            if let Some((key, session)) = peer.filter(|(key, _)| self.settings.accepts(prefix, key.id.lsr)) {
                match session.exchange.received(&Subject::Prefix(prefix)) {
                    Some(received) if !received.looped => {
                        label = Some(received.mapping.label);
                        downstream.used.push(key);
                        downstream.switched |= in_force;
                        if in_force && hops(&received.mapping.attributes) > hops(&downstream.attributes) {
                            downstream.attributes = received.mapping.attributes.clone();
                        }
                    }
                    looped if in_force => downstream.silent.push((key, looped.is_some())),
                    _ => {}
                }
            }
            downstream.labels.push(label);
        }
        downstream
    }

    pub(crate) fn settle_prefixes(&mut self) {
        for _ in 0..BATCH {
            let served = if self.labels.any_free() { self.prefixes.waiting.pop_first() } else { None };
            let Some(prefix) = served.or_else(|| self.prefixes.agenda.next(&self.prefixes.fecs)) else { return };
            self.settle_prefix(prefix);
        }
    }

    fn settle_prefix(&mut self, prefix: Ipv4Net) {
        let Some(fec) = self.prefixes.fecs.get(&prefix) else { return };
        let downstream = self.downstream(prefix, fec.reach.as_ref());
        let Some(fec) = self.prefixes.fecs.get_mut(&prefix) else { return };
        let ldp = &self.settings.ldp;
        let known = downstream.own || fec.reach.is_some();
        let ready = downstream.egress || downstream.switched || ldp.control == Control::Independent;
        let bound = known && ready && ldp.advertise.passes(prefix);

        let label_before = fec.label;
        self.labels.provide(&mut fec.label, bound && !downstream.own);
        if bound && !downstream.own && fec.label.is_none() {
            self.prefixes.waiting.insert(prefix);
        } else {
            self.prefixes.waiting.remove(&prefix);
        }
        let installed = Some((downstream.labels.clone(), downstream.switched));
        if fec.label != label_before || fec.installed != installed {
            if let Some(label) = label_before.filter(|_| fec.label != label_before) {
                delete_label(label, &self.spaces, &mut self.table);
            }
            let may_push = !self.trees.claims(&Key::Route(prefix.into()));
            fec.install(prefix, &downstream, &self.spaces, may_push, &mut self.table);
            fec.installed = installed;
        }

        let null = if ldp.explicit_null { Label::IPV4_EXPLICIT_NULL } else { Label::IMPLICIT_NULL };
        let offer = fec.label.or((bound && downstream.own).then_some(null)).map(|label| {
            let received = downstream.attributes.as_deref();
            let attributes =
                if downstream.egress { self.settings.originate() } else { self.settings.pass_on(received) };
            Mapping { label, attributes: share(attributes) }
        });
        let changed = offer != fec.offer;
        let offered = offer.is_some();
        fec.offer = offer;
        if !known {
            self.prefixes.fecs.remove(&prefix);
        }
        self.tell_peers(prefix, &downstream, changed, offered);
    }

    /// Marks the prefix for the peers that have news, and asks next hops for what they owe.
    fn tell_peers(&mut self, prefix: Ipv4Net, downstream: &Downstream, changed: bool, offered: bool) {
        let subject = Subject::Prefix(prefix);
        let mut requested = None;
        for session in self.peers.values_mut().filter_map(|peer| peer.operational_mut()) {
            let exchange = &mut session.exchange;
            if let Some((_, attributes)) = exchange.request(&subject) {
                requested = Some(attributes.clone());
                exchange.agenda.mark(prefix);
            } else if changed && (offered || exchange.was_told(&subject)) {
                exchange.agenda.mark(prefix);
            } else if changed {
                exchange.agenda.unmark(&prefix);
            }
        }
        let requested = requested.filter(|_| !offered);
        for (key, peer) in &mut self.peers {
            let Some(session) = peer.operational_mut() else { continue };
            let always = || self.settings.ldp.neighbors.get(&key.id.lsr).is_some_and(|known| known.request_labels);
            match (downstream.silent.iter().find(|(silent, _)| silent == key), &requested) {
                (Some(_), Some(attributes)) => session.ask(&subject, self.settings.pass_on(attributes.as_deref())),
                (Some(&(_, looped)), None) if looped || always() => session.ask(&subject, self.settings.originate()),
                _ => session.stop_asking(&subject),
            }
        }
    }

    /// Tells one peer a batch of what it has not heard.
    pub(crate) fn advertise_prefixes(&mut self, key: PeerKey, now: Instant) {
        let Some(session) = self.peers.get_mut(&key).and_then(|peer| peer.operational_mut()) else { return };
        for _ in 0..BATCH {
            if session.writer.queued_bytes() >= CHUNK_BYTES {
                return;
            }
            let Some(prefix) = session.exchange.agenda.next(&self.prefixes.fecs) else { return };
            let subject = Subject::Prefix(prefix);
            let fec = self.prefixes.fecs.get(&prefix).filter(|_| self.settings.advertises(prefix, key.id.lsr));
            let offer = fec.and_then(|fec| fec.offer.as_ref());
            session.offer(&subject, offer, &mut self.labels, now);
            if fec.is_none() || !self.settings.ldp.advertise.passes(prefix) {
                session.refuse(&subject, Code::NO_ROUTE);
            } else if self.prefixes.waiting.contains(&prefix) {
                session.refuse(&subject, Code::NO_LABEL_RESOURCES);
            }
        }
    }
}

fn delete_label(label: Label, spaces: &BTreeSet<Space>, table: &mut Table) {
    spaces.iter().for_each(|space| table.delete(Key::Ilm(IlmKey { space: space.clone(), label })));
}
