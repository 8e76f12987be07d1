//! Transactions on ledgers, and the check of what they leave.

use std::hint::black_box;

use anyhow::Result;
use txmedley::pool::FlushMode;

use super::ledgers::{Entry, Kind, Ledger, Size};
use super::race::{Comparison, Done, Draws, Operate, Rival, race};

/// The most keys in a transaction that checks a ledger.
const BATCH: usize = 256;
/// Keys are distinct in a transaction this narrow, as a descriptor needs. In a wider one, a repeat is rare and does no
/// harm.
const DISTINCT_KEYS: usize = 3;

/// Which transactions the threads run. Each number is how many keys one has; they are chosen uniformly.
#[derive(Clone, Copy)]
pub enum Mix {
    /// Adds 1 to each key.
    Updates(usize),
    Queries {
        first_thread: usize,
        others: usize,
    },
    /// An update or a query, by the toss of a coin.
    Even(usize),
    /// Moves 1 from one key to another.
    Transfers,
}

#[derive(PartialEq, Eq)]
enum Action {
    Read,
    Add,
}

impl Mix {
    fn draw(self, thread: usize, mut draws: Draws, keys: u32, entries: &mut Vec<Entry>) -> Action {
        let (action, width) = match self {
            Self::Updates(width) => (Action::Add, width),
            Self::Queries { first_thread, others } => {
                (Action::Read, if thread == 0 { first_thread } else { others })
            }
            Self::Even(width) => (if draws.below(2) == 0 { Action::Read } else { Action::Add }, width),
            Self::Transfers => (Action::Add, 2),
        };
        entries.clear();
        while entries.len() < width {
            let key = draws.below(keys);
            if width > DISTINCT_KEYS || entries.iter().all(|entry| entry.key != key) {
                entries.push(Entry { key, amount: 1 });
            }
        }
        if let Self::Transfers = self {
            entries[0].amount = 1_u64.wrapping_neg();
        }
        action
    }

    pub fn compare(self, name: &'static str, size: Size<'_>, books: &mut [Book]) -> Result<Comparison> {
        let rivals = books.iter_mut().map(|book| Box::new(Posting { book, mix: self }) as Box<dyn Rival>);
        race(name, size.keys, size.settings, &mut rivals.collect::<Vec<_>>())
    }
}

/// A ledger, and what each of its keys should hold.
pub struct Book {
    name: &'static str,
    ledger: Box<dyn Ledger>,
    expected: Vec<u64>,
}

impl Book {
    pub fn open_all(kinds: &[Kind], size: Size<'_>) -> Result<Vec<Self>> {
        kinds.iter().map(|kind| Self::open(kind, size)).collect()
    }

    fn open(&(name, create): &Kind, size: Size<'_>) -> Result<Self> {
        let (ledger, mut expected) = (create(size)?, vec![0; size.keys as usize]);
        // Writes to every page, so that no run pays for page faults. With `msync`, each write faults anyway.
        if size.mode != FlushMode::Msync {
            let mut clerk = ledger.clerk(0);
            for key in (0..size.keys).step_by(4096 / size.block_bytes.max(16)) {
                clerk.add(&[Entry { key, amount: 1 }])?;
                expected[key as usize] = 1;
            }
        }
        Ok(Self { name, ledger, expected })
    }

    fn is_right(&self) -> Result<bool> {
        let (mut clerk, mut entries) = (self.ledger.clerk(0), Vec::new());
        for (first, expected) in (0..).step_by(BATCH).zip(self.expected.chunks(BATCH)) {
            entries.clear();
            entries.extend((first..).take(expected.len()).map(|key| Entry { key, amount: 0 }));
            clerk.read(&mut entries)?;
            if !entries.iter().map(|entry| &entry.amount).eq(expected) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

struct Posting<'a> {
    book: &'a mut Book,
    mix: Mix,
}

impl Rival for Posting<'_> {
    fn name(&self) -> &'static str {
        self.book.name
    }

    fn thread(&self, thread: usize) -> Operate<'_> {
        let (mut clerk, mut entries) = (self.book.ledger.clerk(thread), Vec::new());
        let (mix, keys) = (self.mix, self.book.expected.len() as u32);
        Box::new(move |draws| match mix.draw(thread, draws, keys, &mut entries) {
            Action::Read => clerk.read(black_box(&mut entries)),
            Action::Add => clerk.add(&entries),
        })
    }

    fn check(&mut self, done: Done<'_>) -> Result<bool> {
        let (expected, mut entries) = (&mut self.book.expected, Vec::new());
        for (thread, draws) in done {
            if self.mix.draw(thread, draws, expected.len() as u32, &mut entries) == Action::Add {
                for entry in &entries {
                    expected[entry.key as usize] = expected[entry.key as usize].wrapping_add(entry.amount);
                }
            }
        }
        self.book.is_right()
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Settings, ledgers};
    use super::*;

    #[test]
    fn the_check_of_a_ledger_notices_one_stray_transfer() {
        let (dir, length) = (std::env::temp_dir(), std::time::Duration::ZERO);
        let settings = Settings { dir, threads: 1, repeats: 1, length, seed: 1, shrink: 1 };
        let book = Book::open(&ledgers::YCSB[0], settings.size(300, 0, FlushMode::Msync)).unwrap();
        assert!(book.is_right().unwrap());
        book.ledger
            .clerk(0)
            .add(&[Entry { key: 298, amount: u64::MAX }, Entry { key: 299, amount: 1 }])
            .unwrap();
        assert!(!book.is_right().unwrap());
    }
}
