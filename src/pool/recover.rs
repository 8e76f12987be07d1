//! Rolls each descriptor forward or back. It reads the descriptors and the words that they name, and nothing
//! whose size depends on the pool's.

use std::io;

use super::error::Damage;
use super::layout::Layout;
use super::log::{self, Entry, Head, Mark, Record};
use super::memory::Memory;
use super::spill;
use crate::mwcas::Word;

/// What the descriptors say. Reading it changes nothing, so a damaged pool can be refused untouched.
pub(super) struct Recovery {
    used: Vec<(Record, Head)>,
    /// The entries of whole, committed descriptors, as the words that they release.
    redo: Vec<(usize, Word)>,
}

impl Recovery {
    /// A failure gives the offset of the damaged descriptor.
    pub(super) fn plan(memory: &Memory, layout: Layout) -> Result<Self, (usize, Damage)> {
        let heads = Record::all().map(|record| (record, record.head(memory)));
        let used: Vec<_> = heads.filter(|&(_, head)| head != Head::EMPTY).collect();
        let mut redo = Vec::new();
        for &(record, head) in used.iter().filter(|&&(record, head)| record.is_sealed(memory, head)) {
            for Entry { offset, desired } in
                spill::expand(memory, layout, record.entries(memory, head).collect())
            {
                if !layout.is_word(offset) {
                    return Err((record.offset(), Damage::Descriptor));
                }
                redo.push((offset, Word::settled(desired, head.stamp())));
            }
        }
        redo.sort_by_key(|&(offset, word)| (offset, word.meta));
        Ok(Self { used, redo })
    }

    /// What the word at `offset` holds after rolling forward.
    pub(super) fn word(&self, memory: &Memory, offset: usize) -> Word {
        let found = Word::from_bits(memory.load_wide(offset));
        match self.redo[..self.redo.partition_point(|&(other, _)| other <= offset)].last() {
            Some(&(other, newest)) if other == offset && log::stamp_of(newest) > log::stamp_of(found) => {
                newest
            }
            _ => found,
        }
    }

    /// Every step may be repeated, so a crash in here needs no special care.
    pub(super) fn apply(self, memory: &Memory, layout: Layout) -> io::Result<()> {
        // Most words are right already, and a write would cost a second page fault.
        let set = |offset, new: Word| {
            let old = memory.load_wide(offset);
            if old != new.bits() {
                _ = memory.cas_wide(offset, old, new.bits());
            }
        };

        // After a killed process or a failed flush, what the descriptors show may not be on the medium yet.
        self.used.iter().flat_map(|&(record, head)| record.lines(head)).for_each(|line| memory.touch(line));
        Record::all().for_each(|record| record.write_back(memory, record.head(memory)));
        memory.barrier()?;
        if self.used.is_empty() {
            return Ok(());
        }

        for &(offset, _) in &self.redo {
            set(offset, self.word(memory, offset));
            memory.touch(offset);
            memory.write_back(offset);
        }
        // A mark whose descriptor never reached the medium is left to whoever meets it (P5).
        for &(record, head) in &self.used {
            for entry in record.entries(memory, head).filter(|entry| layout.is_word(entry.offset)) {
                let word = Word::from_bits(memory.load_wide(entry.offset));
                if word.is_held() && Mark::of(word) == Mark::By(record) {
                    set(entry.offset, log::unmarked(word));
                }
            }
        }
        memory.barrier()?;

        // A torn descriptor must go for good, or a later commit might supply the very lines that it lacks.
        for &(record, _) in &self.used {
            record.set_head(memory, Head::EMPTY);
            record.write_back(memory, Head::EMPTY);
        }
        memory.barrier()
    }
}
