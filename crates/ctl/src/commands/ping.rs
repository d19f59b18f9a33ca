//! LSP ping and traceroute.

use lsr_model::Label;
use lsr_model::api::NoParams;
use lsr_model::oam::{
    Answer, Downstream, Echo, FecType, Hop, MappingTlv, OamStats, Ping, PingParams, PingReport, ReplyMode, ReturnCode,
    Traceroute, TracerouteParams, TracerouteReport,
};

use crate::grammar::Suggest;
use crate::terms::{Prefix, Seconds, Word, words};
use crate::{Args, Command, Error, Output, Result, Session, Table, Term, Topic, paths};

/// The synopsis of a command that sends echo requests.
macro_rules! synopsis {
    ($name:literal, $own:literal) => {
        concat!(
            $name,
            " (PREFIX | fec PREFIX | lsp TUNNEL | path PATH) [type FECTYPE] [multipath] ",
            $own,
            " [timeout SECONDS] [source ADDRESS] [destination ADDRESS] [traffic-class NUMBER] [reply REPLY] \
             [reply-tos NUMBER]"
        )
    };
}

pub(super) const TOPIC: Topic = Topic {
    title: "LSP ping",
    commands: &[
        Command::run(
            synopsis!("ping", "[count NUMBER] [interval SECONDS] [size NUMBER] [copy-pad] [ttl NUMBER]"),
            "Ask the egress of an LSP to answer: that of a route, a signaled LSP or tunnel, or any labels toward a \
             next hop. With multipath, over each first hop.",
            ping,
        ),
        Command::run(
            synopsis!("traceroute", "[max-ttl NUMBER] [validate] [legacy]"),
            "Follow an LSP hop by hop, with each hop's labels. With multipath, along each equal-cost path; with \
             legacy, by the older Downstream Mapping TLV.",
            traceroute,
        ),
        Command::run("oam show", "Count the LSP ping and self-test packets answered and discarded.", counters),
    ],
    terms: &[
        Term::value::<Word<FecType>>("FECTYPE", "how the prefix is named to other routers: ldp, bgp, generic or nil")
            .suggesting(Suggest::Words(|| words("ldp bgp generic nil"))),
        Term::value::<Word<ReplyMode>>("REPLY", "how replies come back: udp, router-alert or none")
            .suggesting(Suggest::Words(|| words("udp router-alert none"))),
    ],
};

/// Parameters with the fields given, and those that ping and traceroute share.
macro_rules! params {
    ($args:ident, $session:ident, $params:ident { $($own:tt)* }) => {
        $params {
            fec: $args.get::<Prefix>("PREFIX")?.map(|prefix| prefix.0),
            fec_type: $args.word("type")?,
            lsp: $args.get("lsp")?,
            path: paths::read($args)?.0.into_iter().next(),
            source: $args.get("source")?,
            destination: $args.get("destination")?,
            traffic_class: $args.get("traffic-class")?.unwrap_or(0),
            reply_mode: $args.word("reply")?.unwrap_or_default(),
            reply_tos: $args.get("reply-tos")?,
            timeout_ms: milliseconds($args, "timeout")?,
            multipath: $args.has("multipath"),
            progress: !$session.json,
            $($own)*
        }
    };
}

pub(super) fn milliseconds(args: &Args, key: &str) -> Result<Option<u32>> {
    Ok(args.get::<Seconds>(key)?.map(|seconds| seconds.0.as_millis().try_into().unwrap_or(u32::MAX)))
}

fn ping(args: &Args, session: &mut Session) -> Result {
    let params = params!(
        args,
        session,
        PingParams {
            count: args.get("count")?,
            interval_ms: milliseconds(args, "interval")?,
            size: args.get("size")?,
            copy_pad: args.has("copy-pad"),
            ttl: args.get("ttl")?,
        }
    );
    let report = session.follow::<Ping, Echo>(&params, |echo, out| {
        let path = if params.multipath { format!(" path={}", echo.path + 1) } else { String::new() };
        match &echo.reply {
            Some(reply) => {
                let (from, time) = (reply.from, time(reply.time_us));
                out.line(format_args!("seq={}{path} from {from}: {}, {time}", echo.sequence, outcome(reply)))
            }
            None => out.line(format_args!("seq={}{path} no reply", echo.sequence)),
        }
    })?;
    if session.json { session.out.json(&report) } else { summarize_ping(&report, &mut session.out) }?;
    Error::unless(report.ok)
}

