//! The serde deserializer. It checks every length against the bytes that are there.

use serde::de::value::SeqDeserializer;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, Visitor};

use super::audit::{Audit, Auditor, does_not_fit};
use super::byte::Byte;
use super::number::Number;
use super::part::Tokens;
use super::positions::Positions;
use super::shape::Names;
use super::{CodecError, MAX_DEPTH, tag};

type Result<T> = std::result::Result<T, CodecError>;

/// Reads one value from the front of `bytes`, and leaves the rest there.
#[inline]
pub fn decode<'de, T: Deserialize<'de>>(bytes: &mut &'de [u8]) -> Result<T> {
    decode_noting(bytes, None)
}

#[inline]
pub fn decode_noting<'de, T: Deserialize<'de>>(
    bytes: &mut &'de [u8],
    notes: Option<&mut Notes<'de>>,
) -> Result<T> {
    read(bytes, notes, ())
}

pub fn decode_audited<'de, T: Deserialize<'de>>(mut bytes: &'de [u8], audit: &Audit<'_>) -> Result<T> {
    read(&mut bytes, None, audit)
}

#[inline]
fn read<'de, T: Deserialize<'de>>(
    bytes: &mut &'de [u8],
    notes: Option<&mut Notes<'de>>,
    auditor: impl Auditor,
) -> Result<T> {
    let mut decoder = Decoder { rest: bytes, named: false, depth: 0, ran_out_at: 0, notes, auditor };
    decoder.named = decoder.eat(tag::NAMED);
    let value = T::deserialize(&mut decoder)?;
    *bytes = decoder.rest;
    Ok(value)
}

/// What a type read by position.
pub struct Notes<'de> {
    pub positions: Positions<'de>,
    /// The encodings of tuple structs and tuple variants that had fewer fields than it asked for.
    pub short_tuples: Vec<&'de [u8]>,
}

struct Decoder<'n, 'de, A> {
    rest: &'de [u8],
    named: bool,
    depth: u32,
    /// The length of `rest` when an element was last asked for in vain.
    ran_out_at: usize,
    notes: Option<&'n mut Notes<'de>>,
    auditor: A,
}

#[cold]
fn malformed() -> CodecError {
    CodecError::new("the encoding is malformed")
}

