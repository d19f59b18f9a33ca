//! The TE topology as a Graphviz graph.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use lsr_model::Name;
use lsr_model::api::{Code, Method, Page, TeLinkList, TeLinkStatus};
use lsr_model::rsvp::{LspState, LspStatus, TeLsps};
use lsr_model::te::{LinkKind, TeSource};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::client::decode;
use crate::table::rate;
use crate::{Args, Result, Session};

const LSP_COLORS: [&str; 6] = ["red", "blue", "darkgreen", "darkorange", "purple", "brown"];

pub(super) fn draw(_: &Args, session: &mut Session) -> Result {
    let links: Vec<TeLinkStatus> = all(session, TeLinkList::NAME)?;
    let lsps: Vec<LspStatus> = match all(session, TeLsps::NAME) {
        Err(error) if error.refusal.as_ref().is_some_and(|refusal| refusal.code == Code::NotConfigured) => Vec::new(),
        listed => listed?,
    };
    let head = links.iter().find(|status| status.source == TeSource::Local).map(|status| status.link.from);
    let mut lines = vec!["digraph te {".to_owned(), "  node [shape=box, style=rounded];".to_owned()];
    lines.extend(head.map(|head| format!("  \"{head}\" [style=\"rounded,bold\"];")));
    lines.extend(topology(&links));
    lines.extend(overlay(head, &lsps, &links));
    lines.push("}".into());
    if session.json {
        session.out.json(&json!({"graphviz": lines.join("\n")}))
    } else {
        session.out.lines(&lines.join("\n"))
    }
}

fn all<T: DeserializeOwned>(session: &mut Session, method: &str) -> Result<Vec<T>> {
    let (mut entries, mut params) = (Vec::new(), json!({}));
    loop {
        let page: Page<T> = decode(&session.call_raw(method, &params)?)?;
        entries.extend(page.entries);
        let Some(cursor) = page.cursor else { return Ok(entries) };
        params = json!({"cursor": cursor});
    }
}

/// An arrow for each direction, with its metric and what is unreserved at the lowest priority.
fn topology(links: &[TeLinkStatus]) -> Vec<String> {
    let (mut lines, mut lans) = (Vec::new(), BTreeSet::new());
    for TeLinkStatus { link, usable, .. } in links {
        let mut to = link.to.to_string();
        if link.kind == LinkKind::MultiAccess {
            to = format!("LAN {to}");
            lines.extend(lans.insert(link.to).then(|| format!("  \"{to}\" [shape=ellipse, style=solid];")));
        }
        let style = match link.kind {
            LinkKind::ForwardingAdjacency => "dashed",
            _ if !usable => "dotted",
            _ => "solid",
        };
        let label = format!("{}, {}", link.metric, rate(link.unreserved_bandwidth[7]));
        lines.push(format!("  \"{}\" -> \"{to}\" [label=\"{label}\", style={style}, color=gray40];", link.from));
    }
    lines
}

/// Thick arrows along the LSPs that are up. Those that take the same routers share them.
fn overlay(head: Option<Ipv4Addr>, lsps: &[LspStatus], links: &[TeLinkStatus]) -> Vec<String> {
    let mut owners = BTreeMap::new();
    for TeLinkStatus { link, .. } in links {
        owners.extend(link.local_address.map(|address| (address, link.from)));
        owners.extend(link.remote_address.map(|address| (address, link.to)));
    }
    let mut ways: BTreeMap<Vec<Ipv4Addr>, Vec<&Name>> = BTreeMap::new();
    for lsp in lsps.iter().filter(|lsp| lsp.state == LspState::Up) {
        let addresses = head.into_iter().chain(lsp.path.iter().map(|hop| hop.address)).chain([lsp.to]);
        let mut routers: Vec<_> = addresses.map(|address| owners.get(&address).copied().unwrap_or(address)).collect();
        routers.dedup();
        ways.entry(routers).or_default().push(&lsp.name);
    }
    let arrows = ways.iter().zip(LSP_COLORS.iter().cycle()).map(|((routers, names), color)| {
        let way: Vec<_> = routers.iter().map(|router| format!("\"{router}\"")).collect();
        let more = if names.len() > 1 { format!(" and {} more", names.len() - 1) } else { String::new() };
        // A name has no quotes or backslashes.
        format!("  {} [label=\"{}{more}\", color={color}, fontcolor={color}, penwidth=3];", way.join(" -> "), names[0])
    });
    arrows.collect()
}
