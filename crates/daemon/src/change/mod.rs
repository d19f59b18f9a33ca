//! The operator's changes: from calls and from the file, one at a time, all or none.

mod apply;
mod confirm;
mod edit;
mod outcome;
mod reload;
mod store;

use std::cell::RefCell;
use std::collections::BTreeMap;

pub(crate) use edit::edit_setting;
use lsr_model::Change;
use lsr_model::api::{self, Code, Error, Restart, Result};
pub(crate) use reload::reload;
pub(crate) use store::Store;
use tokio::sync::{Mutex, MutexGuard};

use crate::delta::Delta;
use crate::fit::Item;
use crate::journal;
use crate::router::Router;
use crate::rpc::Methods;
use crate::settings::setting;
use crate::tables::Refused;
use crate::warnings;
use crate::work::aside_if;

/// From this many entries on, work on a change leaves the management thread or takes breaks.
const MANY: usize = 1000;

pub(crate) fn methods(methods: &mut Methods) {
    edit::methods(methods);
    confirm::methods(methods);
    methods.add_dump::<api::ConfigGet>(async |router, _| Ok(apply::running(router).await));
    methods.add::<api::ConfigApply>(apply::apply);
    methods.add::<api::ConfigReload>(reload);
}

/// What is remembered between changes.
#[derive(Default)]
pub(crate) struct Changes {
    turn: Mutex<()>,
    pub(crate) store: Option<Store>,
    pub(crate) unconfirmed: RefCell<Option<confirm::Unconfirmed>>,
    pub(crate) restart: RefCell<Vec<Restart>>,
    pub(crate) reload_error: RefCell<Option<Error>>,
    /// Stored changes that are not in force, and why.
    pub(crate) unfit: RefCell<BTreeMap<Item, Error>>,
}

/// While this lives, nobody else changes the configuration. The protocols go on.
pub(crate) struct Turn {
    router: &'static Router,
    _guard: MutexGuard<'static, ()>,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    DryRun,
    /// Goes to the journal, if there is one.
    Stored,
    /// Follows from the file and the journal as they are.
    Unstored,
    /// Stored only when it is confirmed, within these seconds: a crash too rolls it back.
    Tentative(u32),
}

impl Mode {
    fn of(dry_run: bool, confirm_within: Option<u32>) -> Result<Self> {
        match confirm_within {
            Some(seconds) if !(1..=api::LONGEST_CONFIRMATION).contains(&seconds) => {
                Err(Error::invalid("confirm_within", format!("give 1 to {} seconds", api::LONGEST_CONFIRMATION)))
            }
            _ if dry_run => Ok(Self::DryRun),
            Some(seconds) => Ok(Self::Tentative(seconds)),
            None => Ok(Self::Stored),
        }
    }
}

impl Changes {
    pub(crate) fn new(store: Store, unfit: BTreeMap<Item, Error>) -> Self {
        Self { store: Some(store), unfit: unfit.into(), ..Self::default() }
    }
}

impl Turn {
    pub(crate) async fn take(router: &'static Router) -> Self {
        Self { router, _guard: router.changes.turn.lock().await }
    }

    /// A rollback could not tell a later change from the one that it takes back.
    async fn for_change(router: &'static Router, mode: Mode) -> Result<Self> {
        let turn = Self::take(router).await;
        if mode != Mode::DryRun && router.changes.unconfirmed.borrow().is_some() {
            let cause = "an earlier change is not yet confirmed: call commit.confirm or commit.rollback first";
            return Err(Error::new(Code::Unconfirmed, cause));
        }
        Ok(turn)
    }

