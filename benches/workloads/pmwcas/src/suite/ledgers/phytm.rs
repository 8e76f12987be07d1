//! PHyTM's software path, with nothing emulated.

use anyhow::Result;

use super::{Clerk, Entry, Ledger, Size};
use crate::algorithms::phytm::Thread;
use crate::algorithms::{Phytm, Shape};
use crate::files::map_temporary;

pub fn create(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    let shape = Shape {
        words: size.keys as usize,
        block_bytes: size.block_bytes.max(8),
        threads: size.settings.threads,
    };
    let memory = map_temporary(&size.settings.dir, Phytm::bytes(shape), size.mode)?;
    Ok(Box::new(Phytm::open(memory, shape, None)))
}

impl Ledger for Phytm {
    fn clerk(&self, thread: usize) -> Box<dyn Clerk + '_> {
        Box::new(self.thread(thread))
    }
}

impl Clerk for Thread<'_> {
    fn add(&mut self, entries: &[Entry]) -> Result<()> {
        self.run(&mut |transaction| {
            entries.iter().try_for_each(|entry| {
                let old = transaction.read(entry.key as usize)?;
                transaction.write(entry.key as usize, old.wrapping_add(entry.amount))
            })
        });
        Ok(())
    }

    fn read(&mut self, entries: &mut [Entry]) -> Result<()> {
        self.run(&mut |transaction| {
            entries
                .iter_mut()
                .try_for_each(|entry| transaction.read(entry.key as usize).map(|value| entry.amount = value))
        });
        Ok(())
    }
}
