//! Growing and shrinking. A resize is a series of small transactions, each of which moves the pairs of a
//! few buckets into the next table, so snapshots and commits need to know nothing about it.

use std::sync::atomic::Ordering::SeqCst;

use smallvec::SmallVec;

use super::table::{Bucket, Position, Table, Tables};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::{Conflict, Link, MODELLED, Op, Ptr, Scope, Step};
use crate::structures::map::pack::{Contents, Hashed, RawEntry};

/// Each insertion or removal moves this many, so a resize ends long before the next is due.
const BUCKETS_PER_MOVE: usize = if MODELLED { 1 } else { 16 };

/// A table that fits the caches wants short packs: it has a bucket for each key, up to this many. Keys in one bucket
/// conflict, and the keys of a small map are often all busy, so after a conflict it wants several for each.
const ROOMY_UP_TO_BUCKETS: usize = if MODELLED { 0 } else { 2048 };
const CONTESTED_BUCKETS_PER_KEY: usize = 8;

/// A table of up to this many buckets is resized all at once.
const SMALL_BUCKETS: usize = if MODELLED { 0 } else { 64 };

/// The most that a larger table holds on average. Fewer buckets stay in the caches better, but make larger packs
/// and let more absent keys through a link's filter.
const KEYS_PER_BUCKET: usize = if MODELLED { 1 } else { 4 };

/// A table grows when it has fewer buckets than it wants, and shrinks when it has this many times more.
const SPARSE: usize = if MODELLED { 2 } else { 8 };

/// Reading the count touches other threads' cache lines, so a write does it only now and then: about this
/// many times while the keys change by one to a bucket, within the two bounds on the interval.
const CHECKS_PER_FILL: usize = 32;
const CHECK_INTERVAL: std::ops::RangeInclusive<usize> = if MODELLED { 1..=1 } else { 32..=1024 };

/// A transaction that has added this many keys, and half as many as there are buckets, grows the table
/// itself. It could not see a resize that others make, and its packs would grow without bound.
const OWN_GROWTH_KEYS: usize = if MODELLED { 3 } else { 64 };

/// Where a resize stands: the table's size, and how many of its buckets have moved.
type Progress = (usize, Option<u64>);

/// Hashes an entry's key.
type Hashes<'a> = &'a dyn Fn(RawEntry<'_>) -> Position;

#[derive(Clone, Copy)]
pub(super) enum Crowding {
    Calm,
    Contested,
}

impl Crowding {
    /// How many buckets a table wants for this many keys.
    pub(super) fn buckets_for(self, keys: usize) -> usize {
        let roomy = match self {
            Self::Calm => keys,
            // A busy map may be empty one moment and not the next.
            Self::Contested => keys.saturating_mul(CONTESTED_BUCKETS_PER_KEY).max(SMALL_BUCKETS),
        };
        (keys / KEYS_PER_BUCKET).max(ROOMY_UP_TO_BUCKETS.min(roomy))
    }
}

/// When a piece of a resize is to be done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Resize {
    InTransaction,
    AfterCommit,
}

