//! A stream of bytes from one thread to another, in a list of chunks. Neither end ever waits.
//!
//! The writer *stages* bytes at the end of the stream, and may stage others over them. The reader takes
//! bytes only up to a position that the writer has promised never to write below.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::{Arc, OnceLock};

/// Chunks double in size up to the largest, so that a thread that writes little holds little.
const SMALLEST_CHUNK_BYTES: usize = 1 << 10;
const LARGEST_CHUNK_BYTES: usize = 64 << 10;

struct Chunk {
    /// The position of its first byte in the stream. It ends where the next begins.
    start: u64,
    bytes: Box<UnsafeCell<[MaybeUninit<u8>]>>,
    next: OnceLock<Arc<Chunk>>,
}

// SAFETY: the writer and the reader touch different bytes, by the contract of `Reader::read`.
unsafe impl Sync for Chunk {}

impl Chunk {
    fn new(start: u64, capacity: usize) -> Arc<Self> {
        let bytes = Box::into_raw(Box::<[u8]>::new_uninit_slice(capacity));
        // SAFETY: `UnsafeCell` has the layout of its contents.
        let bytes = unsafe { Box::from_raw(bytes as *mut UnsafeCell<[MaybeUninit<u8>]>) };
        Arc::new(Self { start, bytes, next: OnceLock::new() })
    }

    #[inline]
    fn capacity(&self) -> usize {
        self.bytes.get().len()
    }

    #[inline]
    fn at(&self, position: u64) -> *mut u8 {
        self.bytes.get().cast::<u8>().wrapping_add((position - self.start) as usize)
    }
}

pub fn pipe() -> (Writer, Reader) {
    let chunk = Chunk::new(0, 0);
    (Writer { chunk: chunk.clone() }, Reader { chunk, position: 0 })
}

pub struct Writer {
    chunk: Arc<Chunk>,
}

impl Writer {
    /// Puts `bytes` at `position`, in one piece. That is where the last call put its bytes, or where they end.
    #[inline]
    pub fn stage(&mut self, position: u64, bytes: &[u8]) {
        if (position - self.chunk.start) as usize + bytes.len() > self.chunk.capacity() {
            self.begin_chunk(position, bytes.len());
        }
        // SAFETY: the range is inside the chunk, and the reader does not read at or past `position` yet.
        unsafe { self.chunk.at(position).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    }

    /// Lets go of a chunk that was made for one large transaction. The stream ends at `position`.
    #[inline]
    pub fn trim(&mut self, position: u64) {
        if self.chunk.capacity() > LARGEST_CHUNK_BYTES {
            self.begin_chunk(position, 0);
        }
    }

    #[cold]
    fn begin_chunk(&mut self, position: u64, at_least: usize) {
        let usual = (2 * self.chunk.capacity()).clamp(SMALLEST_CHUNK_BYTES, LARGEST_CHUNK_BYTES);
        self.chunk = self.chunk.next.get_or_init(|| Chunk::new(position, usual.max(at_least))).clone();
    }
}

/// Bytes that have been read, and are still in their chunk.
pub struct Piece {
    chunk: Arc<Chunk>,
    start: u64,
    len: usize,
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: these bytes were staged in this chunk, and by the contract of `Reader::read` never change.
        unsafe { std::slice::from_raw_parts(self.chunk.at(self.start), self.len) }
    }
}

pub struct Reader {
    chunk: Arc<Chunk>,
    position: u64,
}

impl Reader {
    /// Adds to `pieces` the bytes that are new up to `end`, without splitting any that were staged together.
    ///
    /// # Safety
    ///
    /// The staging of the stream up to `end` happened before this call, and the writer never again stages
    /// below `end`.
    pub unsafe fn read(&mut self, end: u64, pieces: &mut Vec<Piece>) {
        loop {
            let next = self.chunk.next.get();
            let stop = next.map_or(end, |next| next.start.min(end));
            if let Some(len @ 1..) = stop.checked_sub(self.position) {
                pieces.push(Piece { chunk: self.chunk.clone(), start: self.position, len: len as usize });
                self.position = stop;
            }
            match next {
                Some(next) if next.start <= self.position => self.chunk = next.clone(),
                _ => return,
            }
        }
    }
}

impl Drop for Chunk {
    /// Frees the chunks that only this one holds in a loop: dropping the list would recurse.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut chunk) = next.and_then(Arc::into_inner) {
            next = chunk.next.take();
        }
    }
}
