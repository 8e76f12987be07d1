//! Walking an ordered map from either end. It always happens in a transaction or a snapshot.

use std::borrow::Borrow;
use std::ops::{Bound, Range, RangeBounds};

use super::pack::{Change, Entry, EntryRef, Sorted, Spot};
use super::{Direction, Index, LeafCell, Lookup, Ordered, Pairs, remove};
use crate::nbtc::{Anchor, Aspect, Conflict, Kept, Op, Version, View};
use crate::structures::Item;

impl Direction {
    #[inline]
    fn take(self, positions: &mut Range<usize>) -> Option<usize> {
        if self == Self::Up { positions.next() } else { positions.next_back() }
    }

    /// Whether a walk in this direction that starts at `bound` leaves `key` behind.
    #[inline]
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

/// An entry, and its spot.
type Placed<'op, K, V> = (Spot<'op, Sorted>, EntryRef<'op, K, V>);

/// One end of a walk. Confirming each leaf that it enters covers the gaps between the pairs too.
struct End<'op, L: Ordered, V> {
    cursor: L::Cursor<'op>,
    /// The leaf's cell, and the version at which it and the cursor were right. At any other they may dangle.
    leaf: Option<(LeafCell<'op>, Version)>,
    /// The positions in the leaf that are still to come.
    rest: Range<usize>,
    /// The pair that this end gave last.
    last: Option<Entry<'op, L::Key, V>>,
}

/// Where what is left of a range begins, seen from an end that began at `original` and has given `last`.
#[inline]
fn resumed<'a, K: Borrow<Q>, V, Q: ?Sized>(
    last: &'a Option<Entry<'_, K, V>>,
    original: Bound<&'a Q>,
) -> Bound<&'a Q> {
    last.as_ref().map_or(original, |entry| Bound::Excluded(entry.get().key().borrow()))
}

impl<'op, L: Ordered, V: Item> End<'op, L, V> {
    fn new() -> Self {
        Self { cursor: L::Cursor::default(), leaf: None, rest: 0..0, last: None }
    }

    /// Enters the leaf in which the walk goes on.
    #[inline]
    fn seek<Q: Ord + ?Sized>(
        &mut self,
        (op, index): (&Op<'op>, &'op L),
        direction: Direction,
        near: Bound<&Q>,
    ) -> Result<(), Conflict>
    where
        L::Key: Borrow<Q>,
    {
        let (near, up) = (resumed(&self.last, near), direction == Direction::Up);
        let is_lower = |key: &L::Key| direction.skips(near, key.borrow()) == up;
        let cell = index.seek(op, &mut self.cursor, direction, is_lower)?;
        // SAFETY: the leaf is the map's.
        self.rest = unsafe {
            let leaf = index.contents().open(cell.value());
            match near {
                Bound::Unbounded => 0..leaf.len(),
                _ if up => leaf.partition_point(is_lower)..leaf.len(),
                _ => 0..leaf.partition_point(is_lower),
            }
        };
        op.confirm(cell)?;
        self.leaf = Some((cell, op.version()));
        Ok(())
    }

    /// Enters the next leaf, and returns whether there is one.
    fn advance(&mut self, (op, index): (&Op<'op>, &'op L), direction: Direction) -> Result<bool, Conflict> {
        self.leaf = None;
        let Some(cell) = index.advance(op, &mut self.cursor, direction)? else { return Ok(false) };
        op.confirm(cell)?;
        // SAFETY: the leaf is the map's.
        unsafe {
            let leaf = index.contents().open(cell.value());
            leaf.prefetch();
            leaf.entries().for_each(|entry| entry.typed::<L::Key, V>().prefetch());
            (self.leaf, self.rest) = (Some((cell, op.version())), 0..leaf.len());
        }
        Ok(true)
    }

    /// The next entry from `near`, and its spot.
    #[inline]
    fn peek<Q: Ord + ?Sized>(
        &mut self,
        (op, index): (&Op<'op>, &'op L),
        direction: Direction,
        near: Bound<&Q>,
    ) -> Option<Placed<'op, L::Key, V>>
    where
        L::Key: Borrow<Q>,
    {
        loop {
            let Some((cell, _)) = self.leaf.filter(|&(_, version)| version == op.version()) else {
                let _ = self.seek((op, index), direction, near);
                continue;
            };
            if let Some(at) = direction.take(&mut self.rest.clone()) {
                // SAFETY: the leaf is the map's.
                let entry = unsafe { index.contents().open(cell.value()).entry(at)?.typed() };
                return Some((Spot { cell, at, aspect: Aspect::WHOLE }, entry));
            }
            if self.advance((op, index), direction) == Ok(false) {
                return None;
            }
        }
    }

