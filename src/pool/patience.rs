//! How long an undecided commit is waited for, before it is aborted.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::layout::DESCRIPTORS;
use super::log::{Head, Record};

/// The pauses that it gets for each of its words. Several times the cache miss that an install may take, and far below a time slice.
pub(super) const PAUSES_PER_WORD: usize = 128;
/// It checks the words that it has only read with loads, which overlap.
const READS_PER_WORD: usize = 16;

/// For each descriptor, the words' worth of work that its head does not show.
pub(super) struct Patience(Box<[AtomicUsize]>);

impl Patience {
    pub(super) fn new() -> Self {
        Self((0..DESCRIPTORS).map(|_| AtomicUsize::new(0)).collect())
    }

    /// Comes before a commit. A small one changes nothing, so these lines are seldom written.
    #[inline]
    pub(super) fn ask(&self, own: Record, spilled: usize, reads: usize) {
        let (asked, words) = (&self.0[own.index()], spilled + reads / READS_PER_WORD);
        if asked.load(SeqCst) != words {
            asked.store(words, SeqCst);
        }
    }

    pub(super) fn lasts(&self, rival: Record, head: Head, pauses: usize) -> bool {
        pauses / PAUSES_PER_WORD < head.entries() + self.0[rival.index()].load(SeqCst)
    }
}
