use std::{ptr::NonNull, slice};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

/// One frame in one buffer, which goes back to its pool on drop.
///
/// Invariant: the frame, and [`Mbuf::HEAD`] bytes from its start, lie inside the buffer, which nobody shares.
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::lsr_mbuf>);

// SAFETY: the buffer has one owner, and any thread may free it.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// Bytes free in front of a received frame.
    pub const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;
    /// Bytes from the start of any frame, however short, that can be read and written.
    pub const HEAD: usize = 32;

    /// # Safety
    /// `raw` is a packet buffer that meets the invariant, and the caller gives it up.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(raw: NonNull<sys::lsr_mbuf>) -> Self {
        Self(raw)
    }

    #[inline(always)]
    fn fields(&self) -> &sys::lsr_mbuf {
        // SAFETY: we own the buffer, and the shim asserts that this view matches it.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn fields_mut(&mut self) -> &mut sys::lsr_mbuf {
        // SAFETY: as in `fields`.
        unsafe { self.0.as_mut() }
    }

    #[inline(always)]
    fn start(&self) -> *mut u8 {
        self.fields().buf_addr.wrapping_add(self.fields().data_off.into())
    }

    /// The length of [`Mbuf::bytes`].
    #[inline(always)]
    #[expect(clippy::len_without_is_empty, reason = "nobody asks")]
    pub fn len(&self) -> usize {
        self.fields().data_len.into()
    }

    /// The length as received. It exceeds [`Mbuf::len`] if the driver went on into further buffers.
    #[inline(always)]
    pub fn total_len(&self) -> usize {
        self.fields().pkt_len as usize
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the invariant; a pool's memory is initialized from the start.
        unsafe { slice::from_raw_parts(self.start(), self.len()) }
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len()) }
    }

    /// The first bytes, without a length check. Past the frame's end they are stale.
    #[inline(always)]
    pub fn head(&mut self) -> &mut [u8; Self::HEAD] {
        // SAFETY: as in `bytes`.
        unsafe { &mut *self.start().cast() }
    }

    /// Grows the frame at its front by `count` stale bytes, if there is room.
    #[inline(always)]
    #[must_use]
    pub fn prepend(&mut self, count: usize) -> bool {
        let fields = self.fields_mut();
        let fits = count <= fields.data_off.into();
        if fits {
            fields.data_off -= count as u16;
            fields.data_len += count as u16;
            fields.pkt_len = fields.data_len.into();
        }
        fits
    }

    /// Removes `count` bytes from the front, if the frame has them.
    #[inline(always)]
    #[must_use]
    pub fn advance(&mut self, count: usize) -> bool {
        let fields = self.fields_mut();
        let fits = count <= fields.data_len.into()
            && usize::from(fields.data_off) + count + Self::HEAD <= fields.buf_len.into();
        if fits {
            fields.data_off += count as u16;
            fields.data_len -= count as u16;
            fields.pkt_len = fields.data_len.into();
        }
        fits
    }

    /// Moves the frame's end, if the buffer reaches that far. Bytes gained are stale.
    #[inline(always)]
    #[must_use]
    pub fn set_len(&mut self, len: usize) -> bool {
        let fields = self.fields_mut();
        let fits = len <= usize::from(fields.buf_len - fields.data_off);
        if fits {
            fields.data_len = len as u16;
            fields.pkt_len = len as u32;
        }
        fits
    }

    /// What a flow rule marked the frame with.
    #[inline(always)]
    pub fn mark(&self) -> Option<u32> {
        (self.fields().ol_flags & sys::LSR_RX_MARKED != 0).then_some(self.fields().mark)
    }

    /// Starts to load the frame's first bytes, which a NIC leaves outside this core's caches.
    #[inline(always)]
    pub fn prefetch(&self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and every x86-64 has SSE.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(self.start().cast());
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the buffer, and never use it again.
        unsafe { sys::lsr_mbuf_free(self.0.as_ptr()) }
    }
}

/// Empties `burst` with one call, where clearing it would make one for each buffer.
#[inline]
pub fn free_all<const N: usize>(burst: &mut ArrayVec<Mbuf, N>) {
    // SAFETY: `Mbuf` is a transparent pointer, and the burst forgets the buffers that DPDK takes back.
    unsafe {
        sys::rte_pktmbuf_free_bulk(burst.as_mut_ptr().cast(), burst.len() as u32);
        burst.set_len(0);
    }
}
