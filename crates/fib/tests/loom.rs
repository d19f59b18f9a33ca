//! Runs the publication code itself under loom, in every interleaving of the writer and a reader.
#![allow(dead_code, unreachable_pub, reason = "the included modules have more in them than this test uses")]

#[path = "../src/publication.rs"]
mod publication;
#[allow(unsafe_code)]
#[path = "../src/rcu.rs"]
mod rcu;
#[path = "../src/slot.rs"]
mod slot;

mod sync {
    pub use loom::sync::atomic::{AtomicPtr, AtomicU64, fence};

    pub fn pause(_round: u32) {
        loom::thread::yield_now();
    }
}

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use lsr_fib::{NextHopId, NhlfeId, SpaceId};
use publication::{Place, Publisher};
use slot::{Operation, Slot};

impl Place for Arc<sync::AtomicU64> {
    fn load(&self) -> Slot {
        Slot(sync::AtomicU64::load(self, Relaxed))
    }

    fn store(&self, slot: Slot) {
        sync::AtomicU64::store(self, slot.0, Relaxed);
    }
}

/// Loom reports a read of `generation` that is not ordered before the write in `drop`.
struct Tables {
    generation: loom::cell::Cell<u32>,
}

impl Drop for Tables {
    fn drop(&mut self) {
        self.generation.set(u32::MAX);
    }
}

fn tables(generation: u32) -> Tables {
    Tables { generation: loom::cell::Cell::new(generation) }
}

fn slot(generation: u32) -> Slot {
    Slot::new(Operation::Swap { label: generation, next_hop: NextHopId(0) })
}

fn check(commits: u32, bursts: u32, preemptions: usize) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.check(move || {
        let places = [(); 2].map(|()| Arc::new(sync::AtomicU64::new(slot(0).0)));
        let answered = Arc::new(sync::AtomicU64::new(0));
        let mut publisher = Publisher::new(tables(0));
        let (mut reader, read_places, read_answered) = (publisher.reader(), places.clone(), answered.clone());
        let worker = loom::thread::spawn(move || {
            for _ in 0..bursts {
                let version = reader.enter();
                let slots = read_places.each_ref().map(|place| version.resolve(Place::load(place)));
                let answered = sync::AtomicU64::load(&read_answered, Relaxed);
                let generation = version.tables.generation.get();
                assert_eq!(slots, [slot(generation); 2], "half a change");
                assert!(u64::from(generation) >= answered, "forwarding by a table older than an answered change");
            }
        });
        for generation in 1..=commits {
            let mut edits = places.iter().map(|place| (place.clone(), slot(generation))).collect();
            publisher.publish(tables(generation), &mut edits).unwrap();
            sync::AtomicU64::store(&answered, generation.into(), Relaxed);
        }
        worker.join().unwrap();
    });
}

#[test]
fn two_bursts_see_all_or_none_of_a_commit() {
    check(1, 2, 3);
}

#[test]
fn a_burst_is_not_confused_by_the_next_commit() {
    check(2, 1, 3);
}
