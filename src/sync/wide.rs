//! The 128-bit atomic. Every shared access is sequentially consistent and covers all 128 bits.

use std::sync::atomic::Ordering::SeqCst;

#[cfg(not(any(loom, shuttle)))]
use portable_atomic::AtomicU128;
#[cfg(shuttle)]
use shuttle::sync::atomic::AtomicU128;

#[cfg(loom)]
use super::loom_atomics::AtomicU128;

/// Outside the models this is 16 aligned bytes, and all zeros is a valid value.
#[repr(transparent)]
pub(crate) struct AtomicWide(AtomicU128);

impl AtomicWide {
    #[inline]
    pub(crate) fn new(bits: u128) -> Self {
        Self(AtomicU128::new(bits))
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> u128 {
        #[cfg(all(target_arch = "x86_64", not(any(loom, shuttle, miri, txmedley_no_pools))))]
        if let Some(bits) = inline::load(&self.0) {
            return bits;
        }
        self.0.load(SeqCst)
    }

    #[inline]
    pub(crate) fn compare_exchange(&self, old: u128, new: u128) -> Result<(), u128> {
        self.0.compare_exchange(old, new, SeqCst, SeqCst).map(drop)
    }

    /// A plain store.
    ///
    /// # Safety
    /// No other thread can reach this atomic yet.
    #[inline]
    pub(crate) unsafe fn initialize(&self, bits: u128) {
        #[cfg(not(any(loom, shuttle)))]
        // SAFETY: the caller rules out any concurrent access.
        unsafe {
            self.0.as_ptr().write(bits);
        }
        #[cfg(any(loom, shuttle))]
        self.0.store(bits, SeqCst);
    }
}

/// Turns on inlined loads if this processor makes them atomic. Loads are right without it, only slower.
pub(crate) fn detect_wide_loads() {
    #[cfg(all(target_arch = "x86_64", not(any(loom, shuttle, miri, txmedley_no_pools))))]
    inline::detect();
}

/// Without `target-cpu` flags portable-atomic makes an indirect call for each load, which a search pays at
/// every node. This is the instruction that it would choose, inlined. Sanitizers cannot see into assembly,
/// so their build leaves it out.
#[cfg(all(target_arch = "x86_64", not(any(loom, shuttle, miri, txmedley_no_pools))))]
mod inline {
    use std::arch::asm;
    use std::arch::x86_64::__cpuid;
    use std::sync::LazyLock;
    use std::sync::atomic::AtomicBool;

    use super::{AtomicU128, SeqCst};

    static ATOMIC: AtomicBool = AtomicBool::new(false);

    pub(super) fn detect() {
        // `cpuid` traps to the hypervisor, so it is asked once.
        static PROMISED: LazyLock<bool> = LazyLock::new(|| {
            let vendor = __cpuid(0).ebx.to_le_bytes();
            matches!(&vendor, b"Genu" | b"Auth")
                && is_x86_feature_detected!("avx")
                && AtomicU128::is_lock_free()
        });
        if !ATOMIC.load(SeqCst) && *PROMISED {
            ATOMIC.store(true, SeqCst);
        }
    }

    #[inline(always)]
    pub(super) fn load(atomic: &AtomicU128) -> Option<u128> {
        if !ATOMIC.load(SeqCst) {
            std::hint::cold_path();
            return None;
        }
        let (low, high): (u64, u64);
        // SAFETY: the address is valid and 16-byte aligned. Intel and AMD document such a `movdqa` as atomic
        // on processors with AVX, `pextrq` is older than AVX, and a plain load is sequentially consistent on
        // x86 where every shared store is locked.
        unsafe {
            asm!(
                "movdqa {both}, xmmword ptr [{address}]",
                "movq {low}, {both}",
                "pextrq {high}, {both}, 1",
                address = in(reg) atomic.as_ptr(),
                both = out(xmm_reg) _,
                low = lateout(reg) low,
                high = lateout(reg) high,
                options(nostack, preserves_flags),
            );
        }
        Some(u128::from(high) << 64 | u128::from(low))
    }
}
