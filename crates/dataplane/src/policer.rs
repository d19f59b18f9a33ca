//! Which frames may leave the workers for the slow path.

use std::{net::IpAddr, time::Duration};

use lsr_fib::{InterfaceId, View};
use lsr_model::PuntClass;
use lsr_packet::ethernet;

use crate::rate_limit::RateLimit;

/// Known neighbors are hashed onto this many allowances, each of so many frames a second.
const ALLOWANCES: usize = 256;
const ALLOWANCE: u32 = 8;

pub(crate) struct Policer {
    classes: [RateLimit; PuntClass::ALL.len()],
    /// A next hop is lost when its ARP does not get through, so no other station's flood may use these up.
    known_neighbors: [RateLimit; ALLOWANCES],
}

impl Default for Policer {
    fn default() -> Self {
        Self { classes: Default::default(), known_neighbors: std::array::from_fn(|_| RateLimit::default()) }
    }
}

impl Policer {
    pub(crate) fn admit(
        &self,
        view: &View,
        class: PuntClass,
        ingress: Option<InterfaceId>,
        frame: &[u8],
        now: Duration,
        clock: impl Fn() -> Duration,
    ) -> bool {
        let rate = view.settings().rate_limits.of(class);
        let as_known_neighbor = || {
            let (address, mac) = sender(frame)?;
            let is_known = view.neighbor(ingress?, address)?.neighbor.mac?.0 == mac;
            let hash = mac.iter().fold(0, |hash, &octet| hash * 31 + usize::from(octet));
            Some(is_known && self.known_neighbors[hash % ALLOWANCES].admit(rate.min(ALLOWANCE), now, &clock))
        };
        self.classes[class as usize].admit(rate, now, &clock)
            || class == PuntClass::Neighbor && as_known_neighbor() == Some(true)
    }
}

/// The addresses that a frame of ARP or neighbor discovery comes from.
fn sender(frame: &[u8]) -> Option<(IpAddr, [u8; 6])> {
    let header = ethernet::Header::parse(frame).ok()?;
    let packet = frame.get(header.len..)?;
    let address = match header.ethertype {
        ethernet::ARP => IpAddr::from(*packet.get(14..)?.first_chunk::<4>()?),
        ethernet::IPV6 => IpAddr::from(*packet.get(8..)?.first_chunk::<16>()?),
        _ => return None,
    };
    Some((address, *frame.get(6..)?.first_chunk()?))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use super::*;

    #[test]
    fn the_sender_is_read_from_arp_and_ipv6_and_from_nothing_shorter() {
        let (mac, v6) = ([2, 0, 0, 0, 0, 7], Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 7));
        let arp = [&[0xff; 6][..], &mac, &ethernet::tag(9), &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1], &mac, &[10, 0, 0, 7]];
        let ipv6 = [&[0x33; 6][..], &mac, &[0x86, 0xdd, 0x60, 0, 0, 0, 0, 32, 58, 255], &v6.octets()];
        for (frame, address) in [(arp.concat(), IpAddr::from([10, 0, 0, 7])), (ipv6.concat(), v6.into())] {
            assert_eq!(sender(&frame), Some((address, mac)));
            assert!((0..frame.len()).all(|len| sender(&frame[..len]).is_none()));
        }
    }
}
