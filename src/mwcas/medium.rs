//! What the protocol asks of the memory that it runs on.

use std::ops::Range;

use super::{Failure, Stamp, Status, Word};

/// Where cells and descriptors live, as one thread sees them.
pub(crate) trait Medium {
    /// Names a cell.
    type Place: Copy;
    /// Another thread's descriptor, met in a cell.
    type Rival: Rival<Self>;

    /// How often to reload a held cell before looking at its descriptor. Most owners finish in this time,
    /// and the look would cost them a cache miss.
    const GRACE_SPINS: u32;

    fn load(&self, place: Self::Place) -> Word;

    /// On failure, returns what the cell holds.
    fn compare_exchange(&self, place: Self::Place, old: Word, new: Word) -> Result<(), Word>;

    /// The descriptor that `held`, just loaded from `place`, refers to. `None` if it has been reused, which
    /// means that the cell has changed (R6).
    fn rival(&self, place: Self::Place, held: Word) -> Option<Self::Rival>;
}

/// One entry of another thread's descriptor, and this thread's wait for it.
pub(crate) trait Rival<M: Medium + ?Sized> {
    /// `None` if the descriptor has been reused.
    fn status(&self, medium: &M) -> Option<Status>;

    /// The cell's old word, if the descriptor has certainly not taken its stamp yet. A reader may then use it.
    fn pass(&self) -> Option<Word> {
        None
    }

    /// Pauses, or returns `false` once the owner has had its time.
    fn wait(&mut self, medium: &M) -> bool;

    /// Changes the status from undecided to aborted, if it is still undecided.
    fn abort(&self, medium: &M);

    /// Called with the decision before this thread acts on it. After an error it does not act.
    fn persist_decision(&self, _medium: &M, _decision: Status) -> Result<(), Failure> {
        Ok(())
    }

    /// What the cell becomes (R4).
    fn released(&self, decision: Status) -> Word;
}

/// The calling thread's own descriptor. The hooks that do nothing by default are where a persistent medium
/// writes back and fences.
pub(crate) trait Descriptor<M: Medium> {
    /// Names one of its entries.
    type Entry: Copy + Eq;

    /// From the first to just past the last. There is at least one.
    fn entries(&self) -> Range<Self::Entry>;

    fn after(entry: Self::Entry) -> Self::Entry;

    fn place(&self, entry: Self::Entry) -> M::Place;

    /// Whether `held` refers to an entry of this descriptor.
    fn owns(&self, held: Word) -> bool;

    /// The entry's old word, if it is known beforehand.
    fn expected(&self, _entry: Self::Entry) -> Option<Word> {
        None
    }

    /// If the entry may replace the settled word `current`: records it as the entry's old word and returns
    /// the held word to install. May be called again for the same entry until the install succeeds.
    fn propose(&mut self, medium: &M, entry: Self::Entry, current: Word) -> Option<Word>;

    /// The held word that was installed for `entry`.
    fn held(&self, entry: Self::Entry) -> Word;

    /// What the cell of an installed entry becomes (R4).
    fn released(&self, entry: Self::Entry, decision: Status) -> Word;

    /// Called once every entry is installed. Chooses the stamp and checks whatever else the commit rests
    /// on; `None` aborts.
    fn validate(&mut self, medium: &M) -> Option<Stamp>;

    /// Tells, whenever it is called, whether the status is still undecided.
    fn watch(&self, medium: &M) -> impl Fn() -> bool;

    /// Changes the status from undecided to `status`. Returns `false` if another thread aborted it first.
    fn decide(&mut self, medium: &M, status: Status) -> bool;

    /// Called after the decision, whoever made it, and before the owner releases any cell. After an error
    /// it releases none.
    fn persist_decision(&mut self, _medium: &M, _decision: Status) -> Result<(), Failure> {
        Ok(())
    }
}
