//! Turns keys and values into bytes and back.
//!
//! The encoding is self-describing, and keeps all of serde's data model: the common formats confuse
//! `Some(None)` with `None`, or cannot hold untagged and flattened types. It has two forms. The *compact* form
//! leaves out the names of struct fields. The *named* form keeps them, and is what JSON would hold. A value
//! takes the compact form when its type's shape shows that to be safe, and every value is read back before
//! its write is accepted.
//!
//! A shape does not show all the fields of a value in the named form. So such a value is also written again after
//! it is read: when it is stored, to mark the fields that its own type does not keep or read, and when it is loaded, to
//! refuse a type that drops any other.

mod address;
mod audit;
mod byte;
mod convert;
mod decode;
mod dropped;
mod encode;
mod error;
pub(super) mod json;
mod mark;
mod naming;
mod number;
mod orphans;
mod outline;
mod output;
mod part;
mod positions;
mod sample;
mod schema;
mod shape;
mod tag;
#[cfg(all(test, not(any(loom, shuttle))))]
mod tests;
mod trials;
mod unread;

use std::any::{TypeId, type_name};
use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) use self::convert::Converter;
pub(super) use self::decode::decode;
use self::decode::{Notes, decode_noting};
use self::dropped::Strictness;
use self::encode::{Form, encode};
use self::error::{Cause, CodecError};
pub(super) use self::naming::Named;
pub(super) use self::part::Tokens;
use self::positions::{Positions, check_short_tuples};
pub(super) use self::schema::Schema;
use self::shape::Shape;
use self::trials::{Reread, Trials};
use self::unread::{KnownRead, Literals};
use super::error::{Error, Limit, Result};

/// How deeply values may nest. It keeps a deep value, or a crafted file, from overflowing the stack.
const MAX_DEPTH: u32 = 256;
/// The most that is written of a value that has been read, for a comparison. Defaults can make it grow.
const MAX_REWRITTEN_BYTES: usize = 1 << 30;
/// How many of a type's fields are remembered as read. A type whose shape is complete seldom takes the named form.
const KNOWN_FIELDS: usize = 1024;
const KNOWN_FIELDS_IF_COMPLETE: usize = 64;

/// The encoder of one type.
pub(super) struct Codec<T> {
    shape: Shape,
    known_read: KnownRead,
    what: Limit,
    limit_bytes: usize,
    of: PhantomData<fn(T) -> T>,
}

impl<T: Serialize + DeserializeOwned + 'static> Codec<T> {
    pub fn new(what: Limit, limit_bytes: usize) -> Self {
        let shape = Shape::of::<T>();
        let known_read =
            KnownRead::with_slots(if shape.complete { KNOWN_FIELDS_IF_COMPLETE } else { KNOWN_FIELDS });
        Self { shape, known_read, what, limit_bytes, of: PhantomData }
    }

    /// The type's structure, without the names of types.
    pub fn shape(&self) -> &str {
        &self.shape.text
    }

    /// Whether the shape shows all of the type.
    pub fn is_complete(&self) -> bool {
        self.shape.complete
    }

    /// Appends `value` to `out`, provided that it reads back as something that `accept` takes for it.
    /// After an error, `out` may end in part of the value.
    #[inline]
    pub fn encode(&self, value: &T, out: &mut Vec<u8>, accept: impl Fn(&T) -> bool) -> Result<()> {
        let start = out.len();
        if self.shape.complete {
            match encode(value, Form::Compact(self.positions()), self.limit_bytes, out, None) {
                Ok(form)
                    if always_reads_back::<T>() || self.read_back(&out[start..], form, &accept).is_ok() =>
                {
                    return Ok(());
                }
                Err(error) if matches!(error.cause(), Cause::TooLarge { .. }) => {
                    return Err(self.refusal(error));
                }
                _ => out.truncate(start),
            }
        }
        self.encode_named(value, out, &accept)
    }

    #[inline(never)]
    fn encode_named(&self, value: &T, out: &mut Vec<u8>, accept: &dyn Fn(&T) -> bool) -> Result<()> {
        let written = append_vetted(out, &self.known_read, &reread::<T>, &|out, literals| {
            let start = out.len();
            encode(value, Form::Named, self.limit_bytes, out, Some(literals))?;
            let copy = self.read_back(&out[start..], Form::Named, &accept)?;
            Ok(rewrite_fields(&copy, &out[start..]))
        });
        written.map_err(|error| self.refusal(error))
    }

    /// `written` is the form as the encoder left it.
    #[inline]
    fn read_back<'a>(
        &'a self,
        mut bytes: &'a [u8],
        written: Form<'_>,
        accept: &impl Fn(&T) -> bool,
    ) -> Result<T, CodecError> {
        let mut notes = Notes { positions: self.positions(), short_tuples: Vec::new() };
        let copy = decode_noting(&mut bytes, Some(&mut notes)).map_err(does_not_read_back)?;
        let (in_position, form) = match written {
            Form::Compact(positions) => (positions.agree(&notes.positions), Form::Compact(self.positions())),
            Form::Named => (true, Form::Named),
        };
        if !(in_position && bytes.is_empty() && accept(&copy)) {
            return Err(CodecError::new("it reads back as a different value"));
        }
        if !notes.short_tuples.is_empty()
            && let Ok(rewritten) = rewrite(&copy, form, 0)
        {
            check_short_tuples(&notes.short_tuples, &rewritten)?;
        }
        Ok(copy)
    }

    #[inline]
    fn positions(&self) -> Positions<'_> {
        Positions::among(&self.shape.structs)
    }

    fn refusal(&self, error: CodecError) -> Error {
        refusal(error, type_name::<T>(), self.what, self.limit_bytes)
    }
}

