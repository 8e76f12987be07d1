//! The benchmark of Sugiura et al. on the pool, and on the published algorithms.
//!
//! Each operation reads a few words and adds 1 to all of them at once, trying again until it succeeds. [`suite`]
//! measures the pool's transactions and tree.

mod algorithms;
mod contender;
pub mod files;
pub mod kinds;
pub mod reopen;
pub mod suite;
mod trial;

pub use algorithms::{MAX_WIDTH, Shape, WORD_BYTES, Waiting};
pub use contender::{Contender, Kind, Row};
pub use trial::Plan;
