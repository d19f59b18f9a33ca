//! Standard output. All text passes through here, so that nothing a peer sent can drive the terminal.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::escape::harmless;
use crate::layout::lay_out;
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
