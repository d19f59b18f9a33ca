use lsr_model::Name;
use lsr_model::api::NoParams;
use lsr_model::rsvp::*;

use crate::error::Status;
use crate::grammar::Suggest;
use crate::table::{age, joined, or_dash, rate};
use crate::terms::{Word, words};
use crate::{Args, Command, Error, Result, Session, Table, Term, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "RSVP-TE and LSP hierarchy",
    commands: &[
        Command::run(
            "te lsp show [LSP] [state LSPSTATE]",
            "List the LSPs that start here, each with its path or the reason that it is down, or show one in full.",
            show_lsps,
        ),
        Command::run(
            "te lsp reoptimize [LSP]",
            "Signal an LSP anew, or move every LSP that has a shorter path. No packet is lost.",
            reoptimize,
        ),
        Command::run("te adjacency show", "List the forwarding adjacencies that start here.", show_adjacencies),
        Command::run(
            "te hierarchy show [limit NUMBER]",
            "Draw the forwarding adjacencies as a tree, with the first 20 LSPs in each unless a limit is given.",
            super::hierarchy::show,
        ),
        Command::run(
            "te session show [role ROLE] [in LSP]",
            "List every LSP that has state here, or those nested in one forwarding adjacency.",
            show_sessions,
        ),
        Command::run("rsvp show", "Show RSVP's neighbors, reservations and counters.", show_status),
    ],
    terms: &[
        Term::value::<Name>("LSP", "the name of an LSP").suggesting(Suggest::Listed("te.lsps")),
        Term::value::<Word<LspState>>("LSPSTATE", "up, signaling or down")
            .suggesting(Suggest::Words(|| words("up signaling down"))),
        Term::value::<Word<Role>>("ROLE", "head, transit or tail")
            .suggesting(Suggest::Words(|| words("head transit tail"))),
    ],
};

fn link(out: &Egress) -> String {
    match (&out.adjacency, &out.interface) {
        (Some(adjacency), _) => format!("in {adjacency}"),
        (None, interface) => or_dash(interface.as_ref()),
    }
}

fn recorded(hop: &RecordedHop) -> String {
    hop.interface_id.map_or(hop.address.to_string(), |id| format!("{}%{id}", hop.address))
}

fn explicit(lsp: &LspStatus) -> String {
    joined(lsp.path.iter().map(|hop| format!("{hop}{}", if hop.loose { "(loose)" } else { "" })))
}

fn show_lsps(args: &Args, session: &mut Session) -> Result {
    let state = args.word("state")?;
    let query = LspQuery { name: args.get("LSP")?, state, ..LspQuery::default() };
    if let Some(name) = &query.name {
        let lsp = session.call::<TeLsps>(&query)?.entries.pop();
        let lsp = lsp.ok_or_else(|| Error::new(Status::NotFound, format_args!("there is no LSP {name}")))?;
        return if session.json { session.out.json(&lsp) } else { session.out.table(details(&lsp)) };
    }
    let headings = ["NAME", "TO", "STATE", ">BANDWIDTH", "PRIORITY", "OUT", ">AGE", "PATH OR REASON"];
    session.list::<TeLsps, _>(&query, &headings, |lsp: LspStatus, table| {
        let path = if lsp.recorded.is_empty() { explicit(&lsp) } else { joined(lsp.recorded.iter().map(recorded)) };
        let shows_path = lsp.state == LspState::Up || lsp.reason.is_none();
        let priority = format!("{}/{}", lsp.setup_priority, lsp.hold_priority);
        let out = or_dash(lsp.out.as_ref().map(link));
        table.row_with_lines(
            &[&lsp.name, &lsp.to, &lsp.state, &rate(lsp.bandwidth), &priority, &out, &age(lsp.age)],
            shows_path.then_some(path).into_iter().chain(lsp.reason.clone()),
        );
    })?;
    Ok(())
}

fn details(lsp: &LspStatus) -> Table {
    let mut table = Table::pairs();
    let mut row = |name: &str, value: Option<String>| value.into_iter().for_each(|value| table.row(&[&name, &value]));
    row("name", Some(lsp.name.to_string()));
    let replacing = if lsp.replacing { ", being replaced" } else { "" };
    row("state", Some(format!("{} for {}{replacing}", lsp.state, age(lsp.age))));
    row("reason", lsp.reason.clone());
    row("next attempt", lsp.retry_in.map(|seconds| format!("in {}", age(seconds))));
    row("to", Some(lsp.to.to_string()));
    row("identity", Some(format!("tunnel {}, LSP {}", lsp.tunnel_id, or_dash(lsp.lsp_id))));
    row("bandwidth", Some(rate(lsp.bandwidth)));
    row("priority", Some(format!("setup {}, hold {}", lsp.setup_priority, lsp.hold_priority)));
    row("adjacency", lsp.forwarding_adjacency.then(|| "yes".into()));
    row("out", lsp.out.as_ref().map(|out| format!("{} via {} label {}", link(out), out.via, or_dash(out.label))));
    row("mtu", lsp.mtu.map(|mtu| mtu.to_string()));
    row("explicit route", (!lsp.path.is_empty()).then(|| explicit(lsp)));
    if !lsp.recorded.is_empty() {
        let hops = lsp.recorded.iter().map(|hop| format!("{} label {}", recorded(hop), or_dash(hop.label)));
        table.row_with_lines(&[&"recorded route"], hops);
    }
    table
}

