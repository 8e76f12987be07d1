//! The serde serializer.

use serde::ser::{self, Serialize};

use super::shape::StructShape;
use super::{CodecError, tag};

type Done = Result<(), CodecError>;

pub struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    /// In the compact form, the structs that the type's `Deserialize` reads by position.
    structs: Option<&'a [StructShape]>,
    /// Set inside a `BYTE_SEQ`, whose elements have no tags.
    bare_bytes: bool,
}

impl<'a> Encoder<'a> {
    #[inline]
    pub fn compact(out: &'a mut Vec<u8>, structs: &'a [StructShape]) -> Self {
        Self { out, structs: Some(structs), bare_bytes: false }
    }

    pub fn named(out: &'a mut Vec<u8>) -> Self {
        out.push(tag::NAMED);
        Self { out, structs: None, bare_bytes: false }
    }

    #[inline]
    fn tag(&mut self, tag: u8) -> Done {
        self.out.push(tag);
        Ok(())
    }

    /// Writes all eight bytes and takes back the unused ones, which is faster than a copy of variable length.
    #[inline]
    fn integer(&mut self, base: u8, bits: u64) -> Done {
        let unused = (bits | 1).leading_zeros() as u8 / 8;
        let mut bytes = [base + 7 - unused; 9];
        bytes[1..].copy_from_slice(&bits.to_le_bytes());
        self.out.extend_from_slice(&bytes);
        self.out.truncate(self.out.len() - usize::from(unused));
        Ok(())
    }

    #[inline]
    fn unsigned(&mut self, value: u64) -> Done {
        if value <= tag::SMALL_MAX.into() {
            self.tag(value as u8)
        } else {
            self.integer(tag::UNSIGNED, value)
        }
    }

    #[inline]
    fn fixed(&mut self, tag: u8, bytes: &[u8]) -> Done {
        self.out.push(tag);
        self.out.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn counted(&mut self, tag: u8, bytes: &[u8]) -> Done {
        if let Ok(len @ ..=tag::SMALL_MAX) = u8::try_from(bytes.len()) {
            self.out.extend_from_slice(&[tag, len]);
        } else {
            self.out.push(tag);
            self.integer(tag::UNSIGNED, bytes.len() as u64)?;
        }
        self.out.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn open<'e>(&'e mut self, tag: u8) -> Result<Compound<'e, 'a>, CodecError> {
        self.out.push(tag);
        Ok(Compound { encoder: self, positions: None, in_variant: false })
    }

    /// A variant with contents is a map of one entry, from its name.
    fn open_variant<'e>(&'e mut self, variant: &str, tag: u8) -> Result<Compound<'e, 'a>, CodecError> {
        self.out.push(tag::MAP);
        self.counted(tag::STR, variant.as_bytes())?;
        Ok(Compound { in_variant: true, ..self.open(tag)? })
    }
}

macro_rules! widen {
    ($wide:ident: $($method:ident($type:ty))*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Done {
            self.$wide(value.into())
        }
    )*};
}

macro_rules! fixed {
    ($($method:ident($type:ty) => $tag:ident)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Done {
            self.fixed(tag::$tag, &value.to_le_bytes())
        }
    )*};
}

impl<'e, 'a> ser::Serializer for &'e mut Encoder<'a> {
    type Ok = ();
    type Error = CodecError;
    type SerializeSeq = Compound<'e, 'a>;
    type SerializeTuple = Compound<'e, 'a>;
    type SerializeTupleStruct = Compound<'e, 'a>;
    type SerializeTupleVariant = Compound<'e, 'a>;
    type SerializeMap = Compound<'e, 'a>;
    type SerializeStruct = Compound<'e, 'a>;
    type SerializeStructVariant = Compound<'e, 'a>;

    widen!(unsigned: serialize_u16(u16) serialize_u32(u32) serialize_u64(u64));
    widen!(serialize_i64: serialize_i8(i8) serialize_i16(i16) serialize_i32(i32));
    fixed!(serialize_u128(u128) => U128 serialize_i128(i128) => I128);
    fixed!(serialize_f32(f32) => F32 serialize_f64(f64) => F64);

    #[inline]
    fn serialize_u8(self, value: u8) -> Done {
        if self.bare_bytes { self.tag(value) } else { self.unsigned(value.into()) }
    }

