//! The pool as a medium of [`mwcas`]: a descriptor is a redo record, and a commit takes one barrier.
//!
//! The engine installs, decides and releases. These rules make that durable; `docs/pool-format.md` goes through
//! the crashes.
//!
//! - **P1** A held word keeps its old value and stamp. Whenever its line reaches the medium, dropping the mark
//!   undoes the install, so nothing is flushed before the decision, or for an abort.
//! - **P2** A word's stamp only grows, and grows at every release. So a mark never recurs, and a CAS that
//!   replaces a mark proves that its descriptor was not reused in between. Nothing read from another thread's
//!   descriptor is acted on, except through that CAS.
//! - **P3** No word is released to its new value until the committed descriptor is durable. Recovery redoes it on
//!   each word whose stamp is older.
//! - **P4** A committed descriptor is overwritten only once its words are durable. They are written back under
//!   the barrier of the slot's next commit, which uses the slot's other descriptor.
//! - **P5** A mark that a crash left belongs to no commit, once recovery has run. Whoever meets it drops it. A
//!   word enters a descriptor only after it has been seen settled, so no new commit is mistaken for its owner.

use std::cell::Cell;
use std::hint::spin_loop;

use super::Shared;
use super::error::{Damage, Error, Result};
use super::history::Replaced;
use super::layout::LINE_BYTES;
use super::log::{self, Entry, Head, Mark, Record, Slot, State};
use super::memory::Memory;
use super::page::Extent;
use super::patience::{PAUSES_PER_WORD, Patience};
use super::priority::Claim;
use super::snapshot::Snapshot;
use super::spill::{Spill, Spills};
use crate::mwcas::{self, Failure, Medium, Stamp, Status, Word};
use crate::sync::MODELLED;

type Persisted = std::result::Result<(), Failure>;

/// One word of a multi-word CAS.
#[derive(Clone, Copy, Debug)]
pub(super) struct Swap {
    pub(super) offset: usize,
    pub(super) expected: u64,
    pub(super) desired: u64,
    /// The stamp that the word had when it was last seen.
    pub(super) stamp: Stamp,
}

impl Swap {
    #[inline]
    pub(super) fn new(offset: usize, expected: u64, desired: u64) -> Self {
        Self { offset, expected, desired, stamp: Stamp::BIRTH }
    }

    #[inline]
    pub(super) fn entry(&self) -> Entry {
        Entry { offset: self.offset, desired: self.desired }
    }
}

/// A pool's words and descriptors.
#[derive(Clone, Copy)]
pub(super) struct Stage<'a> {
    pub(super) memory: &'a Memory,
    pub(super) spills: &'a Spills,
    pub(super) patience: &'a Patience,
}

impl Medium for Stage<'_> {
    type Place = usize;
    type Rival = Rival;

    /// An owner holds its words across one barrier, and this many pauses outlast that.
    const GRACE_SPINS: u32 = if MODELLED { 0 } else { 32 };

    #[inline(always)]
    fn load(&self, offset: usize) -> Word {
        Word::from_bits(self.memory.load_wide(offset))
    }

    #[inline(always)]
    fn compare_exchange(&self, offset: usize, old: Word, new: Word) -> std::result::Result<(), Word> {
        self.memory.cas_wide(offset, old.bits(), new.bits()).map_err(Word::from_bits)
    }

    fn rival(&self, offset: usize, held: Word) -> Option<Rival> {
        Some(Rival { offset, held, head: Cell::new(Head::EMPTY), desired: Cell::new(0), pauses: 0 })
    }
}

/// Whoever holds the word at `offset`.
pub(crate) struct Rival {
    offset: usize,
    held: Word,
    /// What the last look at the descriptor found.
    head: Cell<Head>,
    desired: Cell<u64>,
    pauses: usize,
}

