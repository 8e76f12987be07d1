//! Decodes the entries that a collection is built from.

use std::any::type_name;
use std::fmt::Display;
use std::sync::{Arc, Mutex};

use super::codec::load;
use super::encoder::Storable;
use super::error::{Error, Result};
use super::format::{CollectionId, Payload, PayloadId};
use super::lock;
use super::progress::Phase;
use super::recovery::{Image, Visitor, Workers};
use crate::nbtc;

pub(super) struct Item<K, V> {
    pub key: K,
    pub value: V,
    pub id: nbtc::PayloadId,
}

impl<K, V> Item<K, V> {
    pub fn new(key: K, value: V, id: PayloadId) -> Self {
        Self { key, value, id: nbtc::PayloadId(id.to_bits()) }
    }
}

/// One collection's live payloads.
pub(super) struct Stored<'a> {
    pub name: &'a str,
    pub collection: CollectionId,
    pub image: Option<Arc<Image>>,
    /// The payload that was written for an empty collection as it was opened, which the image lacks.
    pub first_id: Option<PayloadId>,
    pub workers: Workers<'a>,
}

impl Stored<'_> {
    /// How many the image has.
    pub fn len(&self) -> usize {
        self.image
            .as_ref()
            .map_or(0, |image| image.usage(self.collection).entries.try_into().unwrap_or(usize::MAX))
    }

    pub fn weight(&self) -> u64 {
        self.image.as_ref().map_or(0, |image| image.usage(self.collection).weight)
    }

    /// Gives `visit` the image's payloads: some at a time, in no order, on several threads.
    pub fn load(&self, phase: Phase, visit: Visitor<'_>) -> Result<()> {
        self.image.as_ref().map_or(Ok(()), |image| image.load(self.collection, self.workers, phase, visit))
    }

    #[inline]
    pub fn decode<K: Storable, V: Storable>(&self, payload: &Payload<'_>) -> Result<Item<K, V>> {
        let mut body = payload.body;
        let key = load(&mut body).map_err(|error| self.unreadable(type_name::<K>(), &error))?;
        let value = load(&mut body).map_err(|error| self.unreadable(type_name::<V>(), &error))?;
        Ok(Item::new(key, value, payload.id()))
    }

    /// The image's entries, in no order.
    pub fn to_vec<K: Storable, V: Storable>(&self) -> Result<Vec<Item<K, V>>> {
        self.gather(|payloads, items| {
            payloads.iter().try_for_each(|payload| self.decode(payload).map(|item| items.push(item)))
        })
    }

    /// All that `read` makes of the payloads, in no order.
    pub fn gather<T: Send>(
        &self,
        read: impl Fn(&[Payload<'_>], &mut Vec<T>) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let all = Mutex::new(Vec::with_capacity(self.len()));
        self.load(Phase::Loading, &|payloads| {
            let mut some = Vec::with_capacity(payloads.len());
            read(payloads, &mut some).map(|()| lock(&all).append(&mut some))
        })?;
        Ok(std::mem::take(&mut lock(&all)))
    }

    /// The error for two entries with one key, which a changed `Eq` or `Ord` can cause.
    pub fn clash<K>(&self) -> Error {
        self.unreadable(type_name::<K>(), &"two stored keys are equal")
    }

    #[cold]
    pub fn unreadable(&self, type_name: &'static str, reason: &dyn Display) -> Error {
        Error::Unreadable { name: self.name.into(), type_name, reason: reason.to_string() }
    }
}
