//! Finds the NHLFEs of a whole burst before any frame is worked on.
//!
//! Each is at the end of a chain of pointers, through memory that is seldom in the nearest cache. Followed frame by
//! frame, the chains wait for each other. In these short loops the CPU follows many at once.

use lsr_fib::{LabelArray, Nhlfe, NhlfeId, View, prefetch};
use lsr_packet::ethernet;
use lsr_packet::mpls::Entry;

use crate::ipv4_routes::ipv4_routes;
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
    let (mut all, mut ipv4) = ([Found::default(); BURST], Places::default());
    let link = |place: usize| ethernet::Header::parse(frames[place].bytes()).ok();
    for place in pending {
        match (link(place), labels) {
            (Some(link), _) if link.ethertype == ethernet::IPV4 => ipv4.insert(place),
            (Some(link), Some(labels)) if link.ethertype == ethernet::MPLS => {
                let top = Entry::at(frames[place].bytes(), link.len);
                all[place].id = top.map(|top| labels.cell(top.label()).slot().nhlfe()).unwrap_or_default();
            }
            _ => {}
        }
    }
    let destination =
        |place: usize| frames[place].bytes().get(link(place)?.len + IPV4_DESTINATION..)?.first_chunk().copied();
    if !ipv4.is_empty() {
        ipv4_routes(view, ipv4, destination, |place, route| all[place].id = route.nhlfe());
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
