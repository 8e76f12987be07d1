//! One run of a transaction's closure: its words, the blocks that it links and frees, and its savepoints.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use foldhash::fast::FixedState;

use super::Shared;
use super::accesses::Access;
use super::change::{Change, Freed, Owner};
use super::commit::Swap;
use super::error::{Error, Result};
use super::grace::Pin;
use super::page::{Extent, PageMap};
use super::priority::Claim;
use super::snapshot::Snapshot;

/// Tells an attempt from every other in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AttemptId(u64);

/// Counts the attempt's writes and rollbacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Version(u64);

/// How far to roll back.
#[derive(Clone, Copy)]
struct Savepoint {
    undo: usize,
    linked: usize,
    freed: usize,
}

/// What the attempt has done with a block.
#[derive(Clone, Copy, Default)]
struct Fate {
    /// Its position among those that are linked.
    linked: Option<usize>,
    is_freed: bool,
}

type Fates = HashMap<Extent, Fate, FixedState>;

/// Whether the word at `offset` is in a block that the attempt has linked.
fn is_own(pool: &Shared, fates: &Fates, offset: usize) -> bool {
    pool.block_around(offset).and_then(|block| fates.get(&block)).is_some_and(|fate| fate.linked.is_some())
}

pub(super) struct Attempt<'a> {
    pool: &'a Shared,
    pub(super) snapshot: Snapshot<'a>,
    id: Option<AttemptId>,
    pub(super) version: Version,
    /// It owns these until it commits. One that it has also freed may have gone already.
    linked: Vec<Option<Extent>>,
    freed: Vec<(Extent, Owner)>,
    fates: Fates,
    savepoints: Vec<Savepoint>,
    /// The position of an access, and its value before a write under a savepoint.
    undo: Vec<(usize, u64)>,
    pub(super) has_lacked_room: bool,
    /// The snapshot can lead to any block that is freed meanwhile.
    _pin: Pin<'a>,
}

thread_local! {
    static CURRENT: Cell<*const RefCell<Attempt<'static>>> = const { Cell::new(ptr::null()) };
}

/// Runs `work` with the thread's operations joining `attempt`.
pub(super) fn joining<T>(attempt: &RefCell<Attempt<'_>>, work: impl FnOnce() -> T) -> T {
    struct Leave;

    impl Drop for Leave {
        fn drop(&mut self) {
            CURRENT.set(ptr::null());
        }
    }

    CURRENT.set(ptr::from_ref(attempt).cast());
    let _leave = Leave;
    work()
}

#[inline(always)]
fn current<'a>() -> Option<&'a RefCell<Attempt<'a>>> {
    // SAFETY: the pointer is set only while `joining` borrows the attempt. The callers, below, keep nothing of its lifetime.
    unsafe { CURRENT.get().cast::<RefCell<Attempt<'a>>>().as_ref() }
}

