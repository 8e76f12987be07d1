//! Each thread's log of descriptors. A record never changes once it is decided, so it is also the undo
//! record from which snapshots read old values.

use std::alloc::Layout;
use std::cell::Cell as Local;
use std::ptr::{self, NonNull};

use super::contention::Deadline;
use crate::mwcas::{Cell, Stamp, Status, Word};
use crate::reclaim::Garbage;
use crate::reclaim::memory::{self, BUFFER_BYTES};
use crate::sync::Ordering::{Acquire, Release, SeqCst};
use crate::sync::{AtomicPtr, AtomicU64};

/// Stamps are even, so these two cannot be taken for one.
const UNDECIDED: u64 = 1;
const ABORTED: u64 = 3;

/// A descriptor. Its entries follow it in memory.
#[repr(C)]
pub(super) struct Record {
    status: AtomicU64,
    /// The last commit in this log before this record. It may have been freed: see [`Record::previous`].
    previous: Commit,
    pub(super) len: usize,
    /// Set if the owner holds the priority ticket.
    pub(super) privilege: Option<Deadline>,
}

#[repr(C)]
pub(super) struct Entry {
    pub(super) cell: *const Cell,
    pub(super) old: Word,
    pub(super) record: *const Record,
}

#[derive(Clone, Copy)]
struct Commit {
    record: *const Record,
    stamp: Stamp,
}

impl Record {
    #[inline]
    pub(super) fn status(&self) -> Status {
        match self.status.load(SeqCst) {
            UNDECIDED => Status::Undecided,
            ABORTED => Status::Aborted,
            stamp => Status::Committed(Stamp::floor(stamp)),
        }
    }

    /// Returns `false` if the record was decided already (R3).
    #[inline]
    pub(super) fn decide(&self, status: Status) -> bool {
        let bits = if let Status::Committed(stamp) = status { stamp.bits() } else { ABORTED };
        self.status.compare_exchange(UNDECIDED, bits, SeqCst, SeqCst).is_ok()
    }

    #[inline]
    pub(super) fn entries(record: *const Self) -> *mut Entry {
        record.wrapping_add(1).cast_mut().cast()
    }

    /// The log's commit before this record, if it is newer than `snapshot`.
    ///
    /// Such a commit was decided after the snapshot was taken (R8), and its chunk was retired later still.
    /// So it is live for whoever has been pinned since before the snapshot (R7).
    pub(super) fn previous(&self, snapshot: Stamp) -> Option<*const Self> {
        (self.previous.stamp > snapshot).then_some(self.previous.record)
    }
}

/// One thread at a time, the *owner*, appends. Pinned threads read from [`Log::latest`] backwards.
pub(super) struct Log {
    latest: AtomicPtr<Record>,
    // The rest is the owner's.
    last_commit: Local<Commit>,
    /// Starts with its own size in bytes.
    chunk: Local<Option<NonNull<usize>>>,
    next: Local<*mut u8>,
    free_bytes: Local<usize>,
}

// SAFETY: other threads use only `latest`. The methods that touch the rest require the owner.
unsafe impl Sync for Log {}
// SAFETY: a log holds nothing that is tied to a thread.
unsafe impl Send for Log {}

impl Default for Log {
    fn default() -> Self {
        Self {
            latest: AtomicPtr::new(ptr::null_mut()),
            last_commit: Local::new(Commit { record: ptr::null(), stamp: Stamp::BIRTH }),
            chunk: Local::new(None),
            next: Local::new(ptr::null_mut()),
            free_bytes: Local::new(0),
        }
    }
}

impl Log {
    /// Null, or a record that is live for a pinned caller.
    pub(super) fn latest(&self) -> *const Record {
        // Acquire: pairs with the store in `append`.
        self.latest.load(Acquire)
    }

