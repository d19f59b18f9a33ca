//! The loop of a thread that keeps one kernel table and the router in step.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lsr_model::Change;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;
use tokio::sync::mpsc::Sender;

use crate::netlink::{Message, Netlink, Received};

/// Changes in one batch for the RIB, and notifications read between two looks at the other work.
pub(crate) const BATCH: usize = 1024;
/// Lets a burst of link and address events end in one resynchronization.
const SETTLE: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_secs(1);

/// Whether what is known of the kernel's table can still be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Knowledge {
    Current,
    Stale,
}

impl Knowledge {
    pub(crate) fn stale_if(stale: bool) -> Self {
        if stale { Self::Stale } else { Self::Current }
    }
}

pub(crate) trait Task: Default {
    const THREAD: &str;
    /// The netlink groups to listen to.
    const GROUPS: &[u32];
    /// Whether to be spared the notifications of the task's own requests.
    const SKIP_OWN: bool;
    /// What the owner has asked for since the last look. A later order for an object replaces an earlier one.
    type Orders: Default + Send + 'static;

    fn obey(&mut self, orders: Self::Orders) -> Knowledge;
    fn notice(&mut self, notification: &Message) -> Knowledge;
    /// Reads the kernel's table anew.
    fn resync(&mut self, netlink: &mut Netlink) -> io::Result<()>;
    /// Writes some of what is due to the kernel, and tells whether more is.
    fn write(&mut self, netlink: &mut Netlink) -> io::Result<bool>;
    /// Up to [`BATCH`] changes that the RIB has not heard of.
    fn take_changes(&mut self) -> Vec<Change>;
}

/// The owner's end. The thread ends soon after it is dropped.
pub(crate) struct Handle<T: Task> {
    orders: Arc<Mutex<T::Orders>>,
    bell: UnixStream,
}

impl<T: Task> Handle<T> {
    pub(crate) fn spawn(changes: Sender<Vec<Change>>) -> io::Result<Self> {
        let (bell, ear) = UnixStream::pair()?;
        bell.set_nonblocking(true)?;
        ear.set_nonblocking(true)?;
        let requests = Netlink::open()?;
        let notifications = Netlink::listen(T::GROUPS)?;
        if T::SKIP_OWN {
            notifications.skip_caused_by(&requests)?;
        }
        let orders = Arc::<Mutex<T::Orders>>::default();
        let shared = orders.clone();
        let links = Links { requests, notifications, ear, changes };
        std::thread::Builder::new().name(T::THREAD.into()).spawn(move || links.run::<T>(&shared))?;
        Ok(Self { orders, bell })
    }

    pub(crate) fn order(&self, edit: impl FnOnce(&mut T::Orders)) {
        edit(&mut self.orders.lock());
        // A bell too full to ring is ringing already.
        let _ = io::Write::write(&mut &self.bell, &[0]);
    }
}

/// The thread's ways to the kernel and to its owner.
struct Links {
    requests: Netlink,
    notifications: Netlink,
    ear: UnixStream,
    changes: Sender<Vec<Change>>,
}

impl Links {
    fn run<T: Task>(mut self, orders: &Mutex<T::Orders>) {
        let mut task = T::default();
        let mut schedule = Schedule { due: None, not_before: Instant::now() };
        let mut busy = false;
        while self.wait(if busy { Some(Duration::ZERO) } else { schedule.remaining() }) {
            let orders = std::mem::take(&mut *orders.lock());
            schedule.note(task.obey(orders));
            for _ in 0..BATCH {
                match self.notifications.receive(|message| schedule.note(task.notice(&message))) {
                    Received::Some => {}
                    Received::Nothing => break,
                    Received::Overrun => {
                        log::info!("{}: netlink overran, so the kernel's table is read anew", T::THREAD);
                        schedule.note(Knowledge::Stale);
                    }
                }
            }
            if schedule.remaining() == Some(Duration::ZERO) {
                let began = Instant::now();
                self.notifications.discard();
                let outcome = task.resync(&mut self.requests);
                // Resting as long as the work took leaves time to pass its result on.
                schedule = Schedule { due: None, not_before: Instant::now() + began.elapsed() };
                schedule.retry_after::<T, _>(outcome);
            }
            busy = schedule.retry_after::<T, _>(task.write(&mut self.requests)) == Some(true);
            let changes = task.take_changes();
            if !changes.is_empty() {
                busy = true;
                if self.changes.blocking_send(changes).is_err() {
                    return;
                }
            }
        }
    }

    /// Waits for orders or notifications, and tells whether the owner is still there.
    fn wait(&mut self, limit: Option<Duration>) -> bool {
        let timeout = limit.map_or(PollTimeout::NONE, |limit| {
            u16::try_from(limit.as_micros().div_ceil(1000)).unwrap_or(u16::MAX).into()
        });
        let mut sources = [self.ear.as_fd(), self.notifications.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        // An interrupted wait only brings the next round forward.
        let _ = poll(&mut sources, timeout);
        !matches!(io::Read::read(&mut self.ear, &mut [0; 512]), Ok(0))
    }
}

/// When to resynchronize next.
struct Schedule {
    due: Option<Instant>,
    not_before: Instant,
}

impl Schedule {
    fn note(&mut self, knowledge: Knowledge) {
        if knowledge == Knowledge::Stale {
            self.due.get_or_insert_with(|| self.not_before.max(Instant::now() + SETTLE));
        }
    }

    fn retry_after<T: Task, R>(&mut self, outcome: io::Result<R>) -> Option<R> {
        outcome
            .inspect_err(|error| {
                if error.kind() != io::ErrorKind::Interrupted {
                    log::warn!("{}: netlink failed, and is tried again: {error}", T::THREAD);
                    self.not_before = Instant::now() + RETRY;
                }
                self.note(Knowledge::Stale);
            })
            .ok()
    }

    fn remaining(&self) -> Option<Duration> {
        self.due.map(|due| due.saturating_duration_since(Instant::now()))
    }
}
