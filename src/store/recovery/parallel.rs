//! Shares work out among threads.

use std::panic::resume_unwind;
use std::sync::Mutex;
use std::thread;

use crate::store::error::Result;
use crate::store::lock;
use crate::store::progress::Observer;

/// Less than this much work for each thread does not pay for starting it.
const MIN_BYTES_PER_THREAD: u64 = 256 << 10;

/// Who reads a store, and who is told how far they are.
#[derive(Clone, Copy)]
pub struct Workers<'a> {
    pub threads: usize,
    pub observer: Observer<'a>,
}

impl<'a> Workers<'a> {
    pub fn on_all_cores(observer: Observer<'a>) -> Self {
        Self { threads: crate::sync::cores(), observer }
    }

    pub fn threads_for(self, total_bytes: u64) -> usize {
        (total_bytes / MIN_BYTES_PER_THREAD).clamp(1, self.threads as u64) as usize
    }

    /// Calls `work` on each item, with a state for each thread. Returns the states, or one of the errors.
    pub fn fold<I: Send, S: Default + Send>(
        self,
        items: impl Iterator<Item = I> + Send,
        total_bytes: u64,
        work: impl Fn(&mut S, I) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let items = Mutex::new(Some(items));
        let next = || lock(&items).as_mut()?.next();
        let states = Mutex::new(Vec::new());
        run_on_threads(self.threads_for(total_bytes), &|| {
            let mut state = S::default();
            while let Some(item) = next() {
                work(&mut state, item).inspect_err(|_| *lock(&items) = None)?;
            }
            lock(&states).push(state);
            Ok(())
        })?;
        Ok(std::mem::take(&mut lock(&states)))
    }
}

/// Not generic, or every type of collection would compile its own copy of spawning and joining.
fn run_on_threads(threads: usize, worker: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
    thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let helpers: Vec<_> =
            (1..threads).filter_map(|_| thread::Builder::new().spawn_scoped(scope, worker).ok()).collect();
        let joined =
            helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
        joined.fold(worker(), Result::and)
    })
}
