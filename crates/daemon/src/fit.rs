//! Tries configurations on tables that no worker reads: whether a file is sound, and which stored
//! changes fit on top of it.

use std::collections::BTreeMap;
use std::fmt;

use lsr_model::api::{Error, Result};
use lsr_model::{Change, EntryKey};

use crate::delta::Delta;
use crate::devices::Devices;
use crate::journal::Overlay;
use crate::tables::{Refused, Tables};
use crate::warnings;

/// How many of a long list are named in the log.
const LOGGED: usize = 10;

/// What one stored change is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Item {
    Setting(String),
    Entry(EntryKey),
}

impl Item {
    pub(crate) fn all_of(delta: &Delta) -> impl Iterator<Item = Self> {
        let entries = delta.changes.iter().map(|change| Self::Entry(change.key()));
        delta.settings.keys().cloned().map(Self::Setting).chain(entries)
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Setting(key) => key.fmt(f),
            Self::Entry(key) => write!(f, "{} {key}", key.section()),
        }
    }
}

/// Whether a router could start with this whole configuration, given its devices. Gives its warnings.
pub(crate) fn check(whole: Delta) -> Result<Vec<String>> {
    let interfaces = whole.changes.iter().filter_map(|change| match change {
        Change::SetInterface(name, interface) => Some((name.clone(), (**interface).clone())),
        _ => None,
    });
    let devices = Devices::planned(&interfaces.collect());
    build(whole, &devices).map(|tables| warnings::of(&tables))
}

fn build(whole: Delta, devices: &Devices) -> Result<Tables> {
    let mut tables = Tables::unread(devices)?;
    tables.load(whole).map(|()| tables)
}

/// The file with as much of `overlay` on top as fits, and why the rest does not. An error is the file's.
pub(crate) fn fit(file: Delta, mut overlay: Overlay, devices: &Devices) -> Result<(Delta, BTreeMap<Item, Error>)> {
    if overlay.len() > 0 {
        // The file may lean on a stored change, so it is not tried alone unless this fails.
        let whole = overlay.on_top_of(file.clone());
        if build(whole.clone(), devices).is_ok() {
            return Ok((whole, BTreeMap::new()));
        }
    }
    let mut tables = build(file.clone(), devices)?;
    let mut waiting: Vec<Item> = overlay.settings.keys().cloned().map(Item::Setting).collect();
    waiting.extend(overlay.changes.keys().cloned().map(Item::Entry));
    let mut unfit = BTreeMap::new();
    // One change can make room for another, so this goes on until a round places none.
    loop {
        place(&mut tables, &overlay, &waiting, &mut unfit);
        if unfit.len() == waiting.len() {
            break;
        }
        waiting = std::mem::take(&mut unfit).into_keys().collect();
    }
    overlay.settings.retain(|key, _| !unfit.contains_key(&Item::Setting(key.clone())));
    overlay.changes.retain(|key, _| !unfit.contains_key(&Item::Entry(key.clone())));
    Ok((overlay.on_top_of(file), unfit))
}

/// Commits `items` together, or else each half in the same way.
fn place(tables: &mut Tables, overlay: &Overlay, items: &[Item], unfit: &mut BTreeMap<Item, Error>) {
    let mut delta = Delta::default();
    for item in items {
        match item {
            Item::Setting(key) => {
                delta.settings.extend(overlay.settings.get(key).map(|value| (key.clone(), value.clone())))
            }
            Item::Entry(key) => delta.changes.extend(overlay.changes.get(key).cloned()),
        }
    }
    match (tables.commit(delta), items) {
        (Ok(_), _) | (_, []) => {}
        (Err(Refused { error, .. }), [item]) => drop(unfit.insert(item.clone(), error)),
        (Err(_), _) => items.chunks(items.len().div_ceil(2)).for_each(|half| place(tables, overlay, half, unfit)),
    }
}

pub(crate) fn report(unfit: &BTreeMap<Item, Error>) {
    for (item, error) in unfit.iter().take(LOGGED) {
        log::error!("a stored change does not fit the file, and is kept but not in force: {item}: {error}");
    }
    if unfit.len() > LOGGED {
        log::error!("{} more stored changes do not fit", unfit.len() - LOGGED);
    }
}

pub(crate) fn report_overridden(overridden: &[String]) {
    if !overridden.is_empty() {
        let (count, first) = (overridden.len(), overridden[..overridden.len().min(LOGGED)].join(", "));
        log::warn!("stored changes override {count} of the file's entries, among them: {first}");
    }
}
