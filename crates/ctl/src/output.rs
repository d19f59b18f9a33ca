//! Standard output. All text passes through here, so that nothing a peer sent can drive the terminal.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::{Error, Result, Table};

pub(crate) struct Output(BufWriter<io::Stdout>);

impl Output {
    pub(crate) fn new() -> Self {
        Self(BufWriter::with_capacity(1 << 16, io::stdout()))
    }

    /// Prints one line: a line break in `text` is escaped like any control character.
    pub(crate) fn line(&mut self, text: impl Display) -> Result {
        writeln!(self.0, "{}", harmless(&text.to_string())).map_err(Error::output)
    }

    pub(crate) fn lines(&mut self, text: &str) -> Result {
        text.lines().try_for_each(|line| self.line(line))
    }

    pub(crate) fn table(&mut self, mut table: Table) -> Result {
        table.take_lines().iter().try_for_each(|line| self.line(line))
    }

    pub(crate) fn json(&mut self, value: &(impl Serialize + ?Sized)) -> Result {
        self.lines(&lay_out(&to_json(value)))
    }

    /// Prints one JSON text on one line, as part of a stream.
    pub(crate) fn json_line(&mut self, value: &(impl Serialize + ?Sized)) -> Result {
        self.line(to_json(value))
    }

    pub(crate) fn flush(&mut self) -> Result {
        self.0.flush().map_err(Error::output)
    }
}

pub(crate) fn to_json(value: &(impl Serialize + ?Sized)) -> String {
    serde_json::to_string(value).expect("the API's types have a JSON form")
}

/// Prints a remark on standard error. Nobody is left to tell if that fails.
pub(crate) fn remark(text: impl Display) {
    for line in text.to_string().lines() {
        let _ = writeln!(io::stderr(), "{}", harmless(line));
    }
}

/// Escapes control characters and those that reorder text, in a way that leaves JSON valid.
pub(crate) fn harmless(text: &str) -> Cow<'_, str> {
    let harmful = |c: char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(harmful) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        let _ = if harmful(c) { write!(escaped, "\\u{:04x}", u32::from(c)) } else { escaped.write_char(c) };
    }
    escaped.into()
}

/// Indents compact JSON, keeping the order of its keys. What is short stays on one line, so a table has
/// an entry a line.
pub(crate) fn lay_out(json: &str) -> String {
    lay_out_within(json, 72, 200)
}

/// Spaces compact JSON, on one line.
pub(crate) fn lay_out_line(json: &str) -> String {
    lay_out_within(json, usize::MAX, usize::MAX)
}

fn lay_out_within(json: &str, short_section: usize, short_entry: usize) -> String {
    let mut text = String::with_capacity(json.len() * 5 / 4);
    let (mut depth, mut inline_depth, mut copied) = (0, None, 0);
    for (at, mark) in punctuation(json) {
        text.push_str(json[copied..at].trim());
        copied = at + 1;
        let new_line = |text: &mut String, depth: usize| text.extend(std::iter::once("\n").chain(vec!["  "; depth]));
        match mark {
            '{' | '[' => {
                if inline_depth.is_none()
                    && closes_within(&json[at..], if depth < 2 { short_section } else { short_entry })
                {
                    inline_depth = Some(depth);
                }
                depth += 1;
                text.push(mark);
                if inline_depth.is_none() {
                    new_line(&mut text, depth);
                }
            }
            '}' | ']' => {
                depth -= 1;
                if inline_depth.is_none() {
                    new_line(&mut text, depth);
                }
                inline_depth = inline_depth.filter(|&began| began != depth);
                text.push(mark);
            }
            ',' if inline_depth.is_none() => {
                text.push(mark);
                new_line(&mut text, depth);
            }
            _ => text.extend([mark, ' ']),
        }
    }
    text + json[copied..].trim()
}

fn closes_within(json: &str, length: usize) -> bool {
    let mut depth = 0;
    punctuation(json).take_while(|&(at, _)| at < length).any(|(_, mark)| {
        depth += i32::from("{[".contains(mark)) - i32::from("}]".contains(mark));
        depth == 0
    })
}

/// The brackets, commas and colons that stand outside strings.
fn punctuation(json: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quoted, mut escaped) = (false, false);
    json.char_indices().filter(move |&(_, c)| {
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        !quoted && matches!(c, '{' | '}' | '[' | ']' | ',' | ':')
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn a_peers_text_cannot_drive_the_terminal_or_break_json() {
        let name = "a\u{1b}]0;x\u{7}\u{9b}2J\u{202e}\né";
        assert_eq!(harmless(name), r"a\u001b]0;x\u0007\u009b2J\u202e\u000aé");
        assert_eq!(serde_json::from_str::<String>(&harmless(&to_json(name))).unwrap(), name);
    }

    #[test]
    fn layout_keeps_the_value_and_puts_an_entry_on_a_line() {
        let entry = json!({"name": "a\\\"{[,:\\", "labels": [1, 2], "none": {}});
        let document = json!({"entries": vec![entry; 5], "version": 1});
        let text = lay_out(&document.to_string());
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), document);
        assert_eq!(text.lines().nth(2), Some(r#"    {"labels": [1, 2], "name": "a\\\"{[,:\\", "none": {}},"#));
        assert_eq!(text.lines().count(), 10);
    }
}
