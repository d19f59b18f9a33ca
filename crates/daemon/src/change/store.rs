//! The journal as the management thread uses it: all that waits for the disk is done aside.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsr_model::api::{Code, Error, Result};
use lsr_model::{Change, EntryKey};
use parking_lot::Mutex;

use super::{MANY, Turn};
use crate::delta::Delta;
use crate::file::ConfigFile;
use crate::journal::{Draft, Journal, Overlay, Snapshot};
use crate::router::Router;
use crate::work::aside;

pub(crate) struct Store {
    pub(crate) path: PathBuf,
    /// Only whoever has the [`Turn`] locks this, so nobody waits for it.
    journal: Arc<Mutex<Journal>>,
    /// Held from a snapshot until its draft is adopted, and taken before the [`Turn`].
    pub(super) compacting: tokio::sync::Mutex<()>,
}

pub(super) fn unstorable(error: io::Error) -> Error {
    Error::new(Code::Storage, format!("cannot use the journal, so nothing is changed: {error}"))
}

impl Store {
    pub(crate) fn new(journal: Journal) -> Self {
        Self { path: journal.path().into(), journal: Arc::new(journal.into()), compacting: Default::default() }
    }

    pub(super) fn append(&self, record: &[u8]) -> Result<()> {
        self.journal.lock().append(record).map_err(unstorable)
    }

    pub(super) fn take_back(&self) {
        self.journal.lock().take_back();
    }

    pub(super) async fn sync(&'static self, router: &'static Router) -> Result<()> {
        let journal = self.journal.clone();
        aside(move || journal.lock().sync()).await.map_err(unstorable)?;
        if self.journal.lock().wants_compaction()
            && let Ok(compacting) = self.compacting.try_lock()
        {
            let snapshot = self.snapshot();
            tokio::task::spawn_local(async move {
                if let Err(error) = self.compact(router, snapshot).await {
                    log::warn!("cannot compact the journal: {error}");
                }
                drop(compacting);
            });
        }
        Ok(())
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        self.journal.lock().snapshot()
    }

    pub(super) async fn adopt(&self, draft: Draft) -> io::Result<()> {
        let journal = self.journal.clone();
        aside(move || journal.lock().adopt(draft)).await
    }

    /// Changes go on meanwhile, but for the moment when the files change places.
    async fn compact(&self, router: &'static Router, mut snapshot: Snapshot) -> io::Result<()> {
        let config_file = router.config_file.as_path();
        let draft = aside(move || {
            let mut overlay = snapshot.read()?;
            forget_idle_deletions(&mut overlay, config_file);
            snapshot.draft(&overlay)
        })
        .await?;
        let _turn = Turn::take(router).await;
        self.adopt(draft).await
    }
}

/// A deletion matters only if the next start finds the entry in the file. Without this, entries
/// that come and go under ever new keys would fill the disk.
fn forget_idle_deletions(overlay: &mut Overlay, config_file: &Path) {
    if overlay.changes.values().filter(|change| change.is_deletion()).count() > MANY
        && config_file.is_file()
        && let Ok((_, config)) = ConfigFile::read(config_file)
    {
        let in_file: HashSet<EntryKey> = Delta::whole(config).changes.iter().map(Change::key).collect();
        overlay.changes.retain(|key, change| !change.is_deletion() || in_file.contains(key));
    }
}
