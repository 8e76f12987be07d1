//! The table as an index of packs.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::table::Root;
use crate::nbtc::pack::{Change, Contents, Hashed};
use crate::nbtc::{Anchor, Conflict, Op, Ptr};
use crate::structures::Item;
use crate::structures::map::{Index, Lookup, Spot};

impl<K: Item + Hash + Eq, V: Item, S: BuildHasher + Send + Sync + 'static> Index for Root<K, V, S> {
    type Key = K;
    type Value = V;
    type Order = Hashed;

    #[inline(always)]
    fn contents(&self) -> &Contents<K, V, Hashed> {
        &self.contents
    }

    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        op.step(|step| {
            let mut removed = 0;
            let mut tables = op.read(&self.table);
            while let Some(table) = tables.get() {
                for bucket in table.buckets.iter() {
                    let bucket = op.load_confirmed(bucket);
                    if bucket.value().len() > 0 {
                        step.cas(bucket, Ptr::null());
                        // SAFETY: that was the only link to the pack.
                        removed += unsafe { self.contents.discard(step, bucket.value()) };
                    }
                }
                tables = op.read(&table.next);
            }
            if removed > 0 {
                step.add(&self.contents.count, -removed);
            }
            Ok(())
        })
    }

    #[inline(always)]
    fn resized<'op>(&'op self, op: &Op<'op>, anchor: &Anchor<Self>) {
        self.consider_resizing(op, anchor);
    }

    fn cleared(op: &Op<'_>, anchor: &Anchor<Self>) {
        anchor.root().check_mask.store(0, std::sync::atomic::Ordering::SeqCst);
        Self::resize_later(op, anchor);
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
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q) -> Spot<'op, Self> {
        let position = self.position(key);
        let (cell, tag) = (self.bucket(op, position, |_| ()), position.tag());
        match cell.value().find(tag, |other| other.borrow() == key) {
            Some((at, entry)) => Spot { cell, at, tag, found: Some(entry) },
            None => Spot { cell, at: 0, tag, found: None },
        }
    }

    #[inline(always)]
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, Self>,
        _: &Q,
        change: &Change<'op, K, V>,
    ) -> Result<(), Conflict> {
        // SAFETY: a bucket is the only link to its pack, and the rest is the caller's promise.
        unsafe { self.contents.swap(op, spot.cell, change) }
    }
}
