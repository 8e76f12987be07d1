//! The mapping, and the only code that touches it: atomic accesses, write-backs and barriers by offset.
//!
//! The bytes below `wide_from` are accessed as 64-bit atomics only, and the rest as 128-bit atomics only, so
//! accesses of different sizes never overlap. Every access checks its offset.

use std::fs::File;
use std::io;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Release, SeqCst};

use rustix::io::Errno;
use rustix::mm::{self, MapFlags, MsyncFlags, ProtFlags};

use super::flush::{FlushMode, LineFlush};
#[cfg(feature = "pool-internals")]
use super::{
    layout::LINE_BYTES,
    probe::{Probe, Step},
};
use crate::sync::{AtomicU64, AtomicWide};

/// Tells the probe, if there is one. Without the feature this is no code at all.
macro_rules! probe {
    ($memory:ident.$method:ident($($argument:expr),*)) => {
        #[cfg(feature = "pool-internals")]
        if let Some(probe) = &$memory.probe {
            std::hint::cold_path();
            probe.$method($($argument),*);
        }
    };
}

#[derive(Clone, Copy)]
enum Flush {
    Lines(LineFlush),
    Msync,
    /// The memory is a private copy.
    Nothing,
}

/// A mapped file.
pub struct Memory {
    base: NonNull<u8>,
    len: usize,
    wide_from: usize,
    wide_atomics: usize,
    mode: FlushMode,
    flush: Flush,
    /// The mapped file, where `msync` leaves data in the drive's own cache.
    #[cfg(target_vendor = "apple")]
    file: Option<File>,
    /// The error number of the first failed barrier, or 0.
    failure: AtomicI32,
    #[cfg(any(loom, shuttle))]
    model: super::model::Atomics,
    #[cfg(feature = "pool-internals")]
    probe: Option<std::sync::Arc<dyn Probe>>,
    /// Owns the bytes if they are simulated and not mapped.
    #[cfg(feature = "pool-internals")]
    simulated: Option<Vec<Line>>,
}

#[cfg(feature = "pool-internals")]
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Line(pub(super) [u8; LINE_BYTES]);

// SAFETY: the memory is owned by this value, belongs to no thread, and is only accessed atomically.
unsafe impl Send for Memory {}
// SAFETY: as for `Send`.
unsafe impl Sync for Memory {}
// Every change is atomic. Without these, a probe would make a feature take the traits from the public types.
impl std::panic::UnwindSafe for Memory {}
impl std::panic::RefUnwindSafe for Memory {}

/// Why a file could not be mapped.
#[derive(Debug)]
pub enum MapError {
    /// The mode needs something that is missing here.
    Unsupported(FlushMode, &'static str),
    /// `mmap` failed.
    Io(io::Error),
}

impl Memory {
    /// Maps the first `len` bytes of `file`. With no `mode`, picks the fastest one that survives power loss.
    pub(super) fn map(
        file: &File,
        len: usize,
        wide_from: usize,
        mode: Option<FlushMode>,
    ) -> Result<Self, MapError> {
        let Some(mode) = mode else {
            return match Self::map(file, len, wide_from, Some(FlushMode::Dax)) {
                Err(MapError::Unsupported(..)) => Self::map(file, len, wide_from, Some(FlushMode::Msync)),
                mapped => mapped,
            };
        };
        let lines = LineFlush::best().map(Flush::Lines).ok_or(MapError::Unsupported(mode, "it needs x86-64"));
        let no_dax = MapError::Unsupported(mode, "the file is not on a DAX file system");
        let (flags, flush) = match mode {
            #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
            FlushMode::Dax => (MapFlags::SHARED_VALIDATE | MapFlags::SYNC, lines?),
            #[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
            FlushMode::Dax => return Err(MapError::Unsupported(mode, "it needs Linux on x86-64")),
            FlushMode::Msync => (MapFlags::SHARED, Flush::Msync),
            FlushMode::WriteBack => (MapFlags::SHARED, lines?),
        };
        match mmap(file, len, flags) {
            Ok(base) => {
                if mode == FlushMode::Msync {
                    // Read-ahead makes large folios, and `msync` writes a whole folio for one changed word.
                    // SAFETY: this is the range just mapped, and the advice does not change its contents.
                    _ = unsafe { mm::madvise(base.as_ptr().cast(), len, mm::Advice::Random) };
                }
                let memory = Self::new(base, len, wide_from, mode, flush);
                #[cfg(target_vendor = "apple")]
                let memory = {
                    let mut memory = memory;
                    memory.file = Some(file.try_clone().map_err(MapError::Io)?);
                    memory
                };
                Ok(memory)
            }
            // A kernel that does not know `MAP_SYNC` answers `EINVAL`.
            Err(Errno::OPNOTSUPP | Errno::INVAL) if mode == FlushMode::Dax => Err(no_dax),
            Err(errno) => Err(MapError::Io(errno.into())),
        }
    }

