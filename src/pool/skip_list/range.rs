//! Scans, forwards along `next` links and backwards along `prev` links.

use std::collections::VecDeque;
use std::iter::FusedIterator;
use std::ops::{Bound, RangeBounds};

use super::SkipList;
use super::node::{Attempt, Direction, Setback, View};
use crate::pool::error::Result;

/// A scan reads this many pairs for its first search, and twice as many each time up to the maximum. So taking
/// one pair is cheap, and a long scan spends little on searches.
const FIRST_BATCH: usize = 4;
const MAX_BATCH: usize = 256;

/// The pairs of a [`SkipList`] in key order, from either end.
///
/// It is not a snapshot. A key that is present throughout the scan appears exactly once, and each pair was in
/// the list at some time during the scan. It reads ahead in batches and holds no guard between them, so keeping
/// it delays nothing. It ends after an error.
#[derive(Clone, Debug)]
#[must_use = "iterators are lazy"]
pub struct Range<'a> {
    list: &'a SkipList,
    /// The lowest and highest key that has not been read ahead, if there is any.
    unread: Option<(u64, u64)>,
    /// Pairs read ahead from each end, the outermost first.
    ends: [VecDeque<(u64, u64)>; 2],
    batch: usize,
}

impl<'a> Range<'a> {
    pub(super) fn new(list: &'a SkipList, bounds: impl RangeBounds<u64>) -> Self {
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
        Self { list, unread: between(low, high), ends: Default::default(), batch: FIRST_BATCH }
    }

    fn take_from(&mut self, direction: Direction) -> Option<Result<(u64, u64)>> {
        let end = direction as usize;
        if self.ends[end].is_empty() && self.unread.is_some() {
            let list = self.list;
            if let Err(error) = list.with_view(|view| view.retry(|| self.read_ahead(view, direction))) {
                (self.unread, self.ends) = (None, Default::default());
                return Some(Err(error));
            }
            self.batch = (2 * self.batch).min(MAX_BATCH);
        }
        self.ends[end].pop_front().or_else(|| self.ends[1 - end].pop_back()).map(Ok)
    }

    /// Keeps what it has read if it is set back, and the next attempt goes on from there.
    fn read_ahead<'g>(&mut self, view: View<'g>, direction: Direction) -> Attempt<'g, ()> {
        let Some((low, high)) = self.unread else { return Ok(()) };
        let forward = direction == Direction::Forward;
        let mut node = view.descend(if forward { low } else { high }, direction, |_, _| {})?.after;
        let pairs = &mut self.ends[direction as usize];
        while let Some(key) = node.key.filter(|key| (low..=high).contains(key)) {
            let (value, link) = node.contents()?.ok_or(Setback::Removed(node))?;
            pairs.push_back((key, value));
            self.unread = if forward {
                between(key.checked_add(1), Some(high))
            } else {
                between(Some(low), key.checked_sub(1))
            };
            if pairs.len() >= self.batch {
                return Ok(());
            }
            node = view.step(node, link, direction)?;
        }
        self.unread = None;
        Ok(())
    }
}

fn between(low: Option<u64>, high: Option<u64>) -> Option<(u64, u64)> {
    low.zip(high).filter(|(low, high)| low <= high)
}

impl Iterator for Range<'_> {
    type Item = Result<(u64, u64)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Forward)
    }
}

impl DoubleEndedIterator for Range<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Backward)
    }
}

impl FusedIterator for Range<'_> {}
