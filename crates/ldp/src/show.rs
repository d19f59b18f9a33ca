//! What the operator is shown, and what LSP ping asks.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::ops::Bound;
use std::time::Instant;

use ipnet::Ipv4Net;
use lsr_model::ldp::*;
use lsr_model::{Action, IlmKey, Label, Name};

use crate::Speaker;
use crate::exchange::{Ask, Subject};
use crate::ids::PeerKey;
use crate::peer::{Medium, Peer};
use crate::prefixes::{Downstream, PrefixFec};
use crate::session::Session;
use crate::table::Key;
use crate::wire::TreeId;

impl Speaker {
    fn operational(&self) -> impl Iterator<Item = (PeerKey, &Peer, &Session)> {
        self.peers.iter().filter_map(|(key, peer)| Some((*key, peer, peer.operational()?)))
    }

    /// The label that we advertise for a prefix.
    pub fn local_label(&self, prefix: Ipv4Net) -> Option<Label> {
        self.prefixes.fecs.get(&prefix)?.offer.as_ref().map(|offer| offer.label)
    }

    /// Whether the LSP for a prefix ends here only because no next hop has given a label.
    pub fn breaks_here(&self, prefix: Ipv4Net) -> bool {
        let downstream = self.downstream(prefix, self.prefixes.fecs.get(&prefix).and_then(|fec| fec.reach.as_ref()));
        !downstream.egress && !downstream.switched
    }

    /// Whether a peer may send us labels over this interface.
    pub fn runs_on(&self, interface: &Name) -> bool {
        let targeted = || self.beacons.keys().any(|medium| matches!(medium, Medium::Target(_)));
        self.settings.ldp.interfaces.contains_key(interface) || targeted()
    }

    pub fn labels_in_use(&self) -> usize {
        self.labels.in_use()
    }

    /// How many prefixes wait for a label of the range.
    pub fn prefixes_waiting(&self) -> usize {
        self.prefixes.waiting.len()
    }

    pub fn adjacencies(&self, now: Instant) -> Vec<LdpAdjacency> {
        let links = self.settings.ldp.interfaces.keys().cloned().map(Medium::Link);
        let media: BTreeSet<Medium> = links.chain(self.beacons.keys().cloned()).collect();
        let mut all = Vec::new();
        for medium in media {
            let (interface, address) = match &medium {
                Medium::Link(name) => (Some(name.clone()), None),
                Medium::Target(address) => (None, Some(*address)),
            };
            let none = LdpAdjacency {
                interface,
                address,
                neighbor: None,
                transport_address: None,
                hold_time: None,
                expires_in: None,
                reason: None,
            };
            let before = all.len();
            all.extend(self.peers.iter().filter_map(|(key, peer)| {
                let adjacency = peer.adjacencies.get(&medium)?;
                Some(LdpAdjacency {
                    address: Some(adjacency.source),
                    neighbor: Some(key.id),
                    transport_address: Some(peer.transport),
                    hold_time: Some(adjacency.hold_time),
                    expires_in: adjacency.expires.map(|expires| expires.saturating_duration_since(now).as_secs()),
                    ..none.clone()
                })
            }));
            let reason = match self.beacons.get(&medium) {
                None => Some("the link is down".into()),
                Some(beacon) => beacon.ignored.clone().or((all.len() == before).then(|| "no Hello is heard".into())),
            };
            all.extend(reason.is_some().then_some(LdpAdjacency { reason, ..none }));
        }
        all
    }

    pub fn sessions(&self, now: Instant) -> Vec<LdpSession> {
        let describe = |(key, peer): (&PeerKey, &Peer)| {
            let (session, operational) = (peer.session.as_ref(), peer.operational());
            LdpSession {
                neighbor: key.id,
                local: self.settings.id(key.local_space),
                state: session.map_or(SessionState::Down, |session| session.state),
                role: if peer.we_are_active(&self.settings) { SessionRole::Active } else { SessionRole::Passive },
                transport_address: peer.transport,
                md5: self.settings.ldp.password_of(key.id.lsr).is_some(),
                gtsm: session.map_or(peer.gtsm(), |session| session.gtsm),
                reason: operational.is_none().then(|| self.why_down(*key, peer, now)),
                uptime: operational.map(|session| now.saturating_duration_since(session.since).as_secs()),
                keepalive_time: operational.map(|session| session.keepalive_time),
                max_pdu_length: operational.map(|session| session.writer.max_length),
                capabilities: session.into_iter().flat_map(|session| &session.capabilities).copied().collect(),
                addresses: session.into_iter().flat_map(|session| &session.addresses).copied().collect(),
                labels_received: session.map_or(0, |session| session.exchange.all_received().len()),
                labels_advertised: session.map_or(0, |session| session.exchange.advertised_count()),
                queued_bytes: session.map_or(0, |session| session.writer.queued_bytes()),
                last_notification_sent: session.and_then(|s| s.last_notification_sent).map(|code| code.to_string()),
                last_notification_received: session
                    .and_then(|s| s.last_notification_received)
                    .map(|code| code.to_string()),
            }
        };
        self.peers.iter().map(describe).collect()
    }

