use std::io;

/// Something that the kernel refused, with what to do about it where that is known.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}{}", advice.map(|advice| format!("; {advice}")).unwrap_or_default())]
pub struct Error {
    action: String,
    cause: io::Error,
    advice: Option<&'static str>,
}

impl Error {
    /// Gives this advice if the cause is one of these error numbers.
    pub(crate) fn advise(mut self, errors: &[i32], advice: &'static str) -> Self {
        if self.cause.raw_os_error().is_some_and(|error| errors.contains(&error)) {
            self.advice = Some(advice);
        }
        self
    }
}

pub(crate) trait Context<T> {
    /// Names the action, to follow "cannot".
    fn doing(self, action: impl FnOnce() -> String) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn doing(self, action: impl FnOnce() -> String) -> Result<T, Error> {
        self.map_err(|cause| {
            Error { action: action(), cause: cause.into(), advice: None }.advise(
                &[libc::EPERM, libc::EACCES],
                "run as root or with CAP_NET_ADMIN, or set \"host\": false on every interface",
            )
        })
    }
}
