//! SIGHUP and `config.reload`: the running configuration becomes what a restart would give.

use std::collections::BTreeMap;
use std::path::Path;

use lsr_model::EntryKey;
use lsr_model::api::Code::{Conflict, Invalid, Limit, NotFound};
use lsr_model::api::{Error, EventKind, Outcome, ReloadParams, Result};

use super::apply::{Places, report};
use super::store::unstorable;
use super::{Mode, Turn};
use crate::delta::Delta;
use crate::devices::Devices;
use crate::file::ConfigFile;
use crate::fit::{self, Item};
use crate::journal::{Draft, Overlay, Snapshot};
use crate::router::Router;
use crate::work::aside;

pub(crate) async fn reload(router: &'static Router, params: ReloadParams) -> Result<Outcome> {
    // Most files are sound, so they are not first tried on tables of their own. That trial is what
    // tells the line at fault, and which stored changes fit.
    let trial = !router.changes.unfit.borrow().is_empty();
    let reloaded = match try_reload(router, params, trial).await {
        Err(Error { line: None, code: Invalid | NotFound | Conflict | Limit, .. }) if !trial => {
            try_reload(router, params, true).await
        }
        reloaded => reloaded,
    };
    if !params.dry_run {
        router.changes.reload_error.replace(reloaded.as_ref().err().cloned());
        match &reloaded {
            Ok(outcome) => report(router, router.config_file.display(), outcome),
            Err(error) => router.emit(EventKind::Config, router.config_file.display(), "refused", error),
        }
    }
    reloaded
}

async fn try_reload(router: &'static Router, params: ReloadParams, trial: bool) -> Result<Outcome> {
    let mode = if params.dry_run { Mode::DryRun } else { Mode::Unstored };
    let store = router.changes.store.as_ref();
    let _compacting = match store {
        Some(store) => Some(store.compacting.lock().await),
        None => None,
    };
    let turn = Turn::for_change(router, mode).await?;
    let snapshot = store.map(|store| store.snapshot());
    let path = router.config_file.as_path();
    let Plan { whole, wanted, unfit, draft } = aside(move || plan(path, snapshot, params, trial)).await?;
    let in_force = |item: &&Item| !router.changes.unfit.borrow().contains_key(item);
    if let Some(item) = unfit.keys().find(in_force) {
        let cause = format!(
            "a stored change would no longer fit the file: {item}: {}; undo it first, or reload with `discard_stored`",
            unfit[item]
        );
        return Err(Error::new(unfit[item].code, cause));
    }

    let (delta, restart) = turn.difference(whole, &wanted).await?;
    let inverse = if params.discard_stored { turn.inverse(&delta).await } else { Delta::default() };
    let outcome = turn.apply(delta, restart, mode, None).await?;
    if let Some((store, draft)) = store.zip(draft) {
        match async { store.adopt(draft?).await }.await {
            Ok(()) => {}
            Err(error) if params.discard_stored => return turn.revert(inverse).await.and(Err(unstorable(error))),
            Err(error) => log::warn!("cannot compact the journal: {error}"),
        }
        fit::report(&unfit);
        router.changes.unfit.replace(unfit);
    }
    Ok(outcome)
}

struct Plan {
    whole: Delta,
    wanted: Places,
    unfit: BTreeMap<Item, Error>,
    /// The journal without what the file now says itself.
    draft: Option<std::io::Result<Draft>>,
}

fn plan(path: &Path, mut snapshot: Option<Snapshot>, params: ReloadParams, trial: bool) -> Result<Plan> {
    let (file, config) = ConfigFile::read(path)?;
    let devices = Devices::planned(&config.interfaces);
    let whole = Delta::whole(config);
    let mut overlay = match snapshot.as_mut().filter(|_| !params.discard_stored) {
        Some(snapshot) => snapshot.read().map_err(unstorable)?,
        None => Overlay::default(),
    };
    fit::report_overridden(&overlay.prune(&whole));
    let draft = snapshot.filter(|_| !params.dry_run).map(|snapshot| snapshot.draft(&overlay));
    // A stored interface can suit the open devices, and not those that the file would open.
    let (whole, unfit) = if trial || matches!(overlay.changes.keys().next(), Some(EntryKey::Interface(_))) {
        fit::fit(whole, overlay, &devices).map_err(|error| file.locate(error))?
    } else {
        (overlay.on_top_of(whole), BTreeMap::new())
    };
    Ok(Plan { wanted: whole.places().collect(), whole, unfit, draft })
}