    /// Maps a copy-on-write view, whose changes never reach the file.
    pub(super) fn map_private(file: &File, len: usize, wide_from: usize) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
        #[cfg(not(target_os = "linux"))]
        let flags = MapFlags::PRIVATE;
        Ok(Self::new(mmap(file, len, flags)?, len, wide_from, FlushMode::Msync, Flush::Nothing))
    }

    /// Maps zeros for 64-bit atomics that belong to no file. Only the pages that are touched cost anything.
    pub(super) fn zeros(len: usize) -> io::Result<Self> {
        let (len, access) = (len.max(1).next_multiple_of(16), ProtFlags::READ | ProtFlags::WRITE);
        // SAFETY: the kernel picks the address, so no memory is replaced.
        let base = unsafe { mm::mmap_anonymous(ptr::null_mut(), len, access, MapFlags::PRIVATE)? };
        Ok(Self::new(
            NonNull::new(base.cast()).ok_or(Errno::NOMEM)?,
            len,
            len,
            FlushMode::Msync,
            Flush::Nothing,
        ))
    }

    fn new(base: NonNull<u8>, len: usize, wide_from: usize, mode: FlushMode, flush: Flush) -> Self {
        assert!(wide_from <= len && wide_from.is_multiple_of(16), "the two kinds of atomic would overlap");
        crate::sync::detect_wide_loads();
        Self {
            base,
            len,
            wide_from,
            wide_atomics: (len - wide_from) / 16,
            mode,
            flush,
            #[cfg(target_vendor = "apple")]
            file: None,
            failure: AtomicI32::new(0),
            #[cfg(any(loom, shuttle))]
            model: Default::default(),
            #[cfg(feature = "pool-internals")]
            probe: None,
            #[cfg(feature = "pool-internals")]
            simulated: None,
        }
    }

    /// The size of the mapping.
    pub(super) fn bytes(&self) -> usize {
        self.len
    }

    /// The mode in use.
    pub fn mode(&self) -> FlushMode {
        self.mode
    }

    #[inline]
    fn narrow(&self, offset: usize) -> &AtomicU64 {
        assert!(offset.is_multiple_of(8) && offset < self.wide_from, "not the offset of a 64-bit atomic");
        #[cfg(any(loom, shuttle))]
        return &self.model.narrow[&offset];
        #[cfg(not(any(loom, shuttle)))]
        // SAFETY: the address is aligned, lies in memory that lives as long as `self`, and is in the part that
        // is only ever accessed as `AtomicU64`.
        unsafe {
            AtomicU64::from_ptr(self.base.add(offset).cast().as_ptr())
        }
    }

    #[inline(always)]
    fn wide(&self, offset: usize) -> &AtomicWide {
        // One test for three faults: an offset that is too low wraps round, and the odd bits of an unaligned one go to the top.
        let index = offset.wrapping_sub(self.wide_from).rotate_right(4);
        assert!(index < self.wide_atomics, "not the offset of a 128-bit atomic");
        #[cfg(any(loom, shuttle))]
        return &self.model.wide[&offset];
        #[cfg(not(any(loom, shuttle)))]
        // SAFETY: as in `narrow`, for the part that is only ever accessed as `AtomicWide`.
        unsafe {
            self.base.add(offset).cast().as_ref()
        }
    }