    #[inline]
    fn serialize_i64(self, value: i64) -> Done {
        self.integer(tag::SIGNED, ((value << 1) ^ (value >> 63)) as u64)
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Done {
        self.tag(if value { tag::TRUE } else { tag::FALSE })
    }

    fn serialize_char(self, value: char) -> Done {
        self.tag(tag::CHAR)?;
        self.unsigned(value.into())
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Done {
        self.counted(tag::STR, value.as_bytes())
    }

    #[inline]
    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.counted(tag::BYTES, value)
    }

    #[inline]
    fn serialize_none(self) -> Done {
        self.tag(tag::NONE)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.tag(tag::SOME)?;
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit(self) -> Done {
        self.tag(tag::UNIT)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        self.tag(tag::UNIT)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        self.serialize_str(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Done {
        let mut map = self.open(tag::MAP)?;
        map.item(variant)?;
        map.item(value)?;
        map.close()
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Result<Compound<'e, 'a>, CodecError> {
        self.open(tag::SEQ)
    }

    /// serde hands over a `Vec<u8>` one element at a time. Tagging each would add half to its size.
    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Done {
        let mut items = items.into_iter();
        if let (len, Some(most)) = items.size_hint()
            && len == most
            && typeid::of::<I::Item>() == typeid::of::<&u8>()
        {
            self.tag(tag::BYTE_SEQ)?;
            self.unsigned(len as u64)?;
            self.out.reserve(len);
            let mut bare = Encoder { out: self.out, structs: None, bare_bytes: true };
            return items.try_for_each(|byte| byte.serialize(&mut bare));
        }
        let mut seq = self.open(tag::SEQ)?;
        items.try_for_each(|item| seq.item(&item))?;
        seq.close()
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Compound<'e, 'a>, CodecError> {
        self.open(tag::SEQ)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Compound<'e, 'a>, CodecError> {
        self.open(tag::SEQ)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound<'e, 'a>, CodecError> {
        self.open_variant(variant, tag::SEQ)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Compound<'e, 'a>, CodecError> {
        self.open(tag::MAP)
    }

    #[inline]
    fn serialize_struct(self, name: &'static str, len: usize) -> Result<Compound<'e, 'a>, CodecError> {
        let known = self.structs.unwrap_or_default().iter().find(|known| same(known.name, name));
        match known.filter(|known| known.fields.len() == len) {
            Some(known) => Ok(Compound { positions: Some(known.fields), ..self.open(tag::SEQ)? }),
            None => self.open(tag::MAP),
        }
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound<'e, 'a>, CodecError> {
        self.open_variant(variant, tag::MAP)
    }

    /// serde replays untagged and flattened values as human-readable, whatever the format says, so the form
    /// that holds those must be human-readable too.
    #[inline]
    fn is_human_readable(&self) -> bool {
        self.structs.is_none()
    }
}

/// The two derives usually share one copy of each name.
#[inline]
fn same(a: &str, b: &str) -> bool {
    std::ptr::eq(a, b) || a == b
}

/// A sequence or map that is being written.
pub struct Compound<'e, 'a> {
    encoder: &'e mut Encoder<'a>,
    /// For a struct written by position, the fields that the reader still expects.
    positions: Option<&'static [&'static str]>,
    in_variant: bool,
}

impl Compound<'_, '_> {
    #[inline]
    fn item<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(&mut *self.encoder)
    }

    #[inline]
    fn field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Done {
        match self.positions {
            None => self.item(name)?,
            Some([next, rest @ ..]) if same(next, name) => self.positions = Some(rest),
            Some(_) => return Err(CodecError::new("its fields are not written in the order they are read")),
        }
        self.item(value)
    }

    #[inline]
    fn close(self) -> Done {
        if self.in_variant {
            self.encoder.tag(tag::END)?;
        }
        self.encoder.tag(tag::END)
    }
}

macro_rules! compound {
    ($($trait:ident { $($method:ident($($name:ident)?) => $via:ident),* })*) => {$(
        impl ser::$trait for Compound<'_, '_> {
            type Ok = ();
            type Error = CodecError;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Done {
                self.$via($($name,)? value)
            })*

            #[inline]
            fn end(self) -> Done {
                self.close()
            }
        }
    )*};
}

compound! {
    SerializeSeq { serialize_element() => item }
    SerializeTuple { serialize_element() => item }
    SerializeTupleStruct { serialize_field() => item }
    SerializeTupleVariant { serialize_field() => item }
    SerializeMap { serialize_key() => item, serialize_value() => item }
    SerializeStruct { serialize_field(name) => field }
    SerializeStructVariant { serialize_field(name) => field }
}
