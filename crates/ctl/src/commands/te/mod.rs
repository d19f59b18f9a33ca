//! The TE database and its paths.

mod draw;
mod terms;

use std::fmt::Display;
use std::net::Ipv4Addr;

use lsr_model::api::{
    Entries, TeLinkDelete, TeLinkList, TeLinkQuery, TeLinkSet, TeLinkStatus, TePath, TePathAnswer, TePathQuery,
};
use lsr_model::te::{Bandwidths, Constraints, Descriptor, ExplicitHop, LinkKind, Switching, TeLink, TeLinkKey};

use self::terms::{Colors, Hop, Rate};
use crate::grammar::Term;
use crate::table::{joined, or_dash, rate};
use crate::{Args, Command, Error, Output, Result, Session, Status, Table, Topic};

pub(super) const ROUTER: Term = Term::value::<Ipv4Addr>("ROUTER", "a router ID");

pub(super) const TOPIC: Topic = Topic {
    title: "The TE database",
    commands: &[
        Command::run("te link show [from ROUTER] [detail]", "List the TE database.", show),
        Command::commit(
            "te link add ROUTER to ROUTER (metric NUMBER) [id NUMBER] [lan | forwarding-adjacency] [local END] \
             [remote END] [bandwidth BANDWIDTH] [colors COLORS] [srlg NUMBER]... [switching SWITCHING]",
            "Add or replace one direction of a static TE link.",
            add,
        ),
        Command::commit("te link delete ROUTER to ROUTER [id NUMBER]", "Remove a static TE link.", |args, session| {
            ensure_immediate(session)?;
            session.show::<TeLinkDelete>(&Entries { entries: vec![key(args)?] }, |_, _| Ok(()))
        }),
        Command::run(
            "te path ROUTER [from ROUTER] [bandwidth BANDWIDTH] [priority NUMBER] [include-any COLORS] \
             [include-all COLORS] [exclude-any COLORS] [exclude-srlg NUMBER]... [exclude-node ROUTER]... \
             [switching SWITCHING] [TE-HOP]...",
            "Compute a constrained path, or name the constraint that cuts it.",
            path,
        ),
        Command::run("te draw", "Draw the TE topology and this router's LSPs, in Graphviz's language.", draw::draw),
    ],
    terms: &[
        ROUTER,
        Term::value::<Rate>("BANDWIDTH", "bits a second, such as 64000, 100M or 2.5G"),
        Term::value::<Colors>("COLORS", "a mask of administrative groups, such as 5 or 0x10"),
        Term::value::<Switching>("SWITCHING", "psc-1 to psc-4, l2sc, tdm, lsc or fsc"),
        Term::value::<terms::End>("END", "the IPv4 address of a link's end or, if it is unnumbered, its identifier"),
        Term::value::<Hop>("HOP", "a router ID, the address of a link's end, or ROUTER%ID for an unnumbered link"),
        Term::phrase("TE-HOP", "strict HOP | loose HOP", "a hop that must be next, or that others may come before"),
    ],
};

fn show(args: &Args, session: &mut Session) -> Result {
    let query = TeLinkQuery { from: args.get("from")?, ..TeLinkQuery::default() };
    let mut headings = vec!["FROM", "TO", ">ID", "KIND", "SOURCE", ">METRIC", ">RESERVABLE", ">UNRESERVED", "STATE"];
    headings.extend(args.has("detail").then_some("DETAIL"));
    session.list::<TeLinkList, _>(&query, &headings, |TeLinkStatus { link, source, usable }, table| {
        let (reservable, unreserved) = (rate(link.reservable_bandwidth), rate(link.unreserved_bandwidth[7]));
        let state = if usable { "up" } else { "no way back" };
        let cells: [&dyn Display; 9] =
            [&link.from, &link.to, &link.id, &link.kind, &source, &link.metric, &reservable, &unreserved, &state];
        table.row_with_lines(&cells, if args.has("detail") { describe_link(&link) } else { Vec::new() });
    })?;
    Ok(())
}

/// All but the link's ends and metric.
pub(super) fn describe_link(link: &TeLink) -> Vec<String> {
    let end = |address: Option<Ipv4Addr>, id: Option<u32>| {
        or_dash(address.map(|a| a.to_string()).or(id.map(|id| format!("id {id}"))))
    };
    let rates = |bandwidths: Bandwidths| joined(bandwidths.map(rate));
    let mut lines = vec![
        format!(
            "local {}, remote {}",
            end(link.local_address, link.local_id),
            end(link.remote_address, link.remote_id)
        ),
        format!("bandwidth {}, reservable {}", rate(link.bandwidth), rate(link.reservable_bandwidth)),
        format!("unreserved {}", rates(link.unreserved_bandwidth)),
    ];
    lines.extend((link.colors != 0).then(|| format!("colors {:#x}", link.colors)));
    lines.extend((!link.srlgs.is_empty()).then(|| format!("SRLGs {}", joined(&link.srlgs))));
    lines.extend(link.descriptors.iter().map(|descriptor| {
        let Descriptor { switching, max_lsp_bandwidth, min_lsp_bandwidth, mtu, .. } = *descriptor;
        format!(
            "{switching}, MTU {}, LSPs from {} to {}",
            or_dash(mtu),
            rate(min_lsp_bandwidth),
            rates(max_lsp_bandwidth)
        )
    }));
    lines
}

