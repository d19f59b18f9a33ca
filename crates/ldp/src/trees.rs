//! Point-to-multipoint LSPs (RFC 6388 section 2), with one copy on a LAN (RFC 6389 section 6).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use ipnet::{IpNet, Ipv4Net};
use lsr_model::ldp::{Capability, LdpId, P2mp};
use lsr_model::{Action, Assignment, IlmEntry, Label, Name, NextHop, Path, Route, Space};

use crate::agenda::{Agenda, BATCH};
use crate::exchange::{Ask, Mapping, Subject, share};
use crate::ids::PeerKey;
use crate::peer::Peer;
use crate::table::{Entry, Key};
use crate::wire::{Attributes, Code, Context, Status, TreeId, kind};
use crate::{Reach, Settings, Speaker, limits};

#[derive(Debug, Default)]
pub(crate) struct Trees {
    pub(crate) all: BTreeMap<TreeId, Tree>,
    pub(crate) agenda: Agenda<TreeId>,
    /// The entries in the RIB, and how many trees need each: a context label serves many.
    claims: BTreeMap<Key, (Entry, usize)>,
}

#[derive(Debug, Default)]
pub(crate) struct Tree {
    pub(crate) configured: Option<(Name, P2mp)>,
    pub(crate) upstream: Option<PeerKey>,
    /// What we gave the upstream router.
    label: Option<Label>,
    /// What we gave the leaves on our LANs. It is an outgoing label only (RFC 5331 section 5).
    lan_label: Option<Label>,
    /// Why the upstream router's label was given back.
    rejected: Option<String>,
    pub(crate) entries: Vec<Entry>,
    pub(crate) incoming: Option<(Label, Assignment)>,
    pub(crate) branches: Branches,
    pub(crate) reason: Option<String>,
}

#[derive(Debug, Default)]
pub(crate) struct Branches {
    pub(crate) paths: Vec<Path>,
    pub(crate) peers: Vec<LdpId>,
    /// Some peer has a label or a request for the tree, used or not.
    remembered: bool,
    pub(crate) fault: Option<String>,
}

impl Branches {
    fn add(&mut self, peer: LdpId, path: Path) {
        let most = lsr_model::limits::PATHS;
        if !self.paths.contains(&path) {
            if self.paths.len() == most {
                self.fault = Some(format!("{peer} gets no copy: a router makes at most {most}"));
                return;
            }
            self.paths.push(path);
        }
        self.peers.push(peer);
    }
}

impl Trees {
    pub(crate) fn mark(&mut self, id: TreeId) {
        self.all.entry(id.clone()).or_default();
        self.agenda.mark(id);
    }

    pub(crate) fn mark_rooted_in(&mut self, prefix: Ipv4Net) {
        if !self.all.is_empty() {
            let from = self.all.range(TreeId { root: prefix.network(), opaque: Arc::default() }..);
            from.take_while(|(id, _)| prefix.contains(&id.root)).for_each(|(id, _)| self.agenda.mark(id.clone()));
        }
    }

    pub(crate) fn has_room_for(&self, subject: &Subject) -> bool {
        let (Subject::Tree(id) | Subject::LanTree(id)) = subject else { return true };
        !self.is_full() || self.all.contains_key(id)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.all.len() >= limits::TREES
    }

    pub(crate) fn claims(&self, key: &Key) -> bool {
        self.claims.contains_key(key)
    }
}

impl Settings {
    /// The LAN on which `peer` can get an upstream-assigned label from us.
    fn lan_with(&self, peer: &Peer) -> Option<(Name, Context)> {
        peer.links().find_map(|(name, _)| {
            let link = self.links.get(name)?;
            Some((name.clone(), Context { source: self.source_on(link), label: link.context_label? }))
        })
    }

    /// RFC 6388 section 2.4.1.2.
    fn way_to(&self, peer: &Peer) -> Option<NextHop> {
        let link =
            peer.links().next().map(|(name, via)| NextHop::Neighbor { interface: name.clone(), via: via.into() });
        link.or_else(|| peer.tunnels(self).next().cloned().map(NextHop::Tunnel))
    }
}

/// What a root installs. Without branches the traffic is counted and dropped.
fn root_entries(settings: &P2mp, paths: &[Path]) -> Vec<Entry> {
    let drop = paths.is_empty();
    let route = |&prefix| Entry::Route(Route { replicate: !drop, drop, ..Route::new(prefix, paths.to_vec()) });
    let action = if drop { Action::Drop } else { Action::Replicate { paths: paths.into() } };
    let label = settings.label.map(|label| Entry::Ilm(IlmEntry::new(Space::Platform, label, action)));
    settings.prefixes.iter().map(route).chain(label).collect()
}

