//! dashmap, which has locks and no transactions, commits together with a `Queue` by boosting.

use std::error::Error;
use std::thread;

use dashmap::DashMap;
use txmedley::nbtc::{Boosted, Conflict};
use txmedley::{Queue, TxManager};

const ACCOUNTS: u32 = 8;
const OPENING_BALANCE: i64 = 100;

struct Balances(Boosted<DashMap<u32, i64>>);

impl Balances {
    /// Returns the new balance.
    fn add(&self, account: u32, amount: i64) -> Result<i64, Conflict> {
        let add = move |map: &DashMap<u32, i64>, amount| {
            *map.entry(account).and_modify(|sum| *sum += amount).or_insert(amount)
        };
        self.0.with(&account, |map, inverses| {
            inverses.push(move |map| _ = add(map, -amount));
            add(map, amount)
        })
    }
}

fn main() -> Result<(), Conflict> {
    let tx = TxManager::new();
    let (balances, receipts) = (Balances(Boosted::new(&tx, DashMap::new())), Queue::new(&tx));
    for account in 0..ACCOUNTS {
        balances.add(account, OPENING_BALANCE)?;
    }

    // The accounts are locked in any order. A `Conflict` reruns the closure, and does not come out of `try_run`.
    let pay = |from, to, amount| -> Result<(), Box<dyn Error>> {
        tx.try_run(|| {
            receipts.push((from, to, amount));
            balances.add(to, amount)?;
            if balances.add(from, -amount)? < 0 { Err("too poor".into()) } else { Ok(()) }
        })
    };
    thread::scope(|scope| {
        for step in [1, 3, 5, 7] {
            scope.spawn(move || {
                for turn in 0..5_000 {
                    let refusal = pay(turn % ACCOUNTS, (turn + step) % ACCOUNTS, (turn % 90).into()).err();
                    assert!(refusal.is_none_or(|why| why.to_string() == "too poor"));
                }
            });
        }
    });

    let mut by_receipts = [OPENING_BALANCE; ACCOUNTS as usize];
    for (from, to, amount) in &receipts {
        by_receipts[from as usize] -= amount;
        by_receipts[to as usize] += amount;
    }
    for (account, expected) in (0..).zip(by_receipts) {
        assert_eq!(balances.add(account, 0)?, expected);
    }
    println!("dashmap agrees with all {} receipts", receipts.len());
    Ok(())
}
