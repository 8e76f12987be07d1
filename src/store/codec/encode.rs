//! The serde serializer.

use std::fmt::{self, Display, Write};

use serde::ser::{self, Serialize};

use super::output::Output;
use super::part::hash;
use super::positions::{Positions, same};
use super::shape::Names;
use super::unread::Literals;
use super::{CodecError, MAX_DEPTH, address, tag};

/// How many newtypes may enclose a part. They leave no trace in the encoding, but each takes stack.
const MAX_NEWTYPES: u32 = 1024;

type Done = Result<(), CodecError>;

#[derive(Clone, Copy)]
pub enum Form<'a> {
    Compact(Positions<'a>),
    Named,
}

/// Appends `value` to `out`, and returns `form` as the value has left it.
#[inline]
pub fn encode<'a, T: Serialize>(
    value: &T,
    form: Form<'a>,
    limit_bytes: usize,
    out: &mut Vec<u8>,
    literals: Option<&mut Literals>,
) -> Result<Form<'a>, CodecError> {
    let out = Output::new(out, limit_bytes);
    let mut encoder = Encoder { out, form, depth: 0, newtypes: 0, literals };
    loop {
        if encoder.is_named() {
            encoder.tag(tag::NAMED)?;
        }
        encoder.value(value)?;
        encoder.out.expect(0)?;
        if encoder.out.is_whole() {
            return Ok(encoder.form);
        }
        encoder.out.restart();
        encoder.form = form;
    }
}

struct Encoder<'o, 'a> {
    out: Output<'o>,
    form: Form<'a>,
    depth: u32,
    newtypes: u32,
    literals: Option<&'o mut Literals>,
}

impl<'o, 'a> Encoder<'o, 'a> {
    #[inline]
    fn is_named(&self) -> bool {
        matches!(self.form, Form::Named)
    }

    /// Every part of a value passes through here.
    #[inline]
    fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        if address::has_flow_information(value) {
            return Err(CodecError::new("serde does not write the flow information of an IPv6 address"));
        }
        // Derived code passes its names as `str`. Data has a sized type, such as `String`.
        if typeid::of::<T>() == typeid::of::<str>() && self.literals.is_some() {
            return self.literal(value);
        }
        value.serialize(self)
    }

    fn literal<T: Serialize + ?Sized>(&mut self, text: &T) -> Done {
        let start = self.out.len();
        text.serialize(&mut *self)?;
        if let Some(literals) = &mut self.literals {
            literals.extend(self.out.since(start).map(hash));
        }
        Ok(())
    }

    #[inline]
    fn tag(&mut self, tag: u8) -> Done {
        self.out.append(&[tag])
    }

    #[inline]
    fn integer(&mut self, base: u8, bits: u64) -> Done {
        let unused = (bits | 1).leading_zeros() as u8 / 8;
        let mut bytes = [base + 7 - unused; 9];
        bytes[1..].copy_from_slice(&bits.to_le_bytes());
        self.out.put(&bytes, 9 - usize::from(unused))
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
        self.tag(tag)?;
        self.out.append(bytes)
    }

    #[inline]
    fn tag_and_len(&mut self, tag: u8, len: usize) -> Done {
        if let Ok(len @ ..=tag::SMALL_MAX) = u8::try_from(len) {
            return self.out.append(&[tag, len]);
        }
        self.tag(tag)?;
        self.integer(tag::UNSIGNED, len as u64)
    }

    #[inline]
    fn counted(&mut self, tag: u8, bytes: &[u8]) -> Done {
        self.tag_and_len(tag, bytes.len())?;
        self.out.append(bytes)
    }

    /// Begins a level of nesting.
    #[inline]
    fn enter(&mut self, tag: u8) -> Done {
        if self.depth == MAX_DEPTH {
            return Err(CodecError::too_deep());
        }
        self.depth += 1;
        self.tag(tag)
    }

    #[inline]
    fn open<'e>(&'e mut self, tag: u8) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.enter(tag)?;
        Ok(Compound { encoder: self, positions: None, in_variant: false })
    }

    /// Each element takes at least a byte.
    #[inline]
    fn open_sized<'e>(&'e mut self, tag: u8, len: Option<usize>) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.out.expect(len.unwrap_or(0))?;
        self.open(tag)
    }

    /// A variant with contents is a map of one entry, from its name.
    fn open_variant<'e>(&'e mut self, variant: &str, tag: u8) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.enter(tag::MAP)?;
        self.value(variant)?;
        Ok(Compound { in_variant: true, ..self.open(tag)? })
    }

    #[inline]
    fn leave(&mut self) -> Done {
        self.depth -= 1;
        self.tag(tag::END)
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

impl<'e, 'o, 'a> ser::Serializer for &'e mut Encoder<'o, 'a> {
    type Ok = ();
    type Error = CodecError;
    type SerializeSeq = Compound<'e, 'o, 'a>;
    type SerializeTuple = Compound<'e, 'o, 'a>;
    type SerializeTupleStruct = Compound<'e, 'o, 'a>;
    type SerializeTupleVariant = Compound<'e, 'o, 'a>;
    type SerializeMap = Compound<'e, 'o, 'a>;
    type SerializeStruct = Compound<'e, 'o, 'a>;
    type SerializeStructVariant = Compound<'e, 'o, 'a>;

    widen!(unsigned: serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64));
    widen!(serialize_i64: serialize_i8(i8) serialize_i16(i16) serialize_i32(i32));
    fixed!(serialize_u128(u128) => U128 serialize_i128(i128) => I128);
    fixed!(serialize_f32(f32) => F32 serialize_f64(f64) => F64);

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

    /// The text goes straight to the output, so that the limit can stop it.
    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Done {
        let start = self.out.len();
        let mut text = Text { out: &mut self.out, written: Ok(()) };
        let displayed = write!(text, "{value}");
        text.written?;
        displayed.map_err(|_| CodecError::new("its `Display` fails"))?;
        let end = self.out.len();
        self.tag_and_len(tag::STR, end - start)?;
        self.out.move_back(start, end);
        Ok(())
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
        self.enter(tag::SOME)?;
        self.value(value)?;
        self.depth -= 1;
        Ok(())
    }

    #[inline]
    fn serialize_unit(self) -> Done {
        self.tag(tag::UNIT)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        self.tag(tag::UNIT)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        self.value(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Done {
        if self.newtypes == MAX_NEWTYPES {
            return Err(CodecError::new(format_args!("it nests more than {MAX_NEWTYPES} newtypes deep")));
        }
        self.newtypes += 1;
        self.value(value)?;
        self.newtypes -= 1;
        Ok(())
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
    fn serialize_seq(self, len: Option<usize>) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open_sized(tag::SEQ, len)
    }

    /// serde hands over a `Vec<u8>` one element at a time. Tagging each would add half to its size.
    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Done {
        let mut items = items.into_iter();
        let len = exact_len(&items);
        if let Some(len) = len
            && typeid::of::<I::Item>() == typeid::of::<&u8>()
        {
            self.tag_and_len(tag::BYTE_SEQ, len)?;
            // SAFETY: each item is a `&u8`, whatever its lifetime, and it is alive while it is read.
            let bytes = items.map(|item| unsafe { **std::ptr::from_ref(&item).cast::<&u8>() });
            return self.out.extend(len, bytes);
        }
        let mut seq = self.open_sized(tag::SEQ, len)?;
        items.try_for_each(|item| seq.item(&item))?;
        seq.close()
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open(tag::SEQ)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open(tag::SEQ)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open_variant(variant, tag::SEQ)
    }

    fn serialize_map(self, len: Option<usize>) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open_sized(tag::MAP, len)
    }

    #[inline]
    fn serialize_struct(self, name: &'static str, len: usize) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        let positions = match &mut self.form {
            Form::Compact(positions) => positions.write(name, len),
            Form::Named => None,
        };
        Ok(Compound { positions, ..self.open(if positions.is_some() { tag::SEQ } else { tag::MAP })? })
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound<'e, 'o, 'a>, CodecError> {
        self.open_variant(variant, tag::MAP)
    }

    /// serde replays untagged and flattened values as human-readable, whatever the format says, so the form
    /// that holds those must be human-readable too.
    #[inline]
    fn is_human_readable(&self) -> bool {
        self.is_named()
    }
}

