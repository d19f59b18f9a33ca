//! Reads JSON as people save it, and says where and why it is wrong.
//!
//! A good document costs one pass over its structure and one typed parse. Everything that only
//! serves a message is worked out after a failure.

mod encoding;
mod explain;
#[cfg(test)]
mod tests;
mod walk;

use std::ops::Range;

use serde::de::DeserializeOwned;

use crate::error::{Code, Error, Result};
pub use encoding::to_utf8;
pub use explain::nearest;
use walk::Survey;

/// Arrays and objects inside each other.
const MAX_DEPTH: usize = 32;

/// A type that may be very large.
pub trait Bulk: Sized {
    /// What [`parse`] gives for `text`, or else `None`.
    fn read_quickly(text: &str) -> Option<Self>;
}

/// The text of a file, with its comments and trailing commas blanked out.
pub struct Document {
    text: String,
}

impl Document {
    /// Takes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        let mut bytes = encoding::to_utf8(bytes)?;
        let Survey { extras, unclosed } = walk::survey(&bytes)?;
        extras.into_iter().for_each(|extra| blank(&mut bytes, extra));
        if let Some(cut) = unclosed {
            return Err(explain::cut_short(&bytes, cut));
        }
        // Only now, so that a comment may be in any code page.
        let text = String::from_utf8(bytes).map_err(|error| {
            let cause = "this is not UTF-8: save the file as UTF-8 or UTF-16";
            syntax_error(error.as_bytes(), error.utf8_error().valid_up_to(), cause)
        })?;
        Ok(Self { text })
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        typed(&self.text).map_err(|error| self.locate(error))
    }

    /// The same as `parse`, in less time.
    pub fn parse_bulk<T: Bulk + DeserializeOwned>(&self) -> Result<T> {
        T::read_quickly(&self.text).map_or_else(|| self.parse(), Ok)
    }

    /// Adds the line of the error's path, or of as much of it as the document has.
    pub fn locate(&self, error: Error) -> Error {
        let text = self.text.as_bytes();
        let line = error.line.or_else(|| walk::find(text, &error.path).map(|offset| line_at(text, offset)));
        Error { line, ..error }
    }
}

/// Reads JSON without comments, such as a call's parameters. Errors have a path and no line.
pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    walk::survey(text.as_bytes()).and_then(|_| typed(text)).map_err(|error| Error { line: None, ..error })
}

fn typed<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let again = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text));
        explain::refusal(text, &error, again.err().as_ref().map(serde_path_to_error::Error::path))
    })
}

/// The path of `key` in the object at `path`.
pub fn member(path: &str, key: &str) -> String {
    let key = explain::shortened(key, 80);
    let plain = !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || "_-$".contains(c));
    match (plain, path.is_empty()) {
        (true, true) => key,
        (true, false) => format!("{path}.{key}"),
        (false, _) => format!("{path}[{key:?}]"),
    }
}

/// Refuses the first entry of the list at `path` that has the key of an earlier one.
pub fn ensure_distinct<'a, T, K: Ord>(path: &str, list: &'a [T], key: impl Fn(&'a T) -> K) -> Result<()> {
    if list.iter().map(&key).is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    let key_at = |index: usize| key(&list[index]);
    let mut order: Vec<usize> = (0..list.len()).collect();
    order.sort_by_key(|&index| key_at(index));
    match order.windows(2).filter(|pair| key_at(pair[0]) == key_at(pair[1])).min_by_key(|pair| pair[1]) {
        Some(&[first, second]) => Err(Error::invalid(
            format!("{path}[{second}]"),
            format!("duplicate entry: {path}[{first}] has the same key"),
        )),
        _ => Ok(()),
    }
}

fn blank(text: &mut [u8], range: Range<usize>) {
    text[range].iter_mut().filter(|byte| !b"\r\n".contains(byte)).for_each(|byte| *byte = b' ');
}

/// A line ends with LF, CRLF or CR.
fn line_at(text: &[u8], offset: usize) -> usize {
    let ends_line = |at: usize| text[at] == b'\n' || (text[at] == b'\r' && text.get(at + 1) != Some(&b'\n'));
    1 + (0..offset.min(text.len())).filter(|&at| ends_line(at)).count()
}

fn syntax_error(text: &[u8], offset: usize, cause: impl std::fmt::Display) -> Error {
    Error { line: Some(line_at(text, offset)), ..Error::new(Code::Syntax, cause) }
}
