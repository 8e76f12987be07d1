//! Eight bits of a key's hash. A hashed pack has them for each entry, and a link to it sums them up in its hint.

use crate::nbtc::ptr::HINT_BITS;

/// It is unrelated to a pointer's tag. Zero is no key's, and pads the last word of a pack's tags.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tag(pub(super) u8);

/// Two bits for each tag.
static FILTERS: [u16; 256] = {
    let (mut filters, mut tag) = ([0; 256], 1);
    while tag < 256 {
        filters[tag as usize] = 1 << (tag % HINT_BITS) | 1 << (tag / 16 % HINT_BITS);
        tag += 1;
    }
    filters
};

impl Tag {
    #[inline(always)]
    pub(crate) fn new(bits: u8) -> Self {
        Self(bits.max(1))
    }

    /// The bits that a link has if its pack holds this tag.
    #[inline(always)]
    pub(super) fn filter(self) -> u16 {
        FILTERS[usize::from(self.0)]
    }
}

/// Eight tags, the first in the lowest byte.
#[derive(Clone, Copy)]
pub(super) struct Tags(pub(super) u64);

impl Tags {
    pub(super) const LEN: usize = 8;

    #[inline(always)]
    pub(super) fn get(self, at: usize) -> Tag {
        Tag((self.0 >> (8 * at)) as u8)
    }

    #[inline(always)]
    pub(super) fn with(self, at: usize, tag: Tag) -> Self {
        Self(self.0 & !(0xff << (8 * at)) | u64::from(tag.0) << (8 * at))
    }

    /// The top bit of each byte that equals `tag`.
    #[inline(always)]
    pub(super) fn matches(self, tag: Tag) -> u64 {
        const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
        let difference = self.0 ^ u64::from_ne_bytes([tag.0; 8]);
        !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS)
    }

    #[inline(always)]
    pub(super) fn filter(self) -> u16 {
        self.0.to_le_bytes().into_iter().fold(0, |filter, tag| filter | Tag(tag).filter())
    }
}
