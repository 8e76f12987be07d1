//! Closing an epoch and making it durable; and waiting for that.

mod gather;

use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use self::gather::Gathering;
use super::commit::{Epoch, changes};
use super::error::Result;
use super::format::Batch;

use super::lock;
use super::shared::Shared;
use crate::freeze::{self, Point};
use crate::tx::Pending;

/// How much of its buffer the flusher keeps from one batch to the next.
const KEPT_BATCH_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    User,
    /// The store's own thread. It waits for no company, and no one waits for it.
    Flusher,
}

#[derive(Default)]
pub(super) struct Flushes {
    state: Mutex<State>,
    finished: Condvar,
}

struct State {
    durable: Epoch,
    /// The epoch of the flush under way, or else of the last.
    closed: Epoch,
    /// The buffer for the next batch. Whoever takes it is the flusher, until it is put back.
    batch: Option<Batch>,
    gathering: Gathering,
    wakers: Vec<Waker>,
    count: u64,
}

impl Default for State {
    fn default() -> Self {
        Self {
            durable: Epoch::default(),
            closed: Epoch::default(),
            batch: Some(Batch::default()),
            gathering: Gathering::default(),
            wakers: Vec::new(),
            count: 0,
        }
    }
}

impl Flushes {
    /// How many batches have been written.
    pub fn count(&self) -> u64 {
        lock(&self.state).count
    }
}

impl Shared {
    /// Makes every commit so far durable. The caller flushes, unless another already is: that saves two
    /// thread switches, and those who wait meanwhile share the next flush.
    pub fn sync(&self) -> Result<()> {
        self.sync_as(Caller::User)
    }

    pub fn sync_as(&self, caller: Caller) -> Result<()> {
        let target = self.clock.last_used();
        let mut state = lock(&self.flushes.state);
        if caller == Caller::User && state.durable < target {
            let covered = target <= state.closed;
            state.gathering.join(covered);
        }
        let (finished, mut watching) = (&self.flushes.finished, false);
        loop {
            // Others may be asleep until this thread begins a flush.
            self.health().inspect_err(|_| finished.notify_all())?;
            if state.durable >= target {
                return Ok(());
            }
            if state.batch.is_some() {
                let now = Instant::now();
                let Some(left) = state.gathering.time_left(now).filter(|_| caller == Caller::User) else {
                    return self.lead_flush(state, now);
                };
                // One timer serves everyone. Yielding instead would lose a whole time slice on a busy machine.
                watching |= state.gathering.watch();
                if watching {
                    state = finished.wait_timeout(state, left).unwrap_or_else(PoisonError::into_inner).0;
                    continue;
                }
            }
            state = finished.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Flushes for everyone, and wakes them. No other flush is under way.
    fn lead_flush(&self, mut state: MutexGuard<'_, State>, began: Instant) -> Result<()> {
        let mut batch = state.batch.take().expect("no other flush has it");
        let closed = self.clock.close();
        state.closed = closed;
        state.gathering.flush_begins(began);
        drop(state);

        let flushed = self.flush(closed, &mut batch);
        let wrote = !batch.is_empty();
        batch.clear(KEPT_BATCH_BYTES);

        let mut state = lock(&self.flushes.state);
        state.batch = Some(batch);
        state.gathering.flush_ends(began, Instant::now());
        if flushed.is_ok() {
            state.durable = closed;
            state.count += u64::from(wrote);
        }
        let wakers = std::mem::take(&mut state.wakers);
        drop(state);
        self.flushes.finished.notify_all();
        wakers.into_iter().for_each(Waker::wake);
        flushed
    }

    fn flush(&self, closed: Epoch, batch: &mut Batch) -> Result<()> {
        let mut pieces = Vec::new();
        let pin = self.manager.get().expect("it is set before anything commits").pin();
        for lane in self.lanes.iter() {
            // SAFETY: the lane gives a commit that had not left when the pin was taken. A flush runs on a
            // thread that holds the manager, or that the journal's destructor waits for.
            let settle = |commit| unsafe { Pending::from_bits(commit).settle(&pin) };
            lane.drain(closed, settle, &mut pieces);
            freeze::at(Point::LaneDrained);
        }
        drop(pin);
        changes::pack(&pieces, batch);
        let bytes = pieces.into_iter().map(|piece| piece.as_ref().len() as u64).sum();
        if !batch.is_empty() {
            // The commits have returned, so they cannot be refused.
            self.append(batch).map_err(|error| self.fail(error))?;
        }
        self.flushed_bytes.fetch_add(bytes, SeqCst);
        Ok(())
    }

    /// Wakes the futures and sleepers, so that they see that the store has failed or is closing.
    pub fn wake_futures(&self) {
        self.manager.get().inspect(|manager| manager.tell_of_end());
        let wakers = std::mem::take(&mut lock(&self.flushes.state).wakers);
        wakers.into_iter().for_each(Waker::wake);
    }
}

/// Ends when an epoch is durable.
pub(super) struct Durable {
    shared: Arc<Shared>,
    target: Epoch,
}

impl Durable {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { target: shared.clock.last_used(), shared }
    }
}

impl Future for Durable {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let shared = &self.shared;
        let waker = context.waker().clone();
        let mut state = lock(&shared.flushes.state);
        let health = shared.health();
        if health.is_err() || state.durable >= self.target {
            return Poll::Ready(shared.report(health));
        }
        state.wakers.push(waker);
        drop(state);
        shared.flusher.request();
        Poll::Pending
    }
}
