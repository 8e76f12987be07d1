//! Looks into an encoding without its type.

use std::hash::{BuildHasher, Hash};
use std::ops::Range;

use foldhash::quality::FixedState;

use super::{MAX_DEPTH, decode, tag};

/// A tag, and the bytes that belong to it alone, without their length.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Token<'a> {
    pub tag: u8,
    pub body: &'a [u8],
}

/// The tokens of `bytes`, from the offset `at` on.
pub struct Tokens<'a> {
    pub bytes: &'a [u8],
    pub at: usize,
}

impl<'a> Tokens<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    /// Goes to the first element of the sequence that comes next.
    pub fn enter_sequence(&mut self) -> Option<()> {
        (self.find(|token| token.tag != tag::NAMED)?.tag == tag::SEQ).then_some(())
    }

    /// The first tag of each child of the sequence or map that comes next. A `Some` is taken for its contents.
    pub fn inner_tags(self) -> impl Iterator<Item = u8> + use<'a> {
        let with_depths = self.skip(1).scan(0_usize, |depth, Token { tag, .. }| {
            let own = *depth;
            *depth = (own + usize::from(matches!(tag, tag::SEQ | tag::MAP)))
                .checked_sub(usize::from(tag == tag::END))?;
            Some((own, tag))
        });
        with_depths.filter_map(|(depth, tag)| (depth == 0 && tag != tag::SOME).then_some(tag))
    }

    /// Reads one value. Gives `None` at an `END`, or if the value is malformed.
    fn part(&mut self, depth: u32) -> Option<Part<'a>> {
        let (start, token) = loop {
            match (self.at, self.next()?) {
                (_, Token { tag: tag::NAMED | tag::SOME, .. }) => {}
                (_, Token { tag: tag::END, .. }) => return None,
                found => break found,
            }
        };
        let mut digest = match token.tag {
            tag::BYTE_SEQ => token.body.iter().map(hash).fold(hash(token.tag), u64::wrapping_add),
            _ => hash(token),
        };
        if let tag::SEQ | tag::MAP = token.tag {
            let depth = depth.checked_sub(1)?;
            while *self.bytes.get(self.at)? != tag::END {
                let first = self.part(depth)?.digest;
                let value = if token.tag == tag::MAP { self.part(depth)?.digest } else { 0 };
                digest = digest.wrapping_add(hash((first, value)));
            }
            self.at += 1;
        }
        Some(Part { whole: self.bytes, start, end: self.at, token, digest })
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline]
    fn next(&mut self) -> Option<Token<'a>> {
        let (&tag, mut rest) = self.bytes[self.at..].split_first()?;
        let integer_len = |tag: u8| if tag <= tag::SMALL_MAX { 0 } else { usize::from(tag % 8) + 1 };
        let len = match tag {
            ..=tag::SIGNED_MAX => integer_len(tag),
            tag::U128 | tag::I128 => 16,
            tag::F32 => 4,
            tag::F64 => 8,
            tag::CHAR => 1 + integer_len(*rest.first()?),
            tag::STR | tag::BYTES | tag::BYTE_SEQ => decode(&mut rest).ok()?,
            _ => 0,
        };
        let body = rest.split_off(..len)?;
        self.at = self.bytes.len() - rest.len();
        Some(Token { tag, body })
    }
}

/// Whether one of the spans, which are in order, holds the offset.
pub fn lies_in(spans: &[Range<usize>], at: usize) -> bool {
    spans.get(spans.partition_point(|span| span.end <= at)).is_some_and(|span| span.contains(&at))
}

pub fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

/// One value within an encoding. A `Some` is taken for its contents.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    whole: &'a [u8],
    start: usize,
    end: usize,
    pub token: Token<'a>,
    /// A hash of the value. It ignores the order of elements, which a hash table does not keep.
    pub digest: u64,
}

/// An entry of a map whose key is a string.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: Part<'a>,
    pub value: Part<'a>,
}

impl Field<'_> {
    pub fn is_none(&self) -> bool {
        self.value.token.tag == tag::NONE
    }
}

impl<'a> Part<'a> {
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        Tokens::of(bytes).part(MAX_DEPTH)
    }

    /// Where it lies in the encoding.
    pub fn span(&self) -> Range<usize> {
        self.start..self.end
    }

    pub fn bytes(&self) -> &'a [u8] {
        &self.whole[self.span()]
    }

    pub fn has_children(&self) -> bool {
        matches!(self.token.tag, tag::SEQ | tag::MAP)
    }

    /// A sequence's elements, or a map's keys and values in turn.
    pub fn children(&self) -> impl Iterator<Item = Self> + use<'a> {
        let at = if self.has_children() { self.start + 1 } else { self.end };
        let mut tokens = Tokens { bytes: &self.whole[..self.end], at };
        std::iter::from_fn(move || tokens.part(MAX_DEPTH))
    }

    /// Like the digest, as if no map had a field of one of these names.
    pub fn digest_without(&self, names: &[&[u8]]) -> u64 {
        if names.is_empty() || !self.has_children() {
            return self.digest;
        }
        let (mut children, mut digest) = (self.children(), hash(self.token));
        while let Some(first) = children.next() {
            let value = if self.token.tag == tag::MAP { children.next() } else { None };
            if value.is_none() || !names.contains(&first.token.body) {
                digest = digest
                    .wrapping_add(hash([Some(first), value].map(|part| Some(part?.digest_without(names)))));
            }
        }
        digest
    }

    /// Its first field, if that holds a string. The tag of an internally or adjacently tagged enum is one.
    pub fn label(&self) -> Option<Field<'a>> {
        let mut tokens = Tokens { bytes: self.whole, at: self.start + 1 };
        let mut string = || tokens.part(0).filter(|part| part.token.tag == tag::STR);
        (self.token.tag == tag::MAP).then(|| Some(Field { name: string()?, value: string()? }))?
    }

    /// Its fields, and those of its other children that have children.
    pub fn split(&self) -> (Vec<Field<'a>>, Vec<Self>) {
        let (mut children, mut fields, mut others) = (self.children(), Vec::new(), Vec::new());
        while let Some(first) = children.next() {
            match if self.token.tag == tag::MAP { children.next() } else { None } {
                Some(value) if first.token.tag == tag::STR => fields.push(Field { name: first, value }),
                value => others.extend([first].into_iter().chain(value).filter(Self::has_children)),
            }
        }
        (fields, others)
    }

    /// The fields whose values hold the offset `at`, from the outermost.
    pub fn path_to(mut self, at: usize) -> Vec<Field<'a>> {
        let mut path = Vec::new();
        loop {
            let (fields, others) = self.split();
            let field = fields.into_iter().find(|field| field.value.span().contains(&at));
            path.extend(field);
            let mut inner = field.map(|field| field.value).into_iter().chain(others);
            let Some(next) = inner.find(|part| part.span().contains(&at)) else { return path };
            self = next;
        }
    }
}
