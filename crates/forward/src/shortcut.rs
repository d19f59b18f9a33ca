//! The walk's commonest cases, in straight lines: one label or one route, on to neighbors that are up.
//!
//! This covers any pop, push, multipath, replication, VLANs and plain GRE at several times the walk's speed, because it
//! keeps nothing in memory and explains nothing. It has no say of its own: it sends exactly what the walk would, or
//! gives up with the frame untouched and uncounted. A property test holds the two equal.

use std::ops::Range;

use lsr_fib::{
    Gre, Interface, InterfaceId, LabelArray, NextHop, Nhlfe, Operation, Path, Paths, PlainTunnel, PortId, Target, View,
};
use lsr_model::DropReason;
use lsr_packet::ethernet::{self, HEADER_LEN, TAG_LEN};
use lsr_packet::ip;
use lsr_packet::mpls::Entry;

use crate::egress::Edit;
use crate::encapsulate::FRESH_TTL;
use crate::gre_shortcut::{self, GreTails};
use crate::hash::FlowHash;
use crate::look_ahead::Found;
use crate::multipath::usual_path;
use crate::route::is_ordinary;
use crate::tunnel_tail::carries_labels;
use crate::walk::{Inherited, Origin, Payload};
use crate::{Copies, Fate, Frame, Outcome};

pub(crate) struct Shortcuts<'a> {
    view: &'a View<'a>,
    port: PortId,
    untagged: Option<(InterfaceId, &'a Interface)>,
    arrays: &'a [Option<LabelArray>],
    next_hops: &'a [NextHop],
    gre: GreTails,
}

/// What is counted once it is certain that the frame leaves from here.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    ingress: InterfaceId,
    len: usize,
    entry: Option<(&'a LabelArray, u32)>,
}

impl Arrival<'_> {
    #[inline(always)]
    fn send(self, rewrite: Rewrite, frame: &mut impl Frame) -> Outcome {
        if let Some((array, label)) = self.entry {
            array.count(label, self.len);
        }
        let fate = rewrite.apply(frame);
        Outcome::new(Some(self.ingress), fate, self.len, frame.bytes().len())
    }
}

/// One copy of a frame, which is known to fit its link.
#[derive(Clone, Copy)]
struct Rewrite<'a> {
    next_hop: &'a NextHop,
    gre: Option<&'a Gre>,
    ethertype: u16,
    labels: &'a [u32],
    /// All but the label of the last entry pushed, and of those above it.
    last: Entry,
    above: Entry,
    start: usize,
    end: usize,
    edit: Edit,
}

impl Rewrite<'_> {
    /// The commonest shape gets code of its own, in which every offset is a constant.
    #[inline(always)]
    fn apply(self, frame: &mut impl Frame) -> Fate {
        match (self.labels, self.gre, self.next_hop.vlan) {
            (&[label], None, 0) => Rewrite { labels: &[label], gre: None, ..self }.write(frame, 0),
            (.., vlan) => self.write(frame, vlan),
        }
    }

    #[inline(always)]
    fn write(self, frame: &mut impl Frame, vlan: u16) -> Fate {
        let link_len = if vlan == 0 { HEADER_LEN } else { HEADER_LEN + TAG_LEN };
        let stack_start = link_len + if self.gre.is_some() { gre_shortcut::HEADERS_LEN } else { 0 };
        let front_len = stack_start + self.labels.len() * Entry::LEN;
        let Some(bytes) = frame.reframe(front_len, self.start..self.end) else {
            return Fate::Drop(DropReason::EncapsulationDepth);
        };

        let (front, payload) = bytes.split_at_mut(front_len);
        self.edit.apply(payload);
        front[..12].copy_from_slice(&self.next_hop.header[..12]);
        if vlan != 0 {
            front[12..][..TAG_LEN].copy_from_slice(&ethernet::tag(vlan));
        }
        front[link_len - 2..link_len].copy_from_slice(&self.ethertype.to_be_bytes());
        if let Some(tunnel) = self.gre {
            let inner_len = front_len - stack_start + self.end - self.start;
            gre_shortcut::write_headers(tunnel, self.last.traffic_class(), inner_len, &mut front[link_len..]);
        }
        let mut rest = self.last;
        for (entry, label) in front[stack_start..].as_chunks_mut().0.iter_mut().zip(self.labels).rev() {
            *entry = Entry(label << 12 | rest.0).to_bytes();
            rest = self.above;
        }
        Fate::Send(self.next_hop.neighbor.interface)
    }
}

