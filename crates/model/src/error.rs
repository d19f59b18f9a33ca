use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::text::display_as_json;

pub type Result<T> = std::result::Result<T, Error>;

macro_rules! codes {
    ($($variant:ident $number:literal $meaning:literal,)*) => {
        /// The kind of an error. Names and numbers never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum Code {
            $(#[doc = $meaning] $variant,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn number(self) -> i32 {
                match self { $(Self::$variant => $number,)* }
            }
        }
    };
}

codes! {
    Syntax -32700 "The text is not JSON.",
    BadRequest -32600 "The text is not a JSON-RPC 2.0 request.",
    UnknownMethod -32601 "No method has that name.",
    Invalid -32602 "A value is wrong in itself, missing or given twice.",
    Failed -32603 "The system refused the router something that it needed.",
    NotFound 1 "Something that is named does not exist.",
    Conflict 2 "The change contradicts another entry, or removes what is in use.",
    Limit 3 "A size or a number is past its limit.",
    NeedsRestart 4 "The change cannot be made while the router runs.",
    Unconfirmed 5 "An earlier commit waits to be confirmed or rolled back.",
    Storage 6 "The change could not be stored.",
    Stalled 7 "A worker did not take the change in time.",
    Busy 8 "The router has no room for this now; try again.",
    Timeout 9 "The client was too slow.",
    NotConfigured 10 "The feature is off.",
}

display_as_json!(Code);

/// Why a call or a configuration was refused. Its JSON form is JSON-RPC's error object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(from = "ErrorJson", into = "ErrorJson")]
pub struct Error {
    pub code: Code,
    /// The value at fault, such as `ilm[3].paths[0].via`; empty if it is the whole.
    pub path: String,
    /// Where that value is in a file.
    pub line: Option<usize>,
    pub cause: String,
}

impl Error {
    pub fn new(code: Code, cause: impl fmt::Display) -> Self {
        Self { code, path: String::new(), line: None, cause: cause.to_string() }
    }

    pub fn invalid(path: impl AsRef<str>, cause: impl fmt::Display) -> Self {
        Self::new(Code::Invalid, cause).within(path.as_ref())
    }

    /// The same error, seen from a document that has the value at `outer`.
    pub fn within(mut self, outer: &str) -> Self {
        let bare = outer.is_empty() || self.path.is_empty() || self.path.starts_with('[');
        self.path = format!("{outer}{}{}", if bare { "" } else { "." }, self.path);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if !self.path.is_empty() {
            write!(f, "{}: ", self.path)?;
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Error {}

/// Why a call was refused.
#[derive(Serialize, Deserialize, JsonSchema)]
struct ErrorJson {
    /// The number of `data.reason`.
    code: i32,
    /// All of `data`, for people.
    message: String,
    data: ErrorData,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct ErrorData {
    reason: Code,
    /// The value at fault, from `params` down; empty if it is the whole.
    path: String,
    /// Where that value is in the configuration file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    line: Option<usize>,
    cause: String,
}

impl From<Error> for ErrorJson {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        let Error { code, path, line, cause } = error;
        Self { code: code.number(), message, data: ErrorData { reason: code, path, line, cause } }
    }
}

impl From<ErrorJson> for Error {
    fn from(ErrorJson { data, .. }: ErrorJson) -> Self {
        Self { code: data.reason, path: data.path, line: data.line, cause: data.cause }
    }
}
