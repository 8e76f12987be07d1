//! Where an encoding goes. The limit on size is applied whenever the buffer must grow, and once at the end, so a
//! write that fits pays nothing for it.
//!
//! A value that outgrows [`UNMEASURED_BYTES`] is only counted from then on, and is encoded a second time if it
//! proves to fit. So a refusal takes little memory, however large the value.

use super::CodecError;

const UNMEASURED_BYTES: usize = 4 << 20;

type Done = Result<(), CodecError>;

pub struct Output<'a> {
    bytes: &'a mut Vec<u8>,
    /// Where the value begins in `bytes`.
    start: usize,
    limit_bytes: usize,
    /// How much of the value has been counted and thrown away.
    discarded_bytes: usize,
    is_measured: bool,
}

impl<'a> Output<'a> {
    #[inline]
    pub fn new(bytes: &'a mut Vec<u8>, limit_bytes: usize) -> Self {
        Self { start: bytes.len(), bytes, limit_bytes, discarded_bytes: 0, is_measured: false }
    }

    /// The size of the value so far.
    #[inline]
    pub fn len(&self) -> usize {
        self.discarded_bytes + self.bytes.len() - self.start
    }

    #[inline]
    fn spare(&self) -> usize {
        self.bytes.capacity() - self.bytes.len()
    }

    #[inline]
    pub fn append(&mut self, bytes: &[u8]) -> Done {
        self.put(bytes, bytes.len())
    }

    /// Appends the first `len` of `bytes`. For a short array, writing all and taking back the rest is faster than
    /// a copy of variable length.
    #[inline]
    pub fn put(&mut self, bytes: &[u8], len: usize) -> Done {
        if self.spare() < bytes.len() {
            return self.put_growing(&bytes[..len]);
        }
        let end = self.bytes.len() + len;
        self.bytes.extend_from_slice(bytes);
        if len < bytes.len() {
            self.bytes.truncate(end);
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn put_growing(&mut self, bytes: &[u8]) -> Done {
        self.extend(bytes.len(), bytes.iter().copied())
    }

    /// Appends `bytes`, of which there are `len`.
    #[inline]
    pub fn extend(&mut self, len: usize, bytes: impl Iterator<Item = u8>) -> Done {
        self.expect(len)?;
        if self.is_measured || self.bytes.len() - self.start + len <= UNMEASURED_BYTES {
            self.bytes.extend(bytes);
        } else {
            self.discarded_bytes = self.len() + len;
            self.bytes.truncate(self.start);
        }
        Ok(())
    }

    /// Refuses the value if it is too large with `more` bytes still to come.
    #[inline]
    pub fn expect(&self, more: usize) -> Done {
        let bytes = self.len().saturating_add(more);
        if bytes <= self.limit_bytes { Ok(()) } else { Err(CodecError::too_large(bytes)) }
    }

    /// Moves what was written since the value had `middle` bytes back to where it had `first`.
    pub fn move_back(&mut self, first: usize, middle: usize) {
        if self.is_whole() {
            self.bytes[self.start + first..].rotate_left(middle - first);
        }
    }

    /// What was written since the value had `first` bytes, unless some has been thrown away.
    pub fn since(&self, first: usize) -> Option<&[u8]> {
        self.is_whole().then(|| &self.bytes[self.start + first..])
    }

    /// Whether nothing has been thrown away.
    #[inline]
    pub fn is_whole(&self) -> bool {
        self.discarded_bytes == 0
    }

    /// Begins again, for a value that has been counted, and keeps all of it this time.
    #[cold]
    pub fn restart(&mut self) {
        let len = self.len();
        self.bytes.truncate(self.start);
        self.bytes.reserve(len);
        (self.is_measured, self.discarded_bytes) = (true, 0);
    }
}
