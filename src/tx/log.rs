//! Each slot's log. Its last record is *open*: the attempt's writes go straight into it, and at the commit it is
//! their descriptor. A decided record never changes, so it is also where snapshots find old values.

use std::cell::Cell as Local;
use std::ptr;

use super::{Aspect, Read};
use crate::mwcas::{Cell, Stamp, Status, Word};
use crate::reclaim::Block;
use crate::reclaim::memory::BUFFER_BYTES;
use crate::sync::Ordering::{Acquire, Release, SeqCst};
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, MODELLED, Moment, Padded};

/// Stamps are even, so these two cannot be taken for one.
const UNDECIDED: u64 = 1;
const ABORTED: u64 = 3;

/// A chunk is an array of entries, of which a record's header takes this many.
const HEADER_ENTRIES: usize = size_of::<Record>().div_ceil(size_of::<Entry>());
const CHUNK_BYTES: usize = if MODELLED { 512 } else { BUFFER_BYTES };
/// A chunk that a large record has made larger than this is not kept.
const KEPT_CHUNK_BYTES: usize = if MODELLED { CHUNK_BYTES } else { 64 << 10 };

/// Positions fit an `Entry`, and sequence numbers fit the write set.
const MAX_ENTRIES: usize = 1 << 30;

/// A descriptor. Its entries follow it in memory.
#[repr(C)]
pub(super) struct Record {
    status: AtomicU64,
    /// The last commit in this log before this record. It may have been freed: see [`Record::previous`].
    previous: Commit,
    /// The end of the owner's priority. This and the length are set before the first install, and others read them
    /// only after meeting an entry, or a commit.
    pub(super) term: Local<Option<Moment>>,
    pub(super) len: Local<u32>,
    /// While this is set, the commit has not taken its stamp.
    pub(super) unstamped: AtomicBool,
}

#[derive(Clone, Copy)]
struct Commit {
    record: *const Record,
    stamp: Stamp,
}

/// A change to one cell.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) cell: *const Cell,
    /// What the cell must hold. An addition takes whatever it finds there at its install.
    pub(super) old: Word,
    /// The new value, less the old.
    pub(super) change: u64,
    /// The write set's link to the entry before it in its chain.
    pub(super) earlier: u32,
    /// Twice its place in the record, plus 1 for an addition.
    pub(super) position: u32,
    pub(super) aspect: Aspect,
}

impl Entry {
    #[inline]
    pub(super) fn is_addition(&self) -> bool {
        self.position & 1 == 1
    }

    #[inline]
    pub(super) fn new_value(&self) -> u64 {
        self.old.value.wrapping_add(self.change)
    }

    /// What a CAS expects.
    #[inline]
    pub(super) fn expected(&self) -> Option<Read> {
        (!self.is_addition()).then_some(Read { cell: self.cell, word: self.old })
    }

    /// # Safety
    /// The entry is live.
    pub(super) unsafe fn record(entry: *const Self) -> *const Record {
        // SAFETY: the caller's promise, and the header is in the same chunk.
        unsafe { entry.sub((*entry).position as usize / 2 + HEADER_ENTRIES).cast() }
    }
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
        record.cast::<Entry>().wrapping_add(HEADER_ENTRIES).cast_mut()
    }

    /// # Safety
    /// The record has committed, and is live for `'a`.
    #[inline]
    pub(super) unsafe fn written<'a>(record: *const Self) -> &'a [Entry] {
        // SAFETY: every entry was written before the record committed, and never changes.
        unsafe { std::slice::from_raw_parts(Self::entries(record), (*record).len.get() as usize) }
    }

    /// The log's commit before this record, if it is newer than `snapshot`.
    ///
    /// Such a commit was decided after the snapshot was taken (R8), and its chunk was retired later still.
    /// So it is live for whoever has been pinned since before the snapshot (R7).
    pub(super) fn previous(&self, snapshot: Stamp) -> Option<*const Self> {
        (self.previous.stamp > snapshot).then_some(self.previous.record)
    }
}

