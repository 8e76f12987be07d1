//! An open store's collections: creating, loading, renaming and deleting them.

use std::any::{Any, TypeId};
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use foldhash::HashMap;

use super::Store;
use super::catalog::{CollectionInfo, Entry, Label, Listing, Record, Stage};
use super::disk::Access;
use super::encoder::Target;
use super::error::{Error, Limit, Result};
use super::format::{Batch, CollectionId, Payload, PayloadId, Serial};
use super::handle::outside_transaction;
use super::lock;
use super::options::MAX_NAME_BYTES;
use super::recovery::Image;
use super::shared::Shared;
use super::stored::Stored;

/// A collection's handle, whatever its type.
pub(super) trait Opened: Any + Send + Sync {
    /// Whether the collection has no other.
    fn is_sole(&self) -> bool;
}

pub(super) type Handle = Arc<dyn Opened>;
/// Appends the body of a payload.
pub(super) type EncodeBody<'a> = &'a dyn Fn(&mut Vec<u8>) -> Result<()>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IfAbsent {
    Create,
    Fail,
}

pub(super) struct Request<'a> {
    pub info: CollectionInfo,
    /// That of a pair of its key and value.
    pub types: TypeId,
    pub if_absent: IfAbsent,
    /// What an empty collection is given.
    pub first: Option<EncodeBody<'a>>,
}

pub(super) struct Registry {
    state: Mutex<State>,
    /// An upgrade or a migration has ended.
    pub idle: Condvar,
}

pub(super) struct State {
    pub collections: HashMap<String, Member>,
    pub labels: BTreeSet<Label>,
    next: CollectionId,
    /// How many collections are [`Origin::Recovered`].
    unloaded: usize,
}

/// Where a collection's entries are to be found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// It has none.
    Empty,
    /// In any image of the files.
    Recovered,
    /// In the segments from this number on, as they are now.
    Since(u64),
}

pub(super) struct Member {
    pub listing: Listing,
    pub origin: Origin,
    /// Kept from the first `open` on, so that every later one gives the same collection.
    pub handle: Option<(Handle, TypeId)>,
    /// The thread that is upgrading or migrating it.
    pub converter: Option<ThreadId>,
    deleted: Arc<AtomicBool>,
}

impl Member {
    pub fn new(listing: Listing, origin: Origin) -> Self {
        Self { listing, origin, handle: None, converter: None, deleted: Arc::default() }
    }
}

impl Registry {
    pub fn new(image: &Image) -> Self {
        let collection = |listing: &Listing| {
            let origin =
                if image.usage(listing.collection).entries > 0 { Origin::Recovered } else { Origin::Empty };
            (listing.info.name.clone(), Member::new(listing.clone(), origin))
        };
        let collections: HashMap<_, _> = image.catalog.listings.iter().map(collection).collect();
        let unloaded =
            collections.values().filter(|collection| collection.origin == Origin::Recovered).count();
        let state = State {
            collections,
            labels: image.catalog.labels.clone(),
            next: image.next_collection,
            unloaded,
        };
        Self { state: Mutex::new(state), idle: Condvar::new() }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Locks it, once no other thread is converting the collection `name`.
    pub fn lock_for(&self, name: &str) -> Result<MutexGuard<'_, State>> {
        let mut state = self.lock();
        while state.collections.get(name).is_some_and(|collection| collection.converter.is_some()) {
            // Two migrations could wait for each other.
            if state
                .collections
                .values()
                .any(|collection| collection.converter == Some(thread::current().id()))
            {
                return Err(Error::InUse { name: name.into() });
            }
            state = self.idle.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        Ok(state)
    }
}

pub(super) fn check_length(text: &str, what: Limit) -> Result<()> {
    let (bytes, limit_bytes) = (text.len(), MAX_NAME_BYTES);
    if bytes > limit_bytes { Err(Error::TooLarge { what, bytes, limit_bytes }) } else { Ok(()) }
}

impl Shared {
    /// Adds a payload that belongs to no transaction.
    pub fn add(&self, batch: &mut Batch, collection: CollectionId, body: &[u8]) -> PayloadId {
        let payload = Payload { collection, serial: Serial(self.next_serial.fetch_add(1, SeqCst)), body };
        batch.add(payload);
        payload.id()
    }

    pub fn add_record(&self, batch: &mut Batch, record: &Record) -> Result<PayloadId> {
        Ok(self.add(batch, CollectionId::CATALOG, &record.encode()?))
    }

    pub fn add_entry(
        &self,
        batch: &mut Batch,
        (info, collection): (&CollectionInfo, CollectionId),
        stage: Stage,
    ) -> Result<PayloadId> {
        self.add_record(batch, &Record::Entry(Entry { info: info.clone(), collection, stage }))
    }

    /// An image that has the collection's entries, if it has any.
    pub fn image_of(&self, origin: Origin) -> Result<Option<Arc<Image>>> {
        match origin {
            Origin::Empty => Ok(None),
            Origin::Since(segment) if self.options.access == Access::Write => {
                Ok(Some(Arc::new(Image::new(self.snapshot(segment)?, self.options.workers())?)))
            }
            _ => self.image().map(Some),
        }
    }
}

impl State {
    pub fn take_number(&mut self) -> CollectionId {
        let number = self.next;
        self.next.0 += 1;
        number
    }

