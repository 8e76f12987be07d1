//! One call that waits: its attempts, and its sleeps between them.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::bell::Bell;
use super::board::Lines;
use super::notices::{Line, Number, Role};
use crate::TxManager;
use crate::sync::Ordering::SeqCst;
use crate::tx::{Fault, Nesting, Purpose, Shared, Slot, Topic, in_transaction, outside, transact};

pub(crate) trait Condition {
    type Output;

    /// Runs in a transaction.
    fn attempt(&mut self) -> Option<Self::Output>;

    /// For a taker, the topic of every change that can make an attempt succeed.
    fn line(&self) -> Option<Topic> {
        None
    }

    /// Whether another taker's attempt could succeed now.
    fn has_more(&self) -> bool {
        false
    }
}

pub(crate) struct Closure<F>(pub(crate) F);

impl<T, F: FnMut() -> Option<T>> Condition for Closure<F> {
    type Output = T;

    fn attempt(&mut self) -> Option<T> {
        self.0()
    }
}

/// Whether a wait ends in a fault when the manager's journal does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Journal {
    Ignored,
    Needed,
}

/// A sleeper's notices on the board. Dropping it takes them down.
struct Watch {
    shared: Arc<Shared>,
    /// In order.
    lines: Vec<Line>,
    number: Number,
    bell: Arc<Bell>,
}

