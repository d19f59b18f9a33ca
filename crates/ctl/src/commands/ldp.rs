use std::net::Ipv4Addr;

use ipnet::IpNet;
use lsr_model::Assignment;
use lsr_model::api::NoParams;
use lsr_model::ldp::*;

use super::ensure_found;
use crate::grammar::Term;
use crate::paths::{self, Operation};
use crate::table::{Table, age, joined, or_dash};
use crate::terms::Prefix;
use crate::{Args, Command, Error, Result, Session, Status, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "LDP",
    commands: &[
        Command::run("ldp show", "List LDP's sessions.", sessions),
        Command::run("ldp adjacency show", "List the Hello adjacencies, and why an interface has none.", adjacencies),
        Command::run(
            "ldp session show [NEIGHBOR]",
            "List the sessions and why one is down, or tell all of one.",
            session,
        ),
        Command::run(
            "ldp session clear [NEIGHBOR]",
            "End the sessions with one neighbor, or all, to start afresh.",
            clear,
        ),
        Command::run(
            "ldp binding show [PREFIX]",
            "List the labels of the prefixes inside PREFIX, and why one is unused.",
            bindings,
        ),
        Command::run("ldp p2mp show", "List the point-to-multipoint LSPs.", trees),
        Command::run("ldp loopback show", "List the loopback labels given and got.", loopbacks),
    ],
    terms: &[Term::value::<Ipv4Addr>("NEIGHBOR", "a neighbor's router id")],
};

fn protection(session: &LdpSession) -> String {
    joined([(session.md5, "md5"), (session.gtsm, "gtsm")].into_iter().filter_map(|(on, name)| on.then_some(name)))
}

fn adjacencies(_: &Args, session: &mut Session) -> Result {
    let headings = ["DEV", "ADDRESS", "NEIGHBOR", "TRANSPORT", ">HOLD", ">EXPIRES", "REASON"];
    session.list::<LdpAdjacencies, _>(&NoParams {}, &headings, |it: LdpAdjacency, table| {
        let medium = it.interface.map_or("(targeted)".into(), |name| name.to_string());
        let (address, neighbor, transport) = (or_dash(it.address), or_dash(it.neighbor), or_dash(it.transport_address));
        let (hold, expires) = (or_dash(it.hold_time), or_dash(it.expires_in));
        table.row(&[&medium, &address, &neighbor, &transport, &hold, &expires, &it.reason.unwrap_or_default()]);
    })?;
    Ok(())
}

fn sessions(_: &Args, session: &mut Session) -> Result {
    let headings = ["NEIGHBOR", "STATE", "ROLE", ">UPTIME", ">RECEIVED", ">ADVERTISED", "GUARDS", "REASON"];
    session.list::<LdpSessions, _>(&NoParams {}, &headings, |it: LdpSession, table| {
        let (uptime, guards, reason) = (or_dash(it.uptime.map(age)), protection(&it), it.reason.unwrap_or_default());
        table.row(&[
            &it.neighbor,
            &it.state,
            &it.role,
            &uptime,
            &it.labels_received,
            &it.labels_advertised,
            &guards,
            &reason,
        ]);
    })?;
    Ok(())
}

fn session(args: &Args, session: &mut Session) -> Result {
    let Some(lsr) = args.get::<Ipv4Addr>("NEIGHBOR")? else { return sessions(args, session) };
    let mut found = session.call::<LdpSessions>(&NoParams {})?;
    found.entries.retain(|it| it.neighbor.lsr == lsr);
    ensure_found(found.entries.len(), Some(format!("LDP neighbor {lsr}")))?;
    if session.json {
        return session.out.json(&found);
    }
    let mut table = Table::pairs();
    for it in found.entries {
        for (name, value) in [
            ("neighbor", it.neighbor.to_string()),
            ("local", it.local.to_string()),
            ("state", it.state.to_string()),
            ("reason", or_dash(it.reason.as_ref())),
            ("role", it.role.to_string()),
            ("transport address", it.transport_address.to_string()),
            ("guards", protection(&it)),
            ("uptime", or_dash(it.uptime.map(age))),
            ("keepalive time", or_dash(it.keepalive_time)),
            ("largest PDU", or_dash(it.max_pdu_length)),
            ("capabilities", joined(it.capabilities)),
            ("addresses", joined(it.addresses)),
            ("labels received", it.labels_received.to_string()),
            ("labels advertised", it.labels_advertised.to_string()),
            ("bytes queued", it.queued_bytes.to_string()),
            ("last notification sent", or_dash(it.last_notification_sent)),
            ("last notification received", or_dash(it.last_notification_received)),
        ] {
            table.row(&[&name, &value]);
        }
    }
    session.out.table(table)
}

fn clear(args: &Args, session: &mut Session) -> Result {
    session.show::<LdpClear>(&LdpNeighborChoice { neighbor: args.get("NEIGHBOR")? }, |_, _| Ok(()))
}

fn bindings(args: &Args, session: &mut Session) -> Result {
    let prefix = match args.get::<Prefix>("PREFIX")? {
        Some(Prefix(IpNet::V4(prefix))) => Some(prefix),
        Some(_) => return Err(Error::new(Status::NotFound, "LDP binds labels to IPv4 prefixes only")),
        None => None,
    };
    let query = LdpBindingQuery { prefix, ..LdpBindingQuery::default() };
    let count =
        session.list::<LdpBindings, _>(&query, &["PREFIX", ">LOCAL", "STATE", "REMOTE"], |it: LdpBinding, table| {
            let remote = it.remote.iter().map(|remote| match &remote.reason {
                Some(reason) => format!("{} from {}, unused: {reason}", remote.label, remote.neighbor),
                None => format!("{} from {}, in use", remote.label, remote.neighbor),
            });
            let reason = it.reason.iter().map(|reason| format!("({reason})"));
            table.row_with_lines(&[&it.prefix, &or_dash(it.local_label), &it.state], remote.chain(reason));
        })?;
    ensure_found(count, prefix.map(|prefix| format!("binding inside {prefix}")))
}

fn trees(_: &Args, session: &mut Session) -> Result {
    let headings = ["NAME", "ROOT", "ID", "ROLE", "UPSTREAM", "LABEL", "COPIES"];
    session.list::<LdpTrees, _>(&LdpTreeQuery::default(), &headings, |it: LdpTree, table| {
        let id = it.lsp_id.map_or(format!("0x{}", it.opaque), |id| id.to_string());
        let shared = if it.assignment == Some(Assignment::Upstream) { " (upstream)" } else { "" };
        let label = or_dash(it.label.map(|label| format!("{label}{shared}")));
        let copies = it.paths.iter().map(|path| paths::text(path, Operation::Swap));
        let lines = copies.chain(it.reason.iter().map(|reason| format!("({reason})")));
        table.row_with_lines(&[&or_dash(it.name), &it.root, &id, &it.role, &or_dash(it.upstream), &label], lines);
    })?;
    Ok(())
}

fn loopbacks(_: &Args, session: &mut Session) -> Result {
    let headings = ["NEIGHBOR", "WHOSE", "LINK", ">LABEL", "DEV", "VIA", "REASON"];
    session.list::<LdpLoopbacks, _>(&NoParams {}, &headings, |it: LdpLoopbackLabel, table| {
        let whose = if it.local { "ours" } else { "theirs" };
        let (label, interface, via) = (or_dash(it.label), or_dash(it.interface), or_dash(it.via));
        table.row(&[&it.neighbor, &whose, &it.id, &label, &interface, &via, &it.reason.unwrap_or_default()]);
    })?;
    Ok(())
}
