//! Makes up values, so that a probe can get past the earlier elements of a tuple, or the key of a map.

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::CodecError;

type Names = &'static [&'static str];
type Result<T> = std::result::Result<T, CodecError>;

/// Between them, these satisfy the common types that parse a string. Stored shapes depend on the lists, so
/// they must not change.
const STRINGS: &[&str] = &[
    "1",
    "2001-01-01T01:01:01Z",
    "2001-01-01T01:01:01",
    "2001-01-01",
    "01:01:01",
    "00000000-0000-4000-8000-000000000001",
    "scheme://host/",
    "1.1.1",
    "1.1.1.1",
];
const BYTE_LENGTHS: &[usize] = &[16, 32, 20, 12, 8, 4, 64];

/// These stop a type that has no small value.
const MAX_DEPTH: usize = 32;
const MAX_CHOICES: usize = 256;

/// A deserializer of made-up values. Where there is a choice it remembers what it chose, and so can try
/// something else next time.
#[derive(Default)]
pub struct Samples {
    /// For each choice in the order met: the alternative taken, and how many there are.
    choices: Vec<(usize, usize)>,
    made: usize,
    depth: usize,
    /// How many enums the value being made is inside.
    enums: usize,
}

impl Samples {
    /// Changes the last choice, which is the one that was rejected. Returns `false` if it has no other.
    pub fn try_others(&mut self) -> bool {
        self.choices.truncate(std::mem::take(&mut self.made));
        self.choices.last_mut().is_some_and(|(taken, count)| {
            *taken += 1;
            taken < count
        })
    }

    /// Chooses from `among`, beginning at index `first` and wrapping round.
    fn choose<T: Copy>(&mut self, among: &[T], first: usize) -> Result<T> {
        if among.is_empty() || self.made == MAX_CHOICES {
            return Err(CodecError::new("no sample fits"));
        }
        if self.made == self.choices.len() {
            self.choices.push((0, among.len()));
        }
        self.made += 1;
        Ok(among[(first + self.choices[self.made - 1].0) % among.len()])
    }

    fn nested<T>(&mut self, make: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(CodecError::new("the sample is too deep"));
        }
        self.depth += 1;
        let value = make(self);
        self.depth -= 1;
        value
    }
}

macro_rules! constants {
    ($($($method:ident)* => $visit:ident($($value:expr)?);)*) => {
        $(constants!(@each $visit ($($value)?) $($method)*);)*
    };
    (@each $visit:ident $arguments:tt $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            visitor.$visit $arguments
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Samples {
    type Error = CodecError;

    constants! {
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128 => visit_u64(1);
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128 => visit_i64(1);
        deserialize_f32 deserialize_f64 => visit_f64(1.0);
        deserialize_bool => visit_bool(false);
        deserialize_char => visit_char('1');
        deserialize_option => visit_none();
        deserialize_unit deserialize_ignored_any => visit_unit();
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_str(self.choose(STRINGS, 0)?)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bytes(&vec![1; self.choose(BYTE_LENGTHS, 0)?])
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.nested(|samples| visitor.visit_newtype_struct(samples))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(0, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.nested(|samples| visitor.visit_seq(Elements { samples, left: len }))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &str, len: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(de::value::MapDeserializer::new(std::iter::empty::<((), ())>()))
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, fields: Names, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(fields.len(), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, variants: Names, visitor: V) -> Result<V::Value> {
        // Each level of a recursive enum begins at another variant, so that one of them ends it.
        let name = self.choose(variants, self.enums)?;
        self.enums += 1;
        let value = self.nested(|samples| visitor.visit_enum(Variant { samples, name }));
        self.enums -= 1;
        value
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    serde::forward_to_deserialize_any!(str string identifier);
}

struct Elements<'a> {
    samples: &'a mut Samples,
    left: usize,
}

impl<'de> de::SeqAccess<'de> for Elements<'_> {
    type Error = CodecError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.samples).map(Some)
    }
}

struct Variant<'a> {
    samples: &'a mut Samples,
    name: &'static str,
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = CodecError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<CodecError>::new(self.name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = CodecError;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.samples)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.samples.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        self.samples.deserialize_tuple(fields.len(), visitor)
    }
}
