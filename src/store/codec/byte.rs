//! Reads the elements of a `BYTE_SEQ`, which have no tags.

use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::CodecError;

type Result<T> = std::result::Result<T, CodecError>;

/// Unlike serde's own deserializer of a `u8`, it reads as a newtype or an option too, and in the form of the whole value.
pub struct Byte {
    byte: u8,
    named: bool,
}

impl IntoDeserializer<'_, CodecError> for Byte {
    type Deserializer = Self;

    #[inline]
    fn into_deserializer(self) -> Self {
        self
    }
}

impl Byte {
    /// One type of iterator for all visitors, which can then share the code that reads it.
    #[inline]
    pub fn all(bytes: &[u8], named: bool) -> impl Iterator<Item = Self> {
        bytes.iter().map(move |&byte| Self { byte, named })
    }
}

impl<'de> Deserializer<'de> for Byte {
    type Error = CodecError;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_u8(self.byte)
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        self.named
    }

    serde::forward_to_deserialize_any! {
        bool u8 u16 u32 u64 u128 i8 i16 i32 i64 i128 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
