//! A set of serials. They come in runs, so it keeps a bitmap for each page of them.

use foldhash::HashMap;

use crate::store::format::Serial;

const PAGE_WORDS: usize = 8;
const PAGE_BITS: u64 = 64 * PAGE_WORDS as u64;

#[derive(Default)]
pub struct SerialSet {
    pages: HashMap<u64, [u64; PAGE_WORDS]>,
}

#[inline]
fn locate(Serial(serial): Serial) -> (u64, usize, u64) {
    (serial / PAGE_BITS, (serial % PAGE_BITS / 64) as usize, 1 << (serial % 64))
}

impl SerialSet {
    /// Returns whether the serial is new.
    #[inline]
    pub fn insert(&mut self, serial: Serial) -> bool {
        let (page, word, bit) = locate(serial);
        let word = &mut self.pages.entry(page).or_default()[word];
        std::mem::replace(word, *word | bit) & bit == 0
    }

    /// Returns whether the serial was there.
    #[inline]
    pub fn remove(&mut self, serial: Serial) -> bool {
        let (page, word, bit) = locate(serial);
        let word = self.pages.get_mut(&page).map(|words| &mut words[word]);
        word.is_some_and(|word| std::mem::replace(word, *word & !bit) & bit != 0)
    }

    #[inline]
    pub fn contains(&self, serial: Serial) -> bool {
        let (page, word, bit) = locate(serial);
        self.pages.get(&page).is_some_and(|words| words[word] & bit != 0)
    }

    pub fn union(mut self, other: Self) -> Self {
        for (page, theirs) in other.pages {
            let ours = self.pages.entry(page).or_default();
            ours.iter_mut().zip(theirs).for_each(|(our, their)| *our |= their);
        }
        self
    }

    /// A serial above every one in the set.
    pub fn end(&self) -> Serial {
        Serial(self.pages.keys().max().map_or(0, |page| (page + 1) * PAGE_BITS))
    }

    pub fn memory_bytes(&self) -> usize {
        self.pages.capacity() * 8 * (PAGE_WORDS + 1)
    }
}
