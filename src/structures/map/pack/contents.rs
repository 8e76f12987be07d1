//! Changing a map's pairs, with all that goes with it: the count, the nodes' lifetimes, and a store's payloads.

use super::draft::{Newcomer, Parts};
use super::entry::Form;
use super::sorted::LEAF_BYTES;
use super::{Hashed, Header, Order, Pack, RawEntry, Sorted, Stride};
use crate::nbtc::{
    Aspect, Block, Conflict, Counter, Edit, Fault, Garbage, Journalled, MODELLED, Op, PayloadId, Payloads,
    Ptr, Recorder, Seen, SlotId, Step, To, prefetch_to_write,
};

/// Where a key is, or would be.
pub(crate) struct Spot<'op, O> {
    /// It changes whenever the key is inserted, overwritten or removed.
    pub(crate) cell: Seen<'op, To<O>>,
    /// The position in the cell's pack.
    pub(crate) at: usize,
    /// The part of the cell that is the key's.
    pub(crate) aspect: Aspect,
}

/// A change at a [`Spot`]. A hashed pack may put its entries in any order meanwhile.
#[derive(Clone, Copy)]
pub(crate) enum Change<'a> {
    Insert(&'a Newcomer),
    Replace(&'a Newcomer),
    Remove,
}

impl<'a> Change<'a> {
    /// What it adds to the number of pairs.
    #[inline]
    pub(crate) fn growth(self) -> isize {
        match self {
            Self::Insert(_) => 1,
            Self::Replace(_) => 0,
            Self::Remove => -1,
        }
    }

    #[inline]
    fn newcomer(self) -> Option<&'a Newcomer> {
        if let Self::Insert(new) | Self::Replace(new) = self { Some(new) } else { None }
    }

    /// What it takes from the entry that is at its spot.
    #[inline]
    fn takes(self) -> Parts {
        match self {
            Self::Insert(_) => Parts::None,
            Self::Replace(new) => new.owns.get(),
            Self::Remove => Parts::Both,
        }
    }
}

/// A [`Recorder`], whatever its types.
trait EntryRecorder: Send + Sync {
    /// # Safety
    /// The entry has those types.
    unsafe fn put(&self, entry: RawEntry<'_>, slot: SlotId, out: &mut Vec<u8>) -> Result<PayloadId, Fault>;

    fn remove(&self, id: PayloadId, out: &mut Vec<u8>) -> Result<(), Fault>;
}

impl<K, V> EntryRecorder for Box<dyn Recorder<K, V>> {
    unsafe fn put(&self, entry: RawEntry<'_>, slot: SlotId, out: &mut Vec<u8>) -> Result<PayloadId, Fault> {
        // SAFETY: passed on to the caller.
        let entry = unsafe { entry.typed() };
        (**self).put(entry.key(), entry.value(), slot, out)
    }

    fn remove(&self, id: PayloadId, out: &mut Vec<u8>) -> Result<(), Fault> {
        (**self).remove(id, out)
    }
}

/// What the garbage of a key's node is like, and that of a value's.
struct Patterns {
    key: Garbage,
    value: Garbage,
}

// SAFETY: they are only ever copied.
unsafe impl Send for Patterns {}
// SAFETY: as above.
unsafe impl Sync for Patterns {}

/// What a map has besides its index.
///
/// The unsafe methods share one condition: each link that they are given is null or to a pack that these contents
/// made, and a change fits its spot, with a draft of the map's types that has not been linked yet.
pub(crate) struct Contents {
    stride: Stride,
    form: Form,
    /// What the form says, where one instruction tests it.
    has_nodes: bool,
    patterns: Patterns,
    recorder: Option<Box<dyn EntryRecorder>>,
    pub(crate) count: Counter,
}

impl Contents {
    pub(crate) fn in_memory<K: Send + 'static, V: Send + 'static>() -> Self {
        // SAFETY: the address is aligned, and is replaced before any is destroyed.
        let (key, value) = unsafe { (Ptr::<K>::from_bits(8).garbage(), Ptr::<V>::from_bits(8).garbage()) };
        let (form, patterns) = (Form::of::<K, V>(), Patterns { key, value });
        Self {
            stride: form.stride(),
            form,
            has_nodes: form.has_nodes(),
            patterns,
            recorder: None,
            count: Counter::new(),
        }
    }

    pub(crate) fn with_payloads<K: Send + 'static, V: Send + 'static>(payloads: Payloads<K, V>) -> Self {
        let mut contents = Self::in_memory::<K, V>();
        if let Some(recorder) = payloads.0 {
            contents.stride = contents.form.stride_with_id();
            contents.recorder = Some(Box::new(recorder));
        }
        contents
    }

