//! Growing and shrinking. A resize is a series of small transactions, each of which moves the pairs of a
//! few buckets into the next table, so snapshots and commits need to know nothing about it.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::SeqCst;

use smallvec::SmallVec;

use super::table::{Root, Table};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::pack::{Contents, EntryRef, Hashed, PackLink};
use crate::nbtc::{Anchor, Conflict, MODELLED, Op, Ptr, Step, shielded};
use crate::structures::Item;

/// Each insertion or removal moves this many, so a resize ends long before the next is due.
const BUCKETS_PER_MOVE: usize = if MODELLED { 1 } else { 16 };

/// Keys in one bucket conflict, and the keys of a small map are often all busy. So a table wants several buckets
/// for each key, until it has `ROOMY_UP_TO_BUCKETS`.
const ROOMY_BUCKETS_PER_KEY: usize = 8;
const ROOMY_UP_TO_BUCKETS: usize = if MODELLED { 0 } else { 2048 };

/// The most that a larger table holds on average. Fewer buckets stay in the caches better, but make larger packs
/// and let more absent keys through a link's filter.
const KEYS_PER_BUCKET: usize = if MODELLED { 1 } else { 4 };

/// A table grows when it has fewer buckets than it wants, and shrinks when it has this many times more.
const SPARSE: usize = if MODELLED { 2 } else { 8 };

/// Reading the count touches other threads' cache lines, so a write does it only now and then: about this
/// many times while the keys change by one to a bucket, within the two bounds on the interval.
const CHECKS_PER_FILL: usize = 32;
const CHECK_INTERVAL: std::ops::RangeInclusive<usize> = if MODELLED { 1..=1 } else { 4..=1024 };

/// A transaction that has added this many keys, and half as many as there are buckets, grows the table
/// itself. It could not see a resize that others make, and its packs would grow without bound.
const OWN_GROWTH_KEYS: usize = if MODELLED { 3 } else { 64 };

/// Where a resize stands: the table's size, and how many of its buckets have moved.
type Progress = (usize, Option<u64>);

/// How many buckets a table wants for this many keys.
pub(super) fn buckets_for(keys: usize) -> usize {
    (keys / KEYS_PER_BUCKET).max(ROOMY_UP_TO_BUCKETS.min(keys.saturating_mul(ROOMY_BUCKETS_PER_KEY)))
}

