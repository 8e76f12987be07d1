//! What each of the manager's slots keeps for a store, and the table of those.

use std::cell::UnsafeCell;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::epoch::{Clock, Epoch, Marks};
use super::pipe::{Piece, Reader, Writer, pipe};
use crate::store::format::Serial;
use crate::store::lock;
use crate::sync::{Padded, Shelf};

/// How many serials a thread takes at once.
const SERIALS_PER_GRAB: u64 = 1 << 10;

pub struct Lane {
    marks: Marks,
    private: UnsafeCell<Private>,
    /// Only flushers lock it.
    reader: Mutex<Reader>,
}

// SAFETY: `private` is reached only through `Lanes::own`, by one thread at a time.
unsafe impl Sync for Lane {}

struct Private {
    writer: Writer,
    serials: Range<u64>,
    /// Where the staged bytes end.
    staged: u64,
    /// How much of the stream is counted in the store's total.
    reported: u64,
}

impl Default for Lane {
    fn default() -> Self {
        let (writer, reader) = pipe();
        let private = UnsafeCell::new(Private { writer, serials: 0..0, staged: 0, reported: 0 });
        Self { marks: Marks::default(), private, reader: Mutex::new(reader) }
    }
}

impl Lane {
    /// Takes this thread's commits up to the epoch `closed`, which the caller has just closed.
    pub fn drain(&self, closed: Epoch, settle: impl FnOnce(usize) -> bool, pieces: &mut Vec<Piece>) {
        let end = self.marks.cut(closed, settle);
        // SAFETY: `cut` acquires a position that only committed bytes precede, and staging is past those.
        unsafe { lock(&self.reader).read(end, pieces) };
    }
}

/// A lane, as the holder of its slot sees it. The methods from `stage` on are called in order for each commit.
pub struct OwnLane<'a> {
    marks: &'a Marks,
    private: &'a mut Private,
}

impl OwnLane<'_> {
    #[inline]
    pub fn take_serial(self, next: &AtomicU64) -> Serial {
        let serials = &mut self.private.serials;
        if serials.is_empty() {
            let start = next.fetch_add(SERIALS_PER_GRAB, SeqCst);
            *serials = start..start + SERIALS_PER_GRAB;
        }
        serials.start += 1;
        Serial(serials.start - 1)
    }

    /// The bytes committed since this last returned some, once there are `at_least` of them.
    #[inline]
    pub fn take_unreported(&mut self, at_least: u64) -> Option<u64> {
        let bytes = self.marks.committed() - self.private.reported;
        (bytes >= at_least).then(|| {
            self.private.reported += bytes;
            bytes
        })
    }

    #[inline]
    pub fn stage(self, changes: &[u8]) {
        let start = self.marks.committed();
        self.private.writer.stage(start, changes);
        self.private.staged = start + changes.len() as u64;
    }

    /// Returns whether this is the thread's first commit in the epoch.
    #[inline]
    pub fn enter(self, clock: &Clock, status: usize) -> bool {
        self.marks.enter(clock, status, self.private.staged)
    }

    #[inline]
    pub fn confirm(self, clock: &Clock) -> bool {
        self.marks.confirm(clock)
    }

    #[inline]
    pub fn leave(&mut self, committed: bool) {
        self.marks.leave(committed);
        self.private.writer.trim(self.marks.committed());
    }
}

/// A lane for each of the manager's slots.
#[derive(Default)]
pub struct Lanes(Shelf<Padded<Lane>>);

impl Lanes {
    /// # Safety
    ///
    /// The calling thread holds the manager's slot of this number, and has no other `OwnLane` for it.
    #[inline]
    pub unsafe fn own(&self, slot: usize) -> OwnLane<'_> {
        let lane = self.0.get_or_make(slot);
        // SAFETY: the caller has the lane to itself.
        OwnLane { marks: &lane.marks, private: unsafe { &mut *lane.private.get() } }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lane> {
        self.0.iter().map(|lane| &lane.0)
    }
}
