//! The two kinds of key and value: numbers, and records under strings.

use std::convert::Infallible;
use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use bench_harness::manager::{Data, KeyData};
use bench_harness::scramble;

pub trait Pair: 'static {
    type Key: KeyData;
    type Value: Data + std::fmt::Debug;
    /// What a read examines and expects.
    type Look: Copy + Send;
    /// A change to a value.
    type Edit: Send;

    /// Bytes that sort as the keys do.
    #[cfg(feature = "peers")]
    fn key_bytes(key: &Self::Key) -> impl AsRef<[u8]>;
    fn value_bytes(value: &Self::Value) -> impl AsRef<[u8]>;
    fn value_from(bytes: &[u8]) -> Self::Value;
    /// Reads a value, and returns whether it is as expected.
    fn look(bytes: &[u8], look: Self::Look) -> bool;
    fn edit(value: &mut Self::Value, edit: &Self::Edit);

    fn edited(old: &Self::Value, edit: &Self::Edit) -> Self::Value {
        let mut new = old.clone();
        Self::edit(&mut new, edit);
        new
    }
}

/// `u64` keys and values. A read names the value that it expects.
pub struct Numbers;

impl Pair for Numbers {
    type Key = u64;
    type Value = u64;
    type Look = u64;
    type Edit = Infallible;

    #[cfg(feature = "peers")]
    fn key_bytes(key: &u64) -> impl AsRef<[u8]> {
        key.to_be_bytes()
    }

    #[inline]
    fn value_bytes(value: &u64) -> impl AsRef<[u8]> {
        value.to_le_bytes()
    }

    #[inline]
    fn value_from(bytes: &[u8]) -> u64 {
        u64::from_le_bytes(bytes.try_into().expect("a number has eight bytes"))
    }

    #[inline]
    fn look(bytes: &[u8], expected: u64) -> bool {
        Self::value_from(bytes) == expected
    }

    fn edit(_: &mut u64, edit: &Infallible) {
        match *edit {}
    }
}

/// `String` keys, and values of one or more fields.
pub struct Records;

/// Fields, each after its length in four bytes. It is shared, so that a scan does not copy it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record(Arc<[u8]>);

#[derive(Clone, Copy, Debug)]
pub struct Look {
    /// The one field to read, or all.
    pub field: Option<usize>,
    /// If set, each field must hold what `Record::fill_known` gives for this tag.
    pub tag: Option<u64>,
}

pub enum Edit {
    Field(usize, Vec<u8>),
    All(Record),
}

impl Record {
    /// A record with fields of these lengths. `fill` is given each field's number and bytes.
    pub fn new(lengths: &[u32], mut fill: impl FnMut(usize, &mut [u8])) -> Self {
        let size = lengths.iter().map(|&length| 4 + length as usize).sum();
        let mut record: Arc<[u8]> = std::iter::repeat_n(0, size).collect();
        let mut rest = Arc::get_mut(&mut record).expect("not shared yet");
        for (field, &length) in lengths.iter().enumerate() {
            let (this, after) = rest.split_at_mut(4 + length as usize);
            this[..4].copy_from_slice(&length.to_le_bytes());
            fill(field, &mut this[4..]);
            rest = after;
        }
        Self(record)
    }

    /// Fills a field with bytes that a reader who knows `tag` can check.
    pub fn fill_known(tag: u64, field: usize, bytes: &mut [u8]) {
        bytes.iter_mut().zip(known_bytes(tag, field)).for_each(|(byte, known)| *byte = known);
    }
}

fn known_bytes(tag: u64, field: usize) -> impl Iterator<Item = u8> {
    let first = scramble(tag).wrapping_add((field as u64) << 32);
    (0..).flat_map(move |word| scramble(first.wrapping_add(word)).to_le_bytes())
}

/// Where each field's bytes are.
fn fields(record: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + 4;
        end = start + u32::from_le_bytes(*record[end..].first_chunk()?) as usize;
        Some(start..end)
    })
}

impl Pair for Records {
    type Key = String;
    type Value = Record;
    type Look = Look;
    type Edit = Edit;

    #[cfg(feature = "peers")]
    fn key_bytes(key: &String) -> impl AsRef<[u8]> {
        key
    }

    fn value_bytes(value: &Record) -> impl AsRef<[u8]> {
        &*value.0
    }

    fn value_from(bytes: &[u8]) -> Record {
        Record(bytes.into())
    }

    fn look(record: &[u8], Look { field, tag }: Look) -> bool {
        let (skipped, read) = field.map_or((0, usize::MAX), |field| (field, 1));
        fields(record).enumerate().skip(skipped).take(read).all(|(field, place)| {
            let bytes = record[place].iter();
            black_box(bytes.clone().fold(0, |digest, byte| digest ^ byte));
            tag.is_none_or(|tag| bytes.zip(known_bytes(tag, field)).all(|(&byte, known)| byte == known))
        })
    }

    /// Changes the record in place if nothing else holds it, as under a lock.
    fn edit(Record(record): &mut Record, edit: &Edit) {
        let (field, bytes) = match edit {
            Edit::All(new) => return record.clone_from(&new.0),
            Edit::Field(field, bytes) => (*field, bytes),
        };
        let place = fields(record).nth(field).expect("every record has every field");
        if place.len() == bytes.len() {
            Arc::make_mut(record)[place].copy_from_slice(bytes);
        } else {
            let length = (bytes.len() as u32).to_le_bytes();
            *record = [&record[..place.start - 4], &length, bytes, &record[place.end..]].concat().into();
        }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(serde_bytes::ByteBuf::deserialize(deserializer)?.into_vec().into()))
    }
}
