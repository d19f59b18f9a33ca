use std::{
    ffi::CString,
    ptr::{self, NonNull},
    sync::atomic::{AtomicUsize, Ordering},
};

use dpdk_sys as sys;

use crate::{
    Eal, Error, Mbuf, diagnosis,
    error::{attempt, last_errno},
};

/// Packet buffers of one size on one NUMA node. A pool is never freed, so a buffer cannot outlive it.
#[derive(Clone, Copy)]
pub struct Pool {
    raw: NonNull<sys::rte_mempool>,
    size: usize,
    node: Option<u32>,
}

// SAFETY: a pool with the default handler serves many producers and consumers.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

impl Pool {
    /// Buffers that each lcore keeps to itself. It holds up to half as many again between flushes.
    pub const CACHE: usize = 256;

    /// Makes `size` buffers that each take a frame of `capacity` bytes after the headroom.
    pub fn new(eal: &Eal, size: usize, capacity: usize, node: Option<u32>) -> Result<Self, Error> {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let name = CString::new(format!("frames{}", NEXT.fetch_add(1, Ordering::Relaxed))).expect("digits only");
        let what = || format!("cannot make {size} buffers of {capacity} bytes");
        let (Ok(count), Ok(room)) = (size.try_into(), (capacity + Mbuf::HEADROOM).try_into()) else {
            return Err(Error::new(what()).advise("DPDK's buffers hold less than 64 KiB"));
        };
        // Ordinary memory is all on DPDK's first node. Buffers that no NIC will see are packed across its small
        // pages: one to a page, they would all compete for the same few cache sets.
        let node = node.filter(|_| eal.hugepages);
        let dma = eal.hugepages || eal.dma;
        let mut raw = ptr::null_mut();
        let create = || {
            let node = node.map_or(-1, u32::cast_signed);
            // SAFETY: the environment has started, and `name` is a C string.
            raw = unsafe { sys::lsr_pool_create(name.as_ptr(), count, Self::CACHE as u32, room, node, dma) };
            if raw.is_null() { last_errno() } else { 0 }
        };
        attempt(what, create).map_err(|error| match eal.hugepages {
            true => error.advise(format!("Too few hugepages may be free. {}", diagnosis::RESERVE_HUGEPAGES)),
            false => error.advise("Is DPDK's ring mempool driver installed (librte-mempool-ring)?"),
        })?;
        Ok(Self { raw: NonNull::new(raw).expect("checked above"), size, node })
    }

    /// A buffer that holds a copy of `bytes`, unless none is free or they do not fit.
    #[inline]
    pub fn copy_of(&self, bytes: &[u8]) -> Option<Mbuf> {
        // SAFETY: the pool is alive, and what it hands out is ours alone.
        let mut mbuf = unsafe { Mbuf::from_raw(NonNull::new(sys::lsr_mbuf_alloc(self.raw.as_ptr()))?) };
        mbuf.fill(bytes).then_some(mbuf)
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn node(&self) -> Option<u32> {
        self.node
    }

    /// Buffers not in use, those in the lcores' caches included.
    pub fn free(&self) -> usize {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_avail_count(self.raw.as_ptr()) as usize }
    }

    pub(crate) fn as_raw(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}
