//! An LDP peer on a kernel's sockets that says what it is told to.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4, TcpStream, UdpSocket};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use lsr_lab::{Node, PATIENCE};
use lsr_ldp::wire::*;
use lsr_model::Label;
use lsr_model::ldp::LdpId;
use socket2::{Domain, Socket, Type};

/// The router's id and address on the link, which is below every peer's: the peer has the active role.
pub(crate) const ROUTER: Ipv4Addr = Ipv4Addr::new(10, 0, 1, 1);

/// Sends Hellos until it is dropped.
pub(crate) struct Peer {
    node: Node,
    address: Ipv4Addr,
    _hellos: Sender<()>,
}

pub(crate) struct Session {
    pub(crate) stream: TcpStream,
    pub(crate) writer: PduWriter,
    partial: Vec<u8>,
    messages: VecDeque<Message>,
}

/// The `n`th of many host routes.
pub(crate) fn host(n: u32) -> Ipv4Addr {
    Ipv4Addr::from(0x1400_0000 + n)
}

pub(crate) fn about(verb: Verb, address: Ipv4Addr, label: u32) -> Message {
    Message::Label(verb, LabelMessage::new(Fec::Prefix(address.into()), Some(Label::from_bits(label))))
}

fn writer(lsr: Ipv4Addr) -> PduWriter {
    PduWriter::new(LdpId { lsr, space: 0 }, 130)
}

impl Peer {
    /// The node has this address on its link to the router.
    pub(crate) fn start(node: &Node, address: &str) -> Self {
        let address: Ipv4Addr = address.parse().unwrap();
        let socket = node.enter(|| UdpSocket::bind((address, PORT))).unwrap();
        let mut hello = writer(address);
        hello.push(&Message::Hello(Hello { gtsm: true, transport: Some(address), ..Hello::default() }));
        let (hello, (alive, dropped)) = (hello.take(), channel());
        std::thread::spawn(move || {
            while dropped.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout) {
                _ = socket.send_to(&hello, (ALL_ROUTERS, PORT));
            }
        });
        Self { node: node.clone(), address, _hellos: alive }
    }

    /// Connects, and proposes a session.
    pub(crate) fn connect(&self, ttl: u32) -> Session {
        let socket = self.node.enter(|| Socket::new(Domain::IPV4, Type::STREAM, None)).unwrap();
        socket.set_ttl_v4(ttl).and(socket.set_tcp_nodelay(true)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and(socket.set_write_timeout(Some(PATIENCE))).unwrap();
        socket.connect_timeout(&SocketAddrV4::new(ROUTER, PORT).into(), PATIENCE).unwrap();
        let mut session = Session {
            stream: socket.into(),
            writer: writer(self.address),
            partial: Vec::new(),
            messages: VecDeque::new(),
        };
        session.say([Message::Initialization(Initialization {
            keepalive_time: 180,
            path_vector_limit: None,
            max_pdu_length: 0,
            receiver: LdpId { lsr: ROUTER, space: 0 },
            capabilities: Vec::new(),
        })]);
        session
    }

    pub(crate) fn open(&self) -> Session {
        let mut session = self.connect(255);
        session.wait_for(|message| *message == Message::KeepAlive);
        session.say([Message::KeepAlive, Message::Address(vec![self.address])]);
        session
    }
}

impl Session {
    pub(crate) fn encode(&mut self, messages: impl IntoIterator<Item = Message>) -> Vec<u8> {
        messages.into_iter().for_each(|message| assert!(self.writer.push(&message).is_some()));
        self.writer.take()
    }

    pub(crate) fn say(&mut self, messages: impl IntoIterator<Item = Message>) {
        let bytes = self.encode(messages);
        self.stream.write_all(&bytes).unwrap();
    }

    /// The next message, until the router closes the connection.
    pub(crate) fn hear(&mut self) -> Option<Message> {
        while self.messages.is_empty() {
            let mut buffer = [0; 1 << 16];
            match self.stream.read(&mut buffer) {
                Ok(0) => return None,
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => return None,
                read => self.partial.extend(&buffer[..read.expect("a message in time")]),
            }
            let mut rest = &self.partial[..];
            while let Some(pdu) = Pdu::take(&mut rest, MAX_PDU, None).expect("a PDU within the limit") {
                self.messages.extend(pdu.map(|message| message.expect("a well-formed message").1));
            }
            self.partial.drain(..self.partial.len() - rest.len());
        }
        self.messages.pop_front()
    }

    pub(crate) fn wait_for(&mut self, mut wanted: impl FnMut(&Message) -> bool) {
        while !wanted(&self.hear().expect("the session stays")) {}
    }
}

/// Whether the message gives a label for one of the many host routes.
pub(crate) fn maps_a_host(message: &Message) -> bool {
    let is_host = |fec: &Fec| matches!(fec, Fec::Prefix(prefix) if prefix.addr() >= host(0));
    matches!(message, Message::Label(Verb::Mapping, mapping) if mapping.fecs.iter().any(is_host))
}
