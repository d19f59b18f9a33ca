//! What the processor offers beyond the portable build.

/// Starts to bring the first and the last byte of `value` into the cache.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch changes nothing that the program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let first = std::ptr::from_ref(value).cast::<i8>();
        _mm_prefetch(first, _MM_HINT_T0);
        if size_of::<T>() > align_of::<T>() {
            _mm_prefetch(first.wrapping_add(size_of::<T>() - 1), _MM_HINT_T0);
        }
    }
}

/// Runs `work` as a function of its own, compiled for x86-64-v3 where the processor has that. Only what is inlined
/// gains, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn with_best_instructions<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if v3::is_present() {
        // SAFETY: the processor has every feature that the function is compiled with.
        return unsafe { v3::run(work) };
    }
    portable(work)
}

#[inline(never)]
fn portable<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(target_arch = "x86_64")]
mod v3 {
    use std::arch::is_x86_feature_detected as has;
    use std::sync::LazyLock;

    #[inline(always)]
    pub(super) fn is_present() -> bool {
        static PRESENT: LazyLock<bool> =
            LazyLock::new(|| has!("avx2") && has!("bmi1") && has!("bmi2") && has!("movbe") && has!("popcnt"));
        *PRESENT
    }

    #[inline(never)]
    #[target_feature(enable = "avx2,bmi1,bmi2,movbe,popcnt")]
    pub(super) fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}
