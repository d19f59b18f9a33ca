//! Copies of chosen frames, for whoever is watching.
//!
//! Each forwarding thread has a [`Tap`], with a ring to each of a few seats. A [`Capture`] takes a seat and posts
//! its filter there. While every seat is empty, a thread pays one load for each round of its queues.

use std::{
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
    time::SystemTime,
};

use arrayvec::ArrayVec;
use lsr_fib::InterfaceId;
use lsr_model::{
    DropReason, Label,
    api::{Code, Error},
};
use lsr_packet::{ethernet, mpls};
use parking_lot::Mutex;

use crate::frame_ring::{self, Receiver, Sender};

const SEATS: usize = 4;
const RING_FRAMES: usize = 4096;
const RING_BYTES: usize = 2 << 20;

/// Where a frame was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    Rx,
    Tx,
    /// As it was then: labels that had been popped are gone.
    Drop(DropReason),
}

/// Which frames to copy. A frame must pass every test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CaptureFilter {
    pub rx: bool,
    pub tx: bool,
    pub drops: bool,
    /// Narrows `drops`.
    pub reason: Option<DropReason>,
    pub interface: Option<InterfaceId>,
    /// Anywhere in the stack that follows the Ethernet header.
    pub label: Option<Label>,
    /// The most bytes to keep of a frame.
    pub snaplen: Option<u16>,
}

impl CaptureFilter {
    fn passes(&self, point: Point, interface: Option<InterfaceId>, frame: &[u8]) -> bool {
        let at_point = match point {
            Point::Rx => self.rx,
            Point::Tx => self.tx,
            Point::Drop(reason) => self.drops && self.reason.is_none_or(|wanted| wanted == reason),
        };
        at_point
            && self.interface.is_none_or(|wanted| Some(wanted) == interface)
            && self.label.is_none_or(|wanted| carries(frame, wanted))
    }
}

fn carries(frame: &[u8], label: Label) -> bool {
    let Ok(header) = ethernet::Header::parse(frame) else { return false };
    let packet = &frame[header.len..];
    let stack = mpls::split(packet).map_or(packet, |(stack, _)| stack);
    matches!(header.ethertype, ethernet::MPLS | ethernet::MPLS_UPSTREAM)
        && mpls::entries(stack).any(|entry| entry.label() == label.get())
}

#[derive(Clone, Copy, Debug)]
pub struct CapturedFrame<'a> {
    pub at: SystemTime,
    pub point: Point,
    /// Absent if the frame belongs to none.
    pub interface: Option<InterfaceId>,
    /// Before `snaplen`.
    pub length: usize,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy)]
struct Note {
    /// Tells this capture's frames from stragglers of the seat's last one.
    ticket: u64,
    at: SystemTime,
    point: Point,
    interface: Option<InterfaceId>,
    length: usize,
}

#[derive(Default)]
struct Seat {
    /// The ticket and filter of the capture that sits here.
    watching: Option<(u64, CaptureFilter)>,
    /// One from each thread. The capture holds them while it sits here.
    rings: Vec<Receiver<Note>>,
}

#[derive(Default)]
pub(crate) struct Captures {
    /// Grows whenever a seat is taken or left.
    version: AtomicU64,
    seats: Mutex<[Seat; SEATS]>,
    missed: [AtomicU64; SEATS],
}

impl Captures {
    pub(crate) fn tap(self: &Arc<Self>) -> Tap {
        let rings = self.seats.lock().each_mut().map(|seat| {
            let (sender, receiver) = frame_ring::new(RING_FRAMES, RING_BYTES);
            seat.rings.push(receiver);
            sender
        });
        Tap { captures: self.clone(), version: 0, watching: ArrayVec::new(), rings }
    }

    pub(crate) fn begin(self: &Arc<Self>, filter: CaptureFilter) -> Result<Capture, Error> {
        let mut seats = self.seats.lock();
        let free = seats.iter().position(|seat| seat.watching.is_none());
        let seat = free.ok_or_else(|| Error::new(Code::Busy, format!("{SEATS} captures are running already")))?;
        let ticket = self.version.fetch_add(1, Release) + 1;
        seats[seat].watching = Some((ticket, filter));
        self.missed[seat].store(0, Relaxed);
        let rings = std::mem::take(&mut seats[seat].rings);
        Ok(Capture { captures: self.clone(), seat, ticket, rings, frame: Vec::new() })
    }
}

/// A running capture. Dropping it ends it.
pub struct Capture {
    captures: Arc<Captures>,
    seat: usize,
    ticket: u64,
    rings: Vec<Receiver<Note>>,
    frame: Vec<u8>,
}

impl Capture {
    /// Shows the frames that wait, thread by thread, and at most a ringful of each.
    pub fn poll(&mut self, mut show: impl FnMut(CapturedFrame)) {
        for ring in &mut self.rings {
            for _ in 0..RING_FRAMES {
                let Some(Note { ticket, at, point, interface, length }) = ring.pop(&mut self.frame) else { break };
                if ticket == self.ticket {
                    show(CapturedFrame { at, point, interface, length, bytes: &self.frame });
                }
            }
        }
    }

