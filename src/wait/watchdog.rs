//! A taker that has been called may be frozen, or a future that nobody polls. One thread for the process sees to it that
//! the rest of its line are called soon. It starts when a line first has two takers, and sleeps while none is called.

use std::process;
use std::sync::{Arc, LazyLock, OnceLock, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use super::bell::Bell;
use super::board::Lines;
use crate::reclaim::{Backlog, Epoch};
use crate::sync::MODELLED;
use crate::tx::{Shared, Topic};

/// Those who are called have at least this long to answer, and at most twice as long.
const PERIOD: Duration = Duration::from_millis(10);

struct Summons {
    shared: Weak<Shared>,
    topic: Topic,
    called: Vec<Arc<Bell>>,
}

static SUMMONSES: LazyLock<Backlog<Summons>> = LazyLock::new(Backlog::default);
/// The thread, and the process that has it: a child of `fork` does not.
static WATCHDOG: OnceLock<Option<(Thread, u32)>> = OnceLock::new();

pub(super) fn start() {
    if !MODELLED {
        WATCHDOG.get_or_init(|| {
            LazyLock::force(&SUMMONSES);
            let handle = thread::Builder::new().name("txmedley-wait".into()).spawn(run).ok()?;
            Some((handle.thread().clone(), process::id()))
        });
    }
}

/// Calls more of the topic's takers unless one of `called` answers in time. Without the thread it calls them all now.
pub(super) fn watch(shared: &Shared, topic: Topic, called: Vec<Arc<Bell>>) {
    match WATCHDOG.get() {
        Some(Some((thread, process))) if *process == process::id() => {
            SUMMONSES.push(Epoch::default(), Summons { shared: shared.downgrade(), topic, called });
            thread.unpark();
        }
        // A model has no time, and shows that no call is lost while all answer.
        _ if MODELLED => {}
        _ => Lines::of(shared).call(topic, usize::MAX),
    }
}

fn run() {
    loop {
        let due: Vec<_> = (0..SUMMONSES.len()).map_while(|_| SUMMONSES.pop(Epoch::LAST)).collect();
        if due.is_empty() {
            thread::park();
            continue;
        }
        thread::sleep(PERIOD);
        for Summons { shared, topic, called } in due {
            if let Some(shared) = shared.upgrade().filter(|_| !called.iter().any(|bell| bell.is_answered())) {
                // Doubling gets past any number who never answer in a few periods.
                Lines::of(&shared).call(topic, 2 * called.len());
            }
        }
    }
}
