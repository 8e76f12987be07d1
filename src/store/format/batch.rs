//! Builds a batch: the blocks that recovery takes all of, or none of.

use super::block::{BLOCK_HEADER_BYTES, Block, BlockKind, ENDS_BATCH};
use super::header::Header;
use super::record::{Payload, PayloadId, Serial};

/// A block ends at the first record past this size, so that recovery has work to share out.
const BLOCK_BYTES: usize = 256 << 10;
pub const MAX_REMOVAL_BLOCK_BYTES: usize = BLOCK_HEADER_BYTES + BLOCK_BYTES;

#[derive(Default)]
pub struct Batch {
    /// Blocks, whose checksums and lengths are filled in by `finish`.
    bytes: Vec<u8>,
    starts: Vec<usize>,
    /// The length of `bytes` at which the block being filled is full; 0 if none is being filled.
    full_at: usize,
    previous: Serial,
    removals: Vec<[u8; 8]>,
    growth: Growth,
}

/// The payloads, less the payloads removed.
#[derive(Clone, Copy, Default)]
pub struct Growth {
    pub weight: i64,
    pub entries: i64,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The size so far, but for the headers of the removal blocks.
    pub fn len(&self) -> usize {
        self.bytes.len() + 8 * self.removals.len()
    }

    pub fn growth(&self) -> Growth {
        self.growth
    }

    #[inline]
    pub fn add(&mut self, payload: Payload<'_>) {
        if self.bytes.len() >= self.full_at {
            self.begin_block(BlockKind::Payloads);
            (self.full_at, self.previous) = (self.bytes.len() + BLOCK_BYTES, Serial(0));
        }
        payload.write(self.previous, &mut self.bytes);
        self.previous = payload.serial;
        self.growth.weight += payload.id().weight() as i64;
        self.growth.entries += 1;
    }

    #[inline]
    pub fn remove(&mut self, id: PayloadId) {
        self.removals.push(id.to_bits().to_le_bytes());
        self.growth.weight -= id.weight() as i64;
        self.growth.entries -= 1;
    }

    /// Notes the payloads of a collection that the batch deletes.
    pub fn count_as_removed(&mut self, weight: u64, entries: u64) {
        self.growth.weight -= weight as i64;
        self.growth.entries -= entries as i64;
    }

    /// Adds a block from another file as it is.
    pub fn copy(&mut self, block: &Block<'_>) {
        self.starts.push(self.bytes.len());
        self.bytes.extend_from_slice(block.bytes);
        self.full_at = 0;
    }

    fn begin_block(&mut self, kind: BlockKind) {
        self.starts.push(self.bytes.len());
        self.bytes.extend_from_slice(&[0; BLOCK_HEADER_BYTES - 1]);
        self.bytes.push(kind as u8);
    }

    /// The bytes to write at `offset` in the segment of `header`. It may be called again, for another place. Call
    /// `clear` before adding more.
    pub fn finish(&mut self, header: &Header, offset: u64) -> &[u8] {
        let removals = std::mem::take(&mut self.removals);
        for ids in removals.chunks(BLOCK_BYTES / 8) {
            self.begin_block(BlockKind::Removals);
            self.bytes.extend_from_slice(ids.as_flattened());
        }
        self.removals = removals;
        self.removals.clear();

        let mut end = self.bytes.len();
        let mut ends_batch = ENDS_BATCH;
        for &start in self.starts.iter().rev() {
            let block = &mut self.bytes[start..end];
            let len = u32::try_from(block.len() - BLOCK_HEADER_BYTES).expect("records are limited in size");
            block[4..8].copy_from_slice(&len.to_le_bytes());
            block[8] |= std::mem::take(&mut ends_batch);
            let checksum = header.checksum(offset + start as u64, &block[4..]);
            block[..4].copy_from_slice(&checksum.to_le_bytes());
            end = start;
        }
        &self.bytes
    }

    /// Empties the batch, and keeps buffers of up to about `keep_bytes` for the next.
    pub fn clear(&mut self, keep_bytes: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(keep_bytes);
        self.removals.clear();
        self.removals.shrink_to(keep_bytes / 8);
        self.starts.clear();
        (self.full_at, self.growth) = Default::default();
    }
}
