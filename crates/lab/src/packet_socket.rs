use std::io::IoSliceMut;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::setsockopt_impl;
use nix::sys::socket::{self, ControlMessageOwned, LinkAddr, MsgFlags, sockopt};
use socket2::{Domain, Socket, Type};

use crate::End;

/// The kernel holds this much, so that frames need no reading until they are wanted.
const BUFFER_BYTES: usize = 512 << 20;

#[derive(Clone, Copy)]
struct AuxiliaryData;
setsockopt_impl!(AuxiliaryData, libc::SOL_PACKET, libc::PACKET_AUXDATA, bool, sockopt::SetBool);

/// Sends on one end of a link, and receives what arrives there.
pub(crate) struct PacketSocket {
    socket: Socket,
    index: usize,
}

impl PacketSocket {
    pub(crate) fn open(end: &End) -> Self {
        end.node.enter(|| {
            let every_protocol = i32::from((libc::ETH_P_ALL as u16).to_be());
            let socket = Socket::new(Domain::PACKET, Type::RAW, Some(every_protocol.into())).expect("a packet socket");
            socket::setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).expect("a large buffer");
            socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true).expect("timestamps");
            socket::setsockopt(&socket, AuxiliaryData, &true).expect("VLAN tags");
            let address = (nix::ifaddrs::getifaddrs().expect("the interfaces"))
                .filter(|interface| interface.interface_name == end.device)
                .find_map(|interface| interface.address?.as_link_addr().copied())
                .expect("the end's interface");
            socket::bind(socket.as_raw_fd(), &address).expect("binding to the interface");
            Self { socket, index: address.ifindex() }
        })
    }

    #[track_caller]
    pub(crate) fn send(&self, frame: &[u8]) {
        self.socket.send(frame).expect("sending a frame");
    }

    /// Waits a short while for something to arrive.
    pub(crate) fn linger(&self) {
        let _ = poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], 100_u16);
    }

    /// The next frame that has arrived, with its time since the epoch.
    pub(crate) fn take(&self) -> Option<(Duration, Vec<u8>)> {
        let mut buffer = [0; 16 << 10];
        let mut control = vec![0; 128];
        loop {
            let mut slices = [IoSliceMut::new(&mut buffer)];
            let descriptor = self.socket.as_raw_fd();
            let message = match socket::recvmsg::<LinkAddr>(
                descriptor,
                &mut slices,
                Some(&mut control),
                MsgFlags::MSG_DONTWAIT,
            ) {
                Ok(message) => message,
                Err(Errno::EAGAIN) => return None,
                Err(Errno::ENETDOWN | Errno::EINTR) => continue,
                Err(error) => panic!("receiving a frame: {error}"),
            };
            // Until it was bound, the socket heard every interface.
            if !message
                .address
                .is_some_and(|from| from.ifindex() == self.index && from.pkttype() != libc::PACKET_OUTGOING)
            {
                continue;
            }
            let (mut time, mut tag) = (Duration::ZERO, None);
            for item in message.cmsgs().expect("room for the control messages") {
                match item {
                    ControlMessageOwned::ScmTimestampns(stamp) => time = stamp.into(),
                    ControlMessageOwned::Unknown(auxiliary) => tag = vlan_tag(&auxiliary.data_bytes),
                    _ => {}
                }
            }
            let length = message.bytes;
            let mut frame = buffer[..length].to_vec();
            frame.splice(12..12, tag.into_iter().flatten());
            return Some((time, frame));
        }
    }
}

/// The tag that the kernel took out of a frame, from a `tpacket_auxdata`.
fn vlan_tag(auxiliary: &[u8]) -> Option<[u8; 4]> {
    let status = u32::from_ne_bytes(*auxiliary.first_chunk()?);
    let field = |at: usize| u16::from_ne_bytes([auxiliary[at], auxiliary[at + 1]]).to_be_bytes();
    let ([a, b], [c, d]) = (field(18), field(16));
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some([a, b, c, d])
}
