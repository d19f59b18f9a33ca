//! Finds the NHLFEs of a whole burst before any frame is worked on.
//!
//! Each is at the end of a chain of pointers, through memory that is seldom in the nearest cache. Followed frame by
//! frame, the chains wait for each other. In these short loops the CPU follows many at once.

use arrayvec::ArrayVec;
use lsr_fib::{LabelArray, Nhlfe, NhlfeId, View, prefetch};
use lsr_packet::ethernet;
use lsr_packet::mpls::Entry;

use crate::{BURST, Frame, Outcome};

const IPV4_DESTINATION: usize = 16;

#[derive(Clone, Copy, Default)]
pub(crate) struct Found<'a> {
    pub(crate) id: NhlfeId,
    pub(crate) nhlfe: Option<&'a Nhlfe>,
}

/// Returns an NHLFE with its id for each pending frame: for IPv4 the unicast route of its destination, and for a
/// labeled frame only a guess, that its label is in `labels`.
#[inline]
pub(crate) fn look_ahead<'a>(
    view: &'a View,
    labels: Option<&LabelArray>,
    frames: &[impl Frame],
    outcomes: &[Outcome; BURST],
) -> [Found<'a>; BURST] {
    let (mut destinations, mut places) = (ArrayVec::<_, BURST>::new(), ArrayVec::<_, BURST>::new());
    let mut all = [Found::default(); BURST];
    for (place, ((frame, outcome), found)) in frames.iter().zip(outcomes).zip(&mut all).enumerate() {
        let Some(head) = frame.bytes().first_chunk::<38>().filter(|_| *outcome == Outcome::PENDING) else { continue };
        let Ok(link) = ethernet::Header::parse(head) else { continue };
        if link.ethertype == ethernet::IPV4 {
            destinations.extend(head[link.len + IPV4_DESTINATION..].first_chunk().copied());
            places.push(place as u8);
        } else if let (ethernet::MPLS, Some(labels), Some(top)) = (link.ethertype, labels, Entry::at(head, link.len)) {
            found.id = labels.cell(top.label()).slot().nhlfe();
        }
    }
    if !places.is_empty() {
        for (&place, route) in places.iter().zip(&view.ipv4_routes::<BURST>(&destinations)) {
            all[usize::from(place) % BURST].id = *route;
        }
    }
    for found in all.iter_mut().take(frames.len()).filter(|found| found.id != NhlfeId::default()) {
        found.nhlfe = view.nhlfe(found.id).inspect(|&nhlfe| prefetch(nhlfe));
    }
    for found in all.iter().take(frames.len()) {
        if let Some(Nhlfe::Forward(paths) | Nhlfe::Replicate(paths)) = found.nhlfe
            && let [first, .., last] = &*paths.primary
        {
            prefetch(first);
            prefetch(last);
        }
    }
    all
}
