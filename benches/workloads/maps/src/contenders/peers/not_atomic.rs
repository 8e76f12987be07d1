//! dashmap, papaya and scc, whose operations run one after another with nothing to make them atomic.

use std::convert::Infallible;

use anyhow::Result;
use dashmap::{DashMap, Entry};
use foldhash::fast::RandomState;
use papaya::{HashMapRef, LocalGuard, ResizeMode};

use crate::map::ops::{Reader, Writer, apply_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

type Dash<P> = DashMap<<P as Pair>::Key, <P as Pair>::Value, RandomState>;
type Scc<P> = scc::HashMap<<P as Pair>::Key, <P as Pair>::Value, RandomState>;
type Papaya<P> = papaya::HashMap<<P as Pair>::Key, <P as Pair>::Value, RandomState>;
type Pinned<'a, P> = HashMapRef<'a, <P as Pair>::Key, <P as Pair>::Value, RandomState, LocalGuard<'a>>;

impl<P: Pair> Map<P> for Dash<P> {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        Ok(apply_all(&mut &*self, ops)?)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

impl<P: Pair> Reader<P> for &Dash<P> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.get(key).map(|value| look(P::value_bytes(&value).as_ref())))
    }
}

impl<P: Pair> Writer<P> for &Dash<P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
        self.insert(key.clone(), value);
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
        Ok(DashMap::remove(self, key).is_some())
    }

    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
        let Entry::Vacant(place) = self.entry(key.clone()) else { return Ok(false) };
        place.insert(value.clone());
        Ok(true)
    }

    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Infallible> {
        Ok(self.get_mut(key).map(|mut value| P::edit(&mut value, edit)).is_some())
    }
}

/// Blocking resizes give papaya its best throughput.
pub fn papaya<K, V>() -> papaya::HashMap<K, V, RandomState> {
    papaya::HashMap::builder().hasher(RandomState::default()).resize_mode(ResizeMode::Blocking).build()
}

impl<P: Pair> Map<P> for Papaya<P> {
    /// Pins once for all the operations.
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        Ok(apply_all(&mut self.pin(), ops)?)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

impl<P: Pair> Reader<P> for Pinned<'_, P> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.get(key).map(|value| look(P::value_bytes(value).as_ref())))
    }
}

impl<P: Pair> Writer<P> for Pinned<'_, P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
        self.insert(key.clone(), value);
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
        Ok(HashMapRef::remove(self, key).is_some())
    }

    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
        Ok(self.try_insert_with(key.clone(), || value.clone()).is_ok())
    }

    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Infallible> {
        Ok(self.update(key.clone(), |old| P::edited(old, edit)).is_some())
    }
}

impl<P: Pair> Map<P> for Scc<P> {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        Ok(apply_all(&mut &*self, ops)?)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

impl<P: Pair> Reader<P> for &Scc<P> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.read_sync(key, |_, value| look(P::value_bytes(value).as_ref())))
    }
}

impl<P: Pair> Writer<P> for &Scc<P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
        self.upsert_sync(key.clone(), value);
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
        Ok(self.remove_sync(key).is_some())
    }

    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
        Ok(self.insert_sync(key.clone(), value.clone()).is_ok())
    }

    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Infallible> {
        Ok(self.update_sync(key, |_, value| P::edit(value, edit)).is_some())
    }
}
