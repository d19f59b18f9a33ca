//! Keeps long work off the management thread.

use std::cell::Cell;
use std::time::Duration;

use serde::Serialize;

/// Runs `work` on another thread, while the management thread serves everyone else.
pub(crate) async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The daemon is stopping, and this task with it.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Small work is done at once: the way to another thread and back would take longer.
pub(crate) async fn aside_if<T: Send + 'static>(large: bool, work: impl FnOnce() -> T + Send + 'static) -> T {
    if large { aside(work).await } else { work() }
}

/// For the end of work that may have held a copy of the tables: without this, the process would
/// keep that memory. Calls that come close together are served as one.
pub(crate) fn release_memory_soon() {
    thread_local!(static DUE: Cell<bool> = const { Cell::new(false) });
    if !DUE.replace(true) {
        tokio::task::spawn_local(async {
            tokio::time::sleep(Duration::from_secs(1)).await;
            DUE.set(false);
            aside(lsr_host::release_free_memory).await;
        });
    }
}

/// Appends a value as JSON.
pub(crate) fn encode(mut text: Vec<u8>, value: &impl Serialize) -> Vec<u8> {
    let start = text.len();
    if let Err(error) = serde_json::to_writer(&mut text, value) {
        log::error!("cannot write {} as JSON: {error}", std::any::type_name_of_val(value));
        text.truncate(start);
        text.extend(b"null");
    }
    text
}
