//! Maps one segment, and finds how much of it is sound.

use std::ops::Range;

use crate::store::catalog::Entry;
use crate::store::codec;
use crate::store::disk::{Bytes, Dir};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{Block, Blocks, CollectionId, HEADER_BYTES, Header, Payload, State};

/// The least work that is handed to a thread at once.
const SPAN_BYTES: u64 = 256 << 10;

/// A segment's header and length.
#[derive(Clone, Copy)]
pub struct Extent {
    pub header: Header,
    pub len: u64,
}

impl Extent {
    /// Whether the segment is just as it was created.
    pub fn is_pristine(&self) -> bool {
        let Header { version, store, name, .. } = self.header;
        self.header == Header { version, ..Header::new(store, name) } && self.len == HEADER_BYTES
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Checksums,
    /// Also that each key and value is well formed.
    Values,
}

pub struct Segment {
    dir: Dir,
    /// After `scan`, its length is that of the whole, sound batches.
    pub extent: Extent,
    /// The file from the end of its header.
    bytes: Bytes,
    /// Runs of whole blocks, as offsets in the file.
    spans: Vec<Range<u64>>,
}

impl Segment {
    /// Maps the file. It yields no blocks until it is scanned.
    pub fn map(dir: &Dir, extent: Extent) -> Result<Self> {
        let bytes = dir.read(&extent.header.name.to_string(), HEADER_BYTES..extent.len)?;
        Ok(Self { dir: dir.clone(), extent, bytes, spans: Vec::new() })
    }

    /// Maps and scans a segment that must be sound to its end.
    pub fn map_sound(dir: &Dir, extent: Extent) -> Result<Self> {
        let mut segment = Self::map(dir, extent)?;
        segment.scan(Depth::Checksums).map(|()| segment)
    }

    /// Shortens the segment to its sound batches. It is an error if a crash does not explain the rest.
    pub fn scan(&mut self, depth: Depth) -> Result<()> {
        let Extent { header, len: file_len } = self.extent;
        let (mut spans, mut span_start) = (Vec::new(), HEADER_BYTES);
        let (mut batches_end, mut blocks_end) = (HEADER_BYTES, HEADER_BYTES);
        let walk = Blocks::new((*self.bytes).as_ref(), HEADER_BYTES).try_for_each(|block| {
            let block = block?;
            block.verify(&header)?;
            if depth == Depth::Values && !block.payloads().all(|payload| payload.is_ok_and(is_well_formed)) {
                return Err(Damage::Malformed);
            }
            blocks_end = block.end();
            if block.ends_batch {
                batches_end = blocks_end;
            }
            if blocks_end - span_start >= SPAN_BYTES {
                spans.push(std::mem::replace(&mut span_start, blocks_end)..blocks_end);
            }
            Ok(())
        });
        spans.push(span_start..blocks_end);
        spans.retain_mut(|span| {
            span.end = span.end.min(batches_end);
            !span.is_empty()
        });
        (self.spans, self.extent.len) = (spans, batches_end);

        if batches_end < header.durable_len {
            Err(self.damaged(blocks_end, walk.err().unwrap_or(Damage::Truncated)))
        } else if header.state != State::Open && file_len > header.durable_len {
            Err(self.damaged(header.durable_len, Damage::Overlong))
        } else {
            Ok(())
        }
    }

    /// How many zeros follow the sound batches and whatever is torn. It has been scanned.
    pub fn padding_bytes(&self) -> u64 {
        let rest = &(*self.bytes).as_ref()[(self.extent.len - HEADER_BYTES) as usize..];
        let may_be_padded = self.extent.header.state == State::Open;
        rest.iter().rev().take_while(|&&byte| may_be_padded && byte == 0).count() as u64
    }

    /// Runs `repair`, which may rewrite and shorten the file, with nothing mapped. It is given the sound
    /// bytes past the durable point.
    pub fn unmapped(&mut self, repair: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        let unsynced = self.slice(self.extent.header.durable_len..self.extent.len).to_vec();
        self.bytes = Box::new([]);
        repair(&unsynced)?;
        self.bytes = Self::map(&self.dir, self.extent)?.bytes;
        Ok(())
    }

    fn slice(&self, range: Range<u64>) -> &[u8] {
        &(*self.bytes).as_ref()[(range.start - HEADER_BYTES) as usize..(range.end - HEADER_BYTES) as usize]
    }

    pub fn damaged(&self, offset: u64, damage: Damage) -> Error {
        self.dir.damaged(&self.extent.header.name.to_string(), offset, damage)
    }

    pub fn spans(&self) -> impl Iterator<Item = Span<'_>> + Send {
        self.spans.iter().map(|range| Span {
            segment: self,
            bytes: self.slice(range.clone()),
            offset: range.start,
        })
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.spans().flat_map(Span::blocks)
    }
}

fn is_well_formed(payload: Payload<'_>) -> bool {
    match payload.collection {
        CollectionId::CATALOG => Entry::parse(&payload).is_some(),
        _ => codec::is_pair(payload.body),
    }
}

/// Blocks whose checksums have been checked.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    pub segment: &'a Segment,
    bytes: &'a [u8],
    offset: u64,
}

impl<'a> Span<'a> {
    pub fn len(self) -> u64 {
        self.bytes.len() as u64
    }

    pub fn blocks(self) -> impl Iterator<Item = Block<'a>> {
        Blocks::new(self.bytes, self.offset).map_while(Result::ok)
    }

    /// Calls `visit` with each payload, and the offset of its block.
    #[inline]
    pub fn each_payload(self, mut visit: impl FnMut(Payload<'a>, u64) -> Result<()>) -> Result<()> {
        for block in self.blocks() {
            for payload in block.payloads() {
                visit(payload.map_err(|damage| self.segment.damaged(block.offset, damage))?, block.offset)?;
            }
        }
        Ok(())
    }
}
