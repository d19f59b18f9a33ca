//! Wakes a thread that sleeps, and costs no system call while it is awake.

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::atomic::{
        AtomicBool,
        Ordering::{Relaxed, SeqCst},
        fence,
    },
};

use nix::sys::eventfd::{EfdFlags, EventFd};

/// The sleeper arms it, looks for work once more, and only then waits for it to be readable. Whoever leaves work
/// rings afterwards. The two fences ensure that either the work is seen, or the bell.
#[repr(align(128))]
pub(crate) struct Doorbell {
    armed: AtomicBool,
    event: EventFd,
}

impl Doorbell {
    pub(crate) fn new() -> nix::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { armed: AtomicBool::new(false), event })
    }

    pub(crate) fn ring(&self) {
        fence(SeqCst);
        if self.armed.load(Relaxed) && self.armed.swap(false, Relaxed) {
            // It fails only when it is already readable.
            let _ = self.event.write(1);
        }
    }

    pub(crate) fn arm(&self) {
        self.armed.store(true, Relaxed);
        fence(SeqCst);
    }

    pub(crate) fn disarm(&self) {
        self.armed.store(false, Relaxed);
    }

    /// Makes it unreadable again.
    pub(crate) fn silence(&self) {
        let _ = self.event.read();
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sounds_once_and_only_when_armed() {
        let bell = Doorbell::new().unwrap();
        bell.ring();
        assert!(bell.event.read().is_err());
        bell.arm();
        bell.ring();
        bell.ring();
        assert_eq!(bell.event.read(), Ok(1));
    }
}
