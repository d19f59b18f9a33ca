//! The system calls that no crate offers safely.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use tokio::io::unix::AsyncFd;

/// Makes an open `/dev/net/tun` a new TAP, which lives until the descriptor closes.
pub(crate) fn create_tap(tun: &OwnedFd, name: &str) -> io::Result<()> {
    if name.len() >= libc::IFNAMSIZ {
        return Err(Errno::ENAMETOOLONG.into());
    }
    // SAFETY: `ifreq` is plain data, for which all zeros is a valid value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, from) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *to = from as libc::c_char;
    }
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_TUN_EXCL) as libc::c_short;
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    Ok(())
}

pub(crate) fn set_carrier(tap: &OwnedFd, up: bool) -> io::Result<()> {
    let carrier = libc::c_int::from(up);
    // SAFETY: TUNSETCARRIER reads one `int`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETCARRIER, &raw const carrier) })?;
    Ok(())
}

/// Lets the runtime tell when a descriptor is ready.
pub(crate) fn register(descriptor: OwnedFd) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` is open, and stays the same descriptor, for as long as it is owned.
    Ok(unsafe { AsyncFd::register(descriptor) }?)
}

pub(crate) fn set_socket_option(socket: BorrowedFd, level: i32, name: i32, value: &[u8]) -> io::Result<()> {
    let length = value.len() as libc::socklen_t;
    // SAFETY: the kernel reads at most `length` bytes of `value`. No option that this crate sets holds a pointer.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), length) })?;
    Ok(())
}

/// Returns the length of the value.
pub(crate) fn socket_option(socket: BorrowedFd, level: i32, name: i32, value: &mut [u8]) -> io::Result<usize> {
    let mut length = value.len() as libc::socklen_t;
    let value = value.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `length` bytes to `value`, and then `length`; both outlive the call.
    Errno::result(unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, value, &raw mut length) })?;
    Ok(length as usize)
}
