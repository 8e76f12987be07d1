//! An emulation of best-effort hardware transactional memory. It shows what an algorithm does, and not how fast.
//!
//! As on Intel's processors, a transaction's writes are private until it commits, conflicts are found by cache line,
//! and the later access wins, whether or not it is in a transaction. One lock stands for the coherence protocol: it
//! is held for a single access or a commit, so transactions overlap.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use txmedley::pool::internals::{Dice, Memory};

use super::{Backoff, LINE_BYTES, Waiting, barrier};

/// Why an attempt ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// Another thread wrote a line that it had used, or read one that it had written.
    Conflict,
    Capacity,
    /// For no reason, as by an interrupt.
    Spurious,
    /// The algorithm gave up.
    Explicit,
}

/// How many commits each path has made, and how many aborts of each kind there have been.
pub type Events = BTreeMap<&'static str, u64>;

/// The emulated processor. Clones count their events together.
#[derive(Clone)]
pub struct Hardware {
    capacity_lines: usize,
    accesses_per_spurious_abort: usize,
    events: Arc<Mutex<Events>>,
    /// A planted bug: transactions read zeros at these addresses, and their writes there are dropped.
    #[cfg(test)]
    pub ignored: std::ops::Range<usize>,
}

impl Hardware {
    pub fn new(capacity_lines: usize, accesses_per_spurious_abort: usize) -> Self {
        Self {
            capacity_lines,
            accesses_per_spurious_abort,
            events: Arc::default(),
            #[cfg(test)]
            ignored: 0..0,
        }
    }

    pub fn events(&self) -> Events {
        self.events.lock().expect("counting does not panic").clone()
    }

    fn count(&self, event: &'static str) {
        *self.events.lock().expect("counting does not panic").entry(event).or_default() += 1;
    }
}

impl Default for Hardware {
    /// Small enough that PHyTM overflows it with the widest operations of the benchmark.
    fn default() -> Self {
        Self::new(16, 1000)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Access {
    Read,
    Write,
}

/// What the cache of one thread knows of its latest transaction.
struct Core {
    lines: BTreeMap<usize, Access>,
    has_conflict: bool,
    dice: Dice,
}

/// Aborts the transactions that an access by `thread`, or from outside any transaction, conflicts with.
fn snoop(cores: &mut [Core], thread: Option<usize>, address: usize, access: Access) {
    for (_, core) in cores.iter_mut().enumerate().filter(|&(other, _)| Some(other) != thread) {
        let held = core.lines.get(&(address / LINE_BYTES));
        core.has_conflict |= held.is_some_and(|&held| held.max(access) == Access::Write);
    }
}

struct Emulation {
    hardware: Hardware,
    cores: Mutex<Vec<Core>>,
}

impl Emulation {
    fn lock(&self, memory: &Memory) -> MutexGuard<'_, Vec<Core>> {
        // A step outside the lock, at which a simulated scheduler can let another thread in.
        memory.load(0);
        let mut backoff = Backoff::new(Waiting::Yield);
        loop {
            match self.cores.try_lock() {
                Ok(cores) => return cores,
                Err(TryLockError::WouldBlock) => backoff.wait(memory),
                Err(TryLockError::Poisoned(_)) => panic!("another thread has panicked"),
            }
        }
    }
}

/// The way to memory that transactions share. Without hardware, its accesses are those of the memory itself.
pub struct Bus {
    /// For flushes, and for lines that no transaction uses.
    pub memory: Memory,
    emulation: Option<Emulation>,
}

impl Bus {
    pub fn new(memory: Memory, threads: usize, hardware: Option<Hardware>) -> Self {
        let core =
            |thread| Core { lines: BTreeMap::new(), has_conflict: false, dice: Dice::new(thread as u64) };
        let emulate = |hardware| Emulation { hardware, cores: Mutex::new((0..threads).map(core).collect()) };
        Self { memory, emulation: hardware.map(emulate) }
    }

    pub fn hardware(&self) -> Option<&Hardware> {
        self.emulation.as_ref().map(|emulation| &emulation.hardware)
    }

    /// Counts an event, if there is an emulation.
    pub fn count(&self, event: &'static str) {
        self.hardware().inspect(|hardware| hardware.count(event));
    }

    #[inline(always)]
    fn access<T>(&self, address: usize, access: Access, step: impl FnOnce() -> T) -> T {
        match &self.emulation {
            None => step(),
            Some(emulation) => self.access_emulated(emulation, address, access, step),
        }
    }

    #[cold]
    #[inline(never)]
    fn access_emulated<T>(
        &self,
        emulation: &Emulation,
        address: usize,
        access: Access,
        step: impl FnOnce() -> T,
    ) -> T {
        let mut cores = emulation.lock(&self.memory);
        snoop(&mut cores, None, address, access);
        step()
    }

