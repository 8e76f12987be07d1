//! scc and txmap, in the works that need only one map.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::RandomState;
use txmap::{PreparedTxBuilder, PreparedTxOperationsBuilder, TxResult};

use self::schemas::{Count, CountKeys, CountParams, Transfer, TransferKeys, TransferParams};
use crate::contenders::peers::txmap::{Sharded, open};
use crate::contenders::peers::{SCC, TXMAPS};
use crate::everyday::{Accounts, Entry, entry};
use bench_harness::System;
use bench_harness::contender::Contender;

pub const ENTRIES: &[Entry] = &[
    entry!(SCC, Scc::default()),
    entry!(TXMAPS[0], Txmap::new(TXMAPS[0])),
    entry!(TXMAPS[1], Txmap::new(TXMAPS[1])),
    entry!(TXMAPS[2], Txmap::new(TXMAPS[2])),
];

/// Every insert writes it, so it shares its cache line with nothing.
#[derive(Default)]
#[repr(align(128))]
struct Counter(AtomicU64);

/// The two steps of a transaction are each atomic, but not together.
#[derive(Default)]
pub struct Scc {
    map: scc::HashMap<u64, u64, RandomState>,
    count: Counter,
}

impl System for Scc {}

impl Accounts for Scc {
    fn insert(&self, key: u64, value: u64) {
        self.map.upsert_sync(key, value);
    }

    #[inline]
    fn get(&self, key: u64) -> Option<u64> {
        self.map.read_sync(&key, |_, &value| value)
    }

    fn transfer(&self) -> impl Fn(u64, u64) {
        |from, to| {
            self.map.update_sync(&from, |_, balance| *balance -= 1);
            self.map.update_sync(&to, |_, balance| *balance += 1);
        }
    }

    fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64> {
        |key, value| {
            self.count.0.fetch_add(1, Relaxed);
            self.map.upsert_sync(key, value)
        }
    }

    fn count(&self) -> u64 {
        self.count.0.load(Relaxed)
    }
}

#[allow(unused_imports, reason = "the macro exports every type that it makes")]
mod schemas {
    txmap::tx_schema! { Transfer, keys: [from, to], params: {}, state: {} }
    txmap::tx_schema! { Count, keys: [key, count], params: { value: u64 }, state: { old: Option<u64> } }
}

/// Runs prepared transactions, which are its fastest.
pub struct Txmap(Sharded<u64, u64>);

impl Txmap {
    /// A transaction covers only one map, so the count is under this key.
    const COUNT: u64 = u64::MAX;

    pub fn new(contender: Contender) -> Self {
        let map = open(contender);
        map.insert(Self::COUNT, 0);
        Self(map)
    }
}

impl System for Txmap {}

impl Accounts for Txmap {
    fn insert(&self, key: u64, value: u64) {
        self.0.insert(key, value);
    }

    #[inline]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get_copied(&key)
    }

    fn transfer(&self) -> impl Fn(u64, u64) {
        let prepared = (self.0.prepared_tx(&Transfer::SCHEMA))
            .modify(Transfer::from, |_, balance, _, _| *balance -= 1)
            .modify(Transfer::to, |_, balance, _, _| *balance += 1)
            .into_transaction();
        move |from, to| drop(prepared.execute(TransferKeys { from, to }, TransferParams {}))
    }

    fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64> {
        let prepared = (self.0.prepared_tx(&Count::SCHEMA))
            .modify(Count::key, |_, held, new, state| state.old = Some(std::mem::replace(held, new.value)))
            .modify(Count::count, |_, count, _, _| *count += 1)
            .into_transaction();
        move |key, value| match prepared.execute(CountKeys { key, count: Self::COUNT }, CountParams { value })
        {
            TxResult::Completed { state } | TxResult::RequirementNotMet { state, .. } => state.old,
        }
    }

    fn count(&self) -> u64 {
        self.get(Self::COUNT).unwrap_or(0)
    }
}