    /// What `look` makes of the next entry from `near`, unless that lies beyond `far`. A panic in `look` leaves the end
    /// where it was.
    #[inline]
    fn next<Q: Ord + ?Sized, T>(
        &mut self,
        (op, index): (&Op<'op>, &'op L),
        direction: Direction,
        near: Bound<&Q>,
        far: Bound<&Q>,
        look: impl FnOnce(EntryRef<'op, L::Key, V>) -> T,
    ) -> Option<T>
    where
        L::Key: Borrow<Q>,
    {
        let (_, entry) = self.peek((op, index), direction, near)?;
        if direction.reversed().skips(far, entry.key().borrow()) {
            return None;
        }
        let pair = look(entry);
        direction.take(&mut self.rest);
        self.last = Some(entry.copied());
        Some(pair)
    }
}

/// The state of an iterator over a range.
pub(crate) struct Scan<'a, L: Ordered, V, R> {
    view: View<'a, Pairs<L, V>>,
    bounds: R,
    /// The front and the back.
    ends: Kept<[End<'a, L, V>; 2]>,
    finished: bool,
}

impl<'a, L: Ordered, V: Item, R> Scan<'a, L, V, R> {
    pub(crate) fn new(map: &'a Anchor<Pairs<L, V>>, bounds: R) -> Self {
        Self { view: map.view(), bounds, ends: Kept::new([End::new(), End::new()]), finished: false }
    }

    /// How many pairs the whole map has.
    pub(crate) fn total(&self) -> usize {
        // SAFETY: nothing is kept.
        unsafe { self.view.enter(|op, root| root.contents().len(op)) }
    }

    #[inline]
    pub(crate) fn next<Q: Ord + ?Sized, T>(
        &mut self,
        direction: Direction,
        look: impl FnOnce(&L::Key, &V) -> T,
    ) -> Option<T>
    where
        L::Key: Borrow<Q>,
        R: RangeBounds<Q>,
    {
        let Self { view, bounds, ends, finished } = self;
        let step = |op: &Op<'a>, root: &'a Pairs<L, V>| {
            let index = &root.0;
            if *finished {
                return None;
            }
            // SAFETY: this runs inside `enter`.
            let [front, back] = unsafe { ends.get() };
            let (low, high) = (bounds.start_bound(), bounds.end_bound());
            let look = |entry: EntryRef<'a, L::Key, V>| look(entry.key(), entry.value());
            let pair = match direction {
                Direction::Up => front.next((op, index), direction, low, resumed(&back.last, high), look),
                Direction::Down => back.next((op, index), direction, high, resumed(&front.last, low), look),
            };
            *finished = pair.is_none();
            pair
        };
        // SAFETY: the two ends hold all that is kept, and are followed only here.
        unsafe { view.enter(step) }
    }
}

/// The entries within `bounds`, in order. The operation is in a transaction.
pub(super) fn entries_within<'op, L: Ordered<Key: Borrow<Q>>, V: Item, Q: Ord + ?Sized>(
    op: &Op<'op>,
    index: &'op L,
    (low, high): (Bound<&Q>, Bound<&Q>),
) -> Vec<EntryRef<'op, L::Key, V>> {
    let mut end = End::new();
    std::iter::from_fn(|| end.next((op, index), Direction::Up, low, high, |entry| entry)).collect()
}

/// The entry at which a walk in `direction` begins, and its spot. The operation is in a transaction.
#[inline]
fn outermost<'op, L: Ordered, V: Item>(
    op: &Op<'op>,
    index: &'op L,
    direction: Direction,
) -> Option<Placed<'op, L::Key, V>> {
    let cell = index.leaf(op, |_| direction == Direction::Down);
    // SAFETY: the leaf is the map's.
    let leaf = unsafe { index.contents().open(cell.value()) };
    match direction.take(&mut (0..leaf.len())).filter(|_| op.confirm(cell).is_ok()) {
        // SAFETY: as above.
        Some(at) => Some((Spot { cell, at, aspect: Aspect::WHOLE }, unsafe { leaf.entry(at)?.typed() })),
        None => {
            std::hint::cold_path();
            End::<L, V>::new().peek::<L::Key>((op, index), direction, Bound::Unbounded)
        }
    }
}

/// That entry's pair.
pub(crate) fn end<L: Ordered, V: Item>(
    map: &Anchor<Pairs<L, V>>,
    direction: Direction,
) -> Option<(L::Key, V)> {
    map.scope().transact(|op, root| {
        outermost::<L, V>(op, &root.0, direction)
            .map(|(_, entry)| (entry.key().clone(), entry.value().clone()))
    })
}

/// Removes that pair.
#[inline]
pub(crate) fn pop<L: Ordered, V: Item>(
    map: &Anchor<Pairs<L, V>>,
    direction: Direction,
) -> Option<(L::Key, V)> {
    map.scope().transact(|op, root| {
        let (spot, entry) = outermost::<L, V>(op, &root.0, direction)?;
        let (key, value) = (entry.key().clone(), entry.value().clone());
        // SAFETY: the key is at the spot.
        if unsafe { root.write(op, map, (&spot, &key), Change::Remove) }.is_err() {
            // A `Clone` has changed the leaf.
            std::hint::cold_path();
            remove(map, &key, |_| ());
        }
        Some((key, value))
    })
}
