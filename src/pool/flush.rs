//! Flush modes, and the processor's cache-line write-back.

use std::fmt;

/// How a pool makes a change durable, and so what the change survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FlushMode {
    /// Survives power loss. The file is on persistent memory, mapped with `MAP_SYNC`, and cache lines are
    /// written back. Needs Linux on x86-64, and a file system mounted for DAX.
    Dax,
    /// Survives power loss, on any file system. Each operation waits for the disk, in `msync`; and on
    /// macOS for the drive to empty its cache, in `F_FULLFSYNC`.
    Msync,
    /// Survives a killed process only: **power loss or a kernel crash can destroy the pool**. Cache lines are
    /// written back as for [`Dax`](Self::Dax), but to an ordinary mapping. Needs x86-64.
    WriteBack,
}

impl fmt::Display for FlushMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Dax => "dax",
            Self::Msync => "msync",
            Self::WriteBack => "write-back",
        })
    }
}

/// A write-back instruction that this processor has.
#[derive(Clone, Copy, Debug)]
pub(super) struct LineFlush(arch::Instruction);

#[cfg(target_arch = "x86_64")]
mod arch {
    use std::arch::asm;
    use std::arch::x86_64::{__cpuid, __cpuid_count};
    use std::sync::LazyLock;

    use super::LineFlush;

    #[derive(Clone, Copy, Debug)]
    pub(super) enum Instruction {
        /// Keeps the line in the cache.
        Clwb,
        /// Evicts the line; several overlap.
        Clflushopt,
        /// Evicts the line, one at a time. Every x86-64 processor has it.
        Clflush,
    }

    /// The instructions of this processor, best first. Cached, since `cpuid` traps in a virtual machine.
    static AVAILABLE: LazyLock<Vec<LineFlush>> = LazyLock::new(|| {
        let features = if __cpuid(0).eax >= 7 { __cpuid_count(7, 0).ebx } else { 0 };
        let has = |bit: u32| features >> bit & 1 == 1;
        [(Instruction::Clwb, has(24)), (Instruction::Clflushopt, has(23)), (Instruction::Clflush, true)]
            .into_iter()
            .filter_map(|(instruction, present)| present.then_some(LineFlush(instruction)))
            .collect()
    });

    impl LineFlush {
        pub(in crate::pool) fn best() -> Option<Self> {
            AVAILABLE.first().copied()
        }

        /// Starts to write back the cache line that holds `address`.
        ///
        /// # Safety
        /// `address` is mapped.
        #[inline]
        pub(in crate::pool) unsafe fn start(self, address: *const u8) {
            // SAFETY: `cpuid` listed the instruction, the caller vouches for the address, and none of the
            // three changes memory or a register.
            unsafe {
                match self.0 {
                    Instruction::Clwb => {
                        asm!("clwb [{}]", in(reg) address, options(nostack, preserves_flags))
                    }
                    Instruction::Clflushopt => {
                        asm!("clflushopt [{}]", in(reg) address, options(nostack, preserves_flags))
                    }
                    Instruction::Clflush => {
                        asm!("clflush [{}]", in(reg) address, options(nostack, preserves_flags))
                    }
                }
            }
        }

        /// Orders this thread's write-backs before its later stores, and so before any effect that can be seen.
        #[inline]
        pub(in crate::pool) fn finish(self) {
            // SAFETY: every x86-64 processor has `sfence`, and it touches no memory.
            unsafe { asm!("sfence", options(nostack, preserves_flags)) }
        }
    }

    #[test]
    fn each_write_back_instruction_runs_and_leaves_the_line_as_it_was() {
        for flush in AVAILABLE.iter() {
            let line = std::hint::black_box([7u8; 64]);
            // SAFETY: the array is on this stack.
            unsafe { flush.start(line.as_ptr()) };
            flush.finish();
            assert_eq!(std::hint::black_box(line), [7; 64], "{flush:?}");
        }
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod arch {
    use super::LineFlush;

    #[derive(Clone, Copy, Debug)]
    pub(super) enum Instruction {}

    impl LineFlush {
        pub(in crate::pool) fn best() -> Option<Self> {
            None
        }

        pub(in crate::pool) unsafe fn start(self, _: *const u8) {
            match self.0 {}
        }

        pub(in crate::pool) fn finish(self) {
            match self.0 {}
        }
    }
}

#[cfg(feature = "pool-internals")]
impl LineFlush {
    pub(super) fn name(self) -> String {
        format!("{:?}", self.0).to_lowercase()
    }
}
