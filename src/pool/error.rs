//! Everything that can go wrong with a pool.

use std::io;
use std::path::PathBuf;

use super::flush::FlushMode;
use super::layout::{
    MAX_FILE_BYTES, MAX_ROOT_NAME_BYTES, MAX_ROOTS, MAX_SWAP_BLOCKS, MAX_SWAP_WORDS, MIN_FILE_BYTES,
    PAGE_WORDS,
};
use super::root_kind::RootKind;

/// The result of a pool operation.
pub(super) type Result<T> = std::result::Result<T, Error>;

/// Why a pool operation failed. Except for [`Error::Flush`], the operation changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused an operation on the file.
    #[error("cannot {action} pool {path:?}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The pool's file.
        path: PathBuf,
        /// What was being done.
        action: &'static str,
        /// The operating system's reason.
        cause: io::Error,
    },
    /// A flush failed. The operation that met the failure may be present after reopening, whole, or absent.
    /// Every later write fails in the same way until the pool is reopened.
    #[error("cannot flush pool {path:?}, which must be reopened: {cause}")]
    #[non_exhaustive]
    Flush {
        /// The pool's file.
        path: PathBuf,
        /// The operating system's reason.
        cause: io::Error,
    },
    /// The file is open already, in this process or another.
    #[error("pool {path:?} is already open")]
    #[non_exhaustive]
    Locked {
        /// The pool's file.
        path: PathBuf,
    },
    /// The path names something other than a pool.
    #[error("{path:?} is not a txmedley pool")]
    #[non_exhaustive]
    NotAPool {
        /// The path that was given.
        path: PathBuf,
    },
    /// The file has a format version that this library does not read.
    #[error("pool {path:?} has format version {found}, and this library reads up to version {supported}")]
    #[non_exhaustive]
    Version {
        /// The pool's file.
        path: PathBuf,
        /// The version in its header.
        found: u32,
        /// The newest version that this library reads.
        supported: u32,
    },
    /// The file is shorter than its header says.
    #[error("pool {path:?} is truncated: it has {found} of its {expected} bytes")]
    #[non_exhaustive]
    Truncated {
        /// The pool's file.
        path: PathBuf,
        /// The bytes that it should have.
        expected: u64,
        /// The bytes that it has.
        found: u64,
    },
    /// The file holds something that no crash can leave.
    #[error("pool {path:?} is damaged at byte {offset}: {damage}")]
    #[non_exhaustive]
    Damaged {
        /// The pool's file.
        path: PathBuf,
        /// Where in the file the damaged part starts.
        offset: u64,
        /// What is wrong there.
        damage: Damage,
    },
    /// The file system or the processor does not offer the chosen flush mode.
    #[error("pool {path:?} cannot use flush mode {mode}: {reason}")]
    #[non_exhaustive]
    Unsupported {
        /// The pool's file.
        path: PathBuf,
        /// The mode that was asked for.
        mode: FlushMode,
        /// What is missing.
        reason: &'static str,
    },
    /// The size of a new pool is out of range.
    #[error("a pool takes {MIN_FILE_BYTES} to {MAX_FILE_BYTES} bytes, not {bytes}")]
    #[non_exhaustive]
    PoolSize {
        /// The size that was asked for.
        bytes: u64,
    },
    /// The size of a new block is out of range.
    #[error("a block takes 1 to {PAGE_WORDS} words, not {words}")]
    #[non_exhaustive]
    BlockSize {
        /// The size that was asked for.
        words: usize,
    },
    /// No free space is large enough.
    #[error("pool {path:?} is full: no room for {words} words")]
    #[non_exhaustive]
    Full {
        /// The pool's file.
        path: PathBuf,
        /// The size that was asked for.
        words: usize,
    },
    /// The name of a root is empty or too long, or the root has no words.
    #[error("root {name:?} needs a name of 1 to {MAX_ROOT_NAME_BYTES} bytes, and at least one word")]
    #[non_exhaustive]
    BadRoot {
        /// The name that was given.
        name: String,
    },
    /// The root exists, and is of another size or kind.
    #[error("root {name:?} is {found}, not {wanted}")]
    #[non_exhaustive]
    RootMismatch {
        /// The root's name.
        name: String,
        /// What the root is.
        found: RootKind,
        /// What was asked for.
        wanted: RootKind,
    },
    /// Every root is taken.
    #[error("a pool holds at most {MAX_ROOTS} roots")]
    TooManyRoots,
    /// No block starts at this offset: none ever did, or it has been freed.
    #[error("no block starts at offset {offset}")]
    #[non_exhaustive]
    BadOffset {
        /// The offset that was given.
        offset: u64,
    },
    /// The index is past the end of its block.
    #[error("word {index} is outside a block of {words} words")]
    #[non_exhaustive]
    BadIndex {
        /// The index that was given.
        index: usize,
        /// The size of the block.
        words: usize,
    },
    /// The word, block or structure belongs to another pool than the descriptor, or than the thread's transaction.
    #[error("the word or block belongs to another pool than the descriptor or transaction")]
    ForeignPool,
    /// The descriptor has this word already.
    #[error("the descriptor has this word already")]
    DuplicateWord,
    /// The descriptor has no room for another word.
    #[error("a descriptor takes at most {MAX_SWAP_WORDS} words")]
    TooManyWords,
    /// The descriptor has no room for another block to link or free.
    #[error("a descriptor links and frees at most {MAX_SWAP_BLOCKS} blocks")]
    TooManyBlocks,
    /// The word has no reserved entry that waits for its value.
    #[error("the descriptor has no unfilled entry for this word")]
    NotReserved,
    /// A reserved entry was never given its value.
    #[error("a reserved entry of the descriptor was never filled")]
    Unfilled,
    /// A [`Range`](super::Range) was made in a transaction and used outside it, or the other way round.
    #[error("a range was carried into or out of a transaction; make it and use it inside the closure")]
    Carried,
}

/// Which part of a pool is damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The header fails its checksum or holds an impossible value.
    #[error("the header fails its check")]
    Header,
    /// The file is longer than its header says.
    #[error("the file goes on past the end of the pool")]
    TrailingBytes,
    /// A committed descriptor names something that is not a word.
    #[error("a committed descriptor names no word")]
    Descriptor,
    /// An entry of the root directory fails its checksum or holds an impossible value.
    #[error("a root fails its check")]
    Root,
    /// An entry of the allocation table describes no set of blocks.
    #[error("an entry of the allocation table is impossible")]
    Table,
    /// A word's stamp cannot grow any more.
    #[error("a word's stamp is at its limit")]
    Stamp,
    /// A skip list's links are out of order, disagree, or lead to no node.
    #[error("a skip list has a broken link")]
    SkipList,
    /// Every root is a skip list or a tree, and this block is in none of them.
    #[error("a block is allocated and in no skip list or tree")]
    Leak,
    /// A tree's node is impossible, is out of order, or leads to no other.
    #[error("a Bw-tree has a broken node")]
    BwTree,
}
