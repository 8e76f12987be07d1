//! The first byte of each encoded value. `docs/stored-types.md` has the same table.

/// Tags up to this one are the unsigned integer itself.
pub const SMALL_MAX: u8 = 0x7f;
/// Plus `n - 1`: an unsigned integer in `n` little-endian bytes, for `n` from 1 to 8.
pub const UNSIGNED: u8 = 0x80;
pub const UNSIGNED_MAX: u8 = UNSIGNED + 7;
/// Plus `n - 1`: a signed integer, zigzag-coded, likewise.
pub const SIGNED: u8 = 0x88;
pub const SIGNED_MAX: u8 = SIGNED + 7;
pub const U128: u8 = 0x90;
pub const I128: u8 = 0x91;
pub const F32: u8 = 0x92;
pub const F64: u8 = 0x93;
pub const FALSE: u8 = 0x94;
pub const TRUE: u8 = 0x95;
pub const UNIT: u8 = 0x96;
pub const NONE: u8 = 0x97;
/// A value follows.
pub const SOME: u8 = 0x98;
/// The code point follows, as an unsigned integer.
pub const CHAR: u8 = 0x99;
/// For these three, a length follows as an unsigned integer, and then that many bytes.
pub const STR: u8 = 0x9a;
pub const BYTES: u8 = 0x9b;
/// A sequence whose elements are all `u8`.
pub const BYTE_SEQ: u8 = 0x9c;
/// Values follow, up to an `END`.
pub const SEQ: u8 = 0x9d;
/// Keys and values follow in turn, up to an `END`.
pub const MAP: u8 = 0x9e;
pub const END: u8 = 0x9f;
/// Precedes a whole key or value that is in the named form.
pub const NAMED: u8 = 0xa0;
