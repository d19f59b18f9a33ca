//! The thread that sends the flows, and judges every frame that comes back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fastrand::Rng;
use lsr_lab::Wire;
use lsr_lab::frame::hex;

use crate::flows::{Flow, Tag};
use crate::network::Edge;
use crate::{Verdict, all_of};

/// Between bursts, which are of random sizes.
const PAUSE: Duration = Duration::from_millis(20);
const WRONG_FRAMES_SHOWN: usize = 10;

/// The generations of the changing labels.
#[derive(Default)]
pub(crate) struct Generations {
    pub(crate) asked: AtomicU32,
    pub(crate) confirmed: AtomicU32,
}

#[derive(Default)]
struct Progress {
    generations: Generations,
    sent: AtomicU32,
    /// For each flow, one more than the number of its newest packet that has all its results.
    complete: [AtomicU32; Flow::ALL.len()],
    has_wrong_packet: AtomicBool,
    stopping: AtomicBool,
}

pub(crate) struct Traffic {
    progress: Arc<Progress>,
    thread: JoinHandle<Tally>,
}

impl Traffic {
    pub(crate) fn start(wires: [Wire; 3], rate: u32, mut random: Rng) -> Self {
        let progress = Arc::<Progress>::default();
        let mut tally =
            Tally { wires, progress: progress.clone(), packets: Vec::new(), taken: [0; 3], wrong: Vec::new() };
        let largest_burst = (2.0 * f64::from(rate) * PAUSE.as_secs_f64()).ceil() as u32;
        let thread = thread::spawn(move || {
            while !tally.progress.stopping.load(SeqCst) {
                // Half of the bursts are of one flow, which workers switch in one piece.
                let pick = |random: &mut Rng| Flow::ALL[random.usize(..Flow::ALL.len())];
                let common = random.bool().then(|| pick(&mut random));
                for _ in 0..random.u32(..=largest_burst) {
                    tally.send(common.unwrap_or_else(|| pick(&mut random)), random.u32(..));
                }
                thread::sleep(PAUSE);
                tally.receive();
            }
            tally
        });
        Self { progress, thread }
    }

    pub(crate) fn generations(&self) -> &Generations {
        &self.progress.generations
    }

    pub(crate) fn sent(&self) -> u32 {
        self.progress.sent.load(SeqCst)
    }

    /// A flow that has got no packet through since so many were sent.
    pub(crate) fn silent_since(&self, sent: u32) -> Option<Flow> {
        Flow::ALL
            .into_iter()
            .find(|&flow| flow.results() > 0 && self.progress.complete[flow as usize].load(SeqCst) <= sent)
    }

    pub(crate) fn has_seen_a_wrong_packet(&self) -> bool {
        self.progress.has_wrong_packet.load(SeqCst)
    }

    pub(crate) fn stop(self) -> Tally {
        self.progress.stopping.store(true, SeqCst);
        self.thread.join().expect("the traffic's thread")
    }
}

/// What was sent, and what came of it.
pub(crate) struct Tally {
    /// As in `Edge::ALL`.
    wires: [Wire; 3],
    progress: Arc<Progress>,
    /// By number: the flow, and a bit for each result that has come.
    packets: Vec<(Flow, u8)>,
    taken: [u64; 3],
    wrong: Vec<String>,
}

impl Tally {
    pub(crate) fn sent(&self) -> u64 {
        self.packets.len() as u64
    }

    /// The frames that have come on an edge, less the kernel's chatter.
    pub(crate) fn taken(&self, edge: Edge) -> u64 {
        self.taken[edge as usize - 1]
    }

    fn send(&mut self, flow: Flow, seed: u32) {
        let (number, generation) =
            (self.progress.sent.fetch_add(1, SeqCst), self.progress.generations.confirmed.load(SeqCst));
        self.packets.push((flow, 0));
        self.wires[0].send(&Tag { flow, number, generation, seed }.frame());
    }

    pub(crate) fn receive(&mut self) {
        for (index, edge) in Edge::ALL.into_iter().enumerate() {
            for frame in self.wires[index].take() {
                self.taken[index] += 1;
                if let Err(fault) = self.judge(edge, &frame) {
                    self.progress.has_wrong_packet.store(true, SeqCst);
                    self.wrong.push(format!("on {}, {fault}: {}", edge.name(), hex(&frame)));
                }
            }
        }
    }

    fn judge(&mut self, edge: Edge, frame: &[u8]) -> Result<(), String> {
        let tag = Tag::find(frame).ok_or("a frame without a tag")?;
        let sent = self.packets.get_mut(tag.number as usize).filter(|(flow, _)| *flow == tag.flow);
        let (flow, seen) = sent.ok_or_else(|| format!("{tag:?} was never sent"))?;
        let result = tag.judge(frame, self.progress.generations.asked.load(SeqCst)).filter(|_| edge == flow.edge());
        let bit = 1 << result.ok_or_else(|| format!("{tag:?} does not lead to this"))?;
        if *seen & bit != 0 {
            return Err(format!("{tag:?} came twice"));
        }
        *seen |= bit;
        if seen.count_ones() == flow.results() {
            self.progress.complete[*flow as usize].fetch_max(tag.number + 1, SeqCst);
        }
        Ok(())
    }

    pub(crate) fn verdict(&self) -> Verdict {
        let flows = Flow::ALL.map(|flow| {
            let own = || self.packets.iter().filter(|(of, _)| *of == flow);
            let results: u32 = own().map(|(_, seen)| seen.count_ones()).sum();
            Ok(format!("{:<15} {:>8} sent, {results:>8} right frames", format!("{flow:?}"), own().count()))
        });
        let count = format!("{} wrong frames", self.wrong.len());
        let shown = self.wrong.iter().take(WRONG_FRAMES_SHOWN).cloned().map(Err);
        all_of(flows.into_iter().chain([if self.wrong.is_empty() { Ok(count) } else { Err(count) }]).chain(shown))
    }
}
