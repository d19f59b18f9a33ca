use std::{os::fd::OwnedFd, ptr, sync::Arc};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

use crate::{Mbuf, device::Handle};

/// The only handle to one receive queue of a running port.
pub struct RxQueue {
    pub(crate) port: u16,
    pub(crate) queue: u16,
    pub(crate) socket: Option<Arc<OwnedFd>>,
    pub(crate) _open: Arc<Handle>,
}

impl RxQueue {
    /// Adds to `burst` what has arrived, as far as there is room.
    #[inline]
    pub fn receive<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) {
        const { assert!(N <= u16::MAX as usize) };
        let held = burst.len();
        // SAFETY: the queue runs and is ours alone. The driver stores at most as many pointers as there is room
        // for, each to an unshared buffer, and `Mbuf` is a transparent pointer.
        unsafe {
            let free = burst.as_mut_ptr().add(held).cast();
            let received = sys::lsr_rx_burst(self.port, self.queue, free, (N - held) as u16);
            burst.set_len(held + usize::from(received));
        }
    }

    /// A socket that is readable while frames wait, if the device has one.
    pub fn socket(&self) -> Option<Arc<OwnedFd>> {
        self.socket.clone()
    }
}

/// The only handle to one transmit queue of a running port.
pub struct TxQueue {
    pub(crate) port: u16,
    pub(crate) queue: u16,
    pub(crate) _open: Arc<Handle>,
}

impl TxQueue {
    /// Sends from the front of `burst`, and leaves in it what the queue has no room for.
    #[inline]
    pub fn send<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) {
        const { assert!(N <= u16::MAX as usize) };
        let (frames, count) = (burst.as_mut_ptr(), burst.len());
        // SAFETY: the queue runs and is ours alone. The driver takes the first `sent` buffers, which the burst
        // forgets by moving the rest over them.
        unsafe {
            let sent = usize::from(sys::lsr_tx_burst(self.port, self.queue, frames.cast(), count as u16));
            if sent < count {
                ptr::copy(frames.add(sent), frames, count - sent);
            }
            burst.set_len(count - sent);
        }
    }
}