impl<'de, A: Auditor> Decoder<'_, 'de, A> {
    #[inline]
    fn eat(&mut self, tag: u8) -> bool {
        let found = self.rest.first() == Some(&tag);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(malformed)?;
        self.rest = rest;
        Ok(*bytes)
    }

    /// Reads an integer of `extra + 1` bytes.
    #[inline]
    fn bits(&mut self, extra: u8) -> Result<u64> {
        let whole = self.rest.first_chunk().copied();
        let bytes = self.rest.split_off(..=usize::from(extra)).ok_or_else(malformed)?;
        Ok(match whole {
            Some(whole) => u64::from_le_bytes(whole) & (u64::MAX >> (56 - 8 * extra)),
            None => bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        })
    }

    #[inline]
    fn unsigned(&mut self) -> Result<u64> {
        match self.array()? {
            [small @ ..=tag::SMALL_MAX] => Ok(small.into()),
            [tag @ tag::UNSIGNED..=tag::UNSIGNED_MAX] => self.bits(tag - tag::UNSIGNED),
            _ => Err(malformed()),
        }
    }

    #[inline]
    fn signed(&mut self) -> Result<i64> {
        let [tag @ tag::SIGNED..=tag::SIGNED_MAX] = self.array()? else { return Err(malformed()) };
        let bits = self.bits(tag - tag::SIGNED)?;
        Ok((bits >> 1) as i64 ^ -((bits & 1) as i64))
    }

    #[inline]
    fn boolean(&mut self) -> Result<bool> {
        Ok(self.array()? == [tag::TRUE])
    }

    #[inline]
    fn counted(&mut self) -> Result<&'de [u8]> {
        let len = usize::try_from(self.unsigned()?).map_err(|_| malformed())?;
        self.rest.split_off(..len).ok_or_else(malformed)
    }

    #[inline]
    fn text(&mut self) -> Result<&'de str> {
        let bytes = self.counted()?;
        // Most strings are short and ASCII, which this checks several times faster than `from_utf8`.
        if bytes.is_ascii() {
            // SAFETY: ASCII is UTF-8.
            return Ok(unsafe { str::from_utf8_unchecked(bytes) });
        }
        str::from_utf8(bytes).map_err(|_| malformed())
    }

    #[inline]
    fn enter(&mut self) -> Result<()> {
        if self.depth == MAX_DEPTH {
            return Err(CodecError::too_deep());
        }
        self.depth += 1;
        Ok(())
    }

    /// Follows the contents of a sequence or map. If they have been read, they must have been used up.
    #[inline]
    fn leave(&mut self, is_read: bool) -> Result<()> {
        self.depth -= 1;
        if !is_read || self.eat(tag::END) {
            Ok(())
        } else {
            Err(CodecError::new("it has more elements than are read"))
        }
    }

    /// Takes the number that comes next, if there is an audit.
    #[inline]
    fn audited_number(&mut self) -> Option<Number> {
        let number = self.auditor.audit().and_then(|_| Number::first_in(self.rest))?;
        let mut tokens = Tokens::of(self.rest);
        self.rest = tokens.next().map(|_| &self.rest[tokens.at..])?;
        Some(number)
    }

    /// Takes a whole scalar, or enters what has contents. This is all of `deserialize_any` that need not be compiled for each type.
    #[inline(never)]
    fn begin(&mut self) -> Result<Beginning<'de>> {
        use Beginning as B;
        match self.rest.first() {
            Some(..=tag::UNSIGNED_MAX) => return self.unsigned().map(B::U64),
            Some(tag::SIGNED..=tag::SIGNED_MAX) => return self.signed().map(B::I64),
            _ => {}
        }
        let ([tag], is_audited) = (self.array()?, self.auditor.audit().is_some());
        Ok(match tag {
            // A narrower type takes no 128-bit number, however small.
            tag::U128 => match u128::from_le_bytes(self.array()?) {
                wide if is_audited && let Ok(narrow) = wide.try_into() => B::U64(narrow),
                wide => B::U128(wide),
            },
            tag::I128 => match i128::from_le_bytes(self.array()?) {
                wide if is_audited && let Ok(narrow) = wide.try_into() => B::I64(narrow),
                wide => B::I128(wide),
            },
            // A part that serde buffers may be read as an `f64`.
            tag::F32 => match f32::from_le_bytes(self.array()?) {
                single if is_audited && let Ok(double) = Number::Single(single).to_double() => B::F64(double),
                single => B::F32(single),
            },
            tag::F64 => B::F64(f64::from_le_bytes(self.array()?)),
            tag::FALSE | tag::TRUE => B::Bool(tag == tag::TRUE),
            tag::UNIT => B::Unit,
            tag::NONE => B::None,
            tag::CHAR => {
                let code = u32::try_from(self.unsigned()?).ok();
                B::Char(code.and_then(char::from_u32).ok_or_else(malformed)?)
            }
            tag::STR => B::Str(self.text()?),
            tag::BYTES => B::Bytes(self.counted()?),
            tag::BYTE_SEQ => B::ByteSeq(self.counted()?),
            tag::SOME => self.enter().and(Ok(B::Some))?,
            tag::SEQ => self.enter().and(Ok(B::Seq))?,
            tag::MAP => self.enter().and(Ok(B::Map))?,
            _ => return Err(malformed()),
        })
    }
}

enum Beginning<'de> {
    U64(u64),
    I64(i64),
    U128(u128),
    I128(i128),
    F32(f32),
    F64(f64),
    Bool(bool),
    Unit,
    None,
    Char(char),
    Str(&'de str),
    Bytes(&'de [u8]),
    ByteSeq(&'de [u8]),
    Some,
    Seq,
    Map,
}

/// The expected tag is tried inline; anything else takes the general path.
macro_rules! expect {
    ($($($method:ident)* => $tags:pat, $read:ident, $visit:ident;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.rest.first() {
                Some($tags) => visitor.$visit(self.$read()?),
                _ => self.deserialize_any(visitor),
            }
        }
    )*)*};
}

impl<'de, A: Auditor> Deserializer<'de> for &mut Decoder<'_, 'de, A> {
    type Error = CodecError;

