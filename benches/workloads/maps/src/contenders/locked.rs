//! One of parking_lot's locks around one of std's maps.

use std::collections::{BTreeMap, HashMap, btree_map, hash_map};
use std::convert::Infallible;

use anyhow::Result;
use bench_harness::contender::{MUTEX_BTREE, MUTEX_HASH, RWLOCK_BTREE, RWLOCK_HASH};
use foldhash::fast::RandomState;
use parking_lot::{Mutex, RwLock};

use crate::map::ops::{Reader, Writer, apply_all, only_reads, read_all};
use crate::map::{Commit, Entry, Map, Op, Pair, Tally, entry};

pub const ENTRIES: &[Entry] = &[
    entry!(MUTEX_HASH, |_| Mutex::<HashMap<_, _, RandomState>>::default()),
    entry!(RWLOCK_HASH, |_| RwLock::<HashMap<_, _, RandomState>>::default()),
    entry!(MUTEX_BTREE, |_| Mutex::new(BTreeMap::new())),
    entry!(RWLOCK_BTREE, |_| RwLock::new(BTreeMap::new())),
];

macro_rules! locked {
    (@reader $view:ty, $($scan:tt)*) => {
        impl<P: Pair> Reader<P> for $view {
            type Error = Infallible;

            fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
                Ok(self.get(key).map(|value| look(P::value_bytes(value).as_ref())))
            }

            $($scan)*
        }
    };
    ($map:ty, $entries:ident, $($scan:tt)*) => {
        impl<P: Pair> Map<P> for Mutex<$map> {
            fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
                in_groups(ops, commit, |ops| apply_all(&mut &mut *self.lock(), ops))
            }

            fn count(&self) -> Result<u64> {
                Ok(self.lock().len() as u64)
            }
        }

        impl<P: Pair> Map<P> for RwLock<$map> {
            fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
                in_groups(ops, commit, |ops| match only_reads(ops) {
                    true => read_all(&mut &*self.read(), ops),
                    false => apply_all(&mut &mut *self.write(), ops),
                })
            }

            fn count(&self) -> Result<u64> {
                Ok(self.read().len() as u64)
            }
        }

        locked!(@reader &$map, $($scan)*);
        locked!(@reader &mut $map, $($scan)*);

        impl<P: Pair> Writer<P> for &mut $map {
            fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
                self.insert(key.clone(), value);
                Ok(())
            }

            fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
                Ok(<$map>::remove(self, key).is_some())
            }

            fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
                let $entries::Entry::Vacant(place) = self.entry(key.clone()) else { return Ok(false) };
                place.insert(value.clone());
                Ok(true)
            }

            fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Infallible> {
                Ok(self.get_mut(key).map(|value| P::edit(value, edit)).is_some())
            }
        }
    };
}

locked!(HashMap<P::Key, P::Value, RandomState>, hash_map,);
locked!(
    BTreeMap<P::Key, P::Value>,
    btree_map,
    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Infallible> {
        self.range(from..).take(limit).for_each(|(_, value)| look(P::value_bytes(value).as_ref()));
        Ok(())
    }
);

/// Calls `locked` for all the operations, or for each if they are to run alone.
fn in_groups<P: Pair>(
    ops: &[Op<P>],
    commit: Commit,
    locked: impl Fn(&[Op<P>]) -> Result<Tally, Infallible>,
) -> Result<Tally> {
    let mut tally = Tally::default();
    for group in ops.chunks(if commit == Commit::Alone { 1 } else { usize::MAX }) {
        tally += locked(group)?;
    }
    Ok(tally)
}
