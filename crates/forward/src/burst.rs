//! A worker's way through a burst.

use lsr_fib::{PortId, View, with_best_instructions};
use lsr_model::{Assignment, DropReason};

use crate::egress::{Egress, Headers};
use crate::fast::FastPath;
use crate::look_ahead::look_ahead;
use crate::outcome::Punt;
use crate::places::Places;
use crate::shortcut::Shortcuts;
use crate::walk::{Exception, Silent, Walk};
use crate::{Fate, Frame, Outcome};

/// The most frames that `switch` takes at once.
pub const BURST: usize = 64;

/// Takes the frames that replication adds to a burst.
pub trait Copies<F> {
    /// A new frame with these bytes, unless the pool is empty.
    fn copy(&mut self, bytes: &[u8]) -> Option<F>;

    /// Takes a copy, or with `None` only its drop. It was not received, whatever `outcome` says.
    fn emit(&mut self, frame: Option<F>, outcome: Outcome);
}

/// Switches up to `BURST` frames from `port` in place, and writes one outcome for each.
///
/// `classify` gives what the NIC found a frame's ethertype to be, and so picks the downstream or
/// the upstream lookup. Where it has no answer, or a wrong one, the frame itself decides.
#[inline]
pub fn switch<F: Frame>(
    view: &View,
    port: PortId,
    classify: impl Fn(&F) -> Option<Assignment>,
    frames: &mut [F],
    outcomes: &mut [Outcome; BURST],
    copies: &mut impl Copies<F>,
) {
    let count = frames.len().min(BURST);
    let frames = &mut frames[..count];
    let pending = match FastPath::new(view, port) {
        Some(fast) => fast.switch(classify, frames, outcomes, copies),
        None => Places::first(count),
    };
    if !pending.is_empty() {
        with_best_instructions(
            #[inline(always)]
            || switch_pending(view, port, frames, pending, outcomes, copies),
        );
    }
}

#[inline(always)]
fn switch_pending<F: Frame>(
    view: &View,
    port: PortId,
    frames: &mut [F],
    pending: Places,
    outcomes: &mut [Outcome; BURST],
    copies: &mut impl Copies<F>,
) {
    let (mut shortcuts, mut headers) = (Shortcuts::new(view, port), Headers::default());
    let found = look_ahead(view, shortcuts.untagged_labels(), frames, pending);
    for place in pending {
        outcomes[place] = match shortcuts.take(&mut frames[place], found[place], copies) {
            Some(outcome) => outcome,
            None => general_path(view, port, &mut frames[place], &mut headers, copies),
        };
    }
}

#[inline(never)]
fn general_path<F: Frame>(
    view: &View,
    port: PortId,
    frame: &mut F,
    headers: &mut Headers,
    copies: &mut impl Copies<F>,
) -> Outcome {
    let received_len = frame.bytes().len();
    let mut walk = Walk::new(view, Silent, received_len);
    let mut step = walk.frame(port, frame.bytes(), headers);
    while walk.has_more_branches() {
        let ingress = walk.ingress_id();
        let dropped = |reason| Outcome::new(ingress, Fate::Drop(reason), 0, 0);
        if let Err(Exception::Drop(reason)) = step {
            copies.emit(None, dropped(reason));
        } else if let Some(mut copy) = copies.copy(frame.bytes()) {
            let fate = carry_out(step, walk.branch, &mut copy, headers);
            let outcome = Outcome::new(ingress, fate, 0, copy.bytes().len());
            copies.emit(Some(copy), outcome);
        } else {
            copies.emit(None, dropped(DropReason::PoolEmpty));
        }
        step = walk.next_branch(frame.bytes(), headers);
    }
    let fate = carry_out(step, walk.branch, frame, headers);
    Outcome::new(walk.ingress_id(), fate, received_len, frame.bytes().len())
}

#[inline(always)]
fn carry_out(step: Result<Egress, Exception>, branch: u16, frame: &mut impl Frame, headers: &Headers) -> Fate {
    match step {
        Ok(egress) => egress.rewrite(headers, frame).map_or_else(Fate::Drop, |()| Fate::Send(egress.interface)),
        Err(exception) => exception.cause().map_or_else(Fate::Drop, |cause| Fate::Punt(Punt::new(cause, branch))),
    }
}
