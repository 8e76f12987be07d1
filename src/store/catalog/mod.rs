//! What a store records about its collections.

mod info;
mod record;

use std::collections::BTreeSet;

use foldhash::HashMap;

pub use self::info::{CollectionInfo, CollectionKind, TypeInfo};
pub(super) use self::record::{Entry, Label, Record, Stage};
use super::format::{Batch, CollectionId, PayloadId};
use super::sort::sort_by;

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
        let (mut catalog, mut by_number) = (Self::default(), HashMap::<_, (Listing, Stage, E)>::default());
        sort_by(&mut records, |a, b| a.0.serial().cmp(&b.0.serial()));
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
        let (mut found, mut names) = (Vec::from_iter(by_number.into_values()), BTreeSet::new());
        sort_by(&mut found, |a, b| a.0.collection.0.cmp(&b.0.collection.0));
        for (listing, stage, clash) in found {
            if stage == Stage::Draft {
                catalog.drafts.push(listing);
            } else if names.insert(listing.info.name.clone()) {
                catalog.listings.push(listing);
            } else {
                return Err(clash);
            }
        }
        sort_by(&mut catalog.listings, |a, b| a.info.name.cmp(&b.info.name));
        Ok(catalog)
    }
}
