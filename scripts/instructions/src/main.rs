//! `instructions OPERATION CALLS` repeats an operation inside `counted`, which is all that callgrind counts.

use std::hint::black_box;

use txmedley::{HashMap, Queue, TreeMap, TxCell, TxManager};

const PAIRS: u64 = 1000;
const TIMERS: u64 = 10_000;

/// A linear congruential generator, which adds about five instructions to an operation for each draw.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        ((self.0 >> 32) * bound) >> 32
    }

    fn pick<'a>(&mut self, names: &'a [String]) -> &'a String {
        &names[self.below(PAIRS) as usize]
    }
}

#[inline(never)]
fn repeat<R>(calls: u64, operation: &mut impl FnMut(&mut Dice) -> R, dice: &mut Dice) {
    for _ in 0..calls {
        black_box(operation(dice));
    }
}

#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    work();
    // Not a tail call, so callgrind sees this function return.
    black_box(());
}

/// The warm-up fills the free lists and the backlog of garbage, so the count is that of the steady state.
fn measure<R>(calls: u64, mut operation: impl FnMut(&mut Dice) -> R) {
    let mut dice = Dice(1);
    repeat(calls / 4, &mut operation, &mut dice);
    counted(&mut || repeat(calls, &mut operation, &mut dice));
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, operation, calls] = &arguments[..] else { panic!("usage: instructions OPERATION CALLS") };
    let calls = calls.parse().expect("CALLS is a number");

    let tx = TxManager::new();
    let (numbers, named) = (HashMap::new(&tx), HashMap::new(&tx));
    let names: Vec<String> = (0..PAIRS).map(|n| format!("user-{n:08}")).collect();
    for (n, name) in (0..PAIRS).zip(&names) {
        numbers.insert(n, n);
        named.insert(name.clone(), n);
    }
    let (cell, queue) = (TxCell::new(&tx, 0_u64), Queue::new(&tx));

    match operation.as_str() {
        "run" => measure(calls, |_| tx.run(|| black_box(()))),
        "get" => measure(calls, |dice| numbers.get(&dice.below(PAIRS))),
        "insert" => measure(calls, |dice| numbers.insert(dice.below(PAIRS), 1)),
        "cell" => measure(calls, |_| cell.update(|n| n + 1)),
        "push-pop" => measure(calls, |_| {
            queue.push(1_u64);
            queue.pop()
        }),
        "transfer" => measure(calls, |dice| {
            let (from, to) = (dice.below(PAIRS), dice.below(PAIRS));
            tx.run(|| {
                numbers.update(&from, |balance| balance.wrapping_sub(1));
                numbers.update(&to, |balance| balance.wrapping_add(1));
            });
        }),
        // The earliest timer fires, and is set again for a random later time. Its number keeps the keys distinct.
        "timers" => {
            let timers = TreeMap::new(&tx);
            for timer in 0..TIMERS {
                timers.insert(timer * TIMERS + timer, timer);
            }
            measure(calls, |dice| {
                let delay = (1 + dice.below(TIMERS)) * TIMERS;
                tx.run(|| timers.pop_first().map(|(due, timer)| timers.insert(due + delay, timer)))
            });
        }
        "fresh-key" => measure(calls, |dice| {
            let key = PAIRS + dice.below(1 << 30);
            numbers.insert(key, 1);
            numbers.remove(&key)
        }),
        "job" => measure(calls, |dice| {
            let job = PAIRS + dice.below(1 << 30);
            tx.run(|| {
                queue.push(job);
                numbers.insert(job, 1);
            });
            tx.run(|| queue.pop().and_then(|job| numbers.remove(&job)))
        }),
        "string-get" => measure(calls, |dice| named.get(dice.pick(&names).as_str())),
        "string-insert" => measure(calls, |dice| named.insert(dice.pick(&names).clone(), 1)),
        "string-update" => measure(calls, |dice| named.update(dice.pick(&names).as_str(), |n| n + 1)),
        // A login gives a user a new session, which replaces the old one in an index by session and one by name.
        "indexes" => {
            let (by_session, latest) = (HashMap::new(&tx), TreeMap::new(&tx));
            for (session, name) in (0..PAIRS).zip(&names) {
                by_session.insert(session, name.clone());
                latest.insert(name.clone(), session);
            }
            let mut session = PAIRS;
            measure(calls, |dice| {
                let name = dice.pick(&names);
                session += 1;
                tx.run(|| {
                    named.update(name.as_str(), |logins| logins + 1);
                    latest.insert(name.clone(), session).and_then(|old| by_session.remove(&old));
                    by_session.insert(session, name.clone());
                });
            });
        }
        _ => panic!("no operation is called {operation}"),
    }
}
