//! The methods of the management socket, with their parameters and results.

mod daemon;
mod event;
mod named;
mod stats;
mod tables;
mod te;
mod transaction;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use crate::error::{Code, Error, Result};
pub use daemon::*;
pub use event::*;
pub use named::{NameKey, Named, NamedEntries};
pub use stats::*;
pub use tables::*;
pub use te::*;
pub use transaction::*;

/// Where `lsrd` listens and `lsrctl` connects unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/lsr/lsrd.sock";

/// Rises only when a client written for an earlier one could break.
pub const API_VERSION: u32 = 1;

/// A JSON-RPC method. Declare one with [`methods!`](crate::methods).
pub trait Method: 'static {
    const NAME: &'static str;
    const SUMMARY: &'static str;
    type Params: Serialize + DeserializeOwned + JsonSchema + Send;
    type Result: Serialize + DeserializeOwned + JsonSchema;
}

/// Declares methods: a doc comment, then `Marker = "name": Params => Result;`.
#[macro_export]
macro_rules! methods {
    ($($(#[doc = $summary:literal])+ $marker:ident = $name:literal: $params:ty => $result:ty;)*) => {$(
        $(#[doc = $summary])+
        pub enum $marker {}

        impl $crate::api::Method for $marker {
            const NAME: &'static str = $name;
            const SUMMARY: &'static str = concat!($($summary),+).trim_ascii();
            type Params = $params;
            type Result = $result;
        }
    )*};
}

/// The parameters of a method that takes none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "no parameters")]
pub struct NoParams {}

/// The result of a method that has nothing to tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Done {}
