//! Where sleepers join the commit.
//!
//! - **R11** A sleeper posts its topics, and only then checks that its reads still hold. A commit looks for posted
//!   topics after its decision. So one of the two sees the other.

use std::any::Any;
use std::sync::OnceLock;

use super::log::Record;
use super::topic::{Filter, Topic};
use super::{Fault, Shared, Slot, outside};
use crate::sync::AtomicUsize;

/// Those who sleep on a manager.
pub(crate) trait Audience: Any + Send + Sync {
    /// Wakes those who wait for the topics. The thread is in no transaction.
    fn tell(&self, shared: &Shared, filter: &Filter, topics: &[Topic]);
}

#[derive(Default)]
pub(crate) struct News {
    /// How many have topics posted, or are about to.
    pub(crate) sleepers: AtomicUsize,
    /// Set before the first sleeper is counted. The filter has every topic that the audience waits for.
    audience: OnceLock<Box<(Filter, Box<dyn Audience>)>>,
}

impl Shared {
    /// The manager's audience, which is always an `A`.
    pub(crate) fn audience<A: Audience + Default>(&self) -> (&Filter, &A) {
        if self.news.audience.get().is_none() {
            // It is made beforehand, so that no thread waits for another's allocation.
            drop(self.news.audience.set(Box::new((Filter::default(), Box::new(A::default())))));
        }
        let (filter, audience) = &**self.news.audience.get().expect("it has been set");
        (filter, (&**audience as &dyn Any).downcast_ref().expect("there is one type of audience"))
    }

    /// Wakes those who wait for the topics.
    pub(super) fn tell(&self, topics: &[Topic]) {
        if let Some((filter, audience)) = self.news.audience.get().map(Box::as_ref) {
            outside(|| audience.tell(self, filter, topics));
        }
    }

    /// Why the journal refuses every commit from now on, if it does. The caller has a handle.
    pub(crate) fn journal_end(&self) -> Option<Fault> {
        self.journal()?.end()
    }
}

impl Slot {
    /// Notes the topics of a commit that somebody may wait for.
    ///
    /// # Safety
    /// The call has just committed the record.
    #[inline(never)]
    pub(super) unsafe fn gather_news(&self, record: *const Record) {
        let Some((filter, _)) = self.shared().news.audience.get().map(Box::as_ref) else { return };
        // SAFETY: the record is in the log's current chunk.
        for entry in unsafe { Record::written(record) } {
            let [named, any] = Topic::of_change(entry.cell, entry.aspect);
            if filter.may_have(named) {
                self.note_news(named);
            }
            if filter.may_have(any) {
                self.note_news(any);
            }
        }
    }

    #[cold]
    fn note_news(&self, topic: Topic) {
        self.effects.news.push(topic);
        self.chores.note();
    }

    /// Wakers are user code, so they run only when the call has ended, and holds back no garbage.
    pub(super) fn spread_news(&self) {
        if !self.effects.news.is_empty() {
            self.presence.unpin();
            self.effects.news.edit(|topics| {
                self.shared().tell(topics);
                topics.clear();
            });
            self.effects.news.trim();
        }
    }

    /// What could change the result of the attempt so far, in order and without repeats.
    pub(crate) fn topics(&self) -> Vec<Topic> {
        let mut topics: Vec<_> =
            self.dependencies().flat_map(|(read, aspect)| Topic::of_read(read.cell, aspect)).collect();
        topics.sort_unstable();
        topics.dedup();
        topics
    }
}
