//! Frames as bytes, built from the RFCs and with none of the router's code.

use std::net::IpAddr;

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const IPV6: u16 = 0x86DD;
pub const MPLS: u16 = 0x8847;
pub const MPLS_UPSTREAM: u16 = 0x8848;

pub type Mac = [u8; 6];

/// A MAC address as a configuration writes it.
pub fn mac_text(mac: Mac) -> String {
    mac.map(|octet| format!("{octet:02x}")).join(":")
}

/// The multicast address of a labeled frame (RFC 5332 section 8).
pub fn group_mac(label: u32) -> Mac {
    let [_, high, middle, low] = label.to_be_bytes();
    [0x01, 0x00, 0x5E, 0x80 | high, middle, low]
}

pub fn ethernet(destination: Mac, source: Mac, ethertype: u16, body: &[u8]) -> Vec<u8> {
    [&destination[..], &source, &ethertype.to_be_bytes(), body].concat()
}

/// The frame with an 802.1Q tag.
pub fn tagged(vlan: u16, frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &[0x81, 0x00], &vlan.to_be_bytes(), &frame[12..]].concat()
}

pub fn ethertype(frame: &[u8]) -> u16 {
    u16::from_be_bytes([frame[12], frame[13]])
}

/// A label stack entry: `(label, TTL)`, or `(label, TTL, traffic class)`.
pub trait Entry: Copy {
    fn word(self) -> u32;
}

impl Entry for (u32, u8) {
    fn word(self) -> u32 {
        self.0 << 12 | u32::from(self.1)
    }
}

impl Entry for (u32, u8, u8) {
    fn word(self) -> u32 {
        (self.0, self.1).word() | u32::from(self.2) << 9
    }
}

/// The payload under a label stack, top first.
pub fn stack(entries: &[impl Entry], payload: &[u8]) -> Vec<u8> {
    let word = |(at, entry): (usize, &_)| (Entry::word(*entry) | u32::from(at + 1 == entries.len()) << 8).to_be_bytes();
    entries.iter().enumerate().flat_map(word).chain(payload.iter().copied()).collect()
}

/// The labels and TTLs of a stack, and what lies under it.
pub fn unstack(mut bytes: &[u8]) -> (Vec<(u32, u8)>, &[u8]) {
    let mut entries = Vec::new();
    loop {
        let (entry, rest) = bytes.split_first_chunk().expect("a bottom of the stack");
        entries.push((u32::from_be_bytes(*entry) >> 12, entry[3]));
        if entry[2] & 1 == 1 {
            return (entries, rest);
        }
        bytes = rest;
    }
}

/// The Internet checksum (RFC 1071). Over bytes that hold a right one, it is zero.
pub fn checksum(bytes: &[u8]) -> u16 {
    let mut sum: u32 =
        bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0))).sum();
    while sum > 0xFFFF {
        sum = (sum & 0xFFFF) + (sum >> 16);
    }
    !(sum as u16)
}

/// The length and first bytes of a frame, for a message.
pub fn hex(frame: &[u8]) -> String {
    let pair = |pair: &[u8]| pair.iter().map(|octet| format!("{octet:02x}")).collect::<String>();
    format!("{:4} bytes: {}", frame.len(), frame.chunks(2).take(64).map(pair).collect::<Vec<_>>().join(" "))
}

/// The header of an IPv4 or IPv6 packet.
#[derive(Clone, Copy, Debug)]
pub struct Ip {
    source: IpAddr,
    destination: IpAddr,
    ttl: u8,
    tos: u8,
    dont_fragment: bool,
    router_alert: bool,
}

impl Ip {
    /// With a TTL of 64.
    pub fn new(source: &str, destination: &str) -> Self {
        let [source, destination] = [source, destination].map(|text| text.parse().expect("an IP address"));
        Self { source, destination, ttl: 64, tos: 0, dont_fragment: false, router_alert: false }
    }

    pub fn ttl(self, ttl: u8) -> Self {
        Self { ttl, ..self }
    }

