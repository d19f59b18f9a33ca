use std::time::Instant;

use crate::frame::hex;
use crate::packet_socket::PacketSocket;
use crate::{End, Lan, Link, Node, PATIENCE, link};

/// A cable whose far end is the test.
///
/// To show that a frame is *not* forwarded, wait for its drop counter, or send one that is and expect that first.
pub struct Wire {
    pub link: Link,
    socket: PacketSocket,
    name: String,
}

impl Wire {
    pub fn to(end: End) -> Self {
        let name = format!("the wire to {} of {}", end.device, end.node.name());
        let link = link(end, Node::new(&name).port("wire"));
        Self { socket: PacketSocket::open(&link.ends[1]), link, name }
    }

    /// The test as one more station of a LAN.
    pub fn on(lan: &Lan) -> Self {
        let name = String::from("the wire on the LAN");
        let link = lan.attach(Node::new(&name).port("wire"));
        Self { socket: PacketSocket::open(&link.ends[0]), link, name }
    }

    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        self.socket.send(frame);
    }

    /// Waits for the next frame, skipping a kernel's chatter: ARP, and multicast of ND, MLD and IGMP.
    #[track_caller]
    pub fn receive(&self) -> Vec<u8> {
        self.receive_where(|frame| !is_chatter(frame))
    }

    /// Waits for a wanted frame, and discards those before it.
    #[track_caller]
    pub fn receive_where(&self, mut wanted: impl FnMut(&[u8]) -> bool) -> Vec<u8> {
        let began = Instant::now();
        loop {
            match self.socket.take() {
                Some((_, frame)) if wanted(&frame) => return frame,
                Some(_) => {}
                None => self.socket.linger(),
            }
            assert!(began.elapsed() < PATIENCE, "waited {PATIENCE:?} in vain on {}", self.name);
        }
    }

    /// Asserts that this is the next frame, but for padding to Ethernet's least size.
    #[track_caller]
    pub fn expect(&self, frame: &[u8]) {
        let mut got = self.receive();
        if got.len() == 60 {
            got.truncate(frame.len());
        }
        assert!(got == frame, "on {}\n   got {}\nwanted {}", self.name, hex(&got), hex(frame));
    }

    /// Takes the frames that have arrived, without waiting and without the chatter.
    pub fn take(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.socket.take()).map(|(_, frame)| frame).filter(|frame| !is_chatter(frame)).collect()
    }
}

fn is_chatter(frame: &[u8]) -> bool {
    let untagged = if frame[12..14] == [0x81, 0] { &frame[16..] } else { &frame[12..] };
    match untagged {
        [0x08, 0x06, ..] => true,
        [0x08, 0x00, header @ ..] => header.get(9) == Some(&2),
        [0x86, 0xDD, header @ ..] => frame[..2] == [0x33, 0x33] && matches!(header.get(6), Some(0 | 58)),
        _ => false,
    }
}
