//! Whether the routers' memory and descriptors stay flat.

use std::fs;
use std::time::Duration;

use lsr_lab::Router;

use crate::network::{HEAD, NAMES, NORTH, Network, TAIL};
use crate::{Verdict, all_of, once_settled};

/// Those that run throughout.
const JUDGED: [usize; 3] = [HEAD, NORTH, TAIL];
/// From the middle third of the run to the last.
const ALLOWED_KIB: u64 = 1024;
/// A session may be connecting at either count.
const ALLOWED_DESCRIPTORS: usize = 2;

pub(crate) struct Memory {
    /// Of each judged router.
    samples: Vec<[u64; JUDGED.len()]>,
    descriptors: [usize; JUDGED.len()],
}

impl Memory {
    /// The routers must be calm: now, for each sample, and for the verdict.
    pub(crate) fn new(network: &Network) -> Self {
        let mut memory =
            Self { samples: Vec::new(), descriptors: JUDGED.map(|index| descriptors(&network.routers[index])) };
        memory.sample(network);
        memory
    }

    pub(crate) fn sample(&mut self, network: &Network) {
        // A router returns its free pages every second. One that is late gives a high sample, which the median ignores.
        std::thread::sleep(Duration::from_millis(1300));
        self.samples.push(JUDGED.map(|index| resident_kib(&network.routers[index])));
    }

    pub(crate) fn verdict(&self, network: &Network) -> Verdict {
        all_of(JUDGED.into_iter().enumerate().map(|(column, index)| {
            let [first, middle, last] = [0, 1, 2].map(|third| self.median(column, third));
            once_settled(|| {
                let (before, after) = (self.descriptors[column], descriptors(&network.routers[index]));
                let finding = format!(
                    "{}: {first}, {middle} and {last} KiB in the thirds of the run; {before} and {after} descriptors",
                    NAMES[index]
                );
                if last <= middle + ALLOWED_KIB && after <= before + ALLOWED_DESCRIPTORS {
                    Ok(finding)
                } else {
                    Err(finding)
                }
            })
        }))
    }

    fn median(&self, column: usize, third: usize) -> u64 {
        let count = self.samples.len();
        let samples = &self.samples[count * third / 3..(count * (third + 1)).div_ceil(3)];
        let mut sizes: Vec<_> = samples.iter().map(|sample| sample[column]).collect();
        sizes.sort_unstable();
        sizes[(sizes.len() - 1) / 2]
    }
}

/// Without the program's own files, which the kernel may drop and read again.
fn resident_kib(router: &Router) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", router.process().id())).expect("the router's status");
    let counted =
        status.lines().filter(|line| ["RssAnon:", "RssShmem:", "VmSwap:"].iter().any(|key| line.starts_with(key)));
    counted.map(|line| line.split_whitespace().nth(1).and_then(|size| size.parse::<u64>().ok()).expect("a size")).sum()
}

fn descriptors(router: &Router) -> usize {
    fs::read_dir(format!("/proc/{}/fd", router.process().id())).expect("the router's descriptors").count()
}
