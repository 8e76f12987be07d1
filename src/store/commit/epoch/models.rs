//! Loom models of commits racing the close of an epoch.

use loom::sync::Arc;
use loom::thread;

use super::*;

const UNDECIDED: u64 = 0;
const COMMITTED: u64 = 1;
const ABORTED: u64 = 2;

/// A thread that commits up to two transactions of one byte each.
#[derive(Default)]
struct Writer {
    marks: Marks,
    statuses: [AtomicU64; 2],
    /// Written `Relaxed`, so the flusher sees a byte only if the protocol orders the two.
    pipe: [AtomicU64; 2],
}

impl Writer {
    /// Returns the epoch of the commit, if it succeeds.
    fn commit(&self, clock: &Clock, attempt: usize, confirms: bool) -> Option<Epoch> {
        let position = self.marks.committed();
        self.pipe[position as usize].store(1, Relaxed);
        let status = &self.statuses[attempt];
        self.marks.enter(clock, attempt, position + 1);
        let committed = (!confirms || self.marks.confirm(clock))
            && status.compare_exchange(UNDECIDED, COMMITTED, SeqCst, SeqCst).is_ok();
        self.marks.leave(committed);
        committed.then(|| Epoch(self.marks.entered.load(Relaxed) >> FLAG_BITS))
    }

    fn flush(&self, closed: Epoch) -> u64 {
        let end = self.marks.cut(closed, |attempt| {
            self.statuses[attempt].compare_exchange(UNDECIDED, ABORTED, SeqCst, SeqCst) == Err(COMMITTED)
        });
        assert!(
            self.pipe[..end as usize].iter().all(|byte| byte.load(Relaxed) == 1),
            "read an unwritten byte"
        );
        end
    }
}

fn race(stops: bool, confirms: bool) {
    loom::model(move || {
        let shared = Arc::new((Clock::default(), Writer::default()));
        let committer = thread::spawn({
            let shared = shared.clone();
            move || [0, 1].map(|attempt| shared.1.commit(&shared.0, attempt, confirms))
        });
        let (clock, writer) = &*shared;
        if stops {
            clock.stop();
        }
        let closed = clock.close();
        let flushed = writer.flush(closed);
        let epochs: Vec<_> = committer.join().unwrap().into_iter().flatten().collect();

        let due = epochs.iter().filter(|&&epoch| epoch <= closed).count();
        assert_eq!(flushed, due as u64, "the batch is not its epoch's commits");
        assert!(epochs.iter().all(|&epoch| epoch <= clock.last_used()), "a sync would skip a commit");
        assert!(!stops || due == epochs.len(), "a commit succeeded after the last flush");
        assert_eq!(writer.flush(clock.close()), epochs.len() as u64);
    });
}

#[test]
fn a_batch_holds_exactly_the_commits_of_its_epoch() {
    race(false, true);
}

#[test]
fn no_commit_succeeds_after_the_last_flush() {
    race(true, true);
}

#[test]
#[should_panic(expected = "the batch is not its epoch's commits")]
fn the_model_catches_a_commit_that_does_not_confirm_its_epoch() {
    race(false, false);
}
