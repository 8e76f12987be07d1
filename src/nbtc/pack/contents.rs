//! Changing a map's pairs, with all that goes with it: the count, the nodes' lifetimes, and a store's payloads.

use std::marker::PhantomData;

use super::build::{Addition, Builder, Ids};
use super::{Entry, Hashed, Order, PackPtr, SeenPack, Sorted, Tag, Tags};
use crate::nbtc::{Conflict, Counter, Op, PayloadId, Payloads, Ptr, Step};
use crate::reclaim::Garbage;

/// A change to one position of a pack. A hashed pack may put its entries in any order meanwhile.
pub(crate) struct Change<'op, K, V> {
    at: usize,
    removes: bool,
    adds: Option<(Entry<'op, K, V>, Tag)>,
}

impl<K, V> Clone for Change<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Change<'_, K, V> {}

impl<'op, K, V> Change<'op, K, V> {
    #[inline(always)]
    pub(crate) fn insert(at: usize, entry: Entry<'op, K, V>, tag: Tag) -> Self {
        Self { at, removes: false, adds: Some((entry, tag)) }
    }

    #[inline(always)]
    pub(crate) fn replace(at: usize, entry: Entry<'op, K, V>, tag: Tag) -> Self {
        Self { at, removes: true, adds: Some((entry, tag)) }
    }

    #[inline(always)]
    pub(crate) fn remove(at: usize) -> Self {
        Self { at, removes: true, adds: None }
    }

    #[inline(always)]
    pub(crate) fn position(&self) -> usize {
        self.at
    }

    /// What it adds to the number of pairs.
    #[inline(always)]
    pub(crate) fn growth(&self) -> isize {
        isize::from(self.adds.is_some()) - isize::from(self.removes)
    }
}

