//! A walk over the structure of a text that need not be valid JSON. What is not, the parser reports.

use std::borrow::Cow;
use std::ops::Range;

use super::{MAX_DEPTH, line_at, member, syntax_error};
use crate::error::{Code, Error, Result};

/// An array or object that has begun and not ended.
struct Level {
    opened_at: usize,
    is_object: bool,
    /// Members so far.
    count: usize,
    /// Where its keys begin in `Walk::keys`.
    first_key: usize,
}

enum Step {
    /// A key, or an array's element, begins here.
    Member(usize),
    /// The innermost level is about to end.
    Closing,
    Comment(Range<usize>),
    TrailingComma(usize),
    EndlessComment(usize),
}

struct Walk<'a> {
    text: &'a [u8],
    at: usize,
    levels: Vec<Level>,
    /// The keys of every open object, with their quotes.
    keys: Vec<Range<usize>>,
    /// No member has begun since the last bracket or comma.
    member_due: bool,
    /// A comma that follows a member and that nothing has followed yet.
    comma: Option<usize>,
    closing: bool,
}

impl<'a> Walk<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self { text, at: 0, levels: Vec::new(), keys: Vec::new(), member_due: false, comma: None, closing: false }
    }

    #[inline(always)]
    fn step(&mut self) -> Option<Step> {
        if std::mem::take(&mut self.closing)
            && let Some(level) = self.levels.pop()
        {
            self.keys.truncate(level.first_key);
        }
        loop {
            let start = self.at;
            match *self.text.get(start)? {
                b' ' | b'\t' | b'\r' | b'\n' | b':' => self.at += 1,
                b',' => {
                    self.comma = (!self.member_due).then_some(start);
                    self.member_due = true;
                    self.at += 1;
                }
                b'}' | b']' => {
                    if let Some(comma) = self.comma.take() {
                        return Some(Step::TrailingComma(comma));
                    }
                    (self.member_due, self.closing) = (false, true);
                    self.at += 1;
                    return Some(Step::Closing);
                }
                b'/' | b'#' if let Some(comment) = self.comment() => return Some(comment),
                _ if self.member_due => return Some(self.member()),
                b'"' => self.skip_string(),
                bracket @ (b'{' | b'[') => {
                    let is_object = bracket == b'{';
                    self.levels.push(Level { opened_at: start, is_object, count: 0, first_key: self.keys.len() });
                    self.member_due = true;
                    self.at += 1;
                    if self.levels.len() > MAX_DEPTH {
                        return None;
                    }
                }
                _ => self.at += 1,
            }
        }
    }

    #[inline(always)]
    fn member(&mut self) -> Step {
        let start = self.at;
        (self.member_due, self.comma) = (false, None);
        if let Some(level) = self.levels.last_mut() {
            level.count += 1;
            if level.is_object && self.text[start] == b'"' {
                self.skip_string();
                self.keys.push(start..self.at);
            }
        }
        Step::Member(start)
    }

    /// A string cannot span lines, so a missing quote spoils one line only.
    #[inline(always)]
    fn skip_string(&mut self) {
        let mut at = self.at + 1;
        while let Some(&byte) = self.text.get(at) {
            at += if byte == b'\\' { 2 } else { 1 };
            if byte == b'"' || byte == b'\n' {
                break;
            }
        }
        self.at = at.min(self.text.len());
    }

    fn comment(&mut self) -> Option<Step> {
        let (start, rest) = (self.at, &self.text[self.at..]);
        let length = match rest {
            [b'#', ..] | [b'/', b'/', ..] => Some(rest.iter().take_while(|byte| !b"\r\n".contains(byte)).count()),
            [b'/', b'*', inside @ ..] => inside.windows(2).position(|pair| pair == b"*/").map(|inside| inside + 4),
            _ => return None,
        };
        self.at += length.unwrap_or(rest.len());
        Some(length.map_or(Step::EndlessComment(start), |_| Step::Comment(start..self.at)))
    }

    /// The key as the parser will read it.
    fn key(&self, quoted: &Range<usize>) -> Cow<'a, [u8]> {
        let text = &self.text[quoted.clone()];
        if text.contains(&b'\\')
            && let Ok(unescaped) = serde_json::from_slice::<String>(text)
        {
            return Cow::Owned(unescaped.into_bytes());
        }
        Cow::Borrowed(text[1..].strip_suffix(b"\"").unwrap_or(&text[1..]))
    }

    /// The path of the current member of the level at `depth`, the outermost being 1.
    fn path(&self, depth: usize) -> String {
        let mut path = String::new();
        for (index, level) in self.levels.iter().enumerate().take(depth).filter(|(_, level)| level.count > 0) {
            let keys_end = self.levels.get(index + 1).map_or(self.keys.len(), |inner| inner.first_key);
            path = match self.keys[level.first_key..keys_end].last() {
                Some(key) => member(&path, &String::from_utf8_lossy(&self.key(key))),
                None if level.is_object => path,
                None => format!("{path}[{}]", level.count - 1),
            };
        }
        path
    }

    /// Refuses the innermost object if it has a key twice. `sorted` is only room to work in.
    fn ensure_distinct_keys(&self, sorted: &mut Vec<(Cow<'a, [u8]>, usize)>) -> Result<()> {
        let keys = self.levels.last().map_or(&[][..], |level| &self.keys[level.first_key..]);
        if keys.len() < 2 {
            return Ok(());
        }
        sorted.clear();
        sorted.extend(keys.iter().map(|key| (self.key(key), key.start)));
        sorted.sort_unstable_by(|(a, a_at), (b, b_at)| a.len().cmp(&b.len()).then_with(|| (a, a_at).cmp(&(b, b_at))));
        let Some([(key, first), (_, second)]) = sorted.windows(2).find(|pair| pair[0].0 == pair[1].0) else {
            return Ok(());
        };
        let path = member(&self.path(self.levels.len() - 1), &String::from_utf8_lossy(key));
        let cause = format!("duplicate key: it is already on line {}", line_at(self.text, *first));
        Err(Error { line: Some(line_at(self.text, *second)), ..Error::invalid(path, cause) })
    }
}

