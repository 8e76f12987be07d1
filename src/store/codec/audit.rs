//! What the decoder checks while a type reads a value that another type wrote.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::number::Number;
use super::part::{Tokens, lies_in};
use super::shape::Names;
use super::{CodecError, tag};

/// An [`Audit`], or `()` for none, which costs nothing.
pub trait Auditor: Copy {
    fn audit(&self) -> Option<&Audit<'_>>;
}

impl Auditor for () {
    #[inline]
    fn audit(&self) -> Option<&Audit<'_>> {
        None
    }
}

impl Auditor for &Audit<'_> {
    #[inline]
    fn audit(&self) -> Option<&Audit<'_>> {
        Some(self)
    }
}

/// Each method is given the bytes that the decoder has left.
pub struct Audit<'a> {
    bytes: &'a [u8],
    /// What may be ignored, in order.
    harmless: &'a [Range<usize>],
    /// Where the last key of a map began.
    key: Cell<usize>,
    /// The keys that an error has come out through.
    path: RefCell<Vec<usize>>,
    /// The tag and the number of parts of each sequence and map that was read as one, and had several.
    sizes: RefCell<Vec<(u8, usize)>>,
}

impl<'a> Audit<'a> {
    pub fn new(bytes: &'a [u8], harmless: &'a [Range<usize>]) -> Self {
        Self { bytes, harmless, key: Cell::new(0), path: RefCell::default(), sizes: RefCell::default() }
    }

    fn offset(&self, rest: &[u8]) -> usize {
        self.bytes.len().saturating_sub(rest.len())
    }

    pub fn note_key(&self, rest: &[u8]) {
        self.key.set(self.offset(rest));
    }

    pub fn last_key(&self) -> usize {
        self.key.get()
    }

    #[cold]
    pub fn note_failure_under(&self, key: usize) {
        self.path.borrow_mut().push(key);
    }

    pub fn note_container(&self, rest: &[u8]) {
        let size = match Tokens::of(rest).next() {
            Some(token) if token.tag == tag::BYTE_SEQ => (tag::SEQ, token.body.len()),
            Some(token) if matches!(token.tag, tag::SEQ | tag::MAP) => {
                (token.tag, Tokens::of(rest).inner_tags().count())
            }
            _ => return,
        };
        self.sizes.borrow_mut().extend((size.1 > 1).then_some(size));
    }

    pub fn take_sizes(&self) -> Vec<(u8, usize)> {
        self.sizes.take()
    }

    pub fn check_ignoring(&self, rest: &[u8]) -> Result<(), CodecError> {
        let is_harmless = lies_in(self.harmless, self.offset(rest));
        if is_harmless {
            Ok(())
        } else {
            Err(CodecError::new("the new type ignores it, so it would be lost"))
        }
    }

    /// `#[serde(other)]` would take any name.
    pub fn check_variant(&self, rest: &[u8], known: Names) -> Result<(), CodecError> {
        let name = Tokens::of(rest).find(|token| token.tag != tag::MAP).filter(|token| token.tag == tag::STR);
        match name.filter(|name| known.iter().all(|known| known.as_bytes() != name.body)) {
            Some(name) if !known.is_empty() => {
                Err(serde::de::Error::unknown_variant(&String::from_utf8_lossy(name.body), known))
            }
            _ => Ok(()),
        }
    }

    /// Says in which field `error` arose.
    #[cold]
    pub fn locate(&self, error: CodecError) -> CodecError {
        let key = |&at: &usize| Tokens::of(&self.bytes[at..]).next().filter(|token| token.tag == tag::STR);
        let path = self.path.take();
        let names =
            Vec::from_iter(path.iter().rev().filter_map(key).map(|name| String::from_utf8_lossy(name.body)));
        if names.is_empty() {
            error
        } else {
            CodecError::new(format_args!("field `{}`: {error}", names.join(".")))
        }
    }
}

#[cold]
pub fn does_not_fit(number: Number) -> CodecError {
    CodecError::new(format_args!("{number} does not fit the new type without rounding"))
}