/// What a map has besides its index.
///
/// The unsafe methods share one condition: each pack that they are given is null or was made by these contents,
/// and each entry comes from a [`Draft`](super::Draft) of the operation that no step has linked yet.
pub(crate) struct Contents<K, V, O> {
    pub(crate) count: Counter,
    payloads: Payloads<K, V>,
    order: PhantomData<fn(O)>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, O: Order> Contents<K, V, O> {
    pub(crate) fn new(payloads: Payloads<K, V>) -> Self {
        Self { count: Counter::new(), payloads, order: PhantomData }
    }

    #[inline(always)]
    fn ids(&self) -> Ids {
        if self.payloads.is_durable() { Ids::With } else { Ids::Without }
    }

    /// Whether a hashed pack has one word of tags, before and after.
    #[inline(always)]
    fn is_patched(old: PackPtr<'_, K, V, O>, change: &Change<'_, K, V>) -> bool {
        old.short_len() + usize::from(!change.removes) <= Tags::LEN
    }

    /// A copy of `old` with the change made. An empty hashed pack is null. An empty sorted one is not, so that its
    /// cell cannot go back to a value that it had when it covered another range.
    ///
    /// # Safety
    /// `ids` is that of `old`, and the caller sees to it that the result is freed.
    #[inline(always)]
    unsafe fn changed<'op>(
        old: PackPtr<'op, K, V, O>,
        change: &Change<'op, K, V>,
        (ids, id): (Ids, PayloadId),
    ) -> PackPtr<'op, K, V, O> {
        let rest = change.at + usize::from(change.removes)..old.len();
        assert!(rest.start <= rest.end, "a change is within its pack");
        let len = old.len().wrapping_add_signed(change.growth());
        if O::TAGGED && len == 0 {
            return Ptr::null();
        }
        if O::TAGGED && ids == Ids::Without && Self::is_patched(old, change) {
            let added = change.adds.as_ref().map(|(entry, tag)| (entry.get(), *tag));
            // SAFETY: just checked.
            return unsafe { Builder::new(len, ids).patch(old, change.removes.then_some(change.at), added) };
        }
        let mut new = Builder::new(len, ids);
        // SAFETY: the three parts are within `old`, and add up to `len`.
        unsafe {
            new.extend(old, 0..change.at);
            if let Some((entry, tag)) = &change.adds {
                new.push(&Addition { entry: entry.get(), tag: *tag, id });
            }
            new.extend(old, rest);
            new.finish()
        }
    }

    /// The node, if any, of the pair at `at`.
    #[inline(always)]
    fn node_garbage(pack: PackPtr<'_, K, V, O>, at: usize) -> Option<Garbage> {
        // SAFETY: a draft allocated the node.
        pack.entry(at)?.node().map(|node| unsafe { node.garbage() })
    }

    /// Swaps the pack in `cell` for a changed copy, in a step of its own.
    ///
    /// # Safety
    /// As for the type, and `cell` is the only live link to its pack.
    #[inline(always)]
    pub(crate) unsafe fn swap<'op>(
        &'op self,
        op: &Op<'op>,
        cell: SeenPack<'op, K, V, O>,
        change: &Change<'op, K, V>,
    ) -> Result<(), Conflict> {
        let old = cell.value();
        if self.payloads.is_durable() || !op.can_buffer() || (O::TAGGED && !Self::is_patched(old, change)) {
            // SAFETY: passed on to the caller.
            return unsafe { self.swap_in_step(op, cell, *change) };
        }
        // SAFETY: this is `swap_in_step` with no payloads, and nothing runs between the check and the buffering.
        unsafe {
            let new = Self::changed(old, change, (Ids::Without, PayloadId::default()));
            let removed = if change.removes { Self::node_garbage(old, change.at) } else { None };
            let growth = (change.growth() != 0).then(|| (&self.count, change.growth() as i64));
            op.buffer((cell, new), growth, new.block_garbage(), [old.block_garbage(), removed]);
        }
        Ok(())
    }

    /// # Safety
    /// As for [`Self::swap`].
    #[inline(never)]
    unsafe fn swap_in_step<'op>(
        &'op self,
        op: &Op<'op>,
        cell: SeenPack<'op, K, V, O>,
        change: Change<'op, K, V>,
    ) -> Result<(), Conflict> {
        op.step(|step| {
            // SAFETY: the step changes the only link to the pack.
            let new = unsafe { self.edit(step, cell.value(), &change) };
            step.cas(cell, new);
            Ok(())
        })
    }

    /// Retires `old`, and returns a changed copy for the step to link, or to [`retire`](Self::retire) in turn.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`]. The step changes no other pack of the map.
    #[inline(always)]
    pub(crate) unsafe fn edit<'op>(
        &'op self,
        step: &mut Step<'_, 'op>,
        old: PackPtr<'op, K, V, O>,
        change: &Change<'op, K, V>,
    ) -> PackPtr<'op, K, V, O> {
        // SAFETY: the caller's promise. The step frees the new pack unless it commits.
        unsafe {
            if change.removes {
                self.retire_pair(step, old, change.at);
            }
            let id = change.adds.as_ref().map_or(PayloadId::default(), |(entry, _)| {
                let pair = entry.get().pair();
                self.payloads.put(step, &pair.key, &pair.value)
            });
            if change.growth() != 0 {
                step.add(&self.count, change.growth() as i64);
            }
            Self::retire(step, old);
            Self::born(step, Self::changed(old, change, (self.ids(), id)))
        }
    }

    #[inline(always)]
    fn born<'op>(step: &mut Step<'_, 'op>, pack: PackPtr<'op, K, V, O>) -> PackPtr<'op, K, V, O> {
        if let Some(block) = pack.block_garbage() {
            step.born.push(block);
        }
        pack
    }

    /// # Safety
    /// As for [`Self::edit`].
    #[inline(always)]
    unsafe fn retire_pair<'op>(&self, step: &mut Step<'_, 'op>, pack: PackPtr<'op, K, V, O>, at: usize) {
        assert!(at < pack.len(), "a removal is within its pack");
        if self.payloads.is_durable() {
            // SAFETY: so the pack has ids.
            self.payloads.remove(step, unsafe { pack.id(at) });
        }
        if let Some(node) = Self::node_garbage(pack, at) {
            step.retired.push(node);
        }
    }

    /// Retires a pack whose pairs, if it has any, have gone to others.
    ///
    /// # Safety
    /// As for [`Step::retire`].
    #[inline(always)]
    pub(crate) unsafe fn retire<'op>(step: &mut Step<'_, 'op>, pack: PackPtr<'op, K, V, O>) {
        if let Some(block) = pack.block_garbage() {
            step.retired.push(block);
        }
    }

    /// Retires a pack with its pairs. Returns their number, for the caller to take off the count.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`].
    pub(crate) unsafe fn discard<'op>(&self, step: &mut Step<'_, 'op>, pack: PackPtr<'op, K, V, O>) -> i64 {
        // SAFETY: passed on to the caller.
        unsafe {
            (0..pack.len()).for_each(|at| self.retire_pair(step, pack, at));
            Self::retire(step, pack);
        }
        pack.len() as i64
    }

    /// Frees a pack and its pairs.
    ///
    /// # Safety
    /// As for [`Ptr::free`].
    pub(crate) unsafe fn free(pack: PackPtr<'_, K, V, O>) {
        let nodes = (0..pack.len()).map_while(|at| Self::node_garbage(pack, at));
        // SAFETY: passed on to the caller. The block is read before it is freed.
        nodes.chain(pack.block_garbage()).for_each(|garbage| unsafe { garbage.destroy() });
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Contents<K, V, Sorted> {
    /// A new pack with no pairs.
    pub(crate) fn empty<'op>(&self, step: &mut Step<'_, 'op>) -> PackPtr<'op, K, V, Sorted> {
        // SAFETY: the step frees the pack unless it commits.
        Self::born(step, unsafe { Builder::new(0, self.ids()).finish() })
    }

    /// Retires `pack`, and returns its pairs before `at` and its other pairs.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`].
    pub(crate) unsafe fn split<'op>(
        &self,
        step: &mut Step<'_, 'op>,
        pack: PackPtr<'op, K, V, Sorted>,
        at: usize,
    ) -> [PackPtr<'op, K, V, Sorted>; 2] {
        assert!(at <= pack.len(), "a split is within its pack");
        // SAFETY: the caller's promise. Each part is filled by its range.
        unsafe {
            Self::retire(step, pack);
            [0..at, at..pack.len()].map(|range| {
                let mut part = Builder::new(range.len(), self.ids());
                part.extend(pack, range);
                Self::born(step, part.finish())
            })
        }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Contents<K, V, Hashed> {
    /// Retires `base`, and returns a pack with its pairs and those at the given positions of other packs.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`]. The positions exist, and the step retires the others and moves
    /// each of their pairs once.
    pub(crate) unsafe fn gather<'op>(
        &self,
        step: &mut Step<'_, 'op>,
        base: PackPtr<'op, K, V, Hashed>,
        others: impl ExactSizeIterator<Item = (PackPtr<'op, K, V, Hashed>, usize)>,
    ) -> PackPtr<'op, K, V, Hashed> {
        let mut new = Builder::new(base.len() + others.len(), self.ids());
        // SAFETY: the caller's promise, and the parts add up to the length.
        unsafe {
            new.extend(base, 0..base.len());
            others.for_each(|(pack, at)| new.extend(pack, at..at + 1));
            Self::retire(step, base);
            Self::born(step, new.finish())
        }
    }
}
