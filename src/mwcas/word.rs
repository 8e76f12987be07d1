//! What a cell and a status hold.

use crate::sync::{AtomicWide, glances_are_atomic};

/// When a value was committed. Always even, which tells it from a reference to a descriptor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(u64);

impl Stamp {
    /// The stamp of a cell that no commit has written.
    pub(crate) const BIRTH: Self = Self(0);
    pub(crate) const MAX: Self = Self(u64::MAX - 1);

    /// The greatest stamp that is at most `bits`.
    #[inline]
    pub(crate) const fn floor(bits: u64) -> Self {
        Self(bits & !1)
    }

    #[inline]
    pub(crate) const fn next(self) -> Self {
        Self(self.0 + 2)
    }

    #[inline]
    pub(crate) const fn bits(self) -> u64 {
        self.0
    }
}

/// The contents of a cell (R1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word {
    pub(crate) value: u64,
    pub(crate) meta: u64,
}

impl Word {
    #[inline]
    pub(crate) const fn settled(value: u64, stamp: Stamp) -> Self {
        Self { value, meta: stamp.0 }
    }

    #[inline]
    pub(crate) const fn is_held(self) -> bool {
        self.meta & 1 == 1
    }

    #[inline]
    pub(crate) const fn is_settled_by(self, limit: Stamp) -> bool {
        !self.is_held() && self.meta <= limit.0
    }

    #[inline]
    pub(crate) const fn from_bits(bits: u128) -> Self {
        Self { value: bits as u64, meta: (bits >> 64) as u64 }
    }

    #[inline]
    pub(crate) const fn bits(self) -> u128 {
        (self.meta as u128) << 64 | self.value as u128
    }
}

/// The state of a descriptor (R3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Undecided,
    Aborted,
    Committed(Stamp),
}

/// The newest stamp that [`Cell::load_within`] accepts, in a form that takes one comparison. The default
/// accepts nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Limit(u64);

impl Limit {
    /// It accepts every settled word, if this processor has the fast load.
    pub(crate) fn widest() -> Self {
        if glances_are_atomic() { Self(u64::MAX >> 1) } else { Self::default() }
    }

    /// Narrows the widest limit.
    #[inline]
    pub(crate) fn up_to(self, newest: Stamp) -> Self {
        Self(self.0 & ((newest.0 >> 1) + 1))
    }
}

/// One 128-bit word of memory. Outside the models, zeroed memory is a cell that holds 0 since birth.
#[repr(transparent)]
pub(crate) struct Cell(AtomicWide);

impl Cell {
    #[inline]
    pub(crate) fn new(value: u64) -> Self {
        Self(AtomicWide::new(Word::settled(value, Stamp::BIRTH).bits()))
    }

    #[inline]
    pub(crate) fn load(&self) -> Word {
        Word::from_bits(self.0.load())
    }

    /// The fastest load, for searches: it gives only a word that is settled and within the limit.
    #[inline]
    pub(crate) fn load_within(&self, limit: Limit) -> Option<Word> {
        let word = self.glance();
        (word.meta.rotate_right(1) < limit.0).then_some(word)
    }

    /// A load, if [`glances_are_atomic`]; otherwise good only for a prefetch.
    #[inline]
    pub(crate) fn glance(&self) -> Word {
        Word::from_bits(self.0.glance())
    }

    /// On failure, returns what the cell holds.
    #[inline]
    pub(crate) fn compare_exchange(&self, old: Word, new: Word) -> Result<(), Word> {
        self.0.compare_exchange(old.bits(), new.bits()).map_err(Word::from_bits)
    }

    /// # Safety
    /// [`glances_are_atomic`].
    #[inline]
    pub(crate) unsafe fn compare_exchange_quickly(&self, old: Word, new: Word) -> Result<(), Word> {
        // SAFETY: passed on to the caller.
        unsafe { self.0.compare_exchange_quickly(old.bits(), new.bits()) }.map_err(Word::from_bits)
    }

    /// # Safety
    /// No other thread can reach the cell yet.
    #[inline]
    pub(crate) unsafe fn initialize(&self, word: Word) {
        // SAFETY: passed on to the caller.
        unsafe { self.0.initialize(word.bits()) }
    }
}
