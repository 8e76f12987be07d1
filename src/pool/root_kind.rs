//! The kinds of root, and the room that each takes.

use std::fmt;

use super::layout::{PAGE_WORDS, SKIP_LIST_HEAD_WORDS};

/// What a root holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RootKind {
    /// This many words, made by [`Pool::root`](super::Pool::root).
    Words(usize),
    /// A [`SkipList`](super::SkipList).
    SkipList,
    /// A [`BwTree`](super::BwTree).
    BwTree,
}

impl RootKind {
    pub(super) fn words(self) -> usize {
        match self {
            Self::Words(words) => words,
            Self::SkipList => SKIP_LIST_HEAD_WORDS,
            Self::BwTree => 1,
        }
    }

    pub(super) fn pages(self) -> usize {
        self.words().div_ceil(PAGE_WORDS)
    }
}

impl fmt::Display for RootKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Words(1) => f.write_str("an array of 1 word"),
            Self::Words(words) => write!(f, "an array of {words} words"),
            Self::SkipList => f.write_str("a skip list"),
            Self::BwTree => f.write_str("a Bw-tree"),
        }
    }
}
