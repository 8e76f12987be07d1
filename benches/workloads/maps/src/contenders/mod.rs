//! The contenders of `micro` and `ycsb`. A new one is a file here, and its name in the list.

use std::path::Path;

use anyhow::{Context, Result};
use bench_harness::contender::Contender;

use crate::map::{Entry, Map, Numbers, Open, Pair, Records, Room};

bench_harness::register! { Entry:
    built_in,
    published,
    untransformed,
    locked,
    skiplist,
    peers,
}

/// A kind of pair that contenders hold.
pub trait Held: Pair + Sized {
    fn opener(entry: &Entry) -> Option<Open<Self>>;
}

impl Held for Numbers {
    fn opener(entry: &Entry) -> Option<Open<Self>> {
        Some(entry.numbers)
    }
}

impl Held for Records {
    fn opener(entry: &Entry) -> Option<Open<Self>> {
        entry.records
    }
}

fn opener<P: Held>(contender: Contender) -> Option<Open<P>> {
    entries().into_iter().find(|entry| entry.contender.name == contender.name).and_then(P::opener)
}

/// Why `contender` cannot be a map of such pairs, if it cannot.
pub fn misfit<P: Held>(contender: Contender) -> Option<&'static str> {
    opener::<P>(contender).is_none().then_some("it has no map of such keys and values")
}

/// An empty map, for `expected` pairs.
pub fn open<P: Held>(
    contender: Contender,
    expected: u64,
    directory: Option<&Path>,
) -> Result<Box<dyn Map<P>>> {
    let open =
        opener(contender).with_context(|| format!("{contender} has no map of such keys and values"))?;
    open(Room { expected, directory })
}
