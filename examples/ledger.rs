//! A ledger that survives being killed.
//!
//! Run it, kill it at any moment, and run it again: the books balance, and hold every transfer that it had
//! reported as safe.
//!
//!     cargo run --release --example ledger -- ledger.db [TRANSFERS]

use std::error::Error;
use std::process::ExitCode;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};
use txmedley::{HashMap, Queue, Store, TxCell};

const ACCOUNTS: u64 = 100;
const OPENING_BALANCE: u64 = 1_000;
const RECENT_TRANSFERS: usize = 5;
const TRANSFERS_PER_SYNC: u64 = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Transfer {
    from: u64,
    to: u64,
    amount: u64,
}

struct Ledger {
    balances: HashMap<u64, u64>,
    recent: Queue<Transfer>,
    count: TxCell<u64>,
}

impl Ledger {
    fn open(store: &Store) -> Result<Self, txmedley::store::Error> {
        let ledger = Self {
            balances: HashMap::open(store, "balances")?,
            recent: Queue::open(store, "recent")?,
            count: TxCell::open(store, "count", 0)?,
        };
        // One transaction, so a crash leaves all the accounts or none.
        store.run(|| {
            for account in 0..ACCOUNTS {
                ledger.balances.insert_if_absent(account, OPENING_BALANCE);
            }
        })?;
        Ok(ledger)
    }

    /// Moves up to `amount`. Its four writes join the caller's transaction.
    fn transfer(&self, from: u64, to: u64, amount: u64) {
        let amount = amount.min(self.balances.get(&from).unwrap_or(0));
        self.balances.modify(&from, |balance| *balance -= amount);
        self.balances.modify(&to, |balance| *balance += amount);
        self.count.modify(|count| *count += 1);
        self.recent.push(Transfer { from, to, amount });
        if self.recent.len() > RECENT_TRANSFERS {
            self.recent.pop();
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let path = args.next().ok_or("usage: ledger DIRECTORY [TRANSFERS]")?;
    let transfers = args.next().map_or(Ok(1_000_000), |text| text.parse::<u64>());
    let transfers = transfers.map_err(|cause| format!("TRANSFERS is not a count: {cause}"))?;

    let store = Store::open(path)?;
    let ledger = Ledger::open(&store)?;
    let total: u64 = ledger.balances.values().sum();
    assert_eq!(total, ACCOUNTS * OPENING_BALANCE, "money has appeared or vanished");
    println!("opened after {} transfers; the accounts add up to {total}", ledger.count.get());

    let mut rng = SmallRng::seed_from_u64(ledger.count.get());
    for done in 1..=transfers {
        let (from, to) = (rng.random_range(0..ACCOUNTS), rng.random_range(0..ACCOUNTS));
        let amount = rng.random_range(1..100);
        store.run(|| ledger.transfer(from, to, amount))?;
        if done % TRANSFERS_PER_SYNC == 0 || done == transfers {
            store.sync()?;
            println!("{} transfers are safe", ledger.count.get());
        }
    }
    ledger.recent.iter().for_each(|transfer| println!("{transfer:?}"));
    Ok(store.close()?)
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
