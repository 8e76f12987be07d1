//! Replaces a collection with a new one of the same name, all at once. Nothing here knows the types.
//!
//! The new payloads go to a *draft*, under a new collection number, in as many batches as they need. One last batch
//! makes the draft final and deletes the old collection. Until that is durable, a crash leaves only garbage.

use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use super::Store;
use super::catalog::{CollectionInfo, Label, Listing, Record, Stage};
use super::error::{Error, Result};
use super::format::{Batch, CollectionId, PayloadId};
use super::lock;
use super::recovery::Image;
use super::registry::{Member, Origin, State};
use super::shared::Shared;
use super::stored::Stored;

/// How long a transaction that has dropped the collection's last handle may take to end.
const LAST_CALL_TIME: Duration = Duration::from_secs(1);

/// Encoded keys and values.
#[derive(Default)]
pub(super) struct Bodies {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Bodies {
    #[inline]
    pub fn push(&mut self, encode: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        encode(&mut self.bytes).map(|()| self.ends.push(self.bytes.len()))
    }

    pub fn byte_len(&self) -> usize {
        self.bytes.len()
    }
}

/// Keeps other calls away from a collection until it is dropped.
struct Claim<'a>(&'a Store, String);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let Self(Store { registry, .. }, name) = self;
        if let Some(collection) = registry.lock().collections.get_mut(name) {
            collection.converter = None;
        }
        registry.idle.notify_all();
    }
}

#[derive(Default)]
struct Draft {
    /// The id of its first entry.
    first: Option<PayloadId>,
    /// What is not written yet. Only the last is short of a segment's size.
    batches: Vec<Batch>,
    /// Whether the files have any of it, and it has not replaced the old collection.
    is_on_disk: bool,
    has_entries: bool,
}

pub(super) struct Rewrite<'a> {
    pub old: Listing,
    image: Option<Arc<Image>>,
    new: CollectionInfo,
    number: CollectionId,
    /// No earlier segment has any of the draft.
    first_segment: u64,
    draft: Mutex<Draft>,
    claim: Claim<'a>,
}

impl<'a> Rewrite<'a> {
    /// `state` has a collection of the new one's name, which no thread is converting.
    pub fn begin(store: &'a Store, mut state: MutexGuard<'_, State>, new: CollectionInfo) -> Result<Self> {
        let (shared, number) = (&store.shared, state.take_number());
        let collection = state.collections.get_mut(&new.name).expect("the caller has found it");
        let (in_use, handle) = (|| Error::InUse { name: new.name.clone() }, collection.handle.as_ref());
        if handle.is_some_and(|(handle, _)| Arc::strong_count(handle) > 1 || !handle.is_sole()) {
            return Err(in_use());
        }
        let (old, origin, was_opened) = (collection.listing.clone(), collection.origin, handle.is_some());
        collection.converter = Some(thread::current().id());
        drop(state);
        let claim = Claim(store, new.name.clone());
        if was_opened {
            if !store.manager().shared().wait_for_calls(LAST_CALL_TIME) {
                return Err(in_use());
            }
            shared.sync()?;
        }
        let (image, first_segment) = (shared.image_of(origin)?, lock(&shared.log).last_number());
        Ok(Self { old, image, new, number, first_segment, draft: Mutex::default(), claim })
    }

    fn shared(&self) -> &'a Shared {
        &self.claim.0.shared
    }

    /// The old entries.
    pub fn stored(&self) -> Stored<'_> {
        let (image, workers) = (self.image.clone(), self.shared().options.workers());
        Stored { name: &self.new.name, collection: self.old.collection, image, first_id: None, workers }
    }

    /// The batch to add to.
    fn batch<'d>(&self, draft: &'d mut Draft) -> Result<&'d mut Batch> {
        let shared = self.shared();
        if draft.batches.last().is_none_or(|last| last.len() as u64 >= shared.options.segment_bytes) {
            shared.ensure_writable()?;
            if draft.is_on_disk
                || draft.batches.iter().map(Batch::len).sum::<usize>() > shared.options.unwritten_bytes
            {
                self.write(draft)?;
            }
            draft.batches.push(Batch::default());
        }
        let batch = draft.batches.last_mut().expect("there is one");
        if draft.first.is_none() {
            draft.first = Some(shared.add_entry(batch, (&self.new, self.number), Stage::Draft)?);
        }
        Ok(batch)
    }

    /// A batch that fails is kept, since other threads may add to the next.
    fn write(&self, draft: &mut Draft) -> Result<()> {
        while let Some(batch) = draft.batches.first_mut() {
            self.shared().append(batch)?;
            draft.batches.remove(0);
            draft.is_on_disk = true;
        }
        Ok(())
    }

    /// Moves new entries to the draft.
    pub fn add(&self, Bodies { bytes, ends }: &mut Bodies) -> Result<()> {
        let (mut draft, mut start) = (lock(&self.draft), 0);
        draft.has_entries |= !ends.is_empty();
        for end in ends.drain(..) {
            let body = &bytes[std::mem::replace(&mut start, end)..end];
            self.shared().add(self.batch(&mut draft)?, self.number, body);
        }
        bytes.clear();
        Ok(())
    }

    pub fn commit(mut self, label: Option<Label>) -> Result<()> {
        let (shared, stored) = (self.shared(), self.stored());
        let (old_weight, old_entries) = (stored.weight(), stored.len() as u64);
        drop(stored);
        // Its mappings would keep a compaction from freeing space.
        self.image = None;
        // The change must not overtake earlier commits.
        shared.sync()?;
        let mut draft = lock(&self.draft);
        let batch = self.batch(&mut draft)?;
        let later = Some(shared.add_entry(batch, (&self.new, self.number), Stage::Later)?);
        label
            .iter()
            .try_for_each(|label| shared.add_record(batch, &Record::Label(label.clone())).map(drop))?;
        self.old.remove(batch);
        batch.count_as_removed(old_weight, old_entries);
        self.write(&mut draft)?;
        draft.is_on_disk = false;

        let first = draft.first.expect("a draft begins with its entry");
        let listing = Listing { info: self.new.clone(), collection: self.number, first, later };
        let origin = if draft.has_entries { Origin::Since(self.first_segment) } else { Origin::Empty };
        // The claim is still to be given up.
        let mut new = Member::new(listing, origin);
        new.converter = Some(thread::current().id());
        let mut state = self.claim.0.registry.lock();
        let old = state.collections.insert(self.new.name.clone(), new);
        old.iter().for_each(|old| state.leave_origin(shared, old.origin));
        state.labels.extend(label);
        // The old values are dropped after this.
        drop(state);
        Ok(())
    }
}

impl Drop for Rewrite<'_> {
    fn drop(&mut self) {
        let draft = std::mem::take(&mut *lock(&self.draft));
        self.image = None;
        self.shared().discard_drafts(draft.first.filter(|_| draft.is_on_disk));
    }
}

impl Shared {
    /// Makes garbage of drafts, by the ids of their entries. If that fails, the next opening of the store does it.
    pub fn discard_drafts(&self, ids: impl IntoIterator<Item = PayloadId>) {
        let mut batch = Batch::default();
        ids.into_iter().for_each(|id| batch.remove(id));
        if !batch.is_empty() && self.append(&mut batch).is_ok() {
            self.compact_soon();
        }
    }
}