fn summarize_ping(report: &PingReport, out: &mut Output) -> Result {
    out.line(format_args!("--- {} ---", report.fec))?;
    for (index, path) in report.paths.iter().enumerate() {
        let number = if report.paths.len() > 1 { format!("path {}: ", index + 1) } else { String::new() };
        out.line(format_args!("{number}{}", describe(path)))?;
    }
    let replies = || report.echoes.iter().filter_map(|echo| echo.reply.as_ref());
    if report.echoes.is_empty() {
        return out.line(format_args!("{} sent, no replies asked for", report.sent));
    }
    let egress = replies().filter(|reply| reply.code == ReturnCode::EGRESS).count();
    let loss = 100.0 * (report.sent - report.received) as f64 / report.sent as f64;
    out.line(format_args!(
        "{} sent, {} received, {egress} from the egress, {loss:.0}% loss",
        report.sent, report.received
    ))?;
    let times = || replies().map(|reply| reply.time_us);
    let Some((least, most)) = times().min().zip(times().max()) else { return Ok(()) };
    let [least, mean, most] = [least, times().sum::<u64>() / times().count() as u64, most].map(|us| us as f64 / 1e3);
    out.line(format_args!("round trip min/avg/max {least:.3}/{mean:.3}/{most:.3} ms"))
}

fn traceroute(args: &Args, session: &mut Session) -> Result {
    let params = params!(
        args,
        session,
        TracerouteParams {
            max_ttl: args.get("max-ttl")?,
            mapping: if args.has("legacy") { MappingTlv::Legacy } else { MappingTlv::Detailed },
            validate: args.has("validate").then_some(true),
        }
    );
    let report = session.follow::<Traceroute, Hop>(&params, |hop, out| {
        if params.multipath && hop.ttl == 0 {
            out.line(format_args!("path {}", hop.path + 1))?;
        }
        out.line(hop_line(&hop).trim_end())
    })?;
    if session.json { session.out.json(&report) } else { summarize_trace(&report, &mut session.out) }?;
    Error::unless(report.ok)
}

fn hop_line(hop: &Hop) -> String {
    let (router, time, outcome) = match &hop.reply {
        Some(reply) => (reply.from.to_string(), time(reply.time_us), outcome(reply)),
        None if hop.ttl == 0 => ("this router".into(), String::new(), "ingress".into()),
        None => ("*".into(), String::new(), "no reply".into()),
    };
    let onward = hop.downstream.as_ref().map(describe).unwrap_or_default();
    let choice = if hop.next_hops > 1 { format!(" ({} next hops)", hop.next_hops) } else { String::new() };
    format!("{:>2}  {router:<15} {time:>10}  {outcome:<14}  {onward}{choice}", hop.ttl)
}

fn summarize_trace(report: &TracerouteReport, out: &mut Output) -> Result {
    out.line(format_args!("--- {} ---", report.fec))?;
    for (index, path) in report.paths.iter().enumerate() {
        let last_heard = path.hops.iter().rfind(|hop| hop.reply.is_some()).map_or(0, |hop| hop.ttl);
        let end = if path.ok { "reaches the egress at" } else { "does not get past" };
        match report.paths.len() {
            1 => out.line(format_args!("the LSP {end} hop {last_heard}"))?,
            _ => {
                out.line(format_args!("path {} (destination {}) {end} hop {last_heard}", index + 1, path.destination))?
            }
        }
    }
    if report.unexplored > 0 {
        out.line(format_args!("no probe could be steered into {} more branches", report.unexplored))?;
    }
    Ok(())
}

fn counters(_: &Args, session: &mut Session) -> Result {
    session.show::<OamStats>(&NoParams {}, |counters, out| {
        let mut table = Table::pairs();
        table.row(&[&"Echo replies", &counters.echo_replies]);
        table.row(&[&"Verification replies", &counters.verification_replies]);
        counters.discarded.iter().for_each(|(reason, count)| table.row(&[&format!("Discarded: {reason}"), count]));
        out.table(table)
    })
}

fn time(microseconds: u64) -> String {
    format!("{:.3} ms", microseconds as f64 / 1e3)
}

fn outcome(reply: &Answer) -> String {
    let depth = if reply.subcode > 1 { format!(" at depth {}", reply.subcode) } else { String::new() };
    let received = reply.received.iter().map(|seen| format!(" (arrived at {seen})")).collect::<String>();
    format!("{}{depth}{received}", reply.code)
}

fn describe(Downstream { interface, via, labels, mtu }: &Downstream) -> String {
    let label = |&label: &Label| match label {
        Label::IMPLICIT_NULL => "implicit-null".into(),
        Label::IPV4_EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL => "explicit-null".into(),
        _ => label.to_string(),
    };
    let parts = [
        (!labels.is_empty()).then(|| format!("labels {}", labels.iter().map(label).collect::<Vec<_>>().join("/"))),
        via.map(|via| format!("via {via}")),
        interface.as_ref().map(|interface| format!("dev {interface}")),
        (*mtu != 0).then(|| format!("mtu {mtu}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
