//! The options by which the kernel guards a control protocol's IPv4 connections.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::AsFd;

use crate::sys::{set_socket_option, socket_option};

/// Signs and checks the segments exchanged with a peer (RFC 2385). A key has up to 80 bytes; an empty one ends it.
pub fn set_md5_key(socket: impl AsFd, peer: Ipv4Addr, key: &[u8]) -> io::Result<()> {
    // A `tcp_md5sig`: a `sockaddr_storage`, eight bytes that hold the key's length, and the key.
    let mut option = [0; 128 + 8 + libc::TCP_MD5SIG_MAXKEYLEN];
    option[..2].copy_from_slice(&(libc::AF_INET as u16).to_ne_bytes());
    option[4..8].copy_from_slice(&peer.octets());
    option[130..132].copy_from_slice(&(key.len() as u16).to_ne_bytes());
    option[136..].get_mut(..key.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(key);
    let outcome = set_socket_option(socket.as_fd(), libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option);
    crate::netlink::unless(if key.is_empty() { &[libc::ENOENT] } else { &[] }, outcome)
}

/// Drops the segments that arrive with a lower TTL (RFC 5082).
pub fn set_min_ttl(socket: impl AsFd, ttl: u8) -> io::Result<()> {
    set_socket_option(socket.as_fd(), libc::IPPROTO_IP, libc::IP_MINTTL, &i32::from(ttl).to_ne_bytes())
}

/// Has a listener keep the first segment of each connection, for [`syn_ttl`].
pub fn save_syns(listener: impl AsFd) -> io::Result<()> {
    set_socket_option(listener.as_fd(), libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, &1_i32.to_ne_bytes())
}

/// The TTL that an accepted connection's SYN arrived with. It is told once, and not after a SYN cookie.
pub fn syn_ttl(connection: impl AsFd) -> io::Result<Option<u8>> {
    let mut headers = [0; 128];
    let length = socket_option(connection.as_fd(), libc::IPPROTO_TCP, libc::TCP_SAVED_SYN, &mut headers)?;
    Ok((length > 8).then_some(headers[8]))
}
