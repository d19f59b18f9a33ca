use std::{ffi::c_int, io};

use crate::logging;

/// What failed, why, and where that is known, what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    pub(crate) fn advise(self, advice: impl AsRef<str>) -> Self {
        Self(format!("{}. {}", self.0, advice.as_ref()))
    }
}

/// Makes a call that returns a negative errno. A failure quotes what DPDK logged, which says more than the number.
pub(crate) fn attempt(what: impl FnOnce() -> String, call: impl FnOnce() -> c_int) -> Result<c_int, Error> {
    let (result, complaints) = logging::collect(call);
    if result >= 0 {
        return Ok(result);
    }
    let cause =
        if complaints.is_empty() { io::Error::from_raw_os_error(-result).to_string() } else { complaints.join("; ") };
    Err(Error(format!("{}: {}", what(), cause.trim_end_matches('.'))))
}

/// The failure of a call that reports through `rte_errno`, as a negative errno.
pub(crate) fn last_errno() -> c_int {
    // SAFETY: reads a thread-local integer.
    -unsafe { dpdk_sys::lsr_errno() }.abs().max(1)
}
