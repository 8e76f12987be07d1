//! The public methods that the four maps share.

use txmedley::nbtc::{Anchor, Op, Payload};

/// A key and its value, with their stored copy if they come from a store.
pub(crate) type Pair<K, V> = (K, V, Payload);

/// What an insertion does if its key is present.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfPresent {
    Replace,
    Keep,
}

/// Whether the nodes that an iterator has reached are still where they were.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Kept,
    /// It has only begun, or its transaction has changed something since. The nodes can still be read.
    Lost,
}

/// An iterator that calls `advance` in one view of the structure: the thread's transaction, or else a snapshot.
///
/// # Safety
/// Between calls, `advance` keeps nothing of the structure but `Ptr`s, and shares those with nobody.
pub(crate) unsafe fn scan<'a, T, R: 'static>(
    anchor: &'a Anchor<T>,
    mut advance: impl FnMut(&Op<'a>, &'a T, Place) -> Option<R>,
) -> impl std::iter::FusedIterator<Item = R> {
    let (view, mut version) = (anchor.view(), None);
    let mut next = move |op: &Op<'a>, root| {
        // It is set again only once `advance` has returned, since a panic can leave that halfway.
        let (before, now) = (version.take(), Some(op.version()));
        let item = advance(op, root, if before == now { Place::Kept } else { Place::Lost });
        version = now;
        item
    };
    // SAFETY: the caller's promise, and the result borrows nothing.
    std::iter::from_fn(move || unsafe { view.enter(&mut next) }).fuse()
}

/// The map has a field `anchor`, whose root has `get`, `insert` and `remove`. `key` is what a key, or a borrowed form of
/// one, must implement.
macro_rules! map_api {
    ($map:ident, key: [$($key:tt)+]) => {
        /// Each method joins the calling thread's transaction, or else is atomic by itself.
        ///
        /// # Panics
        /// Any method, inside a transaction of another manager. A write to a durable map that its store refuses,
        /// unless `Store::run` is there to return the error.
        impl<K: $crate::Item + $($key)+, V: $crate::Item> $map<K, V> {
            /// A clone of the key's value.
            #[must_use]
            pub fn get<Q: $($key)+ + ?Sized>(&self, key: &Q) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
            {
                self.anchor.operate(|op, map| map.get(op, key).cloned())
            }

            /// Whether the key is present.
            #[must_use]
            pub fn contains_key<Q: $($key)+ + ?Sized>(&self, key: &Q) -> bool
            where
                K: std::borrow::Borrow<Q>,
            {
                self.anchor.operate(|op, map| map.get(op, key).is_some())
            }

            /// Sets the key's value, and returns a clone of the one that it replaces.
            pub fn insert(&self, key: K, value: V) -> Option<V> {
                self.put((key, value, Default::default()), $crate::api::IfPresent::Replace)
            }

            /// Inserts the pair unless the key is present. Returns whether it did.
            pub fn insert_if_absent(&self, key: K, value: V) -> bool {
                self.put((key, value, Default::default()), $crate::api::IfPresent::Keep).is_none()
            }

            /// Returns a clone of the value that was there.
            pub(crate) fn put(&self, pair: $crate::api::Pair<K, V>, if_present: $crate::api::IfPresent) -> Option<V> {
                self.anchor.operate(|op, map| map.insert(op, pair, if_present))
            }

            /// Removes the key, and returns a clone of its value.
            pub fn remove<Q: $($key)+ + ?Sized>(&self, key: &Q) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
            {
                self.anchor.operate(|op, map| map.remove(op, key))
            }
        }

        impl<K, V> std::fmt::Debug for $map<K, V>
        where
            K: $crate::Item + $($key)+ + std::fmt::Debug,
            V: $crate::Item + std::fmt::Debug,
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_map().entries(self.iter()).finish()
            }
        }
    };
}
pub(crate) use map_api;
