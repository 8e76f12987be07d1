//! Counting a thread's work by the points that it passes.

use std::cell::Cell;
use std::rc::Rc;

use crate::freeze::{Point, with_hook};

/// How often `work` passes `point`.
pub(super) fn passes(point: Point, work: impl FnOnce()) -> usize {
    let count = Rc::new(Cell::new(0));
    let counted = count.clone();
    with_hook(move |passed| counted.update(|count| count + usize::from(passed == point)), work);
    count.get()
}
