//! The TCP socket that the active neighbors connect to.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use lsr_host::tcp::{save_syns, set_md5_key};
use lsr_ldp::wire::PORT;
use lsr_model::Secret;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};

use super::connection::session_socket;

const BACKLOG: u32 = 1024;
/// The pause after a failure such as running out of file descriptors.
const ACCEPT_AGAIN: Duration = Duration::from_millis(100);

pub(super) struct Listener {
    socket: TcpListener,
    /// The TCP MD5 keys that the kernel has.
    keys: BTreeMap<Ipv4Addr, Secret>,
}

impl Listener {
    pub(super) fn open() -> io::Result<Self> {
        let socket = session_socket()?;
        socket.set_reuseaddr(true)?;
        save_syns(&socket)?;
        socket.bind(SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, PORT).into())?;
        Ok(Self { socket: socket.listen(BACKLOG)?, keys: BTreeMap::new() })
    }

    /// What connections from this address are signed with.
    pub(super) fn key(&self, address: Ipv4Addr) -> Option<Secret> {
        self.keys.get(&address).cloned()
    }

    pub(super) async fn accept(&self) -> (TcpStream, Ipv4Addr) {
        loop {
            match self.socket.accept().await {
                Ok((stream, SocketAddr::V4(from))) => return (stream, *from.ip()),
                _ => tokio::time::sleep(ACCEPT_AGAIN).await,
            }
        }
    }

    /// A connection that waits to be accepted was checked with the key of its time, so those from
    /// an address whose key changes are closed. Returns the others that waited.
    pub(super) fn set_keys(&mut self, keys: BTreeMap<Ipv4Addr, Secret>) -> Vec<(TcpStream, Ipv4Addr)> {
        let known = keys.keys().chain(self.keys.keys()).copied();
        let changed: BTreeSet<_> = known.filter(|address| keys.get(address) != self.keys.get(address)).collect();
        for &address in &changed {
            match (
                set_md5_key(&self.socket, address, keys.get(&address).map_or(&[], Secret::as_bytes)),
                keys.get(&address),
            ) {
                (Ok(()), Some(key)) => _ = self.keys.insert(address, key.clone()),
                (Ok(()), None) => _ = self.keys.remove(&address),
                (Err(error), _) => log::error!("LDP cannot set the TCP MD5 key for {address}: {error}"),
            }
        }
        let waiting = std::iter::from_fn(|| SockRef::from(&self.socket).accept().ok()).take(BACKLOG as usize + 1);
        let unaffected = waiting.filter_map(|(socket, from)| {
            let address = Some(*from.as_socket_ipv4()?.ip()).filter(|address| !changed.contains(address))?;
            socket.set_nonblocking(true).ok()?;
            Some((TcpStream::from_std(socket.into()).ok()?, address))
        });
        unaffected.collect()
    }
}