    fn why_down(&self, key: PeerKey, peer: &Peer, now: Instant) -> String {
        let mut reason = match peer.session.as_ref().map(|session| session.state) {
            Some(SessionState::Connecting) => format!("{} has not answered our connection", peer.transport),
            Some(_) => "initialization is under way".into(),
            None if peer.we_are_active(&self.settings) => {
                format!("we connect again in {} s", peer.retry_at.saturating_duration_since(now).as_secs())
            }
            None => format!("{} has not connected to us", peer.transport),
        };
        if self.prefixes.longest_match(peer.transport).is_none() {
            reason += &format!("; there is no route to {}", peer.transport);
        } else if self.settings.ldp.password_of(key.id.lsr).is_some() && peer.last_failure.is_none() {
            reason += "; the passwords may differ";
        }
        peer.last_failure.iter().fold(reason, |reason, failure| format!("{reason}; last time, {failure}"))
    }

    /// The first `limit` prefixes after `cursor` and inside `within` that have a route or a label.
    pub fn bindings(&self, within: Ipv4Net, cursor: Option<Ipv4Net>, limit: usize) -> Vec<LdpBinding> {
        let mut from = cursor.filter(|&cursor| cursor >= within).map_or(Bound::Included(within), Bound::Excluded);
        let mut page = Vec::new();
        while page.len() < limit {
            let learnt = self.operational().filter_map(|(_, _, session)| {
                match session.exchange.all_received().range((from.map(Subject::Prefix), Bound::Unbounded)).next()? {
                    (Subject::Prefix(prefix), _) => Some(*prefix),
                    _ => None,
                }
            });
            let routed = self.prefixes.fecs.range((from, Bound::Unbounded)).next().map(|(prefix, _)| *prefix);
            let Some(prefix) = learnt.chain(routed).min().filter(|prefix| within.contains(prefix)) else { break };
            page.push(self.binding(prefix));
            from = Bound::Excluded(prefix);
        }
        page
    }

    fn binding(&self, prefix: Ipv4Net) -> LdpBinding {
        let subject = Subject::Prefix(prefix);
        let fec = self.prefixes.fecs.get(&prefix);
        let downstream = self.downstream(prefix, fec.and_then(|fec| fec.reach.as_ref()));
        let (state, reason) = self.binding_state(prefix, fec, &downstream);
        let remote = self.operational().filter_map(|(key, _, session)| {
            let received = session.exchange.received(&subject)?;
            let in_use = downstream.switched && downstream.used.contains(&key);
            let reason = match state {
                _ if in_use => None,
                _ if received.looped => Some("its path is a loop"),
                _ if !self.settings.accepts(prefix, key.id.lsr) => Some("the accept filter denies it"),
                BindingState::NoRoute => Some("there is no route for exactly this prefix"),
                _ if downstream.egress => Some("the LSP ends here"),
                _ => Some("it is not the next hop"),
            };
            Some(RemoteLabel {
                neighbor: key.id,
                label: received.mapping.label,
                in_use,
                reason: reason.map(Into::into),
            })
        });
        let holders = self.operational().filter(|(_, _, session)| session.exchange.holds(&subject));
        LdpBinding {
            prefix,
            local_label: self.local_label(prefix),
            state,
            reason,
            advertised_to: holders.map(|(key, ..)| key.id).collect(),
            remote: remote.collect(),
        }
    }

