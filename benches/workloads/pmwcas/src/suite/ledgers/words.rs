//! The words of a root, changed by `Pool::run` or by a descriptor.

use anyhow::Result;
use txmedley::pool::{Block, Error, Pool, Word};

use super::{Clerk, Entry, Ledger, Size};
use crate::WORD_BYTES;

const ROOT: &str = "words";

#[derive(Clone, Copy)]
enum Way {
    Run,
    Descriptor,
}

struct Words {
    pool: Pool,
    /// The distance between counters, in words.
    stride: usize,
    way: Way,
}

impl Words {
    fn create(size: Size<'_>, way: Way) -> Result<Self> {
        let stride = (size.block_bytes / WORD_BYTES).max(1);
        let words = size.keys as usize * stride;
        let pool = size.settings.pool(words * WORD_BYTES, size.mode)?;
        pool.root(ROOT, words)?;
        Ok(Self { pool, stride, way })
    }
}

pub fn transactions(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    Ok(Box::new(Words::create(size, Way::Run)?))
}

pub fn descriptors(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    Ok(Box::new(Words::create(size, Way::Descriptor)?))
}

/// From its first transaction on, a pool keeps a history, which descriptors pay for too.
pub fn descriptors_with_history(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    let words = Words::create(size, Way::Descriptor)?;
    words.pool.run(|| Ok::<_, Error>(()))?;
    Ok(Box::new(words))
}

impl Ledger for Words {
    fn clerk(&self, _: usize) -> Box<dyn Clerk + '_> {
        Box::new(Thread { words: self, root: self.pool.find_root(ROOT).expect("made by create") })
    }
}

struct Thread<'a> {
    words: &'a Words,
    root: Block<'a>,
}

impl Thread<'_> {
    fn word(&self, entry: &Entry) -> Result<Word<'_>, Error> {
        self.root.word(entry.key as usize * self.words.stride)
    }
}

impl Clerk for Thread<'_> {
    fn add(&mut self, entries: &[Entry]) -> Result<()> {
        let pool = &self.words.pool;
        match self.words.way {
            Way::Run => Ok(pool.run(|| {
                entries.iter().try_for_each(|entry| {
                    let word = self.word(entry)?;
                    word.write(word.read()?.wrapping_add(entry.amount))
                })
            })?),
            Way::Descriptor => loop {
                let mut descriptor = pool.descriptor();
                for entry in entries {
                    let word = self.word(entry)?;
                    let old = word.read()?;
                    descriptor.add_word(word, old, old.wrapping_add(entry.amount))?;
                }
                if descriptor.execute()?.succeeded() {
                    return Ok(());
                }
            },
        }
    }

    fn read(&mut self, entries: &mut [Entry]) -> Result<()> {
        let mut read = || {
            entries
                .iter_mut()
                .try_for_each(|entry| self.word(entry)?.read().map(|value| entry.amount = value))
        };
        match self.words.way {
            Way::Run => Ok(self.words.pool.run(read)?),
            // Only the check reads this way, while nothing writes.
            Way::Descriptor => Ok(read()?),
        }
    }
}