    /// The whole octet: DSCP and ECN.
    pub fn tos(self, tos: u8) -> Self {
        Self { tos, ..self }
    }

    pub fn dont_fragment(self) -> Self {
        Self { dont_fragment: true, ..self }
    }

    pub fn router_alert(self) -> Self {
        Self { router_alert: true, ..self }
    }

    pub fn ethertype(self) -> u16 {
        if self.source.is_ipv4() { IPV4 } else { IPV6 }
    }

    /// The packet that carries this payload.
    pub fn carry(self, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let addresses = self.addresses();
        if self.source.is_ipv4() {
            let options: &[u8] = if self.router_alert { &[148, 4, 0, 0] } else { &[] };
            let length = ((20 + options.len() + payload.len()) as u16).to_be_bytes();
            let start = [0x45 + options.len() as u8 / 4, self.tos];
            let middle = [0, 1, u8::from(self.dont_fragment) << 6, 0, self.ttl, protocol, 0, 0];
            let mut header = [&start[..], &length, &middle, &addresses, options].concat();
            let sum = checksum(&header);
            header[10..12].copy_from_slice(&sum.to_be_bytes());
            [&header, payload].concat()
        } else {
            let alert = [protocol, 0, 5, 2, 0, 0, 1, 0];
            let (next, options) = if self.router_alert { (0, &alert[..]) } else { (protocol, &[][..]) };
            let start = (6 << 28 | u32::from(self.tos) << 20).to_be_bytes();
            let length = ((options.len() + payload.len()) as u16).to_be_bytes();
            [&start[..], &length, &[next, self.ttl], &addresses, options, payload].concat()
        }
    }

    pub fn udp(self, source_port: u16, destination_port: u16, payload: &[u8]) -> Vec<u8> {
        let header = [source_port, destination_port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes);
        let mut datagram = [header.as_flattened(), payload].concat();
        let sum = self.transport_checksum(17, &datagram);
        datagram[6..8].copy_from_slice(&if sum == 0 { 0xFFFF } else { sum }.to_be_bytes());
        self.carry(17, &datagram)
    }

    /// A UDP packet to the discard port, of this size in all.
    pub fn sized(self, size: usize) -> Vec<u8> {
        self.udp(1024, 9, &vec![b'x'; size - self.udp(1024, 9, &[]).len()])
    }

    /// The first segment of a TCP connection.
    pub fn tcp_syn(self, source_port: u16, destination_port: u16) -> Vec<u8> {
        let mut words = [source_port, destination_port, 0, 1, 0, 0, 0x5002, 0xFFFF, 0, 0].map(u16::to_be_bytes);
        words[8] = self.transport_checksum(6, words.as_flattened()).to_be_bytes();
        self.carry(6, words.as_flattened())
    }

    /// An ICMP or ICMPv6 message; the body follows the checksum.
    pub fn icmp(self, kind: u8, code: u8, body: &[u8]) -> Vec<u8> {
        let mut message = [&[kind, code, 0, 0], body].concat();
        let (protocol, sum) =
            if self.source.is_ipv4() { (1, checksum(&message)) } else { (58, self.transport_checksum(58, &message)) };
        message[2..4].copy_from_slice(&sum.to_be_bytes());
        self.carry(protocol, &message)
    }

    pub fn echo_request(self) -> Vec<u8> {
        self.icmp(if self.source.is_ipv4() { 8 } else { 128 }, 0, &[b'p'; 40])
    }

    fn transport_checksum(self, protocol: u8, message: &[u8]) -> u16 {
        checksum(&[&self.addresses()[..], &[0, protocol], &(message.len() as u16).to_be_bytes(), message].concat())
    }

    fn addresses(self) -> Vec<u8> {
        match (self.source, self.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => [source.octets(), destination.octets()].concat(),
            (IpAddr::V6(source), IpAddr::V6(destination)) => [source.octets(), destination.octets()].concat(),
            _ => panic!("{self:?} mixes address families"),
        }
    }
}
