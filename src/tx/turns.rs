//! Whether the loser of a conflict tries again at once, or leaves the cells to the winner for a while.
//!
//! Taking turns keeps a few busy cells in one core's cache, as a lock does, but it wastes the loser's core if that had
//! other work. No rule tells the two apart, so the manager now and then tries the other way, and keeps the faster.

use std::sync::Mutex;
// These only steer how long a loser waits, so they are std's in the models too.
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use std::{hint, thread};

use super::{Shared, Slot};
use crate::sync::{Moment, cores};

const TURN: Duration = Duration::from_micros(50);

/// How long the other way is tried.
const TRIAL: Duration = Duration::from_micros(250);
/// How long the better way is then kept. It doubles each time that it wins.
const SHORTEST_SPELL: Duration = Duration::from_micros(500);
const LONGEST_SPELL: Duration = Duration::from_millis(16);
/// A review comes with the first conflict after it is due. If that is this late, the conflicts had stopped.
const LULL: Duration = Duration::from_micros(500);
/// Turns make single calls slow, so they must be this much faster in all.
const TURNS_MUST_GAIN: f32 = 1.1;

/// Without turns, the most pauses after a first failure. The bound doubles with each further one.
const BACKOFF_SPINS: u32 = 8;
const MAX_BACKOFF_DOUBLINGS: u32 = 6;

#[derive(Default)]
pub(super) struct Turns {
    taken: AtomicBool,
    review_at: AtomicU64,
    /// Nobody waits for it: a thread that finds it locked leaves the review to another.
    period: Mutex<Period>,
}

#[derive(Default)]
struct Period {
    began: Moment,
    commits_before: u64,
    spell: Duration,
    /// In a trial, the commits in a second that it has to beat.
    to_beat: Option<f32>,
}

impl Shared {
    fn review_turns(&self, now: Moment) {
        let Turns { taken, review_at, period } = &*self.turns;
        let Ok(mut period) = period.try_lock() else { return };
        let Some(late) = now.bits().checked_sub(review_at.load(SeqCst)).map(Duration::from_nanos) else {
            return;
        };
        let commits = self.calls.iter().map(|slot| slot.tally.commits()).sum::<u64>();
        let rate = commits.saturating_sub(period.commits_before) as f32 / (now - period.began).as_secs_f32();
        let turns = taken.load(SeqCst);
        let merit = if turns { rate / TURNS_MUST_GAIN } else { rate };
        let (turns, spell, to_beat) = match period.to_beat {
            _ if late > LULL => (false, SHORTEST_SPELL, None),
            None => (!turns, period.spell, Some(merit)),
            Some(other) if merit > other => (turns, SHORTEST_SPELL, None),
            Some(_) => (!turns, (2 * period.spell).min(LONGEST_SPELL), None),
        };
        *period = Period { began: now, commits_before: commits, spell, to_beat };
        taken.store(turns, SeqCst);
        review_at.store((now + if to_beat.is_some() { TRIAL } else { spell }).bits(), SeqCst);
    }
}

impl Slot {
    /// Waits after the call's latest defeat, which was at `now`.
    pub(super) fn back_off(&self, now: Moment, failures: u32) {
        let shared = self.shared();
        if now.bits() >= shared.turns.review_at.load(SeqCst) {
            shared.review_turns(now);
        }
        if !shared.turns.taken.load(SeqCst) {
            // At random, so that rivals fall out of step.
            let bound = BACKOFF_SPINS << failures.saturating_sub(1).min(MAX_BACKOFF_DOUBLINGS);
            (0..self.random() as u32 % bound).for_each(|_| hint::spin_loop());
        } else if shared.calls.iter().filter(|slot| slot.presence.idle().is_none()).nth(cores()).is_some() {
            // More calls are under way than there are cores.
            thread::sleep(TURN);
        } else {
            // Reading the time would slow a winner that shares this core.
            while Moment::now() < now + TURN {
                (0..BACKOFF_SPINS).for_each(|_| hint::spin_loop());
            }
        }
    }
}
