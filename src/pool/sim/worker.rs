//! A persistent multi-word CAS, as the crash test and the benchmark drive it.

/// One word of a multi-word CAS, by its number.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    /// Which word.
    pub word: usize,
    /// What it must hold.
    pub expected: u64,
    /// What it is to hold.
    pub desired: u64,
}

/// One thread's access to an array of persistent words. Values have at most 60 bits.
pub trait Worker {
    /// Comes before the reads and swaps of one operation.
    fn enter(&mut self) {}
    /// Comes after them.
    fn leave(&mut self) {}
    /// Reads a word.
    fn read(&mut self, word: usize) -> u64;
    /// Swaps distinct words, which are given in ascending order.
    fn swap(&mut self, changes: &[Change]) -> bool;
}
