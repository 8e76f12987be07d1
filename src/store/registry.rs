//! An open store's collections: creating, loading and deleting them.

use std::any::{Any, type_name};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use super::Store;
use super::catalog::{CollectionInfo, CollectionKind, Entry};
use super::codec::decode;
use super::encoder::{Encoder, PairCodec, Storable, within_limit};
use super::error::{Error, Result};
use super::format::{Batch, CollectionId, Payload, PayloadId, Serial};
use super::handle::outside_transaction;
use super::lock;
use super::log::Change;
use super::options::MAX_NAME_BYTES;
use super::recovery::{Image, Workers};
use super::shared::Shared;
use crate::nbtc::{self, Recorder};

pub(super) struct Registry {
    collections: BTreeMap<String, Collection>,
    next: CollectionId,
}

pub(super) struct Collection {
    entry: Entry,
    /// How many entries recovery found.
    recovered: u64,
    /// Kept from the first `open` on, so that every later one gives the same collection.
    handle: Option<Box<dyn Any + Send + Sync>>,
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
        first: Option<impl Fn(&mut Vec<u8>) -> Result<()>>,
    ) -> Result<(&mut Collection, Option<PayloadId>)> {
        within_limit("collection name", wanted.name.len(), MAX_NAME_BYTES)?;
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
                return Err(wrong_type(wanted, found.entry.info.describe(), wanted.describe()));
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

fn wrong_type(info: &CollectionInfo, stored: String, requested: String) -> Error {
    Error::WrongType { name: info.name.clone(), stored, requested }
}

impl Store {
    /// Opens the collection `name`. The first time, `build` makes it from what is stored.
    pub(super) fn open_collection<C, K, V>(
        &self,
        name: &str,
        kind: CollectionKind,
        first: Option<(K, V)>,
        build: impl FnOnce(Box<dyn Recorder<K, V>>, Stored<'_, K, V>) -> Result<C>,
    ) -> Result<C>
    where
        C: Clone + Send + Sync + 'static,
        K: Storable + Eq,
        V: Storable,
    {
        outside_transaction("open")?;
        let (shared, codec) = (&self.shared, PairCodec::<K, V>::new());
        let wanted = codec.info(name, kind);
        let mut registry = lock(&self.registry);
        let encode_first =
            |out: &mut Vec<u8>| first.iter().try_for_each(|(key, value)| codec.encode(key, value, out));
        let found = registry.find_or_create(shared, &wanted, first.is_some().then_some(&encode_first));
        let (collection, first_id) = shared.report(found)?;
        if let Some(handle) = &collection.handle {
            let stored = || format!("{}, and is already open as another Rust type", collection.entry.info);
            let same = handle.downcast_ref::<C>().cloned();
            return same.ok_or_else(|| wrong_type(&wanted, stored(), type_name::<C>().into()));
        }

        let number = collection.entry.collection;
        let stored = Stored {
            name,
            len: usize::try_from(collection.recovered).unwrap_or(usize::MAX),
            image: if collection.recovered > 0 { Some(shared.image()?) } else { None },
            first: first.zip(first_id).map(|((key, value), id)| Item::new(key, value, id)),
            collection: number,
            workers: shared.options.workers(),
        };
        let deleted = Arc::clone(&collection.deleted);
        let encoder =
            Encoder { codec, shared: Arc::clone(shared), collection: number, name: name.into(), deleted };
        let handle = build(Box::new(encoder), stored)?;
        collection.handle = Some(Box::new(handle.clone()));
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

/// One stored entry.
pub(super) struct Item<K, V> {
    pub key: K,
    pub value: V,
    pub id: nbtc::PayloadId,
}

impl<K, V> Item<K, V> {
    fn new(key: K, value: V, id: PayloadId) -> Self {
        Self { key, value, id: nbtc::PayloadId(id.to_bits()) }
    }
}

/// The entries that a collection is to be built from.
pub(super) struct Stored<'a, K, V> {
    name: &'a str,
    /// How many the image has.
    pub len: usize,
    image: Option<Arc<Image>>,
    /// The entry that the collection has just been created with.
    pub first: Option<Item<K, V>>,
    collection: CollectionId,
    pub workers: Workers<'a>,
}

impl<K: Storable, V: Storable> Stored<'_, K, V> {
    /// Decodes the image's entries on several threads, each with its own state.
    pub fn each<S: Default + Send>(
        &self,
        visit: impl Fn(&mut S, Item<K, V>) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let Some(image) = &self.image else { return Ok(Vec::new()) };
        image.load(self.collection, self.workers, |state, payload| {
            let mut body = payload.body;
            let key = decode(&mut body).map_err(|error| self.unreadable::<K>(error))?;
            let value = decode(&mut body).map_err(|error| self.unreadable::<V>(error))?;
            visit(state, Item::new(key, value, payload.id()))
        })
    }

    /// The image's entries, in no order.
    pub fn to_vec(&self) -> Result<Vec<Item<K, V>>> {
        let mut parts = self.each(|items: &mut Vec<_>, item| {
            items.push(item);
            Ok(())
        })?;
        let mut all = parts.pop().unwrap_or_default();
        all.reserve_exact(self.len - all.len());
        parts.into_iter().for_each(|part| all.extend(part));
        Ok(all)
    }

    /// The error for two entries with one key, which a changed `Eq` or `Ord` can cause.
    pub fn clash(&self) -> Error {
        self.unreadable::<K>("two stored keys are equal")
    }

    fn unreadable<T>(&self, reason: impl ToString) -> Error {
        Error::Unreadable { name: self.name.into(), type_name: type_name::<T>(), reason: reason.to_string() }
    }
}
