//! What can go wrong with a store.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// Why a store refused or failed an operation.
///
/// Paths and names are printed quoted, with control characters escaped.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system failed a call. If that leaves the store's files in doubt, or commits cannot be written,
    /// every later write and `sync` returns this error until the store is reopened; reads go on.
    #[error("cannot {action} {path:?}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done, as a verb.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's error.
        cause: Arc<io::Error>,
    },
    /// The path holds something other than a store.
    #[error("{path:?} is not a txmedley store: {reason}")]
    #[non_exhaustive]
    NotAStore {
        /// The path that was opened.
        path: PathBuf,
        /// What was found instead.
        reason: &'static str,
    },
    /// The store is open elsewhere, in this process or another.
    #[error("the store {path:?} is already in use, by this process or another")]
    #[non_exhaustive]
    Locked {
        /// The store's directory.
        path: PathBuf,
    },
    /// A file is in a format that this version of the library does not read.
    #[error("{path:?} has format version {found}, but this library reads versions up to {supported}")]
    #[non_exhaustive]
    Version {
        /// The file.
        path: PathBuf,
        /// The version in the file.
        found: u32,
        /// The newest version that this library reads.
        supported: u32,
    },
    /// A file is damaged in a way that no crash explains. [`salvage`](super::offline::salvage) recovers what precedes
    /// the damage.
    #[error("{path:?} is damaged at offset {offset}: {damage}")]
    #[non_exhaustive]
    Damaged {
        /// The file. For a missing segment, the name that it had when it was first written.
        path: PathBuf,
        /// Where the damaged header or block begins, in bytes.
        offset: u64,
        /// What is wrong there.
        damage: Damage,
    },
    /// A collection was opened as another kind, or with other types, than it was created with.
    #[error(
        "collection {name:?} holds {}, but was opened as {}: {}",
        Plain(stored),
        Plain(requested),
        Plain(difference)
    )]
    #[non_exhaustive]
    WrongType {
        /// The collection.
        name: String,
        /// Its kind, types and their shapes.
        stored: String,
        /// What was asked for, likewise.
        requested: String,
        /// The first thing that differs, and what to do about it.
        difference: String,
    },
    /// An upgrade or a migration would lose data, or its closure has failed. It changed nothing.
    #[error("collection {name:?} is left as it was, because of the entry {}: {}", Plain(entry), Plain(&cause.to_string()))]
    #[non_exhaustive]
    Unconvertible {
        /// The collection.
        name: String,
        /// Which entry: its key as JSON, or its position in a queue.
        entry: String,
        /// What is wrong with it, and in which field; or the closure's error.
        cause: Arc<dyn std::error::Error + Send + Sync>,
    },
    /// There is no collection of that name, and none was to be created.
    #[error("the store has no collection {name:?}")]
    #[non_exhaustive]
    NoSuchCollection {
        /// The name.
        name: String,
    },
    /// A collection was to be given the name of another.
    #[error("the store already has a collection {name:?}")]
    #[non_exhaustive]
    NameTaken {
        /// The name.
        name: String,
    },
    /// A collection that has a handle was to be upgraded or migrated; or a migration's closure has used one that is being
    /// converted.
    #[error("collection {name:?} is in use: upgrade or migrate it before it is opened")]
    #[non_exhaustive]
    InUse {
        /// The collection.
        name: String,
    },
    /// A type of the right shape rejected a stored key or value, or would drop one of its fields.
    #[error("collection {name:?} holds an entry that {type_name} rejects: {}", Plain(reason))]
    #[non_exhaustive]
    Unreadable {
        /// The collection.
        name: String,
        /// The type of an entry.
        type_name: &'static str,
        /// The type's complaint.
        reason: String,
    },
    /// A key or value cannot be stored so that it reads back. The write changed nothing.
    #[error("a {type_name} cannot be stored: {}", Plain(reason))]
    #[non_exhaustive]
    Unstorable {
        /// The type of the key or value.
        type_name: &'static str,
        /// Why it does not survive the round trip.
        reason: String,
    },
    /// Something is past its size limit. The call changed nothing.
    #[error("a {what} of at least {bytes} bytes is past the limit of {limit_bytes} bytes")]
    #[non_exhaustive]
    TooLarge {
        /// Which limit it is.
        what: Limit,
        /// Its encoded size, or as much as had been reached when encoding stopped.
        bytes: usize,
        /// The most that is allowed.
        limit_bytes: usize,
    },
    /// The destination of a backup or salvage exists and is not an empty directory.
    #[error("{path:?} already exists and is not an empty directory")]
    #[non_exhaustive]
    DestinationExists {
        /// The destination.
        path: PathBuf,
    },
    /// A write went to a collection that has been deleted.
    #[error("collection {name:?} has been deleted")]
    #[non_exhaustive]
    Deleted {
        /// The collection.
        name: String,
    },
    /// A call that waits for the disk was made inside a transaction's closure.
    #[error("`{operation}` cannot be called inside a transaction: call it after `run` returns")]
    #[non_exhaustive]
    InsideTransaction {
        /// The method that was called.
        operation: &'static str,
    },
    /// The store has been closed. Its collections can still be read.
    #[error("the store is closed")]
    Closed,
    /// The store was opened with [`Builder::read_only`](super::Builder::read_only).
    #[error("the store was opened read-only")]
    ReadOnly,
}

