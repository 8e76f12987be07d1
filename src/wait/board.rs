//! Posting notices, and waking those who posted them.

use std::sync::Arc;

use super::bell::Bell;
use super::notices::{Line, Notice, Notices, Number, Role};
use super::watchdog;
use crate::sync::{AtomicU64, Ordering::SeqCst};
use crate::tx::{Audience, Filter, Shared, Topic};

#[derive(Default)]
pub(super) struct Board {
    notices: Notices,
    numbers: AtomicU64,
}

/// A manager's board, and the filter that counts each line that is not empty.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    shared: &'a Shared,
    filter: &'a Filter,
    board: &'a Board,
}

impl Audience for Board {
    fn tell(&self, shared: &Shared, filter: &Filter, topics: &[Topic]) {
        let lines = Lines { shared, filter, board: self };
        for &topic in topics {
            let first = self.notices.first_role(topic);
            if first == Some(Role::Watcher) {
                lines.wake_watchers(topic);
            }
            if first.is_some() {
                lines.call(topic, 1);
            }
        }
    }
}

impl<'a> Lines<'a> {
    /// The thread is in no transaction while it uses them.
    pub(super) fn of(shared: &'a Shared) -> Self {
        let (filter, board) = shared.audience();
        Self { shared, filter, board }
    }

    pub(super) fn draw_number(self) -> Number {
        Number(self.board.numbers.fetch_add(1, SeqCst))
    }

    pub(super) fn post(self, notice @ (line, _): Notice, bell: &Arc<Bell>) {
        // The filter has the topic before the board does.
        self.filter.add(line.0);
        if !self.board.notices.add(notice, bell) {
            self.filter.remove(line.0);
            if line.1 == Role::Taker {
                watchdog::start();
            }
        }
    }

    /// It may be down already.
    pub(super) fn take_down(self, notice @ (Line(topic, _), _): Notice) {
        if self.board.notices.remove(notice) {
            self.filter.remove(topic);
        }
    }

    /// Each bell is rung before its notice comes down, so a thread that stops in between leaves it to the next.
    fn wake_watchers(self, topic: Topic) {
        let line = Line(topic, Role::Watcher);
        for (notice, bell) in self.board.notices.list(line, usize::MAX) {
            bell.ring();
            self.take_down(notice);
        }
    }

    /// Wakes the first `wanted` takers. If others are left, the watchdog sees to it that one of these answers.
    pub(super) fn call(self, topic: Topic, wanted: usize) {
        let (line, mut called) = (Line(topic, Role::Taker), Vec::new());
        loop {
            let missing = wanted - called.len();
            let mut first = self.board.notices.list(line, missing.saturating_add(1));
            let has_more = first.len() > missing;
            first.truncate(missing);
            for (notice, bell) in first {
                called.extend(bell.ring().then_some(bell));
                self.take_down(notice);
            }
            if !has_more {
                return;
            }
            if called.len() == wanted {
                return watchdog::watch(self.shared, topic, called);
            }
        }
    }
}
