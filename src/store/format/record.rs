//! Payloads and their ids.

use crate::store::error::Damage;

/// A collection's number in its store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CollectionId(pub u32);

impl CollectionId {
    /// Its payloads describe the other collections.
    pub const CATALOG: Self = Self(0);
}

/// Tells a payload from every other in its store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Serial(pub u64);

impl Serial {
    /// At 100 million writes a second, this lasts for 22 years.
    const END: u64 = 1 << 56;
}

/// The highest serial and the highest collection number among some payloads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Highest {
    pub serial: Serial,
    pub collection: u32,
}

impl Highest {
    #[inline]
    pub fn of(payload: &Payload<'_>) -> Self {
        Self { serial: payload.serial, collection: payload.collection.0 }
    }

    #[inline]
    pub fn raise(&mut self, other: Self) {
        *self =
            Self { serial: self.serial.max(other.serial), collection: self.collection.max(other.collection) };
    }
}

/// What a node remembers of its payload, and what a removal records: the serial, and the size to within an
/// eighth. The size lets the store keep count of its live data with no table of payloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PayloadId(u64);

impl PayloadId {
    /// The usual size of the three integers before a payload's body.
    const FRAMING_BYTES: u64 = 4;

    #[inline]
    pub fn new(serial: Serial, body_len: usize) -> Self {
        // A tiny floating-point number: five bits of exponent, and three of mantissa.
        let shift = (body_len | 8).ilog2() - 3;
        Self(serial.0 << 8 | (u64::from(shift) * 8 + (body_len >> shift) as u64))
    }

    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline]
    pub fn to_bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn serial(self) -> Serial {
        Serial(self.0 >> 8)
    }

    /// About how many bytes the payload takes on disk.
    #[inline]
    pub fn weight(self) -> u64 {
        let class = self.0 & 0xff;
        let shift = (class / 8).saturating_sub(1);
        ((class - shift * 8) << shift) + Self::FRAMING_BYTES
    }
}

#[derive(Clone, Copy)]
pub struct Payload<'a> {
    pub collection: CollectionId,
    pub serial: Serial,
    /// An encoded key, and then an encoded value.
    pub body: &'a [u8],
}

impl Payload<'_> {
    #[inline]
    pub fn id(&self) -> PayloadId {
        PayloadId::new(self.serial, self.body.len())
    }

    /// `previous` is the serial before this one in the block, or 0.
    #[inline]
    pub(super) fn write(&self, previous: Serial, out: &mut Vec<u8>) {
        let step = self.serial.0.wrapping_sub(previous.0) as i64;
        let fields = [self.collection.0.into(), ((step << 1) ^ (step >> 63)) as u64, self.body.len() as u64];
        if fields.iter().all(|&field| field < 0x80) {
            out.extend_from_slice(&fields.map(|field| field as u8));
        } else {
            for mut field in fields {
                while field >= 0x80 {
                    out.push(field as u8 | 0x80);
                    field >>= 7;
                }
                out.push(field as u8);
            }
        }
        out.extend_from_slice(self.body);
    }
}

/// The payloads of one block.
pub struct Payloads<'a> {
    rest: &'a [u8],
    previous: Serial,
}

impl<'a> Payloads<'a> {
    /// `records` are some of a block's. `previous` is the serial before them, or 0.
    pub fn new(records: &'a [u8], previous: Serial) -> Self {
        Self { rest: records, previous }
    }

    /// How many bytes are left, and the serial before them.
    #[inline]
    pub fn place(&self) -> (usize, Serial) {
        (self.rest.len(), self.previous)
    }

    #[inline]
    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..63).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    #[inline]
    fn parse(&mut self) -> Option<Payload<'a>> {
        let collection = CollectionId(self.varint()?.try_into().ok().filter(|&number| number < u32::MAX)?);
        let step = self.varint()?;
        let serial = Serial(self.previous.0.wrapping_add((step >> 1) ^ (step & 1).wrapping_neg()));
        let len = self.varint()?.try_into().ok()?;
        let body = self.rest.split_off(..len)?;
        self.previous = serial;
        (serial.0 < Serial::END).then_some(Payload { collection, serial, body })
    }
}

impl<'a> Iterator for Payloads<'a> {
    type Item = Result<Payload<'a>, Damage>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(self.parse().ok_or_else(|| {
            self.rest = &[];
            Damage::Malformed
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_holds_its_serial_and_its_size_to_within_an_eighth() {
        for len in (0..5000).chain([1 << 20, (1 << 30) - 1, u32::MAX as usize]) {
            let id = PayloadId::new(Serial(Serial::END - 1), len);
            let size = (id.weight() - PayloadId::FRAMING_BYTES) as usize;
            assert!(size <= len && len - size <= len / 8, "{len} became {size}");
            assert_eq!(id.serial(), Serial(Serial::END - 1));
        }
    }
}
