//! Keeps values that are stored by position from being read at other positions.

use foldhash::HashSet;

use super::CodecError;
use super::part::{Part, hash};
use super::shape::{Names, StructShape};

/// The structs that an encoder wrote by position, or that a decoder read so.
///
/// An encoder knows a struct only by its name, which another may share. So it guesses which fields the reader
/// expects, and the guesses were right if reading the value back leaves the same trail.
#[derive(Clone, Copy)]
pub struct Positions<'a> {
    structs: &'a [StructShape],
    /// A hash of their indices in `structs`, in the order met.
    trail: u64,
}

impl<'a> Positions<'a> {
    #[inline]
    pub fn among(structs: &'a [StructShape]) -> Self {
        Self { structs, trail: 0 }
    }

    /// The fields to write by position, if a struct of this name and size is read anywhere in the type.
    #[inline]
    pub fn write(&mut self, name: &str, len: usize) -> Option<Names> {
        self.note(name, |known| known.len() == len)
    }

    #[inline]
    pub fn read(&mut self, name: &str, fields: Names) {
        self.note(name, |known| {
            std::ptr::eq(known, fields)
                || known.len() == fields.len() && known.iter().zip(fields).all(|(a, b)| same(a, b))
        });
    }

    #[inline]
    pub fn agree(&self, other: &Self) -> bool {
        self.trail == other.trail
    }

    #[inline]
    fn note(&mut self, name: &str, fits: impl Fn(Names) -> bool) -> Option<Names> {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let index = self.structs.iter().position(|known| same(known.name, name) && fits(known.fields))?;
        self.trail = self.trail.wrapping_add(index as u64 + 1).wrapping_mul(ODD).rotate_left(29);
        Some(self.structs[index].fields)
    }
}

/// The two derives usually share one copy of each name.
#[inline]
pub fn same(a: &str, b: &str) -> bool {
    std::ptr::eq(a, b) || a == b
}

/// Checks tuples that were written with fewer fields than are read. serde does not say which were left out. If
/// they were not the last, the others have moved, and the value that was read writes another tuple.
pub fn check_short_tuples(tuples: &[&[u8]], rewritten: &[u8]) -> Result<(), CodecError> {
    // What lies deeper may differ with nothing moved: a field's own type need not read all that it writes.
    let surface = |field: Part<'_>| hash((field.token, field.children().next().is_some()));
    let fields = |tuple: Part<'_>| tuple.children().map(surface).collect::<Vec<_>>();
    let (mut parts, mut written) = (Vec::from_iter(Part::of(rewritten)), HashSet::default());
    while let Some(part) = parts.pop() {
        written.insert(fields(part));
        parts.extend(part.children().filter(Part::has_children));
    }
    if tuples.iter().filter_map(|tuple| Part::of(tuple)).all(|tuple| written.contains(&fields(tuple))) {
        return Ok(());
    }
    Err(CodecError::new("a tuple leaves out a field that is not its last, which would move the others"))
}
