//! `commit`, and the calls that are a commit of one change.

use hashbrown::HashMap;
use lsr_model::api::{self, CommitParams, Done, Edit, Error, Outcome, Result};
use lsr_model::{Change, json};

use super::{MANY, Mode, Turn};
use crate::delta::Delta;
use crate::router::Router;
use crate::rpc::Methods;
use crate::tables::Refused;
use crate::work::aside_if;

pub(super) fn methods(methods: &mut Methods) {
    macro_rules! edits {
        ($add:ident: $($name:ident)*) => {
            $(methods.$add::<api::$name>(async |router, params| edit(router, Edit::$name(params)).await);)*
        };
    }
    edits!(add_batch: IlmSet RouteSet);
    edits!(add: IlmDelete RouteDelete NeighborSet NeighborDelete);
    edits!(add: TunnelSet TunnelDelete InterfaceSet InterfaceDelete);
    methods.add_batch::<api::Commit>(commit);
}

async fn edit(router: &'static Router, edit: Edit) -> Result<Done> {
    let changes = aside_if(edit.size() > MANY, || changes_of(edit)).await?;
    let turn = Turn::for_change(router, Mode::Stored).await?;
    let made = turn.make(Delta { changes, ..Delta::default() }, Mode::Stored).await;
    made.map(|_| Done {}).map_err(|refused| refused.place(|index| format!("entries[{index}]")))
}

/// Replaces one top-level key of the running configuration, which is not a table.
pub(crate) async fn edit_setting(
    router: &'static Router,
    key: &str,
    edit: impl FnOnce(&lsr_model::Config) -> Result<serde_json::Value>,
) -> Result<Done> {
    let turn = Turn::for_change(router, Mode::Stored).await?;
    let settings = [(key.to_owned(), edit(&router.config())?)].into_iter().collect();
    let made = turn.make(Delta { settings, ..Delta::default() }, Mode::Stored).await;
    made.map(|_| Done {}).map_err(|refused| refused.error)
}

async fn commit(router: &'static Router, params: CommitParams) -> Result<Outcome> {
    let mode = Mode::of(params.dry_run, params.confirm_within)?;
    let large = params.changes.iter().map(Edit::size).sum::<usize>() > MANY;
    let mut steps = aside_if(large, || fold(params.changes)).await?;
    let turn = Turn::for_change(router, mode).await?;
    // An entry that this commit both adds and deletes comes to nothing.
    steps.retain(|step| !step.cancels || router.tables.borrow().get(&step.change.key()).is_some());
    let (changes, origins): (_, Vec<_>) = steps.into_iter().map(|step| (step.change, step.origin)).unzip();
    let delta = Delta { changes, ..Delta::default() };
    let outcome = turn.outcome(&delta).await;
    let place = |refused: Refused| refused.place(|index| path(origins[index]));
    turn.make(delta, mode).await.map(|warnings| Outcome { warnings, ..outcome }).map_err(place)
}

struct Step {
    change: Change,
    /// The indexes in `changes` and in `entries`.
    origin: (usize, usize),
    /// It deletes what an earlier step sets.
    cancels: bool,
}

fn path((edit, entry): (usize, usize)) -> String {
    format!("changes[{edit}].params.entries[{entry}]")
}

/// Leaves the last change of each entry.
fn fold(edits: Vec<Edit>) -> Result<Vec<Step>> {
    let size = edits.iter().map(Edit::size).sum();
    let (mut steps, mut step_of) = (Vec::<Step>::with_capacity(size), HashMap::with_capacity(size));
    for (edit_index, edit) in edits.into_iter().enumerate() {
        let changes = changes_of(edit).map_err(|error| error.within(&format!("changes[{edit_index}].params")))?;
        for (entry_index, change) in changes.into_iter().enumerate() {
            let origin = (edit_index, entry_index);
            let at = *step_of.entry(change.key()).or_insert(steps.len());
            match steps.get_mut(at) {
                None => steps.push(Step { change, origin, cancels: false }),
                Some(earlier) if earlier.change.is_deletion() && change.is_deletion() => {
                    return Err(Error::invalid(path(origin), format!("{} already deletes this", path(earlier.origin))));
                }
                Some(earlier) => *earlier = Step { cancels: change.is_deletion(), change, origin },
            }
        }
    }
    Ok(steps)
}

fn changes_of(edit: Edit) -> Result<Vec<Change>> {
    fn each<T>(entries: Vec<T>, change: impl Fn(T) -> Change) -> Vec<Change> {
        entries.into_iter().map(change).collect()
    }
    let changes = match edit {
        Edit::IlmSet(params) => each(params.entries, Change::SetIlm),
        Edit::IlmDelete(params) => each(params.entries, Change::DeleteIlm),
        Edit::RouteSet(params) => each(params.entries, Change::SetRoute),
        Edit::RouteDelete(params) => each(params.entries, |key| Change::DeleteRoute(key.prefix)),
        Edit::NeighborSet(params) => each(params.entries, Change::SetNeighbor),
        Edit::NeighborDelete(params) => each(params.entries, Change::DeleteNeighbor),
        Edit::TunnelSet(params) => each(params.entries, |entry| Change::SetTunnel(entry.name, entry.value.into())),
        Edit::TunnelDelete(params) => each(params.entries, |key| Change::DeleteTunnel(key.name)),
        Edit::InterfaceSet(params) => {
            each(params.entries, |entry| Change::SetInterface(entry.name, entry.value.into()))
        }
        Edit::InterfaceDelete(params) => each(params.entries, |key| Change::DeleteInterface(key.name)),
    };
    json::ensure_distinct("entries", &changes, Change::key)?;
    Ok(changes)
}