    /// Appends an undecided record with room for `len` entries, and returns it with any chunk that the log
    /// is done with, for the caller to retire.
    ///
    /// # Safety
    /// The caller owns the log, and no cell refers to its earlier records (R6).
    #[inline]
    pub(super) unsafe fn append(
        &self,
        len: usize,
        privilege: Option<Deadline>,
    ) -> (*const Record, Option<Garbage>) {
        let bytes = size_of::<Record>() + len * size_of::<Entry>();
        let full = if bytes > self.free_bytes.get() { self.start_chunk(bytes) } else { None };
        let record = self.next.replace(self.next.get().wrapping_add(bytes)).cast::<Record>();
        self.free_bytes.set(self.free_bytes.get() - bytes);
        let previous = self.last_commit.get();
        // SAFETY: these bytes of the chunk are unused, and aligned as every size is a multiple of a word.
        unsafe { record.write(Record { status: AtomicU64::new(UNDECIDED), previous, len, privilege }) };
        // Release: pairs with the load in `latest`, whose caller reads the header.
        self.latest.store(record, Release);
        (record, full)
    }

    /// # Safety
    /// The caller owns the log, whose latest record has committed with `stamp`.
    #[inline]
    pub(super) unsafe fn committed(&self, record: *const Record, stamp: Stamp) {
        self.last_commit.set(Commit { record, stamp });
    }

    /// Whether a commit in this log that is newer than `snapshot` changed `cell`.
    ///
    /// # Safety
    /// The caller owns the log, and has been pinned since before it took `snapshot`.
    #[cold]
    pub(super) unsafe fn has_changed(&self, cell: *const Cell, snapshot: Stamp) -> bool {
        let last = self.last_commit.get();
        // SAFETY: see `Record::previous`. Every entry of a commit has been written.
        unsafe {
            std::iter::successors((last.stamp > snapshot).then_some(last.record), |&record| {
                (*record).previous(snapshot)
            })
            .flat_map(|record| std::slice::from_raw_parts(Record::entries(record), (*record).len))
            .any(|entry| entry.cell == cell)
        }
    }

    /// Whether a record of `len` entries needs a chunk of its own, which is then too large to keep.
    #[inline]
    pub(super) fn is_oversized(len: usize) -> bool {
        len > (BUFFER_BYTES - size_of::<usize>() - size_of::<Record>()) / size_of::<Entry>()
    }

    #[cold]
    fn start_chunk(&self, record_bytes: usize) -> Option<Garbage> {
        let bytes = BUFFER_BYTES.max(size_of::<usize>() + record_bytes);
        let chunk = memory::allocate(chunk_layout(bytes)).cast::<usize>();
        // SAFETY: the chunk is ours and begins with room for its size.
        unsafe { chunk.write(bytes) };
        self.next.set(chunk.as_ptr().wrapping_add(1).cast());
        self.free_bytes.set(bytes - size_of::<usize>());
        self.chunk.replace(Some(chunk)).map(chunk_garbage)
    }

    /// # Safety
    /// Nothing uses the log again.
    pub(super) unsafe fn destroy(&self) {
        if let Some(chunk) = self.chunk.take() {
            // SAFETY: the caller's promise.
            unsafe { chunk_garbage(chunk).destroy() };
        }
    }
}

fn chunk_layout(bytes: usize) -> Layout {
    Layout::from_size_align(bytes, 64).expect("a record is smaller than the write set that it copies")
}

fn chunk_garbage(chunk: NonNull<usize>) -> Garbage {
    unsafe fn destroy(address: u64) {
        let chunk = ptr::with_exposed_provenance_mut::<usize>(address as usize);
        // SAFETY: the address is a chunk, which starts with the size that it was allocated with.
        unsafe { memory::deallocate(NonNull::new_unchecked(chunk.cast()), chunk_layout(chunk.read())) };
    }
    // SAFETY: a chunk is plain memory, which any thread can free.
    unsafe { Garbage::new(chunk.as_ptr().expose_provenance() as u64, destroy) }
}
