//! A map from a key to many values, which is an ordered set of pairs.

mod pair;

use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;

pub(crate) use pair::Pair;
use pair::{Probe, Under};

use super::{Lend, Parts, tree_map};
use crate::{TreeMap, TxManager};

/// Pairs in order, with any number of distinct values under a key. It suits a second index.
///
/// Each pair is an entry of a [`TreeMap`], with its own clone of the key. So a write takes logarithmic time however many
/// values the key has. Its index holds clones of some pairs, which can outlast their removal. Clones share the map.
///
/// ```
/// use txmedley::{HashMap, MultiMap, TxManager};
///
/// let tx = TxManager::new();
/// let (user_of, sessions_of) = (HashMap::new(&tx), MultiMap::new(&tx));
/// for (session, user) in [(7, "ada"), (8, "bob"), (9, "ada")] {
///     tx.run(|| (user_of.set(session, user), sessions_of.insert(user, session)));
/// }
/// // Log ada out everywhere.
/// tx.run(|| {
///     sessions_of.get("ada").for_each(|session| _ = user_of.delete(&session));
///     sessions_of.remove_all("ada")
/// });
/// assert!(user_of.iter().eq([(8, "bob")]) && sessions_of.iter().eq([("bob", 8)]));
/// ```
pub struct MultiMap<K, V>(pub(crate) TreeMap<Pair<K, V>, ()>);

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// As the methods of a [`TreeMap`] do.
impl<K, V> MultiMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Ord + Clone + Send + Sync + 'static,
{
    /// An empty map, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self(TreeMap::new(tx))
    }

    /// Adds the pair unless it is present. Returns whether it did.
    ///
    /// ```
    /// let tags = txmedley::MultiMap::new(&txmedley::TxManager::new());
    /// assert!(tags.insert("post", "new") && tags.insert("post", "hot") && !tags.insert("post", "new"));
    /// assert_eq!(tags.len(), 2);
    /// ```
    pub fn insert(&self, key: K, value: V) -> bool {
        self.0.insert_if_absent(Pair(key, value), ())
    }

    /// Removes the pair. Returns whether it was present.
    ///
    /// ```
    /// let tags = txmedley::MultiMap::new(&txmedley::TxManager::new());
    /// tags.insert(1, "new".to_owned());
    /// assert!(tags.contains(&1, "new") && tags.remove(&1, "new") && !tags.remove(&1, "new"));
    /// ```
    pub fn remove<Q: Ord + ?Sized, W: Ord + ?Sized>(&self, key: &Q, value: &W) -> bool
    where
        K: Borrow<Q>,
        V: Borrow<W>,
    {
        self.0.delete::<dyn Probe<Q, W>>(&(key, value))
    }

    /// Whether the pair is present.
    #[must_use]
    pub fn contains<Q: Ord + ?Sized, W: Ord + ?Sized>(&self, key: &Q, value: &W) -> bool
    where
        K: Borrow<Q>,
        V: Borrow<W>,
    {
        self.0.contains_key::<dyn Probe<Q, W>>(&(key, value))
    }

    /// Whether the key has a value.
    ///
    /// ```
    /// let tags = txmedley::MultiMap::new(&txmedley::TxManager::new());
    /// tags.insert("post", "new");
    /// assert!(tags.contains_key("post") && !tags.contains_key("page"));
    /// ```
    #[must_use]
    pub fn contains_key<Q: Ord + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.range::<dyn Probe<Q, V>, _>(Under::new(key)).next_with(|_, ()| ()).is_some()
    }

    /// Clones of the key's values, in order from either end. It is a snapshot, as [`TreeMap::range`] is.
    ///
    /// ```
    /// let mut scores = txmedley::MultiMap::new(&txmedley::TxManager::new());
    /// scores.extend([("ada", 9), ("bob", 5), ("ada", 7)]);
    /// assert!(scores.get("ada").eq([7, 9]));
    /// assert_eq!(scores.get("ada").next_back(), Some(9));
    /// ```
    pub fn get<'a, Q: Ord + ToOwned + ?Sized + 'a>(
        &'a self,
        key: &Q,
    ) -> impl DoubleEndedIterator<Item = V> + FusedIterator + use<'a, K, V, Q>
    where
        K: Borrow<Q>,
    {
        let pairs = self.0.range::<dyn Probe<Q, V> + 'a, _>(Under::new(key.to_owned()));
        Parts::new(pairs, |Pair(_, value), ()| value.clone())
    }

    /// Removes all the key's values at one instant. Returns how many there were.
    ///
    /// ```
    /// let mut scores = txmedley::MultiMap::new(&txmedley::TxManager::new());
    /// scores.extend([("ada", 9), ("bob", 5), ("ada", 7)]);
    /// assert_eq!((scores.remove_all("ada"), scores.len()), (2, 1));
    /// ```
    pub fn remove_all<Q: Ord + ?Sized>(&self, key: &Q) -> usize
    where
        K: Borrow<Q>,
    {
        self.0.remove_range::<dyn Probe<Q, V>, _>(Under::new(key))
    }

    /// Clones of all pairs, in order from either end. It is a snapshot, as [`TreeMap::range`] is.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(self.0.iter())
    }

    /// The exact number of pairs, in constant time. See [`TreeMap::len`] for its conflicts.
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes every pair at one instant.
    pub fn clear(&self) {
        self.0.clear();
    }

    /// Each key with its values, from one snapshot.
    pub(crate) fn groups(&self) -> Vec<(K, Vec<V>)> {
        let mut groups: Vec<(K, Vec<V>)> = Vec::new();
        self.0.for_each(|Pair(key, value), ()| match groups.last_mut() {
            Some((last, values)) if last == key => values.push(value.clone()),
            _ => groups.push((key.clone(), vec![value.clone()])),
        });
        groups
    }
}

/// Another handle to the same map.
impl<K, V> Clone for MultiMap<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> fmt::Debug for MultiMap<K, V>
where
    K: fmt::Debug + Ord + Clone + Send + Sync + 'static,
    V: fmt::Debug + Ord + Clone + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.groups()).finish()
    }
}

impl<'a, K, V> IntoIterator for &'a MultiMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Ord + Clone + Send + Sync + 'static,
{
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

/// Inserts the pairs one by one. Call it inside a transaction to insert them all at once.
impl<K, V> Extend<(K, V)> for MultiMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Ord + Clone + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        pairs.into_iter().for_each(|(key, value)| _ = self.insert(key, value));
    }
}

/// The iterator of [`MultiMap::iter`].
///
/// It panics if it is carried into a transaction, or out of the one that made it.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V>(tree_map::Iter<'a, Pair<K, V>, ()>)
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Ord + Clone + Send + Sync + 'static;

macro_rules! iter_impl {
    ($($trait:path { $($body:tt)* })*) => {$(
        impl<K, V> $trait for Iter<'_, K, V>
        where
            K: Ord + Clone + Send + Sync + 'static,
            V: Ord + Clone + Send + Sync + 'static,
        {
            $($body)*
        }
    )*};
}

iter_impl! {
    Iterator {
        type Item = (K, V);

        fn next(&mut self) -> Option<(K, V)> {
            self.0.next().map(|(Pair(key, value), ())| (key, value))
        }
    }
    DoubleEndedIterator {
        fn next_back(&mut self) -> Option<(K, V)> {
            self.0.next_back().map(|(Pair(key, value), ())| (key, value))
        }
    }
    FusedIterator {}
    fmt::Debug {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.debug_struct("Iter").finish_non_exhaustive()
        }
    }
}
