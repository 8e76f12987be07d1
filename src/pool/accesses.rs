//! The words that a transaction has used, in order, with an index.
//!
//! A closure's loads miss the cache, and overlap only if few instructions lie between them. So the index is a sparse table of
//! positions, where most searches end at the first place, and a thread keeps it for its next transaction.

use std::cell::Cell;

use super::layout::WORD_BYTES;

/// The index has this many places at first, and is kept for reuse until it has more than the second number.
const FIRST_PLACES: usize = 1 << 10;
const MAX_KEPT_PLACES: usize = 1 << 14;
/// It grows when it has fewer than this many for each access.
const PLACES_PER_ACCESS: usize = 4;

/// Added to the offset of an access that no longer counts. No word has an odd one.
const FORGOTTEN: usize = 1;

/// A word that the transaction depends on. It writes the word if the two values differ.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) offset: usize,
    pub(super) old: u64,
    pub(super) new: u64,
}

/// The place in the index for a word that has no access. It is good until the next one is added.
pub(super) struct Vacancy(usize);

#[derive(Default)]
struct Buffers {
    list: Vec<Access>,
    /// Positions in the list plus 1, or 0, with linear probing. Its length is a power of two.
    index: Vec<usize>,
}

thread_local! {
    static SPARE: Cell<Option<Buffers>> = const { Cell::new(None) };
}

pub(super) struct Accesses(Buffers);

impl Accesses {
    #[inline]
    pub(super) fn new() -> Self {
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        Self(spare.unwrap_or_else(|| Buffers { list: Vec::new(), index: vec![0; FIRST_PLACES] }))
    }

    /// Where the search for a word begins.
    #[inline]
    fn home(&self, offset: usize) -> usize {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let hash = ((offset / WORD_BYTES) as u64).wrapping_mul(GOLDEN_RATIO);
        ((u128::from(hash) * self.0.index.len() as u128) >> u64::BITS) as usize
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        (place + 1) & (self.0.index.len() - 1)
    }

    /// The position of the word's access.
    #[inline(always)]
    pub(super) fn find(&self, offset: usize) -> Result<usize, Vacancy> {
        let mut place = self.home(offset);
        while let Some(position) = self.0.index[place].checked_sub(1) {
            match self.0.list[position].offset ^ offset {
                0 => return Ok(position),
                FORGOTTEN => break,
                _ => place = self.after(place),
            }
        }
        Err(Vacancy(place))
    }

    /// Returns the position of the new access.
    #[inline(always)]
    pub(super) fn add(&mut self, Vacancy(place): Vacancy, offset: usize, value: u64) -> usize {
        let position = self.0.list.len();
        self.0.list.push(Access { offset, old: value, new: value });
        self.0.index[place] = position + 1;
        if position * PLACES_PER_ACCESS >= self.0.index.len() {
            self.grow();
        }
        position
    }

    #[cold]
    fn grow(&mut self) {
        self.0.index = vec![0; 2 * self.0.index.len()];
        for position in 0..self.0.list.len() {
            let offset = self.0.list[position].offset;
            if offset & FORGOTTEN == 0
                && let Err(Vacancy(place)) = self.find(offset)
            {
                self.0.index[place] = position + 1;
            }
        }
    }

    /// What the word of the access at `position` is to hold.
    #[inline]
    pub(super) fn value(&mut self, position: usize) -> &mut u64 {
        &mut self.0.list[position].new
    }

    /// For a word of a block that is the transaction's alone, and is being reused.
    pub(super) fn forget(&mut self, offset: usize) {
        if let Ok(position) = self.find(offset) {
            self.0.list[position].offset |= FORGOTTEN;
        }
    }

    pub(super) fn writes(&self) -> impl Iterator<Item = Access> {
        self.0
            .list
            .iter()
            .copied()
            .filter(|access| access.old != access.new && access.offset & FORGOTTEN == 0)
    }
}

impl Drop for Accesses {
    #[inline]
    fn drop(&mut self) {
        if self.0.index.len() > MAX_KEPT_PLACES {
            return;
        }
        // Each access is in the run of used places that follows its home, and a run is emptied to its end.
        while let Some(Access { offset, .. }) = self.0.list.pop() {
            let mut place = self.home(offset);
            while std::mem::take(&mut self.0.index[place]) != 0 {
                place = self.after(place);
            }
        }
        _ = SPARE.try_with(|spare| spare.set(Some(std::mem::take(&mut self.0))));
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
            assert!(accesses.0.index.iter().all(|&place| place == 0));
            let offsets: Vec<_> = (0..steps / 2).map(|_| rng.random_range(1..1 << 30) * WORD_BYTES).collect();
            for _ in 0..steps {
                let offset = offsets[rng.random_range(0..offsets.len())];
                let found = accesses.find(offset);
                assert_eq!(found.as_ref().ok(), model.get(&offset));
                match found {
                    Ok(_) => (accesses.forget(offset), model.remove(&offset)).0,
                    Err(vacancy) => _ = model.insert(offset, accesses.add(vacancy, offset, 0)),
                }
            }
        }
    }
}