    /// # Safety
    /// As for the type.
    #[inline]
    pub(crate) unsafe fn open<'op, O>(&self, link: Ptr<'op, O>) -> Pack<'op, O> {
        Pack { link, stride: self.stride }
    }

    /// The number of pairs. The operation is in a transaction or a snapshot.
    pub(crate) fn len<'op>(&'op self, op: &Op<'op>) -> usize {
        usize::try_from(self.count.sum(op)).expect("a snapshot has no more removals than insertions")
    }

    /// Swaps the pack at `spot` for a changed copy. Every write that needs no change to the index comes this way.
    ///
    /// # Safety
    /// As for the type. The operation loaded the spot's cell, which is the only live link to its pack.
    #[inline(always)]
    pub(crate) unsafe fn swap<'op, O: Order>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, O>,
        change: Change<'_>,
    ) -> Result<(), Conflict> {
        // SAFETY: passed on to the caller.
        unsafe {
            match change {
                Change::Insert(new) => self.insert(op, spot, new),
                Change::Replace(new) => self.replace(op, spot, new),
                Change::Remove => self.remove(op, spot),
            }
        }
    }

    // Each kind of change is compiled apart, and once for all types of pair. Their conditions are those of `swap`.

    #[inline(never)]
    unsafe fn insert<'op, O: Order>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, O>,
        new: &Newcomer,
    ) -> Result<(), Conflict> {
        // SAFETY: passed on to the caller.
        unsafe { self.apply(op, spot, Change::Insert(new)) }
    }

    #[inline(never)]
    unsafe fn replace<'op, O: Order>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, O>,
        new: &Newcomer,
    ) -> Result<(), Conflict> {
        // SAFETY: passed on to the caller.
        unsafe { self.apply(op, spot, Change::Replace(new)) }
    }

    #[inline(never)]
    unsafe fn remove<'op, O: Order>(&'op self, op: &Op<'op>, spot: &Spot<'op, O>) -> Result<(), Conflict> {
        // SAFETY: passed on to the caller.
        unsafe { self.apply(op, spot, Change::Remove) }
    }

    #[inline(always)]
    unsafe fn apply<'op, O: Order>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, O>,
        change: Change<'_>,
    ) -> Result<(), Conflict> {
        // SAFETY: the caller's promise. The edit frees the new pack unless it commits.
        unsafe {
            let edit = if self.recorder.is_some() {
                self.edit_durably(op, spot, change)
            } else {
                op.edit(
                    #[inline(always)]
                    || [spot.cell.read],
                )
            }?;
            // The install will need the line, and taking it from another core can overlap with the copy.
            prefetch_to_write(spot.cell.read.cell);
            let old = self.open(spot.cell.value());
            let own = if let Change::Insert(_) = change { old.block() } else { Some(old.block_unchecked()) };
            let (new, block) = Self::changed((old, own), spot, change);
            if let Some(block) = block {
                edit.adopt(block.into());
            }
            match own {
                Some(block) if spot.cell.read.is_own() => edit.supersede(block.into()),
                Some(block) => edit.retire(block.into()),
                None => {}
            }
            // In this order a removal's count is the last write when an insertion takes it back.
            if let Change::Insert(_) = change {
                edit.add(&self.count, 1);
            }
            edit.overwrite(spot.cell, new.link, O::altered(spot, change));
            if let Change::Remove = change {
                edit.add(&self.count, -1);
            }
            if !self.has_nodes {
                return edit.publish();
            }
            self.nodes(
                old.address(spot.at),
                change.takes(),
                #[inline(always)]
                |node| edit.retire(node),
            );
            edit.publish()?;
            self.linked(op, change);
            Ok(())
        }
    }

    /// # Safety
    /// As for [`Self::swap`].
    #[cold]
    #[inline(never)]
    unsafe fn edit_durably<'op, O: Order>(
        &self,
        op: &Op<'op>,
        spot: &Spot<'op, O>,
        change: Change<'_>,
    ) -> Result<Edit<'op>, Conflict> {
        let mut journalled = Journalled::new(op);
        // SAFETY: passed on to the caller.
        unsafe {
            self.record(op, &mut journalled, self.open(spot.cell.value()).address(spot.at), change);
            op.edit(|| [spot.cell.read]).inspect(|edit| edit.journal(journalled))
        }
    }

    /// Encodes a change to the entry at `old`, and gives a newcomer its id.
    ///
    /// # Safety
    /// As for the type.
    unsafe fn record(&self, op: &Op<'_>, journalled: &mut Journalled, old: *const u8, change: Change<'_>) {
        let Some(recorder) = &self.recorder else { return };
        let id_of = |entry: *const u8| {
            entry.wrapping_add(self.stride.0).cast::<PayloadId>().wrapping_sub(1).cast_mut()
        };
        // SAFETY: a durable map's entries have ids, and a newcomer has room for one.
        unsafe {
            if !matches!(change, Change::Insert(_)) {
                journalled.record(|out| recorder.remove(id_of(old).read(), out));
            }
            if let Some(new) = change.newcomer() {
                let put = || journalled.record(|out| recorder.put(new.entry(), op.slot_id(), out));
                id_of(new.entry().address()).write(new.stored.unwrap_or_else(put));
            }
        }
    }

    /// A changed copy of a pack. Each comes with its block.
    ///
    /// # Safety
    /// As for the type. The caller sees to it that the result is freed.
    #[inline(always)]
    unsafe fn changed<'op, O: Order>(
        (old, own): (Pack<'op, O>, Option<Block>),
        spot: &Spot<'op, O>,
        change: Change<'_>,
    ) -> (Pack<'op, O>, Option<Block>) {
        // SAFETY: passed on to the caller. A pack with an entry has a block.
        let new = unsafe {
            match change {
                Change::Insert(new) => O::with(old, spot, new.entry()),
                Change::Remove => O::without(old, spot.at),
                Change::Replace(new) => {
                    let (new, block) = old.replaced(own.unwrap_unchecked(), spot.at, new.entry());
                    return (new, Some(block));
                }
            }
        };
        (new, new.block())
    }

    /// Gives `take` the nodes of an entry's parts.
    ///
    /// # Safety
    /// There is one of the map's entries at the address, unless no parts are asked for.
    #[inline(always)]
    unsafe fn nodes(&self, entry: *const u8, parts: Parts, mut take: impl FnMut(Garbage)) {
        // SAFETY: the caller's promise, and a draft allocated each node for the type of its pattern.
        unsafe {
            if parts == Parts::Both
                && let Some(address) = RawEntry::new(entry).node(self.form.key)
            {
                take(self.patterns.key.at(address));
            }
            if parts != Parts::None
                && let Some(address) = RawEntry::new(entry).node(self.form.value)
            {
                take(self.patterns.value.at(address));
            }
        }
    }

    /// Takes a newcomer's nodes from it.
    ///
    /// # Safety
    /// The change has just been made, and no user code has run since.
    #[inline(always)]
    pub(crate) unsafe fn linked(&self, op: &Op<'_>, change: Change<'_>) {
        if let Some(new) = change.newcomer() {
            let parts = new.owns.replace(Parts::None);
            if op.is_joined() {
                // SAFETY: passed on to the caller.
                unsafe {
                    self.nodes(
                        new.entry().address(),
                        parts,
                        #[inline(always)]
                        |node| op.keep(node),
                    )
                };
            }
        }
    }

    /// Asks for the nodes of a pack's keys.
    pub(crate) fn prefetch_keys<O: Order>(&self, pack: Pack<'_, O>) {
        // SAFETY: the entries are the map's.
        pack.entries().for_each(|entry| unsafe { entry.prefetch(self.form.key) });
    }

    /// Gives away a pack and its pairs.
    ///
    /// # Safety
    /// As for the type.
    pub(crate) unsafe fn dismantle<O: Order>(&self, link: Ptr<'_, O>, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: passed on to the caller. The block is read before it is given.
        unsafe {
            let pack = self.open(link);
            if self.has_nodes {
                pack.entries().for_each(|entry| self.nodes(entry.address(), Parts::Both, &mut *take));
            }
            pack.block().into_iter().for_each(|block| take(block.into()));
        }
    }

    /// Retires a pack with its pairs. Returns their number, for the caller to take off the count.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`].
    pub(crate) unsafe fn discard<'op, O: Order>(&self, step: &mut Step<'_, 'op>, link: Ptr<'op, O>) -> i64 {
        // SAFETY: passed on to the caller.
        unsafe {
            if self.recorder.is_some() {
                let (op, entries) = (step.op, self.open(link).entries());
                entries.for_each(|entry| self.record(op, step.journal(), entry.address(), Change::Remove));
            }
            self.dismantle(link, &mut |node| step.retired.push(node));
        }
        O::len(link) as i64
    }

    /// Swaps the cell's pack for a copy without the pairs at `positions`.
    ///
    /// # Safety
    /// As for [`Self::swap`]. The positions exist and are in order, and are not all of the pack's.
    pub(crate) unsafe fn thin<'op, O: Order>(
        &'op self,
        op: &Op<'op>,
        cell: Seen<'op, To<O>>,
        positions: &[usize],
    ) -> Result<(), Conflict> {
        // SAFETY: the caller's promise, and the step changes one cell.
        unsafe {
            let old = self.open(cell.value());
            let kept: Vec<_> = (0..old.len()).filter(|at| positions.binary_search(at).is_err()).collect();
            op.try_step(|step| {
                for entry in positions.iter().map(|&at| old.address(at)) {
                    if self.recorder.is_some() {
                        self.record(op, step.journal(), entry, Change::Remove);
                    }
                    self.nodes(entry, Parts::Both, |node| step.retired.push(node));
                }
                let new = Self::born(step, O::only(old, &kept));
                Self::retire(step, old);
                step.cas(cell, new.link);
                step.add(&self.count, -(positions.len() as i64));
                Ok(())
            })
        }
    }

    /// Retires a pack whose pairs, if it has any, have gone to others.
    ///
    /// # Safety
    /// As for [`Step::retire`].
    pub(crate) unsafe fn retire<'op, O: Order>(step: &mut Step<'_, 'op>, pack: Pack<'op, O>) {
        step.retired.extend(pack.block().map(Garbage::from));
    }

    fn born<'op, O: Order>(step: &mut Step<'_, 'op>, pack: Pack<'op, O>) -> Pack<'op, O> {
        step.born.extend(pack.block().map(Garbage::from));
        pack
    }

    /// Retires `base`, and returns a pack with its pairs and those at the given positions of other packs.
    ///
    /// # Safety
    /// As for [`Step::retire`]. The positions exist, and the step retires the others and moves each of their pairs once.
    pub(crate) unsafe fn gather<'op>(
        step: &mut Step<'_, 'op>,
        base: Pack<'op, Hashed>,
        others: impl ExactSizeIterator<Item = (Pack<'op, Hashed>, usize)>,
    ) -> Pack<'op, Hashed> {
        // SAFETY: passed on to the caller.
        unsafe {
            Self::retire(step, base);
            Self::born(step, base.gathered(others))
        }
    }

    /// Whether a leaf with so many pairs is to be split.
    #[inline]
    pub(crate) fn overfills_leaf(&self, len: usize) -> bool {
        // A search asks for every key's node.
        const KEY_NODES: usize = 14;
        let most = if MODELLED {
            2
        } else if self.form.key.has_node {
            KEY_NODES
        } else {
            (LEAF_BYTES - size_of::<Header>()) / 16
        };
        len > most || size_of::<Header>() + len * self.stride.0 > LEAF_BYTES
    }

    /// A new leaf with no pairs.
    pub(crate) fn empty<'op>(&self, step: &mut Step<'_, 'op>) -> Ptr<'op, Sorted> {
        // SAFETY: the step frees the pack unless it commits.
        Self::born(step, unsafe { self.open(Ptr::null()).part(0..0) }).link
    }

    /// Makes a change in a step, which retires the leaf. Returns what is left in two new leaves, if anything is. The
    /// caller calls [`Self::linked`] if the step succeeds.
    ///
    /// # Safety
    /// As for the type and for [`Step::retire`]. The change leaves no pair, or several.
    pub(crate) unsafe fn split<'op>(
        &'op self,
        step: &mut Step<'_, 'op>,
        spot: &Spot<'op, Sorted>,
        change: Change<'_>,
    ) -> Option<[Pack<'op, Sorted>; 2]> {
        // SAFETY: passed on to the caller. The changed copy is never linked.
        unsafe {
            let (op, old) = (step.op, self.open(spot.cell.value()));
            if self.recorder.is_some() {
                self.record(op, step.journal(), old.address(spot.at), change);
            }
            self.nodes(old.address(spot.at), change.takes(), |node| step.retired.push(node));
            Self::retire(step, old);
            if change.growth() != 0 {
                step.add(&self.count, change.growth() as i64);
            }
            let len = Some(old.len().wrapping_add_signed(change.growth())).filter(|&len| len > 0)?;
            let (changed, block) = Self::changed((old, old.block()), spot, change);
            // Splitting near the change leaves fuller leaves behind keys that come in order.
            let middle = spot.at.clamp(len.div_ceil(4), len - len.div_ceil(4));
            let halves = [0..middle, middle..len].map(|range| Self::born(step, changed.part(range)));
            block.into_iter().for_each(|block| block.free());
            Some(halves)
        }
    }
}
