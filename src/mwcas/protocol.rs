//! Install, decide, release.

use super::{Descriptor, Medium, Rival, Stamp, Status, Word};
use crate::freeze::{self, Point};

/// Why a multi-word CAS changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// A cell held something else than its entry expects.
    Mismatch,
    /// [`Descriptor::validate`] refused.
    Invalid,
    /// Another thread aborted the descriptor. The same entries may succeed in a new one.
    Aborted,
    /// Two entries name one cell.
    Duplicate,
    /// The medium could not make a decision persistent. Cells stay held, and recovery has the last word.
    Unpersisted,
}

/// Changes every cell of `descriptor`, or none.
#[inline(always)]
pub(crate) fn execute<M: Medium, D: Descriptor<M>>(medium: &M, descriptor: &mut D) -> Result<Stamp, Failure> {
    let (entries, mut next) = (descriptor.entries(), descriptor.entries().start);
    let verdict = loop {
        if let Err(failure) = install(medium, descriptor, next) {
            break Err(failure);
        }
        next = D::after(next);
        freeze::at(Point::Installed);
        if next == entries.end {
            break descriptor.validate(medium).ok_or(Failure::Invalid);
        }
    };
    freeze::at(Point::Validated);

    let in_time = descriptor.decide(medium, status_of(verdict));
    let outcome = if in_time { verdict } else { Err(Failure::Aborted) };
    let status = status_of(outcome);
    freeze::at(Point::Decided);
    descriptor.persist_decision(medium, status)?;

    let mut entry = entries.start;
    while entry != next {
        let (held, settled) = (descriptor.held(entry), descriptor.released(entry, status));
        // A failure means that another thread has released this cell (R5).
        let _ = medium.compare_exchange(descriptor.place(entry), held, settled);
        entry = D::after(entry);
        freeze::at(Point::Released);
    }
    outcome
}

#[inline]
fn status_of(outcome: Result<Stamp, Failure>) -> Status {
    outcome.map_or(Status::Aborted, Status::Committed)
}

#[inline(always)]
fn install<M: Medium, D: Descriptor<M>>(
    medium: &M,
    descriptor: &mut D,
    entry: D::Entry,
) -> Result<(), Failure> {
    let place = descriptor.place(entry);
    let mut current = match descriptor.expected(entry) {
        Some(old) => match medium.compare_exchange(place, old, descriptor.held(entry)) {
            Ok(()) => return Ok(()),
            Err(now) => {
                std::hint::cold_path();
                now
            }
        },
        None => medium.load(place),
    };
    loop {
        if current.is_held() {
            if descriptor.owns(current) {
                return Err(Failure::Duplicate);
            }
            current = settle(medium, place, current, descriptor.watch(medium))?;
        }
        let held = descriptor.propose(medium, entry, current).ok_or(Failure::Mismatch)?;
        match medium.compare_exchange(place, current, held) {
            Ok(()) => return Ok(()),
            Err(now) => current = now,
        }
        std::hint::cold_path();
    }
}

/// The committed word of a cell, at some instant during the call. Fails only if the medium cannot persist.
#[inline]
pub(crate) fn read<M: Medium>(medium: &M, place: M::Place) -> Result<Word, Failure> {
    let word = medium.load(place);
    if word.is_held() { resolve(medium, place, word, || true, M::Rival::pass) } else { Ok(word) }
}

/// Sees a cell that held `word` through to a settled word (R5), for the owner of another descriptor.
///
/// Gives up once `wanted` says `false`, so that of two owners who wait for each other, the one who is
/// aborted first does not abort the other.
#[inline]
pub(crate) fn settle<M: Medium>(
    medium: &M,
    place: M::Place,
    word: Word,
    wanted: impl Fn() -> bool,
) -> Result<Word, Failure> {
    resolve(medium, place, word, wanted, |_| None)
}

#[cold]
fn resolve<M: Medium>(
    medium: &M,
    place: M::Place,
    mut word: Word,
    wanted: impl Fn() -> bool,
    pass: impl Fn(&M::Rival) -> Option<Word>,
) -> Result<Word, Failure> {
    for _ in 0..M::GRACE_SPINS {
        if !word.is_held() {
            break;
        }
        std::hint::spin_loop();
        word = medium.load(place);
    }
    'cell: while word.is_held() {
        let Some(mut rival) = medium.rival(place, word) else {
            word = medium.load(place);
            continue;
        };
        if let Some(old) = pass(&rival) {
            return Ok(old);
        }
        let decision = loop {
            match rival.status(medium) {
                None => {
                    word = medium.load(place);
                    continue 'cell;
                }
                Some(Status::Undecided) if !wanted() => return Err(Failure::Aborted),
                Some(Status::Undecided) => {
                    if !rival.wait(medium) {
                        rival.abort(medium);
                    }
                }
                Some(decision) => break decision,
            }
        };
        rival.persist_decision(medium, decision)?;
        freeze::at(Point::Settling);
        let settled = rival.released(decision);
        word = medium.compare_exchange(place, word, settled).err().unwrap_or(settled);
    }
    Ok(word)
}
