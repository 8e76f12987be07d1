//! The public methods that only the ordered maps have, and their iterators.

/// The whole API of an ordered map whose index is an `$index<K>`.
macro_rules! ordered_map_api {
    ($map:ident, $index:ident) => {
        map::map_api!($map<K, V>, key: [Ord], walks: [DoubleEndedIterator], where []);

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

            /// Clones of the pairs whose string or byte key starts with `prefix`. See [`range`](Self::range).
            ///
            /// ```
            #[doc = concat!("let mut files = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// files.extend([("doc/a", 1), ("doc/b", 2), ("src/a", 3)]);
            /// assert!(files.prefix("doc/").rev().eq([("doc/b", 2), ("doc/a", 1)]));
            /// ```
            pub fn prefix<'a, P: crate::Prefix + ?Sized>(
                &'a self,
                prefix: &P,
            ) -> impl DoubleEndedIterator<Item = (K, V)> + std::iter::FusedIterator + use<'a, K, V, P>
            where
                K: std::borrow::Borrow<P::Text>,
            {
                self.range::<P::Text, _>(map::Prefixed::new(prefix.text()))
            }

            /// Removes the pairs whose keys are within `bounds`, in one transaction, and returns how many there were. Its
            /// cost follows that number. Reversed bounds remove nothing.
            ///
            /// ```
            #[doc = concat!("let mut events = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// events.extend([(10, "boot"), (20, "login"), (30, "logout")]);
            /// assert_eq!((events.remove_range(..30), events.len()), (2, 1));
            /// ```
            pub fn remove_range<Q, R>(&self, bounds: R) -> usize
            where
                K: std::borrow::Borrow<Q>,
                Q: Ord + ?Sized,
                R: std::ops::RangeBounds<Q>,
            {
                map::remove_range(&self.anchor, &bounds)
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
                self.scan.next(map::Direction::Up, |key, value| (key.clone(), value.clone()))
            }

            fn last(mut self) -> Option<(K, V)> {
                self.next_back()
            }
        });
        map::ordered_map_api!(@range DoubleEndedIterator {
            #[inline]
            fn next_back(&mut self) -> Option<(K, V)> {
                self.scan.next(map::Direction::Down, |key, value| (key.clone(), value.clone()))
            }
        });
        map::ordered_map_api!(@range crate::structures::Lend {
            type Key = K;
            type Value = V;

            #[inline]
            fn next_with<T>(&mut self, look: impl FnOnce(&K, &V) -> T) -> Option<T> {
                self.scan.next(map::Direction::Up, look)
            }

            fn total(&self) -> usize {
                self.scan.total()
            }
        });
        map::ordered_map_api!(@range crate::structures::LendBack {
            #[inline]
            fn next_back_with<T>(&mut self, look: impl FnOnce(&K, &V) -> T) -> Option<T> {
                self.scan.next(map::Direction::Down, look)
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
