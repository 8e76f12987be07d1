//! How a transaction's changes are laid out in memory. The fields have fixed widths, so that the committing
//! thread does as little as it can; the flusher packs them for the disk.
//!
//! A payload is its body's length (4 bytes), its collection (4), its serial (8) and its body. A removal is
//! [`REMOVAL`] (4) and an id (8).

use crate::store::error::Result;
use crate::store::format::{Batch, CollectionId, Payload, PayloadId, Serial};

const REMOVAL: [u8; 4] = [0xff; 4];
const PAYLOAD_HEADER_BYTES: usize = 16;

/// Appends a payload, whose body `encode` appends. After an error, `out` is as it was.
#[inline]
pub fn add(
    out: &mut Vec<u8>,
    collection: CollectionId,
    serial: Serial,
    encode: impl FnOnce(&mut Vec<u8>) -> Result<()>,
) -> Result<PayloadId> {
    let start = out.len();
    let header = u128::from(serial.0) << 64 | u128::from(collection.0) << 32;
    out.extend_from_slice(&header.to_le_bytes());
    encode(out).inspect_err(|_| out.truncate(start))?;
    let len = out.len() - start - PAYLOAD_HEADER_BYTES;
    out[start..start + 4].copy_from_slice(&(len as u32).to_le_bytes());
    Ok(PayloadId::new(serial, len))
}

#[inline]
pub fn remove(out: &mut Vec<u8>, id: PayloadId) {
    let mut record = [REMOVAL[0]; 12];
    record[4..].copy_from_slice(&id.to_bits().to_le_bytes());
    out.extend_from_slice(&record);
}

/// Moves whole records into a batch.
pub fn pack(mut bytes: &[u8], batch: &mut Batch) {
    fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
        let (field, rest) = bytes.split_first_chunk().expect("records are whole");
        *bytes = rest;
        *field
    }
    while !bytes.is_empty() {
        match take(&mut bytes) {
            REMOVAL => batch.remove(PayloadId::from_bits(u64::from_le_bytes(take(&mut bytes)))),
            len => {
                let collection = CollectionId(u32::from_le_bytes(take(&mut bytes)));
                let serial = Serial(u64::from_le_bytes(take(&mut bytes)));
                let body;
                (body, bytes) = bytes.split_at(u32::from_le_bytes(len) as usize);
                batch.add(Payload { collection, serial, body });
            }
        }
    }
}
