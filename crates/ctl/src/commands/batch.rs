//! Batch files: one command a line, all in one transaction.

use std::path::PathBuf;

use lsr_model::api::{CommitConfirm, CommitRollback, NoParams};

use super::outcome::Report;
use crate::{Args, Command, Edits, Error, Handler, Progress, Result, Session, Status, Topic, files};

pub(super) const TOPIC: Topic = Topic {
    title: "Transactions",
    commands: &[
        Command::commit(
            "batch FILE",
            "Make the changes in a file, all or none. It has one add, set or delete command a line; \
             # starts a comment, and \\ at the end of a line continues it.",
            run,
        ),
        Command::run("commit confirm", "Keep the change that was made with --confirm.", |_, session| {
            session.show::<CommitConfirm>(&NoParams {}, |_, _| Ok(()))
        }),
        Command::run("commit rollback", "Take back the change that was made with --confirm, now.", |_, session| {
            session.show::<CommitRollback>(&NoParams {}, |_, _| Ok(()))
        }),
    ],
    terms: &[],
};

fn run(args: &Args, session: &mut Session) -> Result {
    let path: PathBuf = args.need("FILE")?;
    let report = Report::counting(session);
    let mut edits = Edits::new(session, Some(files::name(&path)));
    read(files::read(&path)?, &mut edits).map_err(|error| error.within(files::name(&path)))?;
    edits.commit(|outcome, out| report.print(&outcome, out))
}

pub(super) fn read(bytes: Vec<u8>, edits: &mut Edits) -> Result {
    let bytes = lsr_model::json::to_utf8(bytes).map_err(|error| Error::new(Status::Usage, error))?;
    // A comment may be in any code page. In a command, the replacement character fits no term.
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n");
    let mut progress = Progress::new("reading");
    let (mut words, mut done) = (Vec::new(), 0);
    for (index, line) in text.split_terminator(['\n', '\r']).enumerate() {
        done += line.len() + 1;
        if index % 4096 == 0 {
            progress.set(done, text.len());
        }
        if words.is_empty() {
            edits.line = index + 1;
        }
        let code = line.split('#').next().unwrap_or_default().trim_end();
        let continued = code.strip_suffix('\\');
        let blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
        words.extend(continued.unwrap_or(code).split(blank).filter(|word| !word.is_empty()).map(unquote));
        if continued.is_none() && !words.is_empty() {
            // So that commands can be pasted from a shell.
            let command = words.strip_prefix(&["lsrctl"]).unwrap_or(&words);
            take(command, edits).map_err(|error| error.marking(command).within(format!("line {}", edits.line)))?;
            words.clear();
        }
    }
    match words.is_empty() {
        true => Ok(()),
        false => Err(Error::new(Status::Usage, format!("line {}: the file ends inside this command", edits.line))),
    }
}

fn unquote(word: &str) -> &str {
    ['"', '\''].iter().find_map(|&quote| word.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(word)
}

fn take(words: &[&str], edits: &mut Edits) -> Result {
    let (command, args) = crate::parse(words)?;
    match command.handler {
        Handler::Edit(edit) => edit(&args, edits),
        _ => Err(Error::at_word(Some(0), "a batch takes only commands that add, set or delete")),
    }
}
