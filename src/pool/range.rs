//! Scans of an ordered map, from either end.

use std::collections::VecDeque;
use std::iter::FusedIterator;
use std::ops::{Bound, RangeBounds};

use super::attempt::{AttemptId, Version};
use super::error::{Error, Result};
use super::{BwTree, Shared, SkipList};

/// A scan reads about this many pairs for its first search, and then [more](Source::next_batch). So taking one pair is cheap, and a
/// long scan spends little on searches.
const FIRST_BATCH: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// Whether `a` comes before `b`, going this way.
    pub(super) fn precedes(self, a: u64, b: u64) -> bool {
        if self == Self::Forward { a < b } else { a > b }
    }
}

/// Some keys in a row. There is at least one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Keys {
    pub(super) low: u64,
    pub(super) high: u64,
}

impl Keys {
    fn between(low: Option<u64>, high: Option<u64>) -> Option<Self> {
        low.zip(high).filter(|(low, high)| low <= high).map(|(low, high)| Self { low, high })
    }

    pub(super) fn has(self, key: u64) -> bool {
        (self.low..=self.high).contains(&key)
    }

    pub(super) fn first(self, direction: Direction) -> u64 {
        if direction == Direction::Forward { self.low } else { self.high }
    }

    /// Those that come after `key`.
    pub(super) fn past(self, key: u64, direction: Direction) -> Option<Self> {
        match direction {
            Direction::Forward => Self::between(key.checked_add(1), Some(self.high)),
            Direction::Backward => Self::between(Some(self.low), key.checked_sub(1)),
        }
    }
}

/// A map's part in a scan: it moves pairs from one end of `unread` to `pairs`, until there are `wanted` or no keys are left.
pub(super) struct ReadAhead<'a> {
    pub(super) unread: &'a mut Option<Keys>,
    pub(super) direction: Direction,
    pub(super) pairs: &'a mut VecDeque<(u64, u64)>,
    pub(super) wanted: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Source<'a> {
    List(&'a SkipList),
    Tree(&'a BwTree),
}

impl<'a> Source<'a> {
    #[inline]
    fn pool(self) -> &'a Shared {
        match self {
            Self::List(list) => &list.pool.0,
            Self::Tree(tree) => &tree.pool.0,
        }
    }

    /// A tree reads whole leaves, and its searches cost less than reading too far does.
    fn next_batch(self, batch: usize) -> usize {
        match self {
            Self::List(_) => (2 * batch).min(256),
            Self::Tree(_) => (4 * batch).min(64),
        }
    }

    #[inline]
    fn transaction(self) -> Result<Option<(AttemptId, Version)>> {
        self.pool().with_attempt(|attempt| (attempt.id(), attempt.version))
    }
}

/// The pairs of a [`SkipList`] or a [`BwTree`] in key order, from either end.
///
/// In a transaction it shows that transaction's state, with the writes that are made while it runs. If it is carried into one
/// or out of it, it gives [`Error::Carried`].
///
/// Outside one it is not a snapshot. A key that is present throughout the scan appears exactly once, and each pair was in
/// the map at some time during the scan. It reads ahead in batches and holds no guard between them, so keeping
/// it delays nothing. It ends after an error.
#[derive(Clone, Debug)]
#[must_use = "iterators are lazy"]
pub struct Range<'a> {
    source: Source<'a>,
    /// The transaction that made it, as that was when the pairs were read ahead.
    transaction: Option<(AttemptId, Version)>,
    /// The keys between the pairs that have been given.
    left: Option<Keys>,
    /// Those of them that have not been read ahead.
    unread: Option<Keys>,
    /// Pairs read ahead from each end, the outermost first.
    ends: [VecDeque<(u64, u64)>; 2],
    batch: usize,
    has_ended: bool,
}

impl<'a> Range<'a> {
    pub(super) fn new(source: Source<'a>, bounds: impl RangeBounds<u64>) -> Self {
        let low = match bounds.start_bound() {
            Bound::Included(&key) => Some(key),
            Bound::Excluded(key) => key.checked_add(1),
            Bound::Unbounded => Some(0),
        };
        let high = match bounds.end_bound() {
            Bound::Included(&key) => Some(key),
            Bound::Excluded(key) => key.checked_sub(1),
            Bound::Unbounded => Some(u64::MAX),
        };
        // In another pool's transaction, the first call gives the error.
        let (keys, transaction) = (Keys::between(low, high), source.transaction().unwrap_or_default());
        Self {
            source,
            transaction,
            left: keys,
            unread: keys,
            ends: Default::default(),
            batch: FIRST_BATCH,
            has_ended: false,
        }
    }

    #[inline]
    fn take_from(&mut self, direction: Direction) -> Option<Result<(u64, u64)>> {
        let taken = if self.has_ended { None } else { self.try_take_from(direction).transpose() };
        self.has_ended = !matches!(taken, Some(Ok(_)));
        taken
    }

    #[inline]
    fn try_take_from(&mut self, direction: Direction) -> Result<Option<(u64, u64)>> {
        let (end, now) = (direction as usize, self.source.transaction()?);
        if now != self.transaction {
            if now.map(|(id, _)| id) != self.transaction.map(|(id, _)| id) {
                return Err(Error::Carried);
            }
            (self.transaction, self.unread, self.batch) = (now, self.left, FIRST_BATCH);
            self.ends.iter_mut().for_each(VecDeque::clear);
        }
        if self.ends[end].is_empty() && self.unread.is_some() {
            let mut scan = ReadAhead {
                unread: &mut self.unread,
                direction,
                pairs: &mut self.ends[end],
                wanted: self.batch,
            };
            match self.source {
                Source::List(list) => list.read_ahead(&mut scan),
                Source::Tree(tree) => tree.read_ahead(&mut scan),
            }?;
            self.batch = self.source.next_batch(self.batch);
        }
        let pair = self.ends[end].pop_front().or_else(|| self.ends[1 - end].pop_back());
        Ok(pair.inspect(|&(key, _)| self.left = self.left.and_then(|left| left.past(key, direction))))
    }
}

impl Iterator for Range<'_> {
    type Item = Result<(u64, u64)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Forward)
    }
}

impl DoubleEndedIterator for Range<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Backward)
    }
}

impl FusedIterator for Range<'_> {}