fn reoptimize(args: &Args, session: &mut Session) -> Result {
    session.show::<TeReoptimize>(&Reoptimize { name: args.get("LSP")? }, |_, _| Ok(()))
}

fn show_adjacencies(_: &Args, session: &mut Session) -> Result {
    let headings = [
        "NAME",
        "TO",
        "STATE",
        "LINK",
        ">METRIC",
        ">BANDWIDTH",
        ">RESERVED",
        ">LSPS",
        ">HOLD",
        ">MTU",
        "SRLGS",
        "BUNDLE",
    ];
    session.list::<TeAdjacencies, _>(&NoParams {}, &headings, |adjacency: AdjacencyStatus, table| {
        let link = adjacency.link.as_ref();
        let address = link.and_then(|link| link.local_address).map(|address| format!("{address}/31"));
        let id = link.and_then(|link| link.local_id).map(|id| format!("%{id}"));
        let srlgs = link.filter(|link| !link.srlgs.is_empty()).map(|link| joined(&link.srlgs));
        let apart = adjacency.unbundled.map(|why| format!("apart: {why}"));
        table.row(&[
            &adjacency.name,
            &adjacency.to,
            &adjacency.state,
            &or_dash(address.or(id)),
            &or_dash(link.map(|link| link.metric)),
            &rate(adjacency.bandwidth),
            &rate(adjacency.reserved),
            &adjacency.nested,
            &adjacency.hold_priority,
            &or_dash(link.and_then(|link| link.descriptors.first()?.mtu)),
            &or_dash(srlgs),
            &or_dash(adjacency.bundle.map(|name| name.to_string()).or(apart)),
        ]);
    })?;
    Ok(())
}

fn show_sessions(args: &Args, session: &mut Session) -> Result {
    let role = args.word("role")?;
    let query = SessionQuery { role, adjacency: args.get("in")?, ..SessionQuery::default() };
    let headings = ["NAME", "FROM", "TO", "ID", "ROLE", "STATE", ">BANDWIDTH", "PRIORITY", ">IN", ">OUT", "VIA"];
    session.list::<RsvpSessions, _>(&query, &headings, |lsp: SessionStatus, table| {
        table.row(&[
            &lsp.name,
            &lsp.from,
            &lsp.to,
            &format_args!("{}:{}", lsp.tunnel_id, lsp.lsp_id),
            &lsp.role,
            &lsp.state,
            &rate(lsp.bandwidth),
            &format_args!("{}/{}", lsp.setup_priority, lsp.hold_priority),
            &or_dash(lsp.in_label),
            &or_dash(lsp.out.as_ref().and_then(|out| out.label)),
            &or_dash(lsp.out.as_ref().map(|out| format!("{} {}", out.via, link(out)))),
        ]);
    })?;
    Ok(())
}

fn show_status(_: &Args, session: &mut Session) -> Result {
    session.show::<RsvpStatus>(&NoParams {}, |summary, out| {
        let mut totals = Table::pairs();
        totals.row(&[&"LSPs", &format_args!("{} of {} up", summary.lsps_up, summary.lsps)]);
        totals.row(&[&"sessions", &summary.sessions]);
        totals.row(&[&"labels", &format_args!("{} in use, {} free", summary.labels_in_use, summary.labels_free)]);
        for (title, counts) in [("sent", &summary.sent), ("received", &summary.received), ("dropped", &summary.drops)] {
            let counts: Vec<_> = counts.iter().map(|(name, count)| format!("{name} {count}")).collect();
            totals.row(&[&title, &or_dash((!counts.is_empty()).then(|| counts.join(", ")))]);
        }
        totals.row(&[&"retransmitted", &summary.retransmitted]);

        let mut links = Table::new(&["INTERFACE", ">RESERVABLE", ">RESERVED", ">LSPS"]);
        for link in &summary.interfaces {
            let reserved = rate(link.reserved.into_iter().max().unwrap_or_default());
            links.row(&[&link.interface, &or_dash(link.reservable_bandwidth.map(rate)), &reserved, &link.lsps]);
        }
        let mut neighbors = Table::new(&["NEIGHBOR", "DEV", "USES", ">BACKLOG", "LAST DROP"]);
        for neighbor in summary.neighbors {
            let uses =
                [("hello", neighbor.hello), ("summaries", neighbor.refresh_reduction), ("key", neighbor.authenticated)];
            let uses = joined(uses.into_iter().filter(|(_, used)| *used).map(|(what, _)| what));
            let (interface, last_drop) = (or_dash(neighbor.interface), or_dash(neighbor.last_drop));
            neighbors.row(&[&neighbor.address, &interface, &uses, &neighbor.backlog, &last_drop]);
        }
        out.table(totals)?;
        [links, neighbors].into_iter().try_for_each(|table| out.line("").and_then(|()| out.table(table)))
    })
}
