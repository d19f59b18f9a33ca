//! Where RSVP messages come in.
//!
//! The kernel gives a raw IP socket only what is addressed to the host, and a Path in transit is not. So a packet
//! socket takes all of protocol 46 off the TAPs, which also keeps the two kinds in their order.

use std::collections::HashMap;
use std::io;
use std::os::fd::AsRawFd;

use lsr_model::Name;
use lsr_packet::{ethernet, ip};
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{LinkAddr, recvfrom, setsockopt, sockopt};
use socket2::{Domain, SockFilter, SockRef, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Room for the windows of many neighbors at once.
const BUFFER_BYTES: usize = 8 << 20;

// Classic BPF.
const LOAD_WORD: u16 = 0x20;
const LOAD_BYTE: u16 = 0x30;
const IF_EQUAL: u16 = 0x15;
const IF_GREATER: u16 = 0x25;
const IF_AT_LEAST: u16 = 0x35;
const KEEP_BYTES: u16 = 0x06;
/// Where a filter finds the index of the interface.
const INTERFACE_INDEX: u32 = (-0x1000_i32 + 8).cast_unsigned();
const IP_PROTOCOL: u32 = 9;

pub(super) struct Socket {
    /// Tokio has no type for packet sockets; only its readiness is used.
    packets: UdpSocket,
    /// Takes nothing. While it is open, the kernel does not answer RSVP with Protocol Unreachable.
    _raw: socket2::Socket,
    taps: std::cell::RefCell<HashMap<usize, Name>>,
}

impl Socket {
    pub(super) fn open() -> io::Result<Self> {
        let nothing = [SockFilter::new(KEEP_BYTES, 0, 0, 0)];
        let raw = socket2::Socket::new(Domain::IPV4, Type::RAW, Some(i32::from(ip::RSVP).into()))?;
        raw.attach_filter(&nothing)?;
        let ipv4 = i32::from(ethernet::IPV4.to_be());
        let packets = socket2::Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), Some(ipv4.into()))?;
        packets.attach_filter(&nothing)?;
        if setsockopt(&packets, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
            packets.set_recv_buffer_size(BUFFER_BYTES)?;
        }
        Ok(Self { packets: UdpSocket::from_std(packets.into())?, _raw: raw, taps: Default::default() })
    }

    /// Listens on these TAPs from now on.
    pub(super) fn listen<'a>(&self, names: impl Iterator<Item = &'a Name>) -> io::Result<()> {
        let tap = |name: &Name| Ok((if_nametoindex(name.as_str())? as usize, name.clone()));
        let taps: HashMap<_, _> = names.map(tap).collect::<nix::Result<_>>()?;
        let [first, last] = [taps.keys().min(), taps.keys().max()].map(|index| index.map_or(0, |&index| index as u32));
        SockRef::from(&self.packets).attach_filter(&[
            SockFilter::new(LOAD_BYTE, 0, 0, IP_PROTOCOL),
            SockFilter::new(IF_EQUAL, 0, 4, ip::RSVP.into()),
            SockFilter::new(LOAD_WORD, 0, 0, INTERFACE_INDEX),
            SockFilter::new(IF_AT_LEAST, 0, 2, first),
            SockFilter::new(IF_GREATER, 1, 0, last),
            SockFilter::new(KEEP_BYTES, 0, 0, u32::MAX),
            SockFilter::new(KEEP_BYTES, 0, 0, 0),
        ])?;
        self.taps.replace(taps);
        Ok(())
    }

    pub(super) async fn readable(&self) {
        // It fails only when the runtime is going away.
        let _ = self.packets.readable().await;
    }

    /// The next IP packet that waits, and its interface if that is one of the TAPs.
    pub(super) fn try_receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(Option<Name>, &'a [u8])> {
        let receive = || Ok(recvfrom::<LinkAddr>(self.packets.as_raw_fd(), buffer)?);
        let (len, from) = self.packets.try_io(Interest::READABLE, receive).ok()?;
        Some((from.and_then(|from| self.taps.borrow().get(&from.ifindex()).cloned()), &buffer[..len]))
    }
}
