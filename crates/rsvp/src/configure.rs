//! Taking a configuration, and changing from one to the next.

use std::{collections::BTreeMap, net::Ipv4Addr, rc::Rc};

use lsr_model::{Interface, Name, te::Te};

use crate::{
    Context, Rsvp,
    admission::Link,
    dependents::Support,
    local::{Capacity, Local},
    lsp::{Lsp, Upstream},
    wire::ErrorCode,
};

/// What RSVP uses of a configuration that has been validated.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub router_id: Ipv4Addr,
    pub interfaces: &'a BTreeMap<Name, Interface>,
    pub te: &'a Te,
    /// Whether a routing protocol will fill the TE database.
    pub has_igp: bool,
}

impl Rsvp {
    /// Changes what differs. An LSP whose settings changed is replaced before it is torn down.
    pub fn configure(&mut self, cx: &mut Context, settings: Settings) {
        self.set_time(cx.now);
        let Settings { router_id, interfaces, te, has_igp } = settings;
        if router_id != self.local.router_id || te.rsvp.label_range != self.settings.label_range {
            self.shut_down(cx);
            self.labels = lsr_model::LabelPool::new(te.rsvp.label_range);
        }
        let local = Local::new(router_id, interfaces);
        let changed = local != self.local || te.rsvp != self.settings || te.interfaces != self.te_interfaces;
        let reschedule = te.rsvp.reoptimize_interval != self.settings.reoptimize_interval;
        (self.local, self.settings, self.te_interfaces) = (local, te.rsvp.clone(), te.interfaces.clone());
        (self.has_igp, self.is_stopped) = (has_igp, false);
        self.transport.configure(&self.settings);
        if changed {
            self.follow_interfaces(cx);
        }

        let configured = self.heads.by_name.iter().filter(|(_, head)| !head.dynamic);
        let gone: Vec<_> =
            configured.map(|(name, _)| name).filter(|name| !te.lsps.contains_key(*name)).cloned().collect();
        for name in gone {
            self.remove_head(&name, "it is no longer configured");
        }
        for (name, config) in &te.lsps {
            if self.heads.by_name.get(name).is_none_or(|head| *head.config != *config) {
                self.set_head(cx, name, Rc::new(config.clone()));
            } else if reschedule {
                self.schedule_reoptimization(name);
            }
        }
        self.topology_changed();
        self.settle(cx);
    }

    fn follow_interfaces(&mut self, cx: &mut Context) {
        let cut: Vec<_> = self.lsps.iter().filter(|(_, lsp)| !self.has_its_links(lsp)).map(|(id, _)| *id).collect();
        self.doom(cut);
        let is_gone = |link: &Link| matches!(link, Link::Interface(name) if !self.local.interfaces.contains_key(name));
        self.changed_links.extend(self.ledgers.extract_if(.., |link, _| is_gone(link)).map(|(link, _)| link));
        self.links_down.retain(|name| self.local.interfaces.contains_key(name));
        for name in self.local.interfaces.keys().cloned().collect::<Vec<_>>() {
            let capacity = Capacity::of(self.te_interfaces.get(&name));
            self.set_capacity(Link::Interface(name), capacity);
        }
        self.settle(cx);
        for id in self.lsps.keys().copied().collect::<Vec<_>>() {
            self.renew(id);
        }
    }

    fn has_its_links(&self, lsp: &Lsp) -> bool {
        let arrives = !matches!(&lsp.upstream, Upstream::Interface(name) if !self.local.interfaces.contains_key(name));
        arrives
            && match &lsp.downstream {
                Some(next) if let (Link::Interface(name), Some(_)) = (&next.link, next.local_id) => {
                    self.local.interfaces.contains_key(name)
                }
                Some(next) if let Link::Interface(name) = &next.link => {
                    self.local.peer(next.neighbor).interface.as_ref() == Some(name)
                }
                Some(_) => true,
                None => self.local.owns(lsp.path.id.session.end_point),
            }
    }

    /// Fails the LSPs on unnumbered interfaces that have lost their neighbor, which no Hello watches.
    pub(crate) fn check_unnumbered(&mut self, cx: &Context) {
        for (link, ledger) in &self.ledgers {
            let Link::Interface(name) = link else { continue };
            let first = ledger.lsps().next().and_then(|id| self.lsps.get(&id)?.downstream.as_ref());
            let now = cx.database.interface_link(name).map(|link| (link.to, link.local_id));
            if first.is_some_and(|next| next.local_id.is_some() && now != Some((next.neighbor, next.local_id))) {
                self.doomed.extend(ledger.lsps().map(|id| (id, ErrorCode::NO_ROUTE)));
            }
        }
    }

    /// Says whether an interface's link is up, which it is taken to be until then.
    pub fn set_link(&mut self, cx: &mut Context, interface: &Name, up: bool) {
        self.set_time(cx.now);
        if up && self.links_down.remove(interface) {
            self.topology_changed();
        } else if !up && self.links_down.insert(interface.clone()) {
            self.doom(self.dependents.of(&Support::Interface(interface.clone())));
            self.settle(cx);
        }
    }

    /// Tears every LSP down, and takes no more until `configure`. The neighbors know once `is_idle` holds.
    pub fn shut_down(&mut self, cx: &mut Context) {
        self.set_time(cx.now);
        for name in self.heads.by_name.keys().cloned().collect::<Vec<_>>() {
            self.remove_head(&name, "RSVP is stopping");
        }
        self.is_stopped = true;
        self.doom(self.lsps.keys().copied().collect::<Vec<_>>());
        self.settle(cx);
    }
}
