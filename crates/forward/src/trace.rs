//! What would become of a frame, found by the workers' own walk. Nothing is sent or counted.

use std::net::IpAddr;

use lsr_fib::{Interface, InterfaceId, PortId, View};
use lsr_model::{DropReason, PuntClass};
use lsr_packet::{ethernet, mpls};

use crate::Punt;
use crate::egress::Headers;
use crate::walk::{Exception, Listener, Silent, Walk};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// Each decision, in words.
    pub steps: Vec<String>,
    /// One for each copy.
    pub departures: Vec<Departure>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Departure {
    /// `neighbor` is `None` for a multicast frame.
    Sent {
        interface: InterfaceId,
        neighbor: Option<IpAddr>,
        frame: Vec<u8>,
    },
    Dropped(DropReason),
    /// The slow path takes it, and does `what`.
    Punted {
        class: PuntClass,
        what: String,
    },
}

impl Listener for Vec<String> {
    const LISTENS: bool = true;

    fn hear(&mut self, step: String) {
        self.push(step);
    }
}

/// The frame in which a neighbor would send `packet` to `interface`.
pub fn arriving_frame(interface: &Interface, ethertype: u16, packet: &[u8]) -> Vec<u8> {
    let destination = match ethertype {
        ethernet::MPLS_UPSTREAM => ethernet::mpls_group(mpls::Entry::at(packet, 4).map_or(0, mpls::Entry::label)),
        _ => interface.mac.0,
    };
    let tag = ethernet::tag(interface.vlan);
    let tag = if interface.vlan == 0 { &[][..] } else { &tag };
    [&destination, &[2, 0, 0, 0, 0, 0][..], tag, &ethertype.to_be_bytes(), packet].concat()
}

/// `view` is an observer's, or the entries that are hit will count the frame.
pub fn trace(view: &View, port: PortId, frame: &[u8]) -> Trace {
    let mut walk = Walk::new(view, Vec::new(), frame.len());
    let departures = departures(&mut walk, port, frame);
    Trace { steps: walk.listener, departures }
}

/// `trace` without the words.
pub fn predict(view: &View, port: PortId, frame: &[u8]) -> Vec<Departure> {
    departures(&mut Walk::new(view, Silent, frame.len()), port, frame)
}

fn departures<L: Listener>(walk: &mut Walk<L>, port: PortId, frame: &[u8]) -> Vec<Departure> {
    let headers = &mut Headers::default();
    let (mut step, mut departures) = (walk.frame(port, frame, headers), Vec::new());
    loop {
        let sent = step.and_then(|egress| {
            let mut frame = frame.to_vec();
            egress.rewrite(headers, &mut frame)?;
            Ok(Departure::Sent { interface: egress.interface, neighbor: egress.neighbor, frame })
        });
        departures.push(sent.unwrap_or_else(|exception| match exception.cause() {
            Ok(cause) => Departure::Punted { class: Punt::new(cause, 0).class(), what: describe(exception) },
            Err(reason) => Departure::Dropped(reason),
        }));
        if !walk.has_more_branches() {
            return departures;
        }
        step = walk.next_branch(frame, headers);
    }
}

fn describe(exception: Exception) -> String {
    match exception {
        Exception::Drop(reason) => reason.meaning().into(),
        Exception::Host { .. } => "deliver it to the host".into(),
        Exception::Oam => "hand it to LSP ping and self-test".into(),
        Exception::Expired => "drop it as ttl_expired, and answer with ICMP Time Exceeded".into(),
        Exception::NoRoute => "drop it as no_route, and answer with ICMP Destination Unreachable".into(),
        Exception::TooBig { mtu, may_fragment: true } => format!("cut it into fragments of at most {mtu} bytes"),
        Exception::TooBig { mtu, .. } => format!("drop it as too_big, and answer with ICMP that the MTU is {mtu}"),
        Exception::Unresolved(_, address) => format!("hold it while the host resolves {address}"),
    }
}
