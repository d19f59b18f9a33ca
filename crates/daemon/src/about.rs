//! What the daemon tells about itself.

use lsr_model::FormatVersion;
use lsr_model::api::{self, Status, Version};
use tokio::time::Instant;

use crate::journal::damaged_files;
use crate::router::Router;
use crate::rpc::Methods;
use crate::warnings;

const UNFIT_SHOWN: usize = 100;

pub(crate) fn methods(methods: &mut Methods) {
    methods.add::<api::VersionGet>(async |router, _| {
        Ok(Version {
            version: env!("CARGO_PKG_VERSION").into(),
            api: api::API_VERSION,
            config: FormatVersion.into(),
            methods: router.methods.names().map(String::from).collect(),
        })
    });
    methods.add::<api::SchemaGet>(async |router, _| Ok(router.methods.schemas()));
    methods.add::<api::StatusGet>(async |router, _| Ok(status(router)));
}

fn status(router: &Router) -> Status {
    let changes = &router.changes;
    let (state_dir, unfit) = (changes.store.as_ref().map(|store| &store.path), changes.unfit.borrow());
    let time_left = changes.unconfirmed.borrow().as_ref().map(|unconfirmed| unconfirmed.deadline - Instant::now());
    Status {
        uptime_seconds: router.uptime().as_secs_f64(),
        config_file: router.config_file.display().to_string(),
        state_dir: state_dir.map(|path| path.display().to_string()),
        confirm_within: time_left.map(|left| left.as_secs_f64()),
        restart: changes.restart.borrow().clone(),
        reload_error: changes.reload_error.borrow().clone(),
        damaged: state_dir.map(|path| damaged_files(path)).unwrap_or_default(),
        unfit: unfit.len(),
        unfit_changes: unfit.iter().take(UNFIT_SHOWN).map(|(item, error)| format!("{item}: {error}")).collect(),
        warnings: warnings::of(&router.tables.borrow()),
    }
}