impl Tables {
    /// Follows a write to `bucket`.
    #[inline]
    pub(super) fn consider_resizing<'op>(
        &'op self,
        op: &Op<'op>,
        bucket: Bucket<'op>,
        growth: isize,
    ) -> Option<Resize> {
        let is_sampled = growth != 0 && op.random() as usize & self.check_mask.load(SeqCst) == 0;
        let has_lost = op.lost_at(bucket);
        if is_sampled || has_lost { self.check_size(op, is_sampled) } else { None }
    }

    pub(super) fn check_soon(&self) {
        self.check_mask.store(0, SeqCst);
    }

    #[cold]
    fn check_size<'op>(&'op self, op: &Op<'op>, is_sampled: bool) -> Option<Resize> {
        if !is_sampled && (MODELLED || self.contested.load(SeqCst) || self.contested.swap(true, SeqCst)) {
            return None;
        }
        let (buckets, moved) = self.progress(op);
        let due = moved.is_some() || self.better_size(op, buckets).is_some();
        let interval = (buckets / CHECKS_PER_FILL).clamp(*CHECK_INTERVAL.start(), *CHECK_INTERVAL.end());
        let mask = if due { 0 } else { interval - 1 };
        if self.check_mask.load(SeqCst) != mask {
            self.check_mask.store(mask, SeqCst);
        }
        let is_large = || self.contents.count.uncommitted(op) >= OWN_GROWTH_KEYS.max(buckets / 2) as i64;
        due.then(|| if is_large() { Resize::InTransaction } else { Resize::AfterCommit })
    }

    /// Does a piece of whatever resize is due. After a commit it goes on to the end if the table is small, or may see
    /// no more insertions and removals: it is far from its right size, as after `clear`, or threads fight over it.
    pub(super) fn resize(tables: Scope<'_, Self>, when: Resize, hashes: Hashes<'_>) {
        loop {
            let mut first_seen = None;
            let goes_on = tables.maintain(|op, tables| {
                let progress @ (buckets, _) = tables.progress(op);
                // On a rerun, another thread may have done this piece.
                let advanced = *first_seen.get_or_insert(progress) != progress || tables.advance(op, hashes);
                let wanted = tables.wanted_buckets(op);
                let is_small = buckets <= SMALL_BUCKETS
                    || (tables.contested.load(SeqCst) && buckets < ROOMY_UP_TO_BUCKETS);
                advanced && (is_small || wanted > 2 * buckets || wanted * 4 * SPARSE < buckets)
            });
            if !goes_on || when == Resize::InTransaction {
                break;
            }
        }
    }

    fn wanted_buckets(&self, op: &Op<'_>) -> usize {
        let count = &self.contents.count;
        let crowding = if self.contested.load(SeqCst) { Crowding::Contested } else { Crowding::Calm };
        crowding.buckets_for(usize::try_from(count.estimate() + count.uncommitted(op)).unwrap_or(0))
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
    fn advance<'op>(&'op self, op: &Op<'op>, hashes: Hashes<'_>) -> bool {
        let oldest = op.load_confirmed(&self.oldest);
        let table = oldest.value().get().expect("a map has a table");
        let next = op.load_confirmed(&table.next);
        let build = |step: &mut Step<'_, 'op>| {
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
            self.move_buckets(step, &table.buckets[from..to], target, hashes);
            step.cas(moved, to as u64);
            if to == table.buckets.len() {
                step.cas(oldest, next.value());
                // SAFETY: every cell of the table that anything could still write has changed for good.
                unsafe { step.retire(oldest.value()) };
            }
            Ok(())
        };
        // SAFETY: it changes each bucket once.
        unsafe { op.try_step(build) }.is_ok()
    }

    /// Every load is confirmed. A busy writer then makes the transaction rerun, and in the end take priority,
    /// where a failed step would only be given up.
    fn move_buckets<'op>(
        &self,
        step: &mut Step<'_, 'op>,
        buckets: &'op [Link<Hashed>],
        target: &'op Table,
        hashes: Hashes<'_>,
    ) {
        let op = step.op;
        let open = |bucket| {
            let bucket = op.load_confirmed(bucket);
            // SAFETY: the pack is the map's.
            (bucket, unsafe { self.contents.open(bucket.value()) })
        };
        let buckets: SmallVec<[_; BUCKETS_PER_MOVE]> = buckets.iter().map(open).collect();
        buckets.iter().for_each(|(_, pack)| pack.prefetch());
        buckets.iter().for_each(|&(_, pack)| self.contents.prefetch_keys(pack));
        // Each pair's new bucket, and where it is now.
        let mut moves = SmallVec::<[_; 2 * KEYS_PER_BUCKET * BUCKETS_PER_MOVE]>::new();
        for (bucket, pack) in buckets {
            moves.extend(
                pack.entries().enumerate().map(|(at, entry)| (target.index(hashes(entry)), (pack, at))),
            );
            step.cas(bucket, Ptr::moved());
            // SAFETY: that was the only link to the pack.
            unsafe { Contents::retire(step, pack) };
            freeze::at(Point::BucketMoved);
        }
        moves.sort_unstable_by_key(|&(to, _)| to);
        for together in moves.chunk_by(|a, b| a.0 == b.0) {
            let (bucket, base) = open(&target.buckets[together[0].0]);
            // SAFETY: each pair is in one move, and the step changes the only link to the bucket's pack.
            let pack = unsafe { Contents::gather(step, base, together.iter().map(|&(_, pair)| pair)) };
            step.cas(bucket, pack.link);
        }
    }
}
