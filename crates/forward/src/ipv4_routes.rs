//! Finds the routes of a burst's IPv4 packets together, so that their cache misses overlap.

use arrayvec::ArrayVec;
use lsr_fib::{NhlfeId, Tables};

use crate::BURST;
use crate::places::Places;

/// Tells `found` the unicast route of each of `places` that has a `destination`.
#[inline(always)]
pub(crate) fn ipv4_routes(
    tables: &Tables,
    places: Places,
    destination: impl Fn(usize) -> Option<[u8; 4]>,
    mut found: impl FnMut(usize, NhlfeId),
) {
    let mut searches = ArrayVec::<_, BURST>::new();
    for place in places {
        if let Some(address) = destination(place) {
            let search = tables.search_ipv4(address);
            search.prefetch();
            searches.push((search, address, place as u8));
        }
    }
    for (search, address, place) in &searches {
        found(usize::from(*place) % BURST, search.finish(address));
    }
}