    #[inline(never)]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let value = match self.begin()? {
            Beginning::U64(number) => return visitor.visit_u64(number),
            Beginning::I64(number) => return visitor.visit_i64(number),
            Beginning::U128(number) => return visitor.visit_u128(number),
            Beginning::I128(number) => return visitor.visit_i128(number),
            Beginning::F32(number) => return visitor.visit_f32(number),
            Beginning::F64(number) => return visitor.visit_f64(number),
            Beginning::Bool(truth) => return visitor.visit_bool(truth),
            Beginning::Unit => return visitor.visit_unit(),
            Beginning::None => return visitor.visit_none(),
            Beginning::Char(letter) => return visitor.visit_char(letter),
            Beginning::Str(text) => return visitor.visit_borrowed_str(text),
            Beginning::Bytes(bytes) => return visitor.visit_borrowed_bytes(bytes),
            Beginning::ByteSeq(bytes) => {
                return SeqDeserializer::new(Byte::all(bytes, self.named)).deserialize_any(visitor);
            }
            Beginning::Some => return (visitor.visit_some(&mut *self), self.depth -= 1).0,
            Beginning::Seq => visitor.visit_seq(&mut *self),
            Beginning::Map => visitor.visit_map(&mut *self),
        };
        self.leave(value.is_ok())?;
        value
    }

    expect! {
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
            => 0..=tag::UNSIGNED_MAX, unsigned, visit_u64;
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
            => tag::SIGNED..=tag::SIGNED_MAX, signed, visit_i64;
        deserialize_bool => &(tag::FALSE | tag::TRUE), boolean, visit_bool;
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.eat(tag::STR) {
            visitor.visit_borrowed_str(self.text()?)
        } else {
            self.deserialize_any(visitor)
        }
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.eat(tag::NONE) {
            return visitor.visit_none();
        }
        // A field may be written bare and read as an option.
        self.eat(tag::SOME);
        self.enter()?;
        (visitor.visit_some(&mut *self), self.depth -= 1).0
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        if let (Some(notes), Some(&tag::SEQ)) = (&mut self.notes, self.rest.first()) {
            notes.positions.read(name, fields);
        }
        self.deserialize_any(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &str, _: usize, visitor: V) -> Result<V::Value> {
        let before = self.rest;
        let value = self.deserialize_any(visitor)?;
        if let Some(notes) = &mut self.notes
            && self.ran_out_at == self.rest.len() + 1
        {
            notes.short_tuples.push(&before[..before.len() - self.rest.len()]);
        }
        Ok(value)
    }

    #[inline]
    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Some(number) = self.audited_number() else { return self.deserialize_any(visitor) };
        visitor.visit_f32(number.to_single().map_err(|_| does_not_fit(number))?)
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Some(number) = self.audited_number() else { return self.deserialize_any(visitor) };
        visitor.visit_f64(number.to_double().map_err(|_| does_not_fit(number))?)
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.auditor.audit().inspect(|audit| audit.note_container(self.rest));
        self.deserialize_any(visitor)
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    #[inline]
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.auditor.audit().map_or(Ok(()), |audit| audit.check_ignoring(self.rest))?;
        self.deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, variants: Names, visitor: V) -> Result<V::Value> {
        self.auditor.audit().map_or(Ok(()), |audit| audit.check_variant(self.rest, variants))?;
        if self.eat(tag::MAP) {
            self.enter()?;
            let value = visitor.visit_enum(Variant { decoder: &mut *self, is_name_only: false });
            self.leave(value.is_ok())?;
            value
        } else if self.rest.first() == Some(&tag::STR) {
            visitor.visit_enum(Variant { decoder: self, is_name_only: true })
        } else {
            self.deserialize_any(visitor)
        }
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        self.named
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char bytes byte_buf unit unit_struct tuple identifier
    }
}

impl<'de, A: Auditor> de::SeqAccess<'de> for Decoder<'_, 'de, A> {
    type Error = CodecError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if self.rest.first() == Some(&tag::END) {
            self.ran_out_at = self.rest.len();
            return Ok(None);
        }
        seed.deserialize(self).map(Some)
    }
}

impl<'de, A: Auditor> de::MapAccess<'de> for Decoder<'_, 'de, A> {
    type Error = CodecError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.auditor.audit().inspect(|audit| audit.note_key(self.rest));
        de::SeqAccess::next_element_seed(self, seed)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let auditor = self.auditor;
        let Some((audit, key)) = auditor.audit().map(|audit| (audit, audit.last_key())) else {
            return seed.deserialize(self);
        };
        seed.deserialize(self).inspect_err(|_| audit.note_failure_under(key))
    }
}

struct Variant<'d, 'n, 'de, A> {
    decoder: &'d mut Decoder<'n, 'de, A>,
    /// It was written as a unit variant.
    is_name_only: bool,
}

impl<'de, A: Auditor> Variant<'_, '_, 'de, A> {
    fn contents<T>(self, read: impl FnOnce(&mut Decoder<'_, 'de, A>) -> Result<T>) -> Result<T> {
        if self.is_name_only {
            read(&mut Decoder { rest: &[tag::UNIT], notes: None, ..*self.decoder })
        } else {
            read(self.decoder)
        }
    }
}

impl<'de, A: Auditor> de::EnumAccess<'de> for Variant<'_, '_, 'de, A> {
    type Error = CodecError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(&mut *self.decoder)?, self))
    }
}

impl<'de, A: Auditor> de::VariantAccess<'de> for Variant<'_, '_, 'de, A> {
    type Error = CodecError;

    fn unit_variant(self) -> Result<()> {
        if self.is_name_only { Ok(()) } else { Deserialize::deserialize(self.decoder) }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.contents(|decoder| seed.deserialize(decoder))
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.contents(|decoder| decoder.deserialize_tuple_struct("", len, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(self, _: Names, visitor: V) -> Result<V::Value> {
        self.contents(|decoder| decoder.deserialize_any(visitor))
    }
}