#[cold]
fn refusal(error: CodecError, type_name: &'static str, what: Limit, limit_bytes: usize) -> Error {
    match *error.cause() {
        Cause::TooLarge { bytes } => Error::TooLarge { what, bytes, limit_bytes },
        _ => Error::Unstorable { type_name, reason: error.to_string() },
    }
}

#[cold]
fn does_not_read_back(error: CodecError) -> CodecError {
    CodecError::new(format_args!("it does not read back: {error}"))
}

/// Appends a value in the named form. If that has fields, gives what its type writes after reading it.
type WriteNamed<'a> = &'a dyn Fn(&mut Vec<u8>, &mut Literals) -> Result<Option<Vec<u8>>, CodecError>;

/// Calls `write`, and marks the fields that the type does not keep or read.
fn append_vetted(
    out: &mut Vec<u8>,
    known_read: &KnownRead,
    reread: Reread<'_>,
    write: WriteNamed<'_>,
) -> Result<(), CodecError> {
    let (start, mut literals) = (out.len(), Literals::default());
    let Some(rewritten) = write(out, &mut literals)? else { return Ok(()) };
    let (bytes, mut not_kept) = (out.split_off(start), BTreeSet::new());
    not_kept.extend(orphans::find(&bytes, &rewritten).iter().map(|orphan| orphan.field.name.span().start));
    if !literals.is_empty() {
        known_read.add_unread(&bytes, &literals, &Trials::new(&bytes, &rewritten, reread), &mut not_kept);
    }
    mark::append_marked(&bytes, &not_kept, out);
    Ok(())
}

/// As [`decode`], but fails if `T` drops a stored field.
#[inline]
pub(super) fn load<T: Serialize + DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, CodecError> {
    let before = *bytes;
    let value = decode(bytes)?;
    if before.first() == Some(&tag::NAMED) {
        let stored = &before[..before.len() - bytes.len()];
        check_fields(stored, rewrite_fields(&value, stored), &reread::<T>)?;
    }
    Ok(value)
}

fn check_fields(stored: &[u8], rewritten: Option<Vec<u8>>, reread: Reread<'_>) -> Result<(), CodecError> {
    match rewritten.and_then(|rewritten| dropped::find(stored, &rewritten, reread, Strictness::ByMarks)) {
        Some(path) => Err(CodecError::new(format_args!("it would drop the stored field `{path}`"))),
        None => Ok(()),
    }
}

fn reread<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<Vec<u8>, CodecError> {
    let value: T = attempt(|| decode(&mut { bytes }))?;
    rewrite(&value, Form::Named, bytes.len())
}

/// Writes `value`, which was read from `stored`, in the named form again, unless `stored` has no fields.
#[inline(never)]
fn rewrite_fields<T: Serialize>(value: &T, stored: &[u8]) -> Option<Vec<u8>> {
    mark::first_name(stored).and_then(|_| rewrite(value, Form::Named, stored.len()).ok())
}

#[inline(never)]
fn rewrite<T: Serialize>(value: &T, form: Form<'_>, capacity: usize) -> Result<Vec<u8>, CodecError> {
    let mut bytes = Vec::with_capacity(capacity);
    attempt(|| encode(value, form, MAX_REWRITTEN_BYTES, &mut bytes, None)).map(|_| bytes)
}

/// Runs a type's code on something that the program did not give it. A panic there must not lock the program out.
fn attempt<R>(run: impl FnOnce() -> Result<R, CodecError>) -> Result<R, CodecError> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| Err(CodecError::new("it panics")))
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

/// A key as JSON, cut short for a message.
pub(super) fn quote<T: Serialize>(key: &T) -> String {
    quote_named(&rewrite(key, Form::Named, 0).unwrap_or_default())
}

/// As [`quote`], for the key that `body` begins with.
pub(super) fn quote_stored(shape: &str, mut body: &[u8]) -> String {
    let mut named = Named::default();
    let is_named = Schema::parse(shape).is_some_and(|schema| named.fill(&schema, &mut body).is_ok());
    quote_named(if is_named { &named.bytes } else { body })
}

fn quote_named(bytes: &[u8]) -> String {
    const MAX_QUOTED_BYTES: usize = 200;
    let mut text = String::new();
    if json::write_value(&mut Tokens::of(bytes), &mut text).is_err() || text.len() > MAX_QUOTED_BYTES {
        text.replace_range(text.floor_char_boundary(MAX_QUOTED_BYTES).., "...");
    }
    text
}

/// The encoded key that a pair begins with.
pub(super) fn key_of(body: &[u8]) -> &[u8] {
    let mut value = body;
    let _ = decode::<serde::de::IgnoredAny>(&mut value);
    &body[..body.len() - value.len()]
}
