//! The public methods of the maps, with their documentation. Each map has a field `anchor`, and an `Iter`.

/// `key` is what a key, or a borrowed form of one, must implement. `where` bounds any further parameter.
macro_rules! map_api {
    ($map:ident<K, V $(, $extra:ident)?>, key: [$($key:tt)+], where [$($bounds:tt)*]) => {
        /// Each method joins the calling thread's transaction, or else is atomic by itself.
        ///
        /// # Panics
        /// Any method, inside a transaction of another manager. A write to a durable map that its store
        /// refuses, unless `Store::run` is there to return the error.
        impl<K, V $(, $extra)?> $map<K, V $(, $extra)?>
        where
            K: $($key)+ + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            $($bounds)*
        {
            /// A clone of the key's value.
            ///
            /// ```
            #[doc = concat!("let ages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// ages.insert("ada".to_owned(), 36);
            /// assert_eq!((ages.get("ada"), ages.get("bob")), (Some(36), None));
            /// ```
            #[inline]
            #[must_use]
            pub fn get<Q>(&self, key: &Q) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                self.read(key, V::clone)
            }

            /// Whether the key is present.
            #[inline]
            #[must_use]
            pub fn contains_key<Q>(&self, key: &Q) -> bool
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                self.read(key, |_| ()).is_some()
            }

            /// Calls `read` on the key's value, without cloning it. No writer waits meanwhile.
            ///
            /// ```
            #[doc = concat!("let pages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// pages.insert(1, vec![0_u8; 4096]);
            /// assert_eq!(pages.read(&1, Vec::len), Some(4096));
            /// ```
            #[inline]
            pub fn read<Q, R>(&self, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::read(&self.anchor, key, read)
            }

            /// Sets the key's value, and returns a clone of the one that it replaces.
            ///
            /// ```
            #[doc = concat!("let stock = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// assert_eq!(stock.insert("bolt", 3), None);
            /// assert_eq!(stock.insert("bolt", 5), Some(3));
            /// ```
            #[inline]
            pub fn insert(&self, key: K, value: V) -> Option<V> {
                map::insert(&self.anchor, key, value)
            }

            /// Inserts the pair unless the key is present. Returns whether it did.
            ///
            /// ```
            #[doc = concat!("let owners = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// assert!(owners.insert_if_absent("seat 1", "ada"));
            /// assert!(!owners.insert_if_absent("seat 1", "bob"));
            /// ```
            #[inline]
            pub fn insert_if_absent(&self, key: K, value: V) -> bool {
                map::insert_if_absent(&self.anchor, key, value, None)
            }

            /// A clone of the key's value, after inserting what `make` returns if the key was absent.
            ///
            /// `make` runs in a transaction with the insertion, so it may use other collections, and may rerun.
            ///
            /// ```
            #[doc = concat!("let ids = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// assert_eq!(ids.get_or_insert_with("ada", || ids.len()), 0);
            /// assert_eq!(ids.get_or_insert_with("bob", || ids.len()), 1);
            /// assert_eq!(ids.get_or_insert_with("ada", || ids.len()), 0);
            /// ```
            pub fn get_or_insert_with(&self, key: K, make: impl FnMut() -> V) -> V {
                map::get_or_insert_with(&self.anchor, key, make)
            }

            /// Replaces the key's value with what `change` makes of it, and returns the new value. An absent
            /// key stays absent.
            ///
            /// `change` runs in a transaction with the write, so it may use other collections, and may rerun.
            ///
            /// ```
            #[doc = concat!("let hits = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// hits.insert("home", 1);
            /// assert_eq!(hits.update("home", |count| count + 1), Some(2));
            /// assert_eq!(hits.update("about", |count| count + 1), None);
            /// ```
            #[inline]
            pub fn update<Q>(&self, key: &Q, change: impl FnMut(&V) -> V) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::update(&self.anchor, key, change)
            }

            /// Removes the key, and returns a clone of its value. The original is dropped once no snapshot
            /// can see it.
            ///
            /// ```
            #[doc = concat!("let stock = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// stock.insert("bolt", 3);
            /// assert_eq!((stock.remove("bolt"), stock.remove("bolt")), (Some(3), None));
            /// ```
            #[inline]
            pub fn remove<Q>(&self, key: &Q) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::remove(&self.anchor, key, V::clone)
            }

            /// The exact number of keys, in constant time.
            ///
            /// A transaction that calls this and writes conflicts with every insertion of a new key and every
            /// removal. Writers that do not call it do not conflict over it.
            ///
            /// ```
            #[doc = concat!("let guests = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// guests.insert("ada", 1);
            /// guests.insert("ada", 2);
            /// assert_eq!(guests.len(), 1);
            /// guests.clear();
            /// assert!(guests.is_empty());
            /// ```
            #[must_use]
            pub fn len(&self) -> usize {
                map::len(self.anchor.scope().part(map::Index::contents))
            }

            /// Whether [`len`](Self::len) is 0.
            #[must_use]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Removes every key at one instant. It is a transaction that writes them all.
            pub fn clear(&self) {
                map::clear(&self.anchor);
            }

            /// Adds a pair that a store has loaded, without journalling it.
            pub(crate) fn restore(&self, key: K, value: V, id: crate::nbtc::PayloadId) -> bool {
                map::insert_if_absent(&self.anchor, key, value, Some(id))
            }
        }

        /// Another handle to the same map.
        impl<K, V $(, $extra)?> Clone for $map<K, V $(, $extra)?> {
            fn clone(&self) -> Self {
                Self { anchor: self.anchor.clone() }
            }
        }

        impl<K, V $(, $extra)?> std::fmt::Debug for $map<K, V $(, $extra)?>
        where
            K: std::fmt::Debug + $($key)+ + Clone + Send + Sync + 'static,
            V: std::fmt::Debug + Clone + Send + Sync + 'static,
            $($bounds)*
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_map().entries(self).finish()
            }
        }

        impl<'a, K, V $(, $extra)?> IntoIterator for &'a $map<K, V $(, $extra)?>
        where
            K: $($key)+ + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            $($bounds)*
        {
            type Item = (K, V);
            type IntoIter = Iter<'a, K, V $(, $extra)?>;

            fn into_iter(self) -> Self::IntoIter {
                self.iter()
            }
        }

        /// Inserts the pairs one by one. Call it inside a transaction to insert them all at once.
        impl<K, V $(, $extra)?> Extend<(K, V)> for $map<K, V $(, $extra)?>
        where
            K: $($key)+ + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            $($bounds)*
        {
            fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
                pairs.into_iter().for_each(|(key, value)| _ = self.insert(key, value));
            }
        }
    };
}
pub(crate) use map_api;

