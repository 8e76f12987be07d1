//! Sets, which are maps to `()`.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::ops::{RangeBounds, RangeFull};

use super::hash_map::{self, RandomState};
use super::tree_map;
use crate::{HashMap, TreeMap, TxManager};

/// An unordered set: a [`HashMap`] of keys alone. Clones share the set.
///
/// ```
/// let tx = txmedley::TxManager::new();
/// let (online, away) = (txmedley::HashSet::new(&tx), txmedley::HashSet::new(&tx));
/// online.insert("ada");
/// tx.run(|| online.remove("ada") && away.insert("ada"));
/// assert!(online.is_empty() && away.contains("ada"));
/// ```
pub struct HashSet<T, S = RandomState>(pub(crate) HashMap<T, (), S>);

/// An ordered set: a [`TreeMap`] of keys alone. Clones share the set.
///
/// ```
/// let free_ports = txmedley::TreeSet::new(&txmedley::TxManager::new());
/// (8000..8003).for_each(|port| _ = free_ports.insert(port));
/// assert_eq!(free_ports.pop_first(), Some(8000));
/// assert!(free_ports.iter().eq([8001, 8002]));
/// ```
pub struct TreeSet<T>(pub(crate) TreeMap<T, ()>);

/// What both have. The parameters are those of `map_api`.
macro_rules! set_api {
    ($set:ident<T $(, $extra:ident)?>, $iter:ident, key: [$($key:tt)+], where [$($bounds:tt)*]) => {
        /// Each method joins the calling thread's transaction, or else is atomic by itself.
        ///
        /// # Panics
        /// As the map's methods do.
        impl<T, $($extra)?> $set<T $(, $extra)?>
        where
            T: $($key)+ + Clone + Send + Sync + 'static,
            $($bounds)*
        {
            /// Adds the item unless it is present. Returns whether it did.
            ///
            /// ```
            #[doc = concat!("let seen = txmedley::", stringify!($set), "::new(&txmedley::TxManager::new());")]
            /// assert_eq!((seen.insert("ada"), seen.insert("ada"), seen.len()), (true, false, 1));
            /// ```
            #[inline]
            pub fn insert(&self, item: T) -> bool {
                self.0.insert_if_absent(item, ())
            }

            /// Removes the item. Returns whether it was present.
            ///
            /// ```
            #[doc = concat!("let locked = txmedley::", stringify!($set), "::new(&txmedley::TxManager::new());")]
            /// locked.insert("ada".to_owned());
            /// assert_eq!((locked.remove("ada"), locked.remove("ada"), locked.contains("ada")), (true, false, false));
            /// ```
            #[inline]
            pub fn remove<Q: $($key)+ + ?Sized>(&self, item: &Q) -> bool
            where
                T: Borrow<Q>,
            {
                self.0.delete(item)
            }

            /// Whether the item is present.
            #[inline]
            #[must_use]
            pub fn contains<Q: $($key)+ + ?Sized>(&self, item: &Q) -> bool
            where
                T: Borrow<Q>,
            {
                self.0.contains_key(item)
            }

            /// Removes the items that `keep` refuses, in one transaction.
            ///
            /// ```
            #[doc = concat!("let mut numbers = txmedley::", stringify!($set), "::new(&txmedley::TxManager::new());")]
            /// numbers.extend(1..=3);
            /// numbers.retain(|number| number % 2 == 0);
            /// assert!(numbers.iter().eq([2]));
            /// ```
            pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
                self.0.retain(|item, ()| keep(item));
            }

            /// Clones of all items, as the map's `iter` gives its pairs.
            pub fn iter(&self) -> $iter<'_, T $(, $extra)?> {
                self.into_iter()
            }

            /// The exact number of items, in constant time. See [`HashMap::len`] for its conflicts.
            #[must_use]
            pub fn len(&self) -> usize {
                self.0.len()
            }

            /// Whether [`len`](Self::len) is 0.
            #[must_use]
            pub fn is_empty(&self) -> bool {
                self.0.is_empty()
            }

            /// Removes every item at one instant.
            pub fn clear(&self) {
                self.0.clear();
            }
        }

        /// Another handle to the same set.
        impl<T $(, $extra)?> Clone for $set<T $(, $extra)?> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<T, $($extra)?> fmt::Debug for $set<T $(, $extra)?>
        where
            T: fmt::Debug + $($key)+ + Clone + Send + Sync + 'static,
            $($bounds)*
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_set().entries(self).finish()
            }
        }

        impl<'a, T, $($extra)?> IntoIterator for &'a $set<T $(, $extra)?>
        where
            T: $($key)+ + Clone + Send + Sync + 'static,
            $($bounds)*
        {
            type Item = T;
            type IntoIter = $iter<'a, T $(, $extra)?>;

            fn into_iter(self) -> Self::IntoIter {
                $iter { pairs: self.0.iter() }
            }
        }

        /// Inserts the items one by one. Call it inside a transaction to insert them all at once.
        impl<T, $($extra)?> Extend<T> for $set<T $(, $extra)?>
        where
            T: $($key)+ + Clone + Send + Sync + 'static,
            $($bounds)*
        {
            fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
                items.into_iter().for_each(|item| _ = self.insert(item));
            }
        }
    };
}

use ordered::Iter as TreeIter;
use unordered::Iter as HashIter;

