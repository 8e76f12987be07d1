//! Nodes and links, and a pinned view of one list.
//!
//! A node is one block: its key, its value, and a link for each level of its tower. The head is a root of the
//! same shape, and every level is a ring through it.

use crate::pool::error::{Damage, Error, Result};
use crate::pool::layout::{LINE_BYTES, SKIP_LIST_HEAD_WORDS, checksum};
use crate::pool::range::Direction;
use crate::pool::{Block, Guard, Shared, Word};

pub(super) const KEY: usize = 0;
pub(super) const VALUE: usize = 1;
pub(super) const LINKS: usize = 2;

/// One node in four reaches the next level, so this suits up to 4^14 keys. A removal changes three words a
/// level, and they must fit one descriptor.
pub(super) const LEVELS: usize = 14;
const _: () = assert!(LINKS + LEVELS == SKIP_LIST_HEAD_WORDS);

/// The value of a link above its node's tower, and of every link of a removed node. No node has this number, as
/// the last line of a pool is a root's.
pub(super) const UNLINKED: u64 = u64::MAX;

/// A node's line in the file, or 0 for the head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NodeId(u32);

impl NodeId {
    pub(super) const HEAD: Self = Self(0);

    pub(super) fn at(offset: u64) -> Self {
        Self((offset / LINE_BYTES as u64) as u32)
    }

    pub(super) fn offset(self) -> u64 {
        u64::from(self.0) * LINE_BYTES as u64
    }
}

/// A node's two neighbours on one level, in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link {
    pub(super) prev: NodeId,
    pub(super) next: NodeId,
}

impl Link {
    pub(super) fn bits(self) -> u64 {
        u64::from(self.prev.0) << 32 | u64::from(self.next.0)
    }

    pub(super) fn towards(self, direction: Direction) -> NodeId {
        if direction == Direction::Forward { self.next } else { self.prev }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Node<'g> {
    pub(super) id: NodeId,
    /// `None` for the head.
    pub(super) key: Option<u64>,
    block: Block<'g>,
}

impl<'g> Node<'g> {
    pub(super) fn value_word(self) -> Result<Word<'g>> {
        self.block.word(VALUE)
    }

    pub(super) fn link_word(self, level: usize) -> Result<Word<'g>> {
        self.block.word(LINKS + level)
    }

    /// `None` if the node is not on that level, or no longer.
    #[inline]
    pub(super) fn link(self, level: usize) -> Result<Option<Link>> {
        if LINKS + level >= self.block.words() {
            return Ok(None);
        }
        let bits = self.link_word(level)?.read()?;
        Ok((bits != UNLINKED)
            .then_some(Link { prev: NodeId((bits >> 32) as u32), next: NodeId(bits as u32) }))
    }

    /// The value and the bottom link, unless the node has been removed. The link is read second, so the value
    /// is from a time when the node was in the list.
    pub(super) fn contents(self) -> Result<Option<(u64, Link)>> {
        let value = self.value_word()?.read()?;
        Ok(self.link(0)?.map(|link| (value, link)))
    }
}

/// How tall the tower of `key` is. The pool's seed keeps chosen keys from all being short.
pub(super) fn height(pool: &Shared, key: u64) -> usize {
    (1 + checksum([pool.seed, key]).leading_zeros() as usize / 2).min(LEVELS)
}

/// One list, under a guard. No node seen through it is reused while it lives.
#[derive(Clone, Copy)]
pub(super) struct View<'g> {
    pub(super) guard: &'g Guard<'g>,
    pub(super) head: Node<'g>,
}

impl<'g> View<'g> {
    pub(super) fn new(guard: &'g Guard<'g>, head: Block<'g>) -> Self {
        Self { guard, head: Node { id: NodeId::HEAD, key: None, block: head } }
    }

    /// The node `id`, which a link of `from` names.
    #[inline]
    pub(super) fn node(self, from: Node<'g>, id: NodeId) -> Result<Node<'g>> {
        if id == NodeId::HEAD {
            return Ok(self.head);
        }
        match self.guard.block(id.offset()) {
            Ok(block) => Ok(Node { id, key: Some(block.word(KEY)?.read()?), block }),
            Err(Error::BadOffset { .. }) => Err(self.broken(from)),
            Err(error) => Err(error),
        }
    }

    /// The neighbour that `link` of `from` names. Keys must advance, so no damage makes a walk endless.
    #[inline]
    pub(super) fn step(self, from: Node<'g>, link: Link, direction: Direction) -> Result<Node<'g>> {
        let to = self.node(from, link.towards(direction))?;
        match (from.key, to.key) {
            (Some(a), Some(b)) if !direction.precedes(a, b) => Err(self.broken(from)),
            _ => Ok(to),
        }
    }

    pub(super) fn broken(self, node: Node<'g>) -> Error {
        self.guard.pool.damaged(node.block.offset() as usize, Damage::SkipList)
    }

    /// Repeats `attempt` for as long as it runs into removed nodes or changed words.
    ///
    /// A removal unlinks a whole tower at once, so an attempt cannot meet a node that an earlier one saw removed.
    /// If it does, the list is damaged.
    pub(super) fn retry<T>(self, mut attempt: impl FnMut() -> Attempt<'g, T>) -> Result<T> {
        let mut last_removed = None;
        loop {
            match attempt() {
                Ok(done) => return Ok(done),
                Err(Setback::Changed) => {}
                Err(Setback::Removed(node)) if last_removed.replace(node.id) != Some(node.id) => {}
                Err(Setback::Removed(node)) => return Err(self.broken(node)),
                Err(Setback::Failed(error)) => return Err(*error),
            }
        }
    }
}

pub(super) type Attempt<'g, T> = std::result::Result<T, Setback<'g>>;

/// Why an attempt stopped.
pub(super) enum Setback<'g> {
    /// It reached a node that has been removed.
    Removed(Node<'g>),
    /// Its multi-word CAS failed.
    Changed,
    Failed(Box<Error>),
}

impl From<Error> for Setback<'_> {
    fn from(error: Error) -> Self {
        Self::Failed(Box::new(error))
    }
}

impl<'g> Node<'g> {
    /// The link of a node that was reached on `level` or above.
    #[inline]
    pub(super) fn live_link(self, level: usize) -> Attempt<'g, Link> {
        self.link(level)?.ok_or(Setback::Removed(self))
    }
}
