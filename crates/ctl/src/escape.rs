//! Keeps other people's text from driving the terminal.

use std::borrow::Cow;
use std::fmt::Write;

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_cannot_drive_the_terminal_or_break_json() {
        let name = "a\u{1b}]0;x\u{7}\u{9b}2J\u{202e}\né";
        assert_eq!(harmless(name), r"a\u001b]0;x\u0007\u009b2J\u202e\u000aé");
        assert_eq!(serde_json::from_str::<String>(&harmless(&serde_json::to_string(name).unwrap())).unwrap(), name);
    }
}
