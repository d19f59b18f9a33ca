//! The daemon's life: start, signals and stop.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use lsr_dataplane::Dataplane;
use lsr_fib::Fib;
use lsr_model::api::{self, ReloadParams};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::timeout;

use crate::change::{self, Changes, Store, Turn};
use crate::delta::Delta;
use crate::devices::Devices;
use crate::file::ConfigFile;
use crate::fit;
use crate::journal::{Journal, Overlay, Snapshot};
use crate::router::Router;
use crate::rpc::Socket;
use crate::tables::Tables;
use crate::warnings;
use crate::work::keep_releasing_memory;

/// How long a stop waits for a change that is under way, and then for the drivers.
const FINISH: Duration = Duration::from_secs(5);
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) fn serve(config_file: &Path, socket: &Path, state_dir: Option<&Path>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("lsrd-aside").build()?;
    let tasks = LocalSet::new();
    let served = tasks.block_on(&runtime, async {
        // First, so that a signal that comes during the start is acted on after it.
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let hangup = signal(SignalKind::hangup())?;
        // Past a limit on file sizes, the write is to fail like one on a full disk.
        let _file_size = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
        let (router, socket) = start(config_file, socket, state_dir).await?;
        spawn_local(reload_on(hangup, router));
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        log::info!("stopping");
        drop(socket);
        let _turn = timeout(FINISH, Turn::take(router)).await;
        if timeout(FAREWELL, router.drivers.stop(router)).await.is_err() {
            log::warn!("a protocol did not take leave of its peers in time");
        }
        router.stop_workers();
        Ok(())
    });
    // What the tasks own goes while their runtime is there, and nothing waits for work set aside.
    let inside = runtime.enter();
    drop(tasks);
    drop(inside);
    runtime.shutdown_background();
    served
}

async fn reload_on(mut hangup: Signal, router: &'static Router) {
    while hangup.recv().await.is_some() {
        // Either outcome is logged, and sent as an event.
        let _ = change::reload(router, ReloadParams::default()).await;
    }
}

/// What can be refused without touching a port comes first; no frame is read before the tables
/// are whole; and the socket opens last.
async fn start(path: &Path, socket: &Path, state_dir: Option<&Path>) -> Result<(&'static Router, Socket)> {
    let began = Instant::now();
    let in_file = || path.display().to_string();
    let (file, config) = ConfigFile::read(path).with_context(in_file)?;
    let refused = |error| anyhow::Error::new(file.locate(error)).context(in_file());
    let mut socket = Socket::plan(socket, config.socket.group.as_deref())?;
    let stored = state_dir.map(Journal::open).transpose()?;

    let mut dataplane = Dataplane::open(&config.dpdk, &config.interfaces).map_err(refused)?;
    let (mut fib, readers) = Fib::new(&dataplane.worker_nodes()).context("cannot map the label table")?;
    let observers = (fib.observer(), fib.observer());
    let mut tables = Tables::new(fib, Devices::opened(&config.interfaces, dataplane.ports()));
    let changes = match stored {
        Some(stored) => restore(&mut tables, &file, Delta::whole(config), stored),
        None => tables.load(Delta::whole(config)).map(|()| Changes::default()),
    };
    let changes = changes.map_err(refused)?;
    tables.rib.publish()?;
    let events = dataplane.start(readers, observers.0)?;

    let router = Router::new(tables, dataplane, observers.1, std::path::absolute(path)?, changes);
    let opened = async {
        router.drivers.configure(router).await.map_err(refused)?;
        spawn_local(crate::ports::follow(router, events));
        spawn_local(router.tell_drivers());
        socket.serve(router)
    };
    opened.await.inspect_err(|_| router.stop_workers())?;
    spawn_local(crate::service::report(router));
    spawn_local(keep_releasing_memory());
    warnings::log(&warnings::of(&router.tables.borrow()));
    let api::TableSizes { ilm, routes, .. } = router.rib().sizes();
    log::info!("forwarding after {:.2} s, with {ilm} ILM entries and {routes} routes", began.elapsed().as_secs_f64());
    Ok((router, socket))
}

/// Loads the file with the stored changes that fit on top of it.
fn restore(
    tables: &mut Tables,
    file: &ConfigFile,
    whole: Delta,
    (mut journal, snapshot, mut overlay): (Journal, Snapshot, Overlay),
) -> api::Result<Changes> {
    fit::report_overridden(&overlay.prune(&whole));
    log::info!("{} stored changes go on top of the file", overlay.len());
    let draft = snapshot.draft_if_due(&overlay);
    let mut unfit = BTreeMap::new();
    if tables.load(overlay.on_top_of(whole)).is_err() {
        let (fitting, left_out) = fit::fit(Delta::whole(file.read_again()?), overlay, &tables.devices)?;
        tables.load(fitting)?;
        unfit = left_out;
        fit::report(&unfit);
    }
    // Only now: a file that is refused must not make the journal forget anything.
    if let Some(Err(error)) = draft.map(|draft| journal.adopt(draft?)) {
        log::warn!("cannot compact the journal: {error}");
    }
    Ok(Changes::new(Store::new(journal), unfit))
}
