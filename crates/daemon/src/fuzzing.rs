//! What the fuzz targets need of a start, without its ports. `lsrd` is built without this.

use std::fmt::Debug;
use std::path::Path;

use lsr_model::{Config, api};

use crate::delta::Delta;
use crate::devices::Devices;
use crate::file::ConfigFile;
use crate::fit;
use crate::journal::Journal;
use crate::tables::Tables;

/// What `lsrd --check` does.
pub fn check(path: &Path) -> api::Result<Config> {
    let (file, config) = ConfigFile::read(path)?;
    fit::check(Delta::whole(config.clone())).map(|_| config).map_err(|error| file.locate(error))
}

/// Opens and compacts a journal, and gives what it comes to.
pub fn compact(state_dir: &Path) -> anyhow::Result<impl PartialEq + Debug + use<>> {
    let (mut journal, snapshot, overlay) = Journal::open(state_dir)?;
    journal.adopt(snapshot.draft(&overlay)?)?;
    Ok(overlay)
}

/// Loads a configuration with the stored changes that fit on top of it.
pub fn restore(config: Config, state_dir: &Path) -> anyhow::Result<()> {
    let (devices, whole) = (Devices::planned(&config.interfaces), Delta::whole(config));
    let (_, _, mut overlay) = Journal::open(state_dir)?;
    overlay.prune(&whole);
    let (fitting, _) = fit::fit(whole, overlay, &devices)?;
    Ok(Tables::unread(&devices)?.load(fitting)?)
}