impl mwcas::Rival<Stage<'_>> for Rival {
    fn status(&self, Stage { memory, spills, .. }: &Stage<'_>) -> Option<Status> {
        // A one-word swap is complete but for its flush, so its mark is dropped as an aborted one is.
        let Mark::By(record) = Mark::of(self.held) else { return Some(Status::Aborted) };
        let head = record.head(memory);
        if memory.load_wide(self.offset) != self.held.bits() {
            return None;
        }
        self.head.set(head);
        Some(match head.state() {
            State::Undecided => Status::Undecided,
            State::Empty | State::Aborted => Status::Aborted,
            State::Committed => {
                let entry = record.entries(memory, head).find(|entry| entry.offset == self.offset);
                let entry = entry.or_else(|| spills.entry(record, self.offset));
                // With no entry for the word, the mark is a crash's (P5).
                entry.map_or(Status::Aborted, |entry| {
                    self.desired.set(entry.desired);
                    Status::Committed(head.stamp())
                })
            }
        })
    }

    fn wait(&mut self, Stage { memory, patience, .. }: &Stage<'_>) -> bool {
        self.pauses += if memory.simulate_wait() { PAUSES_PER_WORD } else { 1 };
        spin_loop();
        let Mark::By(record) = Mark::of(self.held) else { return false };
        !MODELLED && patience.lasts(record, self.head.get(), self.pauses)
    }

    fn abort(&self, Stage { memory, .. }: &Stage<'_>) {
        if let Mark::By(record) = Mark::of(self.held) {
            // This may hit a later use of the descriptor, whose owner then tries again.
            let head = self.head.get();
            record.swap_head(memory, head, Head::new(State::Aborted, head.entries(), Stamp::BIRTH));
        }
    }

    fn persist_decision(&self, Stage { memory, .. }: &Stage<'_>, decision: Status) -> Persisted {
        match (Mark::of(self.held), decision) {
            (Mark::Unflushed, _) => {
                memory.touch(self.offset);
                memory.write_back(self.offset);
                memory.barrier().map_err(|_| Failure::Unpersisted)
            }
            (Mark::By(record), Status::Committed(_)) => {
                record.write_back(memory, self.head.get());
                memory.barrier().map_err(|_| Failure::Unpersisted)
            }
            (Mark::By(_), _) => Ok(()),
        }
    }

    fn released(&self, decision: Status) -> Word {
        released(self.held, self.desired.get(), decision)
    }
}

#[inline]
fn released(held: Word, desired: u64, decision: Status) -> Word {
    match decision {
        Status::Committed(stamp) => Word::settled(desired, stamp),
        Status::Aborted | Status::Undecided => log::unmarked(held),
    }
}

/// Takes a commit's place in the history and returns the least stamp for it, or refuses. It is given the swaps, and a test of whether
/// that is still undecided.
type TakePlace<'a> = &'a mut dyn FnMut(&[Swap], &dyn Fn() -> bool) -> Option<Stamp>;

/// This thread's descriptor.
struct Own<'a> {
    record: Record,
    swaps: &'a mut [Swap],
    /// What stands in the descriptor in place of their entries.
    summary: Option<&'a [Entry]>,
    unflushed: &'a [usize],
    take_place: TakePlace<'a>,
}

impl Own<'_> {
    #[inline]
    fn len(&self) -> usize {
        self.summary.map_or(self.swaps.len(), <[_]>::len)
    }

    #[inline]
    fn written(&self) -> impl Iterator<Item = Entry> {
        (0..self.len()).map(|at| self.summary.map_or_else(|| self.swaps[at].entry(), |summary| summary[at]))
    }

    #[inline]
    fn head(&self, status: Status) -> Head {
        let (state, stamp) = match status {
            Status::Undecided => (State::Undecided, Stamp::BIRTH),
            Status::Aborted => (State::Aborted, Stamp::BIRTH),
            Status::Committed(stamp) => (State::Committed, stamp),
        };
        Head::new(state, self.len(), stamp)
    }
}

impl mwcas::Descriptor<Stage<'_>> for Own<'_> {
    type Entry = usize;

    #[inline]
    fn entries(&self) -> std::ops::Range<usize> {
        0..self.swaps.len()
    }

    #[inline]
    fn after(entry: usize) -> usize {
        entry + 1
    }

    #[inline]
    fn place(&self, entry: usize) -> usize {
        self.swaps[entry].offset
    }

    /// The words of a descriptor are distinct, so it never meets its own mark.
    fn owns(&self, _: Word) -> bool {
        false
    }

    #[inline]
    fn propose(&mut self, _: &Stage<'_>, entry: usize, current: Word) -> Option<Word> {
        let swap = &mut self.swaps[entry];
        swap.stamp = log::stamp_of(current);
        (current.value == swap.expected).then(|| self.held(entry))
    }

