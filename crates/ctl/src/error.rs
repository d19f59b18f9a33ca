//! Why a command did not succeed, and the exit status that says so.

use std::{fmt::Display, io, path::Path};

use lsr_model::api;

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Success = 0,
    Failed = 1,
    Usage = 2,
    Unreachable = 3,
    Refused = 4,
    NotFound = 5,
    File = 6,
}

impl Status {
    pub(crate) const MEANINGS: [(Self, &str); 7] = [
        (Self::Success, "The command did what was asked."),
        (Self::Failed, "The command ran, and the answer is no: a probe or a check failed."),
        (Self::Usage, "The command line or an input file is wrong. Nothing changed."),
        (Self::Unreachable, "The router could not be reached, or did not answer."),
        (Self::Refused, "The router refused. Nothing changed."),
        (Self::NotFound, "What the command names does not exist. Nothing changed."),
        (Self::File, "A local file could not be read or written."),
    ];
}

#[derive(Debug)]
pub(crate) struct Error {
    pub status: Status,
    /// Empty if the output has said it all.
    pub message: String,
    /// The word of the command that is at fault.
    pub word: Option<usize>,
    /// The router's own error object.
    pub refusal: Option<Box<api::Error>>,
}

impl Error {
    pub(crate) fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string(), word: None, refusal: None }
    }

    /// Success if `passed`, else the status of a failed check, whose findings are already printed.
    pub(crate) fn unless(passed: bool) -> Result {
        if passed { Ok(()) } else { Err(Self::new(Status::Failed, "")) }
    }

    pub(crate) fn at_word(word: Option<usize>, message: impl Display) -> Self {
        Self { word, ..Self::new(Status::Usage, message) }
    }

    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        Self::new(Status::File, format!("{}: {cause}", path.display()))
    }

    /// A reader that has seen enough, as `head` does, is no failure.
    pub(crate) fn output(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::new(Status::Success, ""),
            _ => Self::new(Status::File, format!("cannot write the output: {cause}")),
        }
    }

    /// Says where the error is, before its message.
    pub(crate) fn within(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Shows the command after the first line of the message, with a mark under the word at fault.
    pub(crate) fn marking(self, words: &[&str]) -> Self {
        use unicode_width::UnicodeWidthStr;

        let Some(at) = self.word else { return self };
        let words: Vec<_> = words.iter().map(|word| crate::escape::harmless(word)).collect();
        let indent: usize = words.iter().take(at).map(|word| word.width() + 1).sum();
        let mark = "^".repeat(words.get(at).map_or(1, |word| word.width().max(1)));
        let (first, rest) = self.message.split_at(self.message.find('\n').unwrap_or(self.message.len()));
        let message = format!("{first}\n  {}\n  {}{mark}{rest}", words.join(" "), " ".repeat(indent));
        Self { message, word: None, ..self }
    }
}

impl From<lsr_model::Invalid> for Error {
    fn from(cause: lsr_model::Invalid) -> Self {
        Self::new(Status::Usage, cause)
    }
}

impl From<api::Error> for Error {
    fn from(refusal: api::Error) -> Self {
        let status = if refusal.code == api::Code::NotFound { Status::NotFound } else { Status::Refused };
        Self { status, message: refusal.to_string(), word: None, refusal: Some(Box::new(refusal)) }
    }
}