/// The slot's holder appends. Pinned threads read from [`Log::latest`] backwards.
#[derive(Default)]
#[repr(C)]
pub(super) struct Log {
    /// Null while the log has no chunk.
    open: Local<*const Record>,
    /// How many entries the open record has room for, with room left for the next header.
    room: Local<isize>,
    chunk: Local<Option<Block>>,
    /// The open record, for readers, who thus leave the holder's other lines alone.
    latest: Padded<AtomicPtr<Record>>,
}

impl Log {
    /// Null, or a record that is live for a pinned caller.
    pub(super) fn latest(&self) -> *const Record {
        // Acquire: pairs with the store in `open_at`.
        self.latest.load(Acquire)
    }

    #[inline]
    pub(super) fn open(&self) -> *const Record {
        self.open.get()
    }

    #[inline]
    pub(super) fn has_room(&self, entries: usize) -> bool {
        entries.cast_signed() <= self.room.get()
    }

    /// # Safety
    /// `record` is in the current chunk, and unused from there on.
    #[inline]
    unsafe fn open_at(&self, record: *mut Record, previous: Commit) {
        let (status, unstamped) = (AtomicU64::new(UNDECIDED), AtomicBool::new(false));
        // SAFETY: the caller's promise.
        unsafe {
            record.write(Record { status, previous, len: Local::new(0), term: Local::new(None), unstamped })
        };
        self.open.set(record);
        // Release: pairs with the load in `latest`, whose caller reads the header.
        self.latest.store(record, Release);
    }

    /// Opens the next record, after one that was decided.
    ///
    /// # Safety
    /// That is the open record. It has `len` entries, and at least one.
    #[inline]
    pub(super) unsafe fn advance(&self, record: *const Record, len: usize, committed: Option<Stamp>) {
        self.room.set(self.room.get() - (len + HEADER_ENTRIES).cast_signed());
        // SAFETY: the room for the entries left room for this header.
        unsafe {
            let previous = committed.map_or_else(|| (*record).previous, |stamp| Commit { record, stamp });
            self.open_at(Record::entries(record).add(len).cast(), previous);
        }
    }

    /// Opens an empty record in a new chunk, with room for `entries` and more. Returns the old chunk, to be retired.
    pub(super) fn move_on(&self, entries: usize) -> Option<Block> {
        assert!(entries <= MAX_ENTRIES / 2, "txmedley: a transaction writes at most 2^29 cells");
        let bytes = (2 * (entries + HEADER_ENTRIES)).checked_mul(size_of::<Entry>());
        let bytes =
            bytes.filter(|&bytes| bytes < isize::MAX.cast_unsigned() / 2).expect("the log fits in memory");
        // SAFETY: the size is bounded and rounded. The open record, if there is one, is in the old chunk.
        unsafe {
            let chunk = Block::allocate(bytes.next_multiple_of(CHUNK_BYTES));
            let none = Commit { record: ptr::null(), stamp: Stamp::BIRTH };
            self.open_at(
                chunk.start.as_ptr().cast(),
                self.open().as_ref().map_or(none, |open| open.previous),
            );
            self.room.set((chunk.bytes / size_of::<Entry>() - 2 * HEADER_ENTRIES).cast_signed());
            self.chunk.replace(Some(chunk))
        }
    }

    pub(super) fn is_oversized(&self) -> bool {
        self.chunk.get().is_some_and(|chunk| chunk.bytes > KEPT_CHUNK_BYTES)
    }

    /// Empties a log whose commits every snapshot includes. Returns its chunk, to be retired.
    pub(super) fn forget(&self) -> Option<Block> {
        self.latest.store(ptr::null_mut(), SeqCst);
        self.open.set(ptr::null());
        self.room.set(0);
        self.chunk.take()
    }
}
