//! Gives a stored value the field names that its shape has, so that it can be read without the type that wrote it.

use std::ops::Range;

use super::part::Tokens;
use super::schema::{Kind, NodeId, Schema};
use super::{CodecError, MAX_DEPTH, mark, tag};

/// An encoding in which every struct is a map. A `Some` that tells nothing is left out, as in JSON.
#[derive(Default)]
pub struct Named {
    pub bytes: Vec<u8>,
    /// The values of the fields that the writer did not read either, in order.
    pub unread: Vec<Range<usize>>,
}

impl Named {
    /// Takes one value of `schema` from the front of `stored`.
    pub fn fill(&mut self, schema: &Schema<'_>, stored: &mut &[u8]) -> Result<(), CodecError> {
        self.bytes.clear();
        self.unread.clear();
        let is_compact = stored.first() != Some(&tag::NAMED);
        let mut namer = Namer { schema, tokens: Tokens::of(stored), is_compact, out: self };
        if !is_compact {
            namer.copy_token();
        }
        namer
            .value(Some(Schema::ROOT), 0)
            .ok_or_else(|| CodecError::new("it does not have its stored shape"))?;
        *stored = &stored[namer.tokens.at..];
        Ok(())
    }
}

struct Namer<'a> {
    schema: &'a Schema<'a>,
    tokens: Tokens<'a>,
    is_compact: bool,
    out: &'a mut Named,
}

impl<'a> Namer<'a> {
    fn peek(&self, ahead: usize) -> Option<u8> {
        self.tokens.bytes.get(self.tokens.at + ahead).copied()
    }

    #[inline]
    fn copy_token(&mut self) -> Option<()> {
        let start = self.tokens.at;
        self.tokens.next()?;
        self.out.bytes.extend_from_slice(&self.tokens.bytes[start..self.tokens.at]);
        Some(())
    }

    fn value(&mut self, shape: Option<NodeId>, depth: u32) -> Option<()> {
        let (node, first) = (shape.map(|id| &self.schema[id]), self.peek(0)?);
        let (kind, children) = node.map_or((Kind::Leaf, &[][..]), |node| (node.kind, &node.children));
        let child = |index: usize| children.get(index).map(|&(_, child)| child);
        if !matches!(first, tag::SOME | tag::SEQ | tag::MAP) {
            return (first < tag::END).then(|| self.copy_token())?;
        }
        let depth = Some(depth + 1).filter(|&depth| depth <= MAX_DEPTH)?;
        if kind == Kind::Option {
            if first == tag::SOME {
                let tells = matches!(self.peek(1)?, tag::SOME | tag::NONE | tag::UNIT);
                self.out.bytes.extend(tells.then_some(tag::SOME));
                self.tokens.at += 1;
            }
            return self.value(child(0), depth);
        }
        self.copy_token()?;
        match (first, kind) {
            (tag::SOME, _) => return self.value(None, depth),
            (tag::SEQ, Kind::Struct) if self.is_compact => {
                *self.out.bytes.last_mut()? = tag::MAP;
                for &(name, field) in children {
                    append_name(name, &mut self.out.bytes);
                    self.value(Some(field), depth)?;
                }
            }
            (tag::SEQ, _) => {
                let mut index = 0;
                while self.peek(0)? != tag::END {
                    self.value(child(index).filter(|_| matches!(kind, Kind::Seq | Kind::Tuple)), depth)?;
                    index += usize::from(kind == Kind::Tuple);
                }
            }
            _ => {
                while self.peek(0)? != tag::END {
                    let key = &self.tokens.bytes[self.tokens.at..];
                    let name = Tokens::of(key).next().filter(|token| token.tag == tag::STR);
                    self.value(child(0).filter(|_| kind == Kind::Map), depth)?;
                    let shape = match kind {
                        Kind::Map => child(1),
                        Kind::Struct | Kind::Enum => name.and_then(|name| node?.child(name.body)),
                        _ => None,
                    };
                    let (start, outer) = (self.out.bytes.len(), self.out.unread.len());
                    self.value(shape, depth)?;
                    if name.is_some() && (mark::is_not_kept(key) || kind == Kind::Struct && shape.is_none()) {
                        self.out.unread.truncate(outer);
                        self.out.unread.push(start..self.out.bytes.len());
                    }
                }
            }
        }
        (self.peek(0)? == tag::END).then(|| self.copy_token())?
    }
}

fn append_name(name: &str, out: &mut Vec<u8>) {
    match u8::try_from(name.len()) {
        Ok(len @ ..=tag::SMALL_MAX) => out.extend([tag::STR, len]),
        _ => out.extend([tag::STR, tag::UNSIGNED_MAX].into_iter().chain((name.len() as u64).to_le_bytes())),
    }
    out.extend_from_slice(name.as_bytes());
}
