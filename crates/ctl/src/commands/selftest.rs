//! LSR self-test.

use std::str::FromStr;

use lsr_model::api::NoParams;
use lsr_model::oam::{
    Finding, Flow, LabelSet, LinkId, LoopbackFinding, SelftestParams, SelftestProgress, SelftestReport, SelftestRun,
    SelftestStatus, SweepStatus, Tally, Verdict,
};
use lsr_model::{Invalid, Label};

use super::ping::milliseconds;
use crate::grammar::Suggest;
use crate::table::or_dash;
use crate::terms::{Prefix, words};
use crate::{Args, Command, Error, Output, Progress, Result, Session, Table, Term, Topic};

/// Entries that pass are listed unasked only if the test has at most this many.
const FEW: u64 = 20;

pub(super) const TOPIC: Topic = Topic {
    title: "Self-test",
    commands: &[
        Command::run(
            "selftest [run] [LABELSET]... [space SPACE] [route PREFIX]... [from ADDRESS to ADDRESS] [protocol PROTOCOL] \
             [sport NUMBER dport NUMBER] [dev INTERFACE] [rate NUMBER] [timeout SECONDS] [limit NUMBER] [verbose]",
            "Prove that labels and routes forward as intended, by probes that a neighbor loops back through this \
             router: those named, or else the whole table. With from and to, probe with that flow's addresses.",
            run,
        ),
        Command::run(
            "selftest loopbacks [dev INTERFACE] [timeout SECONDS]",
            "Check that the neighbors loop back, and show which of their links is which of ours.",
            |args, session| test(args, session, SelftestParams { labels: Some(Vec::new()), ..Default::default() }),
        ),
        Command::run("selftest status", "Show what the background sweep has found.", status),
    ],
    terms: &[
        Term::value::<Labels>("LABELSET", "a label, or a range such as 100-199"),
        Term::value::<Protocol>("PROTOCOL", "tcp, udp, icmp or an IP protocol number")
            .suggesting(Suggest::Words(|| words("tcp udp icmp"))),
    ],
};

struct Labels(LabelSet);

impl FromStr for Labels {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Ok(Self(match text.split_once('-') {
            Some((first, last)) => LabelSet::Range([first.parse::<Label>()?, last.parse()?].try_into()?),
            None => LabelSet::One(text.parse()?),
        }))
    }
}

struct Protocol(u8);

impl FromStr for Protocol {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "icmp" => Ok(Self(1)),
            "tcp" => Ok(Self(6)),
            "udp" => Ok(Self(17)),
            _ => text.parse().map(Self).map_err(|_| format!("{text:?} is not an IP protocol")),
        }
    }
}

fn run(args: &Args, session: &mut Session) -> Result {
    let labels: Vec<_> = args.all::<Labels>("LABELSET")?.into_iter().map(|set| set.0).collect();
    let prefixes: Vec<_> = args.all::<Prefix>("route")?.into_iter().map(|prefix| prefix.0).collect();
    let params = SelftestParams {
        labels: (!labels.is_empty()).then_some(labels),
        space: args.get("space")?,
        prefixes: (!prefixes.is_empty()).then_some(prefixes),
        flow: flow(args)?,
        rate: args.get("rate")?,
        limit: args.get("limit")?,
        ..SelftestParams::default()
    };
    test(args, session, params)
}

fn flow(args: &Args) -> Result<Option<Flow>> {
    let protocol = args.get::<Protocol>("protocol")?.map(|protocol| protocol.0);
    let ports = args.get("sport")?.zip(args.get("dport")?).map(<[u16; 2]>::from);
    match args.get("from")?.zip(args.get("to")?) {
        Some((source, destination)) => Ok(Some(Flow { source, destination, protocol, ports })),
        None if protocol.is_none() && ports.is_none() => Ok(None),
        None => Err(args.error("a flow needs from ADDRESS to ADDRESS")),
    }
}

