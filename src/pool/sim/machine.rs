//! Runs threads one step at a time, records what they do to the medium, and replays it to crash at each step.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::{Dice, Image};
use crate::pool::memory::Memory;
use crate::pool::probe::{Probe, Site, Step};

/// A run that takes more steps than this is stuck.
const MAX_STEPS: usize = 500_000;

/// The longest turn of a thread is one of these. Short turns find races; long ones outlast a rival's patience.
const TURN_STEPS: [usize; 4] = [4, 16, 64, 256];

thread_local! {
    /// Which of the scheduled threads this is.
    static THREAD: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Turns an endless loop into a panic.
#[derive(Default)]
pub(super) struct StepLimit(AtomicUsize);

impl Probe for StepLimit {
    fn before(&self, _: Step) {
        assert!(self.0.fetch_add(1, Ordering::SeqCst) < MAX_STEPS, "the simulated threads are stuck");
    }
}

enum Event {
    Write(usize, Vec<u8>),
    WriteBack(Option<usize>, usize),
    Barrier(Option<usize>),
}

struct State {
    trace: Vec<Event>,
    sites: BTreeSet<Site>,
    dice: Dice,
    unfinished: Vec<usize>,
    running: usize,
    steps_left_in_turn: usize,
}

impl State {
    fn next_turn(&mut self) {
        if !self.unfinished.is_empty() {
            self.running = self.unfinished[self.dice.below(self.unfinished.len())];
            let longest = TURN_STEPS[self.dice.below(TURN_STEPS.len())];
            self.steps_left_in_turn = self.dice.below(longest);
        }
    }
}

struct Recorder {
    state: Mutex<State>,
    turn: Condvar,
    limit: StepLimit,
    omitted: Option<Site>,
}

impl Recorder {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn await_turn<'a>(&self, state: MutexGuard<'a, State>, thread: usize) -> MutexGuard<'a, State> {
        self.turn.wait_while(state, |state| state.running != thread).unwrap_or_else(PoisonError::into_inner)
    }
}

impl Probe for Recorder {
    fn before(&self, step: Step) {
        self.limit.before(step);
        let (mut state, thread) = (self.state(), THREAD.get());
        if let Some(thread) = thread {
            if state.steps_left_in_turn == 0 || step == Step::Wait && state.dice.below(4) == 0 {
                state.next_turn();
                self.turn.notify_all();
                state = self.await_turn(state, thread);
            } else {
                state.steps_left_in_turn -= 1;
            }
        }
        let (event, site) = match step {
            Step::WriteBack(offset, site) => (Event::WriteBack(thread, offset), site),
            Step::Barrier(site) => (Event::Barrier(thread), site),
            _ => return,
        };
        state.sites.insert(site);
        if self.omitted != Some(site) {
            state.trace.push(event);
        }
    }

    fn wrote(&self, offset: usize, bytes: &[u8]) {
        self.state().trace.push(Event::Write(offset, bytes.to_vec()));
    }
}

/// Passes the turn on when a thread ends, even by a panic.
struct Finish<'a>(&'a Recorder, usize);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.unfinished.retain(|&thread| thread != self.1);
        state.next_turn();
        self.0.turn.notify_all();
    }
}

/// One life of a machine, from power-on to a crash.
pub struct Machine {
    start: Image,
    recorder: Arc<Recorder>,
}

/// One instant at which a machine can crash.
pub struct Crash<'a> {
    /// What [`Machine::now`] said at that instant.
    pub time: usize,
    /// What a killed process leaves: the caches are kept, and may still be lost later.
    pub image: &'a Image,
}

impl Crash<'_> {
    /// What power loss can leave: nothing that was not fenced, everything, and `samples` mixtures.
    pub fn power_losses(&self, dice: &mut Dice, samples: usize) -> impl Iterator<Item = Image> {
        let count = if self.image.choices().is_empty() { 1 } else { 2 + samples };
        (0..count).map(move |sample| {
            self.image.after_power_loss(|choices| match (sample, dice.below(3)) {
                (0, _) | (2.., 0) => 0,
                (1, _) | (2.., 1) => choices - 1,
                _ => dice.below(choices),
            })
        })
    }
}

impl Machine {
    /// A machine that starts with `image`. The write-back or barrier at `omitted` has no effect on it.
    pub fn new(image: Image, seed: u64, omitted: Option<Site>) -> Self {
        let state = State {
            trace: Vec::new(),
            sites: BTreeSet::new(),
            dice: Dice::new(seed),
            unfinished: Vec::new(),
            running: 0,
            steps_left_in_turn: 0,
        };
        Self {
            start: image,
            recorder: Arc::new(Recorder {
                state: Mutex::new(state),
                turn: Condvar::new(),
                limit: StepLimit::default(),
                omitted,
            }),
        }
    }

    /// The machine's memory. Take it once.
    pub fn memory(&self) -> Memory {
        let mut memory = self.start.clone().into_memory();
        memory.set_probe(Some(self.recorder.clone()));
        memory
    }

    /// How much has happened so far.
    pub fn now(&self) -> usize {
        self.recorder.state().trace.len()
    }

    /// Every write-back and barrier that has been reached.
    pub fn sites(&self) -> BTreeSet<Site> {
        self.recorder.state().sites.clone()
    }

    /// Runs `work` on each of `threads` threads, switching between them at steps that the seed picks.
    pub fn run<T: Send>(&self, threads: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let (recorder, work) = (&*self.recorder, &work);
        recorder.state().unfinished = (0..threads).collect();
        recorder.state().next_turn();
        std::thread::scope(|scope| {
            let spawn = |thread| {
                scope.spawn(move || {
                    THREAD.set(Some(thread));
                    drop(recorder.await_turn(recorder.state(), thread));
                    let _finish = Finish(recorder, thread);
                    work(thread)
                })
            };
            let handles: Vec<_> = (0..threads).map(spawn).collect();
            let results = handles.into_iter().map(|handle| handle.join());
            results.map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
        })
    }

    /// Shows `visit` the instant before each write and each barrier so far, and the present.
    pub fn crashes<E>(&self, mut visit: impl FnMut(Crash<'_>) -> Result<(), E>) -> Result<(), E> {
        let state = self.recorder.state();
        let mut image = self.start.clone();
        let mut unfenced = BTreeMap::<_, Vec<_>>::new();
        for (time, event) in state.trace.iter().enumerate() {
            match event {
                Event::WriteBack(thread, offset) => {
                    unfenced.entry(thread).or_default().push((*offset, image.time()))
                }
                Event::Write(offset, bytes) => {
                    visit(Crash { time, image: &image })?;
                    image.write(*offset, bytes);
                }
                Event::Barrier(thread) => {
                    visit(Crash { time, image: &image })?;
                    let lines = unfenced.remove(thread).unwrap_or_default();
                    lines.into_iter().for_each(|(offset, time)| image.persist(offset, time));
                }
            }
        }
        visit(Crash { time: state.trace.len(), image: &image })
    }
}