    /// Loads 64 bits.
    #[inline]
    pub fn load(&self, offset: usize) -> u64 {
        probe!(self.before(Step::Load));
        self.narrow(offset).load(SeqCst)
    }

    /// Stores 64 bits. Stores to one line reach the medium in program order.
    ///
    /// `Release`, since a commit makes two stores for each word. Its partner is `load`: a thread that reads what a
    /// descriptor's next use stored also sees that the last use released its words, so its CAS on the mark fails.
    /// A thread that reads earlier got there through the mark, whose CAS follows these stores.
    #[inline]
    pub fn store(&self, offset: usize, value: u64) {
        probe!(self.before(Step::Store));
        self.narrow(offset).store(value, Release);
        probe!(self.wrote(offset, &value.to_le_bytes()));
    }

    /// Compares and swaps 64 bits; a failure gives what was there.
    #[inline]
    pub fn cas(&self, offset: usize, old: u64, new: u64) -> Result<(), u64> {
        probe!(self.before(Step::Cas));
        self.narrow(offset).compare_exchange(old, new, SeqCst, SeqCst)?;
        probe!(self.wrote(offset, &new.to_le_bytes()));
        Ok(())
    }

    #[inline(always)]
    pub(super) fn load_wide(&self, offset: usize) -> u128 {
        probe!(self.before(Step::Load));
        self.wide(offset).load()
    }

    #[inline(always)]
    pub(super) fn cas_wide(&self, offset: usize, old: u128, new: u128) -> Result<(), u128> {
        probe!(self.before(Step::Cas));
        self.wide(offset).compare_exchange(old, new)?;
        probe!(self.wrote(offset, &new.to_le_bytes()));
        Ok(())
    }

    /// Asks for the lines of `bytes` from `offset`.
    #[inline]
    pub(super) fn prefetch(&self, offset: usize, bytes: usize) {
        let start = self.base.as_ptr().wrapping_add(offset);
        (0..bytes)
            .step_by(super::layout::LINE_BYTES)
            .for_each(|line| crate::sync::prefetch(start.wrapping_add(line)));
    }

    /// Starts to make the line that holds `offset` durable. This thread's next barrier completes it.
    #[inline]
    #[cfg_attr(feature = "pool-internals", track_caller)]
    pub fn write_back(&self, offset: usize) {
        assert!(offset < self.len, "not an offset in the mapping");
        probe!(self.before(Step::WriteBack(offset, std::panic::Location::caller())));
        if let Flush::Lines(flush) = self.flush {
            // SAFETY: the offset is inside the mapping.
            unsafe { flush.start(self.base.add(offset).as_ptr()) }
        }
    }

    /// Comes before the write-back of a line that an earlier opening may have been the last to write.
    ///
    /// After a failed `msync`, Linux keeps the pages that it could not write and counts them as clean. They are
    /// still there when the pool is reopened, and only a write makes a later `msync` try them again.
    #[inline]
    pub(super) fn touch(&self, offset: usize) {
        // A CAS that fails has met another thread's write, which does as well.
        match self.flush {
            Flush::Lines(_) => {}
            _ if offset < self.wide_from => {
                let value = self.load(offset);
                _ = self.cas(offset, value, value);
            }
            _ => {
                let word = self.load_wide(offset);
                _ = self.cas_wide(offset, word, word);
            }
        }
    }

    /// Waits until this thread's write-backs are durable. After one failure every barrier fails, because the
    /// kernel may have dropped the pages that it could not write.
    #[inline]
    #[cfg_attr(feature = "pool-internals", track_caller)]
    pub fn barrier(&self) -> io::Result<()> {
        #[cfg(feature = "pool-internals")]
        if let Some(probe) = &self.probe {
            std::hint::cold_path();
            probe.before(Step::Barrier(std::panic::Location::caller()));
            if probe.barrier_fails() {
                self.fail(Errno::IO);
            }
        }
        match self.flush {
            Flush::Lines(flush) => flush.finish(),
            Flush::Msync => self.msync(),
            Flush::Nothing => {}
        }
        self.health()
    }

