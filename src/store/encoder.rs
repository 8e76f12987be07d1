//! Turns one collection's writes into changes for the journal.

use std::any::type_name;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::catalog::{CollectionInfo, CollectionKind, TypeInfo};
use super::codec::Codec;
use super::commit::changes;
use super::error::{Error, Limit, Result};
use super::format::{CollectionId, PayloadId};
use super::options::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use super::shared::Shared;
use crate::nbtc::{self, Recorder};
use crate::tx::{Fault, SlotId};

/// What a durable collection's keys and values must be.
pub(super) trait Storable: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Storable for T {}

/// The codecs of a collection's keys and values.
pub(super) struct PairCodec<K, V> {
    pub key: Codec<K>,
    pub value: Codec<V>,
}

impl<K: Storable + Eq, V: Storable> PairCodec<K, V> {
    pub fn new() -> Self {
        Self { key: Codec::new(Limit::Key, MAX_KEY_BYTES), value: Codec::new(Limit::Value, MAX_VALUE_BYTES) }
    }

    pub fn is_complete(&self) -> bool {
        self.key.is_complete() && self.value.is_complete()
    }

    pub fn info(&self, name: &str, kind: CollectionKind) -> CollectionInfo {
        describe(name, kind, (type_name::<K>(), self.key.shape()), (type_name::<V>(), self.value.shape()))
    }

    /// Appends a payload's body.
    #[inline]
    pub fn encode(&self, key: &K, value: &V, out: &mut Vec<u8>) -> Result<()> {
        // A key that read back as another would be lost, or would clash with that other.
        self.key.encode(key, out, |copy| copy == key)?;
        self.value.encode(value, out, |_| true)
    }
}

/// `key` and `value` are each a type's name and shape.
fn describe(name: &str, kind: CollectionKind, key: (&str, &str), value: (&str, &str)) -> CollectionInfo {
    // A multimap's own type of pair is stored as a tuple, and is named so.
    let pair = key.0.split_once('<').and_then(|(_, rest)| rest.strip_suffix('>'));
    let tuple = pair.filter(|_| kind == CollectionKind::MultiMap).map(|pair| format!("({pair})"));
    let key = TypeInfo { name: tuple.unwrap_or_else(|| key.0.into()), shape: key.1.into() };
    let value = TypeInfo { name: value.0.into(), shape: value.1.into() };
    CollectionInfo { name: name.into(), kind, key, value }
}

/// The collection that an encoder writes to.
pub(super) struct Target {
    pub shared: Arc<Shared>,
    pub collection: CollectionId,
    pub name: String,
    pub deleted: Arc<AtomicBool>,
}

impl Target {
    #[inline]
    fn ensure_exists(&self) -> Result<(), Fault> {
        if self.deleted.load(SeqCst) { Err(self.refusal()) } else { Ok(()) }
    }

    #[cold]
    fn refusal(&self) -> Fault {
        Box::new(Error::Deleted { name: self.name.clone() })
    }
}

pub(super) struct Encoder<K, V> {
    pub codec: PairCodec<K, V>,
    pub target: Target,
}

impl<K: Storable + Eq, V: Storable> Recorder<K, V> for Encoder<K, V> {
    fn put(&self, key: &K, value: &V, slot: SlotId, out: &mut Vec<u8>) -> Result<nbtc::PayloadId, Fault> {
        self.target.ensure_exists()?;
        let Target { shared, collection, .. } = &self.target;
        // SAFETY: a collection passes the calling thread's slot in its manager, which is this store's.
        let serial = unsafe { shared.lane(slot) }.take_serial(&shared.next_serial);
        let id = changes::add(out, *collection, serial, |out| self.codec.encode(key, value, out))?;
        Ok(nbtc::PayloadId(id.to_bits()))
    }

    fn remove(&self, id: nbtc::PayloadId, out: &mut Vec<u8>) -> Result<(), Fault> {
        self.target.ensure_exists()?;
        changes::remove(out, PayloadId::from_bits(id.0));
        Ok(())
    }
}