pub(super) struct Survey {
    /// Comments and trailing commas.
    pub(super) extras: Vec<Range<usize>>,
    pub(super) unclosed: Option<Unclosed>,
}

/// The innermost array or object that the text ends in.
pub(super) struct Unclosed {
    pub(super) path: String,
    pub(super) opened_at: usize,
}

/// Refuses duplicate keys and deep nesting, which the parser would let through.
pub(super) fn survey(text: &[u8]) -> Result<Survey> {
    let (mut walk, mut extras, mut sorted) = (Walk::new(text), Vec::new(), Vec::new());
    while let Some(step) = walk.step() {
        match step {
            Step::Member(_) => {}
            Step::Closing => walk.ensure_distinct_keys(&mut sorted)?,
            Step::Comment(range) => extras.push(range),
            Step::TrailingComma(at) => extras.push(at..at + 1),
            Step::EndlessComment(at) => return Err(syntax_error(text, at, "the comment that begins here never ends")),
        }
    }
    if walk.levels.len() > MAX_DEPTH {
        let cause = format!("arrays and objects nest more than {MAX_DEPTH} deep");
        return Err(Error { code: Code::Limit, ..syntax_error(text, walk.at, cause) });
    }
    let unclosed = |level: &Level| Unclosed { path: walk.path(walk.levels.len() - 1), opened_at: level.opened_at };
    Ok(Survey { extras, unclosed: walk.levels.last().map(unclosed) })
}

/// The offset of the member at `path`, or else of the nearest member that would hold it.
pub(super) fn find(text: &[u8], path: &str) -> Option<usize> {
    let (mut walk, mut matched, mut found) = (Walk::new(text), 0, None);
    while let Some(step) = walk.step() {
        let Step::Member(offset) = step else { continue };
        let depth = walk.levels.len();
        if depth <= matched {
            break;
        }
        let leads_there = |rest: &str| rest.is_empty() || rest.starts_with(['.', '[']);
        if depth == matched + 1 && path.strip_prefix(&walk.path(depth)).is_some_and(leads_there) {
            (matched, found) = (depth, Some(offset));
        }
    }
    found
}