fn replicate(space: Space, label: Label, paths: &[Path]) -> Entry {
    Entry::Ilm(IlmEntry::new(space, label, Action::Replicate { paths: paths.into() }))
}

impl Speaker {
    pub(crate) fn configure_trees(&mut self) {
        let trees = self.settings.ldp.p2mp.iter();
        let mut wanted: BTreeMap<_, _> =
            trees.map(|(name, tree)| (TreeId::generic(tree.root, tree.lsp_id), (name.clone(), tree.clone()))).collect();
        wanted.keys().for_each(|id| self.trees.mark(id.clone()));
        let mut outdated = Vec::new();
        for (id, tree) in &mut self.trees.all {
            let configured = wanted.remove(id);
            if configured != tree.configured {
                tree.configured = configured;
                // A prefix or label may be moving to another tree, which must find it free.
                outdated.append(&mut tree.entries);
                self.trees.agenda.mark(id.clone());
            }
        }
        self.replace_entries(&outdated, &[]);
    }

    pub(crate) fn settle_trees(&mut self, now: Instant) {
        for _ in 0..BATCH {
            let Some(id) = self.trees.agenda.next(&self.trees.all) else { return };
            if let Some(mut tree) = self.trees.all.remove(&id) {
                self.settle_tree(&id, &mut tree, now);
                if tree.configured.is_some() || tree.branches.remembered {
                    self.trees.all.insert(id, tree);
                }
            }
        }
    }

    fn settle_tree(&mut self, id: &TreeId, tree: &mut Tree, now: Instant) {
        let is_root = self.settings.is_own_address(id.root);
        let upstream = if is_root { Err(String::new()) } else { self.choose_upstream(id) };
        if tree.upstream != upstream.as_ref().ok().copied() {
            // The old router's packets must not be taken for the new one's (RFC 6388 section 2.4.3).
            self.labels.provide(&mut tree.label, false);
            (tree.upstream, tree.rejected) = (upstream.as_ref().ok().copied(), None);
        }
        self.gather_branches(id, tree, now);
        let joined = tree.upstream.filter(|_| !tree.branches.paths.is_empty());
        for (_, peer) in self.peers.iter_mut().filter(|(key, _)| Some(**key) != joined) {
            if let Some(session) = peer.operational_mut() {
                session.offer(&Subject::Tree(id.clone()), None, &mut self.labels, now);
                session.stop_asking(&Subject::LanTree(id.clone()));
                session.release(&Subject::LanTree(id.clone()));
            }
        }
        tree.incoming = None;
        let entries = if let Some(key) = joined {
            self.join(id, tree, key, now)
        } else {
            self.labels.provide(&mut tree.label, false);
            tree.reason = match upstream {
                Err(reason) if !is_root => Some(reason),
                _ => tree.branches.paths.is_empty().then(|| "no leaf has joined".into()),
            };
            let mapped = tree.configured.as_ref().filter(|_| is_root);
            mapped.map_or_else(Vec::new, |(_, settings)| root_entries(settings, &tree.branches.paths))
        };
        self.replace_entries(&tree.entries, &entries);
        tree.entries = entries;
    }

    /// RFC 6388 section 2.4.1.1: every leaf on a LAN picks the same one of equal next hops.
    fn choose_upstream(&self, id: &TreeId) -> Result<PeerKey, String> {
        let peer_at = |next_hop: &NextHop| {
            let (key, session) = self.next_hops.peer(next_hop, &self.peers)?;
            let via = if let NextHop::Neighbor { via, .. } = next_hop { *via } else { IpAddr::V4(key.id.lsr) };
            session.capabilities.contains(&Capability::P2mp).then_some((via, key))
        };
        let mut candidates: Vec<(IpAddr, PeerKey)> = match self.prefixes.longest_match(id.root) {
            None => return Err(format!("there is no route to the root, {}", id.root)),
            Some(Reach::Routed(route)) => {
                let among = |paths: &[Path]| Vec::from_iter(paths.iter().filter_map(|path| peer_at(&path.next_hop)));
                Some(among(&route.paths)).filter(|found| !found.is_empty()).unwrap_or_else(|| among(&route.backup))
            }
            Some(Reach::Connected) => {
                let root_on = |name: &Name| NextHop::Neighbor { interface: name.clone(), via: id.root.into() };
                self.settings.ldp.interfaces.keys().filter_map(|name| peer_at(&root_on(name))).collect()
            }
        };
        candidates.sort_unstable();
        let choice = (crc32fast::hash(&id.opaque) as usize).checked_rem(candidates.len());
        choice.map(|index| candidates[index].1).ok_or_else(|| "no next hop toward the root is a peer with P2MP".into())
    }