impl<K: Item + Hash, V: Item, S: BuildHasher + Send + Sync + 'static> Root<K, V, S> {
    #[inline(always)]
    pub(super) fn consider_resizing<'op>(&'op self, op: &Op<'op>, anchor: &Anchor<Self>) {
        if op.random() as usize & self.check_mask.load(SeqCst) == 0 {
            self.check_size(op, anchor);
        }
    }

    #[cold]
    fn check_size<'op>(&'op self, op: &Op<'op>, anchor: &Anchor<Self>) {
        let (buckets, moved) = self.progress(op);
        let due = moved.is_some() || self.better_size(op, buckets).is_some();
        let interval = (buckets / CHECKS_PER_FILL).clamp(*CHECK_INTERVAL.start(), *CHECK_INTERVAL.end());
        let mask = if due { 0 } else { interval - 1 };
        if self.check_mask.load(SeqCst) != mask {
            self.check_mask.store(mask, SeqCst);
        }
        if !due {
            return;
        }
        if self.contents.count.uncommitted(op) >= OWN_GROWTH_KEYS.max(buckets / 2) as i64 {
            // The write has happened, so a panic in another key's `Hash` is not its failure.
            shielded(|| _ = anchor.maintain(|op, root| root.advance(op)));
        } else {
            Self::resize_later(op, anchor);
        }
    }

    /// Does a piece of whatever resize is due, after the commit. A table that is far from its right size, as
    /// after `clear`, may see no more writes, so that resize is finished at once.
    pub(super) fn resize_later(op: &Op<'_>, anchor: &Anchor<Self>) {
        let anchor = anchor.clone();
        op.clean_up(move || {
            loop {
                let mut first_seen = None;
                let far_off = anchor.maintain(|op, root| {
                    let progress = root.progress(op);
                    // On a rerun, another thread may have done this piece.
                    let advanced = *first_seen.get_or_insert(progress) != progress || root.advance(op);
                    let (wanted, buckets) = (root.wanted_buckets(op), progress.0);
                    advanced && (wanted > 2 * buckets || wanted * 4 * SPARSE < buckets)
                });
                if !far_off {
                    break;
                }
            }
        });
    }

    fn wanted_buckets(&self, op: &Op<'_>) -> usize {
        let count = &self.contents.count;
        buckets_for(usize::try_from(count.estimate() + count.uncommitted(op)).unwrap_or(0))
    }

    fn better_size(&self, op: &Op<'_>, buckets: usize) -> Option<usize> {
        let size = match self.wanted_buckets(op) {
            wanted if wanted > buckets => wanted,
            wanted if wanted * SPARSE < buckets => 2 * wanted,
            _ => return None,
        };
        Some(size.next_power_of_two().max(self.min_buckets)).filter(|&size| size != buckets)
    }

    fn progress<'op>(&'op self, op: &Op<'op>) -> Progress {
        let table = self.oldest_table(op);
        (table.buckets.len(), op.load(&table.next).value().get().map(|_| op.load(&table.moved).value()))
    }

    /// Begins a resize, or moves its next buckets. Returns whether there was anything to do.
    fn advance<'op>(&'op self, op: &Op<'op>) -> bool {
        let oldest = op.load_confirmed(&self.table);
        let table = oldest.value().get().expect("a map has a table");
        let next = op.load_confirmed(&table.next);
        let outcome = op.step(|step| {
            let Some(target) = next.value().get() else {
                let size = self.better_size(op, table.buckets.len()).ok_or(Conflict)?;
                let target = step.alloc(Table::new(size));
                if let Some(table) = target.get().filter(|_| step.is_bulk()) {
                    // SAFETY: this step has just allocated the table.
                    table.buckets.iter().for_each(|bucket| unsafe { step.initialize(bucket, Ptr::null()) });
                }
                freeze::at(Point::ResizeBegun);
                step.cas(next, target);
                return Ok(());
            };
            let moved = op.load_confirmed(&table.moved);
            let from = moved.value() as usize;
            let to = table.buckets.len().min(from + BUCKETS_PER_MOVE);
            self.move_buckets(op, step, &table.buckets[from..to], target);
            step.cas(moved, to as u64);
            if to == table.buckets.len() {
                step.cas(oldest, next.value());
                // SAFETY: every cell of the table that anything could still write has changed for good.
                unsafe { step.retire(oldest.value()) };
            }
            Ok(())
        });
        outcome.is_ok()
    }

    /// Every load is confirmed. A busy writer then makes the transaction rerun, and in the end take priority,
    /// where a failed step would only be given up.
    fn move_buckets<'op>(
        &self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        buckets: &'op [PackLink<K, V, Hashed>],
        target: &'op Table<K, V>,
    ) {
        let buckets: SmallVec<[_; BUCKETS_PER_MOVE]> =
            buckets.iter().map(|bucket| op.load_confirmed(bucket)).collect();
        buckets.iter().for_each(|bucket| bucket.value().prefetch());
        buckets.iter().flat_map(|bucket| bucket.value().entries()).for_each(EntryRef::prefetch_key);
        // Each pair's new bucket, and where it is now.
        let mut moves = SmallVec::<[_; 2 * KEYS_PER_BUCKET * BUCKETS_PER_MOVE]>::new();
        for bucket in buckets {
            let pack = bucket.value();
            let to = pack.entries().map(|entry| target.index(self.position(entry.key())));
            moves.extend(to.enumerate().map(|(at, to)| (to, (pack, at))));
            step.cas(bucket, Ptr::moved());
            // SAFETY: that was the only link to the pack.
            unsafe { Contents::retire(step, pack) };
            freeze::at(Point::BucketMoved);
        }
        moves.sort_unstable_by_key(|&(to, _)| to);
        for together in moves.chunk_by(|a, b| a.0 == b.0) {
            let bucket = op.load_confirmed(&target.buckets[together[0].0]);
            let pairs = together.iter().map(|&(_, pair)| pair);
            // SAFETY: each pair is in one move, and the step changes the only link to the bucket's pack.
            let pack = unsafe { self.contents.gather(step, bucket.value(), pairs) };
            step.cas(bucket, pack);
        }
    }
}
