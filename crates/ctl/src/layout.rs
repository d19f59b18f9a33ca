//! JSON laid out for people.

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
    fn layout_keeps_the_value_and_puts_an_entry_on_a_line() {
        let entry = json!({"name": "a\\\"{[,:\\", "labels": [1, 2], "none": {}});
        let document = json!({"entries": vec![entry; 5], "version": 1});
        let text = lay_out(&document.to_string());
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), document);
        assert_eq!(text.lines().nth(2), Some(r#"    {"labels": [1, 2], "name": "a\\\"{[,:\\", "none": {}},"#));
        assert_eq!(text.lines().count(), 10);
    }
}