    /// The kernel knows which pages are dirty, so one call for the whole mapping costs less than one a line.
    fn msync(&self) {
        // SAFETY: this is exactly the range that `mmap` returned.
        if let Err(errno) = unsafe { mm::msync(self.base.as_ptr().cast(), self.len, MsyncFlags::SYNC) } {
            self.fail(errno);
        }
        #[cfg(target_vendor = "apple")]
        if let Some(file) = &self.file
            && let Err(errno) = rustix::io::retry_on_intr(|| rustix::fs::fcntl_fullfsync(file))
        {
            self.fail(errno);
        }
    }

    fn fail(&self, errno: Errno) {
        _ = self.failure.compare_exchange(0, errno.raw_os_error(), SeqCst, SeqCst);
    }

    /// The error of the first failed barrier, if any has failed.
    #[inline]
    pub(super) fn health(&self) -> io::Result<()> {
        match self.failure.load(SeqCst) {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno)),
        }
    }

    /// Tells a simulated scheduler that this thread waits for another, and returns whether there is one. The
    /// caller then need not spend real time.
    #[inline]
    pub fn simulate_wait(&self) -> bool {
        probe!(self.before(Step::Wait));
        #[cfg(feature = "pool-internals")]
        return self.simulated.is_some();
        #[cfg(not(feature = "pool-internals"))]
        false
    }
}

#[cfg(feature = "pool-internals")]
impl Memory {
    #[cfg(feature = "test-hooks")]
    pub(super) fn simulated(mut lines: Vec<Line>, wide_from: usize) -> Self {
        let base = NonNull::new(lines.as_mut_ptr().cast()).expect("a vector's pointer is not null");
        let mut memory = Self::new(base, lines.len() * LINE_BYTES, wide_from, FlushMode::Dax, Flush::Nothing);
        memory.simulated = Some(lines);
        memory
    }

    /// Allocates `len` bytes for an empty file and maps them, for 64-bit atomics.
    pub fn map_new(file: &File, len: usize, mode: FlushMode) -> Result<Self, MapError> {
        let len = len.next_multiple_of(LINE_BYTES);
        super::file::allocate(file, 0, len as u64).map_err(MapError::Io)?;
        Self::map(file, len, len, Some(mode))
    }

    /// Reports every later step to `probe`, or to nobody.
    pub fn set_probe(&mut self, probe: Option<std::sync::Arc<dyn Probe>>) {
        self.probe = probe;
    }

    /// The write-back instruction in use, if the mode uses one.
    pub fn instruction(&self) -> Option<String> {
        if let Flush::Lines(flush) = self.flush { Some(flush.name()) } else { None }
    }
}

#[cfg(all(test, loom))]
impl Memory {
    pub(super) fn modelled(model: super::model::Atomics, wide_from: usize) -> Self {
        let mut memory = Self::zeros(2 * wide_from).unwrap();
        (memory.wide_from, memory.wide_atomics) = (wide_from, (memory.len - wide_from) / 16);
        memory.model = model;
        memory
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        #[cfg(feature = "pool-internals")]
        if self.simulated.is_some() {
            return;
        }
        // SAFETY: this is exactly the range that `mmap` returned, and every reference into it borrows `self`.
        _ = unsafe { mm::munmap(self.base.as_ptr().cast(), self.len) };
    }
}

fn mmap(file: &File, len: usize, flags: MapFlags) -> Result<NonNull<u8>, Errno> {
    // SAFETY: the kernel picks the address, so no memory is replaced. Any bit pattern is a valid atomic, so
    // whatever the file holds or another process writes to it, no invalid value is read.
    let base = unsafe { mm::mmap(ptr::null_mut(), len, ProtFlags::READ | ProtFlags::WRITE, flags, file, 0)? };
    NonNull::new(base.cast()).ok_or(Errno::NOMEM)
}