    /// Finds who gets a copy, and answers those that want an upstream-assigned label.
    fn gather_branches(&mut self, id: &TreeId, tree: &mut Tree, now: Instant) {
        let (unicast, on_lan) = (Subject::Tree(id.clone()), Subject::LanTree(id.clone()));
        let deliver = tree.configured.as_ref().and_then(|(_, settings)| settings.deliver.clone());
        let paths = deliver.into_iter().map(|interface| Path::new(NextHop::Attached { interface }, [])).collect();
        let mut branches = Branches { paths, ..Branches::default() };
        let mut lan_label_in_use = false;
        for (key, peer) in &mut self.peers {
            let Some(session) = peer.operational() else { continue };
            let given = session.exchange.received(&unicast).map(|given| given.mapping.label);
            let wants = session.exchange.wants(&on_lan);
            if given.is_none() && !wants && !session.exchange.was_told(&on_lan) {
                continue;
            }
            branches.remembered |= given.is_some() || wants;
            // What the upstream router asks for is kept for later: used now, it would make a loop.
            let downstream = tree.upstream.is_none_or(|upstream| upstream.id.lsr != key.id.lsr)
                && session.capabilities.contains(&Capability::P2mp);
            let (lan, way) = (self.settings.lan_with(peer), self.settings.way_to(peer));
            let Some(session) = peer.operational_mut() else { continue };

            let mut offer = None;
            match lan.filter(|_| wants && downstream) {
                Some((interface, context)) => {
                    lan_label_in_use = true;
                    self.labels.provide(&mut tree.lan_label, true);
                    if let Some(label) = tree.lan_label {
                        let attributes = share(Attributes { context: Some(context), ..Attributes::default() });
                        offer = Some(Mapping { label, attributes });
                        branches.add(key.id, Path::new(NextHop::Lan { interface }, [label]));
                    } else {
                        session.refuse(&on_lan, Code::NO_LABEL_RESOURCES);
                    }
                }
                // No Label Resources would also stop the peer's other requests.
                None if downstream => session.refuse(&on_lan, Code::NO_ROUTE),
                None => {}
            }
            session.offer(&on_lan, offer.as_ref(), &mut self.labels, now);
            if let Some(label) = given.filter(|_| downstream && offer.is_none()) {
                match way {
                    Some(next_hop) => branches.add(key.id, Path::new(next_hop, [label])),
                    None => branches.fault = Some(format!("{} gets no copy: no link or tunnel leads there", key.id)),
                }
            }
        }
        self.labels.provide(&mut tree.lan_label, lan_label_in_use);
        tree.branches = branches;
    }

