//! Keys and values that keep accounts of their lives, and run a test's code when the library calls them.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// A call from the library into a key or value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Ord,
    Hash,
    Eq,
    Clone,
    Drop,
}

impl Call {
    pub const ALL: [Call; 5] = [Call::Ord, Call::Hash, Call::Eq, Call::Clone, Call::Drop];
}

type Hook = Arc<dyn Fn(Call) + Send + Sync>;

#[derive(Default)]
pub struct Ledger(Mutex<Accounts>);

#[derive(Default)]
struct Accounts {
    /// For each probe ever made, whether it is yet to be dropped.
    alive: Vec<bool>,
    /// Noted rather than asserted, because the library discards a panic in a deferred drop.
    calls_after_drop: Vec<Call>,
    hook: Option<Hook>,
}

impl Ledger {
    /// A ledger lasts for ever, so that even a probe that is dropped twice can report it.
    pub fn new() -> &'static Ledger {
        /// Keeps the ledgers reachable, for the leak detector.
        static ALL: Mutex<Vec<&Ledger>> = Mutex::new(Vec::new());
        let ledger = Box::leak(Box::default());
        ALL.lock().unwrap().push(ledger);
        ledger
    }

    pub fn probe(&'static self, id: u64) -> Probe {
        let mut accounts = self.0.lock().unwrap();
        accounts.alive.push(true);
        Probe { id, serial: accounts.alive.len() - 1, ledger: self, cargo: None, lies: false }
    }

    /// Calls `hook` at each call into a probe, on any thread, until [`Ledger::unhook`].
    pub fn hook(&self, hook: impl Fn(Call) + Send + Sync + 'static) {
        assert!(self.0.lock().unwrap().hook.replace(Arc::new(hook)).is_none());
    }

    pub fn unhook(&self) {
        let hook = self.0.lock().unwrap().hook.take();
        drop(hook);
    }

    /// How many probes are yet to be dropped. Also asserts that none was used after its drop.
    #[track_caller]
    pub fn alive(&self) -> usize {
        let accounts = self.0.lock().unwrap();
        let (alive, late) =
            (accounts.alive.iter().filter(|alive| **alive).count(), accounts.calls_after_drop.clone());
        drop(accounts);
        assert_eq!(late, [], "probes were used after they were dropped");
        alive
    }
}

/// Compares and hashes as its `id`.
pub struct Probe {
    pub id: u64,
    serial: usize,
    ledger: &'static Ledger,
    cargo: Option<Arc<dyn Any + Send + Sync>>,
    lies: bool,
}

fn noise() -> u64 {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    CALLS.fetch_add(1, SeqCst).wrapping_pow(3).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40
}

impl Probe {
    /// Makes the probe and its clones own `cargo`.
    pub fn holding(mut self, cargo: impl Any + Send + Sync) -> Probe {
        self.cargo = Some(Arc::new(cargo));
        self
    }

    /// Makes the probe and its clones compare and hash at random.
    pub fn lying(mut self) -> Probe {
        self.lies = true;
        self
    }

    fn order(&self, other: &Probe) -> Ordering {
        if self.lies { (noise() % 16).cmp(&8) } else { self.id.cmp(&other.id) }
    }

    fn called(&self, call: Call) {
        let mut accounts = self.ledger.0.lock().unwrap();
        if !accounts.alive[self.serial] {
            accounts.calls_after_drop.push(call);
        }
        accounts.alive[self.serial] &= call != Call::Drop;
        let hook = accounts.hook.clone();
        drop(accounts);
        hook.inspect(|hook| hook(call));
    }
}

impl Clone for Probe {
    fn clone(&self) -> Probe {
        self.called(Call::Clone);
        let mut clone = self.ledger.probe(self.id);
        clone.cargo.clone_from(&self.cargo);
        clone.lies = self.lies;
        clone
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.called(Call::Drop);
    }
}

impl Hash for Probe {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.called(Call::Hash);
        state.write_u64(if self.lies { noise() } else { self.id });
    }
}

impl PartialEq for Probe {
    fn eq(&self, other: &Probe) -> bool {
        self.called(Call::Eq);
        self.order(other).is_eq()
    }
}

impl Eq for Probe {}

impl Ord for Probe {
    fn cmp(&self, other: &Probe) -> Ordering {
        self.called(Call::Ord);
        self.order(other)
    }
}

impl PartialOrd for Probe {
    fn partial_cmp(&self, other: &Probe) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Probe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Probe({})", self.id)
    }
}
