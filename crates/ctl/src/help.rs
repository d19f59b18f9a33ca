//! Help, from the command tree.

use clap::CommandFactory;

use crate::grammar::{Rule, Term, terms_of};
use crate::{Args, Command, Error, Options, Result, Session, Table, Topic, completion, grammar};

pub(crate) const TOPIC: Topic = Topic {
    title: "Help",
    commands: &[
        Command::run("help [WORD]...", "Explain the commands that start with these words.", help),
        Command::run("completion (bash | zsh | fish)", "Print the completion script for a shell.", completion::script),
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
