//! Keeps long work off the management thread.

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

/// The allocator returns free pages only while it is in use, so an idle router would keep all that a large change took.
pub(crate) async fn keep_releasing_memory() {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        // The bulk goes aside. What this thread has kept for itself, only it can give up.
        aside(lsr_host::release_free_memory).await;
        lsr_host::release_free_memory();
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
