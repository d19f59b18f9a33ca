//! How a packet leaves the router: as the RIB intends it, and as the workers would send it.

use std::net::IpAddr;

use lsr_model::{Encapsulation, Label, Name, NextHop, Tunnel};
use lsr_packet::{ethernet, ip, mpls, udp};

use crate::Router;
use crate::packet::without_entropy;

const GRE_HEADER_LEN: usize = 4;

/// Where a packet is meant to go, and its whole label stack, top first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Departure {
    /// A tunnel here is an IP tunnel.
    pub(crate) next_hop: NextHop,
    pub(crate) labels: Vec<Label>,
}

/// The frame that the workers would send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prediction {
    pub interface: Name,
    /// Nothing for a multicast frame.
    pub neighbor: Option<IpAddr>,
    pub frame: Vec<u8>,
}

impl Departure {
    /// Whether `labels` is the intended stack. Entropy labels do not count, nor does the explicit
    /// null that an IP tunnel puts on an unlabeled packet.
    pub(crate) fn has_labels(&self, labels: impl IntoIterator<Item = Label>) -> bool {
        let labels = without_entropy(labels);
        let only_null = matches!(labels[..], [Label::IPV4_EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL]);
        labels == self.labels || only_null && self.labels.is_empty() && matches!(self.next_hop, NextHop::Tunnel(_))
    }
}

impl Prediction {
    pub(crate) fn follows(&self, router: &dyn Router, intended: &Departure) -> bool {
        let labels = |stack| mpls::entries(stack).map(|entry| Label::from_bits(entry.label()));
        self.stack_toward(router, &intended.next_hop).is_some_and(|stack| intended.has_labels(labels(stack)))
    }

    /// The label stack that `next_hop` gets, if the frame goes there.
    fn stack_toward(&self, router: &dyn Router, next_hop: &NextHop) -> Option<&[u8]> {
        let header = ethernet::Header::parse(&self.frame).ok()?;
        let (stack, payload) = match header.ethertype {
            ethernet::MPLS | ethernet::MPLS_UPSTREAM => mpls::split(&self.frame[header.len..]).ok()?,
            _ => (&[][..], &self.frame[header.len..]),
        };
        let name = match next_hop {
            NextHop::Neighbor { via, .. } if self.neighbor != Some(*via) => return None,
            NextHop::Tunnel(name) => name,
            _ => return (next_hop.interface() == Some(&self.interface)).then_some(stack),
        };
        let Tunnel::Ip(tunnel) = router.tunnel(name)? else { return None };
        let (protocol, header_len) = match tunnel.encapsulation {
            Encapsulation::Ip => (ip::MPLS_IN_IP, 0),
            Encapsulation::Gre => (ip::GRE, GRE_HEADER_LEN),
            Encapsulation::Udp => (ip::UDP, udp::HEADER_LEN),
        };
        let outer = ip::Packet::parse(payload).ok().filter(|outer| Some(outer.destination()) == tunnel.remote)?;
        let inner = Some(outer.transport()).filter(|inner| inner.protocol == protocol)?.bytes.get(header_len..)?;
        mpls::split(inner).ok().map(|(stack, _)| stack)
    }
}
