//! The barriers of a transaction that meets no other.

use std::sync::Arc;

use anyhow::{Context, Result};
use serde::Serialize;
use txmedley::pool::{Error, FlushMode};

use super::Settings;
use crate::WORD_BYTES;
use crate::trial::Counter;

/// A small transaction, a full descriptor, and far more than that.
const WIDTHS: [usize; 3] = [3, 48, 1000];
const TRANSACTIONS: u32 = 100;

#[derive(Serialize)]
pub struct Barriers {
    pub words: usize,
    pub barriers_per_transaction: f64,
    pub data_is_right: bool,
}

pub fn count(settings: &Settings) -> Result<Vec<Barriers>> {
    let count = |words| {
        let mut pool = settings.pool(words * WORD_BYTES, FlushMode::WriteBack)?;
        pool.memory_mut().context("the pool has another handle")?.set_probe(Some(Arc::new(Counter)));
        let root = pool.root("words", words)?;
        let increment = || {
            pool.run(|| (0..words).try_for_each(|word| root.word(word)?.write(root.word(word)?.read()? + 1)))
        };
        // The first may prepare the pool for transactions.
        increment()?;
        let before = Counter::this_thread().barriers;
        (0..TRANSACTIONS).try_for_each(|_| increment())?;
        let barriers = Counter::this_thread().barriers - before;
        let values = (0..words).map(|word| root.word(word)?.read()).collect::<Result<Vec<_>, Error>>()?;
        Ok(Barriers {
            words,
            barriers_per_transaction: barriers as f64 / f64::from(TRANSACTIONS),
            data_is_right: values.iter().all(|&value| value == u64::from(TRANSACTIONS) + 1),
        })
    };
    WIDTHS.into_iter().map(count).collect()
}
