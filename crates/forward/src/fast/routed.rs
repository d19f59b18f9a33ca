//! The loops for IPv4 without options.

use std::net::IpAddr;

use lsr_fib::{Leg, PlainTunnel, with_best_instructions};
use lsr_packet::ethernet::HEADER_LEN;
use lsr_packet::mpls::Entry;
use lsr_packet::{checksum, ip, udp};

use super::exit::pushed_ttl;
use super::legs::Choices;
use super::{Burst, FastPath, Head, SECOND_LABEL, entry, ipv4_len};
use crate::ipv4_routes::ipv4_routes;
use crate::places::Places;
use crate::route::is_ordinary;
use crate::{Frame, Outcome};

/// The destination of a packet that is beyond doubt one to route: sound, alive, and no tunnel's.
#[inline(always)]
fn in_transit(frame: &[u8]) -> Option<[u8; 4]> {
    let head: &Head = frame.first_chunk()?;
    let header = head[HEADER_LEN..].first_chunk()?;
    let (source, destination) = (*header[12..].first_chunk::<4>()?, *header[16..].first_chunk()?);
    let (size, ttl, protocol) = (ipv4_len(head, HEADER_LEN), header[8], header[9]);
    let port = entry(head, HEADER_LEN + ip::V4_HEADER_LEN).0 as u16;
    (header[0] == ip::V4_WITHOUT_OPTIONS
        && (ip::V4_HEADER_LEN..=frame.len() - HEADER_LEN).contains(&size)
        && ttl > 1
        && !matches!((protocol, port), (ip::GRE | ip::MPLS_IN_IP, _) | (_, udp::MPLS_PORT))
        && is_ordinary(source.into())
        && is_ordinary(IpAddr::from(destination))
        && checksum::is_right(header))
    .then_some(destination)
}

/// The entry that `leg`, which has `label`, puts on the packet once that is routed.
#[inline(always)]
fn pushed(head: &Head, leg: Leg, label: u32) -> Entry {
    let (ttl, class) = (head[HEADER_LEN + 8] - 1, head[HEADER_LEN + 1] >> 5);
    Entry(label | Entry::new(0, class, true, 0).0 | pushed_ttl(leg, ttl))
}

impl<'a> FastPath<'a> {
    #[inline(never)]
    pub(super) fn route_all(self, burst: &mut Burst<'_, 'a, impl Frame>, places: Places) -> Places {
        if places.is_empty() {
            return places;
        }
        let mut choices = Choices::new();
        let routed = self.find_routes(burst.frames, places, &mut choices);
        choices.settle::<false>(burst.frames, &self.tables.settings().multipath);
        let legs = &choices.legs;
        let not_pushed = burst.each(
            routed,
            #[inline(always)]
            move |place, frame, _| self.push(frame, legs[place]),
        );
        let left = burst.each(
            not_pushed,
            #[inline(always)]
            move |place, frame, _| self.route(frame, legs[place]),
        );
        left | (places - routed)
    }

    /// Returns the frames whose route has legs.
    #[inline(always)]
    fn find_routes(self, frames: &[impl Frame], places: Places, choices: &mut Choices<'a>) -> Places {
        with_best_instructions(
            #[inline(always)]
            move || {
                let mut routed = Places::default();
                ipv4_routes(
                    self.tables,
                    places,
                    #[inline(always)]
                    |place| in_transit(frames[place].bytes()),
                    #[inline(always)]
                    |place, route| {
                        if let Some(leg) = route.only_leg() {
                            choices.legs[place] = leg;
                            routed.insert(place);
                        } else if let Some(legs) = self.tables.legs(route.nhlfe()).filter(|legs| !legs.replicates) {
                            choices.offer(place, legs, &mut routed);
                        }
                    },
                );
                routed
            },
        )
    }

    /// The commonest case of `route`: one label, straight to a neighbor.
    #[inline(always)]
    fn push(&self, frame: &mut impl Frame, leg: Leg) -> Option<Outcome> {
        let (label, next_hop) = (leg.label()?, leg.target().ok()?);
        let (len, head): (_, &Head) = (frame.bytes().len(), frame.bytes().first_chunk()?);
        let (size, top) = (ipv4_len(head, HEADER_LEN), pushed(head, leg, label));
        let next_hop = self.takes_labeled(next_hop, Entry::LEN + size)?;
        Some(self.rewrite::<SECOND_LABEL>(
            frame,
            len,
            HEADER_LEN..HEADER_LEN + size,
            next_hop,
            #[inline(always)]
            |head| {
                head[HEADER_LEN..SECOND_LABEL].copy_from_slice(&top.to_bytes());
                ip::decrement_v4_ttl(&mut head[SECOND_LABEL..]);
            },
        ))
    }

    #[inline(always)]
    fn route(&self, frame: &mut impl Frame, leg: Leg) -> Option<Outcome> {
        let bytes = frame.bytes_mut();
        let len = bytes.len();
        let head: &mut Head = bytes.first_chunk_mut()?;
        let size = ipv4_len(head, HEADER_LEN);
        // Without a label of its own, the packet goes as the LSP that it enters would take it.
        let leg = match (leg.label(), leg.target()) {
            (None, Err(tunnel)) => match *self.tables.plain_tunnel(tunnel)? {
                PlainTunnel::Lsp { leg, mtu } if leg.label_len() + size <= mtu.into() => leg,
                _ => return None,
            },
            _ => leg,
        };
        let packet = HEADER_LEN..HEADER_LEN + size;
        let Some(label) = leg.label() else {
            let next_hop = self.takes_ip(leg.target().ok()?, size)?;
            return Some(self.send_ipv4(frame, packet, next_hop, ip::decrement_v4_ttl));
        };
        let exit = self.exit(leg, pushed(head, leg, label), Entry::LEN + size)?;
        ip::decrement_v4_ttl(&mut head[HEADER_LEN..]);
        Some(self.send(frame, len, packet, exit))
    }
}
