//! The words that a transaction has used, in order, with an index.
//!
//! A closure's loads miss the cache, and overlap only if few instructions lie between them. So the index is a sparse table of
//! positions, where most searches end at the first place, and a thread keeps it for its next transaction. One that only reads needs
//! no index, since its snapshot gives a word the same value each time.

use std::cell::Cell;

use super::layout::WORD_BYTES;
use crate::mwcas::Word;

/// The index has this many places at first, and is kept for reuse until it has more than the second number.
const FIRST_PLACES: usize = 1 << 10;
const MAX_KEPT_PLACES: usize = 1 << 13;
/// It has at least this many for each access that the list has room for.
const PLACES_PER_ACCESS: usize = 8;

/// Added to the offset of an access that no longer counts. No word has an odd one.
const FORGOTTEN: usize = 1;

/// A word that the transaction depends on.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) offset: usize,
    pub(super) seen: Word,
    pub(super) new: u64,
}

impl Access {
    #[inline]
    pub(super) fn is_write(&self) -> bool {
        self.new != self.seen.value
    }
}

/// The place in the index for a word that has no access. It is good until the next one is added.
pub(super) struct Vacancy(usize);

#[derive(Default)]
struct Buffers {
    list: Vec<Access>,
    /// Positions in the list plus `base`, with linear probing. Its length is a power of two.
    index: Vec<usize>,
    /// A place that holds less is empty. So raising it empties them all.
    base: usize,
}

thread_local! {
    static SPARE: Cell<Option<Buffers>> = const { Cell::new(None) };
}

pub(super) struct Accesses {
    buffers: Buffers,
    /// The accesses from this position on are not in the index, and may repeat others. The first search or write ends that.
    unindexed: usize,
}

impl Accesses {
    #[inline]
    pub(super) fn new() -> Self {
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let new = || Buffers { list: Vec::new(), index: vec![0; FIRST_PLACES], base: 1 };
        // The first is indexed, so that a closure which writes each word as it reads it has none to catch up with.
        Self { buffers: spare.unwrap_or_else(new), unindexed: 1 }
    }

    /// Where the search for a word begins.
    #[inline]
    fn home(&self, offset: usize) -> usize {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let hash = (offset as u64).wrapping_mul(GOLDEN_RATIO / WORD_BYTES as u64);
        hash.rotate_left(u32::BITS) as usize & self.buffers.index.len().wrapping_sub(1)
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        (place + 1) & (self.buffers.index.len() - 1)
    }

    /// The position of the word's access.
    #[inline]
    pub(super) fn find(&mut self, offset: usize) -> Result<usize, Vacancy> {
        let first = std::mem::replace(&mut self.unindexed, usize::MAX);
        if first < self.len() {
            self.index_from(first);
        }
        self.search(offset)
    }

    /// Drops those that repeat an earlier one.
    fn index_from(&mut self, first: usize) {
        let mut kept = first;
        for position in first..self.len() {
            let access = self.buffers.list[position];
            if let Err(Vacancy(place)) = self.search(access.offset) {
                (self.buffers.list[kept], self.buffers.index[place]) = (access, kept + self.buffers.base);
                kept += 1;
            }
        }
        self.buffers.list.truncate(kept);
    }

    #[inline]
    fn search(&self, offset: usize) -> Result<usize, Vacancy> {
        let mut place = self.home(offset);
        while let Some(position) = self.buffers.index[place].checked_sub(self.buffers.base) {
            match self.buffers.list[position].offset ^ offset {
                0 => return Ok(position),
                FORGOTTEN => break,
                _ => place = self.after(place),
            }
        }
        Err(Vacancy(place))
    }

    /// Returns the position of the new access.
    pub(super) fn add(&mut self, vacancy: Vacancy, offset: usize, seen: Word) -> usize {
        let position = self.buffers.list.len();
        self.fill(vacancy, offset, seen);
        if self.buffers.list.capacity() * PLACES_PER_ACCESS > self.buffers.index.len() {
            self.grow();
        }
        position
    }

    /// Adds an access if that takes no search and no memory, and returns whether it did.
    #[inline(always)]
    pub(super) fn add_at_once(&mut self, offset: usize, seen: Word) -> bool {
        let list = &mut self.buffers.list;
        if list.len() == list.capacity() {
            return false;
        }
        if list.len() >= self.unindexed {
            list.push(Access { offset, seen, new: seen.value });
            return true;
        }
        let place = self.home(offset);
        let is_vacant = self.buffers.index.get(place).is_some_and(|&held| held < self.buffers.base);
        is_vacant.then(|| self.fill(Vacancy(place), offset, seen)).is_some()
    }

