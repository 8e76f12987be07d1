//! The marker file, and the name and header of a segment.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use super::VERSION;
use crate::store::disk::Dir;
use crate::store::error::{Damage, Error, Result};

/// The file that makes a directory a store, and that its owner locks.
pub const MARKER: &str = "txmedley.store";
pub const MARKER_BYTES: u64 = 24;
pub const HEADER_BYTES: u64 = 64;

const MARKER_MAGIC: &[u8; 8] = b"TXMSTORE";
const SEGMENT_MAGIC: &[u8; 8] = b"TXMSEGMT";

/// A random number that tells one store's files from another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreId(u64);

impl StoreId {
    pub fn random() -> Self {
        Self(RandomState::new().hash_one(std::time::SystemTime::now()))
    }

    pub fn to_marker(self) -> Vec<u8> {
        frame(MARKER_MAGIC, &[self.0])
    }

    pub fn read_marker(dir: &Dir, file_len: u64) -> Result<Self> {
        let [id] = unframe(dir, MARKER, file_len, MARKER_MAGIC)?;
        if file_len > MARKER_BYTES {
            return Err(dir.damaged(MARKER, MARKER_BYTES, Damage::Overlong));
        }
        Ok(Self(id))
    }
}

/// Segments are numbered from 1 as they are written. Compaction merges a run of them into one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentName {
    pub first: u64,
    pub last: u64,
}

impl SegmentName {
    pub const FIRST: Self = Self::single(1);

    pub const fn single(number: u64) -> Self {
        Self { first: number, last: number }
    }

    pub fn next(self) -> Self {
        Self::single(self.last + 1)
    }

    pub fn parse(file: &str) -> Option<Self> {
        let (first, last) = file.strip_suffix(".seg")?.split_once('-')?;
        let name = Self { first: first.parse().ok()?, last: last.parse().ok()? };
        ((1..=name.last).contains(&name.first) && name.last < 1 << 62 && name.to_string() == file)
            .then_some(name)
    }
}

impl fmt::Display for SegmentName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:010}-{:010}.seg", self.first, self.last)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The last segment, being appended to. What follows its durable point may be torn.
    Open = 1,
    /// The last segment of a closed store.
    Sealed = 2,
    /// The log goes on in the next segment.
    Continued = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub store: StoreId,
    pub name: SegmentName,
    pub state: State,
    /// The file was synced up to here before this header was written.
    pub durable_len: u64,
    /// Compaction has applied to this file the removals of all segments up to this one; 0 if it has not.
    pub horizon: u64,
}

impl Header {
    pub fn new(store: StoreId, name: SegmentName) -> Self {
        Self { store, name, state: State::Open, durable_len: HEADER_BYTES, horizon: 0 }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let Self { store, name, state, durable_len, horizon } = self;
        frame(SEGMENT_MAGIC, &[store.0, name.first, name.last, state as u64, durable_len, horizon])
    }

    pub fn read(dir: &Dir, name: SegmentName, file_len: u64) -> Result<Self> {
        let file = name.to_string();
        let [store, first, last, state, durable_len, horizon] = unframe(dir, &file, file_len, SEGMENT_MAGIC)?;
        let state =
            [State::Open, State::Sealed, State::Continued].into_iter().find(|known| *known as u64 == state);
        match state {
            _ if name != (SegmentName { first, last }) => Err(dir.damaged(&file, 0, Damage::Misplaced)),
            Some(state) if durable_len >= HEADER_BYTES => {
                Ok(Self { store: StoreId(store), name, state, durable_len, horizon })
            }
            _ => Err(dir.damaged(&file, 0, Damage::Malformed)),
        }
    }

    /// The checksum of a block at `offset`. It covers the place too, so a block that is moved does not pass.
    pub fn checksum(&self, offset: u64, block: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update([self.store.0, self.name.first, offset].map(u64::to_le_bytes).as_flattened());
        hasher.update(block);
        hasher.finalize()
    }
}

/// Magic, version, the fields, and a checksum of all that.
fn frame(magic: &[u8; 8], fields: &[u64]) -> Vec<u8> {
    let mut bytes = [&magic[..], &VERSION.to_le_bytes()].concat();
    bytes.extend(fields.iter().flat_map(|field| field.to_le_bytes()));
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn unframe<const N: usize>(dir: &Dir, file: &str, file_len: u64, magic: &[u8; 8]) -> Result<[u64; N]> {
    let len = 16 + 8 * N;
    let bytes = dir.read(file, 0..file_len.min(len as u64))?;
    let bytes = (*bytes).as_ref();
    if !magic.starts_with(&bytes[..bytes.len().min(8)]) {
        return Err(dir.damaged(file, 0, Damage::Malformed));
    }
    // The version comes before the checksum, since another version may keep its checksum elsewhere.
    if let Some(found) = bytes.get(8..).and_then(|rest| rest.first_chunk()).map(|b| u32::from_le_bytes(*b))
        && found != VERSION
    {
        return Err(Error::Version { path: dir.path().join(file), found, supported: VERSION });
    }
    if bytes.len() < len {
        return Err(dir.damaged(file, 0, Damage::Truncated));
    }
    let (covered, checksum) = bytes.split_at(len - 4);
    if crc32fast::hash(covered).to_le_bytes() != checksum {
        return Err(dir.damaged(file, 0, Damage::Checksum));
    }
    let (fields, _) = covered[12..].as_chunks();
    Ok(std::array::from_fn(|index| u64::from_le_bytes(fields[index])))
}
