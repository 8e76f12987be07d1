//! Iteration by position, which stays right when the transaction resizes the table meanwhile.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use smallvec::SmallVec;

use super::RandomState;
use super::index::Root;
use super::table::Position;
use crate::nbtc::{Anchor, Kept, Op, Version, View, prefetch};
use crate::structures::map::pack::Entry;
use crate::structures::map::{Aim, Lookup};
use crate::structures::{Item, Lend};

/// How many buckets ahead a scan asks for the pack, to overlap its cache misses.
const LOOK_AHEAD: usize = 8;

/// The iterator of [`HashMap::iter`](crate::HashMap::iter).
///
/// It panics if it is carried into a transaction, or out of the one that made it.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V, S = RandomState> {
    view: View<'a, Root<K, V, S>>,
    walk: Kept<Walk<'a, K, V>>,
}

struct Walk<'a, K, V> {
    /// The first position that has not been visited.
    next: Option<Position>,
    /// Pairs of the last bucket that are still to come, and the version at which they were in it.
    pending: SmallVec<[Entry<'a, K, V>; 8]>,
    version: Version,
}

impl<'a, K, V, S> Iter<'a, K, V, S> {
    pub(super) fn new(map: &'a Anchor<Root<K, V, S>>) -> Self {
        let walk = Walk { next: Some(Position(0)), pending: SmallVec::new(), version: Version::default() };
        Self { view: map.view(), walk: Kept::new(walk) }
    }
}

impl<'a, K: Item + Hash + Eq, V: Item> Walk<'a, K, V> {
    #[inline]
    fn next<S: BuildHasher + Send + Sync + 'static, R>(
        &mut self,
        op: &Op<'a>,
        root: &'a Root<K, V, S>,
        look: impl FnOnce(&K, &V) -> R,
    ) -> Option<R> {
        loop {
            let Some(entry) = self.pending.pop() else {
                self.visit(op, root, self.next?);
                continue;
            };
            let entry = entry.get();
            let current = if op.version() == self.version {
                Some(entry)
            } else {
                root.locate(op, entry.key(), Aim::Read).1
            };
            if let Some(entry) = current {
                return Some(look(entry.key(), entry.value()));
            }
        }
    }

    /// Takes the pairs from `first` to the end of its bucket.
    #[inline]
    fn visit<S: BuildHasher + Send + Sync + 'static>(
        &mut self,
        op: &Op<'a>,
        root: &'a Root<K, V, S>,
        first: Position,
    ) {
        let (mut stretch, mut last) = ((first, first), Position(u64::MAX));
        let bucket = root.tables.follow(op, first, |table| {
            stretch = table.stretch(first);
            last = last.min(stretch.1);
            if let Some(ahead) = table.buckets.get(table.index(first) + LOOK_AHEAD) {
                prefetch(ahead.peek());
            }
        });
        if op.confirm(bucket).is_err() {
            return;
        }
        // SAFETY: the pack is the map's.
        for entry in unsafe { root.tables.contents.open(bucket.value()).entries().map(|entry| entry.typed()) }
        {
            entry.prefetch();
            self.pending.push(entry.copied());
        }
        self.version = op.version();
        self.next = last.0.checked_add(1).map(Position);
        if stretch != (first, last) {
            // The bucket is in a smaller table, and also holds keys that other visits give.
            let is_due = |entry: &Entry<'a, K, V>| (first..=last).contains(&root.position(entry.get().key()));
            self.pending = std::mem::take(&mut self.pending).into_iter().filter(is_due).collect();
        }
    }
}

impl<K: Item + Hash + Eq, V: Item, S: BuildHasher + Send + Sync + 'static> Lend for Iter<'_, K, V, S> {
    type Key = K;
    type Value = V;

    #[inline]
    fn next_with<R>(&mut self, look: impl FnOnce(&K, &V) -> R) -> Option<R> {
        // SAFETY: the walk holds all that is kept, and is followed only here.
        unsafe { self.view.enter(|op, root| self.walk.get().next(op, root, look)) }
    }

    fn total(&self) -> usize {
        // SAFETY: nothing is kept.
        unsafe { self.view.enter(|op, root| root.tables.contents.len(op)) }
    }
}

impl<K, V, S> Iterator for Iter<'_, K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.next_with(|key, value| (key.clone(), value.clone()))
    }
}

impl<K, V, S> FusedIterator for Iter<'_, K, V, S> where Self: Iterator {}

impl<K, V, S> fmt::Debug for Iter<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
