//! What libFuzzer calls.

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use crate::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| {
        eprintln!("set FUZZ to one of: {}", Vec::from_iter(TARGETS.iter().map(|target| target.name)).join(" "));
        std::process::exit(2)
    })
});

static SEEDS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| (TARGET.seeds)());

/// Into the directory that `FUZZ_CORPUS` names, if it is set.
pub fn write_seeds() {
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    fs::create_dir_all(&corpus).expect("the corpus can be made");
    for (index, seed) in SEEDS.iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).expect("the corpus can be written");
    }
}

pub fn run(input: &[u8]) {
    (TARGET.run)(input);
}

/// Mutates the first `size` bytes and gives their new number. Half of the time it leaves that to libFuzzer.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> Option<usize> {
    let mut random = fastrand::Rng::with_seed(seed.into());
    if random.bool() {
        return None;
    }
    let input = &data[..size];
    let other = random.choice(SEEDS.iter()).filter(|_| random.u8(..4) != 0).map_or(input, Vec::as_slice);
    let mutated = (TARGET.mutate)(input, other, &mut random);
    let size = mutated.len().min(max_size);
    data[..size].copy_from_slice(&mutated[..size]);
    Some(size)
}