    #[inline]
    fn held(&self, entry: usize) -> Word {
        Mark::By(self.record).on(self.swaps[entry].expected, self.swaps[entry].stamp)
    }

    #[inline]
    fn released(&self, entry: usize, decision: Status) -> Word {
        released(self.held(entry), self.swaps[entry].desired, decision)
    }

    /// Without transactions, stamps order the commits of each word and nothing else, so there is no shared clock.
    #[inline]
    fn validate(&mut self, Stage { memory, .. }: &Stage<'_>) -> Option<Stamp> {
        let (record, least) = (self.record, log::after(self.swaps.iter().map(|swap| swap.stamp).max()?)?);
        let stamp =
            least.max((self.take_place)(self.swaps, &|| record.head(memory).state() == State::Undecided)?);
        record.seal(memory, self.head(Status::Committed(stamp)), self.written());
        Some(stamp)
    }

    fn watch(&self, &Stage { memory, .. }: &Stage<'_>) -> impl Fn() -> bool {
        move || self.record.head(memory).state() == State::Undecided
    }

    #[inline]
    fn decide(&mut self, Stage { memory, .. }: &Stage<'_>, status: Status) -> bool {
        self.record.swap_head(memory, self.head(Status::Undecided), self.head(status))
    }

    #[inline]
    fn persist_decision(&mut self, Stage { memory, .. }: &Stage<'_>, decision: Status) -> Persisted {
        if decision == Status::Aborted {
            return Ok(());
        }
        self.record.write_back(memory, self.head(decision));
        self.unflushed.iter().for_each(|&word| memory.write_back(word));
        memory.barrier().map_err(|_| Failure::Unpersisted)
    }
}

/// Writes the slot's spare descriptor, and hands it to the engine.
#[inline]
pub(super) fn commit(
    stage @ Stage { memory, spills, .. }: Stage<'_>,
    slot: &mut Slot,
    swaps: &mut [Swap],
    spill: Option<&Spill<'_>>,
    take_place: TakePlace<'_>,
) -> Persisted {
    // In one order, so that owners never wait for each other in a cycle.
    swaps.sort_unstable_by_key(|swap| swap.offset);
    let (record, summary) = (slot.spare, spill.map(|spill| &spill.summary[..]));
    spill.inspect(|_| spills.set(record, Some(swaps.iter().map(Swap::entry).collect())));
    let mut own = Own { record, swaps, summary, unflushed: &slot.unflushed, take_place };
    record.set_head(memory, own.head(Status::Undecided));
    own.written().enumerate().for_each(|(index, entry)| record.set_entry(memory, index, entry));
    let outcome = mwcas::execute(&stage, &mut own);
    if spill.is_none() {
        return outcome.map(|_| slot.turn(swaps.iter().map(|swap| swap.offset)));
    }
    if outcome != Err(Failure::Unpersisted) {
        spills.set(record, None);
    }
    outcome?;
    // P8.
    swaps.iter().for_each(|swap| memory.write_back(swap.offset));
    memory.barrier().map_err(|_| Failure::Unpersisted)?;
    record.set_head(memory, Head::EMPTY);
    slot.turn(std::iter::empty());
    Ok(())
}

/// What a commit rests on.
#[derive(Clone, Copy)]
pub(super) enum Basis<'a> {
    /// Only the words that it holds.
    Words,
    /// All that a transaction has read.
    Snapshot(&'a Snapshot<'a>, Claim),
}