/// What has a size limit. The [module's page](super) gives the limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// An encoded key.
    Key,
    /// An encoded value.
    Value,
    /// All the writes of one transaction.
    Transaction,
    /// The name of a collection.
    CollectionName,
    /// The label of a migration.
    Label,
}

impl std::fmt::Display for Limit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Key => "key",
            Self::Value => "value",
            Self::Transaction => "transaction",
            Self::CollectionName => "collection name",
            Self::Label => "label",
        })
    }
}

/// What is wrong with a damaged file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The file is not there.
    #[error("the file is missing")]
    Missing,
    /// The file ends before data that was synced.
    #[error("the file is cut short")]
    Truncated,
    /// The file goes on past its seal.
    #[error("there are bytes after the seal")]
    Overlong,
    /// The bytes do not match their checksum.
    #[error("the checksum does not match")]
    Checksum,
    /// The bytes are not a valid header, block or record.
    #[error("the contents are malformed")]
    Malformed,
    /// The file belongs to another store, or to another place in this one.
    #[error("the file belongs to another store or position")]
    Misplaced,
    /// A directory, a pipe, a broken link or the like has the name of one of the store's files.
    #[error("it is not a regular file")]
    NotAFile,
    /// The files are of one store at different times, as when they are copied one by one while it compacts.
    #[error(
        "it was copied before a compaction, and other files after: copy an open store with `Store::backup`"
    )]
    Stale,
}

impl Error {
    pub(super) fn io(action: &'static str, path: impl Into<PathBuf>, cause: io::Error) -> Self {
        Self::Io { action, path: path.into(), cause: Arc::new(cause) }
    }

    pub(super) fn io_kind(&self) -> Option<io::ErrorKind> {
        if let Self::Io { cause, .. } = self { Some(cause.kind()) } else { None }
    }

    pub(super) fn is_lack_of_space(&self) -> bool {
        matches!(self.io_kind(), Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
    }
}

/// An error in changing a store's files. It is fatal unless the code says why not.
pub(super) enum Trouble {
    /// Nothing on disk is in doubt, so the store goes on.
    Passing(Error),
    Fatal(Error),
}

impl Trouble {
    /// For a step that changes no part of the log. Damage that it finds is still fatal, as is a file that has
    /// gone or been cut short.
    pub fn aside(error: Error) -> Self {
        match error.io_kind() {
            None | Some(io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof) => Self::Fatal(error),
            Some(_) => Self::Passing(error),
        }
    }

    /// For a step that has no effect on the log if it fails for lack of space.
    pub fn unless_full(error: Error) -> Self {
        if error.is_lack_of_space() { Self::Passing(error) } else { Self::Fatal(error) }
    }
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl From<Trouble> for Error {
    fn from(trouble: Trouble) -> Self {
        let (Trouble::Passing(error) | Trouble::Fatal(error)) = trouble;
        error
    }
}

/// Shows text from a file or a user's type with its control characters escaped.
struct Plain<'a>(&'a str);

impl std::fmt::Display for Plain<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '"' | '\'' | '\\' => write!(f, "{c}"),
            _ => write!(f, "{}", c.escape_debug()),
        })
    }
}

pub(super) type Result<T, E = Error> = std::result::Result<T, E>;