fn test(args: &Args, session: &mut Session, params: SelftestParams) -> Result {
    let (interface, timeout_ms) = (args.get("dev")?, milliseconds(args, "timeout")?);
    let params = SelftestParams { interface, timeout_ms, progress: true, ..params };
    let mut bar = Progress::new("testing");
    let report = session.follow::<SelftestRun, SelftestProgress>(&params, move |progress, _| {
        bar.set(progress.tally.sum() as usize, progress.total as usize);
        Ok(())
    })?;
    let ok = report.ok;
    if session.json { session.out.json(&report) } else { print(report, args.has("verbose"), &mut session.out) }?;
    Error::unless(ok)
}

fn print(mut report: SelftestReport, verbose: bool, out: &mut Output) -> Result {
    print_loopbacks(&report.loopbacks, out)?;
    let tally = report.tally;
    let mut due = tally.sum();
    if !verbose && due > FEW {
        report.results.retain(|finding| finding.verdict != Verdict::Passed);
        due -= tally.passed;
    }
    print_findings(&report.results, out)?;
    if let unlisted @ 1.. = due - report.results.len() as u64 {
        out.line(format_args!("and {unlisted} more: raise the limit to list them"))?;
    }
    out.line(if tally.sum() == 0 { "no entry was selected".into() } else { summary(tally) })
}

fn print_loopbacks(findings: &[LoopbackFinding], out: &mut Output) -> Result {
    if findings.is_empty() {
        return out.line("No neighbor's loopback label is known: list one in oam.loopbacks, or learn it by LDP.");
    }
    let mut table = Table::new(&["NEIGHBOR", "DEV", ">LOOPBACK", "THEIR LINK", "OUR LINK", "RESULT", "DETAIL"]);
    for LoopbackFinding { loopback, verdict, returned_on, reason } in findings {
        let theirs = loopback.link.unwrap_or(LinkId::Address(loopback.via));
        let (ours, reason) = (or_dash(returned_on.as_ref()), reason.as_deref().unwrap_or_default());
        table.row(&[&loopback.via, &loopback.interface, &loopback.label, &theirs, &ours, verdict, &reason]);
    }
    out.table(table)?;
    out.line("")
}

fn print_findings(findings: &[Finding], out: &mut Output) -> Result {
    if findings.is_empty() {
        return Ok(());
    }
    let mut table = Table::new(&["ENTRY", "RESULT", "DETAIL"]);
    for Finding { subject, verdict, reason, seen } in findings {
        let detail = match reason {
            Some(reason) => vec![reason.clone()],
            None if seen.is_empty() => vec!["ended at this router".into()],
            None => seen.iter().map(|seen| format!("arrived at {seen}")).collect(),
        };
        table.row_with_lines(&[subject, verdict], detail);
    }
    out.table(table)
}

fn summary(Tally { passed, failed, untested }: Tally) -> String {
    format!("{passed} passed, {failed} failed, {untested} untested")
}

fn status(_: &Args, session: &mut Session) -> Result {
    let status = session.call::<SelftestStatus>(&NoParams {})?;
    if session.json { session.out.json(&status) } else { print_status(&status, &mut session.out) }?;
    Error::unless(status.failing == 0 && status.loopbacks.iter().all(|finding| finding.verdict != Verdict::Failed))
}

fn print_status(status: &SweepStatus, out: &mut Output) -> Result {
    let mut pairs = Table::pairs();
    pairs.row(&[&"Rounds", &status.rounds]);
    pairs.row(&[&"Last round", &or_dash(status.last_round.map(summary))]);
    pairs.row(&[&"This round", &or_dash(status.progress.map(|now| format!("{} of {}", now.tally.sum(), now.total)))]);
    pairs.row(&[&"Failing", &status.failing]);
    out.table(pairs)?;
    if status.rounds > 0 || !status.loopbacks.is_empty() {
        out.line("")?;
        print_loopbacks(&status.loopbacks, out)?;
    }
    print_findings(&status.failures, out)
}
