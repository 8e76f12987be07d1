//! The queue.

use bench_harness::collection;
use txmedley::Queue;

use crate::history::{Collection, Step, Value};
use crate::plan::QueueOp;
use crate::subject::stored::{Stored, seen, stored};
use crate::subject::{Entry, QueueKind, Queued, TIMEOUT, poll_once};

pub const ENTRIES: &[Entry] = &[Entry::Queue(QueueKind {
    name: "queue",
    supports: |_| true,
    open: |manager, name| Ok(Box::new(collection!(Queue<Stored>, manager, name)?)),
})];

impl Queued for Queue<Stored> {
    fn perform(&self, op: QueueOp, fresh: Value, alone: bool) -> Step {
        let of = Collection::Queue;
        match op {
            QueueOp::Push => {
                self.push(stored(0, fresh));
                Step::Push(fresh)
            }
            QueueOp::PopTimeout if alone => Step::Pop(self.pop_timeout(TIMEOUT).map(seen)),
            QueueOp::PopAsync if alone => Step::Pop(poll_once(self.pop_async()).map(seen)),
            QueueOp::Pop | QueueOp::PopTimeout | QueueOp::PopAsync => Step::Pop(self.pop().map(seen)),
            QueueOp::Peek => Step::Peek(self.peek().map(seen)),
            QueueOp::Len => Step::Len { of, saw: self.len() },
            QueueOp::IsEmpty => Step::IsEmpty { of, saw: self.is_empty() },
            QueueOp::Iter => Step::Items(self.iter().map(seen).collect()),
            QueueOp::Clear => {
                self.clear();
                Step::Clear(of)
            }
        }
    }
}
