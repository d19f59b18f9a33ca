//! The one command tree, from which parsing, syntax errors, help, completion and the manual all come.
//!
//! A command is declared by its synopsis:
//!
//! | Written | Matches |
//! |---|---|
//! | `word` | that keyword |
//! | `WORD` | the [`Term`] of that name: a value, or a phrase with a synopsis of its own |
//! | `[a B]`, `(a B)` | an optional clause, a required clause |
//! | `[a B]...` | a clause that may repeat |
//! | <code>a &#124; b</code> | either |
//!
//! What stands before the first bracket comes in that order; the clauses from there on come in any order.

mod args;
mod matcher;
mod pattern;
#[cfg(test)]
mod tests;

use std::{fmt::Display, str::FromStr};

pub(crate) use args::Args;
pub(crate) use matcher::{Expected, Mismatch};

use crate::{Result, Session, edits::Edits};
use matcher::Matcher;
use pattern::Pattern;

/// The commands about one thing, and the terms that they introduce.
pub(crate) struct Topic {
    pub title: &'static str,
    pub commands: &'static [Command],
    pub terms: &'static [Term],
}

pub(crate) struct Command {
    usage: &'static str,
    pub about: &'static str,
    pub handler: Handler,
}

#[derive(Clone, Copy)]
pub(crate) enum Handler {
    Run(fn(&Args, &mut Session) -> Result),
    /// Adds to a transaction, and so may stand in a batch file.
    Edit(fn(&Args, &mut Edits) -> Result),
    /// Like `Run`, but makes a transaction of its own, and so takes `--dry-run` and `--confirm`.
    Commit(fn(&Args, &mut Session) -> Result),
}

impl Command {
    pub(crate) const fn run(usage: &'static str, about: &'static str, run: fn(&Args, &mut Session) -> Result) -> Self {
        Self { usage, about, handler: Handler::Run(run) }
    }

    pub(crate) const fn edit(usage: &'static str, about: &'static str, edit: fn(&Args, &mut Edits) -> Result) -> Self {
        Self { usage, about, handler: Handler::Edit(edit) }
    }

    pub(crate) const fn commit(
        usage: &'static str,
        about: &'static str,
        commit: fn(&Args, &mut Session) -> Result,
    ) -> Self {
        Self { usage, about, handler: Handler::Commit(commit) }
    }

    /// The keywords that the command starts with.
    pub(crate) fn name(&self) -> impl Iterator<Item = &'static str> {
        self.usage.split(' ').take_while(|word| word.starts_with(|c: char| c.is_ascii_lowercase()))
    }
}

/// What an upper-case word in a synopsis stands for.
pub(crate) struct Term {
    pub name: &'static str,
    pub about: &'static str,
    meaning: Meaning,
    pub suggest: Suggest,
}

enum Meaning {
    Value(fn(&str) -> Result<(), String>),
    Phrase(&'static str),
}

/// What the shell offers for a value.
#[derive(Clone, Copy)]
pub(crate) enum Suggest {
    Nothing,
    Files,
    Words(fn() -> Vec<String>),
    /// The `name` of each entry that this method lists.
    Listed(&'static str),
}

impl Term {
    /// One word that `T` reads.
    pub(crate) const fn value<T: FromStr<Err: Display>>(name: &'static str, about: &'static str) -> Self {
        let check = |word: &str| word.parse::<T>().map(drop).map_err(|cause| cause.to_string());
        Self { name, about, meaning: Meaning::Value(check), suggest: Suggest::Nothing }
    }

    pub(crate) const fn phrase(name: &'static str, usage: &'static str, about: &'static str) -> Self {
        Self { name, about, meaning: Meaning::Phrase(usage), suggest: Suggest::Nothing }
    }

    pub(crate) const fn suggesting(mut self, suggest: Suggest) -> Self {
        self.suggest = suggest;
        self
    }
}

/// A command with its synopsis read.
pub(crate) struct Rule {
    pub topic: &'static Topic,
    pub command: &'static Command,
    name: Vec<&'static str>,
    pattern: Pattern,
}

impl Rule {
    pub(crate) fn synopsis(&self) -> String {
        self.pattern.to_string()
    }

