//! The multi-word CAS in ordinary memory: descriptors in the threads' logs, stamps from the clock.

use std::ptr;

use super::contention::{Deadline, Patience};
use super::log::{Entry, Log, Record};
use super::{Fault, Journal, Local, Pending, Read, Shared, Write};
use crate::freeze::{self, Point};
use crate::mwcas::{self, Cell, Descriptor, Failure, Medium, Rival, Stamp, Status, Word};
use crate::sync::MODELLED;

/// How often the same changes are proposed again after another thread or an epoch cut them short. That says
/// nothing about the reads, so it need not cost a rerun of the closure.
const PROPOSALS: u32 = if MODELLED { 2 } else { 3 };

/// What a commit does, and rests on.
#[derive(Clone, Copy)]
pub(crate) struct Changes<'a> {
    pub(crate) writes: &'a [Write],
    pub(crate) reads: &'a [Read],
    pub(crate) payloads: &'a [u8],
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Lone,
    Transaction { privilege: Option<Deadline> },
}

/// Why a commit changed nothing.
pub(crate) enum Defeat {
    /// A cell that it read or writes has changed.
    Conflict,
    /// Other threads kept aborting it, or epochs kept closing under it.
    Interrupted,
    /// The journal refused it. Trying again would not help.
    Fault(Fault),
}

/// Applies `changes` atomically.
///
/// # Safety
/// `local` is this thread's state for `shared`, and has been pinned since it loaded the cells (R7).
#[inline]
pub(crate) unsafe fn commit(
    shared: &Shared,
    local: &Local,
    changes: Changes<'_>,
    role: Role,
) -> Result<(), Defeat> {
    shared.ticket.wait_for_holder(local);
    let journal = if changes.payloads.is_empty() { None } else { shared.journal.as_deref() };
    let (log, slot) = (&local.slot.log, local.slot.id);
    let privilege = if let Role::Transaction { privilege } = role { privilege } else { None };
    for _ in 0..PROPOSALS {
        if let Some(journal) = journal {
            journal.stage(slot, changes.payloads).map_err(Defeat::Fault)?;
        }
        // SAFETY: this thread owns the slot, and its last commit has ended.
        let record = unsafe { append(shared, local, changes.writes.len(), privilege) };
        freeze::at(Point::Prepared);
        let mut proposal = Proposal { shared, local, record, changes, role, journal, epoch_closed: false };
        let outcome = mwcas::execute(&Memory { own: record }, &mut proposal);
        if let Some(journal) = journal {
            journal.leave(slot, outcome.is_ok());
        }
        // SAFETY: as above, and `record` is the latest.
        unsafe {
            if let Ok(stamp) = outcome {
                log.committed(record, stamp);
            }
            if Log::is_oversized(changes.writes.len()) {
                // An empty record, which no cell will refer to, moves the log off the large chunk.
                append(shared, local, 0, None);
                local.count_bulk_garbage(changes.writes.len());
            }
        }
        match outcome {
            Ok(_) => return Ok(()),
            Err(Failure::Aborted) => {}
            Err(Failure::Invalid) if proposal.epoch_closed => {}
            Err(Failure::Mismatch | Failure::Invalid) => return Err(Defeat::Conflict),
            Err(Failure::Duplicate) => panic!("txmedley: one step changes the same cell twice"),
            Err(Failure::Unpersisted) => unreachable!("memory has nothing to persist"),
        }
    }
    Err(Defeat::Interrupted)
}

/// # Safety
/// As for [`Log::append`].
#[inline]
unsafe fn append(shared: &Shared, local: &Local, len: usize, privilege: Option<Deadline>) -> *const Record {
    // SAFETY: a full chunk is no longer `latest`, and no cell refers to it (R6).
    unsafe {
        let (record, full) = local.slot.log.append(len, privilege);
        if let Some(chunk) = full {
            local.retire(shared, chunk);
        }
        record
    }
}

/// The settled word of a cell. The caller is pinned.
#[inline]
pub(super) fn settled(cell: &Cell) -> Word {
    mwcas::read(&Memory { own: ptr::null() }, cell).expect("memory has nothing to persist")
}

/// Whether the cell still holds what was read.
///
/// # Safety
/// The caller has been pinned since the read.
#[inline]
pub(super) unsafe fn holds(read: Read) -> bool {
    // SAFETY: R7.
    settled(unsafe { &*read.cell }) == read.word
}

/// Whether all the reads held together at one instant during the call.
///
/// # Safety
/// As for [`holds`].
pub(crate) unsafe fn holds_now(shared: &Shared, reads: &[Read]) -> bool {
    // After this, any commit that is not yet installed leaves a greater stamp than was read.
    shared.clock.snapshot();
    // SAFETY: passed on to the caller.
    reads.iter().all(|&read| unsafe { holds(read) })
}

/// Ordinary memory, to a pinned thread. Its places are live cells (R7).
struct Memory {
    /// The descriptor that the thread is committing, or null.
    own: *const Record,
}

/// The entry that a held word refers to.
#[inline]
fn entry_of(held: Word) -> *const Entry {
    ptr::with_exposed_provenance(held.meta as usize - 1)
}

impl Medium for Memory {
    type Place = *const Cell;
    type Rival = Met;

    const GRACE_SPINS: u32 = if MODELLED { 0 } else { 16 };

    #[inline]
    fn load(&self, place: *const Cell) -> Word {
        // SAFETY: places are live.
        unsafe { (*place).load() }
    }

