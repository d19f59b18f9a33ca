//! `lsrctl`, the command line client of `lsrd`.
#![forbid(unsafe_code)]

mod client;
mod commands;
mod completion;
mod edits;
mod error;
mod escape;
mod files;
mod frame;
mod grammar;
mod help;
mod layout;
mod manual;
mod output;
mod paths;
mod pcapng;
mod progress;
mod screen;
mod session;
mod table;
mod terms;

use std::{path::PathBuf, process::ExitCode, sync::LazyLock};

use clap::Parser;
use lsr_model::api::{DEFAULT_SOCKET, LONGEST_CONFIRMATION};

use commands::outcome::Report;
use edits::Edits;
use error::{Error, Result, Status};
use grammar::{Args, Command, Grammar, Handler, Term, Topic};
pub use manual::lsrd as lsrd_manual;
use output::Output;
use progress::Progress;
use session::Session;
use table::Table;

const EXAMPLES: &str = "\
Examples:
  lsrctl ilm add 100 as 200 via 10.0.2.2 dev east
  lsrctl route add 192.0.2.0/24 encap mpls 200/300 via 10.0.2.2 dev east
  lsrctl ilm show
  lsrctl trace dev west labels 100
  lsrctl --confirm 60 config apply new.json";

/// Manage and watch an lsr router
///
/// lsrctl talks to lsrd over its management socket. Each command that changes the router is one
/// transaction: when it returns, the workers forward by it, or nothing has changed.
#[derive(Clone, Parser)]
#[command(name = "lsrctl", version, disable_help_flag = true, after_help = EXAMPLES)]
struct Options {
    /// The router's management socket
    #[arg(short, long, value_name = "PATH", env = "LSR_SOCKET", default_value = DEFAULT_SOCKET)]
    socket: PathBuf,
    /// Print the router's answers as JSON
    #[arg(short, long)]
    json: bool,
    /// Check a change and show what it would do, without making it
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Roll a change back unless `commit confirm` comes in time
    #[arg(long, value_name = "SECONDS", value_parser = 1..=i64::from(LONGEST_CONFIRMATION))]
    confirm: Option<i64>,
    /// How long to wait for an answer
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    timeout: terms::Seconds,
    /// Explain the command, or list them all
    #[arg(short, long)]
    help: bool,
    /// What the completion scripts call
    #[arg(long, hide = true)]
    complete: bool,
    #[arg(hide = true)]
    command: Vec<String>,
}

fn grammar() -> &'static Grammar {
    static GRAMMAR: LazyLock<Grammar> = LazyLock::new(|| Grammar::new(commands::TOPICS, terms::TERMS));
    &GRAMMAR
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let options = Options::parse();
    let mut session = Session::new(&options);
    let words: Vec<&str> = options.command.iter().map(String::as_str).collect();
    let words = with_show_last(words);
    let result = if options.complete {
        completion::complete(&options.command, &mut session)
    } else if options.help || words.is_empty() {
        help::explain(&words, &mut session)
    } else {
        run(&words, &mut session)
    };
    let flushed = session.out.flush();
    let Err(error) = result.and(flushed) else { return ExitCode::SUCCESS };
    let error = error.marking(&words);
    match &error.refusal {
        Some(refusal) if options.json => output::remark(output::to_json(refusal)),
        _ if error.message.is_empty() => {}
        _ => output::remark(format!("lsrctl: {}", error.message)),
    }
    ExitCode::from(error.status as u8)
}

/// Other routers put `show` before the name of what it shows.
fn with_show_last(words: Vec<&str>) -> Vec<&str> {
    let ["show", rest @ ..] = &words[..] else { return words };
    let mut orders = (1..=rest.len()).map(|at| [&rest[..at], &["show"], &rest[at..]].concat());
    let shows = |order: &Vec<&str>| grammar().parse(order).is_ok_and(|(_, args)| args.has("show"));
    orders.find(shows).unwrap_or_else(|| words.clone())
}

fn run(words: &[&str], session: &mut Session) -> Result {
    // Before the parse, so that `ilm del help` can never take the word for a name.
    if let [topic @ .., "help" | "?"] = words
        && (topic.len() <= 2 || grammar().parse(words).is_err())
    {
        return help::explain(topic, session);
    }
    let (command, args) = parse(words)?;
    match command.handler {
        Handler::Run(_) if session.dry_run || session.confirm_within.is_some() => Err(Error::new(
            Status::Usage,
            "--dry-run and --confirm go only with a command that changes the configuration",
        )),
        Handler::Run(run) | Handler::Commit(run) => run(&args, session),
        Handler::Edit(edit) => {
            let report = Report::quiet(session);
            let mut edits = Edits::new(session, None);
            edit(&args, &mut edits)?;
            edits.commit(|outcome, out| report.print(&outcome, out))
        }
    }
}

fn parse<'a>(words: &[&'a str]) -> Result<(&'static Command, Args<'a>)> {
    grammar().parse(words).map_err(|mismatch| Error::at_word(Some(mismatch.at), mismatch.explain(words)))
}