impl<'a> Shortcuts<'a> {
    #[inline]
    pub(crate) fn new(view: &'a View<'a>, port: PortId) -> Self {
        Self {
            view,
            port,
            untagged: view.receiver(port, 0),
            arrays: view.arrays(),
            next_hops: view.next_hops(),
            gre: GreTails::default(),
        }
    }

    /// Where the port's untagged 0x8847 frames are looked up.
    pub(crate) fn untagged_labels(&self) -> Option<&'a LabelArray> {
        self.arrays.get(self.untagged?.1.downstream.index())?.as_ref()
    }

    #[inline(always)]
    pub(crate) fn take<F: Frame>(
        &mut self,
        frame: &mut F,
        found: Found<'a>,
        copies: &mut impl Copies<F>,
    ) -> Option<Outcome> {
        let bytes = frame.bytes();
        let link = ethernet::Header::parse(bytes).ok()?;
        let (ingress, interface) =
            if link.vlan == 0 { self.untagged? } else { self.view.receiver(self.port, link.vlan)? };
        if link.destination != interface.mac.0 {
            return None;
        }
        let arrival = Arrival { ingress, len: bytes.len(), entry: None };
        let (space, start, end) = match (link.ethertype, &bytes[link.len..]) {
            (ethernet::MPLS, _) => (interface.downstream, link.len, bytes.len()),
            (ethernet::IPV4, packet @ [ip::V4_WITHOUT_OPTIONS, _, _, _, _, _, _, _, _, ip::GRE, ..]) => {
                let (space, len) = self.gre.ending(self.view, packet)?;
                (space, link.len + gre_shortcut::HEADERS_LEN, link.len + len)
            }
            (ethernet::IPV4, [0x40..=0x4f, ..]) | (ethernet::IPV6, [0x60..=0x6f, ..]) => {
                return self.route(frame, arrival, link.len..bytes.len(), Inherited::Nothing, found.nhlfe);
            }
            _ => return None,
        };

        let top = Entry::at(&bytes[..end], start).filter(|top| top.ttl() > 1 && interface.mpls)?;
        let array = self.arrays.get(space.index())?.as_ref()?;
        let arrival = Arrival { entry: Some((array, top.label())), ..arrival };
        let (ttl, class, labeled) = (top.ttl(), top.traffic_class(), !top.is_bottom());
        let payload =
            Payload { start: start + Entry::LEN, end, labeled, origin: Origin::Switched, ttl: ttl - 1, class };
        match array.cell(top.label()).slot().operation() {
            Operation::Swap { label, next_hop } => {
                let labels = [label];
                Some(arrival.send(self.plan(bytes, payload, Target::Neighbor(next_hop), &labels, false, None)?, frame))
            }
            Operation::Pop { next_hop, pipe } => {
                Some(arrival.send(self.plan(bytes, payload, Target::Neighbor(next_hop), &[], pipe, None)?, frame))
            }
            Operation::Lookup { pipe, .. } if !labeled => {
                let inherited = if pipe { Inherited::Pipe } else { Inherited::Uniform { ttl, class } };
                self.route(frame, arrival, payload.start..end, inherited, None)
            }
            Operation::General(id) => match if id == found.id { found.nhlfe } else { self.view.nhlfe(id) }? {
                Nhlfe::Forward(paths) => {
                    let settings = &self.view.settings().multipath;
                    let path = usual_path(
                        self.view,
                        paths,
                        #[inline(always)]
                        || FlowHash::of_labeled(settings, &bytes[start..end]).with(0),
                    )?;
                    Some(arrival.send(self.follow(bytes, payload, paths, path)?, frame))
                }
                Nhlfe::Replicate(paths) => self.replicate(frame, arrival, payload, paths, copies),
                _ => None,
            },
            Operation::Lookup { .. } | Operation::Miss => None,
        }
    }

    #[inline(always)]
    fn route(
        &self,
        frame: &mut impl Frame,
        arrival: Arrival,
        Range { start, end }: Range<usize>,
        inherited: Inherited,
        found: Option<&'a Nhlfe>,
    ) -> Option<Outcome> {
        let bytes = frame.bytes();
        let packet = ip::Packet::parse(&bytes[start..end]).ok()?;
        let (ttl, class) = inherited.apply(packet.ttl(), packet.precedence());
        let in_transit = ttl > 1 && is_ordinary(packet.source()) && is_ordinary(packet.destination());
        if !in_transit || !packet.has_right_checksum() || packet.has_router_alert() || carries_labels(packet) {
            return None;
        }
        let route = if found.is_some() { found } else { self.view.route(packet.destination()) };
        let Nhlfe::Forward(paths) = route? else { return None };
        let path =
            usual_path(self.view, paths, || FlowHash::of_ip(&self.view.settings().multipath, packet.bytes()).with(0))?;
        let end = start + packet.bytes().len();
        let payload = Payload { start, end, labeled: false, origin: Origin::Routed, ttl: ttl - 1, class };
        Some(arrival.send(self.follow(bytes, payload, paths, path)?, frame))
    }

    /// Every branch is planned before the first copy is made, since there is no giving up after that.
    #[inline(always)]
    fn replicate<F: Frame>(
        &self,
        frame: &mut F,
        arrival: Arrival,
        payload: Payload,
        paths: &'a Paths,
        copies: &mut impl Copies<F>,
    ) -> Option<Outcome> {
        let (bytes, (last, others)) = (frame.bytes(), paths.primary.split_last()?);
        let last = self.follow(bytes, payload, paths, last)?;
        for path in others.iter().skip(1) {
            self.follow(bytes, payload, paths, path)?;
        }
        for path in others {
            let rewrite = self.follow(bytes, payload, paths, path)?;
            let mut copy = copies.copy(bytes);
            let fate = if let Some(copy) = &mut copy { rewrite.apply(copy) } else { Fate::Drop(DropReason::PoolEmpty) };
            let outcome = Outcome::new(Some(arrival.ingress), fate, 0, copy.as_ref().map_or(0, |it| it.bytes().len()));
            copies.emit(copy, outcome);
        }
        Some(arrival.send(last, frame))
    }

    #[inline(always)]
    fn follow(&self, frame: &[u8], payload: Payload, paths: &Paths, path: &'a Path) -> Option<Rewrite<'a>> {
        let rewrite = self.plan(frame, payload, path.target, &path.labels, paths.pipe, paths.traffic_class);
        rewrite.filter(|_| !path.entropy_label)
    }

    #[inline(always)]
    fn plan<'l>(
        &self,
        frame: &[u8],
        payload: Payload,
        target: Target,
        labels: &'l [u32],
        pipe: bool,
        pushed_class: Option<u8>,
    ) -> Option<Rewrite<'l>>
    where
        'a: 'l,
    {
        let Payload { start, mut end, labeled, origin, ttl, class } = payload;
        let (switched, pushes) = (origin == Origin::Switched, !labels.is_empty());
        let (mut ethertype, mut edit, mut exposed_ip) = (ethernet::MPLS, Edit::None, None);
        if switched && pushes {
            // The payload stays hidden under the label that replaces ours.
        } else if labeled {
            let exposed = Entry::at(&frame[..end], start)?;
            edit = Edit::Label(Entry::new(exposed.label(), class, exposed.is_bottom(), ttl));
        } else {
            let packet = ip::Packet::parse(&frame[start..end]).ok()?;
            (end, exposed_ip) = (start + packet.bytes().len(), Some(packet));
            ethertype = if pushes { ethernet::MPLS } else { packet.ethertype() };
            edit = Edit::Ip { ttl, precedence: (packet.precedence() != class).then_some(class) };
        }
        if switched && pipe {
            edit = Edit::None;
        }

        let mut len = labels.len() * Entry::LEN + end - start;
        let (next_hop, gre) = match target {
            Target::Neighbor(id) => (self.next_hops.get(id.index())?, None),
            Target::Attached(id) => {
                (self.view.neighbor(id, exposed_ip.map(ip::Packet::destination).filter(|&to| is_ordinary(to))?)?, None)
            }
            Target::Tunnel(id) if pushes => {
                let PlainTunnel::Gre(gre) = self.view.plain_tunnel(id)? else { return None };
                let next_hop = self.next_hops.get(gre.next_hop.index()).filter(|_| len <= gre.mtu.into())?;
                (ethertype, len) = (ethernet::IPV4, len + gre_shortcut::HEADERS_LEN);
                (next_hop, Some(gre))
            }
            _ => return None,
        };
        let mtu = if ethertype == ethernet::MPLS { next_hop.mpls_mtu } else { next_hop.mtu };
        let (class, pushed_ttl) = (pushed_class.unwrap_or(class), if pipe { FRESH_TTL } else { ttl });
        let last = Entry::new(0, class, !labeled, if switched { ttl } else { pushed_ttl });
        let above = Entry::new(0, class, false, pushed_ttl);
        (len <= mtu.into()).then_some(Rewrite { next_hop, gre, ethertype, labels, last, above, start, end, edit })
    }
}
