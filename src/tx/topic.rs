//! What a sleeper can wait for, and a quick test of whether anybody does.

use crate::mwcas::Cell;
use crate::sync::{AtomicU64, MODELLED, Ordering::SeqCst, hashable};

/// A part of what a cell stands for, such as one key of a pack. A change to one aspect leaves the others as they were.
///
/// Conflicts are between whole cells. Aspects only spare sleepers the changes that they cannot see.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Aspect(pub(crate) u32);

impl Aspect {
    pub(crate) const WHOLE: Self = Self(0);

    /// What covers both.
    #[inline]
    pub(super) fn and(self, other: Self) -> Self {
        if self == other { self } else { Self::WHOLE }
    }
}

/// One kind of change to one cell. The cell may be gone: a topic never follows its address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Topic {
    address: usize,
    /// The aspect that the change names, or [`Self::ANY`].
    kind: u64,
}

impl Topic {
    const ANY: u64 = 1 << u32::BITS;

    /// The manager's journal has begun to refuse every commit.
    pub(crate) const JOURNAL_ENDS: Self = Self { address: 0, kind: Self::ANY };

    /// A change that names just this aspect.
    #[inline]
    pub(crate) fn new(cell: *const Cell, Aspect(aspect): Aspect) -> Self {
        Self { address: cell.addr(), kind: aspect.into() }
    }

    /// Those that a change raises.
    #[inline]
    pub(super) fn of_change(cell: *const Cell, aspect: Aspect) -> [Self; 2] {
        [Self::new(cell, aspect), Self { address: cell.addr(), kind: Self::ANY }]
    }

    /// Every change that a read could notice raises one of these.
    pub(super) fn of_read(cell: *const Cell, aspect: Aspect) -> impl Iterator<Item = Self> {
        let [own, any] = Self::of_change(cell, aspect);
        let topics = if aspect == Aspect::WHOLE { [any; 2] } else { [own, Self::new(cell, Aspect::WHOLE)] };
        topics.into_iter()
    }
}

/// A writer asks about each of its cells while anybody sleeps. These are for few sleepers, and stay in its first cache.
const CELL_COUNTS: usize = if MODELLED { 1 } else { 256 };
/// With 10,000 sleepers, about one topic in three hundred passes these by chance.
const TOPIC_WORDS: usize = if MODELLED { 1 } else { 32 << 10 };

/// A word is sixteen counts of four bits. A count that has reached the top stays there.
const COUNT_BITS: u32 = 4;
const TOP: u64 = (1 << COUNT_BITS) - 1;

/// A counting Bloom filter of topics. It may pass one that has not been added, and never stops one that has.
pub(crate) struct Filter {
    /// By a cell's address: the topics that name an aspect, and those that do not.
    cells: [[AtomicU64; 2]; CELL_COUNTS],
    words: Box<[AtomicU64; TOPIC_WORDS]>,
}

#[inline]
fn mix(bits: u64) -> u64 {
    let product = u128::from(bits) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

impl Filter {
    #[inline]
    fn count_of(&self, topic: Topic) -> &AtomicU64 {
        &self.cells[topic.address / size_of::<u128>() % CELL_COUNTS][usize::from(topic.kind == Topic::ANY)]
    }

    /// The topic's word, and the lowest bit of each of its counts there.
    #[inline]
    fn counts_of(&self, topic: Topic) -> (&AtomicU64, u64) {
        let hash = mix(hashable(topic.address) as u64 ^ topic.kind.rotate_left(30));
        let count = |shift: u32| 1 << ((hash >> shift) as u32 & (u64::BITS - COUNT_BITS));
        (&self.words[(hash >> 32) as usize % TOPIC_WORDS], count(0) | count(8) | count(16) | count(24))
    }

    #[inline]
    pub(super) fn may_have(&self, topic: Topic) -> bool {
        if self.count_of(topic).load(SeqCst) == 0 {
            return false;
        }
        let (word, counts) = self.counts_of(topic);
        let word = word.load(SeqCst);
        let halves = word | word >> 2;
        (halves | halves >> 1) & counts == counts
    }

    pub(crate) fn add(&self, topic: Topic) {
        self.count_of(topic).fetch_add(1, SeqCst);
        self.step(topic, u64::wrapping_add);
    }

    /// Takes back one [`Self::add`].
    pub(crate) fn remove(&self, topic: Topic) {
        self.step(topic, u64::wrapping_sub);
        self.count_of(topic).fetch_sub(1, SeqCst);
    }

    fn step(&self, topic: Topic, step: fn(u64, u64) -> u64) {
        let (word, counts) = self.counts_of(topic);
        let at_top = |word: u64| (0..TOP.count_ones()).fold(counts, |all, bit| all & word >> bit);
        let _ = word.fetch_update(SeqCst, SeqCst, |word| Some(step(word, counts & !at_top(word))));
    }
}

impl Default for Filter {
    fn default() -> Self {
        let words: Box<[AtomicU64]> = (0..TOPIC_WORDS).map(|_| AtomicU64::new(0)).collect();
        let words = words.try_into().unwrap_or_else(|_| unreachable!("that many were made"));
        Self { cells: std::array::from_fn(|_| Default::default()), words }
    }
}

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests {
    use super::*;

    fn topic(n: usize) -> Topic {
        Topic::new(std::ptr::without_provenance(4096 + n % 2048 * 16), Aspect(n as u32 + 1))
    }

    #[test]
    fn a_filter_passes_all_that_it_has_few_others_and_nothing_once_it_is_empty() {
        let filter = Filter::default();
        let passed = |topics: std::ops::Range<usize>| topics.filter(|&n| filter.may_have(topic(n))).count();
        (0..20_000).for_each(|n| filter.add(topic(n)));
        (0..10_000).for_each(|n| filter.remove(topic(n)));
        assert_eq!(passed(10_000..20_000), 10_000);
        assert!(passed(20_000..120_000) < 2_000);
        (10_000..20_000).for_each(|n| filter.remove(topic(n)));
        assert_eq!(passed(0..20_000), 0);
    }

    #[test]
    fn a_count_that_has_overflowed_still_passes_its_topic() {
        let filter = Filter::default();
        (0..40).for_each(|_| filter.add(topic(0)));
        for _ in 1..40 {
            filter.remove(topic(0));
            assert!(filter.may_have(topic(0)));
        }
    }
}
