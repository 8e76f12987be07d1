//! Reads one segment, and finds how much of it is sound.

use std::ops::{Deref, Range};

use crate::store::catalog::Record;
use crate::store::codec;
use crate::store::disk::{Bytes, Dir};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{Block, Blocks, CollectionId, HEADER_BYTES, Header, Payload, State};

/// The least work that is handed to a thread at once.
pub const SPAN_BYTES: u64 = 256 << 10;

/// A segment's header and length.
#[derive(Clone, Copy)]
pub struct Extent {
    pub header: Header,
    pub len: u64,
}

impl Extent {
    pub fn pristine(header: Header) -> Self {
        Self { header, len: HEADER_BYTES }
    }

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

/// How much of a segment is at hand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// All of it, mapped or copied.
    Whole,
    /// Each part is read when it is needed.
    Nothing,
}

pub struct Segment {
    dir: Dir,
    /// After `scan`, its length is that of the whole, sound batches.
    pub extent: Extent,
    /// The file from the end of its header, if it is held.
    bytes: Option<Bytes>,
    /// Runs of whole blocks, as offsets in the file.
    spans: Vec<Range<u64>>,
    /// How many zeros `scan` found after the sound batches and whatever is torn.
    pub padding_bytes: u64,
}

/// Part of a segment.
pub enum Piece<'a> {
    Held(&'a [u8]),
    Read(Bytes),
}

impl Deref for Piece<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Held(bytes) => bytes,
            Self::Read(bytes) => (**bytes).as_ref(),
        }
    }
}

impl Segment {
    /// It yields no blocks until it is scanned.
    pub fn open(dir: &Dir, extent: Extent, holding: Holding) -> Result<Self> {
        let read = || dir.read(&extent.header.name.to_string(), HEADER_BYTES..extent.len);
        let bytes = (holding == Holding::Whole).then(read).transpose()?;
        Ok(Self { dir: dir.clone(), extent, bytes, spans: Vec::new(), padding_bytes: 0 })
    }

    /// Maps and scans a segment that must be sound to its end.
    pub fn map_sound(dir: &Dir, extent: Extent) -> Result<Self> {
        let mut segment = Self::open(dir, extent, Holding::Whole)?;
        segment.scan(Depth::Checksums).map(|()| segment)
    }

    /// Shortens the segment to its sound batches. It is an error if a crash does not explain the rest.
    pub fn scan(&mut self, depth: Depth) -> Result<()> {
        let Extent { header, len: file_len } = self.extent;
        let (mut spans, mut span_start) = (Vec::new(), HEADER_BYTES);
        let (mut batches_end, mut blocks_end) = (HEADER_BYTES, HEADER_BYTES);
        let bytes = self.read(HEADER_BYTES..file_len)?;
        let walk = Blocks::new(&bytes, HEADER_BYTES).try_for_each(|block| {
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
        let rest = bytes[(batches_end - HEADER_BYTES) as usize..].iter().rev();
        let padding_bytes = rest.take_while(|&&byte| header.state == State::Open && byte == 0).count() as u64;
        drop(bytes);
        (self.spans, self.extent.len, self.padding_bytes) = (spans, batches_end, padding_bytes);

        if batches_end < header.durable_len {
            Err(self.damaged(blocks_end, walk.err().unwrap_or(Damage::Truncated)))
        } else if header.state != State::Open && file_len > header.durable_len {
            Err(self.damaged(header.durable_len, Damage::Overlong))
        } else {
            Ok(())
        }
    }

    /// Runs `repair`, which may rewrite and shorten the file, with nothing mapped. It is given the sound
    /// bytes past the durable point.
    pub fn unmapped(&mut self, repair: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        let unsynced = self.read(self.extent.header.durable_len..self.extent.len)?.to_vec();
        self.bytes = None;
        repair(&unsynced)?;
        self.bytes = Self::open(&self.dir, self.extent, Holding::Whole)?.bytes;
        Ok(())
    }

    pub fn read(&self, range: Range<u64>) -> Result<Piece<'_>> {
        let [start, end] = [range.start, range.end].map(|offset| (offset - HEADER_BYTES) as usize);
        match &self.bytes {
            Some(bytes) => Ok(Piece::Held(&(**bytes).as_ref()[start..end])),
            None => self.dir.read(&self.extent.header.name.to_string(), range).map(Piece::Read),
        }
    }

    pub fn damaged(&self, offset: u64, damage: Damage) -> Error {
        self.dir.damaged(&self.extent.header.name.to_string(), offset, damage)
    }

    /// Runs of blocks whose checksums have been checked.
    pub fn spans(&self) -> impl Iterator<Item = Range<u64>> + Send {
        self.spans.iter().cloned()
    }

    #[inline]
    pub fn each_block_in(
        &self,
        span: Range<u64>,
        mut visit: impl FnMut(Block<'_>) -> Result<()>,
    ) -> Result<()> {
        let bytes = self.read(span.clone())?;
        Blocks::new(&bytes, span.start)
            .try_for_each(|block| visit(block.map_err(|damage| self.damaged(span.start, damage))?))
    }

    #[inline]
    pub fn each_block(&self, mut visit: impl FnMut(Block<'_>) -> Result<()>) -> Result<()> {
        self.spans().try_for_each(|span| self.each_block_in(span, &mut visit))
    }
}

pub fn is_well_formed(payload: Payload<'_>) -> bool {
    match payload.collection {
        CollectionId::CATALOG => Record::parse(payload.body).is_some(),
        _ => codec::is_pair(payload.body),
    }
}
