//! The labels with the highest rates, from two readings of the ILM's counters.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Duration;

use lsr_fib::Counts;
use lsr_model::api::{Entries, Error, Result};
use lsr_model::observe::{BusiestParams, IlmRate, LONGEST_WATCH, MOST_BUSIEST};
use lsr_model::{IlmKey, Label, Space};
use tokio::time::Instant;

use crate::router::Router;

/// Entries read before other work gets its turn.
const SLICE: usize = 2048;

pub(super) async fn watch(
    router: &'static Router,
    BusiestParams { seconds, limit }: BusiestParams,
) -> Result<Entries<IlmRate>> {
    if !(0.001..=LONGEST_WATCH).contains(&seconds) {
        return Err(Error::invalid("seconds", format!("watch for 0.001 to {LONGEST_WATCH} seconds")));
    }
    let limit = limit.min(MOST_BUSIEST);
    let began = Instant::now();
    let mut before = BTreeMap::<Space, Vec<(Label, Counts)>>::new();
    read_counters(router, |key, counts| before.entry(key.space).or_default().push((key.label, counts))).await;
    tokio::time::sleep_until(began + Duration::from_secs_f64(seconds)).await;

    let seconds = began.elapsed().as_secs_f64();
    let mut busiest: Vec<(Reverse<u64>, IlmKey, u64)> = Vec::new();
    let keep_the_busiest = |found: &mut Vec<_>| {
        found.sort_unstable();
        found.truncate(limit);
    };
    read_counters(router, |key, now| {
        let labels = before.get(&key.space).map_or(&[][..], Vec::as_slice);
        let then =
            labels.binary_search_by_key(&key.label, |(label, _)| *label).map_or(Counts::default(), |at| labels[at].1);
        if now.packets > then.packets {
            busiest.push((Reverse(now.packets - then.packets), key, now.bytes.saturating_sub(then.bytes)));
        }
        if busiest.len() >= SLICE {
            keep_the_busiest(&mut busiest);
        }
    })
    .await;
    keep_the_busiest(&mut busiest);

    let rib = router.rib();
    let rates = busiest.into_iter().filter_map(|(Reverse(packets), key, bytes)| {
        let (packets_per_second, bits_per_second) = (packets as f64 / seconds, bytes as f64 * 8.0 / seconds);
        Some(IlmRate { entry: rib.ilm(&key)?.entry(), packets_per_second, bits_per_second })
    });
    Ok(Entries { entries: rates.collect() })
}

/// Visits the entries that have carried a packet, in order.
async fn read_counters(router: &Router, mut visit: impl FnMut(IlmKey, Counts)) {
    let mut start = Bound::Unbounded;
    loop {
        let mut last = None;
        for entry in router.rib().ilm_from(start.as_ref()).take(SLICE) {
            let (key, counts) = (last.insert(entry.key()), entry.counts());
            if counts.packets > 0 {
                visit(key.clone(), counts);
            }
        }
        let Some(last) = last else { return };
        start = Bound::Excluded(last);
        tokio::task::yield_now().await;
    }
}
