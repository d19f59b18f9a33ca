//! libFuzzer, on the target that `FUZZ` names.
#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use lsr_fuzz::{mutate, run, write_seeds};

fuzz_target!(init: write_seeds(), |input: &[u8]| run(input));

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate(data, size, max_size, seed).unwrap_or_else(|| fuzzer_mutate(data, size, max_size))
});
