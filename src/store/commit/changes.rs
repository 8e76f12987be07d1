//! How a transaction's changes are laid out in memory. The fields have fixed widths, so that the committing
//! thread does as little as it can; the flusher packs them for the disk.
//!
//! A payload is its body's length (4 bytes), its collection (4), its serial (8) and its body. A removal is
//! [`REMOVAL`] (4) and an id (8).

use crate::store::error::Result;
use crate::store::format::{Batch, CollectionId, Payload, PayloadId, Serial};
use crate::store::recovery::SerialSet;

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

enum Change<'a> {
    Add(Payload<'a>),
    Remove(PayloadId),
}

fn parse(mut bytes: &[u8]) -> impl Iterator<Item = Change<'_>> {
    fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
        let (field, rest) = bytes.split_first_chunk().expect("records are whole");
        *bytes = rest;
        *field
    }
    std::iter::from_fn(move || {
        (!bytes.is_empty()).then(|| match take(&mut bytes) {
            REMOVAL => Change::Remove(PayloadId::from_bits(u64::from_le_bytes(take(&mut bytes)))),
            len => {
                let collection = CollectionId(u32::from_le_bytes(take(&mut bytes)));
                let serial = Serial(u64::from_le_bytes(take(&mut bytes)));
                let body;
                (body, bytes) = bytes.split_at(u32::from_le_bytes(len) as usize);
                Change::Add(Payload { collection, serial, body })
            }
        })
    })
}

/// Moves an epoch's changes into a batch. A batch is atomic, so a payload that is removed in the same epoch is
/// left out along with its removal: a hot key is written once an epoch.
pub fn pack(pieces: &[impl AsRef<[u8]>], batch: &mut Batch) {
    let changes = || pieces.iter().flat_map(|piece| parse(piece.as_ref()));
    // This epoch's payloads that nothing has removed. Their serials are close together, so the set is small.
    let (mut fresh, mut removals) = (SerialSet::default(), Vec::new());
    changes().for_each(|change| match change {
        Change::Add(payload) => _ = fresh.insert(payload.serial),
        Change::Remove(id) => removals.push(id),
    });
    removals.into_iter().filter(|id| !fresh.remove(id.serial())).for_each(|id| batch.remove(id));
    changes().for_each(|change| match change {
        Change::Add(payload) if fresh.contains(payload.serial) => batch.add(payload),
        _ => {}
    });
}
