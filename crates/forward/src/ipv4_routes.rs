//! Finds the routes of a burst's IPv4 packets together, so that their cache misses overlap.

use lsr_fib::{Route, Search, Tables, prefetch};

use crate::BURST;
use crate::places::Places;

/// Tells `found` the unicast route of each of `places` that has a `destination`.
#[inline(always)]
pub(crate) fn ipv4_routes(
    tables: &Tables,
    places: Places,
    destination: impl Fn(usize) -> Option<[u8; 4]>,
    mut found: impl FnMut(usize, &Route),
) {
    // The shorter a loop, the more of its rounds wait for memory at once.
    let (mut addresses, mut searched) = ([[0; 4]; BURST], Places::default());
    for place in places {
        if let Some(address) = destination(place) {
            addresses[place] = address;
            searched.insert(place);
        }
    }
    let (mut searches, mut third) = ([Search::ENDED; BURST], [&Route::NONE; BURST]);
    for place in searched {
        searches[place] = tables.search_ipv4([addresses[place][0], addresses[place][1]]);
        searches[place].prefetch_node();
    }
    for place in searched {
        third[place] = searches[place].step(addresses[place][2]);
        prefetch(third[place]);
    }
    for place in searched {
        found(place, searches[place].with(third[place]).finish(&addresses[place][3..]));
    }
}