    #[inline(always)]
    fn fill(&mut self, Vacancy(place): Vacancy, offset: usize, seen: Word) {
        let Buffers { list, index, base } = &mut self.buffers;
        let (place, position) = (&mut index[place], list.len() + *base);
        list.push(Access { offset, seen, new: seen.value });
        *place = position;
    }

    #[cold]
    fn grow(&mut self) {
        self.buffers.index = vec![0; (self.buffers.list.capacity() * PLACES_PER_ACCESS).next_power_of_two()];
        for position in 0..self.buffers.list.len() {
            let offset = self.buffers.list[position].offset;
            if offset & FORGOTTEN == 0
                && let Err(Vacancy(place)) = self.search(offset)
            {
                self.buffers.index[place] = position + self.buffers.base;
            }
        }
    }

    /// What the word of the access at `position` is to hold.
    #[inline]
    pub(super) fn value(&mut self, position: usize) -> &mut u64 {
        &mut self.buffers.list[position].new
    }

    /// The same for a write, if the latest access is the word's only one.
    #[inline(always)]
    pub(super) fn latest_value(&mut self, offset: usize) -> Option<&mut u64> {
        let is_indexed = self.len() <= self.unindexed;
        let latest = self.buffers.list.last_mut().filter(|access| is_indexed && access.offset == offset)?;
        self.unindexed = usize::MAX;
        Some(&mut latest.new)
    }

    /// For a word of a block that is the transaction's alone, and is being reused.
    pub(super) fn forget(&mut self, offset: usize) {
        if let Ok(position) = self.find(offset) {
            self.buffers.list[position].offset |= FORGOTTEN;
        }
    }

    /// Forgets those that are `chosen` by their offset, as it gives them.
    pub(super) fn take_out(&mut self, chosen: impl Fn(usize) -> bool) -> impl Iterator<Item = Access> {
        let counted = self.buffers.list.iter_mut().filter(|access| access.offset & FORGOTTEN == 0);
        counted
            .filter(move |access| chosen(access.offset))
            .map(|access| std::mem::replace(access, Access { offset: access.offset | FORGOTTEN, ..*access }))
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.buffers.list.len()
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = Access> {
        self.buffers.list.iter().copied().filter(|access| access.offset & FORGOTTEN == 0)
    }
}

impl Drop for Accesses {
    #[inline]
    fn drop(&mut self) {
        if self.buffers.index.len() > MAX_KEPT_PLACES {
            return;
        }
        self.buffers.base += self.buffers.list.len();
        self.buffers.list.clear();
        _ = SPARE.try_with(|spare| spare.set(Some(std::mem::take(&mut self.buffers))));
    }
}

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests {
    use std::collections::HashMap;

    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_index_agrees_with_a_map_through_forgetting_growth_and_reuse() {
        let mut rng = SmallRng::seed_from_u64(1);
        for steps in [300, 3, 5_000, 300, 30_000, 300] {
            let (mut accesses, mut model) = (Accesses::new(), HashMap::new());
            let offsets: Vec<_> = (0..steps / 2).map(|_| rng.random_range(1..1 << 30) * WORD_BYTES).collect();
            // Reads before the first search, some of them repeated.
            for &offset in offsets.iter().take(5).cycle().take(20) {
                if accesses.add_at_once(offset, Word::from_bits(0)) {
                    let position = model.len();
                    model.entry(offset).or_insert(position);
                }
            }
            for _ in 0..steps {
                let offset = offsets[rng.random_range(0..offsets.len())];
                let found = accesses.find(offset);
                assert_eq!(found.as_ref().ok(), model.get(&offset));
                match found {
                    Ok(_) if accesses.add_at_once(offset, Word::from_bits(0)) => {
                        panic!("{offset} has two accesses")
                    }
                    Ok(_) => (accesses.forget(offset), model.remove(&offset)).0,
                    Err(_) if accesses.add_at_once(offset, Word::from_bits(0)) => {
                        _ = model.insert(offset, accesses.buffers.list.len() - 1)
                    }
                    Err(vacancy) => {
                        _ = model.insert(offset, accesses.add(vacancy, offset, Word::from_bits(0)))
                    }
                }
            }
        }
    }
}
