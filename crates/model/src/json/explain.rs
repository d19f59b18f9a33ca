//! Turns the parser's complaints into an operator's words.

use serde::de::IgnoredAny;
use serde_json::error::Category;
use serde_path_to_error::{Path, Segment};

use super::walk::Unclosed;
use super::{line_at, member, syntax_error};
use crate::error::Error;

/// Rust's words for types, and ours.
const WORDS: [(&str, &str); 13] = [
    ("missing field", "missing key"),
    ("expected u8", "expected a whole number from 0 to 255"),
    ("expected u16", "expected a whole number from 0 to 65535"),
    ("expected u32", "expected a whole number from 0 to 4294967295"),
    ("expected u64", "expected a whole number from 0 up"),
    ("expected usize", "expected a whole number from 0 up"),
    ("expected f64", "expected a number"),
    ("expected a sequence", "expected a list"),
    ("expected a map", "expected an object"),
    ("expected struct ", "expected an object: "),
    ("type: sequence", "type: list"),
    ("type: map", "type: object"),
    ("invalid IP address syntax", "not an IP address, or not ADDRESS/LENGTH where a prefix belongs"),
];

pub(super) fn refusal(text: &str, error: &serde_json::Error, place: Option<&Path>) -> Error {
    let mut path = place.into_iter().flatten().fold(String::new(), |path, segment| match segment {
        Segment::Seq { index } => format!("{path}[{index}]"),
        Segment::Map { key } | Segment::Enum { variant: key } => member(&path, key),
        Segment::Unknown => path,
    });
    if error.classify() != Category::Data {
        return malformed(text.as_bytes(), error).within(&path);
    }
    let message = message(error);
    let cause = if let Some((key, known)) = unknown(&message, "unknown field `") {
        if !path.ends_with(key) && !path.ends_with("\"]") && !path.ends_with('…') {
            path = member(&path, key);
        }
        suggest("key", key, &known)
    } else if let Some((value, known)) = unknown(&message, "unknown variant `") {
        suggest("value", value, &known)
    } else {
        WORDS.iter().fold(shortened(&message, 400), |message, (theirs, ours)| message.replace(theirs, ours))
    };
    Error::invalid(path, cause)
}

/// A missing quote or bracket also leaves the text open at its end, but then the parser stops earlier.
pub(super) fn cut_short(text: &[u8], Unclosed { path, opened_at }: Unclosed) -> Error {
    let text = text.trim_ascii_end();
    match serde_json::from_slice::<IgnoredAny>(text) {
        Err(error) if !error.is_eof() && offset(text, &error) + 1 < text.len() => malformed(text, &error),
        _ => {
            let (bracket, line) = (char::from(text[opened_at]), line_at(text, opened_at));
            let cause = format!("the file is cut short: it ends before the `{bracket}` of line {line} is closed");
            syntax_error(text, text.len(), cause).within(&path)
        }
    }
}

fn malformed(text: &[u8], error: &serde_json::Error) -> Error {
    if text.trim_ascii().is_empty() {
        return syntax_error(text, 0, "there is no JSON here: the text is empty");
    }
    let at = offset(text, error);
    let ahead = String::from_utf8_lossy(&text[at..text.len().min(at + 4)]);
    let found = ahead.chars().next().map(|c| format!(", at {c:?} in column {}", error.column())).unwrap_or_default();
    syntax_error(text, at, format!("{}{found}", message(error)))
}

/// The byte that the parser stopped at.
fn offset(text: &[u8], error: &serde_json::Error) -> usize {
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    let line_start: usize = lines.take(error.line().saturating_sub(1)).map(<[u8]>::len).sum();
    (line_start + error.column()).saturating_sub(1).min(text.len())
}

fn message(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    message.truncate(message.rfind(" at line ").unwrap_or(message.len()));
    message
}

/// Takes apart serde's "unknown field `a`, expected one of `b`, `c`".
fn unknown<'a>(message: &'a str, start: &str) -> Option<(&'a str, Vec<&'a str>)> {
    let rest = message.strip_prefix(start)?;
    let (given, known) = rest.rsplit_once("`, expected ").or_else(|| rest.rsplit_once("`, there are no "))?;
    Some((given, known.split('`').skip(1).step_by(2).collect()))
}

fn suggest(what: &str, given: &str, known: &[&str]) -> String {
    let given = shortened(given, 80);
    match nearest(&given, known.iter().copied()) {
        Some(nearest) => format!("unknown {what} `{given}`; the nearest is `{nearest}` (known: {})", known.join(", ")),
        None => format!("unknown {what} `{given}`; none is taken here"),
    }
}

/// The known word that `given` is most likely a slip for.
pub fn nearest<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let given = shortened(given, 80).to_lowercase();
    let likeness = |word| strsim::jaro_winkler(&given, word) + strsim::normalized_damerau_levenshtein(&given, word);
    known.max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// Someone else's text, fit to quote in a log: of bounded length and without control characters.
pub(super) fn shortened(text: &str, most: usize) -> String {
    let mut short = String::new();
    for (count, character) in text.chars().enumerate() {
        match character {
            _ if count == most => return short + "…",
            _ if character.is_control() => short.extend(character.escape_default()),
            _ => short.push(character),
        }
    }
    short
}
