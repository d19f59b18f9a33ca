//! The daemon itself: how it is, what it speaks, and what happens to it.

use std::time::{Duration, SystemTime};

use lsr_model::api::{
    Event, EventKind, EventsSubscribe, Method, NoParams, SchemaGet, StatusGet, Subscription, VersionGet,
};
use serde_json::value::RawValue;

use crate::client::{Message, decode};
use crate::grammar::Suggest;
use crate::table::{age, or_dash};
use crate::terms::{Word, words};
use crate::{Args, Command, Result, Session, Table, Term, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Daemon",
    commands: &[
        Command::run("status", "Show where the configuration comes from, and what waits for the operator.", status),
        Command::run("events [KIND]... [count NUMBER]", "Print events as they happen, until interrupted.", events),
        Command::run("version", "Show the releases of lsrctl and lsrd.", version),
        Command::run("schema [config]", "Print the JSON Schema of the API, or only that of the configuration.", schema),
        Command::run("call METHOD [JSON]", "Call any method of the API, and print its result.", call),
    ],
    terms: &[
        Term::value::<Word<EventKind>>("KIND", "link, neighbor, session, lsp, selftest, config or dataplane")
            .suggesting(Suggest::Words(|| words("link neighbor session lsp selftest config dataplane"))),
        Term::value::<String>("METHOD", "a method of the API, such as ilm.list"),
        Term::value::<serde_json::Value>("JSON", "the method's parameters, as one JSON object"),
    ],
};

fn status(_: &Args, session: &mut Session) -> Result {
    session.show::<StatusGet>(&NoParams {}, |status, out| {
        let mut table = Table::pairs();
        table.row(&[&"up for", &age(status.uptime_seconds as u64)]);
        table.row(&[&"configuration", &status.config_file]);
        table.row(&[&"state directory", &or_dash(status.state_dir)]);
        if let Some(seconds) = status.confirm_within {
            table.row(&[&"rolls back in", &age(seconds.ceil() as u64)]);
        }
        if let Some(error) = status.reload_error {
            table.row(&[&"file refused", &error]);
        }
        status
            .restart
            .iter()
            .for_each(|wish| table.row(&[&"needs a restart", &format!("{}: {}", wish.path, wish.cause)]));
        status.damaged.iter().for_each(|file| table.row(&[&"damaged journal", file]));
        status.warnings.iter().for_each(|warning| table.row(&[&"warning", warning]));
        if status.unfit > 0 {
            let count = format!("{} stored changes do not fit the file", status.unfit);
            table.row_with_lines(&[&"not in force"], [count].into_iter().chain(status.unfit_changes));
        }
        out.table(table)
    })
}

fn events(args: &Args, session: &mut Session) -> Result {
    let kinds = args.all::<Word<_>>("KIND")?.into_iter().map(|kind| kind.0).collect();
    session.call::<EventsSubscribe>(&Subscription { kinds })?;
    for _ in 0..args.get("count")?.unwrap_or(u64::MAX) {
        let Some(Message::Notification(event)) = session.receive(None)? else { continue };
        if session.json {
            session.out.json_line(&event)?;
        } else {
            let Event { time, kind, subject, state, detail } = decode(&event)?;
            let time = SystemTime::UNIX_EPOCH + Duration::try_from_secs_f64(time).unwrap_or_default();
            let why = if detail.is_empty() { "" } else { ": " };
            session
                .out
                .line(format!("{} {kind} {subject} {state}{why}{detail}", humantime::format_rfc3339_millis(time)))?;
        }
        session.out.flush()?;
    }
    Ok(())
}

fn version(_: &Args, session: &mut Session) -> Result {
    if !session.json {
        session.out.line(concat!("lsrctl ", env!("CARGO_PKG_VERSION")))?;
    }
    session.show::<VersionGet>(&NoParams {}, |daemon, out| {
        out.line(format!("lsrd {}, API {}, configuration format {}", daemon.version, daemon.api, daemon.config))
    })
}

fn schema(args: &Args, session: &mut Session) -> Result {
    #[derive(serde::Deserialize)]
    struct Part {
        config: Box<RawValue>,
    }

    let schemas = session.call_raw(SchemaGet::NAME, &NoParams {})?;
    session.out.json(&if args.has("config") { decode::<Part>(&schemas)?.config } else { schemas })
}

fn call(args: &Args, session: &mut Session) -> Result {
    let params = args.get("JSON")?.unwrap_or(serde_json::json!({}));
    let result = session.call_raw(&args.need::<String>("METHOD")?, &params)?;
    session.out.json(&result)
}
