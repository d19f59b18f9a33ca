//! The few rtnetlink messages that the router needs.
//!
//! They are read in place, and unknown attributes are skipped unread: a full table is over a million messages,
//! and each kernel release adds attributes.

pub(crate) mod link;
mod message;
pub(crate) mod neighbor;
pub(crate) mod route;

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::{self, MsgFlags, NetlinkAddr, sockopt};
use socket2::{Domain, SockFilter, Socket, Type};

pub(crate) use self::message::{Message, Request};

/// The protocol number on the routes and neighbors that the router adds.
pub(crate) const PROTOCOL: u8 = 147;
/// Requests in one write: so few that the largest, and a refusal of each, fit the default socket buffers.
pub(crate) const REQUESTS: usize = 32;
/// Room for some 40,000 notifications.
const BACKLOG_BYTES: usize = 16 << 20;
const DATAGRAM_BYTES: usize = 64 << 10;

pub(crate) struct Netlink {
    socket: Socket,
    buffer: Box<[u8]>,
    sequence: u32,
}

pub(crate) enum Received {
    Some,
    Nothing,
    /// Notifications were lost.
    Overrun,
}

impl Netlink {
    /// A socket for requests.
    pub(crate) fn open() -> io::Result<Self> {
        Self::bind(0)
    }

    /// A socket for the notifications of these groups.
    pub(crate) fn listen(groups: &[u32]) -> io::Result<Self> {
        let netlink = Self::bind(groups.iter().map(|group| 1 << (group - 1)).sum())?;
        if socket::setsockopt(&netlink.socket, sockopt::RcvBufForce, &BACKLOG_BYTES).is_err() {
            netlink.socket.set_recv_buffer_size(BACKLOG_BYTES)?;
        }
        Ok(netlink)
    }

    fn bind(groups: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, Some(libc::NETLINK_ROUTE.into()))?;
        socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(Self { socket, buffer: vec![0; DATAGRAM_BYTES].into(), sequence: 0 })
    }

    /// Has the kernel drop the notifications that the requests of another socket cause.
    pub(crate) fn skip_caused_by(&self, requests: &Self) -> io::Result<()> {
        let port = socket::getsockname::<NetlinkAddr>(requests.socket.as_raw_fd())?.pid();
        let step = |code: u32, if_false, operand| SockFilter::new(code as u16, 0, if_false, operand);
        self.socket.attach_filter(&[
            step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, message::PORT_OFFSET),
            // BPF loads in network byte order.
            step(libc::BPF_JMP | libc::BPF_JEQ, 1, port.to_be()),
            step(libc::BPF_RET, 0, 0),
            step(libc::BPF_RET, 0, u32::MAX),
        ])
    }

    pub(crate) fn execute(&mut self, request: Request) -> io::Result<()> {
        self.execute_all([request])?.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Sends up to [`REQUESTS`] requests, and returns those that were refused by their position.
    pub(crate) fn execute_all(
        &mut self,
        requests: impl IntoIterator<Item = Request>,
    ) -> io::Result<Vec<(usize, io::Error)>> {
        let sent = self.send(requests)?;
        // The kernel carries requests out within the write, so every refusal is queued by now.
        let mut refused = Vec::new();
        while let Some(datagram) = self.read(MsgFlags::MSG_DONTWAIT)? {
            let ours = Message::all(datagram).filter_map(|message| Some((sent.position(&message)?, message.error()?)));
            refused.extend(ours);
        }
        Ok(refused)
    }

    /// Sends a request for one object or a dump. `Interrupted` means that the table changed under the dump.
    pub(crate) fn fetch(&mut self, request: Request, mut each: impl FnMut(Message)) -> io::Result<()> {
        let sent = self.send([request])?;
        let mut interrupted = false;
        loop {
            let datagram = self.read(MsgFlags::empty())?.unwrap_or_default();
            for message in Message::all(datagram).filter(|message| sent.position(message).is_some()) {
                if let Some(error) = message.error() {
                    return Err(error);
                }
                interrupted |= message.has(libc::NLM_F_DUMP_INTR);
                if !message.ends_dump() {
                    each(message);
                }
                if message.ends_dump() || !message.has(libc::NLM_F_MULTI) {
                    return if interrupted { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) };
                }
            }
        }
    }

    /// Reads one datagram of notifications, without waiting.
    pub(crate) fn receive(&mut self, each: impl FnMut(Message)) -> Received {
        match self.read(MsgFlags::MSG_DONTWAIT) {
            Ok(Some(datagram)) => {
                Message::all(datagram).for_each(each);
                Received::Some
            }
            Ok(None) => Received::Nothing,
            Err(_) => Received::Overrun,
        }
    }

    /// Empties the queue. After an overrun the kernel sends nothing more until that is done.
    pub(crate) fn discard(&mut self) {
        while matches!(self.read(MsgFlags::MSG_DONTWAIT), Ok(Some(_)) | Err(Errno::ENOBUFS | Errno::EMSGSIZE)) {}
    }

    fn send(&mut self, requests: impl IntoIterator<Item = Request>) -> io::Result<Sent> {
        let first = self.sequence;
        let mut datagram = Vec::new();
        for request in requests {
            datagram.extend(request.finish(self.sequence));
            self.sequence = self.sequence.wrapping_add(1);
        }
        if !datagram.is_empty() {
            self.socket.send(&datagram)?;
        }
        Ok(Sent { first, count: self.sequence.wrapping_sub(first) })
    }

    fn read(&mut self, flags: MsgFlags) -> Result<Option<&[u8]>, Errno> {
        loop {
            match socket::recv(self.socket.as_raw_fd(), &mut self.buffer, flags | MsgFlags::MSG_TRUNC) {
                Ok(length) => return self.buffer.get(..length).map(Some).ok_or(Errno::EMSGSIZE),
                Err(Errno::EAGAIN) => return Ok(None),
                Err(Errno::EINTR) => {}
                Err(error) => return Err(error),
            }
        }
    }
}

/// The sequence numbers of one write.
struct Sent {
    first: u32,
    count: u32,
}

impl Sent {
    fn position(&self, answer: &Message) -> Option<usize> {
        let position = answer.sequence.wrapping_sub(self.first);
        (position < self.count).then_some(position as usize)
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Forgives the errors that mean that the work was done already.
pub(crate) fn unless(harmless: &[i32], outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if is_one_of(harmless, &error) { Ok(()) } else { Err(error) })
}

fn is_one_of(numbers: &[i32], error: &io::Error) -> bool {
    error.raw_os_error().is_some_and(|number| numbers.contains(&number))
}

/// Logs one line for a batch of refusals, leaving out those that a link going away explains.
pub(crate) fn log_refusals(refused: &[(usize, io::Error)], describe: impl Fn(usize) -> String) {
    let harmless = [libc::ESRCH, libc::ENOENT, libc::ENODEV, libc::ENETDOWN];
    let mut serious = refused.iter().filter(|(_, error)| !is_one_of(&harmless, error));
    if let Some((position, error)) = serious.next() {
        let full = is_one_of(&[libc::ENOBUFS], error);
        let advice = if full { "; raise net.ipv4.neigh.default.gc_thresh3 and its IPv6 twin" } else { "" };
        match serious.count() {
            0 => log::warn!("the kernel refused {}: {error}{advice}", describe(*position)),
            more => log::warn!("the kernel refused {} and {more} more: {error}{advice}", describe(*position)),
        }
    }
}