set_api!(HashSet<T, S>, HashIter, key: [Hash + Eq], where [S: BuildHasher + Send + Sync + 'static]);
set_api!(TreeSet<T>, TreeIter, key: [Ord], where []);

impl<T: Hash + Eq + Clone + Send + Sync + 'static> HashSet<T> {
    /// An empty set, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self(HashMap::new(tx))
    }

    /// See [`HashMap::with_capacity`].
    #[must_use]
    pub fn with_capacity(tx: &TxManager, capacity: usize) -> Self {
        Self(HashMap::with_capacity(tx, capacity))
    }
}

impl<T: Hash + Eq + Clone + Send + Sync + 'static, S: BuildHasher + Send + Sync + 'static> HashSet<T, S> {
    /// An empty set that hashes its items with `hasher`.
    #[must_use]
    pub fn with_hasher(tx: &TxManager, hasher: S) -> Self {
        Self(HashMap::with_hasher(tx, hasher))
    }

    /// See [`HashMap::with_capacity_and_hasher`].
    #[must_use]
    pub fn with_capacity_and_hasher(tx: &TxManager, capacity: usize, hasher: S) -> Self {
        Self(HashMap::with_capacity_and_hasher(tx, capacity, hasher))
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TreeSet<T> {
    /// An empty set, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self(TreeMap::new(tx))
    }

    /// Clones of the items within `bounds`, in order from either end. See [`TreeMap::range`].
    ///
    /// ```
    /// let mut primes = txmedley::TreeSet::new(&txmedley::TxManager::new());
    /// primes.extend([2, 3, 5, 7]);
    /// assert!(primes.range(3..7).rev().eq([5, 3]));
    /// assert_eq!((primes.first(), primes.last(), primes.pop_last()), (Some(2), Some(7), Some(7)));
    /// ```
    pub fn range<Q: Ord + ?Sized, R: RangeBounds<Q>>(&self, bounds: R) -> ordered::Range<'_, T, Q, R>
    where
        T: Borrow<Q>,
    {
        ordered::Range { pairs: self.0.range(bounds) }
    }

    /// The least item.
    #[must_use]
    pub fn first(&self) -> Option<T> {
        self.0.first().map(item)
    }

    /// The greatest item.
    #[must_use]
    pub fn last(&self) -> Option<T> {
        self.0.last().map(item)
    }

    /// Removes and returns the least item.
    pub fn pop_first(&self) -> Option<T> {
        self.0.pop_first().map(item)
    }

    /// Removes and returns the greatest item.
    pub fn pop_last(&self) -> Option<T> {
        self.0.pop_last().map(item)
    }
}

#[inline]
fn item<T>((item, ()): (T, ())) -> T {
    item
}

pub(crate) mod unordered {
    use super::*;

    /// The iterator of [`HashSet::iter`].
    ///
    /// It panics if it is carried into a transaction, or out of the one that made it.
    #[must_use = "iterators are lazy"]
    pub struct Iter<'a, T, S = RandomState> {
        pub(super) pairs: hash_map::Iter<'a, T, (), S>,
    }

    impl<T, S> Iterator for Iter<'_, T, S>
    where
        T: Hash + Eq + Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static,
    {
        type Item = T;

        #[inline]
        fn next(&mut self) -> Option<T> {
            self.pairs.next().map(item)
        }
    }

    impl<T, S> FusedIterator for Iter<'_, T, S> where Self: Iterator {}

    impl<T, S> fmt::Debug for Iter<'_, T, S> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.pairs.fmt(f)
        }
    }
}

pub(crate) mod ordered {
    use super::*;

    /// The iterator of [`TreeSet::iter`].
    pub type Iter<'a, T> = Range<'a, T, T, RangeFull>;

    /// The iterator of [`TreeSet::range`].
    ///
    /// It panics if it is carried into a transaction, or out of the one that made it.
    #[must_use = "iterators are lazy"]
    pub struct Range<'a, T: Ord + Clone + Send + Sync + 'static, Q: ?Sized, R> {
        pub(super) pairs: tree_map::Range<'a, T, (), Q, R>,
    }

    impl<T, Q: Ord + ?Sized, R: RangeBounds<Q>> Iterator for Range<'_, T, Q, R>
    where
        T: Borrow<Q> + Ord + Clone + Send + Sync + 'static,
    {
        type Item = T;

        #[inline]
        fn next(&mut self) -> Option<T> {
            self.pairs.next().map(item)
        }

        fn last(mut self) -> Option<T> {
            self.next_back()
        }
    }

    impl<T, Q: Ord + ?Sized, R: RangeBounds<Q>> DoubleEndedIterator for Range<'_, T, Q, R>
    where
        T: Borrow<Q> + Ord + Clone + Send + Sync + 'static,
    {
        #[inline]
        fn next_back(&mut self) -> Option<T> {
            self.pairs.next_back().map(item)
        }
    }

    impl<T: Ord + Clone + Send + Sync + 'static, Q: ?Sized, R> FusedIterator for Range<'_, T, Q, R> where
        Self: Iterator
    {
    }

    impl<T: Ord + Clone + Send + Sync + 'static, Q: ?Sized, R> fmt::Debug for Range<'_, T, Q, R> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.debug_struct("Range").finish_non_exhaustive()
        }
    }
}