/// The whole API of an ordered map whose index is an `$index<K>`.
macro_rules! ordered_map_api {
    ($map:ident, $index:ident) => {
        map::map_api!($map<K, V>, key: [Ord], where []);

        impl<K, V> $map<K, V>
        where
            K: Ord + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            /// An empty map, which takes part in the transactions of `tx`.
            #[must_use]
            pub fn new(tx: &crate::TxManager) -> Self {
                // SAFETY: the contents are for the map's types.
                Self { anchor: unsafe { map::Pairs::anchor(tx, map::pack::Contents::in_memory::<K, V>()) } }
            }

            pub(crate) fn with_payloads(tx: &crate::TxManager, payloads: crate::nbtc::Payloads<K, V>) -> Self {
                // SAFETY: the contents are for the map's types.
                Self { anchor: unsafe { map::Pairs::anchor(tx, map::pack::Contents::with_payloads(payloads)) } }
            }

            /// Clones of all pairs, in key order. See [`range`](Self::range).
            pub fn iter(&self) -> Iter<'_, K, V> {
                self.range(..)
            }

            /// Clones of the pairs whose keys are within `bounds`, in key order from either end. Reversed bounds
            /// give nothing.
            ///
            /// Outside a transaction the iterator shows the map as it was when this was called. Inside one it
            /// also shows the transaction's writes, including those made while it runs, and the transaction
            /// depends only on the stretch that has been walked.
            ///
            /// ```
            #[doc = concat!("let squares = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// (1..=5).for_each(|n| _ = squares.insert(n, n * n));
            /// assert!(squares.range(2..5).rev().eq([(4, 16), (3, 9), (2, 4)]));
            /// ```
            ///
            /// The bounds may be borrowed forms of the key, in a pair of [`Bound`](std::ops::Bound)s:
            ///
            /// ```
            /// use std::ops::Bound::{Excluded, Included};
            ///
            #[doc = concat!("let ages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// ages.insert("ada".to_owned(), 36);
            /// ages.insert("bob".to_owned(), 41);
            /// assert_eq!(ages.range::<str, _>((Included("a"), Excluded("b"))).count(), 1);
            /// ```
            pub fn range<Q, R>(&self, bounds: R) -> Range<'_, K, V, Q, R>
            where
                K: std::borrow::Borrow<Q>,
                Q: Ord + ?Sized,
                R: std::ops::RangeBounds<Q>,
            {
                Range { scan: map::Scan::new(&self.anchor, bounds), bound: std::marker::PhantomData }
            }

            /// The pair with the least key.
            ///
            /// ```
            #[doc = concat!("let bids = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// bids.insert(90, "ada");
            /// bids.insert(75, "bob");
            /// assert_eq!((bids.first(), bids.last()), (Some((75, "bob")), Some((90, "ada"))));
            /// ```
            #[must_use]
            pub fn first(&self) -> Option<(K, V)> {
                map::end(&self.anchor, map::Direction::Up)
            }

            /// The pair with the greatest key.
            #[must_use]
            pub fn last(&self) -> Option<(K, V)> {
                map::end(&self.anchor, map::Direction::Down)
            }

            /// Removes and returns the pair with the least key.
            ///
            /// ```
            #[doc = concat!("let timers = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// timers.insert(20, "later");
            /// timers.insert(10, "soon");
            /// assert_eq!(timers.pop_first(), Some((10, "soon")));
            /// ```
            pub fn pop_first(&self) -> Option<(K, V)> {
                map::pop(&self.anchor, map::Direction::Up)
            }

            /// Removes and returns the pair with the greatest key.
            pub fn pop_last(&self) -> Option<(K, V)> {
                map::pop(&self.anchor, map::Direction::Down)
            }
        }

        #[doc = concat!("The iterator of [`", stringify!($map), "::iter`].")]
        pub type Iter<'a, K, V> = Range<'a, K, V, K, std::ops::RangeFull>;

        #[doc = concat!("The iterator of [`", stringify!($map), "::range`].")]
        ///
        /// It panics if it is carried into a transaction, or out of the one that made it.
        #[must_use = "iterators are lazy"]
        pub struct Range<'a, K, V, Q: ?Sized, R>
        where
            K: Ord + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            scan: map::Scan<'a, $index<K>, V, R>,
            bound: std::marker::PhantomData<fn(&Q)>,
        }

        map::ordered_map_api!(@range Iterator {
            type Item = (K, V);

            #[inline]
            fn next(&mut self) -> Option<(K, V)> {
                self.scan.next(map::Direction::Up)
            }

            fn last(mut self) -> Option<(K, V)> {
                self.next_back()
            }
        });
        map::ordered_map_api!(@range DoubleEndedIterator {
            #[inline]
            fn next_back(&mut self) -> Option<(K, V)> {
                self.scan.next(map::Direction::Down)
            }
        });
        map::ordered_map_api!(@range std::iter::FusedIterator {});
        map::ordered_map_api!(@range std::fmt::Debug {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct("Range").finish_non_exhaustive()
            }
        });
    };
    (@range $trait:path { $($body:tt)* }) => {
        impl<K, V, Q, R> $trait for Range<'_, K, V, Q, R>
        where
            K: std::borrow::Borrow<Q> + Ord + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            Q: Ord + ?Sized,
            R: std::ops::RangeBounds<Q>,
        {
            $($body)*
        }
    };
}
pub(crate) use ordered_map_api;
