//! The manual pages, from the command tree and the programs' own options.

use clap::CommandFactory;
use roff::{Inline, Roff, bold, italic, roman};

use crate::grammar::{Rule, terms_of};
use crate::{Options, Status, grammar};

pub(crate) fn lsrctl() -> String {
    let mut page = begin(&Options::command(), "1");
    page.control("SH", ["COMMANDS"]).text([roman(
        "The words of a command's name may be shortened while they stay unique, and an object alone stands for its show. \
         Clauses come in any order.",
    )]);
    let rules: Vec<&Rule> = grammar().rules_under(&[]).collect();
    for topic in rules.chunk_by(|a, b| a.topic.title == b.topic.title) {
        page.control("SS", [topic[0].topic.title]);
        for rule in topic {
            item(&mut page, synopsis(&rule.synopsis()), rule.command.about);
        }
    }
    page.control("SH", ["TERMS"]);
    for (term, phrase) in terms_of(rules) {
        let head = phrase.map_or_else(|| term.name.to_owned(), |phrase| format!("{} = {phrase}", term.name));
        item(&mut page, synopsis(&head), term.about);
    }
    let statuses = Status::MEANINGS.map(|(status, meaning)| ((status as u8).to_string(), meaning));
    section(&mut page, "EXIT STATUS", statuses.iter().map(|(status, meaning)| (status.as_str(), *meaning)));
    page.control("SH", ["EXAMPLES"]).control("nf", []);
    for example in crate::EXAMPLES.lines().skip(1) {
        page.text([roman(example.trim())]);
    }
    page.control("fi", []);
    finish(page, "lsrd", "(8)")
}

/// The manual page of `lsrd`, whose options are those of `command`.
pub fn lsrd(command: &clap::Command) -> String {
    let mut page = begin(command, "8");
    let signals =
        [("SIGTERM, SIGINT", "Stop cleanly, with status 0."), ("SIGHUP", "Apply the file again, without loss.")];
    section(&mut page, "SIGNALS", signals);
    let files = [
        ("/etc/lsr/lsr.json", "The configuration that lsr.service starts with."),
        ("/var/lib/lsr", "Its state directory."),
        ("/usr/share/lsr/config.schema.json", "The JSON Schema of the configuration."),
        ("/usr/share/lsr/api.schema.json", "The JSON Schema of the socket's methods."),
        ("/usr/share/doc/lsr", "The manual, and example configurations."),
    ];
    section(&mut page, "FILES", files);
    finish(page, "lsrctl", "(1)")
}

fn begin(command: &clap::Command, chapter: &str) -> Roff {
    let mut command = command.clone();
    let usage = command.render_usage().to_string();
    let about = command.get_about().map(ToString::to_string).unwrap_or_default();
    let name = command.get_name();
    let mut page = Roff::new();
    page.control("TH", [&name.to_uppercase(), chapter, "\"\"", concat!("lsr ", env!("CARGO_PKG_VERSION"))]);
    page.control("nh", []).control("ad", ["l"]);
    page.control("SH", ["NAME"]).text([roman(format!("{name} - {about}"))]);
    page.control("SH", ["SYNOPSIS"]).text(synopsis(usage.trim_start_matches("Usage: ")));
    if let Some(description) = command.get_long_about() {
        page.control("SH", ["DESCRIPTION"])
            .text([roman(description.to_string().trim_start_matches(&about).trim_start_matches(['.', '\n']))]);
    }
    page.control("SH", ["OPTIONS"]);
    for option in command.get_arguments().filter(|option| !option.is_hide_set() && !option.is_positional()) {
        let short = option.get_short().map(|short| format!("-{short}, ")).unwrap_or_default();
        let mut about = option.get_long_help().or(option.get_help()).map(ToString::to_string).unwrap_or_default();
        about.extend((!about.ends_with('.')).then_some('.'));
        if let Some(variable) = option.get_env() {
            about += &format!(" Also read from {}.", variable.display());
        }
        if let Some(default) = option.get_default_values().first().filter(|_| option.get_action().takes_values()) {
            about += &format!(" The default is {}.", default.display());
        }
        item(&mut page, synopsis(&format!("{short}{option}")), &about);
    }
    page
}

fn finish(mut page: Roff, other: &str, chapter: &str) -> String {
    page.control("SH", ["SEE ALSO"]).text([bold(other), roman(chapter)]).render()
}

fn section<'a>(page: &mut Roff, title: &str, items: impl IntoIterator<Item = (&'a str, &'a str)>) {
    page.control("SH", [title]);
    items.into_iter().for_each(|(head, body)| item(page, vec![bold(head)], body));
}

fn item(page: &mut Roff, head: Vec<Inline>, body: &str) {
    page.control("TP", []).text(head).text([roman(body)]);
}

/// Keywords in bold and terms in italics, as manual pages have them.
fn synopsis(text: &str) -> Vec<Inline> {
    let text = text.replace(['<', '>'], "");
    let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let parts = text.as_bytes().chunk_by(|a, b| in_word(a) == in_word(b));
    parts
        .map(|part| match (String::from_utf8_lossy(part), part[0]) {
            (term, b'A'..=b'Z') => italic(term),
            (keyword, first) if in_word(&first) => bold(keyword),
            (punctuation, _) => roman(punctuation),
        })
        .collect()
}
