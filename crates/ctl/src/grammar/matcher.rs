//! Matches words against a pattern. One word decides between alternatives, so nothing is ever tried twice.

use std::{mem::take, ops::Range};

use super::Term;
use super::args::{Args, Token};
use super::pattern::{Clause, Pattern};

#[derive(Clone, Copy)]
pub(crate) enum Expected {
    Keyword(&'static str),
    Value(&'static Term),
}

impl Expected {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Keyword(word) => word,
            Self::Value(term) => term.name,
        }
    }
}

/// The farthest word that any command reached, and what would have fitted there.
#[derive(Default)]
pub(crate) struct Mismatch {
    pub at: usize,
    pub expected: Vec<Expected>,
    /// Why the word is not the value that was expected.
    cause: Option<String>,
}

impl Mismatch {
    pub(crate) fn explain(&self, words: &[&str]) -> String {
        let mut names: Vec<&str> = Vec::new();
        for name in self.expected.iter().map(|expected| expected.name()) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        let wanted = match (&names[..], self.expected.first()) {
            ([], _) => "the end of the command".to_owned(),
            ([name], Some(Expected::Value(term))) => format!("{name}: {}", term.about),
            ([name], _) => (*name).to_owned(),
            _ => format!("one of: {}", names.join(", ")),
        };
        let Some(word) = words.get(self.at) else {
            return format!("the command is incomplete\nexpected {wanted}");
        };
        if words[..self.at].contains(word) && self.cause.is_none() {
            return format!("{word:?} is given twice\nexpected {wanted}");
        }
        let nearest = names.iter().map(|name| (strsim::osa_distance(word, name), name)).min();
        match (nearest, &self.cause) {
            (Some((distance, name)), _) if distance <= name.len() / 3 && *name != name.to_uppercase() => {
                format!("unexpected {word:?}: did you mean {name:?}?\nexpected {wanted}")
            }
            (_, Some(cause)) if names.len() == 1 => format!("{cause}\nexpected {wanted}"),
            _ => format!("unexpected {word:?}\nexpected {wanted}"),
        }
    }
}

#[derive(PartialEq)]
enum Outcome {
    Matched,
    /// The first word does not fit, and nothing was taken.
    Absent,
    /// A later word does not fit.
    Broken,
}

pub(super) struct Matcher<'w, 'a> {
    words: &'w [&'a str],
    /// The first words, spelled out.
    name: &'w [&'static str],
    tokens: Vec<Token<'a>>,
    phrases: Vec<(&'static str, Range<usize>)>,
    mismatch: Mismatch,
}

impl<'w, 'a> Matcher<'w, 'a> {
    pub(super) fn new(words: &'w [&'a str], name: &'w [&'static str]) -> Self {
        Self {
            words,
            name,
            tokens: Vec::with_capacity(words.len()),
            phrases: Vec::new(),
            mismatch: Mismatch::default(),
        }
    }

    pub(super) fn match_whole(&mut self, pattern: &Pattern) -> Option<Args<'a>> {
        self.tokens.clear();
        self.phrases.clear();
        let matched = self.take(pattern) == Outcome::Matched;
        self.reach();
        (matched && self.tokens.len() == self.words.len())
            .then(|| Args { tokens: take(&mut self.tokens), phrases: take(&mut self.phrases) })
    }

    pub(super) fn into_mismatch(self) -> Mismatch {
        self.mismatch
    }

    fn take(&mut self, pattern: &Pattern) -> Outcome {
        let at = self.tokens.len();
        let word = self.words.get(at).copied();
        match pattern {
            Pattern::Keyword(keyword) if self.name.get(at).copied().or(word) == Some(keyword) => {
                self.tokens.push(Token { at, name: keyword, text: keyword });
                Outcome::Matched
            }
            Pattern::Keyword(keyword) => self.miss(Expected::Keyword(keyword), None),
            Pattern::Value(term, check) => match word.map(|text| (text, check(text))) {
                Some((text, Ok(()))) => {
                    self.tokens.push(Token { at, name: term.name, text });
                    Outcome::Matched
                }
                other => self.miss(Expected::Value(term), other.and_then(|(_, result)| result.err())),
            },
            Pattern::Phrase(term, pattern) => {
                let outcome = self.take(pattern);
                if outcome == Outcome::Matched {
                    self.phrases.push((term.name, at..self.tokens.len()));
                }
                outcome
            }
            Pattern::Either(choices) => {
                let mut outcomes = choices.iter().map(|choice| self.take(choice));
                outcomes.find(|outcome| *outcome != Outcome::Absent).unwrap_or(Outcome::Absent)
            }
            Pattern::Sequence { head, clauses } => {
                let whole = head.iter().all(|part| self.take(part) == Outcome::Matched) && self.take_clauses(clauses);
                match (self.tokens.len() > at, whole) {
                    (false, _) => Outcome::Absent,
                    (true, true) => Outcome::Matched,
                    (true, false) => Outcome::Broken,
                }
            }
        }
    }

    fn take_clauses(&mut self, clauses: &[Clause]) -> bool {
        let mut seen = 0_u64;
        'words: loop {
            // Keywords go first, or a name would swallow them.
            for values in [false, true] {
                for (index, clause) in clauses.iter().enumerate() {
                    if clause.pattern.starts_with_value() != values || (seen >> index & 1 == 1 && !clause.repeats) {
                        continue;
                    }
                    match self.take(&clause.pattern) {
                        Outcome::Matched => {
                            seen |= 1 << index;
                            continue 'words;
                        }
                        Outcome::Broken => return false,
                        Outcome::Absent => {}
                    }
                }
            }
            return clauses.iter().enumerate().all(|(index, clause)| !clause.required || seen >> index & 1 == 1);
        }
    }

    fn miss(&mut self, expected: Expected, cause: Option<String>) -> Outcome {
        if self.reach() {
            self.mismatch.expected.push(expected);
            self.mismatch.cause = self.mismatch.cause.take().or(cause);
        }
        Outcome::Absent
    }

    /// Notes how far the words were understood, and tells whether nothing got farther.
    fn reach(&mut self) -> bool {
        if self.tokens.len() > self.mismatch.at {
            self.mismatch.at = self.tokens.len();
            self.mismatch.expected.clear();
            self.mismatch.cause = None;
        }
        self.tokens.len() == self.mismatch.at
    }
}
