//! The words of a command that matched, by the names that its synopsis gives them.

use std::{fmt::Display, ops::Range, str::FromStr};

use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub at: usize,
    /// The keyword, or the name of the term.
    pub name: &'static str,
    pub text: &'a str,
}

/// A `key` is a keyword, for the value that follows it, or the name of a term, for a value that stands alone.
pub(crate) struct Args<'a> {
    pub(super) tokens: Vec<Token<'a>>,
    pub(super) phrases: Vec<(&'static str, Range<usize>)>,
}

impl<'a> Args<'a> {
    pub(crate) fn has(&self, keyword: &str) -> bool {
        self.tokens.iter().any(|token| token.name == keyword)
    }

    pub(crate) fn get<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        self.values(key).next().map(read).transpose()
    }

    pub(crate) fn need<T: FromStr<Err: Display>>(&self, key: &str) -> Result<T> {
        self.get(key)?.ok_or_else(|| self.error(format!("this needs {key:?}")))
    }

    pub(crate) fn text(&self, index: usize) -> &'a str {
        self.tokens[index].text
    }

    /// The values of a clause that repeats.
    pub(crate) fn all<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Vec<T>> {
        self.values(key).map(read).collect()
    }

    /// The words of each phrase of that name.
    pub(crate) fn phrases(&self, name: &str) -> impl Iterator<Item = Self> {
        let named = self.phrases.iter().filter(move |(phrase, _)| *phrase == name);
        named.map(|(_, words)| Self { tokens: self.tokens[words.clone()].into(), phrases: Vec::new() })
    }

    /// Whether `keyword` was typed before `phrase`.
    pub(crate) fn has_before(&self, keyword: &str, phrase: &Self) -> bool {
        self.tokens[..phrase.tokens[0].at].iter().any(|token| token.name == keyword)
    }

    /// An error that marks the first of these words.
    pub(crate) fn error(&self, cause: impl Display) -> Error {
        Error::at_word(self.tokens.first().map(|token| token.at), cause)
    }

    pub(crate) fn error_at(&self, keyword: &str, cause: impl Display) -> Error {
        Error::at_word(self.tokens.iter().find(|token| token.name == keyword).map(|token| token.at), cause)
    }

    fn values(&self, key: &str) -> impl Iterator<Item = &Token<'a>> {
        let is_term = key.starts_with(|c: char| c.is_ascii_uppercase());
        let named = self.tokens.iter().enumerate().filter(move |(_, token)| token.name == key);
        // The first word names the command, and has no value even where a clause has its keyword.
        named
            .filter(|(_, token)| token.at > 0)
            .filter_map(move |(index, _)| self.tokens.get(index + usize::from(!is_term)))
    }
}

fn read<T: FromStr<Err: Display>>(token: &Token) -> Result<T> {
    token.text.parse().map_err(|cause| Error::at_word(Some(token.at), format!("{:?}: {cause}", token.text)))
}
