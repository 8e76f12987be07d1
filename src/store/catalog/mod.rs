//! What a store records about its collections.

mod info;
mod record;

use std::collections::{BTreeMap, BTreeSet};

pub use self::info::{CollectionInfo, CollectionKind, TypeInfo};
pub(super) use self::record::{Entry, Label, Record, Stage};
use super::format::{Batch, CollectionId, PayloadId};

/// A collection's live entries. The first stays for good, since it must precede the payloads; a later one overrides it.
#[derive(Clone)]
pub(super) struct Listing {
    pub info: CollectionInfo,
    pub collection: CollectionId,
    pub first: PayloadId,
    pub later: Option<PayloadId>,
}

impl Listing {
    pub fn ids(&self) -> impl Iterator<Item = PayloadId> + use<> {
        std::iter::once(self.first).chain(self.later)
    }

    /// Deletes the collection, and makes its payloads garbage.
    pub fn remove(&self, batch: &mut Batch) {
        self.ids().for_each(|id| batch.remove(id));
    }
}

#[derive(Default)]
pub(super) struct Catalog {
    /// In order of name.
    pub listings: Vec<Listing>,
    /// What unfinished upgrades have left.
    pub drafts: Vec<Listing>,
    pub labels: BTreeSet<Label>,
    /// That of the labels' payloads.
    pub label_weight: u64,
}

impl Catalog {
    /// Puts the live records together. Each has an `E`, which is returned if it clashes with another.
    pub fn new<E>(mut records: Vec<(PayloadId, Record, E)>) -> Result<Self, E> {
        let (mut catalog, mut by_number) = (Self::default(), BTreeMap::<_, (Listing, Stage, E)>::new());
        records.sort_by_key(|(id, ..)| id.serial());
        for (id, record, clash) in records {
            match record {
                Record::Label(label) => {
                    catalog.labels.insert(label);
                    catalog.label_weight += id.weight();
                }
                Record::Entry(Entry { info, collection, stage }) => {
                    let (first, later) = match by_number.get(&collection.0) {
                        None => (id, None),
                        Some((Listing { first, later: None, .. }, ..)) if stage == Stage::Later => {
                            (*first, Some(id))
                        }
                        Some(_) => return Err(clash),
                    };
                    by_number
                        .insert(collection.0, (Listing { info, collection, first, later }, stage, clash));
                }
            }
        }
        let mut by_name = BTreeMap::new();
        for (listing, stage, clash) in by_number.into_values() {
            if stage == Stage::Draft {
                catalog.drafts.push(listing);
            } else if by_name.insert(listing.info.name.clone(), listing).is_some() {
                return Err(clash);
            }
        }
        Ok(Self { listings: by_name.into_values().collect(), ..catalog })
    }
}