#[inline]
fn exact_len(items: &impl Iterator) -> Option<usize> {
    let (least, most) = items.size_hint();
    most.filter(|&most| most == least)
}

/// A string that arrives in pieces.
struct Text<'e, 'o> {
    out: &'e mut Output<'o>,
    written: Done,
}

impl Write for Text<'_, '_> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        if self.written.is_ok() {
            self.written = self.out.append(piece.as_bytes());
        }
        self.written.as_ref().copied().map_err(|_| fmt::Error)
    }
}

/// A sequence or map that is being written.
struct Compound<'e, 'o, 'a> {
    encoder: &'e mut Encoder<'o, 'a>,
    /// For a struct written by position, the fields that the reader still expects.
    positions: Option<Names>,
    in_variant: bool,
}

#[cold]
fn out_of_position() -> CodecError {
    CodecError::new("its fields are not written as they are read")
}

impl Compound<'_, '_, '_> {
    #[inline]
    fn item<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.encoder.value(value)
    }

    #[inline]
    fn tuple_item<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        if address::begins_binary_form::<T>() && !self.encoder.is_named() {
            return Err(CodecError::new("only the named form keeps the scope id of an IPv6 address"));
        }
        self.item(value)
    }

    #[inline]
    fn field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Done {
        match self.positions {
            None => self.encoder.value(name)?,
            Some([next, rest @ ..]) if same(next, name) => self.positions = Some(rest),
            Some(_) => return Err(out_of_position()),
        }
        self.item(value)
    }

    #[inline]
    fn close(self) -> Done {
        if let Some([_, ..]) = self.positions {
            return Err(out_of_position());
        }
        if self.in_variant {
            self.encoder.leave()?;
        }
        self.encoder.leave()
    }
}

macro_rules! compound {
    ($($trait:ident { $($method:ident($($name:ident)?) => $via:ident),* })*) => {$(
        impl ser::$trait for Compound<'_, '_, '_> {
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
    SerializeTuple { serialize_element() => tuple_item }
    SerializeTupleStruct { serialize_field() => item }
    SerializeTupleVariant { serialize_field() => item }
    SerializeMap { serialize_key() => item, serialize_value() => item }
    SerializeStruct { serialize_field(name) => field }
    SerializeStructVariant { serialize_field(name) => field }
}
