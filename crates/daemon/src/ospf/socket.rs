//! A raw IP socket for OSPF on one TAP.

use std::io::{self, IoSlice};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::os::fd::AsRawFd;

use lsr_ospf::{ALL_D_ROUTERS, ALL_SPF_ROUTERS, PROTOCOL};
use nix::libc::{in_addr, in_pktinfo};
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrIn, sendmsg};
use socket2::{Domain, InterfaceIndexOrAddress, Type};
use tokio::net::UdpSocket;

/// IP precedence Internetwork Control.
const TOS: u32 = 0xc0;
/// Room for a neighbor's burst of updates. The kernel may grant less.
const BUFFER_BYTES: usize = 4 << 20;

/// Tokio has no type for raw sockets, and its UDP socket makes the same system calls.
pub(super) struct Socket {
    socket: UdpSocket,
    /// Names the source address, which on an unnumbered interface is not the TAP's own.
    origin: in_pktinfo,
}

pub(super) struct Received<'a> {
    pub(super) source: Ipv4Addr,
    pub(super) destination: Ipv4Addr,
    pub(super) payload: &'a [u8],
}

impl Socket {
    pub(super) fn open(tap: u32, source: Ipv4Addr) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(i32::from(PROTOCOL).into()))?;
        socket.bind_device_by_index_v4(NonZeroU32::new(tap))?;
        socket.set_multicast_loop_v4(false)?;
        socket.set_multicast_ttl_v4(1)?;
        socket.set_ttl_v4(1)?;
        socket.set_tos_v4(TOS)?;
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
        socket.set_send_buffer_size(BUFFER_BYTES)?;
        for group in [ALL_SPF_ROUTERS, ALL_D_ROUTERS] {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(tap))?;
        }
        let address = |address: Ipv4Addr| in_addr { s_addr: u32::from_ne_bytes(address.octets()) };
        let origin = in_pktinfo {
            ipi_ifindex: tap.cast_signed(),
            ipi_spec_dst: address(source),
            ipi_addr: address(Ipv4Addr::UNSPECIFIED),
        };
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, origin })
    }

    /// Never waits: OSPF repeats what is lost.
    pub(super) fn send(&self, payload: &[u8], to: Ipv4Addr) -> io::Result<()> {
        let (origin, to) = ([ControlMessage::Ipv4PacketInfo(&self.origin)], SockaddrIn::from(SocketAddrV4::new(to, 0)));
        sendmsg(self.socket.as_raw_fd(), &[IoSlice::new(payload)], &origin, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }

    /// The kernel has checked the IP header and put fragments together.
    pub(super) async fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        let length = self.socket.recv(buffer).await?;
        let packet = &buffer[..length];
        let address = |offset: usize| packet.get(offset..)?.first_chunk::<4>().copied().map(Ipv4Addr::from);
        let read = || {
            let payload = packet.get(4 * usize::from(packet.first()? & 0x0f)..)?;
            Some(Received { source: address(12)?, destination: address(16)?, payload })
        };
        read().ok_or_else(|| io::ErrorKind::InvalidData.into())
    }
}