    /// Frames that passed the filter and found the ring full.
    pub fn missed(&self) -> u64 {
        self.captures.missed[self.seat].load(Relaxed)
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.poll(|_| {});
        let mut seats = self.captures.seats.lock();
        seats[self.seat] = Seat { watching: None, rings: std::mem::take(&mut self.rings) };
        self.captures.version.fetch_add(1, Release);
    }
}

/// One forwarding thread's end of all captures.
pub(crate) struct Tap {
    captures: Arc<Captures>,
    version: u64,
    watching: ArrayVec<(usize, u64, CaptureFilter), SEATS>,
    rings: [Sender<Note>; SEATS],
}

impl Tap {
    /// Takes note of captures that have begun or ended.
    #[inline]
    pub(crate) fn refresh(&mut self) {
        if self.captures.version.load(Acquire) != self.version {
            self.reread();
        }
    }

    #[cold]
    fn reread(&mut self) {
        // A worker waits for nobody: if the seats are being changed, it looks again next time.
        let Some(seats) = self.captures.seats.try_lock() else { return };
        self.version = self.captures.version.load(Relaxed);
        let taken = seats.iter().enumerate().filter_map(|(index, seat)| Some((index, seat.watching?)));
        self.watching = taken.map(|(index, (ticket, filter))| (index, ticket, filter)).collect();
    }

    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        !self.watching.is_empty()
    }

    #[inline]
    pub(crate) fn see(&mut self, point: Point, interface: Option<InterfaceId>, frame: &[u8]) {
        if self.is_on() {
            self.copy(point, interface, frame);
        }
    }

    #[cold]
    fn copy(&mut self, point: Point, interface: Option<InterfaceId>, frame: &[u8]) {
        for &(seat, ticket, filter) in self.watching.iter().filter(|each| each.2.passes(point, interface, frame)) {
            let note = Note { ticket, at: SystemTime::now(), point, interface, length: frame.len() };
            let kept = frame.len().min(filter.snaplen.map_or(usize::MAX, usize::from));
            if !self.rings[seat].push(note, &frame[..kept]) {
                self.captures.missed[seat].fetch_add(1, Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WEST: Option<InterfaceId> = Some(InterfaceId(1));
    const RX: CaptureFilter =
        CaptureFilter { rx: true, tx: false, drops: false, reason: None, interface: None, label: None, snaplen: None };

    /// Labels 100 and 200, over a payload that would read as label 300.
    fn frame() -> Vec<u8> {
        let stack =
            [(100, false), (200, true), (300, true)].map(|(label, bottom)| mpls::Entry::new(label, 0, bottom, 9));
        [&[0; 12][..], &[0x88, 0x47], stack.map(mpls::Entry::to_bytes).as_flattened()].concat()
    }

    fn seen(capture: &mut Capture) -> Vec<(usize, Vec<u8>)> {
        let mut frames = Vec::new();
        capture.poll(|frame| frames.push((frame.length, frame.bytes.to_vec())));
        frames
    }

    #[test]
    fn a_frame_must_pass_every_test() {
        let passes = |filter: CaptureFilter, point| filter.passes(point, WEST, &frame());
        let labeled = |label| CaptureFilter { label: Label::try_from(label).ok(), ..RX };
        assert_eq!([100, 200, 300].map(|label: u32| passes(labeled(label), Point::Rx)), [true, true, false]);
        assert!(!passes(RX, Point::Tx) && !passes(RX, Point::Drop(DropReason::NoRoute)));
        assert!(passes(CaptureFilter { interface: WEST, ..RX }, Point::Rx));
        assert!(!passes(CaptureFilter { interface: Some(InterfaceId(2)), ..RX }, Point::Rx));
        let unrouted = CaptureFilter { drops: true, reason: Some(DropReason::NoRoute), ..RX };
        assert!(
            passes(unrouted, Point::Drop(DropReason::NoRoute)) && !passes(unrouted, Point::Drop(DropReason::TooBig))
        );
    }

    #[test]
    fn each_capture_gets_its_own_frames_and_counts_what_it_missed() {
        let captures = Arc::<Captures>::default();
        let mut tap = captures.tap();
        let mut whole = captures.begin(RX).unwrap();
        let mut short = captures.begin(CaptureFilter { snaplen: Some(14), ..RX }).unwrap();
        tap.refresh();
        (0..RING_FRAMES + 3).for_each(|_| tap.see(Point::Rx, WEST, &frame()));
        assert_eq!((seen(&mut whole), whole.missed()), (vec![(26, frame()); RING_FRAMES], 3));
        assert_eq!(seen(&mut short)[0], (26, frame()[..14].to_vec()));
    }

    #[test]
    fn a_seat_is_free_again_and_empty_once_its_capture_ends() {
        let captures = Arc::<Captures>::default();
        let mut tap = captures.tap();
        let all: Vec<_> = (0..SEATS).map(|_| captures.begin(RX).unwrap()).collect();
        assert_eq!(captures.begin(RX).err().unwrap().code, Code::Busy);
        tap.refresh();
        drop(all);
        tap.see(Point::Rx, WEST, &frame());
        tap.refresh();
        assert!(!tap.is_on());
        assert_eq!(seen(&mut captures.begin(RX).unwrap()), []);
    }
}
