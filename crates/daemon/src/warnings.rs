//! What a configuration may say, but is unlikely to mean. Releases have accepted these, so they are never refused.

use std::net::IpAddr;
use std::ops::Bound;

use lsr_model::{Change, Config, IlmKey, Label, LabelSpace, NextHop, Owner, Space, Tunnel};
use lsr_rib::IlmRef;

use crate::delta::Delta;
use crate::tables::Tables;

const MOST: usize = 100;

pub(crate) fn of(tables: &Tables) -> Vec<String> {
    let all = shared_labels(&tables.config).into_iter().chain(unread_spaces(tables)).chain(foreign_ends(tables));
    all.take(MOST).collect()
}

pub(crate) fn log(warnings: &[String]) {
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
}

/// The warnings from before a change, unless it cannot add one: most changes are spared the search.
pub(crate) struct Before(Option<Vec<String>>);

impl Before {
    pub(crate) fn change(tables: &Tables, delta: &Delta) -> Self {
        let may_warn = |change: &Change| match change {
            Change::SetTunnel(_, tunnel) => matches!(&**tunnel, Tunnel::Ip(tunnel) if is_foreign(tunnel.local, tables)),
            Change::SetIlm(entry) => is_unread(&entry.space, &tables.config),
            _ => false,
        };
        Self((delta.reconfigures() || delta.changes.iter().any(may_warn)).then(|| of(tables)))
    }

    pub(crate) fn added(self, tables: &Tables) -> Vec<String> {
        let Some(before) = self.0 else { return Vec::new() };
        of(tables).into_iter().filter(|warning| !before.contains(warning)).collect()
    }
}

fn shared_labels(config: &Config) -> Option<String> {
    let (ldp, rsvp) = (config.ldp.as_ref()?.label_range, config.te.as_ref()?.rsvp.label_range);
    ldp.overlaps(rsvp).then(|| {
        format!(
            "ldp.label_range ({ldp}) overlaps te.rsvp.label_range ({rsvp}): \
             a label that both hand out forwards for only one of them"
        )
    })
}

fn is_unread(space: &Space, config: &Config) -> bool {
    let Space::Interface(name) = space else { return false };
    config.interfaces.get(name).is_some_and(|interface| interface.label_space == LabelSpace::Platform)
}

fn unread_spaces(tables: &Tables) -> impl Iterator<Item = String> {
    // A search passes every empty space, so its result serves all the names up to the space that it ends in.
    let mut found: Option<IlmRef> = None;
    let warnings = tables.config.interfaces.keys().map_while(move |name| {
        let first = IlmKey { space: Space::Interface(name.clone()), label: Label::FIRST_UNRESERVED };
        let ahead = found.take().filter(|entry| *entry.space >= first.space);
        let entry = found.insert(ahead.or_else(|| tables.rib.ilm_from(Bound::Included(&first)).next())?);
        let is_configured = *entry.space == first.space && entry.owner == Owner::Static;
        Some((is_configured && is_unread(&first.space, &tables.config)).then(|| {
            format!(
                "the space interface:{name} has entries, but what arrives on {name} is looked up in platform: \
                 give {name} \"label_space\": \"interface\""
            )
        }))
    });
    warnings.flatten()
}

fn is_foreign(local: IpAddr, tables: &Tables) -> bool {
    let route = tables.rib.underlying_route(local.into());
    let is_ours = route.is_some_and(|it| it.route.paths.iter().any(|path| path.next_hop == NextHop::Local));
    !is_ours && !local.is_multicast()
}

/// One for each address, which names one of its tunnels.
fn foreign_ends(tables: &Tables) -> impl Iterator<Item = String> {
    tables.rib.tunnel_ends().filter(|(local, _)| is_foreign(*local, tables)).map(|(local, name)| {
        format!(
            "tunnel {name} ends at {local}, which is not an address of this router: \
             the far end's packets arrive only if the network routes that address here"
        )
    })
}
