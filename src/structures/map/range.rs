//! Walking an ordered map from either end. It always happens in a transaction or a snapshot.

use std::borrow::Borrow;
use std::ops::{Bound, RangeBounds};

use super::{Index, Lookup};
use crate::nbtc::{Anchor, Conflict, Kept, Op, Version, View};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

impl Direction {
    pub(crate) fn reversed(self) -> Self {
        if self == Self::Up { Self::Down } else { Self::Up }
    }

    /// Whether a walk in this direction that starts at `bound` leaves `key` behind.
    #[inline(always)]
    fn skips<Q: Ord + ?Sized>(self, bound: Bound<&Q>, key: &Q) -> bool {
        match (self, bound) {
            (_, Bound::Unbounded) => false,
            (Self::Up, Bound::Included(bound)) => key < bound,
            (Self::Up, Bound::Excluded(bound)) => key <= bound,
            (Self::Down, Bound::Included(bound)) => key > bound,
            (Self::Down, Bound::Excluded(bound)) => key >= bound,
        }
    }
}

/// A map that can be walked in key order. Each move confirms that the gap it crosses is empty.
pub(crate) trait Ordered: Index {
    /// A position at a key.
    type Cursor<'op>: Default;

    /// Moves to the first key in `direction` that `skips` does not leave behind.
    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
        skips: impl Fn(&Self::Key) -> bool,
    ) -> Result<Option<&'op Self::Key>, Conflict>;

    /// Moves on from the last move, if nothing has changed since. On a conflict the caller seeks.
    fn advance<'op>(
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
    ) -> Result<Option<&'op Self::Key>, Conflict>;

    /// Confirms the value at the cursor.
    fn value<'op>(op: &Op<'op>, cursor: &Self::Cursor<'op>) -> Result<&'op Self::Value, Conflict>;
}

/// One end of a walk.
struct End<'op, I: Ordered> {
    cursor: I::Cursor<'op>,
    /// The key that this end gave last.
    last: Option<&'op I::Key>,
    /// The version at which the cursor was at that key.
    version: Option<Version>,
}

impl<'op, I: Ordered> End<'op, I> {
    fn new() -> Self {
        Self { cursor: I::Cursor::default(), last: None, version: None }
    }

    /// Where what is left of the range begins, seen from this end.
    #[inline(always)]
    fn bound<'b, Q: ?Sized>(&self, original: Bound<&'b Q>) -> Bound<&'b Q>
    where
        'op: 'b,
        I::Key: Borrow<Q>,
    {
        self.last.map_or(original, |key| Bound::Excluded(key.borrow()))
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
            let moved = if self.version.take() == Some(op.version()) {
                I::advance(op, &mut self.cursor, direction)
            } else {
                index.seek(op, &mut self.cursor, direction, |key| direction.skips(near, key.borrow()))
            };
            let Ok(key) = moved else { continue };
            let version = op.version();
            let key = key.filter(|&key| !direction.reversed().skips(far, key.borrow()))?;
            if let Ok(value) = I::value(op, &self.cursor) {
                let pair = (key.clone(), value.clone());
                (self.last, self.version) = (Some(key), Some(version));
                return Some(pair);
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
            let (low, high) = (front.bound(bounds.start_bound()), back.bound(bounds.end_bound()));
            let pair = match direction {
                Direction::Up => front.next((op, index), direction, low, high),
                Direction::Down => back.next((op, index), direction, high, low),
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
pub(crate) fn pop<K: Ord + 'static, I: Ordered<Key = K> + Lookup<K>>(
    map: &Anchor<I>,
    direction: Direction,
) -> Option<(K, I::Value)> {
    map.transact(|op, index| {
        first_pair(op, index, direction).inspect(|(key, _)| _ = index.remove(op, key, |_| ()))
    })
}
