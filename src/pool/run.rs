//! Running a closure until it commits.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::attempt::{Attempt, joining};
use super::error::Error;
use super::priority::Ticket;
use super::{Pool, Shared};

/// A call takes priority after this many defeats, or after two if it is slow.
const DEFEATS_BEFORE_PRIORITY: u32 = 6;
const SLOW_ATTEMPT: Duration = Duration::from_micros(200);
/// The first term, besides twice the time of the last attempt. It doubles with each further defeat.
const FIRST_TERM: Duration = Duration::from_millis(1);

impl Pool {
    /// Runs `work` as one transaction: all that it does to this pool happens at one instant, and is durable when this returns.
    /// `Err` or a panic rolls it back, and frees the blocks that it has linked.
    ///
    /// `work` sees one state, under its own writes. If it writes, it may run again when other threads write words that it
    /// uses, so it should have no other effects. Inside another `run` it becomes part of that, and `Err` undoes only its own
    /// work.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// use txmedley::pool::{Error, Pool, SkipList};
    ///
    /// let pool = Pool::create(directory.path().join("shop.pool"), 1 << 20)?;
    /// let (offers, sold) = (SkipList::open(&pool, "offers")?, SkipList::open(&pool, "sold")?);
    /// offers.insert(7, 250)?;
    /// let price = pool.run(|| {
    ///     let Some(price) = offers.remove(7)? else { return Ok(None) };
    ///     sold.insert(7, price)?;
    ///     Ok::<_, Error>(Some(price))
    /// })?;
    /// assert_eq!((price, offers.get(7)?, sold.get(7)?), (Some(250), None, Some(250)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Whatever `work` returns. [`Error::ForeignPool`] inside another pool's transaction; [`Error::Full`] if there is no room
    /// for the commit's log; [`Error::Flush`].
    pub fn run<T, E: From<Error>>(&self, mut work: impl FnMut() -> Result<T, E>) -> Result<T, E> {
        let pool = &*self.0;
        if let Some(savepoint) = Savepoint::enter(pool)? {
            return work().inspect(|_| savepoint.keep());
        }
        let outcome = RefCell::new(None);
        pool.transact(&mut || outcome.borrow_mut().insert(work()).is_ok(), &|| drop(outcome.take()))?;
        outcome.into_inner().expect("the closure has run")
    }
}

/// Rolls a nested transaction back, unless it is kept.
struct Savepoint<'a>(&'a Shared);

impl<'a> Savepoint<'a> {
    fn enter(pool: &'a Shared) -> Result<Option<Self>, Error> {
        Ok(pool.with_attempt(|attempt| attempt.enter_savepoint())?.map(|()| Self(pool)))
    }

    fn keep(self) {
        _ = std::mem::ManuallyDrop::new(self).0.with_attempt(|attempt| attempt.keep_savepoint());
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        _ = self.0.with_attempt(|attempt| attempt.roll_back());
    }
}

impl Shared {
    /// `work` returns whether to commit. `discard` drops its result before it runs again.
    fn transact(&self, work: &mut dyn FnMut() -> bool, discard: &dyn Fn()) -> Result<(), Error> {
        self.keep_history()?;
        let (mut ticket, mut defeats, mut terms, mut began) = (Ticket::none(self), 0, 0, None);
        let mut has_waited_for_room = false;
        loop {
            let mut attempt = RefCell::new(Attempt::new(self));
            let commits = joining(&attempt, &mut *work);
            let outcome = if commits { attempt.get_mut().commit(ticket.claim) } else { Ok(true) };
            let lacks_room =
                matches!(outcome, Err(Error::Full { .. })) || !commits && attempt.get_mut().has_lacked_room;
            drop(attempt);
            // The attempt's own pin has kept the blocks that were freed last from reuse.
            if lacks_room && !std::mem::replace(&mut has_waited_for_room, true) && self.grace.has_blocks() {
                discard();
                self.wait_for_room();
                continue;
            }
            if outcome? {
                return Ok(());
            }
            discard();
            defeats += 1;
            let took = began.map_or(Duration::ZERO, |began: Instant| began.elapsed());
            if defeats >= DEFEATS_BEFORE_PRIORITY || took >= SLOW_ATTEMPT && !self.memory.simulate_wait() {
                ticket.renew(FIRST_TERM.saturating_mul(2_u32.saturating_pow(terms)) + 2 * took);
                terms += 1;
            }
            began = Some(Instant::now());
        }
    }
}
