//! The packets that OAM takes and gives, and the time that they come at.

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use lsr_model::{Label, Name, NextHop, Space};
use lsr_packet::{ip, mpls, udp};

/// Seconds from 1900, where NTP counts from, to 1970.
const NTP_EPOCH_OFFSET: u64 = 2_208_988_800;
/// The Router Alert value of MPLS OAM in IPv6 (RFC 7506).
const IPV6_ROUTER_ALERT_OAM: u16 = 69;

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    /// For timestamps only.
    pub time_of_day: SystemTime,
}

impl Now {
    pub(crate) fn ntp(self) -> u64 {
        let unix = self.time_of_day.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        (unix.as_secs() + NTP_EPOCH_OFFSET) << 32 | ((u64::from(unix.subsec_nanos()) << 32) / 1_000_000_000)
    }
}

/// A packet that the workers took out of the fast path.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub interface: &'a Name,
    /// Where the top label is looked up.
    pub space: &'a Space,
    /// As received, top first.
    pub labels: &'a [mpls::Entry],
    /// From the IP header on.
    pub packet: &'a [u8],
}

/// A packet to send, with every TTL as it must be on the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// A neighbor, a LAN or an IP tunnel. Without one, the packet is routed.
    pub next_hop: Option<NextHop>,
    pub labels: Vec<mpls::Entry>,
    pub packet: Vec<u8>,
}

/// Why a received packet had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discard {
    /// It is not a whole UDP datagram with right checksums and a message header.
    Malformed,
    /// Its message type is unknown, or belongs to what is not turned on.
    Unsupported,
    /// It asks for no reply, or for none unless its TTL expired.
    NoReplyWanted,
    /// `reply_to` does not allow the reply's address.
    Filtered,
    /// The reply's address is not one host's, or we have no address to reply from.
    Unanswerable,
    /// It is a reply that nothing waits for.
    Unexpected,
}

impl Discard {
    /// In the order of their discriminants.
    pub const ALL: [Self; 6] =
        [Self::Malformed, Self::Unsupported, Self::NoReplyWanted, Self::Filtered, Self::Unanswerable, Self::Unexpected];

    pub fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Unsupported => "unsupported",
            Self::NoReplyWanted => "no_reply_wanted",
            Self::Filtered => "filtered",
            Self::Unanswerable => "unanswerable",
            Self::Unexpected => "unexpected",
        }
    }
}

/// An arrival whose IP and UDP headers are sound.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Received<'a> {
    pub(crate) arrival: Arrival<'a>,
    pub(crate) ip: ip::Packet<'a>,
    pub(crate) udp: udp::Datagram<'a>,
}

impl<'a> Received<'a> {
    pub(crate) fn parse(arrival: Arrival<'a>) -> Option<Self> {
        let ip = ip::Packet::parse(arrival.packet).ok()?;
        let udp = udp::Datagram::inside(ip)?;
        let intact = ip.has_right_checksum() && udp.has_right_checksum(ip.source(), ip.destination());
        intact.then_some(Self { arrival, ip, udp })
    }

    pub(crate) fn labels(&self) -> impl Iterator<Item = Label> + Clone {
        self.arrival.labels.iter().map(|entry| Label::from_bits(entry.label()))
    }
}

pub(crate) fn router_alert(address: IpAddr) -> u16 {
    if address.is_ipv4() { 0 } else { IPV6_ROUTER_ALERT_OAM }
}

/// A label stack of these labels and TTLs, top first.
pub(crate) fn stack(labels: impl IntoIterator<Item = (Label, u8)>, traffic_class: u8) -> Vec<mpls::Entry> {
    let entry = |(label, ttl): (Label, u8)| mpls::Entry::new(label.get(), traffic_class, false, ttl);
    let mut stack: Vec<_> = labels.into_iter().map(entry).collect();
    if let Some(bottom) = stack.last_mut() {
        bottom.0 |= mpls::Entry::BOTTOM;
    }
    stack
}

/// `labels` without entropy labels and their indicators, which no table can foretell (RFC 6790).
pub(crate) fn without_entropy(labels: impl IntoIterator<Item = Label>) -> Vec<Label> {
    let mut labels = labels.into_iter();
    let mut kept = Vec::new();
    while let Some(label) = labels.next() {
        if label.get() == mpls::ELI {
            labels.next();
        } else {
            kept.push(label);
        }
    }
    kept
}