    #[inline]
    fn compare_exchange(&self, place: *const Cell, old: Word, new: Word) -> Result<(), Word> {
        // SAFETY: places are live.
        unsafe { (*place).compare_exchange(old, new) }
    }

    fn rival(&self, _: *const Cell, held: Word) -> Option<Met> {
        // SAFETY: this pinned thread saw the entry installed, and its chunk is retired only after the
        // release (R6, R7). An installed entry never changes. `own` is in this thread's current chunk.
        let (entry, record, own) = unsafe {
            let entry = &*entry_of(held);
            (entry, &*entry.record, self.own.as_ref())
        };
        Some(Met { record, old: entry.old, new: held.value, patience: Patience::new(record, own) })
    }
}

/// Lives only inside [`mwcas::settle`], while the thread is pinned.
struct Met {
    record: *const Record,
    old: Word,
    new: u64,
    patience: Patience,
}

impl Met {
    fn record(&self) -> &Record {
        // SAFETY: see `Memory::rival`.
        unsafe { &*self.record }
    }
}

#[inline]
fn released(old: Word, new: u64, decision: Status) -> Word {
    if let Status::Committed(stamp) = decision { Word::settled(new, stamp) } else { old }
}

impl Rival<Memory> for Met {
    fn status(&self, _: &Memory) -> Option<Status> {
        Some(self.record().status())
    }

    fn wait(&mut self, _: &Memory) -> bool {
        self.patience.wait()
    }

    fn abort(&self, _: &Memory) {
        self.record().decide(Status::Aborted);
    }

    fn released(&self, decision: Status) -> Word {
        released(self.old, self.new, decision)
    }
}

/// The thread's own descriptor: the latest record of its log, with an entry for each write.
struct Proposal<'a> {
    shared: &'a Shared,
    local: &'a Local,
    record: *const Record,
    changes: Changes<'a>,
    role: Role,
    journal: Option<&'a dyn Journal>,
    epoch_closed: bool,
}

impl Proposal<'_> {
    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: the record is in the log's current chunk.
        unsafe { &*self.record }
    }

    #[inline]
    fn entry(&self, entry: usize) -> *mut Entry {
        Record::entries(self.record).wrapping_add(entry)
    }

    /// The word that an installed entry replaced.
    #[inline]
    fn old(&self, entry: usize) -> Word {
        // SAFETY: `propose` wrote the entry.
        unsafe { (*self.entry(entry)).old }
    }

    #[inline]
    fn read_holds(&self, memory: &Memory, read: &Read) -> bool {
        let word = memory.load(read.cell);
        if !word.is_held() {
            word == read.word
        } else if self.owns(word) {
            // SAFETY: the entry is one of ours, and installed.
            unsafe { (*entry_of(word)).old == read.word }
        } else {
            mwcas::settle(memory, read.cell, word, || self.record().status() == Status::Undecided)
                == Ok(read.word)
        }
    }
}

impl Descriptor<Memory> for Proposal<'_> {
    #[inline]
    fn len(&self) -> usize {
        self.changes.writes.len()
    }

    #[inline]
    fn place(&self, entry: usize) -> *const Cell {
        self.changes.writes[entry].cell
    }

    #[inline]
    fn owns(&self, held: Word) -> bool {
        (self.entry(0)..self.entry(self.len())).contains(&entry_of(held).cast_mut())
    }

    #[inline]
    fn propose(&mut self, _: &Memory, entry: usize, current: Word) -> Option<Word> {
        let write = &self.changes.writes[entry];
        if write.expected().is_some_and(|expected| expected.word != current) {
            self.local.losses.note(write.cell);
            return None;
        }
        // SAFETY: the record has room for the entry, which nobody reads before it is installed.
        unsafe { self.entry(entry).write(Entry { cell: write.cell, old: current, record: self.record }) };
        Some(self.held(entry))
    }

    #[inline]
    fn held(&self, entry: usize) -> Word {
        let value = self.changes.writes[entry].applied_to(self.old(entry).value);
        Word { value, meta: self.entry(entry).expose_provenance() as u64 + 1 }
    }

    #[inline]
    fn released(&self, entry: usize, decision: Status) -> Word {
        released(self.old(entry), self.held(entry).value, decision)
    }

    #[inline]
    fn validate(&mut self, memory: &Memory) -> Option<Stamp> {
        let slot = self.local.slot.id;
        if let Some(journal) = self.journal {
            journal.enter(slot, Pending::of(self.record));
        }
        // Under a shared stamp a cell can change and change back unseen. One read is checked at one instant
        // anyway; several need the clock to move.
        let stamp = match self.role {
            Role::Lone if self.changes.reads.len() <= 1 => self.shared.clock.share(),
            _ => self.shared.clock.advance(),
        };
        freeze::at(Point::Stamped);
        self.epoch_closed = self.journal.is_some_and(|journal| !journal.confirm(slot));
        if self.epoch_closed {
            return None;
        }
        let changed = self.changes.reads.iter().find(|read| !self.read_holds(memory, read));
        changed.inspect(|read| self.local.losses.note(read.cell)).is_none().then_some(stamp)
    }

    #[inline]
    fn status(&self, _: &Memory) -> Status {
        self.record().status()
    }

    #[inline]
    fn decide(&mut self, _: &Memory, status: Status) -> bool {
        self.record().decide(status)
    }
}
