//! Finds the fields that a type writes and does not read.
//!
//! One that is derived from the time, say, is written again today and gone tomorrow. Without a mark, it would then
//! pass for a dropped field.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use foldhash::HashSet;

use super::part::{Field, Part, hash};
use super::trials::{Trials, Verdict};

/// Each trial reads the whole value, so this keeps the cost linear in its size. Untried fields count as unread.
const MAX_TRIALS: u32 = 1024;
/// Unread places are tried at each write, so more than this in one value count as a crowd.
const MAX_UNREAD: usize = 16;
/// How many slots a place may lie in, so that a few collisions do not evict each other at every write.
const PROBES: usize = 8;

/// The hashes of a value's encoded strings that its type's code spells out: the names of fields and variants, as
/// against the keys of maps. There are few, however many values are written.
pub type Literals = HashSet<u64>;

/// The places of the fields that a type is known to read. A *place* is a hash of the literals on a field's path.
///
/// The atomics publish nothing else, and a lost store only costs another trial, so writers never wait for each other.
pub struct KnownRead {
    slots: Box<[AtomicU64]>,
    /// The type has too many paths, as a recursive one may. So only the last two steps of each count.
    is_crowded: AtomicBool,
}

impl KnownRead {
    pub fn with_slots(slots: usize) -> Self {
        Self { slots: (0..slots).map(|_| AtomicU64::new(0)).collect(), is_crowded: AtomicBool::new(false) }
    }

    fn slots(&self, place: u64) -> impl Iterator<Item = &AtomicU64> {
        (0..PROBES).map(move |probe| &self.slots[((place >> 40) as usize + probe) % self.slots.len()])
    }

    fn insert(&self, place: u64) {
        let slot = self.slots(place).find(|slot| slot.load(Relaxed) == 0).or_else(|| {
            self.is_crowded.store(true, Relaxed);
            self.slots(place).nth(place as usize % PROBES)
        });
        slot.expect("there are that many probes").store(place, Relaxed);
    }

    /// Adds to `not_kept` the offsets of the names of the outermost fields of `stored` that are not read.
    pub fn add_unread(
        &self,
        stored: &[u8],
        literals: &Literals,
        trials: &Trials<'_>,
        not_kept: &mut BTreeSet<usize>,
    ) {
        // These do not outlast the value: a field that falls back to its default seems unread while it holds that.
        let mut unread = HashSet::default();
        let mut is_read = |place, field: &Field<'_>| {
            if self.slots(place).any(|slot| slot.load(Relaxed) == place) {
                return true;
            }
            if !unread.contains(&place)
                && trials.made() < MAX_TRIALS
                && matches!(trials.judge(field), Verdict::Read)
            {
                self.insert(place);
                return true;
            }
            if unread.insert(place) && unread.len() > MAX_UNREAD {
                self.is_crowded.store(true, Relaxed);
            }
            false
        };
        let literal = |string: Part<'_>| Some(hash(string.bytes())).filter(|hash| literals.contains(hash));
        // Each part, with the hashes of its path and of the last step of that.
        let mut parts = Vec::from_iter(Part::of(stored).map(|root| (root, 0, 0)));
        while let Some((part, path, last)) = parts.pop() {
            let variant = part.label().and_then(|label| literal(label.value));
            let (fields, others) = part.split();
            parts.extend(others.into_iter().map(|other| (other, path, last)));
            for field in fields {
                let at = field.name.span().start;
                let step = literal(field.name).map(|name| hash((variant, name)));
                let place = hash((if self.is_crowded.load(Relaxed) { last } else { path }, step));
                if not_kept.contains(&at) || step.is_some() && !is_read(place, &field) {
                    not_kept.insert(at);
                } else if field.value.has_children() {
                    parts.push((field.value, place, step.unwrap_or(last)));
                }
            }
        }
    }
}
