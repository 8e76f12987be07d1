//! Walking an ordered map from either end. It always happens in a transaction or a snapshot.

use std::borrow::Borrow;
use std::ops::{Bound, Range, RangeBounds};

use super::{Direction, Leaf, Ordered, take};
use crate::nbtc::pack::{Entry, EntryRef};
use crate::nbtc::{Anchor, Conflict, Kept, Op, Version, View};

impl Direction {
    /// Whether a walk in this direction that starts at `bound` leaves `key` behind.
    #[inline(always)]
    fn skips<Q: Ord + ?Sized>(self, bound: Bound<&Q>, key: &Q) -> bool {
        match (self, bound) {
            (_, Bound::Unbounded) => false,
            (Self::Up, Bound::Included(bound)) => key.cmp(bound).is_lt(),
            (Self::Up, Bound::Excluded(bound)) => key.cmp(bound).is_le(),
            (Self::Down, Bound::Included(bound)) => key.cmp(bound).is_gt(),
            (Self::Down, Bound::Excluded(bound)) => key.cmp(bound).is_ge(),
        }
    }
}

/// One end of a walk. Confirming each leaf that it enters covers the gaps between the pairs too.
struct End<'op, I: Ordered> {
    cursor: I::Cursor<'op>,
    leaf: Leaf<'op, I::Key, I::Value>,
    /// The positions in the leaf that are still to come.
    rest: Range<usize>,
    /// The version at which the three above were right. At any other they may dangle.
    version: Option<Version>,
    /// The pair that this end gave last.
    last: Option<Entry<'op, I::Key, I::Value>>,
}

/// Where what is left of a range begins, seen from an end that began at `original` and has given `last`.
#[inline(always)]
fn resumed<'a, K: Borrow<Q>, V, Q: ?Sized>(
    last: &'a Option<Entry<'_, K, V>>,
    original: Bound<&'a Q>,
) -> Bound<&'a Q> {
    last.as_ref().map_or(original, |entry| Bound::Excluded(entry.get().key().borrow()))
}

impl<'op, I: Ordered> End<'op, I> {
    fn new() -> Self {
        Self { cursor: I::Cursor::default(), leaf: Leaf::null(), rest: 0..0, version: None, last: None }
    }

    /// Enters the leaf in which the walk goes on.
    fn seek<Q: Ord + ?Sized>(
        &mut self,
        (op, index): (&Op<'op>, &'op I),
        direction: Direction,
        near: Bound<&Q>,
    ) -> Result<(), Conflict>
    where
        I::Key: Borrow<Q>,
    {
        let (near, up) = (resumed(&self.last, near), direction == Direction::Up);
        let is_lower = |key: &I::Key| direction.skips(near, key.borrow()) == up;
        let cell = index.seek(op, &mut self.cursor, direction, is_lower)?;
        let lower = cell.value().partition_point(is_lower);
        op.confirm(cell)?;
        (self.leaf, self.version) = (cell.value(), Some(op.version()));
        self.rest = if up { lower..self.leaf.len() } else { 0..lower };
        Ok(())
    }

    /// Enters the next leaf, and returns whether there is one.
    fn advance(&mut self, (op, index): (&Op<'op>, &'op I), direction: Direction) -> Result<bool, Conflict> {
        self.version = None;
        let Some(cell) = index.advance(op, &mut self.cursor, direction)? else { return Ok(false) };
        op.confirm(cell)?;
        (self.leaf, self.version) = (cell.value(), Some(op.version()));
        self.leaf.prefetch();
        self.leaf.entries().for_each(EntryRef::prefetch);
        self.rest = 0..self.leaf.len();
        Ok(true)
    }

    /// The next pair from `near`, unless it lies beyond `far`. A panic in `Clone` leaves the end where it was.
    #[inline(always)]
    fn next<Q: Ord + ?Sized>(
        &mut self,
        (op, index): (&Op<'op>, &'op I),
        direction: Direction,
        near: Bound<&Q>,
        far: Bound<&Q>,
    ) -> Option<(I::Key, I::Value)>
    where
        I::Key: Borrow<Q>,
    {
        loop {
            if self.version != Some(op.version()) {
                let _ = self.seek((op, index), direction, near);
                continue;
            }
            let mut rest = self.rest.clone();
            let at = if direction == Direction::Up { rest.next() } else { rest.next_back() };
            if let Some(entry) = at.and_then(|at| self.leaf.entry(at)) {
                if direction.reversed().skips(far, entry.key().borrow()) {
                    return None;
                }
                let pair = (entry.key().clone(), entry.pair().value.clone());
                (self.rest, self.last) = (rest, Some(entry.copied()));
                return Some(pair);
            }
            if self.advance((op, index), direction) == Ok(false) {
                return None;
            }
        }
    }
}

/// The state of an iterator over a range.
pub(crate) struct Scan<'a, I: Ordered, R> {
    view: View<'a, I>,
    bounds: R,
    /// The front and the back.
    ends: Kept<[End<'a, I>; 2]>,
    finished: bool,
}

impl<'a, I: Ordered, R> Scan<'a, I, R> {
    pub(crate) fn new(map: &'a Anchor<I>, bounds: R) -> Self {
        Self { view: map.view(), bounds, ends: Kept::new([End::new(), End::new()]), finished: false }
    }

    #[inline(always)]
    pub(crate) fn next<Q: Ord + ?Sized>(&mut self, direction: Direction) -> Option<(I::Key, I::Value)>
    where
        I::Key: Borrow<Q>,
        R: RangeBounds<Q>,
    {
        let Self { view, bounds, ends, finished } = self;
        let step = |op: &Op<'a>, index: &'a I| {
            if *finished {
                return None;
            }
            // SAFETY: this runs inside `enter`.
            let [front, back] = unsafe { ends.get() };
            let (low, high) = (bounds.start_bound(), bounds.end_bound());
            let pair = match direction {
                Direction::Up => front.next((op, index), direction, low, resumed(&back.last, high)),
                Direction::Down => back.next((op, index), direction, high, resumed(&front.last, low)),
            };
            *finished = pair.is_none();
            pair
        };
        // SAFETY: the two ends hold all that is kept, and are followed only here.
        unsafe { view.enter(step) }
    }
}

fn first_pair<'op, I: Ordered<Key: Ord>>(
    op: &Op<'op>,
    index: &'op I,
    direction: Direction,
) -> Option<(I::Key, I::Value)> {
    End::new().next::<I::Key>((op, index), direction, Bound::Unbounded, Bound::Unbounded)
}

/// The pair at which a walk in `direction` begins.
pub(crate) fn end<I: Ordered<Key: Ord>>(map: &Anchor<I>, direction: Direction) -> Option<(I::Key, I::Value)> {
    map.transact(|op, index| first_pair(op, index, direction))
}

/// Removes that pair.
pub(crate) fn pop<I: Ordered<Key: Ord>>(map: &Anchor<I>, direction: Direction) -> Option<(I::Key, I::Value)> {
    map.transact(|op, index| {
        first_pair(op, index, direction).inspect(|(key, _)| _ = take(op, index, key, |_| ()))
    })
}