    /// Joins under the upstream router's label if we can, and else under our own; never both.
    fn join(&mut self, id: &TreeId, tree: &mut Tree, key: PeerKey, now: Instant) -> Vec<Entry> {
        let (unicast, on_lan) = (Subject::Tree(id.clone()), Subject::LanTree(id.clone()));
        let Some(peer) = self.peers.get(&key) else { return Vec::new() };
        let Some(session) = peer.operational() else { return Vec::new() };
        let possible = session.has_upstream_labels(&self.settings) && peer.links().next().is_some();
        let given = session.exchange.received(&on_lan).filter(|_| possible && tree.label.is_none());
        let taken = given.map(|given| Ok((given.mapping.label, self.lan_entries(tree, peer, &given.mapping)?)));
        let Some(session) = self.peers.get_mut(&key).and_then(Peer::operational_mut) else { return Vec::new() };
        tree.reason = None;
        match taken {
            Some(Ok((label, entries))) => {
                (tree.incoming, tree.rejected) = (Some((label, Assignment::Upstream)), None);
                return entries;
            }
            Some(Err(cause)) => {
                session.notify_status(Status::about(Code::NO_LABEL_RESOURCES, 0, kind::MAPPING));
                tree.rejected = Some(cause);
            }
            None => {}
        }
        if session.exchange.received(&on_lan).is_some() {
            session.release(&on_lan);
            session.exchange.conclude(&on_lan, Some(Code::NO_LABEL_RESOURCES));
        }
        if !possible {
            session.stop_asking(&on_lan);
        } else if session.exchange.asked(&on_lan).is_none() {
            session.offer(&unicast, None, &mut self.labels, now);
            session.ask(&on_lan, Attributes::default());
        }
        let asked = session.exchange.asked(&on_lan);
        let waiting = matches!(asked, Some(Ask::Sent(_)));
        self.labels.provide(&mut tree.label, !waiting);
        session.offer(&unicast, tree.label.map(Into::into).as_ref(), &mut self.labels, now);
        tree.reason = match (tree.label, asked) {
            (None, _) if waiting => Some(format!("{} has not answered our Label Request", key.id)),
            (None, _) => {
                self.short_of_labels = true;
                Some(format!("no label is free in the range {}", self.settings.ldp.label_range))
            }
            (_, Some(Ask::Refused(code))) => Some(match &tree.rejected {
                Some(cause) => format!("it gets a copy of its own: {cause}"),
                None => format!("it gets a copy of its own: {} assigns no label on this link ({code})", key.id),
            }),
            _ => None,
        };
        tree.incoming = tree.label.map(|label| (label, Assignment::Downstream));
        let in_each_space = |label| self.spaces.iter().map(move |space| (space.clone(), label));
        let keys = tree.label.into_iter().flat_map(in_each_space);
        keys.map(|(space, label)| replicate(space, label, &tree.branches.paths)).collect()
    }

    /// The two entries that an upstream-assigned label needs, or why it cannot be used.
    fn lan_entries(&self, tree: &Tree, peer: &Peer, mapping: &Mapping) -> Result<Vec<Entry>, String> {
        let context = mapping.attributes.as_ref().and_then(|attributes| attributes.context);
        let Context { source, label } = context.ok_or("the upstream label came without a context label")?;
        let interface = self.link_toward(peer, source).ok_or_else(|| format!("{source} is on none of its links"))?;
        if label.is_special_purpose()
            || self.settings.links.get(interface).is_some_and(|us| us.context_label == Some(label))
        {
            return Err(format!("its context label, {label}, is reserved or our own"));
        }
        let space = Space::Upstream(source.into());
        let context = IlmEntry::new(Space::Lan(interface.clone()), label, Action::Lookup { space: space.clone() });
        let entries = vec![Entry::Ilm(context), replicate(space, mapping.label, &tree.branches.paths)];
        for entry in &entries {
            let key = entry.key();
            let ours = usize::from(tree.entries.iter().any(|old| old.key() == key));
            if self.trees.claims.get(&key).is_some_and(|(other, trees)| other != entry && *trees > ours) {
                return Err(format!("context label {label} or label {} has another meaning there", mapping.label));
            }
            if let Some(cause) = self.table.refusal(&key) {
                return Err(cause.into());
            }
        }
        Ok(entries)
    }

    /// Our end of the link on which `peer` has this address.
    pub(crate) fn link_toward<'a>(&self, peer: &'a Peer, address: impl Into<IpAddr>) -> Option<&'a Name> {
        let address = address.into();
        let covers = |name: &Name| {
            self.settings.links.get(name).is_some_and(|link| link.addresses.iter().any(|net| net.contains(&address)))
        };
        let heard = |&(_, source): &(_, Ipv4Addr)| source == address;
        peer.links().find(heard).or_else(|| peer.links().find(|(name, _)| covers(name))).map(|(name, _)| name)
    }

    fn replace_entries(&mut self, old: &[Entry], new: &[Entry]) {
        if old == new {
            return;
        }
        let mut changed_hands = Vec::new();
        for entry in new {
            let (claimed, trees) = self.trees.claims.entry(entry.key()).or_insert_with(|| (entry.clone(), 0));
            if *trees == 0 || claimed != entry {
                *claimed = entry.clone();
                self.table.set(entry.clone());
            }
            changed_hands.extend((*trees == 0).then(|| entry.key()));
            *trees += 1;
        }
        for key in old.iter().map(Entry::key) {
            let Some((_, trees)) = self.trees.claims.get_mut(&key) else { continue };
            *trees -= 1;
            if *trees == 0 {
                self.trees.claims.remove(&key);
                self.table.delete(key.clone());
                changed_hands.push(key);
            }
        }
        for key in changed_hands {
            if let Key::Route(IpNet::V4(prefix)) = key {
                self.prefixes.route_changed_hands(prefix);
            }
        }
    }
}
