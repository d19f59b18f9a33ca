//! Fuzz targets. Each takes any bytes, and panics if the router does or if a property fails to hold.

mod config;
mod entry;
mod frames;
mod journal;
mod json;
mod ldp;
mod oam;
mod ospf;
mod rsvp;
mod script;
mod socket;
mod tables;

pub use entry::{mutate, run, write_seeds};
use fastrand::Rng;

struct Target {
    name: &'static str,
    run: fn(&[u8]),
    /// Valid inputs to start from.
    seeds: fn() -> Vec<Vec<u8>>,
    /// Changes an input in a way that keeps its form, perhaps with a part of another.
    mutate: fn(input: &[u8], other: &[u8], &mut Rng) -> Vec<u8>,
}

macro_rules! targets {
    ($($module:ident: $form:ident),*) => {
        &[$(Target { name: stringify!($module), run: $module::run, seeds: $module::seeds, mutate: $form::mutate }),*]
    };
}

const TARGETS: &[Target] = targets![frames: script, oam: script, ldp: script, ospf: script, rsvp: script, config: json, socket: json, journal: json];

/// A configuration with something of everything.
const ROUTER: &str = include_str!("../router.json");

/// Removes one item of a list, or puts one of `spare` in, or in another's place.
fn splice<T: Clone>(list: &mut Vec<T>, spare: &[T], random: &mut Rng) {
    let start = random.usize(..=list.len());
    let end = list.len().min(start + random.usize(..2));
    list.splice(start..end, random.choice(spare).filter(|_| start == end || random.bool()).cloned());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Keeps the targets true to the router, so that they are ready when they are wanted.
    #[test]
    fn every_target_takes_its_seeds_and_some_mutations() {
        for target in TARGETS {
            let (seeds, mut random) = ((target.seeds)(), Rng::with_seed(1));
            seeds.iter().for_each(|seed| (target.run)(seed));
            for _ in 0..40 {
                let [seed, other] = [(); 2].map(|()| random.choice(&seeds).unwrap());
                let mut input = (target.mutate)(seed, other, &mut random);
                if !input.is_empty() && random.bool() {
                    let at = random.usize(..input.len());
                    input[at] ^= 1 << random.u8(..8);
                }
                (target.run)(&input);
            }
        }
    }
}
