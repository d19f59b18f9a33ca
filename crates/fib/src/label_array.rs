//! One worker's copy of one label space: a flat array of slots, each beside its counter.
//!
//! A packet thus touches one cache line, on its worker's own NUMA node. The array is mapped whole
//! and the kernel backs only the pages that are written, so a space with few labels is cheap.

use std::io;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crate::slot::Slot;

const LABELS: usize = 1 << 20;
const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;
const MAPPED: usize = size_of::<Labels>() + 2 * HUGE_PAGE;
/// From Linux 6.1 on. Before that, khugepaged does the same in its own time.
const MADV_COLLAPSE: libc::c_int = 25;
const MPOL_PREFERRED: libc::c_int = 1;

/// The narrow counter has packets above this bit and bytes below it. Frames are under 16 KiB, so
/// the packets overflow first.
const PACKETS_SHIFT: u32 = 39;
const BYTES: u64 = (1 << PACKETS_SHIFT) - 1;

/// What a `LabelArray` points to.
#[repr(C)]
pub struct Labels {
    cells: [Cell; LABELS],
    /// Packets and bytes that overflowed the narrow counters.
    spilled: [[AtomicU64; 2]; LABELS],
    /// Odd while a counter moves to `spilled`.
    spills: AtomicU64,
}

#[repr(C, align(16))]
pub struct Cell {
    slot: AtomicU64,
    /// Written by one worker only, so a plain load and store suffice.
    counter: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub packets: u64,
    pub bytes: u64,
}

impl Cell {
    /// May be a mark that only `View::resolve` can read; no shortcut of `Slot` matches one.
    #[inline]
    pub fn slot(&self) -> Slot {
        Slot(self.slot.load(Relaxed))
    }

    /// Counts a frame, unless the counter is full: then only `Labels::count` can.
    #[inline]
    #[must_use]
    pub fn try_count(&self, bytes: usize) -> bool {
        let sum = self.counter.load(Relaxed).checked_add(1 << PACKETS_SHIFT | bytes as u64);
        sum.inspect(|&sum| self.counter.store(sum, Relaxed)).is_some()
    }
}

struct Mapping(NonNull<u8>);

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole of our mapping, and the last `LabelArray` in it is gone.
        unsafe { libc::munmap(self.0.as_ptr().cast(), MAPPED) };
    }
}

// SAFETY: the memory is only ever reached as atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

#[derive(Clone)]
pub struct LabelArray {
    labels: NonNull<Labels>,
    mapping: Arc<Mapping>,
}

// SAFETY: `Labels` holds only atomics, and `mapping` keeps it alive.
unsafe impl Send for LabelArray {}
// SAFETY: as above.
unsafe impl Sync for LabelArray {}

impl LabelArray {
    /// `stagger` shifts the array by some pages, so that the same labels of many spaces do not
    /// compete for one set of the TLB.
    pub(crate) fn new(numa_node: Option<u32>, stagger: usize) -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping aliases nothing.
        let start =
            unsafe { libc::mmap(std::ptr::null_mut(), MAPPED, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
        let start = NonNull::new(start.cast::<u8>()).filter(|_| start != libc::MAP_FAILED);
        let start = start.ok_or_else(io::Error::last_os_error)?;
        let offset = start.align_offset(HUGE_PAGE) + stagger * 5 * PAGE % HUGE_PAGE;
        // SAFETY: the offset is under two huge pages, which `MAPPED` has to spare.
        let array = Self { labels: unsafe { start.add(offset) }.cast(), mapping: Arc::new(Mapping(start)) };
        // Where huge pages are the default, one label would cost 2 MiB.
        array.advise(0..MAPPED, libc::MADV_NOHUGEPAGE);
        if let Some(mask) = numa_node.and_then(|node| 1_u64.checked_shl(node)) {
            // SAFETY: the call reads 64 bits of `mask` and only places our own pages. Where it
            // fails, the array is slower but right.
            unsafe {
                libc::syscall(libc::SYS_mbind, start.as_ptr(), MAPPED, MPOL_PREFERRED, &raw const mask, 65_u64, 0_u32)
            };
        }
        Ok(array)
    }

    /// Moves the cells to huge pages, which a dense space needs to stay within the TLB.
    pub(crate) fn use_huge_pages(&self) {
        let first = self.labels.addr().get() - self.mapping.0.addr().get();
        let start = self.mapping.0.align_offset(HUGE_PAGE);
        let cells = start..start + (first - start + size_of::<[Cell; LABELS]>()).next_multiple_of(HUGE_PAGE);
        self.advise(cells.clone(), libc::MADV_HUGEPAGE);
        // Written now, as a page that is first read is split into small ones when it is written.
        self.advise(cells.clone(), libc::MADV_POPULATE_WRITE);
        self.advise(cells, MADV_COLLAPSE);
    }

    fn advise(&self, range: std::ops::Range<usize>, advice: libc::c_int) {
        // SAFETY: the range is inside our mapping, and none of the advice used changes its content.
        unsafe { libc::madvise(self.mapping.0.as_ptr().add(range.start).cast(), range.len(), advice) };
    }
}

impl Deref for LabelArray {
    type Target = Labels;

