//! A change that is taken back unless the operator, who may have cut themselves off, confirms it.

use std::time::Duration;

use lsr_model::api::{self, Code, Done, Error, EventKind, Result};
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::Turn;
use crate::delta::Delta;
use crate::router::Router;
use crate::rpc::Methods;

pub(crate) struct Unconfirmed {
    pub(crate) deadline: Instant,
    /// For the journal, if there is one.
    record: Vec<u8>,
    inverse: Delta,
    timer: AbortHandle,
}

pub(super) fn methods(methods: &mut Methods) {
    methods.add::<api::CommitConfirm>(async |router, _| confirm(&Turn::take(router).await).await);
    methods.add::<api::CommitRollback>(async |router, _| roll_back(&Turn::take(router).await, "on request").await);
}

pub(super) fn expect(router: &'static Router, seconds: u32, record: Vec<u8>, inverse: Delta) {
    let deadline = Instant::now() + Duration::from_secs(seconds.into());
    let timer = tokio::task::spawn_local(async move {
        tokio::time::sleep_until(deadline).await;
        loop {
            let rolled_back = roll_back(&Turn::take(router).await, "it was not confirmed in time").await;
            let Err(error) = rolled_back else { return };
            log::error!("cannot roll back the unconfirmed change, and will try again: {error}");
            tokio::time::sleep(Duration::from_secs(5)).await;
        }
    });
    router.changes.unconfirmed.replace(Some(Unconfirmed { deadline, record, inverse, timer: timer.abort_handle() }));
    router.emit(EventKind::Config, "commit", "unconfirmed", format_args!("it is rolled back in {seconds} s"));
}

fn nothing_waits() -> Error {
    Error::new(Code::NotFound, "no change waits to be confirmed: if one did, it has been rolled back")
}

async fn confirm(turn: &Turn) -> Result<Done> {
    let (router, unconfirmed) = (turn.router, &turn.router.changes.unconfirmed);
    if let Some(store) = &router.changes.store {
        store.append(&unconfirmed.borrow().as_ref().ok_or_else(nothing_waits)?.record)?;
        store.sync(router).await?;
    }
    let confirmed = unconfirmed.take().ok_or_else(nothing_waits)?;
    confirmed.timer.abort();
    turn.supersede_unfit(&confirmed.inverse);
    router.emit(EventKind::Config, "commit", "confirmed", "");
    Ok(Done {})
}

async fn roll_back(turn: &Turn, why: &str) -> Result<Done> {
    let unconfirmed = &turn.router.changes.unconfirmed;
    let inverse = unconfirmed.borrow().as_ref().ok_or_else(nothing_waits)?.inverse.clone();
    turn.revert(inverse).await?;
    unconfirmed.take().inspect(|rolled_back| rolled_back.timer.abort());
    turn.router.emit(EventKind::Config, "commit", "rolled-back", why);
    Ok(Done {})
}