fn ensure_immediate(session: &Session) -> Result {
    if session.dry_run || session.confirm_within.is_some() {
        return Err(Error::new(Status::Usage, "TE links take no --dry-run or --confirm: use `config apply` for those"));
    }
    Ok(())
}

fn key(args: &Args) -> Result<TeLinkKey> {
    Ok(TeLinkKey { from: args.need("ROUTER")?, to: args.need("to")?, id: args.get("id")?.unwrap_or(0) })
}

fn add(args: &Args, session: &mut Session) -> Result {
    ensure_immediate(session)?;
    let kinds = [("lan", LinkKind::MultiAccess), ("forwarding-adjacency", LinkKind::ForwardingAdjacency)];
    let kind = kinds.into_iter().find(|(word, _)| args.has(word)).map(|(_, kind)| kind).unwrap_or_default();
    let bandwidth = args.get::<Rate>("bandwidth")?.unwrap_or_default().0;
    let (local, remote): (terms::End, terms::End) =
        (args.get("local")?.unwrap_or_default(), args.get("remote")?.unwrap_or_default());
    let descriptor = |switching| Descriptor { mtu: None, ..Descriptor::packet(switching, [bandwidth; 8], 0, 0) };
    let link = TeLink {
        local_address: local.address,
        remote_address: remote.address,
        local_id: local.id,
        remote_id: remote.id,
        bandwidth,
        reservable_bandwidth: bandwidth,
        unreserved_bandwidth: [bandwidth; 8],
        colors: colors(args, "colors")?,
        srlgs: args.all("srlg")?,
        descriptors: args.get("switching")?.map(descriptor).into_iter().collect(),
        ..TeLink::new(key(args)?, kind, args.need("metric")?)
    };
    session.show::<TeLinkSet>(&Entries { entries: vec![link] }, |_, _| Ok(()))
}

fn colors(args: &Args, keyword: &str) -> Result<u32> {
    Ok(args.get::<Colors>(keyword)?.map_or(0, |colors| colors.0))
}

fn path(args: &Args, session: &mut Session) -> Result {
    let hop = |words: Args| Ok(ExplicitHop { loose: words.has("loose"), ..words.need::<Hop>("HOP")?.0 });
    let defaults = Constraints::default();
    let constraints = Constraints {
        bandwidth: args.get::<Rate>("bandwidth")?.unwrap_or_default().0,
        priority: args.get("priority")?.unwrap_or(defaults.priority),
        include_any: colors(args, "include-any")?,
        include_all: colors(args, "include-all")?,
        exclude_any: colors(args, "exclude-any")?,
        exclude_srlgs: args.all("exclude-srlg")?,
        exclude_nodes: args.all("exclude-node")?,
        switching: args.get("switching")?,
        hops: args.phrases("TE-HOP").map(hop).collect::<Result<_>>()?,
        ..defaults
    };
    let priority = constraints.priority;
    let answer =
        session.call::<TePath>(&TePathQuery { from: args.get("from")?, to: args.need("ROUTER")?, constraints })?;
    if session.json { session.out.json(&answer) } else { print_path(&answer, priority, &mut session.out) }?;
    Error::unless(answer.ok)
}

fn print_path(answer: &TePathAnswer, priority: u8, out: &mut Output) -> Result {
    if let Some(reason) = &answer.reason {
        return out.line(reason);
    }
    let mut table = Table::new(&["FROM", "TO", "VIA", ">METRIC", ">UNRESERVED", "NOTE"]);
    for hop in &answer.hops {
        let note = match hop.region {
            Some(region) => Some(format!("enters a {} region, as far as {}", region.switching, region.other_edge)),
            None => (hop.link.kind == LinkKind::ForwardingAdjacency).then(|| "forwarding adjacency".into()),
        };
        let unreserved = hop.link.unreserved_bandwidth.get(usize::from(priority)).copied().map(rate);
        table.row(&[&hop.link.from, &hop.router, &hop.via, &hop.link.metric, &or_dash(unreserved), &or_dash(note)]);
    }
    out.table(table)?;
    let srlgs = joined(&answer.srlgs);
    out.line(format_args!("metric {}, MTU {}, SRLGs {srlgs}", or_dash(answer.metric), or_dash(answer.mtu)))
}
