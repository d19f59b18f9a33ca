//! Help and shell completion, from the command tree.

use std::time::Duration;

use clap::CommandFactory;
use serde_json::json;

use crate::client::decode;
use crate::grammar::{Expected, Rule, Suggest, Term};
use crate::{Args, Command, Error, Options, Result, Session, Table, Topic, grammar};

pub(crate) const TOPIC: Topic = Topic {
    title: "Help",
    commands: &[
        Command::run("help [WORD]...", "Explain the commands that start with these words.", help),
        Command::run("completion (bash | zsh | fish)", "Print the completion script for a shell.", script),
        Command::run("manual", "Print the manual page, as man reads it.", |_, session| {
            session.out.lines(&crate::manual::lsrctl())
        }),
    ],
    terms: &[Term::value::<String>("WORD", "a word of a command's name")],
};

fn help(args: &Args, session: &mut Session) -> Result {
    let words: Vec<String> = args.all("WORD")?;
    explain(&words.iter().map(String::as_str).collect::<Vec<_>>(), session)
}

pub(crate) fn explain(words: &[&str], session: &mut Session) -> Result {
    if words.is_empty() {
        return overview(session);
    }
    let rules: Vec<&Rule> = grammar().rules_under(words).collect();
    if rules.is_empty() {
        return Err(Error::at_word(None, format!("no command starts with {:?}: try lsrctl help", words[0])));
    }
    let mut text = String::new();
    for rule in &rules {
        text += &wrap(&format!("lsrctl {}", rule.synopsis()), 0, 8);
        text += &wrap(rule.command.about, 4, 4);
    }
    for (term, synopsis) in terms_of(rules) {
        text += &match synopsis {
            Some(synopsis) => {
                format!("\n{}{}", wrap(&format!("{} = {synopsis}", term.name), 0, 8), wrap(term.about, 4, 4))
            }
            None => format!(
                "{}{}",
                if text.ends_with(".\n") { "\n" } else { "" },
                wrap(&format!("{}: {}", term.name, term.about), 0, 4)
            ),
        };
    }
    session.out.lines(&text)
}

/// The terms that `rules` use, each once: values first, then phrases.
pub(crate) fn terms_of<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> Vec<(&'static Term, Option<String>)> {
    let mut terms: Vec<_> = rules.into_iter().flat_map(Rule::terms).collect();
    terms.sort_by_key(|(term, synopsis)| (synopsis.is_some(), term.name, term.about));
    terms.dedup_by_key(|(term, _)| (term.name, term.about));
    terms
}

fn overview(session: &mut Session) -> Result {
    session.out.lines(&Options::command().render_help().to_string())?;
    session.out.lines("\nCommands:")?;
    let rules: Vec<&Rule> = grammar().rules_under(&[]).collect();
    let mut table = Table::pairs();
    for topic in rules.chunk_by(|a, b| a.topic.title == b.topic.title) {
        let mut names: Vec<Vec<&str>> = topic.iter().map(|rule| rule.command.name().collect()).collect();
        names.dedup();
        let objects = names.chunk_by(|a, b| a[0] == b[0] && a.len() > 1 && b.len() > 1).map(|names| {
            let verbs: Vec<String> =
                names.iter().filter(|name| name.len() > 1).map(|name| name[1..].join(" ")).collect();
            format!("{} {}", names[0][0], verbs.join("|")).trim_end().to_owned()
        });
        table.row(&[&format!("  {}", topic[0].topic.title), &objects.collect::<Vec<_>>().join(", ")]);
    }
    session.out.table(table)?;
    session.out.lines("\nAdd help to any of them for its syntax: lsrctl ilm help")
}

fn wrap(text: &str, first_indent: usize, indent: usize) -> String {
    const WIDTH: usize = 100;
    let (mut done, mut line) = (String::new(), " ".repeat(first_indent));
    for word in text.split_whitespace() {
        if line.len() + word.len() > WIDTH {
            done += &format!("{}\n", line.trim_end());
            line = " ".repeat(indent);
        }
        line.extend([word, " "]);
    }
    done + line.trim_end() + "\n"
}

fn script(args: &Args, session: &mut Session) -> Result {
    session.out.lines(match () {
        () if args.has("bash") => include_str!("completion/lsrctl.bash"),
        () if args.has("zsh") => include_str!("completion/lsrctl.zsh"),
        () => include_str!("completion/lsrctl.fish"),
    })
}

/// Tells the completion scripts to offer file names.
const FILES: &str = "<files>";

/// Prints what the last of `typed`, the words after `lsrctl`, could become.
pub(crate) fn complete(typed: &[String], session: &mut Session) -> Result {
    let Some((partial, before)) = typed.split_last() else { return Ok(()) };
    let mut offers = Vec::new();
    match <Options as clap::Parser>::try_parse_from(std::iter::once("lsrctl").chain(before.iter().map(String::as_str)))
    {
        _ if partial.starts_with('-') => {
            let command = Options::command();
            let shown = command.get_arguments().filter(|option| !option.is_hide_set());
            offers.extend(shown.filter_map(|option| Some(format!("--{}", option.get_long()?))));
        }
        Err(_) if before.last().is_some_and(|option| option == "--socket" || option == "-s") => {
            offers.push(FILES.into())
        }
        Err(_) => {}
        Ok(options) => {
            let mut router =
                Session::new(&Options { timeout: crate::terms::Seconds(Duration::from_secs(1)), ..options.clone() });
            let words: Vec<&str> = options.command.iter().map(String::as_str).collect();
            for expected in grammar().continuations(words.strip_prefix(&["help"]).unwrap_or(&words)) {
                match expected {
                    Expected::Keyword(keyword) => offers.push(keyword.into()),
                    Expected::Value(term) => offers.extend(suggestions(term, &mut router)),
                }
            }
        }
    }
    offers.retain(|offer| offer.starts_with(partial.as_str()) || offer == FILES);
    offers.sort();
    offers.dedup();
    offers.iter().try_for_each(|offer| session.out.line(offer))
}

fn suggestions(term: &Term, router: &mut Session) -> Vec<String> {
    #[derive(Default, serde::Deserialize)]
    struct Names {
        entries: Vec<Named>,
    }
    #[derive(serde::Deserialize)]
    struct Named {
        name: lsr_model::Name,
    }

    match term.suggest {
        Suggest::Nothing => Vec::new(),
        Suggest::Files => vec![FILES.into()],
        Suggest::Words(words) => words(),
        Suggest::Listed(method) => {
            let names: Names = router.call_raw(method, &json!({})).and_then(|page| decode(&page)).unwrap_or_default();
            names.entries.into_iter().map(|entry| entry.name.to_string()).collect()
        }
    }
}
