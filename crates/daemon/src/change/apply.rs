//! Whole configurations: reading the running one, and going from it to another.

use std::fmt::Display;

use hashbrown::HashMap;
use lsr_model::api::{ApplyParams, Code, Error, EventKind, Outcome, Restart, Result};
use lsr_model::{Change, Config, EntryKey};
use tokio::task::yield_now;

use super::{MANY, Mode, Turn};
use crate::delta::{Delta, add_entry};
use crate::fit;
use crate::router::Router;
use crate::settings::changes_to;
use crate::tables::Refused;
use crate::work::aside;

/// The sections that are read at start only.
const FIXED_SETTINGS: [&str; 2] = ["dpdk", "socket"];

/// Where each entry is in the document that it came from.
pub(super) type Places = HashMap<EntryKey, usize>;

pub(super) async fn running(router: &'static Router) -> Config {
    let turn = Turn::take(router).await;
    let mut config = Config::clone(&router.config());
    turn.each_entry(|entry| add_entry(&mut config, entry)).await;
    config
}

pub(super) async fn apply(router: &'static Router, params: ApplyParams) -> Result<Outcome> {
    let mode = Mode::of(params.dry_run, params.confirm_within)?;
    let applied = async {
        let (places, whole) = aside(|| -> Result<(Places, Delta)> {
            params.config.validate()?;
            let whole = Delta::whole(params.config);
            Ok((whole.places().collect(), whole))
        })
        .await?;
        let turn = Turn::for_change(router, mode).await?;
        let (delta, restart) = turn.difference(whole, &places).await?;
        let outcome = turn.apply(delta, restart, mode, Some(&places)).await?;
        if mode != Mode::DryRun {
            report(router, "config.apply", &outcome);
        }
        Ok(outcome)
    };
    let of_document = |error: Error| if error.path.is_empty() { error } else { error.within("config") };
    applied.await.map_err(of_document)
}

pub(super) fn report(router: &Router, source: impl Display, outcome: &Outcome) {
    let Outcome { added, changed, removed, restart, .. } = outcome;
    restart.iter().for_each(|Restart { path, cause }| log::warn!("{path} needs a restart: {cause}"));
    router.changes.restart.replace(restart.clone());
    router.emit(
        EventKind::Config,
        source,
        "applied",
        format_args!("{added} added, {changed} changed, {removed} removed"),
    );
}

impl Turn {
    /// Gives each static entry as the change that sets it, with breaks for everyone else.
    async fn each_entry(&self, mut visit: impl FnMut(Change)) {
        let mut last = None;
        loop {
            let slice: Vec<Change> = self.router.tables.borrow().entries_after(last.as_ref()).take(MANY).collect();
            let Some(end) = slice.last() else { return };
            last = Some(end.key());
            slice.into_iter().for_each(&mut visit);
            yield_now().await;
        }
    }

    /// What leads from the running configuration to `whole`, whose entries are the keys of `wanted`.
    /// What needs a restart is named, and left out.
    pub(super) async fn difference(&self, mut whole: Delta, wanted: &Places) -> Result<(Delta, Vec<Restart>)> {
        let mut delta = Delta { settings: changes_to(&self.router.config(), &whole.settings), changes: Vec::new() };
        let fixed = FIXED_SETTINGS.into_iter().filter(|key| delta.settings.remove(*key).is_some());
        let mut restart: Vec<_> =
            fixed.map(|key| Restart { path: key.into(), cause: "this section is read at start only".into() }).collect();
        let held_back = self.held_back_interfaces(&whole, &mut restart);
        if !restart.is_empty() {
            // Nobody should restart into a configuration that is then refused.
            whole = aside(move || fit::check(whole.clone()).map(|_| whole)).await?;
        }

        let mut entries = whole.changes.into_iter();
        while entries.len() > 0 {
            let differs = |entry: &Change| {
                let key = entry.key();
                !held_back.contains(&key) && self.router.tables.borrow().get(&key).as_ref() != Some(entry)
            };
            delta.changes.extend(entries.by_ref().take(MANY).filter(differs));
            yield_now().await;
        }
        let unwanted = |entry: Change| Some(entry.key()).filter(|key| !wanted.contains_key(key));
        self.each_entry(|entry| delta.changes.extend(unwanted(entry).map(EntryKey::deletion))).await;
        Ok((delta, restart))
    }

    fn held_back_interfaces(&self, whole: &Delta, restart: &mut Vec<Restart>) -> Vec<EntryKey> {
        let (tables, mut held_back) = (self.router.tables.borrow(), Vec::new());
        for change in &whole.changes {
            if let Change::SetInterface(name, interface) = change
                && let Err(Error { path, cause, .. }) = tables.devices.admit(name, interface)
            {
                restart.push(Restart { path, cause });
                held_back.push(change.key());
            }
        }
        held_back
    }

    /// Makes the change that `difference` gave.
    pub(super) async fn apply(
        &self,
        delta: Delta,
        restart: Vec<Restart>,
        mode: Mode,
        document: Option<&Places>,
    ) -> Result<Outcome> {
        let outcome = Outcome { restart, ..self.outcome(&delta).await };
        let keys: Vec<EntryKey> = delta.changes.iter().map(Change::key).collect();
        let Refused { index, error } = match self.make(delta, mode).await {
            Ok(warnings) => return Ok(Outcome { warnings, ..outcome }),
            Err(refused) => refused,
        };
        let key = index.map(|index| &keys[index]);
        let error = match (key, key.and_then(|key| document?.get(key))) {
            (Some(key), Some(&index)) => error.within(&key.path(index)),
            (Some(key), None) => Error::new(error.code, format!("{} {key}: {error}", key.section())),
            (None, _) => error,
        };
        // The whole is sound, so what is refused here leans on an interface that is held back.
        let held_back = outcome.restart.iter().find(|restart| !FIXED_SETTINGS.contains(&restart.path.as_str()));
        match held_back.filter(|_| matches!(error.code, Code::Invalid | Code::NotFound | Code::Conflict)) {
            None => Err(error),
            Some(_) if mode == Mode::DryRun => Ok(outcome),
            Some(Restart { path, cause }) => {
                let cause = format!("{cause}, and the rest cannot be applied without it ({error})");
                Err(Error::new(Code::NeedsRestart, cause).within(path))
            }
        }
    }
}
