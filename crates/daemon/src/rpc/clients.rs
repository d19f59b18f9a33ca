//! What the clients share: a number of seats, and a budget of memory.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::Instant;

use lsr_model::api::{Code, Error, Result};
use tokio::sync::Notify;

use super::{BUFFERED_BYTES, CLIENTS, SMALL_BYTES};

#[derive(Default)]
pub(super) struct Clients {
    seats: RefCell<Vec<Weak<Seat>>>,
    buffered: Cell<usize>,
}

pub(super) struct Seat {
    clients: Rc<Clients>,
    /// Since when the daemon has waited for this client's next request.
    pub(super) idle_since: Cell<Option<Instant>>,
    pub(super) evicted: Notify,
    buffered: Cell<usize>,
}

impl Clients {
    /// When all seats are taken, the client that has been silent longest gives up its own.
    pub(super) fn admit(self: &Rc<Self>) -> Result<Rc<Seat>> {
        let mut seats = self.seats.borrow_mut();
        seats.retain(|seat| seat.strong_count() > 0);
        if seats.len() >= CLIENTS {
            let idle = seats.iter().enumerate().filter_map(|(at, seat)| Some((seat.upgrade()?.idle_since.get()?, at)));
            let (_, at) = idle.min().ok_or_else(crowded)?;
            if let Some(seat) = seats.swap_remove(at).upgrade() {
                seat.evicted.notify_one();
            }
        }
        let idle_since = Cell::new(Some(Instant::now()));
        let seat = Rc::new(Seat { clients: self.clone(), idle_since, evicted: Notify::new(), buffered: Cell::new(0) });
        seats.push(Rc::downgrade(&seat));
        Ok(seat)
    }
}

pub(super) fn crowded() -> Error {
    Error::new(Code::Busy, format!("the daemon serves at most {CLIENTS} clients at once"))
}

impl Seat {
    /// Notes how much memory this client takes now.
    pub(super) fn hold(&self, bytes: usize) {
        let bytes = if bytes > SMALL_BYTES { bytes } else { 0 };
        self.clients.buffered.set(self.clients.buffered.get() - self.buffered.replace(bytes) + bytes);
    }

    pub(super) fn ensure_room(&self) -> Result<()> {
        if self.clients.buffered.get() <= BUFFERED_BYTES {
            return Ok(());
        }
        let cause = format!("large requests and answers already take the {} MiB set aside", BUFFERED_BYTES >> 20);
        Err(Error::new(Code::Busy, cause))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.hold(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_comes_back_when_a_client_goes() {
        let clients = Rc::new(Clients::default());
        let (first, second) = (clients.admit().unwrap(), clients.admit().unwrap());
        first.hold(BUFFERED_BYTES);
        second.hold(SMALL_BYTES);
        assert_eq!(second.ensure_room(), Ok(()));
        second.hold(SMALL_BYTES + 1);
        assert_eq!(second.ensure_room().unwrap_err().code, Code::Busy);
        drop(first);
        assert_eq!(second.ensure_room(), Ok(()));
    }
}
