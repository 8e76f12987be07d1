//! Collections that survive a crash: [`Store`], its settings and errors, and [`offline`] tools.
//!
//! The design is txMontage's. Indexes and values stay in memory, and what persists is a pile of *payloads*, less
//! the *removals* that name them. Time is cut into epochs. All of a transaction falls in one, and each is written
//! as one batch, so a crash loses only whole, recent transactions.
//!
//! Keys and values are any types that implement serde's `Serialize` and `DeserializeOwned`.
//!
//! | Encoded | Limit |
//! |---|---|
//! | A collection's name, or a migration's label | 1 KiB |
//! | A key | 1 MiB |
//! | A value | 256 MiB |
//! | A transaction's writes | 1 GiB |
//! | Nesting in a key or value | 256 levels |

// Each group uses only those above it.

// Bytes and files.
mod catalog;
mod codec;
mod disk;
mod error;
mod format;
mod progress;
mod sort;

// The log on disk.
mod compaction;
mod copy;
mod draft;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod log;
pub mod offline;
mod options;
mod recovery;
mod reserve;

// An open store.
mod background;
mod commit;
mod flush;
mod journal;
mod shared;
mod space;

// Its handle and collections.
mod builder;
mod collections;
mod encoder;
mod handle;
mod kinds;
mod registry;
mod rewrite;
mod stored;
mod structure;
mod upgrade;
mod wait;

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests;

/// The simulated disk, for this project's own tests.
#[cfg(feature = "test-hooks")]
#[doc(hidden)]
pub use self::disk::simulated;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use self::builder::Builder;
pub use self::catalog::{CollectionInfo, CollectionKind, TypeInfo};
pub use self::error::{Damage, Error, Limit};
pub use self::handle::{Stats, Store};
pub use self::kinds::Collection;
pub use self::progress::{Phase, Progress};

/// Locks past poisoning. The only foreign code that runs under the store's locks is a progress callback or a
/// stored type's own, and neither runs while the guarded state is half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
