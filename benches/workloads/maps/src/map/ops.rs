//! Operations, and the one interpreter that runs them on every contender.

use std::ops::AddAssign;

use super::Pair;

pub enum Op<P: Pair> {
    Read(P::Key, P::Look),
    /// Reads up to this many pairs in order, from the key on.
    Scan(P::Key, usize, P::Look),
    /// Inserts the pair if the key is absent.
    Add(P::Key, P::Value),
    /// Changes the value if the key is present.
    Edit(P::Key, P::Edit),
    Remove(P::Key),
}

/// What operations found and did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Reads and edits of an absent key.
    pub missed: u64,
    /// Reads of a value other than the one expected.
    pub wrong: u64,
    pub scanned: u64,
    pub added: u64,
    pub removed: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.missed += other.missed;
        self.wrong += other.wrong;
        self.scanned += other.scanned;
        self.added += other.added;
        self.removed += other.removed;
    }
}

/// A contender's data as a transaction reads it. Values are lent as bytes, which some hold anyway.
pub trait Reader<P: Pair> {
    type Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Self::Error>;

    fn scan(&mut self, _from: &P::Key, _limit: usize, _look: impl FnMut(&[u8])) -> Result<(), Self::Error> {
        unreachable!("only ordered contenders are given scans")
    }
}

/// A contender's data as a transaction changes it. Each contender overrides what it can do in one step.
pub trait Writer<P: Pair>: Reader<P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Self::Error>;

    /// Returns whether the key was present.
    fn remove(&mut self, key: &P::Key) -> Result<bool, Self::Error>;

    /// Returns whether the key was absent.
    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Self::Error> {
        let absent = self.read(key, |_| ())?.is_none();
        if absent {
            self.put(key, value.clone())?;
        }
        Ok(absent)
    }

    /// Returns whether the key was present.
    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Self::Error> {
        let Some(mut value) = self.read(key, P::value_from)? else { return Ok(false) };
        P::edit(&mut value, edit);
        self.put(key, value)?;
        Ok(true)
    }
}

pub fn only_reads<P: Pair>(ops: &[Op<P>]) -> bool {
    ops.iter().all(|op| matches!(op, Op::Read(..) | Op::Scan(..)))
}

/// Runs operations for which `only_reads` holds.
pub fn read_all<P: Pair, R: Reader<P>>(view: &mut R, ops: &[Op<P>]) -> Result<Tally, R::Error> {
    let mut tally = Tally::default();
    ops.iter().try_for_each(|op| read_one(view, op, &mut tally))?;
    Ok(tally)
}

pub fn apply_all<P: Pair, W: Writer<P>>(view: &mut W, ops: &[Op<P>]) -> Result<Tally, W::Error> {
    let mut tally = Tally::default();
    for op in ops {
        match op {
            Op::Add(key, value) => tally.added += u64::from(view.add(key, value)?),
            Op::Edit(key, edit) => tally.missed += u64::from(!view.edit(key, edit)?),
            Op::Remove(key) => tally.removed += u64::from(view.remove(key)?),
            Op::Read(..) | Op::Scan(..) => read_one(view, op, &mut tally)?,
        }
    }
    Ok(tally)
}

#[inline(always)]
fn read_one<P: Pair, R: Reader<P>>(view: &mut R, op: &Op<P>, tally: &mut Tally) -> Result<(), R::Error> {
    match op {
        Op::Read(key, look) => {
            let right = view.read(key, |value| P::look(value, *look))?;
            tally.missed += u64::from(right.is_none());
            tally.wrong += u64::from(right == Some(false));
        }
        Op::Scan(from, limit, look) => view.scan(from, *limit, |value| {
            tally.scanned += 1;
            tally.wrong += u64::from(!P::look(value, *look));
        })?,
        _ => unreachable!("not a read"),
    }
    Ok(())
}