impl Shared {
    #[inline]
    fn stage(&self) -> Stage<'_> {
        Stage { memory: &self.memory, spills: &self.spills, patience: &self.patience }
    }

    /// A word's latest settled, durable contents, whatever transaction the thread is in.
    #[inline(always)]
    pub(super) fn read(&self, offset: usize) -> Result<Word> {
        let word = self.load(offset);
        if word.is_held() { self.settle(offset, word) } else { Ok(word) }
    }

    /// A word as it lies, which may be held.
    #[inline(always)]
    pub(super) fn load(&self, offset: usize) -> Word {
        self.stage().load(offset)
    }

    #[cold]
    fn settle(&self, offset: usize, held: Word) -> Result<Word> {
        mwcas::settle(&self.stage(), offset, held, || true).map_err(|_| self.unpersisted())
    }

    #[cold]
    fn unpersisted(&self) -> Error {
        self.check_health().expect_err("a failed barrier is remembered")
    }

    /// One attempt at a multi-word CAS, on distinct words that the caller has read (P5). `false` says only that it changed
    /// nothing.
    #[inline]
    pub(super) fn try_commit(
        &self,
        swaps: &mut [Swap],
        spill: Option<&Spill<'_>>,
        basis: Basis<'_>,
    ) -> Result<bool> {
        self.give_way(if let Basis::Snapshot(_, own) = basis { own } else { Claim::default() });
        let slot = &mut *self.slots.take();
        // A slot whose barrier failed may still hold words, so its descriptors must stay as they are.
        self.check_health()?;
        self.history.prepare();
        let (own, mut is_refused) = (slot.spare, false);
        let used = if let Basis::Snapshot(snapshot, _) = basis { snapshot.accesses.len() } else { 0 };
        self.patience.ask(own, spill.map_or(0, |_| swaps.len()), used.saturating_sub(swaps.len()));
        // Dropped once no word is held, since that may free much.
        let mut _retired = None;
        let mut take_place = |swaps: &[Swap], is_undecided: &dyn Fn() -> bool| {
            if !self.history.is_kept() {
                return Some(Stamp::BIRTH);
            }
            let time = self.history.advance();
            is_refused = matches!(basis, Basis::Snapshot(snapshot, _) if !snapshot.holds_at(time, own))
                || !is_undecided();
            let changed = swaps.iter().filter(|swap| swap.expected != swap.desired);
            let replaced = changed.map(|swap| Replaced { offset: swap.offset, old: swap.expected });
            (!is_refused).then(|| _retired = self.history.record(own, time, replaced)).map(|()| time)
        };
        match commit(self.stage(), slot, swaps, spill, &mut take_place) {
            Ok(()) => Ok(true),
            Err(Failure::Unpersisted) => Err(self.unpersisted()),
            Err(Failure::Invalid) if !is_refused => {
                let newest = swaps.iter().max_by_key(|swap| swap.stamp).map_or(0, |swap| swap.offset);
                Err(self.damaged(newest, Damage::Stamp))
            }
            Err(Failure::Mismatch | Failure::Aborted | Failure::Duplicate | Failure::Invalid) => Ok(false),
        }
    }

    /// The one-word CAS. A word reaches the medium whole, so it needs no descriptor. It gives `None`, and does nothing, once
    /// the history is kept.
    #[inline]
    pub(super) fn swap_one(&self, Swap { offset, expected, desired, .. }: Swap) -> Result<Option<bool>> {
        self.check_health()?;
        let held = loop {
            let current = self.read(offset)?;
            if current.value != expected {
                return Ok(Some(false));
            }
            let Some(_announcement) = self.history.announce(offset) else { return Ok(None) };
            let held = Mark::Unflushed.on(desired, log::stamp_of(current));
            if self.memory.cas_wide(offset, current.bits(), held.bits()).is_ok() {
                break held;
            }
        };
        self.memory.write_back(offset);
        self.memory.barrier().map_err(|error| self.flush_failed(error))?;
        _ = self.memory.cas_wide(offset, held.bits(), log::unmarked(held).bits());
        Ok(Some(true))
    }

    /// Sets a word that no structure refers to, without making it durable. The stamp is kept, so that no old
    /// descriptor is redone over the new value (P3).
    #[inline]
    pub(super) fn overwrite(&self, offset: usize, value: u64) -> Result<()> {
        // A commit whose barrier failed gave its new blocks back, and yet recovery may find it and link them.
        self.check_health()?;
        loop {
            let current = self.read(offset)?;
            let new = Word { value, ..current };
            if new == current || self.memory.cas_wide(offset, current.bits(), new.bits()).is_ok() {
                return Ok(());
            }
        }
    }

    /// Starts to make durable the `bytes` of overwritten words from `start`, which begins a line.
    #[inline]
    pub(super) fn write_back_overwritten(&self, start: usize, bytes: usize) {
        for line in (start..start + bytes).step_by(LINE_BYTES) {
            self.memory.touch(line);
            self.memory.write_back(line);
        }
    }

    #[inline]
    pub(super) fn prefetch_block(&self, block: Extent) {
        self.memory.prefetch(block.offset(self.layout), block.lines * LINE_BYTES);
    }

    pub(super) fn write_back_block(&self, block: Extent) {
        self.write_back_overwritten(block.offset(self.layout), block.lines * LINE_BYTES);
    }
}
