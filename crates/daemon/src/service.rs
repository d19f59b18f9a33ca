//! Readiness and the watchdog, for a service manager that asks for them (sd_notify(3)).

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{env, io, time::Duration};

use crate::router::Router;

/// Says that the router is ready, and then that it is alive for as long as this thread and every worker are.
pub(crate) async fn report(router: &'static Router) {
    notify("READY=1");
    let for_us = env::var("WATCHDOG_PID").ok().is_none_or(|pid| pid.parse() == Ok(std::process::id()));
    let limit = env::var("WATCHDOG_USEC").ok().and_then(|microseconds| microseconds.parse().ok());
    let Some(limit) = limit.filter(|&microseconds| for_us && microseconds > 0).map(Duration::from_micros) else {
        return;
    };
    let mut reported = None;
    loop {
        let stalled = router.dataplane().worker_stats().iter().position(|worker| worker.stalled);
        match (stalled, std::mem::replace(&mut reported, stalled)) {
            (None, None) => notify("WATCHDOG=1"),
            (None, Some(_)) => notify("WATCHDOG=1\nSTATUS="),
            (Some(worker), _) => notify(&format!("STATUS=worker {worker} is stalled")),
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
