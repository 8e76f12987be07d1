//! One time in a pool's history, and what words held then.

use std::collections::HashMap;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::Guard;
use foldhash::fast::FixedState;

use super::{Commit, History};
use crate::mwcas::Stamp;

/// What has been read of the commits since that time. Most transactions need none of it.
#[derive(Default)]
struct Digest {
    /// For each word, the first commit to change it, and what that replaced.
    words: HashMap<usize, (Stamp, u64), FixedState>,
    /// For each slot, the last commit that has been read.
    read_to: Vec<Stamp>,
}

/// It keeps every later commit in memory.
pub(in crate::pool) struct Past<'a> {
    history: &'a History,
    /// A reading of the clock, from after the pin was taken.
    time: Stamp,
    digest: Option<Box<Digest>>,
    _pin: Guard,
}

impl<'a> Past<'a> {
    #[inline]
    pub(in crate::pool) fn begin(history: &'a History) -> Self {
        let _pin = crossbeam_epoch::pin();
        Self { history, time: history.now(), digest: None, _pin }
    }

    #[inline]
    pub(in crate::pool) fn time(&self) -> Stamp {
        self.time
    }

    /// Moves on to a later reading of the clock.
    pub(in crate::pool) fn move_to(&mut self, time: Stamp) {
        (self.time, self.digest) = (self.time.max(time), None);
    }

    /// What the word held, if a commit up to `now` has changed it since. The caller has seen it settled, and then read the clock.
    ///
    /// A later commit does not count: the slots are read in turn, so the one before it may have been missed.
    pub(in crate::pool) fn old_value(&mut self, offset: usize, now: Stamp) -> Option<u64> {
        let Digest { words, read_to } = &mut **self.digest.get_or_insert_default();
        read_to.resize(self.history.used_slots.load(SeqCst), self.time);
        for (latest, read_to) in self.history.latest.iter().zip(read_to) {
            let (mut next, floor) = (NonNull::new(latest.load(SeqCst)), *read_to);
            while let Some(block) = next {
                // SAFETY: it is the slot's latest, or is later than `self.time`. Either way it was not retired before the pin.
                let (Commit { time, previous, .. }, replaced) = unsafe { Commit::read(block) };
                for word in replaced.iter().take_while(|_| time > floor) {
                    let first = words.entry(word.offset).or_insert((time, word.old));
                    *first = (time, word.old).min(*first);
                }
                *read_to = time.max(*read_to);
                next = previous.filter(|&(_, time)| time > floor).map(|(block, _)| block);
            }
        }
        words.get(&offset).filter(|&&(time, _)| time <= now).map(|&(_, old)| old)
    }
}

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests {
    use super::super::Replaced;
    use super::*;
    use crate::pool::log::Slot;

    fn record(history: &History, slot: usize, time: Stamp, offset: usize, old: u64) {
        history.record(Slot::new(slot).spare, time, [Replaced { offset, old }].into_iter());
    }

    #[test]
    fn a_words_old_value_is_what_the_first_commit_since_replaced_in_whichever_slot() {
        let history = History::new();
        let commit = |old: u64| record(&history, old as usize % 3, history.advance(), old as usize % 2, old);
        (0..100).for_each(commit);
        let mut past = Past::begin(&history);
        assert_eq!(past.old_value(0, history.now()), None);
        (100..200).for_each(commit);
        assert_eq!([0, 1, 2].map(|word| past.old_value(word, history.now())), [Some(100), Some(101), None]);
        past.move_to(history.now());
        (200..202).for_each(commit);
        assert_eq!(past.old_value(1, history.now()), Some(201));
    }

    #[test]
    fn a_commit_from_after_the_load_does_not_count_since_the_one_before_it_may_be_missed() {
        let history = History::new();
        let (mut past, now) = (Past::begin(&history), history.now());
        let (missed, seen) = (history.advance(), history.advance());
        record(&history, 1, seen, 0, 11);
        assert_eq!(past.old_value(0, now), None);
        record(&history, 0, missed, 0, 10);
        assert_eq!(past.old_value(0, history.now()), Some(10));
    }
}
