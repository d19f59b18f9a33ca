//! `make soak`: traffic through four routers while tables change, links flap, protocols restart and clients come
//! and go. `docs/soak.md` says what is judged.
#![forbid(unsafe_code)]

mod books;
mod clients;
mod flows;
mod memory;
mod network;
mod tables;
mod traffic;
mod trouble;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use fastrand::Rng;

use crate::memory::Memory;
use crate::network::Network;
use crate::traffic::Traffic;
use crate::trouble::{Mischief, Trouble};

/// At most, in a run.
const MEMORY_SAMPLES: u32 = 30;

/// Runs four routers in network namespaces under traffic and trouble, and judges them. It needs root.
#[derive(Parser)]
struct Args {
    /// The router to run
    lsrd: PathBuf,
    /// How long to run, after each kind of trouble has come once
    #[arg(long, default_value_t = 900)]
    seconds: u64,
    /// Decides the packets, the changes and the trouble; random if left out
    #[arg(long)]
    seed: Option<u64>,
    /// Packets a second
    #[arg(long, default_value_t = 2000)]
    rate: u32,
}

/// What was found, in words, whether good or bad.
type Verdict = Result<String, String>;

fn main() -> ExitCode {
    let args = Args::parse();
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    println!("soaking {} for {} s at {} packets a second, seed {seed}", args.lsrd.display(), args.seconds, args.rate);
    let mut random = Rng::with_seed(seed);
    let (mut network, edges) = Network::start(&args.lsrd);
    let traffic = Traffic::start(edges, args.rate, random.fork());
    let mut mischief = Mischief::new(&mut network, &traffic, random.fork());

    mischief.await_recovery();
    Trouble::ALL.into_iter().for_each(|trouble| mischief.cause(trouble));
    mischief.calm();
    let (began, mut memory) = (Instant::now(), Memory::new(mischief.network));
    let (length, mut sampled) = (Duration::from_secs(args.seconds), began);
    while began.elapsed() < length && !traffic.has_seen_a_wrong_packet() {
        mischief.cause(Trouble::ALL[random.usize(..Trouble::ALL.len())]);
        if sampled.elapsed() > length / MEMORY_SAMPLES {
            mischief.calm();
            memory.sample(mischief.network);
            sampled = Instant::now();
        }
    }
    println!("{}", mischief.end());

    let mut tally = traffic.stop();
    // First, as it waits for the last frames.
    let accounts = books::balance(&network, &mut tally);
    let verdicts = [
        ("packets", tally.verdict()),
        ("accounts", accounts),
        ("buffers", books::buffers(&network)),
        ("memory", memory.verdict(&network)),
    ];
    for (subject, verdict) in &verdicts {
        match verdict {
            Ok(finding) => println!("\n{subject}: passed\n{finding}"),
            Err(finding) => println!("\n{subject}: FAILED\n{finding}"),
        }
    }
    if verdicts.iter().all(|(_, verdict)| verdict.is_ok()) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Good if every part is.
fn all_of(parts: impl IntoIterator<Item = Verdict>) -> Verdict {
    let parts: Vec<_> = parts.into_iter().collect();
    let line = |part: &Verdict| match part {
        Ok(finding) => format!("  {finding}"),
        Err(finding) => format!("! {finding}"),
    };
    let text = parts.iter().map(line).collect::<Vec<_>>().join("\n");
    if parts.iter().all(Result::is_ok) { Ok(text) } else { Err(text) }
}

/// Judges until the verdict has been good ten times in a row, or for ten seconds. The protocols never rest, and
/// counters that are read while a packet of theirs is on its way are off, in either direction.
fn once_settled(mut judge: impl FnMut() -> Verdict) -> Verdict {
    let (mut good, mut bad) = (0, 0);
    loop {
        let verdict = judge();
        (good, bad) = if verdict.is_ok() { (good + 1, bad) } else { (0, bad + 1) };
        if good == 10 || bad == 500 {
            return verdict;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}
