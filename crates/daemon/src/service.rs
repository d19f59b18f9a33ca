//! Readiness and the watchdog, for a service manager that asks for them (sd_notify(3)).

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{env, io, time::Duration};

use crate::router::Router;

/// Says that the router is ready, and then that it is alive for as long as this thread and those that forward are.
pub(crate) async fn report(router: &'static Router) {
    notify("READY=1");
    let for_us = env::var("WATCHDOG_PID").ok().is_none_or(|pid| pid.parse() == Ok(std::process::id()));
    let limit = env::var("WATCHDOG_USEC").ok().and_then(|microseconds| microseconds.parse().ok());
    let Some(limit) = limit.filter(|&microseconds| for_us && microseconds > 0).map(Duration::from_micros) else {
        return;
    };
    let mut was_stalled = false;
    loop {
        let stalled = router.dataplane().stalled_thread();
        match (&stalled, std::mem::replace(&mut was_stalled, stalled.is_some())) {
            (None, false) => notify("WATCHDOG=1"),
            (None, true) => notify("WATCHDOG=1\nSTATUS="),
            (Some(thread), _) => notify(&format!("STATUS={thread} is stalled")),
        }
        tokio::time::sleep(limit / 4).await;
    }
}

fn notify(state: &str) {
    let Some(path) = env::var_os("NOTIFY_SOCKET") else { return };
    let send = || -> io::Result<usize> {
        let address = match path.as_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
            _ => SocketAddr::from_pathname(&path)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to_addr(state.as_bytes(), &address)
    };
    if let Err(cause) = send() {
        log::warn!("cannot reach the service manager at {}: {cause}", path.display());
    }
}