    /// When this returns, the change is in force and on the disk, or nowhere. Gives the warnings that it adds.
    async fn make(&self, delta: Delta, mode: Mode) -> std::result::Result<Vec<String>, Refused> {
        let router = self.router;
        let warned = warnings::Before::change(&router.tables.borrow(), &delta);
        if mode == Mode::DryRun {
            // The FIB keeps its list of edits, made and unmade, until it publishes.
            router.publish_later();
            let mut tables = router.tables.borrow_mut();
            let undo = tables.commit(delta)?;
            let added = warned.added(&tables);
            tables.undo(undo);
            return Ok(added);
        }
        if delta.is_empty() && !matches!(mode, Mode::Tentative(_)) {
            return Ok(Vec::new());
        }
        let store = router.changes.store.as_ref().filter(|_| mode != Mode::Unstored);
        let (record, delta) = match store {
            Some(_) => aside_if(delta.changes.len() > MANY, || (journal::record(&delta), delta)).await,
            None => (Vec::new(), delta),
        };
        let reconfigures = delta.reconfigures();
        let may_revert = store.is_some() || reconfigures || matches!(mode, Mode::Tentative(_));
        let inverse = if may_revert { self.inverse(&delta).await } else { Delta::default() };

        let store = store.filter(|_| mode == Mode::Stored);
        self.put_in_force(delta, store.map(|store| (store, &record[..])))?;
        let configured = if reconfigures { router.drivers.configure(router).await } else { Ok(()) };
        let done = match (configured, store) {
            (Ok(()), Some(store)) => store.sync(router).await,
            (Err(error), Some(store)) => Err(error).inspect_err(|_| store.take_back()),
            (configured, None) => configured,
        };
        if let Err(error) = done {
            self.revert(inverse).await.unwrap_or_else(|error| log::error!("cannot take a failed change back: {error}"));
            return Err(error.into());
        }
        match mode {
            Mode::Tentative(seconds) => confirm::expect(router, seconds, record, inverse),
            Mode::Stored => self.supersede_unfit(&inverse),
            _ => {}
        }
        let added = warned.added(&router.tables.borrow());
        warnings::log(&added);
        Ok(added)
    }

    /// There is no `await` here, so no protocol can publish a change that is then refused.
    fn put_in_force(&self, delta: Delta, record: Option<(&Store, &[u8])>) -> std::result::Result<(), Refused> {
        let router = self.router;
        let neighbors = router.changed_neighbors(&delta.changes);
        let mut tables = router.tables.borrow_mut();
        let undo = tables.commit(delta).inspect_err(|_| router.publish_later())?;
        if let Some(Err(error)) = record.map(|(store, record)| store.append(record)) {
            tables.undo(undo);
            router.publish_later();
            return Err(error.into());
        }
        if let Err(stalled) = tables.rib.publish() {
            tables.undo(undo);
            drop(tables);
            record.inspect(|(store, _)| store.take_back());
            router.publish_later();
            return Err(Error::new(Code::Stalled, stalled).into());
        }
        drop(tables);
        router.announce(neighbors);
        Ok(())
    }

    async fn revert(&self, inverse: Delta) -> Result<()> {
        let reconfigures = inverse.reconfigures();
        self.put_in_force(inverse, None).map_err(|refused| refused.error)?;
        if reconfigures && let Err(error) = self.router.drivers.configure(self.router).await {
            log::error!("the earlier configuration is back, but not all of it runs: {error}");
        }
        Ok(())
    }

    /// What takes `delta` back, change for change. `delta` touches no entry twice.
    async fn inverse(&self, delta: &Delta) -> Delta {
        let before = |key: &String| (key.clone(), setting(&self.router.config(), key));
        let mut inverse = Delta { settings: delta.settings.keys().map(before).collect(), changes: Vec::new() };
        for slice in delta.changes.chunks(MANY) {
            if !inverse.changes.is_empty() {
                tokio::task::yield_now().await;
            }
            let tables = self.router.tables.borrow();
            inverse
                .changes
                .extend(slice.iter().map(Change::key).map(|key| tables.get(&key).unwrap_or_else(|| key.deletion())));
        }
        inverse
    }

    /// A stored change replaces, in the journal, an unfit one of the same entry.
    fn supersede_unfit(&self, touched: &Delta) {
        let mut unfit = self.router.changes.unfit.borrow_mut();
        if !unfit.is_empty() {
            Item::all_of(touched).for_each(|item| drop(unfit.remove(&item)));
        }
    }
}
