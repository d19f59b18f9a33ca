//! The UDP socket of discovery.

use std::collections::BTreeMap;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::time::Instant;

use lsr_ldp::Speaker;
use lsr_ldp::wire::{ALL_ROUTERS, MAX_PDU, PORT};
use lsr_model::Name;
use nix::libc::{in_addr, in_pktinfo};
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, sendmsg, setsockopt, sockopt,
};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Datagrams that are read before others get a turn.
const BURST: usize = 64;

pub(super) struct Hellos {
    socket: UdpSocket,
    /// By the kernel's index of each TAP. Linux lets one socket join only twenty groups, but shows
    /// `socket` what any other has joined, so each membership has a socket that just holds it.
    memberships: BTreeMap<u32, (Name, Socket)>,
}

impl Hellos {
    pub(super) fn open() -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
        socket.set_multicast_loop_v4(false)?;
        socket.set_tos_v4(super::INTERNETWORK_CONTROL)?;
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, PORT).into())?;
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, memberships: BTreeMap::new() })
    }

    /// Listens to all routers on just these interfaces.
    pub(super) fn join<'a>(&mut self, interfaces: impl Iterator<Item = &'a Name>) {
        let mut before = std::mem::take(&mut self.memberships);
        for name in interfaces {
            let joined = if_nametoindex(name.as_str()).map_err(io::Error::from).and_then(|index| {
                let membership = before.remove(&index).map_or_else(|| membership(index), |(_, socket)| Ok(socket))?;
                self.memberships.insert(index, (name.clone(), membership));
                Ok(())
            });
            if let Err(error) = joined {
                log::error!("LDP cannot listen on {name}: {error}");
            }
        }
    }

    pub(super) async fn readable(&self) {
        _ = self.socket.readable().await;
    }

    pub(super) fn receive(&self, speaker: &mut Speaker) {
        let mut buffer = [0; MAX_PDU as usize + 4];
        for _ in 0..BURST {
            let Ok((length, source, arrival)) = self.socket.try_io(Interest::READABLE, || self.read(&mut buffer))
            else {
                return;
            };
            let to_all_routers = Ipv4Addr::from(u32::from_be(arrival.ipi_addr.s_addr)) == ALL_ROUTERS;
            let link = self.memberships.get(&(arrival.ipi_ifindex as u32)).map(|(name, _)| name);
            if link.is_some() || !to_all_routers {
                speaker.receive_hello(link.filter(|_| to_all_routers), source, &buffer[..length], Instant::now());
            }
        }
    }

    fn read(&self, buffer: &mut [u8]) -> io::Result<(usize, Ipv4Addr, in_pktinfo)> {
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(in_pktinfo));
        let message =
            recvmsg::<SockaddrIn>(self.socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
        let arrival = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(arrival) => Some(arrival),
            _ => None,
        });
        let (source, arrival) = message.address.zip(arrival).ok_or(io::ErrorKind::InvalidData)?;
        Ok((message.bytes, source.ip(), arrival))
    }

    pub(super) fn send(&self, link: Option<&Name>, source: Ipv4Addr, to: Ipv4Addr, datagram: &[u8]) -> io::Result<()> {
        let departure = in_pktinfo {
            ipi_ifindex: link.map_or(Ok(0), |name| if_nametoindex(name.as_str()))? as i32,
            ipi_spec_dst: in_addr { s_addr: u32::from(source).to_be() },
            ipi_addr: in_addr { s_addr: 0 },
        };
        let (parts, control) = ([IoSlice::new(datagram)], [ControlMessage::Ipv4PacketInfo(&departure)]);
        let to = SockaddrIn::from(SocketAddrV4::new(to, PORT));
        sendmsg(self.socket.as_raw_fd(), &parts, &control, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }
}

fn membership(index: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.join_multicast_v4_n(&ALL_ROUTERS, &InterfaceIndexOrAddress::Index(index))?;
    Ok(socket)
}
