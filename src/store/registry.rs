//! An open store's collections: creating, loading and deleting them.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use super::Store;
use super::catalog::{CollectionInfo, Entry};
use super::encoder::Target;
use super::error::{Error, Limit, Result};
use super::format::{Batch, CollectionId, Payload, PayloadId, Serial};
use super::handle::outside_transaction;
use super::lock;
use super::log::Change;
use super::options::MAX_NAME_BYTES;
use super::recovery::Image;
use super::shared::Shared;
use super::stored::Stored;

/// A collection's handle, whatever its type.
pub(super) type Handle = Arc<dyn Any + Send + Sync>;
/// Appends the body of a payload.
pub(super) type EncodeBody<'a> = &'a dyn Fn(&mut Vec<u8>) -> Result<()>;

pub(super) struct Registry {
    collections: BTreeMap<String, Collection>,
    next: CollectionId,
}

pub(super) struct Collection {
    entry: Entry,
    /// How many entries recovery found.
    recovered: u64,
    /// Kept from the first `open` on, so that every later one gives the same collection.
    handle: Option<Handle>,
    deleted: Arc<AtomicBool>,
}

impl Collection {
    fn new(entry: Entry, recovered: u64) -> Self {
        Self { entry, recovered, handle: None, deleted: Arc::default() }
    }
}

impl Registry {
    pub fn new(image: &Image) -> Self {
        let collection =
            |entry: &Entry| Collection::new(entry.clone(), image.usage(entry.collection).entries);
        let collections = image.catalog.iter().map(|entry| (entry.info.name.clone(), collection(entry)));
        Self { collections: collections.collect(), next: image.next_collection }
    }

    pub fn list(&self) -> Vec<CollectionInfo> {
        self.collections.values().map(|collection| collection.entry.info.clone()).collect()
    }

    /// Returns the collection, so that its values are dropped after the registry is unlocked.
    pub fn delete(&mut self, shared: &Shared, name: &str) -> Result<Option<Collection>> {
        shared.ensure_usable()?;
        let Some(collection) = self.collections.get(name) else { return Ok(None) };
        collection.deleted.store(true, SeqCst);
        // The deletion must not overtake earlier commits.
        shared.sync()?;
        let mut batch = Batch::default();
        batch.remove(collection.entry.id);
        shared.append(&mut batch)?;
        lock(&shared.log).since_compaction = Change::CollectionDeleted;
        shared.consider_compaction(0);
        Ok(self.collections.remove(name))
    }

    /// Finds the collection, or creates it. If it has no entries and `first` is given, that becomes one.
    fn find_or_create(
        &mut self,
        shared: &Shared,
        wanted: &CollectionInfo,
        first: Option<EncodeBody<'_>>,
    ) -> Result<(&mut Collection, Option<PayloadId>)> {
        let bytes = wanted.name.len();
        if bytes > MAX_NAME_BYTES {
            return Err(Error::TooLarge { what: Limit::CollectionName, bytes, limit_bytes: MAX_NAME_BYTES });
        }
        shared.ensure_usable()?;
        let mut batch = Batch::default();
        let mut add = |collection, body: &[u8]| {
            let payload =
                Payload { collection, serial: Serial(shared.next_serial.fetch_add(1, SeqCst)), body };
            batch.add(payload);
            payload.id()
        };
        let (entry, is_empty) = match self.collections.get(&wanted.name) {
            Some(found) if !found.entry.info.matches(wanted) => {
                let (stored, requested) = (found.entry.info.describe(), wanted.describe());
                return Err(Error::WrongType { name: wanted.name.clone(), stored, requested });
            }
            Some(found) => (found.entry.clone(), found.recovered == 0 && found.handle.is_none()),
            None => {
                let id = add(CollectionId::CATALOG, &Entry::encode(wanted, self.next)?);
                (Entry { info: wanted.clone(), collection: self.next, id }, true)
            }
        };
        let mut first_id = None;
        if let Some(encode) = first.filter(|_| is_empty) {
            let mut body = Vec::new();
            encode(&mut body)?;
            first_id = Some(add(entry.collection, &body));
        }
        if !batch.is_empty() {
            shared.append(&mut batch)?;
        }
        self.next.0 = self.next.0.max(entry.collection.0 + 1);
        Ok((
            self.collections.entry(wanted.name.clone()).or_insert_with(|| Collection::new(entry, 0)),
            first_id,
        ))
    }
}

impl Store {
    /// Finds or creates the collection that `wanted` describes. The first time, `build` makes its handle.
    ///
    /// It knows no types, so that it is compiled once.
    pub(super) fn open_handle(
        &self,
        wanted: &CollectionInfo,
        first: Option<EncodeBody<'_>>,
        build: &mut dyn FnMut(Target, Stored<'_>) -> Result<Handle>,
    ) -> Result<Handle> {
        outside_transaction("open")?;
        let shared = &self.shared;
        let mut registry = lock(&self.registry);
        let (collection, first_id) = shared.report(registry.find_or_create(shared, wanted, first))?;
        if let Some(handle) = &collection.handle {
            return Ok(Arc::clone(handle));
        }
        let stored = Stored {
            name: &wanted.name,
            collection: collection.entry.collection,
            len: usize::try_from(collection.recovered).unwrap_or(usize::MAX),
            image: if collection.recovered > 0 { Some(shared.image()?) } else { None },
            first_id,
            workers: shared.options.workers(),
        };
        let target = Target {
            shared: Arc::clone(shared),
            collection: stored.collection,
            name: wanted.name.clone(),
            deleted: Arc::clone(&collection.deleted),
        };
        let handle = Arc::clone(collection.handle.insert(build(target, stored)?));
        if registry.collections.values().all(|collection| collection.handle.is_some()) {
            *lock(&shared.recovered) = None;
        }
        Ok(handle)
    }
}

impl Shared {
    /// What the files hold. For a collection that has not been opened, that is the same at any time.
    fn image(&self) -> Result<Arc<Image>> {
        let cached = lock(&self.recovered).clone();
        if let Some(image) = cached {
            return Ok(image);
        }
        // Compaction drops the cached image as it begins, so none must begin between reading and caching it.
        let _compacting = lock(&self.compacting);
        let image = Arc::new(Image::new(self.snapshot()?, self.options.workers())?);
        Ok(Arc::clone(lock(&self.recovered).insert(image)))
    }
}
