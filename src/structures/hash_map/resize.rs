//! Growing and shrinking. A resize is a series of small transactions, each of which relinks the chains of a
//! few buckets into the next table, so snapshots and commits need to know nothing about it.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::SeqCst;

use smallvec::SmallVec;

use super::search::SeenLink;
use super::table::{MOVED, Node, Position, Root, Table};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::{Anchor, Conflict, Link, MODELLED, Op, Ptr, Step, prefetch, shielded};
use crate::structures::{Item, MARKED};

/// Each insertion or removal moves this many, so a resize ends long before the next is due.
const BUCKETS_PER_MOVE: usize = if MODELLED { 1 } else { 16 };

/// Keys in one bucket conflict, and the keys of a small map are often all busy. So up to this many buckets, a
/// table wants this many to a key. A larger one wants one.
const ROOMY_UP_TO_BUCKETS: usize = if MODELLED { 0 } else { 2048 };
const ROOMY_BUCKETS_PER_KEY: usize = 8;

/// A table grows when it has fewer buckets than it wants, and shrinks when it has this many times more.
const SPARSE: usize = if MODELLED { 2 } else { 8 };

/// Reading the count touches other threads' cache lines, so a write does it only now and then: about this
/// many times while the keys change by one to a bucket, within the two bounds on the interval.
const CHECKS_PER_FILL: usize = 32;
const CHECK_INTERVAL: std::ops::RangeInclusive<usize> = if MODELLED { 1..=1 } else { 4..=1024 };

/// A transaction that has added this many keys, and half as many as there are buckets, grows the table
/// itself. It could not see a resize that others make, and its chains would grow without bound.
const OWN_GROWTH_KEYS: usize = if MODELLED { 3 } else { 64 };

/// Where a resize stands: the table's size, and how many of its buckets have moved.
type Progress = (usize, Option<u64>);

/// A bucket of the new table that a move is filling.
struct Filling<'op, K, V> {
    index: usize,
    head: SeenLink<'op, K, V>,
    chain: Ptr<'op, Node<K, V>>,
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
        if self.count.uncommitted(op) >= OWN_GROWTH_KEYS.max(buckets / 2) as i64 {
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
        let keys = usize::try_from(self.count.estimate() + self.count.uncommitted(op)).unwrap_or(0);
        keys.max(ROOMY_UP_TO_BUCKETS.min(keys * ROOMY_BUCKETS_PER_KEY))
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
            self.move_buckets(op, step, &table.buckets[from..to], target)?;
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
        buckets: &'op [Link<Node<K, V>>],
        target: &'op Table<K, V>,
    ) -> Result<(), Conflict> {
        let heads: SmallVec<[_; BUCKETS_PER_MOVE]> =
            buckets.iter().map(|bucket| op.load_confirmed(bucket)).collect();
        heads.iter().for_each(|head| prefetch(head.value().address()));
        let mut fillings = SmallVec::<[Filling<'op, K, V>; 2 * BUCKETS_PER_MOVE]>::new();
        let mut chain = SmallVec::<[(Position, Ptr<'op, Node<K, V>>, SeenLink<'op, K, V>); 8]>::new();
        for head in heads {
            let mut link = head;
            while let Some(node) = link.value().get() {
                let next = op.load_confirmed(&node.next);
                if next.value().tag() == MARKED {
                    return Err(Conflict);
                }
                chain.push((self.position(&node.key), link.value(), next));
                link = next;
            }
            // Last node first, so that most links keep their targets and need no write.
            while let Some((position, node, next)) = chain.pop() {
                let index = target.index(position);
                let at = fillings.iter().rposition(|filling| filling.index == index).unwrap_or_else(|| {
                    let head = op.load_confirmed(&target.buckets[index]);
                    fillings.push(Filling { index, head, chain: head.value() });
                    fillings.len() - 1
                });
                let behind = fillings[at].chain;
                if next.value() != behind || next.value().hint() != behind.hint() {
                    step.cas(next, behind);
                }
                fillings[at].chain = position.link(node, behind);
            }
            step.cas(head, Ptr::null().with_tag(MOVED));
            freeze::at(Point::BucketMoved);
        }
        fillings.iter().for_each(|filling| step.cas(filling.head, filling.chain));
        Ok(())
    }
}
