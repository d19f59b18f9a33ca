//! The heap of every program that links this crate.
//!
//! It is mimalloc's. With glibc's, an allocation takes longer the more has been freed, and removing a large table takes
//! longer than its size explains.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use mimalloc::MiMalloc;

struct Heap {
    /// Unless it is 0, freed blocks are filled with it, and new ones with its complement.
    filler: AtomicU8,
}

#[global_allocator]
static HEAP: Heap = Heap { filler: AtomicU8::new(0) };

// SAFETY: every block is mimalloc's, and is filled only while it is ours.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that mimalloc needs.
        let block = unsafe { MiMalloc.alloc(layout) };
        if let filler @ 1.. = self.filler.load(Relaxed)
            && !block.is_null()
        {
            // SAFETY: the block has that size.
            unsafe { block.write_bytes(!filler, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if let filler @ 1.. = self.filler.load(Relaxed) {
            // SAFETY: the caller gives up a block of that size.
            unsafe { block.write_bytes(filler, layout.size()) };
        }
        // SAFETY: as in `alloc`.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// Has the heap follow `MALLOC_PERTURB_` as glibc's does, so that a read of freed memory shows (mallopt(3)).
pub fn perturb_heap_if_asked() {
    let filler = std::env::var("MALLOC_PERTURB_").ok().and_then(|value| value.parse().ok());
    HEAP.filler.store(filler.unwrap_or(0), Relaxed);
}

/// Gives the heap's free pages back to the kernel, with those that this thread has kept for itself.
pub fn release_free_memory() {
    // SAFETY: any thread may call it at any time, and it touches no memory that is in use.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filler_marks_new_blocks_and_leaves_zeroed_ones() {
        let (heap, layout) = (Heap { filler: AtomicU8::new(0xa5) }, Layout::new::<[u8; 100]>());
        for (allocate, wanted) in [(Heap::alloc as unsafe fn(_, _) -> _, 0x5a), (Heap::alloc_zeroed, 0)] {
            // SAFETY: the block is read within its size, once it is filled and before it is freed.
            unsafe {
                let block = allocate(&heap, layout);
                assert_eq!(*block.cast::<[u8; 100]>(), [wanted; 100]);
                heap.dealloc(block, layout);
            }
        }
    }
}
