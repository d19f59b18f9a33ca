//! The forwarding adjacencies as a tree.

use lsr_model::Name;
use lsr_model::api::NoParams;
use lsr_model::rsvp::{AdjacencyStatus, Role, RsvpSessions, SessionQuery, SessionStatus, TeAdjacencies};

use crate::table::rate;
use crate::{Args, Result, Session};

const NESTED_SHOWN: usize = 20;

/// An adjacency, with the adjacencies and the first of the other LSPs in it.
#[derive(serde::Serialize)]
struct Branch {
    #[serde(flatten)]
    adjacency: AdjacencyStatus,
    adjacencies: Vec<Branch>,
    lsps: Vec<SessionStatus>,
}

/// Takes the adjacencies that are nested in `carrier` out of `all`.
fn grow(
    session: &mut Session,
    all: &mut Vec<AdjacencyStatus>,
    carrier: Option<&Name>,
    limit: usize,
) -> Result<Vec<Branch>> {
    let mut branches = Vec::new();
    for adjacency in all.extract_if(.., |each| each.over.as_ref() == carrier).collect::<Vec<_>>() {
        let adjacencies = grow(session, all, Some(&adjacency.name), limit)?;
        let is_branch = |lsp: &SessionStatus| {
            lsp.role == Role::Head && adjacencies.iter().any(|branch| branch.adjacency.name.as_str() == lsp.name)
        };
        let mut query = SessionQuery { adjacency: Some(adjacency.name.clone()), ..SessionQuery::default() };
        let mut lsps = Vec::new();
        while lsps.len() < limit {
            query.limit = Some(limit - lsps.len());
            let page = session.call::<RsvpSessions>(&query)?;
            lsps.extend(page.entries.into_iter().filter(|lsp| !is_branch(lsp)));
            let Some(cursor) = page.cursor else { break };
            query.cursor = Some(cursor);
        }
        branches.push(Branch { adjacency, adjacencies, lsps });
    }
    Ok(branches)
}

fn draw(Branch { adjacency, adjacencies, lsps }: &Branch) -> Vec<String> {
    let AdjacencyStatus { name, to, state, hold_priority, nested, .. } = adjacency;
    let (reserved, bandwidth) = (rate(adjacency.reserved), rate(adjacency.bandwidth));
    let bundle = adjacency.bundle.as_ref().map(|bundle| format!(", bundle {bundle}")).unwrap_or_default();
    let mut lines =
        vec![format!("{name} to {to}: {state}, {reserved} of {bandwidth} reserved, hold {hold_priority}{bundle}")];
    let leaf = |lsp: &SessionStatus| {
        vec![format!("{} from {} to {}: {}, {}", lsp.name, lsp.from, lsp.to, lsp.state, rate(lsp.bandwidth))]
    };
    let hidden = nested.saturating_sub(adjacencies.len() + lsps.len());
    let more = (hidden > 0).then(|| vec![format!("and {hidden} more")]);
    let children: Vec<_> = adjacencies.iter().map(draw).chain(lsps.iter().map(leaf)).chain(more).collect();
    for (index, child) in children.iter().enumerate() {
        let (first, rest) = if index + 1 == children.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        lines.extend(child.iter().enumerate().map(|(n, line)| format!("{}{line}", if n == 0 { first } else { rest })));
    }
    lines
}

pub(super) fn show(args: &Args, session: &mut Session) -> Result {
    let mut all = session.call::<TeAdjacencies>(&NoParams {})?.entries;
    let roots = grow(session, &mut all, None, args.get("limit")?.unwrap_or(NESTED_SHOWN))?;
    if session.json {
        return session.out.json(&serde_json::json!({ "entries": roots }));
    }
    roots.iter().flat_map(draw).try_for_each(|line| session.out.line(line))
}