impl Shared {
    /// Lends the thread's attempt, if it has one, to `work`. That runs no user code.
    ///
    /// # Errors
    /// [`Error::ForeignPool`] if it is another pool's.
    #[inline]
    pub(super) fn joined<T>(&self, work: impl FnOnce(&mut Attempt<'_>) -> Result<T>) -> Result<Option<T>> {
        let Some(attempt) = current() else { return Ok(None) };
        let attempt = &mut *attempt.borrow_mut();
        if ptr::eq(attempt.pool, self) { work(attempt).map(Some) } else { Err(Error::ForeignPool) }
    }

    /// The usual read: of a word that is as in the snapshot, and needs no search of the accesses. The cache misses of a closure's
    /// reads overlap only if few instructions lie between them, so this has no call and no error.
    #[inline(always)]
    pub(super) fn read_at_once(&self, offset: usize) -> Option<u64> {
        let word = self.load(offset);
        let Some(attempt) = current() else { return (!word.is_held()).then_some(word.value) };
        let Attempt { pool, snapshot, .. } = &mut *attempt.borrow_mut();
        (ptr::eq(*pool, self) && snapshot.has(word) && snapshot.accesses.add_at_once(offset, word))
            .then_some(word.value)
    }

    /// Likewise the usual write: to the word that the attempt has just read, with nothing to undo.
    #[inline(always)]
    pub(super) fn write_at_once(&self, offset: usize, value: u64) -> Option<()> {
        let Attempt { pool, snapshot, savepoints, version, .. } = &mut *current()?.borrow_mut();
        let is_plain = ptr::eq(*pool, self) && savepoints.is_empty();
        *snapshot.accesses.latest_value(offset).filter(|_| is_plain)? = value;
        version.0 += 1;
        Some(())
    }

    /// [`joined`](Self::joined), for work that cannot fail.
    #[inline]
    pub(super) fn with_attempt<T>(&self, work: impl FnOnce(&mut Attempt<'_>) -> T) -> Result<Option<T>> {
        self.joined(|attempt| Ok(work(attempt)))
    }
}

impl<'a> Attempt<'a> {
    #[inline]
    pub(super) fn new(pool: &'a Shared) -> Self {
        let (_pin, snapshot) = (pool.grace.pin(), Snapshot::new(pool));
        let (id, version, linked, freed, fates, savepoints, undo, has_lacked_room) = Default::default();
        Self { pool, snapshot, id, version, linked, freed, fates, savepoints, undo, has_lacked_room, _pin }
    }

    pub(super) fn id(&mut self) -> AttemptId {
        static DRAWN: AtomicU64 = AtomicU64::new(0);
        *self.id.get_or_insert_with(|| AttemptId(DRAWN.fetch_add(1, SeqCst)))
    }

    fn access(&mut self, offset: usize) -> Result<usize> {
        let Self { pool, snapshot, fates, .. } = self;
        snapshot.access(offset, || is_own(pool, fates, offset))
    }

    pub(super) fn read(&mut self, offset: usize) -> Result<u64> {
        let position = self.access(offset)?;
        Ok(*self.snapshot.accesses.value(position))
    }

    pub(super) fn write(&mut self, offset: usize, value: u64) -> Result<()> {
        let position = self.access(offset)?;
        let earlier = std::mem::replace(self.snapshot.accesses.value(position), value);
        if !self.savepoints.is_empty() {
            self.undo.push((position, earlier));
        }
        self.version.0 += 1;
        Ok(())
    }

    /// Makes all of a change or none, and returns whether its words matched. If so, the attempt owns its new blocks.
    pub(super) fn apply(&mut self, change: &Change) -> Result<bool> {
        for swap in &change.swaps {
            if self.read(swap.offset)? != swap.expected {
                return Ok(false);
            }
        }
        let mut freed = smallvec::SmallVec::<[_; 8]>::new();
        for &Freed { offset, owner } in &change.freed {
            let block =
                self.linked_block(offset)?.filter(|block| freed.iter().all(|(other, _)| other != block));
            freed.push((block.ok_or(Error::BadOffset { offset })?, owner));
        }
        change.swaps.iter().try_for_each(|swap| self.write(swap.offset, swap.desired))?;
        for &block in &change.linked {
            self.fates.insert(block, Fate { linked: Some(self.linked.len()), is_freed: false });
            self.linked.push(Some(block));
        }
        freed.into_iter().for_each(|(block, owner)| self.free(block, owner));
        Ok(true)
    }

    /// The block at `offset`, if the attempt sees one that is linked. The commit checks that again.
    fn linked_block(&mut self, offset: u64) -> Result<Option<Extent>> {
        let Some(block) = self.pool.find_block(offset)? else { return Ok(None) };
        let is_linked = match self.fates.get(&block) {
            Some(fate) => !fate.is_freed,
            None => {
                let word = self.pool.layout.table_word(block.page);
                let has_block = |map| PageMap(map).block(block.page, block.first) == Some(block);
                // Only a failure depends on the word, which changes with every other block of the page.
                has_block(self.snapshot.peek(word)?) || has_block(self.read(word)?)
            }
        };
        Ok(is_linked.then_some(block))
    }

    /// A structure's block that no rollback can bring back, and that no other thread has seen, is reused at once. A bulk load
    /// would otherwise need many times the room of its result.
    fn free(&mut self, block: Extent, owner: Owner) {
        let (fate, floor) =
            (self.fates.entry(block).or_default(), self.savepoints.last().map_or(0, |point| point.linked));
        match fate.linked.filter(|&position| position >= floor && owner == Owner::Structure) {
            Some(position) => {
                self.linked[position] = None;
                self.release(block);
            }
            None => {
                fate.is_freed = true;
                self.freed.push((block, owner));
            }
        }
    }

    fn release(&mut self, block: Extent) {
        self.fates.remove(&block);
        self.forget(block);
        self.pool.heap.release(block);
    }

    /// For a block that is the transaction's alone, and is being reused.
    pub(super) fn forget(&mut self, block: Extent) {
        block.word_offsets(self.pool.layout).for_each(|offset| self.snapshot.accesses.forget(offset));
    }

    pub(super) fn enter_savepoint(&mut self) {
        self.savepoints.push(Savepoint {
            undo: self.undo.len(),
            linked: self.linked.len(),
            freed: self.freed.len(),
        });
    }

    pub(super) fn keep_savepoint(&mut self) {
        let point = self.savepoints.pop().expect("a savepoint has been entered");
        // It may have been all that kept some from reuse.
        self.freed.split_off(point.freed).into_iter().for_each(|(block, owner)| self.free(block, owner));
        if self.savepoints.is_empty() {
            self.undo.clear();
        }
    }

    /// It keeps what it has read: the outer closure acts on the result.
    pub(super) fn roll_back(&mut self) {
        let point = self.savepoints.pop().expect("a savepoint has been entered");
        for (position, earlier) in self.undo.drain(point.undo..).rev() {
            *self.snapshot.accesses.value(position) = earlier;
        }
        for (block, _) in self.freed.drain(point.freed..) {
            match self.fates.get_mut(&block) {
                Some(Fate { linked: Some(_), is_freed }) => *is_freed = false,
                _ => _ = self.fates.remove(&block),
            }
        }
        self.linked.split_off(point.linked).into_iter().flatten().for_each(|block| self.release(block));
        self.version.0 += 1;
    }

    /// Returns `false` if the closure has to run again.
    pub(super) fn commit(&mut self, priority: Claim) -> Result<bool> {
        let pool = self.pool;
        if self.version == Version::default() && self.fates.is_empty() {
            return Ok(true);
        }
        let mut change = Change::default();
        change
            .linked
            .extend(self.linked.iter().flatten().copied().filter(|block| !self.fates[block].is_freed));
        let older =
            self.freed.iter().map(|(block, _)| block).filter(|block| self.fates[block].linked.is_none());
        change.freed.extend(
            older.map(|block| Freed { offset: block.offset(pool.layout) as u64, owner: Owner::User }),
        );
        // Nobody else has these words, so they are neither swapped nor checked.
        if !self.linked.is_empty() {
            let own = self.snapshot.accesses.take_out(|offset| is_own(pool, &self.fates, offset));
            own.filter(Access::is_write).try_for_each(|access| pool.overwrite(access.offset, access.new))?;
        }
        let accesses = &self.snapshot.accesses;
        change.swaps.reserve(accesses.len().min(self.version.0 as usize));
        for Access { offset, seen, new } in accesses.iter().filter(Access::is_write) {
            change.swaps.push(Swap::new(offset, seen.value, new));
        }
        // One that only reads takes effect at its snapshot.
        let outcome = if change.is_empty() {
            Ok(true)
        } else {
            pool.apply_for(&mut change, &mut self.snapshot, priority)
        };
        // After a failed flush the blocks may be linked, and can still be read.
        if matches!(outcome, Ok(true) | Err(Error::Flush { .. })) {
            self.linked.retain(|block| block.is_some_and(|block| self.fates[&block].is_freed));
        }
        outcome
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.linked.iter().flatten().for_each(|&block| self.pool.heap.release(block));
    }
}
