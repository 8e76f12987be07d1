//! Who waits for which topic.
//!
//! The notices are in a map of this library, under a manager of their own. So a thread that stops while it posts one,
//! or takes one down, delays the others only as it would in any map (G4).

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::bell::Bell;
use crate::tx::Topic;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    /// Every change wakes it.
    Watcher,
    /// It would use up what the change brings, so a change wakes only the first.
    Taker,
}

/// Those who wait for one topic in one role.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Line(pub(super) Topic, pub(super) Role);

/// Earlier sleeps have lower ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Number(pub(super) u64);

/// A sleeper's place in a line.
pub(super) type Notice = (Line, Number);

impl Line {
    fn whole(self) -> RangeInclusive<Notice> {
        (self, Number(0))..=(self, Number(u64::MAX))
    }
}

/// Both of a topic's lines.
fn both(topic: Topic) -> RangeInclusive<Notice> {
    *Line(topic, Role::Watcher).whole().start()..=*Line(topic, Role::Taker).whole().end()
}

cfg_select! {
    loom => {
        /// The map's own models cover it, and would make this one too large.
        #[derive(Default)]
        pub(super) struct Notices(loom::sync::Mutex<std::collections::BTreeMap<Notice, Arc<Bell>>>);

        impl Notices {
            pub(super) fn first_role(&self, topic: Topic) -> Option<Role> {
                self.0.lock().unwrap().range(both(topic)).next().map(|(&(Line(_, role), _), _)| role)
            }

            pub(super) fn add(&self, notice @ (line, _): Notice, bell: &Arc<Bell>) -> bool {
                let mut map = self.0.lock().unwrap();
                map.insert(notice, Arc::clone(bell));
                map.range(line.whole()).count() == 1
            }

            pub(super) fn remove(&self, notice @ (line, _): Notice) -> bool {
                let mut map = self.0.lock().unwrap();
                map.remove(&notice).is_some() && map.range(line.whole()).count() == 0
            }

            pub(super) fn list(&self, line: Line, most: usize) -> Vec<(Notice, Arc<Bell>)> {
                self.0.lock().unwrap().range(line.whole()).take(most).map(|(&notice, bell)| (notice, Arc::clone(bell))).collect()
            }
        }
    }
    _ => {
        pub(super) struct Notices(crate::TxManager, crate::TreeMap<Notice, Arc<Bell>>);

        impl Default for Notices {
            fn default() -> Self {
                let tx = crate::TxManager::new();
                Self(tx.clone(), crate::TreeMap::new(&tx))
            }
        }

        impl Notices {
            fn first(&self, notices: RangeInclusive<Notice>) -> Option<Role> {
                crate::structures::Lend::next_with(&mut self.1.range(notices), |&(Line(_, role), _), _| role)
            }

            pub(super) fn first_role(&self, topic: Topic) -> Option<Role> {
                self.0.run(|| self.first(both(topic)))
            }

            fn is_empty(&self, line: Line) -> bool {
                self.first(line.whole()).is_none()
            }

            /// Returns whether its line was empty.
            pub(super) fn add(&self, notice @ (line, _): Notice, bell: &Arc<Bell>) -> bool {
                self.0.run(|| (self.is_empty(line), self.1.set(notice, Arc::clone(bell))).0)
            }

            /// Returns whether this has emptied its line.
            pub(super) fn remove(&self, notice @ (line, _): Notice) -> bool {
                self.0.run(|| self.1.delete(&notice) && self.is_empty(line))
            }

            /// The first `most`.
            pub(super) fn list(&self, line: Line, most: usize) -> Vec<(Notice, Arc<Bell>)> {
                self.0.run(|| self.1.range(line.whole()).take(most).collect())
            }
        }
    }
}
