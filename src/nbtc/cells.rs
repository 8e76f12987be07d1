//! A plain multi-word CAS.

use std::fmt;

use super::{Anchor, CasObj, Conflict};
use crate::TxManager;

/// One word of a [`Cells::compare_and_swap`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Swap {
    /// Which cell.
    pub index: usize,
    /// What it must hold.
    pub old: u64,
    /// What it gets.
    pub new: u64,
}

/// A fixed array of words, any number of which can be swapped at once, alone or as part of a transaction.
/// Clones share the words.
///
/// ```
/// use txmedley::TxManager;
/// use txmedley::nbtc::{Cells, Swap};
///
/// let cells = Cells::new(&TxManager::new(), [10, 0]);
/// let transfer = [Swap { index: 0, old: 10, new: 7 }, Swap { index: 1, old: 0, new: 3 }];
/// assert!(cells.compare_and_swap(&transfer));
/// assert!(!cells.compare_and_swap(&transfer));
/// assert_eq!((cells.load(0), cells.load(1)), (7, 3));
/// ```
#[derive(Clone)]
pub struct Cells {
    anchor: Anchor<Box<[CasObj]>>,
}

impl Cells {
    /// One cell for each value.
    #[must_use]
    pub fn new(tx: &TxManager, values: impl IntoIterator<Item = u64>) -> Self {
        // SAFETY: the operations use only the root's cells, and no pointers.
        Self { anchor: unsafe { Anchor::new(tx, values.into_iter().map(CasObj::new).collect()) } }
    }

    /// The number of cells.
    #[must_use]
    pub fn len(&self) -> usize {
        self.anchor.root().len()
    }

    /// Whether there are no cells.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of one cell.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[must_use]
    pub fn load(&self, index: usize) -> u64 {
        self.anchor.operate(|op, cells| op.read(&cells[index]))
    }

    /// If every cell holds its `old`, gives each its `new` and returns `true`. It returns `false` only if some
    /// cell held something else.
    ///
    /// # Panics
    /// If an index is out of range or appears twice. Nothing is changed.
    #[must_use = "the swap may have failed"]
    pub fn compare_and_swap(&self, swaps: &[Swap]) -> bool {
        self.check(swaps);
        self.anchor.operate(|op, cells| {
            loop {
                let mut differing = None;
                let outcome = op.step(|step| {
                    for swap in swaps {
                        let seen = op.load(&cells[swap.index]);
                        if seen.value() != swap.old {
                            differing = Some(seen);
                            return Err(Conflict);
                        }
                        step.cas(seen, swap.new);
                    }
                    Ok(())
                });
                if outcome.is_ok() || differing.is_some_and(|seen| op.confirm(seen).is_ok()) {
                    return outcome.is_ok();
                }
            }
        })
    }

    fn check(&self, swaps: &[Swap]) {
        if let Some(swap) = swaps.iter().find(|swap| swap.index >= self.len()) {
            panic!("txmedley: there is no cell {} among {}", swap.index, self.len());
        }
        if !swaps.is_sorted_by(|a, b| a.index < b.index) {
            let mut indexes: smallvec::SmallVec<[usize; 32]> = swaps.iter().map(|swap| swap.index).collect();
            indexes.sort_unstable();
            if let Some(pair) = indexes.windows(2).find(|pair| pair[0] == pair[1]) {
                panic!("txmedley: cell {} appears twice in one compare_and_swap", pair[0]);
            }
        }
    }
}

impl fmt::Debug for Cells {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values: Vec<u64> =
            self.anchor.transact(|op, cells| cells.iter().map(|cell| op.read(cell)).collect());
        f.debug_list().entries(values).finish()
    }
}
