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

    #[inline]
    pub(crate) fn load(&self) -> u128 {
        if glances_are_atomic() { self.glance() } else { self.load_portably() }
    }

    #[cold]
    fn load_portably(&self) -> u128 {
        self.0.load(SeqCst)
    }

    /// A load, if [`glances_are_atomic`]; otherwise its halves may be of different moments.
    #[inline]
    pub(crate) fn glance(&self) -> u128 {
        quick::glance(&self.0)
    }

    #[inline]
    pub(crate) fn compare_exchange(&self, old: u128, new: u128) -> Result<(), u128> {
        if glances_are_atomic() {
            // SAFETY: just checked.
            return unsafe { self.compare_exchange_quickly(old, new) };
        }
        self.compare_exchange_portably(old, new)
    }

    #[cold]
    fn compare_exchange_portably(&self, old: u128, new: u128) -> Result<(), u128> {
        self.0.compare_exchange(old, new, SeqCst, SeqCst).map(drop)
    }

    /// # Safety
    /// [`glances_are_atomic`].
    #[inline]
    pub(crate) unsafe fn compare_exchange_quickly(&self, old: u128, new: u128) -> Result<(), u128> {
        // SAFETY: passed on to the caller.
        unsafe { quick::compare_exchange(&self.0, old, new) }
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

pub(crate) use quick::{detect_wide_loads, glances_are_atomic};

/// Without `target-cpu` flags portable-atomic makes an indirect call for each access, which a search pays at
/// every node. These are the instructions that it would choose, inlined. Sanitizers cannot see into assembly,
/// so their build leaves it out.
#[cfg(all(
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(any(loom, shuttle, miri, txmedley_no_pools))
))]
mod quick {
    use std::arch::asm;
    use std::arch::x86_64::__cpuid;
    use std::sync::LazyLock;
    use std::sync::atomic::AtomicBool;

    use super::{AtomicU128, SeqCst};

    static ATOMIC: AtomicBool = AtomicBool::new(false);

    /// Intel and AMD document an aligned `movdqa` as atomic on processors with AVX. Until this has been
    /// called, loads are right but slower.
    pub(crate) fn detect_wide_loads() {
        // `cpuid` traps to the hypervisor, so it is asked once.
        static PROMISED: LazyLock<bool> = LazyLock::new(|| {
            let vendor = __cpuid(0).ebx.to_le_bytes();
            matches!(&vendor, b"Genu" | b"Auth")
                && is_x86_feature_detected!("avx")
                && AtomicU128::is_lock_free()
        });
        if !glances_are_atomic() && *PROMISED {
            ATOMIC.store(true, SeqCst);
        }
    }

    #[inline]
    pub(crate) fn glances_are_atomic() -> bool {
        ATOMIC.load(SeqCst)
    }

    #[inline]
    pub(super) fn glance(atomic: &AtomicU128) -> u128 {
        let (low, high): (u64, u64);
        // SAFETY: the address is valid and 16-byte aligned, and SSE2 is part of x86-64. A plain load is
        // sequentially consistent on x86 where every shared store is locked.
        unsafe {
            asm!(
                "movdqa {both}, xmmword ptr [{address}]",
                "movq {low}, {both}",
                "punpckhqdq {both}, {both}",
                "movq {high}, {both}",
                address = in(reg) atomic.as_ptr(),
                both = out(xmm_reg) _,
                low = lateout(reg) low,
                high = lateout(reg) high,
                options(nostack, preserves_flags),
            );
        }
        u128::from(high) << 64 | u128::from(low)
    }

    /// # Safety
    /// [`glances_are_atomic`].
    #[inline]
    pub(super) unsafe fn compare_exchange(atomic: &AtomicU128, old: u128, new: u128) -> Result<(), u128> {
        let (mut low, mut high, changed): (_, _, u8);
        (low, high) = (old as u64, (old >> 64) as u64);
        // SAFETY: the address is valid and 16-byte aligned, and the atomic is lock-free, so the processor has the
        // instruction. The compiler reserves `rbx`, which is put back.
        unsafe {
            asm!(
                "xchg rsi, rbx",
                "lock cmpxchg16b xmmword ptr [rdi]",
                "mov rbx, rsi",
                "sete cl",
                in("rdi") atomic.as_ptr(),
                inout("rsi") new as u64 => _,
                in("rcx") (new >> 64) as u64,
                lateout("cl") changed,
                inout("rax") low,
                inout("rdx") high,
                options(nostack),
            );
        }
        if changed != 0 { Ok(()) } else { Err(u128::from(high) << 64 | u128::from(low)) }
    }
}

#[cfg(not(all(
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(any(loom, shuttle, miri, txmedley_no_pools))
)))]
mod quick {
    pub(crate) fn detect_wide_loads() {}

    pub(crate) fn glances_are_atomic() -> bool {
        true
    }

    #[inline]
    pub(super) fn glance(atomic: &super::AtomicU128) -> u128 {
        atomic.load(super::SeqCst)
    }

    #[inline]
    pub(super) unsafe fn compare_exchange(
        atomic: &super::AtomicU128,
        old: u128,
        new: u128,
    ) -> Result<(), u128> {
        atomic.compare_exchange(old, new, super::SeqCst, super::SeqCst).map(drop)
    }
}
