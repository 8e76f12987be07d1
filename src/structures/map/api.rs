//! The public methods of the maps, with their documentation. Each map has a field `anchor`, and an `Iter`.

/// `key` is what a key, or a borrowed form of one, must implement. `walks` is any further trait of its iterators, and
/// `where` bounds any further parameter.
macro_rules! map_api {
    ($map:ident<K, V $(, $extra:ident)?>, key: [$($key:tt)+], walks: [$($walks:ident)?], where [$($bounds:tt)*]) => {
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

            /// Clones of the stored key and its value.
            ///
            /// ```
            #[doc = concat!("let names = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// names.set(std::sync::Arc::<str>::from("ada"), 36);
            /// assert_eq!(names.get_key_value("ada"), Some(("ada".into(), 36)));
            /// ```
            #[must_use]
            pub fn get_key_value<Q>(&self, key: &Q) -> Option<(K, V)>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::read(&self.anchor, key, |key, value| (key.clone(), value.clone()))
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
                map::read(&self.anchor, key, |_, value| read(value))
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

            /// Sets the key's value. Unlike [`insert`](Self::insert), it clones no old value.
            ///
            /// ```
            #[doc = concat!("let pages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// pages.set(1, vec![0_u8; 4096]);
            /// pages.set(1, vec![]);
            /// assert_eq!(pages.get(&1), Some(vec![]));
            /// ```
            #[inline]
            pub fn set(&self, key: K, value: V) {
                map::set(&self.anchor, key, value);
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
            pub fn update<Q>(&self, key: &Q, mut change: impl FnMut(&V) -> V) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::rewrite(&self.anchor, key, |old| {
                    let new = change(old);
                    (new.clone(), new)
                })
            }

            /// Lets `change` alter a clone of the key's value, which then replaces it. Returns what `change` does. An
            /// absent key stays absent.
            ///
            /// `change` runs in a transaction with the write, so it may use other collections, and may rerun. The value
            /// is cloned once for each run.
            ///
            /// ```
            #[doc = concat!("let carts = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// carts.set("ada", vec!["tea"]);
            /// assert_eq!(carts.modify("ada", |cart| cart.pop()), Some(Some("tea")));
            /// assert_eq!((carts.get("ada"), carts.modify("bob", Vec::clear)), (Some(vec![]), None));
            /// ```
            #[inline]
            pub fn modify<Q, R>(&self, key: &Q, mut change: impl FnMut(&mut V) -> R) -> Option<R>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::rewrite(&self.anchor, key, |old| crate::structures::modified(old, &mut change))
            }

            /// Like [`modify`](Self::modify), but an absent key gets what `make` returns, after `change` has altered that.
            ///
            /// ```
            #[doc = concat!("let counts = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// for word in ["to", "be", "or", "not", "to", "be"] {
            ///     counts.upsert(word, || 0, |count| *count += 1);
            /// }
            /// assert_eq!((counts.get("be"), counts.get("or")), (Some(2), Some(1)));
            /// ```
            #[inline]
            pub fn upsert<R>(&self, key: K, make: impl FnMut() -> V, change: impl FnMut(&mut V) -> R) -> R {
                map::upsert(&self.anchor, key, make, change)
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

            /// Removes the key, and returns whether it was present. Unlike [`remove`](Self::remove), it clones no value.
            ///
            /// ```
            #[doc = concat!("let pages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// pages.set(1, vec![0_u8; 4096]);
            /// assert_eq!((pages.delete(&1), pages.delete(&1)), (true, false));
            /// ```
            #[inline]
            pub fn delete<Q>(&self, key: &Q) -> bool
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::remove(&self.anchor, key, |_| ()).is_some()
            }

            /// Like [`remove`](Self::remove), if `is_doomed` accepts the key's value.
            ///
            /// `is_doomed` runs in a transaction with the removal, so it may use other collections, and may rerun.
            ///
            /// ```
            #[doc = concat!("let leases = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// leases.set("printer", "ada");
            /// assert_eq!(leases.remove_if("printer", |&holder| holder == "bob"), None);
            /// assert_eq!(leases.remove_if("printer", |&holder| holder == "ada"), Some("ada"));
            /// ```
            pub fn remove_if<Q>(&self, key: &Q, is_doomed: impl FnMut(&V) -> bool) -> Option<V>
            where
                K: std::borrow::Borrow<Q>,
                Q: $($key)+ + ?Sized,
            {
                map::remove_if(&self.anchor, key, is_doomed)
            }

            /// Removes the pairs that `keep` refuses, in one transaction, and clones no value.
            ///
            /// `keep` gets the pairs as they were when this was called, and may rerun. Any write to the map conflicts
            /// with a `retain` that removes something.
            ///
            /// ```
            #[doc = concat!("let mut expiries = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// expiries.extend([("ada", 10), ("bob", 30)]);
            /// expiries.retain(|_, &expiry| expiry > 20);
            /// assert!(expiries.keys().eq(["bob"]));
            /// ```
            pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
                map::retain(&self.anchor, keep);
            }

            /// Clones of the keys, as [`iter`](Self::iter) would give them. It clones no value.
            ///
            /// ```
            #[doc = concat!("let pages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// pages.set("home", vec![0_u8; 4096]);
            /// assert!(pages.keys().eq(["home"]));
            /// ```
            pub fn keys(&self) -> impl std::iter::FusedIterator<Item = K> $(+ $walks)? {
                crate::structures::Parts::new(self.iter(), |key, _| key.clone())
            }

            /// Clones of the values, as [`iter`](Self::iter) would give them. It clones no key.
            ///
            /// ```
            #[doc = concat!("let mut stock = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// stock.extend([("bolt", 3), ("nut", 5)]);
            /// assert_eq!(stock.values().sum::<u32>(), 8);
            /// ```
            pub fn values(&self) -> impl std::iter::FusedIterator<Item = V> $(+ $walks)? {
                crate::structures::Parts::new(self.iter(), |_, value| value.clone())
            }

            /// Lends each pair to `visit`, as [`iter`](Self::iter) would give them, and clones nothing.
            ///
            /// Outside a transaction it shows one snapshot, and `visit` is outside too: it is called once for each pair.
            ///
            /// ```
            #[doc = concat!("let pages = txmedley::", stringify!($map), "::new(&txmedley::TxManager::new());")]
            /// pages.set("home", vec![0_u8; 4096]);
            /// let mut bytes = 0;
            /// pages.for_each(|_, page| bytes += page.len());
            /// assert_eq!(bytes, 4096);
            /// ```
            pub fn for_each(&self, visit: impl FnMut(&K, &V)) {
                crate::structures::Parts::new(self.iter(), visit).for_each(drop);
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

        impl<K, V $(, $extra)?> $map<K, V $(, $extra)?> {
            pub(crate) fn is_sole_handle(&self) -> bool {
                self.anchor.is_sole()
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
                pairs.into_iter().for_each(|(key, value)| self.set(key, value));
            }
        }
    };
}
pub(crate) use map_api;
