//! The marker file, and the name and header of a segment.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use super::VERSION;
use super::record::{Highest, Serial};
use crate::store::disk::Dir;
use crate::store::error::{Damage, Error, Result};

/// The file that makes a directory a store, and that its owner locks.
pub const MARKER: &str = "txmedley.store";
pub const MARKER_BYTES: u64 = 24;
pub const HEADER_BYTES: u64 = 64;

const MARKER_MAGIC: &[u8; 8] = b"TXMSTORE";
const SEGMENT_MAGIC: &[u8; 8] = b"TXMSEGMT";

/// The size in bytes of each field, in each version.
type Widths<const N: usize> = [[usize; N]; VERSION as usize];
const MARKER_WIDTHS: Widths<1> = [[8], [8]];
const SEGMENT_WIDTHS: Widths<8> = [[8, 8, 8, 8, 8, 8, 0, 0], [8, 7, 7, 1, 7, 7, 7, 4]];

/// A random number that tells one store's files from another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreId(u64);

impl StoreId {
    pub fn random() -> Self {
        Self(RandomState::new().hash_one(std::time::SystemTime::now()))
    }

    pub fn to_marker(self, version: u32) -> Vec<u8> {
        frame(MARKER_MAGIC, version, &MARKER_WIDTHS, [self.0])
    }
}

#[derive(Clone, Copy)]
pub struct Marker {
    pub version: u32,
    pub store: StoreId,
}

impl Marker {
    pub fn read(dir: &Dir, file_len: u64) -> Result<Self> {
        let (version, [id]) = unframe(dir, MARKER, file_len, MARKER_MAGIC, &MARKER_WIDTHS)?;
        if file_len > MARKER_BYTES {
            return Err(dir.damaged(MARKER, MARKER_BYTES, Damage::Overlong));
        }
        Ok(Self { version, store: StoreId(id) })
    }

    /// Whether its checksum holds, whatever its version. Every version has that in the same place.
    pub fn is_intact(dir: &Dir) -> Result<bool> {
        let bytes = dir.read(MARKER, 0..dir.len(MARKER)?.min(MARKER_BYTES))?;
        let parts = (*bytes).as_ref().split_last_chunk();
        Ok(parts.is_some_and(|(covered, checksum)| crc32fast::hash(covered).to_le_bytes() == *checksum))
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
        ((1..=name.last).contains(&name.first) && name.last < 1 << 55 && name.to_string() == file)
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
    pub version: u32,
    pub store: StoreId,
    pub name: SegmentName,
    pub state: State,
    /// The file was synced up to here before this header was written.
    pub durable_len: u64,
    /// Compaction has applied to this file the removals of all segments up to this one; 0 if it has not.
    pub horizon: u64,
    /// No lower than that of any payload that compaction has dropped from this file. It keeps those numbers from
    /// being used again, which would let an old copy of one file change the meaning of another.
    pub highest: Highest,
}

impl Header {
    pub fn new(store: StoreId, name: SegmentName) -> Self {
        let (version, state, highest) = (VERSION, State::Open, Highest::default());
        Self { version, store, name, state, durable_len: HEADER_BYTES, horizon: 0, highest }
    }

    /// The horizon, if it can be compared with those of other files. Version 1 did not record one in a file
    /// that compaction kept, and its salvage left horizons that lie past the end of the log.
    pub fn exact_horizon(&self) -> u64 {
        if self.version == 1 { 0 } else { self.horizon }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let Self { version, store, name, state, durable_len, horizon, highest } = self;
        let (serial, collection) = (highest.serial.0, highest.collection.into());
        let fields = [store.0, name.first, name.last, state as u64, durable_len, horizon, serial, collection];
        frame(SEGMENT_MAGIC, version, &SEGMENT_WIDTHS, fields)
    }

    pub fn read(dir: &Dir, name: SegmentName, file_len: u64) -> Result<Self> {
        let file = name.to_string();
        let (version, [store, first, last, state, durable_len, horizon, serial, collection]) =
            unframe(dir, &file, file_len, SEGMENT_MAGIC, &SEGMENT_WIDTHS)?;
        let highest = Highest { serial: Serial(serial), collection: collection as u32 };
        let state =
            [State::Open, State::Sealed, State::Continued].into_iter().find(|known| *known as u64 == state);
        match state {
            _ if name != (SegmentName { first, last }) => Err(dir.damaged(&file, 0, Damage::Misplaced)),
            Some(state) if durable_len >= HEADER_BYTES && highest.collection < u32::MAX => {
                Ok(Self { version, store: StoreId(store), name, state, durable_len, horizon, highest })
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
fn frame<const N: usize>(magic: &[u8; 8], version: u32, widths: &Widths<N>, fields: [u64; N]) -> Vec<u8> {
    let mut bytes = [&magic[..], &version.to_le_bytes()].concat();
    for (field, width) in fields.into_iter().zip(widths[version as usize - 1]) {
        bytes.extend(&field.to_le_bytes()[..width]);
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// Returns the version and the fields.
fn unframe<const N: usize>(
    dir: &Dir,
    file: &str,
    file_len: u64,
    magic: &[u8; 8],
    widths: &Widths<N>,
) -> Result<(u32, [u64; N])> {
    let bytes = dir.read(file, 0..file_len.min(HEADER_BYTES))?;
    let bytes = (*bytes).as_ref();
    if !magic.starts_with(&bytes[..bytes.len().min(8)]) {
        return Err(dir.damaged(file, 0, Damage::Malformed));
    }
    let truncated = || dir.damaged(file, 0, Damage::Truncated);
    // The version comes before the checksum, since another version may keep its checksum elsewhere.
    let version = u32::from_le_bytes(*bytes.get(8..).and_then(<[u8]>::first_chunk).ok_or_else(truncated)?);
    if !(1..=VERSION).contains(&version) {
        return Err(Error::Version { path: dir.path().join(file), found: version, supported: VERSION });
    }
    let widths = widths[version as usize - 1];
    let framed = bytes.get(..16 + widths.iter().sum::<usize>());
    let (covered, checksum) = framed.and_then(<[u8]>::split_last_chunk).ok_or_else(truncated)?;
    if crc32fast::hash(covered).to_le_bytes() != *checksum {
        return Err(dir.damaged(file, 0, Damage::Checksum));
    }
    let mut rest = covered[12..].iter();
    let field =
        |width| rest.by_ref().take(width).zip(0..).map(|(&byte, at)| u64::from(byte) << (8 * at)).sum();
    Ok((version, widths.map(field)))
}
