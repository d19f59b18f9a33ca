//! Finds the NHLFEs of a whole burst before any frame is worked on.
//!
//! Each is at the end of a chain of pointers, through memory that is seldom in the nearest cache. Followed frame by
//! frame, the chains wait for each other. In these short loops the CPU follows many at once.

use arrayvec::ArrayVec;
use lsr_fib::{LabelArray, Nhlfe, NhlfeId, View, prefetch};
use lsr_packet::ethernet;
use lsr_packet::mpls::Entry;

use crate::places::Places;
use crate::{BURST, Frame};

const IPV4_DESTINATION: usize = 16;

#[derive(Clone, Copy, Default)]
pub(crate) struct Found<'a> {
    pub(crate) id: NhlfeId,
    pub(crate) nhlfe: Option<&'a Nhlfe>,
}

/// Returns an NHLFE with its id for each pending frame: for IPv4 the unicast route of its destination, and for a
/// labeled frame only a guess, that its label is in `labels`.
#[inline(always)]
pub(crate) fn look_ahead<'a>(
    view: &'a View,
    labels: Option<&LabelArray>,
    frames: &[impl Frame],
    pending: Places,
) -> [Found<'a>; BURST] {
    let (mut destinations, mut places) = (ArrayVec::<_, BURST>::new(), ArrayVec::<_, BURST>::new());
    let mut all = [Found::default(); BURST];
    for place in pending {
        let Some(head) = frames[place].bytes().first_chunk::<38>() else { continue };
        let Ok(link) = ethernet::Header::parse(head) else { continue };
        if link.ethertype == ethernet::IPV4 {
            destinations.extend(head[link.len + IPV4_DESTINATION..].first_chunk().copied());
            places.push(place as u8);
        } else if let (ethernet::MPLS, Some(labels), Some(top)) = (link.ethertype, labels, Entry::at(head, link.len)) {
            all[place].id = labels.cell(top.label()).slot().nhlfe();
        }
    }
    if !places.is_empty() {
        for (&place, route) in places.iter().zip(&view.ipv4_routes::<BURST>(&destinations)) {
            all[usize::from(place) % BURST].id = *route;
        }
    }
    for place in pending {
        all[place].nhlfe = view.nhlfe(all[place].id).inspect(|&nhlfe| prefetch(nhlfe));
    }
    for place in pending {
        if let Some(Nhlfe::Forward(paths) | Nhlfe::Replicate(paths)) = all[place].nhlfe
            && let [first, .., last] = &*paths.primary
        {
            prefetch(first);
            prefetch(last);
        }
    }
    all
}
