//! Moves money between accounts on several threads. A transfer happens whole or not at all.

use std::thread;

use txmedley::{HashMap, Queue, TxManager};

const ACCOUNTS: u32 = 8;
const OPENING_BALANCE: u64 = 100;

#[derive(Clone, Copy)]
struct Transfer {
    from: u32,
    to: u32,
    amount: u64,
}

#[derive(Debug, PartialEq)]
enum Refusal {
    NoSuchAccount(u32),
    InsufficientFunds,
}

struct Bank {
    tx: TxManager,
    balances: HashMap<u32, u64>,
    ledger: Queue<Transfer>,
}

impl Bank {
    fn transfer(&self, transfer: Transfer) -> Result<(), Refusal> {
        let Transfer { from, to, amount } = transfer;
        self.tx.try_run(|| {
            let balance = self.balances.get(&from).ok_or(Refusal::NoSuchAccount(from))?;
            self.balances.set(from, balance.checked_sub(amount).ok_or(Refusal::InsufficientFunds)?);
            // If this fails, the withdrawal above is undone.
            self.balances.modify(&to, |balance| *balance += amount).ok_or(Refusal::NoSuchAccount(to))?;
            self.ledger.push(transfer);
            Ok(())
        })
    }

    /// An iterator shows one snapshot, so no transfer is ever counted half done.
    fn total(&self) -> u64 {
        self.balances.values().sum()
    }
}

fn main() {
    let tx = TxManager::new();
    let bank = &Bank { balances: HashMap::new(&tx), ledger: Queue::new(&tx), tx };
    (0..ACCOUNTS).for_each(|account| bank.balances.set(account, OPENING_BALANCE));
    let total = bank.total();

    assert_eq!(bank.transfer(Transfer { from: 0, to: 99, amount: 10 }), Err(Refusal::NoSuchAccount(99)));
    assert_eq!(bank.balances.get(&0), Some(OPENING_BALANCE));

    thread::scope(|scope| {
        for teller in 1..=4 {
            scope.spawn(move || {
                for turn in 0..10_000 {
                    let (from, to) = (turn % ACCOUNTS, (turn + teller) % ACCOUNTS);
                    let result = bank.transfer(Transfer { from, to, amount: u64::from(turn % 61) });
                    assert!(matches!(result, Ok(()) | Err(Refusal::InsufficientFunds)));
                    assert_eq!(bank.total(), total);
                }
            });
        }
    });

    // The ledger is in commit order, so replaying it overdraws nobody and gives today's balances.
    let mut replayed = [OPENING_BALANCE; ACCOUNTS as usize];
    for Transfer { from, to, amount } in bank.ledger.iter() {
        replayed[from as usize] = replayed[from as usize].checked_sub(amount).expect("no overdraft");
        replayed[to as usize] += amount;
    }
    assert!(bank.balances.iter().all(|(account, balance)| balance == replayed[account as usize]));
    println!("{} transfers made, and the bank still holds {total}", bank.ledger.len());
}
