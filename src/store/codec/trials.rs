//! Finds out whether a type reads a field, by trying it on a copy of the value that has nonsense there.

use std::cell::Cell;
use std::ops::Range;

use super::part::{Field, Part};
use super::{CodecError, tag};

/// Reads an encoding as the type, and gives what the type then writes.
pub type Reread<'a> = &'a dyn Fn(&[u8]) -> Result<Vec<u8>, CodecError>;

pub enum Verdict {
    Read,
    Ignored,
    /// The type writes something else each time, such as the time of day, so only sizes can be compared.
    Unsteady {
        size_differs: bool,
    },
}

pub struct Trials<'a> {
    stored: &'a [u8],
    rewritten: &'a [u8],
    reread: Reread<'a>,
    made: Cell<u32>,
}

impl<'a> Trials<'a> {
    /// `rewritten` is what the type wrote after reading `stored`.
    pub fn new(stored: &'a [u8], rewritten: &'a [u8], reread: Reread<'a>) -> Self {
        Self { stored, rewritten, reread, made: Cell::new(0) }
    }

    pub fn made(&self) -> u32 {
        self.made.get()
    }

    pub fn judge(&self, field: &Field<'_>) -> Verdict {
        let digest = |bytes: &[u8]| Part::of(bytes).map(|part| part.digest);
        let is_unchanged = |bytes: &[u8]| bytes == self.rewritten || digest(bytes) == digest(self.rewritten);
        match self.with_nonsense(field.value.span(), &[]) {
            Ok(bytes) if is_unchanged(&bytes) => Verdict::Ignored,
            Ok(bytes) if !(self.reread)(self.stored).is_ok_and(|control| is_unchanged(&control)) => {
                Verdict::Unsteady { size_differs: bytes.len() != self.rewritten.len() }
            }
            _ => Verdict::Read,
        }
    }

    /// Puts `name` and `[true, "??…"]` in place of `span`. Nearly every type refuses that, and it is longer than the
    /// span, so a type that takes it writes more.
    pub fn with_nonsense(&self, span: Range<usize>, name: &[u8]) -> Result<Vec<u8>, CodecError> {
        self.made.set(self.made.get() + 1);
        let tags = [tag::SEQ, tag::TRUE, tag::STR, tag::UNSIGNED_MAX];
        let (len, text) = ((span.len() as u64).to_le_bytes(), vec![b'?'; span.len()]);
        let (before, after) = (&self.stored[..span.start], &self.stored[span.end..]);
        (self.reread)(&[before, name, &tags, &len, &text, &[tag::END], after].concat())
    }
}
