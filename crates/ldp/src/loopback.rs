//! The loopback FEC (draft-ietf-mpls-lsr-self-test sections 2 and 4).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Instant;

use lsr_model::ldp::LoopbackId;
use lsr_model::{Action, IlmEntry, Label, Loopback, Name, limits};

use crate::exchange::Subject;
use crate::ids::PeerKey;
use crate::peer::Peer;
use crate::table::{Entry, Key};
use crate::wire::{Attributes, Code};
use crate::{Settings, Speaker};

#[derive(Debug, Default)]
pub(crate) struct Loopbacks {
    /// Each neighbor has labels of its own, for the label tells where the packet goes back to.
    pub(crate) given: BTreeMap<PeerKey, BTreeMap<LoopbackId, IlmEntry>>,
    pub(crate) stale: BTreeSet<PeerKey>,
}

impl Settings {
    fn trusts(&self, lsr: Ipv4Addr) -> bool {
        self.ldp.loopback.iter().flat_map(|loopback| &loopback.trusted).any(|trusted| trusted.contains(&lsr))
    }

    /// Every name of the interfaces that join `peer`, and what a label for it does.
    fn loopbacks_for(&self, peer: &Peer) -> BTreeMap<LoopbackId, Loopback> {
        let mut all = BTreeMap::new();
        for (name, via) in peer.links() {
            let Some(link) = self.links.get(name) else { continue };
            // The label holds on every link of the session, so that the neighbor can tell which is which.
            let others = peer.links().map(|(other, _)| other).filter(|&other| other != name);
            let from: Vec<Name> = others.take(limits::PATHS).cloned().collect();
            let addresses = link.addresses.iter().map(|net| net.addr()).chain([self.source_on(link).into()]);
            let unnumbered = [LoopbackId::Ipv4Unnumbered, LoopbackId::Ipv6Unnumbered].map(|id| id(link.index.into()));
            for id in addresses.map(LoopbackId::Numbered).chain(unnumbered) {
                let (interface, from) = (name.clone(), from.clone());
                all.entry(id).or_insert(Loopback { interface, via: via.into(), payload: id.payload(), from });
            }
        }
        all
    }
}

impl Speaker {
    pub(crate) fn settle_loopbacks(&mut self, now: Instant) {
        while let Some(key) = self.loopbacks.stale.pop_first() {
            let before = self.loopbacks.given.remove(&key).unwrap_or_default();
            let mut labels: BTreeMap<_, _> = before.iter().map(|(id, entry)| (*id, entry.label)).collect();
            let after = self.give_loopbacks(key, &mut labels, now);
            labels.into_values().for_each(|unused| self.labels.let_go(unused));
            for (_, entry) in
                before.iter().filter(|(id, entry)| after.get(id).is_none_or(|new| new.key() != entry.key()))
            {
                self.table.delete(Key::Ilm(entry.key()));
            }
            for (_, entry) in after.iter().filter(|(id, entry)| before.get(id) != Some(entry)) {
                self.table.set(Entry::Ilm(entry.clone()));
            }
            if !after.is_empty() {
                self.loopbacks.given.insert(key, after);
            }
            self.ask_for_loopbacks(key);
        }
    }

    /// Offers what the peer may and should have, taking the labels that it has out of `labels`.
    fn give_loopbacks(
        &mut self,
        key: PeerKey,
        labels: &mut BTreeMap<LoopbackId, Label>,
        now: Instant,
    ) -> BTreeMap<LoopbackId, IlmEntry> {
        let mut given = BTreeMap::new();
        let Some(peer) = self.peers.get_mut(&key) else { return given };
        let settings = &self.settings;
        let mut allowed = if settings.trusts(key.id.lsr) { settings.loopbacks_for(peer) } else { BTreeMap::new() };
        let Some(session) = peer.operational_mut() else { return given };
        let unsolicited = settings.ldp.loopback.as_ref().is_some_and(|loopback| loopback.unsolicited);
        let ids: BTreeSet<_> =
            allowed.keys().chain(labels.keys()).copied().chain(session.exchange.requested_loopbacks()).collect();
        for id in ids {
            let subject = Subject::Loopback(id);
            let loopback = allowed.remove(&id).filter(|_| unsolicited || session.exchange.wants(&subject));
            let mut label = labels.remove(&id);
            self.labels.provide(&mut label, loopback.is_some());
            session.offer(&subject, label.map(Into::into).as_ref(), &mut self.labels, now);
            match (loopback, label) {
                (Some(loopback), Some(label)) => {
                    let space = settings.space_of(&loopback.interface);
                    given.insert(id, IlmEntry::new(space, label, Action::Loopback(Box::new(loopback))));
                }
                (Some(_), None) => {
                    self.short_of_labels = true;
                    session.refuse(&subject, Code::NO_LABEL_RESOURCES);
                }
                (None, _) => session.refuse(&subject, Code::NO_ROUTE),
            }
        }
        given
    }

    /// The source of a link Hello names the neighbor's end of that link.
    fn ask_for_loopbacks(&mut self, key: PeerKey) {
        let Some(peer) = self.peers.get_mut(&key) else { return };
        let ldp = &self.settings.ldp;
        let configured = ldp.neighbors.get(&key.id.lsr).into_iter().flat_map(|known| known.request_loopbacks.clone());
        let heard = peer.links().map(|(_, source)| LoopbackId::Numbered(source.into()));
        let wanted: BTreeSet<_> = heard.chain(configured).filter(|_| ldp.loopback.is_some()).collect();
        let Some(session) = peer.operational_mut() else { return };
        let unwanted: Vec<_> = session.exchange.asked_loopbacks().filter(|(id, _)| !wanted.contains(id)).collect();
        unwanted.into_iter().for_each(|(id, _)| session.stop_asking(&Subject::Loopback(id)));
        if ldp.loopback.is_none() {
            // We would not understand their withdrawal.
            let held: Vec<_> = session.exchange.received_loopbacks().collect();
            held.into_iter().for_each(|(id, _)| session.release(&Subject::Loopback(id)));
        }
        for subject in wanted.into_iter().map(Subject::Loopback) {
            if session.exchange.received(&subject).is_none() {
                session.ask(&subject, Attributes::default());
            }
        }
    }
}
