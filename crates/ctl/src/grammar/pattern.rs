//! A synopsis, read into the shape that the matcher walks.

use std::{fmt, iter::Peekable};

use super::{Meaning, Term};

pub(super) enum Pattern {
    Keyword(&'static str),
    Value(&'static Term, fn(&str) -> Result<(), String>),
    Phrase(&'static Term, Box<Pattern>),
    Either(Vec<Pattern>),
    /// The `head` in order, then the `clauses` in any order.
    Sequence {
        head: Vec<Pattern>,
        clauses: Vec<Clause>,
    },
}

pub(super) struct Clause {
    pub pattern: Pattern,
    pub required: bool,
    pub repeats: bool,
}

type Tokens = Peekable<std::vec::IntoIter<&'static str>>;
type Terms<'a> = &'a dyn Fn(&str) -> Option<&'static Term>;

impl Pattern {
    pub(super) fn read(usage: &'static str, terms: Terms) -> Self {
        let mut tokens = tokenize(usage);
        let pattern = Self::read_either(&mut tokens, terms);
        assert!(tokens.next().is_none(), "unbalanced synopsis: {usage}");
        pattern
    }

    fn read_either(tokens: &mut Tokens, terms: Terms) -> Self {
        let mut choices = vec![Self::read_sequence(tokens, terms)];
        while tokens.next_if_eq(&"|").is_some() {
            choices.push(Self::read_sequence(tokens, terms));
        }
        if choices.len() == 1 { choices.remove(0) } else { Self::Either(choices) }
    }

    fn read_sequence(tokens: &mut Tokens, terms: Terms) -> Self {
        let (mut head, mut clauses) = (Vec::new(), Vec::new());
        while let Some(token) = tokens.next_if(|token| !["|", ")", "]"].contains(token)) {
            let bracketed = token == "(" || token == "[";
            let pattern = if bracketed { Self::read_either(tokens, terms) } else { Self::read_word(token, terms) };
            if bracketed {
                assert_eq!(tokens.next(), Some(if token == "(" { ")" } else { "]" }), "unbalanced synopsis");
            }
            let repeats = tokens.next_if_eq(&"...").is_some();
            if bracketed || repeats || !clauses.is_empty() {
                clauses.push(Clause { pattern, required: token != "[", repeats });
            } else {
                head.push(pattern);
            }
        }
        assert!(clauses.len() <= u64::BITS as usize, "too many clauses");
        Self::Sequence { head, clauses }
    }

    fn read_word(word: &'static str, terms: Terms) -> Self {
        if !word.starts_with(|c: char| c.is_ascii_uppercase()) {
            return Self::Keyword(word);
        }
        let term = terms(word).unwrap_or_else(|| panic!("no term is named {word}"));
        match term.meaning {
            Meaning::Value(check) => Self::Value(term, check),
            Meaning::Phrase(usage) => Self::Phrase(term, Box::new(Self::read(usage, terms))),
        }
    }

    pub(super) fn starts_with_value(&self) -> bool {
        match self {
            Self::Keyword(_) => false,
            Self::Value(..) => true,
            Self::Phrase(_, pattern) => pattern.starts_with_value(),
            Self::Either(choices) => choices.iter().any(Self::starts_with_value),
            Self::Sequence { head, .. } => head.first().is_some_and(Self::starts_with_value),
        }
    }

    pub(super) fn collect_terms(&self, terms: &mut Vec<(&'static Term, Option<String>)>) {
        match self {
            Self::Keyword(_) => {}
            Self::Value(term, _) | Self::Phrase(term, _) if terms.iter().any(|(known, _)| known.name == term.name) => {}
            Self::Value(term, _) => terms.push((term, None)),
            Self::Phrase(term, pattern) => {
                terms.push((term, Some(pattern.to_string())));
                pattern.collect_terms(terms);
            }
            Self::Either(choices) => choices.iter().for_each(|choice| choice.collect_terms(terms)),
            Self::Sequence { head, clauses } => {
                head.iter().chain(clauses.iter().map(|clause| &clause.pattern)).for_each(|p| p.collect_terms(terms));
            }
        }
    }
}

fn tokenize(usage: &'static str) -> Tokens {
    let mut tokens = Vec::new();
    let mut rest = usage.trim();
    while !rest.is_empty() {
        let word = rest.find(|c| "[]()|. ".contains(c)).unwrap_or(rest.len());
        let (token, after) = rest.split_at(if rest.starts_with("...") { 3 } else { word.max(1) });
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens.into_iter().peekable()
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Keyword(word) => f.write_str(word),
            Self::Value(term, _) | Self::Phrase(term, _) => f.write_str(term.name),
            Self::Either(choices) => f.write_str(&choices.iter().map(Self::to_string).collect::<Vec<_>>().join(" | ")),
            Self::Sequence { head, clauses } => {
                let parts = head.iter().map(Self::to_string).chain(clauses.iter().map(Clause::to_string));
                f.write_str(&parts.collect::<Vec<_>>().join(" "))
            }
        }
    }
}

impl fmt::Display for Clause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (open, close) = match (self.required, &self.pattern) {
            (false, _) => ("[", "]"),
            (true, Pattern::Either(_)) => ("(", ")"),
            (true, Pattern::Sequence { .. }) if self.repeats => ("(", ")"),
            (true, _) => ("", ""),
        };
        write!(f, "{open}{}{close}{}", self.pattern, if self.repeats { "..." } else { "" })
    }
}
