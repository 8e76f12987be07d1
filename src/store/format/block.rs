//! A block is the unit of checksumming: a checksum, a length, a kind, and records of that kind.

use super::header::Header;
use super::record::{PayloadId, Payloads, Serial};
use crate::store::error::Damage;

pub const BLOCK_HEADER_BYTES: usize = 9;
/// Set in the kind byte of the last block of a batch.
pub const ENDS_BATCH: u8 = 0x80;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockKind {
    Payloads = 1,
    Removals = 2,
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// Where the block begins in its file.
    pub offset: u64,
    pub kind: BlockKind,
    pub ends_batch: bool,
    /// The whole block, header included.
    pub bytes: &'a [u8],
}

impl<'a> Block<'a> {
    pub fn end(&self) -> u64 {
        self.offset + self.bytes.len() as u64
    }

    pub fn verify(&self, header: &Header) -> Result<(), Damage> {
        let (checksum, covered) = self.bytes.split_at(4);
        let sound = header.checksum(self.offset, covered).to_le_bytes() == checksum;
        sound.then_some(()).ok_or(Damage::Checksum)
    }

    /// The kind of a block that has failed its check: the other one, if that alone mends it.
    pub fn true_kind(&self, header: &Header) -> BlockKind {
        let other = if self.kind == BlockKind::Payloads { BlockKind::Removals } else { BlockKind::Payloads };
        let mut bytes = self.bytes.to_vec();
        let mends = [0, ENDS_BATCH].into_iter().any(|flag| {
            bytes[BLOCK_HEADER_BYTES - 1] = other as u8 | flag;
            Block { bytes: &bytes, ..*self }.verify(header).is_ok()
        });
        if mends { other } else { self.kind }
    }

    fn body(&self, kind: BlockKind) -> &'a [u8] {
        if self.kind == kind { &self.bytes[BLOCK_HEADER_BYTES..] } else { &[] }
    }

    pub fn payloads(&self) -> Payloads<'a> {
        Payloads::new(self.body(BlockKind::Payloads), Serial(0))
    }

    pub fn removals(&self) -> impl Iterator<Item = PayloadId> + use<'a> {
        self.body(BlockKind::Removals)
            .as_chunks()
            .0
            .iter()
            .map(|id| PayloadId::from_bits(u64::from_le_bytes(*id)))
    }
}

/// Splits bytes into blocks, without checking their checksums.
pub struct Blocks<'a> {
    rest: &'a [u8],
    /// Where the next block begins; after an error, where the bad one does.
    pub offset: u64,
}

impl<'a> Blocks<'a> {
    pub fn new(bytes: &'a [u8], offset: u64) -> Self {
        Self { rest: bytes, offset }
    }

    fn split(&mut self) -> Result<Block<'a>, Damage> {
        let mut rest = std::mem::take(&mut self.rest);
        let &[_, _, _, _, len @ .., flags] =
            rest.first_chunk::<BLOCK_HEADER_BYTES>().ok_or(Damage::Truncated)?;
        let len = u32::from_le_bytes(len) as usize;
        let kind = match flags & !ENDS_BATCH {
            1 => BlockKind::Payloads,
            2 if len.is_multiple_of(8) => BlockKind::Removals,
            _ => return Err(Damage::Malformed),
        };
        let bytes = rest.split_off(..len.saturating_add(BLOCK_HEADER_BYTES)).ok_or(Damage::Truncated)?;
        let block = Block { offset: self.offset, kind, ends_batch: flags & ENDS_BATCH != 0, bytes };
        (self.rest, self.offset) = (rest, block.end());
        Ok(block)
    }
}

impl<'a> Iterator for Blocks<'a> {
    type Item = Result<Block<'a>, Damage>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.rest.is_empty()).then(|| self.split())
    }
}
