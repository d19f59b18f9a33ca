use std::{ops::Range, ptr::NonNull, slice};

use arrayvec::ArrayVec;
use dpdk_sys as sys;
use lsr_packet::{Frame, ethernet::MIN_FRAME_LEN};

/// One frame in one buffer, which goes back to its pool on drop.
///
/// Invariant: the frame lies inside the buffer, which nobody shares.
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::lsr_mbuf>);

// SAFETY: the buffer has one owner, and any thread may free it.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// Bytes free in front of a received frame.
    pub const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;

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

    #[inline(always)]
    fn len(&self) -> usize {
        self.fields().data_len.into()
    }

    /// The length as received. It exceeds that of the bytes if the driver went on into further buffers.
    #[inline(always)]
    pub fn total_len(&self) -> usize {
        self.fields().pkt_len as usize
    }

    /// What a flow rule marked the frame with.
    #[inline(always)]
    pub fn mark(&self) -> Option<u32> {
        (self.fields().ol_flags & sys::LSR_RX_MARKED != 0).then_some(self.fields().mark)
    }

    /// Starts to load the first bytes, which a NIC leaves outside this core's caches.
    #[inline(always)]
    pub fn prefetch(&self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and every x86-64 has SSE.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(self.start().cast());
        }
    }

    /// Every caller has checked that these bounds keep the invariant.
    #[inline(always)]
    fn set_bounds(&mut self, offset: usize, len: usize) {
        let fields = self.fields_mut();
        (fields.data_off, fields.data_len, fields.pkt_len) = (offset as u16, len as u16, len as u32);
    }

    #[inline(always)]
    fn offset(&self) -> usize {
        self.fields().data_off.into()
    }

    /// Makes an empty buffer hold `bytes`, if they fit.
    #[inline(always)]
    pub(crate) fn fill(&mut self, bytes: &[u8]) -> bool {
        let Some(spare) = self.capacity().checked_sub(bytes.len()) else { return false };
        self.set_bounds(spare.min(Self::HEADROOM), bytes.len());
        self.bytes_mut().copy_from_slice(bytes);
        true
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        self.fields().buf_len.into()
    }

    #[inline(always)]
    fn buffer(&mut self) -> &mut [u8] {
        // SAFETY: we own the whole buffer, and a pool's memory is initialized from the start.
        unsafe { slice::from_raw_parts_mut(self.fields().buf_addr, self.capacity()) }
    }

    /// `reframe` where the frame cannot stay in its place. `kept` lies inside it.
    #[cold]
    #[inline(never)]
    fn move_and_reframe(&mut self, front: usize, kept: Range<usize>) -> Option<&mut [u8]> {
        let (offset, len) = (self.offset(), front.checked_add(kept.len())?);
        let padded = len.max(MIN_FRAME_LEN);
        let buffer = Some(self.buffer()).filter(|buffer| padded <= buffer.len())?;
        buffer.copy_within(offset + kept.start..offset + kept.end, front);
        buffer[len..padded].fill(0);
        self.set_bounds(0, padded);
        Some(self.bytes_mut())
    }
}

impl Frame for Mbuf {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        // SAFETY: the invariant; a pool's memory is initialized from the start.
        unsafe { slice::from_raw_parts(self.start(), self.len()) }
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len()) }
    }

    #[inline(always)]
    fn reframe(&mut self, front: usize, kept: Range<usize>) -> Option<&mut [u8]> {
        let (buffer, kept_len) = (self.fields().buf_addr, self.bytes().get(kept.clone())?.len());
        let Some(offset) = (self.offset() + kept.start).checked_sub(front) else {
            return self.move_and_reframe(front, kept);
        };
        let mut len = front + kept_len;
        if len < MIN_FRAME_LEN {
            // A fixed length needs no call, and a label is what a frame most often lacks.
            const LABEL: usize = 4;
            let Some(room) = self.buffer().get_mut(offset..offset + MIN_FRAME_LEN + LABEL) else {
                return self.move_and_reframe(front, kept);
            };
            if len >= MIN_FRAME_LEN - LABEL {
                room[len..][..LABEL].fill(0)
            } else {
                room[len..].fill(0)
            }
            len = MIN_FRAME_LEN;
        }
        self.set_bounds(offset, len);
        // SAFETY: the frame starts inside the buffer, and ends where `kept` did or within the room for its padding.
        Some(unsafe { slice::from_raw_parts_mut(buffer.add(offset), len) })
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

#[cfg(test)]
mod tests {
    use std::mem::ManuallyDrop;

    use super::*;

    #[test]
    fn a_mark_counts_only_with_its_flag() {
        let mark = |ol_flags| {
            let mut raw = sys::lsr_mbuf { ol_flags, mark: 0x8848, ..Default::default() };
            ManuallyDrop::new(Mbuf(NonNull::from(&mut raw))).mark()
        };
        assert_eq!([mark(sys::LSR_RX_MARKED), mark(!sys::LSR_RX_MARKED)], [Some(0x8848), None]);
    }
}