    fn binding_state(
        &self,
        prefix: Ipv4Net,
        fec: Option<&PrefixFec>,
        downstream: &Downstream,
    ) -> (BindingState, Option<String>) {
        let Some(fec) = fec.filter(|fec| downstream.own || fec.reach.is_some()) else {
            return (BindingState::NoRoute, None);
        };
        let labels = fec.label.iter().flat_map(|&label| self.spaces.iter().map(move |space| (space.clone(), label)));
        let mut keys =
            labels.map(|(space, label)| Key::Ilm(IlmKey { space, label })).chain([Key::Route(prefix.into())]);
        let filtered =
            (!self.settings.ldp.advertise.passes(prefix)).then(|| "the advertise filter denies it".to_owned());
        if let Some(cause) = keys.find_map(|key| self.table.refusal(&key)) {
            (BindingState::Refused, Some(cause.into()))
        } else if self.prefixes.waiting.contains(&prefix) {
            (BindingState::Waiting, Some(format!("no label is free in the range {}", self.settings.ldp.label_range)))
        } else if downstream.switched {
            (BindingState::Switched, filtered)
        } else if downstream.egress {
            let outside = (!downstream.own).then(|| "the route leads out of the LDP network".into());
            (BindingState::Egress, filtered.or(outside))
        } else {
            let held_back = self.settings.ldp.control == Control::Ordered && filtered.is_none();
            (
                if held_back { BindingState::Waiting } else { BindingState::Unlabeled },
                Some(self.why_unlabeled(prefix, downstream)),
            )
        }
    }

    fn why_unlabeled(&self, prefix: Ipv4Net, downstream: &Downstream) -> String {
        let mut paths = self.prefixes.route(prefix).into_iter().flat_map(|route| &route.paths);
        match downstream.silent.first() {
            Some((key, true)) => format!("the label of the next hop, {}, leads into a loop", key.id),
            Some((key, false)) => format!("the next hop, {}, has given no label", key.id),
            None if paths.any(|path| self.next_hops.peer(&path.next_hop, &self.peers).is_some()) => {
                "the accept filter denies the next hop's label".into()
            }
            None => "there is no session with the next hop".into(),
        }
    }

    /// The point-to-multipoint LSPs that sort after `cursor`.
    pub fn trees(&self, cursor: Option<&TreeId>) -> impl Iterator<Item = LdpTree> {
        self.trees.all.range((cursor.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded)).map(|(id, tree)| {
            let delivers = tree.configured.as_ref().is_some_and(|(_, settings)| settings.deliver.is_some());
            let role = match (self.settings.is_own_address(id.root), delivers, tree.branches.peers.is_empty()) {
                (true, ..) => TreeRole::Root,
                (false, true, true) => TreeRole::Leaf,
                (false, true, false) => TreeRole::Bud,
                (false, false, _) => TreeRole::Transit,
            };
            let refusal = tree.entries.iter().find_map(|entry| self.table.refusal(&entry.key())).map(Into::into);
            LdpTree {
                name: tree.configured.as_ref().map(|(name, _)| name.clone()),
                root: id.root,
                lsp_id: id.lsp_id(),
                opaque: hex::encode(&id.opaque),
                role,
                upstream: tree.upstream.map(|key| key.id),
                label: tree.incoming.map(|(label, _)| label),
                assignment: tree.incoming.map(|(_, assignment)| assignment),
                downstream: tree.branches.peers.clone(),
                paths: tree.branches.paths.clone(),
                reason: refusal.or_else(|| tree.branches.fault.clone()).or_else(|| tree.reason.clone()),
            }
        })
    }

    pub fn loopbacks(&self) -> Vec<LdpLoopbackLabel> {
        let mut all = Vec::new();
        for (key, peer, session) in self.operational() {
            let row = |local, id, label, interface: Option<&Name>, reason| LdpLoopbackLabel {
                neighbor: key.id,
                local,
                id,
                label,
                interface: interface.cloned(),
                via: interface.and_then(|interface| address_on(peer, interface)),
                reason,
            };
            for (&id, entry) in self.loopbacks.given.get(&key).into_iter().flatten() {
                let interface =
                    if let Action::Loopback(loopback) = &entry.action { Some(&loopback.interface) } else { None };
                let refusal = self.table.refusal(&Key::Ilm(entry.key())).map(Into::into);
                all.push(row(true, id, Some(entry.label), interface, refusal));
            }
            let only_link = peer.links().next().filter(|_| peer.links().count() == 1).map(|(name, _)| name);
            let link_of = |id| match id {
                LoopbackId::Numbered(address) => self.link_toward(peer, address).or(only_link),
                _ => only_link,
            };
            all.extend(
                session.exchange.received_loopbacks().map(|(id, label)| row(false, id, Some(label), link_of(id), None)),
            );
            all.extend(session.exchange.asked_loopbacks().map(|(id, ask)| {
                let reason = match ask {
                    Ask::Sent(_) => "our request is not answered yet".into(),
                    Ask::Refused(code) => format!("the neighbor refused our request ({code})"),
                };
                row(false, id, None, link_of(id), Some(reason))
            }));
        }
        all
    }
}

fn address_on(peer: &Peer, interface: &Name) -> Option<Ipv4Addr> {
    peer.links().find_map(|(name, source)| (name == interface).then_some(source))
}