impl Watch {
    fn post(shared: &Arc<Shared>, lines: Vec<Line>, waker: Waker) -> Self {
        let (board, bell) = (Lines::of(shared), Arc::new(Bell::new(waker)));
        shared.news.sleepers.fetch_add(1, SeqCst);
        let watch = Self { shared: Arc::clone(shared), lines, number: board.draw_number(), bell };
        watch.lines.iter().for_each(|&line| board.post((line, watch.number), &watch.bell));
        watch
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        outside(|| {
            let (board, owes_answer) = (Lines::of(&self.shared), self.bell.silence());
            for &line @ Line(topic, role) in &self.lines {
                board.take_down((line, self.number));
                if owes_answer && role == Role::Taker {
                    board.call(topic, 1);
                }
            }
            self.bell.answer();
            self.shared.news.sleepers.fetch_sub(1, SeqCst);
        });
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Deadline {
    None,
    At(Instant),
    /// A timeout that is longer than the clock can tell.
    OutOfReach,
}

impl Deadline {
    fn time_left(self) -> Option<Duration> {
        let Self::At(deadline) = self else { return None };
        Some(deadline.saturating_duration_since(Instant::now()))
    }

    fn has_passed(self) -> bool {
        self.time_left() == Some(Duration::ZERO)
    }
}

/// What follows an attempt that has given `None`.
enum Next {
    /// Every change that it missed will ring the bell.
    Sleep,
    TryAgain,
}

/// The part of a [`Waiter`] that knows no types.
struct Sleep {
    journal: Journal,
    deadline: Deadline,
    watch: Option<Watch>,
}

impl Sleep {
    /// Follows an attempt that has given `None`.
    fn prepare(
        &mut self,
        slot: &Slot,
        shared: &Arc<Shared>,
        line: Option<Topic>,
        waker: &dyn Fn() -> Waker,
    ) -> Next {
        if slot.is_doomed() {
            return Next::TryAgain;
        }
        let watchers =
            |topics: Vec<Topic>| topics.into_iter().map(|topic| Line(topic, Role::Watcher)).collect();
        let mut lines: Vec<_> =
            line.map_or_else(|| watchers(slot.topics()), |topic| vec![Line(topic, Role::Taker)]);
        assert!(
            self.deadline != Deadline::None || !lines.is_empty(),
            "txmedley: a wait's closure gave None and had read nothing of this manager, so nothing could wake it"
        );
        if self.journal == Journal::Needed {
            lines.insert(0, Line(Topic::JOURNAL_ENDS, Role::Watcher));
        }
        // Notices that were up before the snapshot need no check. The check would keep failing if a neighbour of a key
        // that the attempt read kept changing.
        if self
            .watch
            .as_ref()
            .is_some_and(|watch| lines.iter().all(|line| watch.lines.binary_search(line).is_ok()))
        {
            return Next::Sleep;
        }
        self.watch = Some(outside(|| Watch::post(shared, lines, waker())));
        if slot.changed_cell().is_none() { Next::Sleep } else { Next::TryAgain }
    }
}

pub(crate) struct Waiter<C> {
    condition: C,
    sleep: Sleep,
}

type Outcome<C> = Result<<C as Condition>::Output, Fault>;

impl<C: Condition> Waiter<C> {
    /// A poll gives other tasks a turn after this many attempts whose reads have changed at once.
    const ATTEMPTS_PER_POLL: usize = 2;

    pub(crate) fn new(condition: C, journal: Journal) -> Self {
        Self { condition, sleep: Sleep { journal, deadline: Deadline::None, watch: None } }
    }

    /// After `Pending`, the waker is woken when another poll is due.
    fn poll(&mut self, manager: &TxManager, waker: &dyn Fn() -> Waker) -> Poll<Outcome<C>> {
        assert!(
            !in_transaction(),
            "txmedley: a wait was made inside a transaction, which cannot see later commits; \
             make the wait the outermost call, and give None from its closure"
        );
        let (Self { condition, sleep }, shared) = (self, manager.shared());
        // It is answered only after the attempt, so that a taker who stops or panics meanwhile is not the last.
        let earlier = sleep.watch.take();
        let was_called = earlier.as_ref().is_some_and(|watch| watch.bell.silence());
        let purpose = if condition.line().is_some() { Purpose::Operation } else { Purpose::User };
        for _ in 0..Self::ATTEMPTS_PER_POLL {
            let outcome = transact(shared, (purpose, Nesting::Savepoint), |slot| {
                condition.attempt().ok_or_else(|| sleep.prepare(slot, shared, condition.line(), waker))
            });
            let ready = match outcome {
                Ok(Ok(output)) => Some(Ok(output)),
                Ok(Err(Next::Sleep)) if sleep.journal == Journal::Needed => shared.journal_end().map(Err),
                Ok(Err(Next::Sleep)) => None,
                Ok(Err(Next::TryAgain)) => continue,
                Err(fault) => Some(Err(fault)),
            };
            if let Some(earlier) =
                earlier.as_ref().filter(|_| was_called && !(ready.is_some() && condition.has_more()))
            {
                earlier.bell.answer();
            }
            sleep.watch.take_if(|_| ready.is_some());
            return ready.map_or(Poll::Pending, Poll::Ready);
        }
        sleep.watch.as_ref().map(|watch| watch.bell.ring());
        Poll::Pending
    }

    pub(crate) fn into_future<R>(
        mut self,
        manager: &TxManager,
        finish: fn(Outcome<C>) -> R,
    ) -> impl Future<Output = R> + use<C, R> {
        let manager = manager.clone();
        poll_fn(move |context| self.poll(&manager, &|| context.waker().clone()).map(finish))
    }

    pub(crate) fn block(self, manager: &TxManager) -> Outcome<C> {
        self.block_until_deadline(manager).map(|output| output.expect("there is no deadline"))
    }

    pub(crate) fn block_within(
        mut self,
        manager: &TxManager,
        timeout: Duration,
    ) -> Result<Option<C::Output>, Fault> {
        self.sleep.deadline = Instant::now().checked_add(timeout).map_or(Deadline::OutOfReach, Deadline::At);
        self.block_until_deadline(manager)
    }

    fn block_until_deadline(mut self, manager: &TxManager) -> Result<Option<C::Output>, Fault> {
        let deadline = self.sleep.deadline;
        // A bell that has rung by the deadline gets one more attempt.
        let mut is_last = false;
        loop {
            if let Poll::Ready(outcome) = self.poll(manager, &|| Arc::new(Unpark(thread::current())).into()) {
                return outcome.map(Some);
            }
            let bell = &self.sleep.watch.as_ref().expect("a pending waiter has a watch").bell;
            while bell.is_armed() && !deadline.has_passed() {
                deadline.time_left().map_or_else(thread::park, thread::park_timeout);
            }
            if is_last || bell.is_armed() {
                return Ok(None);
            }
            is_last = deadline.has_passed();
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
