//! The catalog's records. Each is an ordinary payload of collection 0.

use super::{CollectionInfo, CollectionKind, TypeInfo};
use crate::store::codec::{Codec, decode};
use crate::store::error::{Limit, Result};
use crate::store::format::CollectionId;
use crate::store::options::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The number, the kind, and the name and shape of each type.
type Stored = (u32, u8, String, String, String, String);

/// It is added to the kind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    First = 0,
    /// It overrides the first.
    Later = 0x40,
    /// A first entry, of a collection that an upgrade is filling. That does not exist yet, but compaction keeps its payloads.
    Draft = 0x80,
}

#[derive(Clone)]
pub struct Entry {
    pub info: CollectionInfo,
    pub collection: CollectionId,
    pub stage: Stage,
}

/// A migration that is not to run again on the collection of this name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub name: String,
    pub text: String,
}

pub enum Record {
    Entry(Entry),
    Label(Label),
}

impl Record {
    pub fn encode(&self) -> Result<Vec<u8>> {
        let (mut body, text) = (Vec::new(), Codec::new(Limit::Key, MAX_KEY_BYTES));
        match self {
            Self::Label(label) => {
                [&label.name, &label.text]
                    .into_iter()
                    .try_for_each(|part| text.encode(part, &mut body, |_| true))?;
            }
            Self::Entry(Entry { info, collection, stage }) => {
                let CollectionInfo { name, kind, key, value } = info.clone();
                let kind = kind as u8 | *stage as u8;
                let stored: Stored = (collection.0, kind, key.name, key.shape, value.name, value.shape);
                text.encode(&name, &mut body, |_| true)?;
                Codec::new(Limit::Value, MAX_VALUE_BYTES).encode(&stored, &mut body, |_| true)?;
            }
        }
        Ok(body)
    }

    pub fn parse(mut body: &[u8]) -> Option<Self> {
        let name = decode(&mut body).ok()?;
        if let Ok(text) = decode(&mut body) {
            return body.is_empty().then_some(Self::Label(Label { name, text }));
        }
        let (number, kind, key_name, key_shape, value_name, value_shape): Stored = decode(&mut body).ok()?;
        let stage = [Stage::Draft, Stage::Later]
            .into_iter()
            .find(|&stage| kind & stage as u8 != 0)
            .unwrap_or(Stage::First);
        let info = CollectionInfo {
            name,
            kind: CollectionKind::parse(kind - stage as u8)?,
            key: TypeInfo { name: key_name, shape: key_shape },
            value: TypeInfo { name: value_name, shape: value_shape },
        };
        let entry = Entry { info, collection: CollectionId(number), stage };
        (body.is_empty() && (1..u32::MAX).contains(&number)).then_some(Self::Entry(entry))
    }
}