    #[inline]
    fn deref(&self) -> &Labels {
        // SAFETY: the pointer is page-aligned, with room for `Labels` in a mapping that outlives `self`; zeroed
        // memory is a valid value of it.
        unsafe { self.labels.as_ref() }
    }
}

impl Labels {
    #[inline]
    pub fn cell(&self, label: u32) -> &Cell {
        &self.cells[label as usize % LABELS]
    }

    /// Counts a frame. Only the array's own worker may.
    #[inline(always)]
    pub fn count(&self, label: u32, bytes: usize) {
        if !self.cell(label).try_count(bytes) {
            self.spill(label, bytes);
        }
    }

    #[cold]
    fn spill(&self, label: u32, frame_len: usize) {
        let counter = &self.cell(label).counter;
        let [packets, bytes] = &self.spilled[label as usize % LABELS];
        self.spills.fetch_add(1, Relaxed);
        fence(Release);
        let narrow = counter.swap(0, Relaxed);
        packets.fetch_add((narrow >> PACKETS_SHIFT) + 1, Relaxed);
        bytes.fetch_add((narrow & BYTES) + frame_len as u64, Relaxed);
        self.spills.fetch_add(1, Release);
    }

    pub(crate) fn counts(&self, label: u32) -> Counts {
        let mut counts = Counts::default();
        // Bounded, as the worker may have been stopped in the middle of a spill.
        for round in 0..1200 {
            let before = self.spills.load(Acquire);
            let narrow = self.cell(label).counter.load(Relaxed);
            let wide = &self.spilled[label as usize % LABELS];
            let [packets, bytes] = if before == 0 { [0, 0] } else { wide.each_ref().map(|sum| sum.load(Relaxed)) };
            counts = Counts { packets: packets + (narrow >> PACKETS_SHIFT), bytes: bytes + (narrow & BYTES) };
            fence(Acquire);
            if before.is_multiple_of(2) && before == self.spills.load(Relaxed) {
                break;
            }
            crate::sync::pause(round);
        }
        counts
    }

    /// An entry that ends takes its counts with it.
    pub(crate) fn store(&self, label: u32, slot: Slot) {
        let cell = self.cell(label);
        cell.slot.store(slot.0, Relaxed);
        if slot == Slot::default() {
            cell.counter.store(0, Relaxed);
            if self.spills.load(Acquire) != 0 {
                // Reading first keeps pages that hold only zeros unbacked.
                let wide = &self.spilled[label as usize % LABELS];
                wide.iter().filter(|sum| sum.load(Relaxed) != 0).for_each(|sum| sum.store(0, Relaxed));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_survive_the_narrow_counter_overflowing() {
        let array = LabelArray::new(Some(0), 4095).unwrap();
        array.use_huge_pages();
        let (label, almost_full) = (1_048_575, (1 << 25) - 2);
        array.cell(label).counter.store(almost_full << PACKETS_SHIFT | (almost_full * 9728), Relaxed);
        for _ in 0..5 {
            array.count(label, 9728);
        }
        assert_eq!(array.counts(label), Counts { packets: almost_full + 5, bytes: (almost_full + 5) * 9728 });
        array.store(label, Slot::default());
        assert_eq!(array.counts(label), Counts::default());
    }
}
