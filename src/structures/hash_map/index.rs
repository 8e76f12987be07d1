//! The tables as an index of typed pairs.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use super::resize::Resize;
use super::table::{Bucket, Position, Tables};
use crate::TxManager;
use crate::nbtc::{Anchor, Conflict, Op, shielded};
use crate::structures::Item;
use crate::structures::map::pack::{Change, Contents, EntryRef, Hashed, RawEntry, Spot};
use crate::structures::map::{Aim, Found, Index, Lookup};

pub(crate) struct Root<K, V, S> {
    pub(super) tables: Tables,
    hasher: S,
    pairs: PhantomData<(K, V)>,
}

impl<K: Item + Hash, V: Item, S: BuildHasher + Send + Sync + 'static> Root<K, V, S> {
    /// # Safety
    /// The contents are for the map's types.
    pub(super) unsafe fn anchor(
        tx: &TxManager,
        capacity: usize,
        hasher: S,
        contents: Contents,
    ) -> Anchor<Self> {
        let root = Self { tables: Tables::new(capacity, contents), hasher, pairs: PhantomData };
        // SAFETY: the operations follow only the root's links, and retire a node or table as they unlink it.
        unsafe { Anchor::dismantling(tx, root, |root, take| root.tables.dismantle(take)) }
    }

    #[inline]
    pub(super) fn position<Q: Hash + ?Sized>(&self, key: &Q) -> Position {
        Position::of(self.hasher.hash_one(key))
    }

    #[cold]
    #[inline(never)]
    fn begin_resize(op: &Op<'_>, map: &Anchor<Self>, when: Resize) {
        let resize = move |map: &Anchor<Self>| {
            // SAFETY: the entries are the map's.
            let position = |entry: RawEntry<'_>| map.root().position::<K>(unsafe { entry.key() });
            Tables::resize(map.scope().part(|root| &root.tables), when, &position);
        };
        match when {
            // The write has happened, so a panic in another key's `Hash` is not its failure.
            Resize::InTransaction => shielded(|| resize(map)),
            Resize::AfterCommit => {
                let map = map.clone();
                op.clean_up(move || resize(&map));
            }
        }
    }
}

impl<K: Item + Hash + Eq, V: Item, S: BuildHasher + Send + Sync + 'static> Index for Root<K, V, S> {
    type Key = K;
    type Value = V;
    type Order = Hashed;

    #[inline]
    fn contents(&self) -> &Contents {
        &self.tables.contents
    }

    fn clear<'op>(&'op self, op: &Op<'op>) {
        while self.tables.clear(op).is_err() {}
    }

    fn shrunk(&self, op: &Op<'_>, map: &Anchor<Self>) {
        self.tables.check_soon();
        Self::begin_resize(op, map, Resize::AfterCommit);
    }

    fn entries<'op>(&'op self, op: &Op<'op>) -> Vec<EntryRef<'op, K, V>> {
        // SAFETY: the packs are the map's.
        let entries = |bucket: Bucket<'op>| unsafe {
            self.contents().open(bucket.value()).entries().map(|entry| entry.typed())
        };
        self.tables.filled_buckets(op).flat_map(entries).collect()
    }
}

impl<K, V, S, Q> Lookup<Q> for Root<K, V, S>
where
    K: Item + Hash + Eq + Borrow<Q>,
    V: Item,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
    #[inline(always)]
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q, aim: Aim) -> Found<'op, Self> {
        let position = self.position(key);
        let (cell, aspect) = (self.tables.bucket(op, position), position.aspect());
        if aim == Aim::Read {
            op.depend(cell, aspect);
        }
        // SAFETY: the pack is the map's.
        unsafe {
            let found = self
                .contents()
                .open(cell.value())
                .find(aspect.into(), |entry| entry.key::<K>().borrow() == key);
            (Spot { cell, at: found.map_or(0, |(at, _)| at), aspect }, found.map(|(_, entry)| entry.typed()))
        }
    }

    #[inline(always)]
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        map: &Anchor<Self>,
        (spot, _): (&Spot<'op, Hashed>, &Q),
        change: Change<'_>,
    ) -> Result<(), Conflict> {
        // SAFETY: a bucket is the only link to its pack, and the rest is the caller's promise.
        unsafe { self.contents().swap(op, spot, change) }?;
        if let Some(when) = self.tables.consider_resizing(op, spot.cell, change.growth()) {
            Self::begin_resize(op, map, when);
        }
        Ok(())
    }
}
