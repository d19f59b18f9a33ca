use lsr_model::api::{IlmList, IlmQuery, IlmStatus};
use lsr_model::{Action, Change, IlmEntry, IlmKey, Loopback, Payload, Space};

use super::ensure_found;
use crate::paths::{self, Operation};
use crate::terms::{Prefix, Word};
use crate::{Args, Command, Edits, Result, Session, Term, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Labels",
    commands: &[
        Command::edit(
            "ilm add LABEL [space SPACE] ACTION [ttl-model MODEL] [fec PREFIX]",
            "Add or replace an entry of the incoming label map. LSP ping checks the label against fec.",
            |args, edits| edits.push(Change::SetIlm(read(args)?)),
        ),
        Command::edit("ilm delete LABEL [space SPACE]", "Remove an entry.", delete),
        Command::run(
            "ilm show [LABEL] [space SPACE] [owner OWNER] [state STATE]",
            "List the entries of every owner, with what they have carried.",
            show,
        ),
    ],
    terms: &[Term::phrase(
        "ACTION",
        "PATHS | replicate PATHS | lookup [in SPACE] | drop \
         | loopback (via ADDRESS) (dev INTERFACE) [payload (ipv4 | ipv6)] [from INTERFACE]...",
        "forward on one path; copy to every path; pop and look up the next label, or route what is left; \
         count and drop; or send back to a neighbor that tests itself",
    )],
};

fn read(args: &Args) -> Result<IlmEntry> {
    let (paths, backup) = paths::read(args)?;
    let action = if args.has("lookup") {
        Action::Lookup { space: args.get("in")?.unwrap_or_default() }
    } else if args.has("drop") {
        Action::Drop
    } else if args.has("loopback") {
        let payload = if args.has("ipv6") { Payload::Ipv6 } else { Payload::Ipv4 };
        let (interface, via, from) = (args.need("dev")?, args.need("via")?, args.all("from")?);
        Action::Loopback(Box::new(Loopback { interface, via, payload, from }))
    } else if !args.has("replicate") {
        Action::Forward { paths, backup }
    } else if backup.is_empty() {
        Action::Replicate { paths }
    } else {
        return Err(args.error_at("backup", "replicate takes no backup"));
    };
    let entry = IlmEntry {
        ttl_model: paths::read_ttl_model(args)?,
        fec: args.get::<Prefix>("fec")?.map(|fec| fec.0),
        ..IlmEntry::new(args.get("space")?.unwrap_or_default(), args.need("LABEL")?, action)
    };
    entry.validate()?;
    Ok(entry)
}

fn delete(args: &Args, edits: &mut Edits) -> Result {
    edits.push(Change::DeleteIlm(IlmKey { space: args.get("space")?.unwrap_or_default(), label: args.need("LABEL")? }))
}

fn show(args: &Args, session: &mut Session) -> Result {
    let (space, label) = (args.get("space")?, args.get("LABEL")?);
    let query =
        IlmQuery { space, label, owner: args.word("owner")?, state: args.word("state")?, ..IlmQuery::default() };
    let headings = [">LABEL", "SPACE", "OWNER", "STATE", ">PACKETS", ">BYTES", "ACTION"];
    let count = session.list::<IlmList, _>(&query, &headings, |status, table| {
        let IlmStatus { entry, owner, state, packets, bytes } = status;
        table.row_with_lines(&[&entry.label, &entry.space, &owner, &state, &packets, &bytes], action_lines(&entry));
    })?;
    ensure_found(count, label.map(|label| format!("entry for label {label} in {}", query.space.unwrap_or_default())))
}

pub(super) fn action_lines(entry: &IlmEntry) -> Vec<String> {
    let lines = match &entry.action {
        Action::Forward { paths, backup } => paths::lines(paths, backup, Operation::Swap),
        Action::Replicate { paths } => [vec!["replicate".into()], paths::lines(paths, &[], Operation::Swap)].concat(),
        Action::Lookup { space: Space::Platform } => vec!["lookup".into()],
        Action::Lookup { space } => vec![format!("lookup in {space}")],
        Action::Loopback(loopback) => {
            let Loopback { interface, via, payload, from } = &**loopback;
            let from: String = from.iter().map(|name| format!(" from {name}")).collect();
            vec![format!("loopback via {via} dev {interface} payload {}{from}", Word(payload))]
        }
        Action::Drop => vec!["drop".into()],
    };
    paths::with_options(lines, [paths::ttl_model_option(entry.ttl_model), entry.fec.map(|fec| format!("fec {fec}"))])
}

/// The command that adds `entry`.
pub(super) fn command(entry: &IlmEntry) -> String {
    let space = if entry.space == Space::Platform { String::new() } else { format!(" space {}", entry.space) };
    format!("ilm add {}{space} {}", entry.label, action_lines(entry).join(" "))
}
