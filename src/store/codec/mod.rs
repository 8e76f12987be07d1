//! Turns keys and values into bytes and back.
//!
//! The encoding is self-describing, and keeps all of serde's data model: the common formats confuse
//! `Some(None)` with `None`, or cannot hold untagged and flattened types. It has two forms. The *compact* form
//! leaves out the names of struct fields. The *named* form keeps them, and is what JSON would hold. A value
//! takes the compact form when its type's shape shows that to be safe, and every value is read back before
//! its write is accepted.

mod decode;
mod encode;
mod outline;
mod sample;
mod shape;
mod tag;
#[cfg(all(test, not(any(loom, shuttle))))]
mod tests;

use std::any::{TypeId, type_name};
use std::fmt::Display;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) use self::decode::decode;
use self::encode::Encoder;
use self::shape::Shape;
use super::error::{Error, Result};

/// Why a value could not be encoded or decoded. One word wide, as it is in every result on the hot path.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
#[expect(clippy::box_collection)]
pub struct CodecError(Box<String>);

impl CodecError {
    #[cold]
    fn new(message: impl Display) -> Self {
        Self(Box::new(message.to_string()))
    }
}

impl serde::ser::Error for CodecError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for CodecError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

/// The encoder of one type.
pub(super) struct Codec<T> {
    shape: Shape,
    of: PhantomData<fn(T) -> T>,
}

impl<T: Serialize + DeserializeOwned + 'static> Codec<T> {
    pub fn new() -> Self {
        Self { shape: Shape::of::<T>(), of: PhantomData }
    }

    /// The type's structure, without the names of types.
    pub fn shape(&self) -> &str {
        &self.shape.text
    }

    /// Appends `value` to `out`, provided that it reads back as something that `accept` takes for it.
    /// After an error, `out` may end in part of the value.
    #[inline]
    pub fn encode(&self, value: &T, out: &mut Vec<u8>, accept: impl Fn(&T) -> bool) -> Result<()> {
        let start = out.len();
        if self.shape.complete
            && value.serialize(&mut Encoder::compact(out, &self.shape.structs)).is_ok()
            && (always_reads_back::<T>() || read_back(&out[start..], &accept).is_ok())
        {
            return Ok(());
        }
        out.truncate(start);
        encode_named(value, out, &accept)
    }
}

#[inline(never)]
fn encode_named<T: Serialize + DeserializeOwned>(
    value: &T,
    out: &mut Vec<u8>,
    accept: &impl Fn(&T) -> bool,
) -> Result<()> {
    let start = out.len();
    value
        .serialize(&mut Encoder::named(out))
        .and_then(|()| read_back(&out[start..], accept))
        .map_err(|error| Error::Unstorable { type_name: type_name::<T>(), reason: error.to_string() })
}

#[inline]
fn read_back<T: DeserializeOwned>(mut bytes: &[u8], accept: &impl Fn(&T) -> bool) -> Result<(), CodecError> {
    match decode(&mut bytes) {
        Ok(copy) if bytes.is_empty() && accept(&copy) => Ok(()),
        Ok(_) => Err(CodecError::new("it reads back as a different value")),
        Err(error) => Err(CodecError::new(format_args!("it does not read back: {error}"))),
    }
}

/// Whether `T` is a standard type whose every value is known to survive the round trip.
#[inline(always)]
fn always_reads_back<T: 'static>() -> bool {
    macro_rules! one_of {
        ($($known:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$known>())||* };
    }
    one_of!((), u8, u16, u32, u64, usize, i8, i16, i32, i64, String, Box<str>, Vec<u8>, Box<[u8]>)
}

/// Whether `bytes` is exactly one key and one value, of any types.
pub(super) fn is_pair(mut bytes: &[u8]) -> bool {
    (0..2).all(|_| decode::<serde::de::IgnoredAny>(&mut bytes).is_ok()) && bytes.is_empty()
}
