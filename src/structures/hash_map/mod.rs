//! Michael's hash table, with a pack of pairs where it has a chain.
//!
//! An update swaps the bucket's pack in one step, so there are no marks and a search never helps. The link carries a
//! filter of the pack's keys, so most searches for an absent key touch only the bucket.

mod index;
mod iter;
mod resize;
mod table;

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::{FoldHasher, RandomState as FoldState};
use index::Root;
pub use iter::Iter;

use super::map;
use super::map::pack::Contents;
use crate::TxManager;
use crate::nbtc::{Anchor, MODELLED, Payloads};

/// An unordered map whose operations take constant time, alone or in a transaction.
///
/// It grows and shrinks a few buckets at a time, and nothing waits for that. Clones share the map.
///
/// ```
/// use txmedley::{HashMap, TxManager};
///
/// let tx = TxManager::new();
/// let balances: HashMap<&str, i64> = HashMap::new(&tx);
/// balances.insert("ada", 10);
/// balances.insert("bob", 0);
/// tx.run(|| {
///     balances.update("ada", |balance| balance - 3);
///     balances.update("bob", |balance| balance + 3);
/// });
/// assert_eq!(balances.iter().map(|(_, balance)| balance).sum::<i64>(), 10);
/// ```
pub struct HashMap<K, V, S = RandomState> {
    anchor: Anchor<Root<K, V, S>>,
}

impl<K, V> HashMap<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// An empty map, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_capacity(tx, 0)
    }

    /// An empty map with room for `capacity` keys, which never shrinks below that.
    ///
    /// # Panics
    /// If that many buckets would not fit in the address space.
    #[must_use]
    pub fn with_capacity(tx: &TxManager, capacity: usize) -> Self {
        Self::with_capacity_and_hasher(tx, capacity, RandomState::new())
    }
}

impl<K, V, S> HashMap<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// An empty map that hashes its keys with `hasher`.
    ///
    /// ```
    /// let tx = txmedley::TxManager::new();
    /// let sessions = txmedley::HashMap::with_hasher(&tx, std::hash::RandomState::new());
    /// sessions.insert("a key that a client chose", 1);
    /// ```
    #[must_use]
    pub fn with_hasher(tx: &TxManager, hasher: S) -> Self {
        Self::with_capacity_and_hasher(tx, 0, hasher)
    }

    /// [`with_capacity`](Self::with_capacity) and [`with_hasher`](Self::with_hasher) together.
    ///
    /// # Panics
    /// As `with_capacity` does.
    #[must_use]
    pub fn with_capacity_and_hasher(tx: &TxManager, capacity: usize, hasher: S) -> Self {
        // SAFETY: the contents are for the map's types.
        Self { anchor: unsafe { Root::anchor(tx, capacity, hasher, Contents::in_memory::<K, V>()) } }
    }

    pub(crate) fn with_payloads(
        tx: &TxManager,
        capacity: usize,
        hasher: S,
        payloads: Payloads<K, V>,
    ) -> Self {
        // SAFETY: the contents are for the map's types.
        Self { anchor: unsafe { Root::anchor(tx, capacity, hasher, Contents::with_payloads(payloads)) } }
    }

    /// Clones of all pairs, in no particular order.
    ///
    /// Outside a transaction the iterator shows the map as it was when this was called. Inside one it also
    /// shows the transaction's writes, though it may miss keys that are added while it runs.
    ///
    /// ```
    /// let stock = txmedley::HashMap::new(&txmedley::TxManager::new());
    /// stock.insert("bolt", 3);
    /// let before = stock.iter();
    /// stock.insert("nut", 5);
    /// assert!(before.eq([("bolt", 3)]));
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter::new(&self.anchor)
    }
}

map::map_api!(HashMap<K, V, S>, key: [Hash + Eq], walks: [], where [S: BuildHasher + Send + Sync + 'static]);

/// The default hasher of a [`HashMap`]: fast, and seeded at random for each map.
///
/// It resists accidents, not an attacker who can time the map. For keys that such a one chooses, use
/// [`std::hash::RandomState`].
#[derive(Clone, Default)]
pub struct RandomState(FoldState);

impl RandomState {
    /// A hasher with a new seed.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }
}

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        // A model replays its schedules, so it needs the same hashes each time.
        DefaultHasher(if MODELLED {
            foldhash::fast::FixedState::with_seed(0).build_hasher()
        } else {
            self.0.build_hasher()
        })
    }
}

impl fmt::Debug for RandomState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RandomState").finish_non_exhaustive()
    }
}

/// The hasher that [`RandomState`] builds. Its algorithm may change between releases.
#[derive(Clone)]
pub struct DefaultHasher(FoldHasher<'static>);

macro_rules! forward {
    ($($method:ident($type:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $type) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward!(
        write(&[u8]),
        write_u8(u8),
        write_u16(u16),
        write_u32(u32),
        write_u64(u64),
        write_u128(u128),
        write_usize(usize)
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
