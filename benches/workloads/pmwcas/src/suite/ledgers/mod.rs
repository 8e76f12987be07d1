//! Durable counters with transactions. A new contender is a file here, and an entry in a list.

mod phytm;
#[cfg(feature = "peers")]
mod redb;
mod tree;
mod words;

use anyhow::Result;
use txmedley::pool::FlushMode;

use super::Settings;

/// A name, and how to make a ledger of zeros. The last of a list is its baseline.
pub type Kind = (&'static str, fn(Size<'_>) -> Result<Box<dyn Ledger>>);

pub const THREE_WORDS: &[Kind] = &[
    ("Pool::run", words::transactions),
    ("descriptor, after a run", words::descriptors_with_history),
    ("descriptor", words::descriptors),
];
pub const YCSB: &[Kind] = &[("Pool::run", words::transactions), ("PHyTM, software path", phytm::create)];
pub const TRANSFERS: &[Kind] = &[
    ("Pool::run, BwTree", tree::create),
    ("Pool::run, words", words::transactions),
    #[cfg(feature = "peers")]
    ("redb", redb::create),
];

#[derive(Clone, Copy)]
pub struct Size<'a> {
    pub settings: &'a Settings,
    pub keys: u32,
    /// The least distance between the counters of an array. With 0 they are as close as the contender allows.
    pub block_bytes: usize,
    pub mode: FlushMode,
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u32,
    pub amount: u64,
}

pub trait Ledger: Sync {
    /// The access of thread number `thread`. Each number is in use at most once at a time.
    fn clerk(&self, thread: usize) -> Box<dyn Clerk + '_>;
}

/// Each call is one transaction.
pub trait Clerk {
    /// Adds each amount to its key, wrapping, and durably.
    fn add(&mut self, entries: &[Entry]) -> Result<()>;
    /// Sets each amount to what its key holds.
    fn read(&mut self, entries: &mut [Entry]) -> Result<()>;
}
