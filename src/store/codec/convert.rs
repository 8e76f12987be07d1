//! Reads what another type wrote. Fields and variants are matched by name, and a value that would lose anything is
//! refused.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::audit::{Audit, does_not_fit};
use super::decode::decode_audited;
use super::dropped::{self, Strictness};
use super::encode::Form;
use super::naming::Named;
use super::number::Number;
use super::part::{Part, Tokens};
use super::schema::Schema;
use super::trials::Reread;
use super::{Codec, CodecError, always_reads_back, attempt, decode, load, mark, rewrite, tag};

pub struct Converter<'a, T> {
    codec: &'a Codec<T>,
    stored: Option<Schema<'a>>,
    /// The shapes are equal, and show all that there is.
    is_unchanged: bool,
}

impl<'a, T: Serialize + DeserializeOwned + 'static> Converter<'a, T> {
    pub fn new(stored_shape: &'a str, codec: &'a Codec<T>) -> Self {
        let is_unchanged = codec.shape.complete && stored_shape == codec.shape();
        Self { codec, stored: Schema::parse(stored_shape), is_unchanged }
    }

    /// Whether keys that were distinct are sure to stay so.
    pub fn keeps_distinct(&self) -> bool {
        self.is_unchanged && always_reads_back::<T>()
    }

    /// Takes a value from the front of `bytes`, and says whether the type writes just what it reads there.
    pub fn is_current(&self, bytes: &mut &[u8]) -> bool {
        let before = *bytes;
        let Ok(value) = decode::<T>(bytes) else { return false };
        let stored = &before[..before.len() - bytes.len()];
        self.is_unchanged
            || rewrite(&value, Form::Named, stored.len()).is_ok_and(|rewritten| is_alike(stored, &rewritten))
    }

    /// Takes a value from the front of `bytes`. `named` is a buffer.
    #[inline]
    pub fn read(&self, bytes: &mut &[u8], named: &mut Named) -> Result<T, CodecError> {
        if self.is_unchanged {
            return load(bytes);
        }
        named.fill(
            self.stored.as_ref().ok_or_else(|| CodecError::new("its stored shape is not clear"))?,
            bytes,
        )?;
        self.read_named(named).or_else(|error| {
            // A string may have become a type that reads one only from a format that is for people.
            if named.bytes[0] == tag::NAMED {
                return Err(error);
            }
            named.bytes.insert(0, tag::NAMED);
            named.unread.iter_mut().for_each(|span| *span = span.start + 1..span.end + 1);
            self.read_named(named).map_err(|_| error)
        })
    }

    fn read_named(&self, Named { bytes, unread }: &Named) -> Result<T, CodecError> {
        let audit = Audit::new(bytes, unread);
        let value = decode_audited(bytes, &audit).map_err(|error| audit.locate(error))?;
        // A struct with a flattened field is read as a map, and may leave fields out.
        let is_complete = self.codec.shape.complete;
        let mut sizes = audit.take_sizes();
        sizes.retain(|&(container, _)| is_complete || container == tag::SEQ);
        if is_complete && sizes.is_empty() {
            return Ok(value);
        }
        let is_compact = is_complete && bytes[0] != tag::NAMED;
        let compact =
            is_compact.then(|| rewrite(&value, Form::Compact(self.codec.positions()), bytes.len()).ok());
        // A value that cannot be written is refused when it is.
        let Some(rewritten) = compact.flatten().or_else(|| rewrite(&value, Form::Named, bytes.len()).ok())
        else {
            return Ok(value);
        };
        if !sizes.is_empty()
            && let Ok((_, kept)) = read_all::<T>(&rewritten)
            && !is_among(sizes, kept)
        {
            return Err(CodecError::new("a sequence or map would lose elements, as when two become equal"));
        }
        // serde buffers the parts that a shape does not show, so the audit has not seen them being read.
        if !is_complete {
            let reread =
                |bytes: &[u8]| rewrite(&attempt(|| read_all::<T>(bytes))?.0, Form::Named, bytes.len());
            check_hidden_parts(bytes, unread, &rewritten, &reread)?;
        }
        Ok(value)
    }
}

/// Whether they differ at most in order, and in fields that were never read.
fn is_alike(stored: &[u8], rewritten: &[u8]) -> bool {
    Tokens::of(stored).eq(Tokens::of(rewritten)) || {
        let unread = mark::names_not_kept(stored);
        let digest = |bytes| Part::of(bytes).map(|part| part.digest_without(&unread));
        digest(stored) == digest(rewritten)
    }
}

/// Fails if `rewritten` lacks a field of `bytes`, or has rounded a number.
fn check_hidden_parts(
    bytes: &[u8],
    unread: &[Range<usize>],
    rewritten: &[u8],
    reread: Reread<'_>,
) -> Result<(), CodecError> {
    if let Some(path) = dropped::find(bytes, rewritten, reread, Strictness::AllBut(unread)) {
        return Err(CodecError::new(format_args!(
            "field `{path}`: the new type ignores it, so it would be lost"
        )));
    }
    Number::find_rounded(bytes, rewritten).map_or(Ok(()), |number| Err(does_not_fit(number)))
}

/// Reads a value, whatever it ignores, and gives the sizes of its containers.
fn read_all<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, Vec<(u8, usize)>), CodecError> {
    let all = 0..bytes.len();
    let audit = Audit::new(bytes, std::slice::from_ref(&all));
    Ok((decode_audited(bytes, &audit)?, audit.take_sizes()))
}

fn is_among(mut some: Vec<(u8, usize)>, mut all: Vec<(u8, usize)>) -> bool {
    some.sort_unstable();
    all.sort_unstable();
    let mut all = all.into_iter();
    some.into_iter().all(|size| all.any(|other| other == size))
}