    #[inline(always)]
    pub fn load(&self, address: usize) -> u64 {
        self.access(address, Access::Read, || self.memory.load(address))
    }

    #[inline]
    pub fn store(&self, address: usize, value: u64) {
        self.access(address, Access::Write, || self.memory.store(address, value));
    }

    #[inline]
    pub fn cas(&self, address: usize, old: u64, new: u64) -> bool {
        self.access(address, Access::Write, || self.memory.cas(address, old, new).is_ok())
    }

    /// Applies `change` atomically, as soon as it accepts the value.
    #[inline]
    pub fn update(&self, address: usize, change: impl Fn(u64) -> Option<u64>) {
        let mut backoff = Backoff::new(Waiting::Yield);
        loop {
            let old = self.load(address);
            match change(old) {
                Some(new) if self.cas(address, old, new) => return,
                Some(_) => {}
                None => backoff.wait(&self.memory),
            }
        }
    }

    /// Waits until `is_wanted` accepts the value.
    pub fn await_value(&self, address: usize, is_wanted: impl Fn(u64) -> bool) -> u64 {
        let mut backoff = Backoff::new(Waiting::Yield);
        loop {
            let value = self.load(address);
            if is_wanted(value) {
                return value;
            }
            backoff.wait(&self.memory);
        }
    }

    /// `xbegin`. Dropping the transaction undoes it.
    pub fn begin(&self, thread: usize) -> Speculation<'_> {
        let emulation = self.emulation.as_ref().expect("only an emulation has transactions");
        let core = &mut emulation.lock(&self.memory)[thread];
        core.lines.clear();
        core.has_conflict = false;
        Speculation { memory: &self.memory, emulation, thread, writes: BTreeMap::new() }
    }
}

/// A hardware transaction. It learns of a conflict at its next step, so it never sees a mixed state.
pub struct Speculation<'a> {
    memory: &'a Memory,
    emulation: &'a Emulation,
    thread: usize,
    writes: BTreeMap<usize, u64>,
}

impl<'a> Speculation<'a> {
    /// `xabort`, for the reason `Explicit`.
    pub fn abort<T>(&self, reason: Abort) -> Result<T, Abort> {
        self.emulation.hardware.count(match reason {
            Abort::Conflict => "conflict aborts",
            Abort::Capacity => "capacity aborts",
            Abort::Spurious => "spurious aborts",
            Abort::Explicit => "explicit aborts",
        });
        Err(reason)
    }

    fn lock(&self) -> Result<MutexGuard<'a, Vec<Core>>, Abort> {
        let cores = self.emulation.lock(self.memory);
        if cores[self.thread].has_conflict { self.abort(Abort::Conflict) } else { Ok(cores) }
    }

    fn track(&self, address: usize, access: Access) -> Result<MutexGuard<'a, Vec<Core>>, Abort> {
        let (mut cores, hardware) = (self.lock()?, &self.emulation.hardware);
        let core = &mut cores[self.thread];
        let held = core.lines.entry(address / LINE_BYTES).or_insert(access);
        *held = access.max(*held);
        if core.lines.len() > hardware.capacity_lines {
            return self.abort(Abort::Capacity);
        }
        if core.dice.below(hardware.accesses_per_spurious_abort) == 0 {
            return self.abort(Abort::Spurious);
        }
        snoop(&mut cores, Some(self.thread), address, access);
        Ok(cores)
    }

    pub fn load(&self, address: usize) -> Result<u64, Abort> {
        #[cfg(test)]
        if self.emulation.hardware.ignored.contains(&address) {
            return Ok(0);
        }
        let _cores = self.track(address, Access::Read)?;
        Ok(self.writes.get(&address).copied().unwrap_or_else(|| self.memory.load(address)))
    }

    pub fn store(&mut self, address: usize, value: u64) -> Result<(), Abort> {
        #[cfg(test)]
        if self.emulation.hardware.ignored.contains(&address) {
            return Ok(());
        }
        drop(self.track(address, Access::Write)?);
        self.writes.insert(address, value);
        Ok(())
    }

    /// `xend`. With a `flag`, this is PHyTM's extension: that word becomes 1, durably, at the instant of the commit.
    pub fn commit(self, flag: Option<usize>) -> Result<(), Abort> {
        let _cores = self.lock()?;
        if let Some(flag) = flag {
            self.memory.store(flag, 1);
            self.memory.write_back(flag);
            barrier(self.memory);
        }
        self.writes.iter().for_each(|(&address, &value)| self.memory.store(address, value));
        Ok(())
    }
}