    /// Notes that a collection no longer has this origin.
    pub fn leave_origin(&mut self, shared: &Shared, origin: Origin) {
        self.unloaded -= usize::from(origin == Origin::Recovered);
        if self.unloaded == 0 && shared.options.access == Access::Write {
            *lock(&shared.recovered) = None;
        }
    }

    /// Returns the collection, so that its values are dropped after the registry is unlocked.
    pub fn delete(&mut self, shared: &Shared, name: &str) -> Result<Option<Member>> {
        shared.ensure_writable()?;
        let Some(collection) = self.collections.get(name) else { return Ok(None) };
        let mut batch = Batch::default();
        collection.listing.remove(&mut batch);
        collection.deleted.store(true, SeqCst);
        // The deletion must not overtake earlier commits.
        let deleted = shared.sync().and_then(|()| shared.append(&mut batch));
        deleted.inspect_err(|_| collection.deleted.store(false, SeqCst))?;
        self.leave_origin(shared, collection.origin);
        shared.compact_soon();
        Ok(self.collections.remove(name))
    }

    pub fn rename(&mut self, shared: &Shared, from: &str, to: &str) -> Result<bool> {
        check_length(to, Limit::CollectionName)?;
        shared.ensure_usable()?;
        let Some(Member { listing, .. }) = self.collections.get(from) else { return Ok(false) };
        if self.collections.contains_key(to) {
            return if from == to { Ok(true) } else { Err(Error::NameTaken { name: to.into() }) };
        }
        let (mut batch, info) =
            (Batch::default(), CollectionInfo { name: to.into(), ..listing.info.clone() });
        listing.later.into_iter().for_each(|id| batch.remove(id));
        let later = Some(shared.add_entry(&mut batch, (&info, listing.collection), Stage::Later)?);
        let listing = Listing { info, later, ..*listing };
        let labels = self.labels.iter().filter(|label| label.name == from);
        let labels = labels.map(|label| Label { name: to.into(), text: label.text.clone() });
        let labels: Vec<_> = labels.filter(|label| !self.labels.contains(label)).collect();
        for label in &labels {
            shared.add_record(&mut batch, &Record::Label(label.clone()))?;
        }
        shared.sync()?;
        shared.append(&mut batch)?;
        self.labels.extend(labels);
        let renamed =
            self.collections.remove(from).map(|collection| (to.into(), Member { listing, ..collection }));
        self.collections.extend(renamed);
        Ok(true)
    }

    /// Finds the collection, or creates it. Returns the id of the request's first entry, if that has been stored.
    fn find_or_create(&mut self, shared: &Shared, request: &Request<'_>) -> Result<Option<PayloadId>> {
        let (wanted, mut batch) = (&request.info, Batch::default());
        check_length(&wanted.name, Limit::CollectionName)?;
        shared.ensure_usable()?;
        let (listing, origin) = match self.collections.get(&wanted.name) {
            Some(found) if !found.listing.info.matches(wanted) => {
                return Err(found.listing.info.mismatch(wanted));
            }
            Some(found) => (found.listing.clone(), found.origin),
            None if request.if_absent == IfAbsent::Fail || shared.options.access == Access::Read => {
                return Err(Error::NoSuchCollection { name: wanted.name.clone() });
            }
            None => {
                let collection = self.take_number();
                let first = shared.add_entry(&mut batch, (wanted, collection), Stage::First)?;
                (Listing { info: wanted.clone(), collection, first, later: None }, Origin::Empty)
            }
        };
        let mut first_id = None;
        if let Some(encode) = request.first.filter(|_| origin == Origin::Empty) {
            let mut body = Vec::new();
            encode(&mut body)?;
            first_id = Some(shared.add(&mut batch, listing.collection, &body));
        }
        if !batch.is_empty() {
            shared.append(&mut batch)?;
        }
        self.collections.entry(wanted.name.clone()).or_insert_with(|| Member::new(listing, origin));
        Ok(first_id)
    }
}

impl Store {
    /// Finds or creates a collection. The first time, `build` makes its handle.
    ///
    /// It knows no types, so that it is compiled once.
    pub(super) fn open_handle(
        &self,
        request: &Request<'_>,
        build: &mut dyn FnMut(Target, Stored<'_>) -> Result<Handle>,
    ) -> Result<Handle> {
        outside_transaction("open")?;
        let (shared, name) = (&self.shared, &request.info.name);
        let mut state = self.registry.lock_for(name)?;
        let first_id = shared.report(state.find_or_create(shared, request))?;
        let collection = state.collections.get_mut(name).expect("it has been found or created");
        if let Some((handle, _)) = &collection.handle {
            return Ok(Arc::clone(handle));
        }
        let (number, image) = (collection.listing.collection, shared.image_of(collection.origin)?);
        let stored = Stored { name, collection: number, image, first_id, workers: shared.options.workers() };
        let deleted = Arc::clone(&collection.deleted);
        let handle = build(
            Target { shared: Arc::clone(shared), collection: number, name: name.clone(), deleted },
            stored,
        )?;
        collection.handle = Some((Arc::clone(&handle), request.types));
        let origin = std::mem::replace(&mut collection.origin, Origin::Since(0));
        state.leave_origin(shared, origin);
        Ok(handle)
    }
}