    /// Every term that the command uses, with the synopsis of those that are phrases.
    pub(crate) fn terms(&self) -> Vec<(&'static Term, Option<String>)> {
        let mut terms = Vec::new();
        self.pattern.collect_terms(&mut terms);
        terms
    }
}

/// The terms that `rules` use, each once: values first, then phrases.
pub(crate) fn terms_of<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> Vec<(&'static Term, Option<String>)> {
    let mut terms: Vec<_> = rules.into_iter().flat_map(Rule::terms).collect();
    terms.sort_by_key(|(term, synopsis)| (synopsis.is_some(), term.name, term.about));
    terms.dedup_by_key(|(term, _)| (term.name, term.about));
    terms
}

/// Other routers' and iproute2's words for ours. They hold only where they are no command themselves.
const SYNONYMS: [(&str, &str); 7] = [
    ("list", "show"),
    ("ls", "show"),
    ("set", "add"),
    ("replace", "add"),
    ("link", "interface"),
    ("r", "route"),
    ("neighbour", "neighbor"),
];

pub(crate) struct Grammar {
    rules: Vec<Rule>,
}

impl Grammar {
    /// Panics on a malformed synopsis, which the first test of any command shows.
    pub(crate) fn new(topics: &'static [&'static Topic], shared_terms: &'static [Term]) -> Self {
        let rules = topics.iter().flat_map(|&topic| {
            let term = move |name: &str| topic.terms.iter().chain(shared_terms).find(|term| term.name == name);
            topic.commands.iter().map(move |command| Rule {
                topic,
                command,
                name: command.name().collect(),
                pattern: Pattern::read(command.usage, &term),
            })
        });
        Self { rules: rules.collect() }
    }

    /// The rules whose names start with `words`, which may be abbreviated.
    pub(crate) fn rules_under(&self, words: &[&str]) -> impl Iterator<Item = &Rule> {
        let name = self.spell_out(words);
        let known = words.is_empty() || !name.is_empty();
        self.rules.iter().filter(move |rule| known && rule.name.starts_with(&name))
    }

    /// Finds the command that `words` spell. An object alone stands for its `show`.
    pub(crate) fn parse<'a>(&self, words: &[&'a str]) -> Result<(&'static Command, Args<'a>), Mismatch> {
        let name = self.spell_out(words);
        let mut matcher = Matcher::new(words, &name);
        for rule in self.candidates(&name) {
            if let Some(args) = matcher.match_whole(&rule.pattern) {
                return Ok((rule.command, args));
            }
        }
        let shows = |rule: &&Rule| rule.name.split_last() == Some((&"show", &name[..]));
        if name.len() == words.len() && self.rules.iter().any(|rule| shows(&rule)) {
            return self.parse(&[words, &["show"]].concat());
        }
        Err(matcher.into_mismatch())
    }

    /// What may come after `words`.
    pub(crate) fn continuations(&self, words: &[&str]) -> Vec<Expected> {
        let name = self.spell_out(words);
        let mut matcher = Matcher::new(words, &name);
        for rule in self.candidates(&name) {
            matcher.match_whole(&rule.pattern);
        }
        let mismatch = matcher.into_mismatch();
        if mismatch.at == words.len() { mismatch.expected } else { Vec::new() }
    }

    fn candidates(&self, name: &[&str]) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(move |rule| rule.name.iter().zip(name).all(|(ours, typed)| ours == typed))
    }

    /// The keywords of a command's name that the first of `words` stand for.
    fn spell_out(&self, words: &[&str]) -> Vec<&'static str> {
        let mut name = Vec::new();
        for word in words {
            let under = self.rules.iter().filter(|rule| rule.name.starts_with(&name));
            let mut choices = under.filter_map(|rule| rule.name.get(name.len()).copied());
            let exact = |word: &str| choices.clone().find(|choice| *choice == word);
            let synonym = || SYNONYMS.iter().find(|(theirs, _)| theirs == word).and_then(|(_, ours)| exact(ours));
            let keyword = exact(word).or_else(synonym).or_else(|| {
                let first = choices.find(|choice| !word.is_empty() && choice.starts_with(word))?;
                choices.all(|choice| choice == first || !choice.starts_with(word)).then_some(first)
            });
            match keyword {
                Some(keyword) => name.push(keyword),
                None => break,
            }
        }
        name
    }
}
