//! Entries, records and chains as they lie in the file, and a pinned view of one tree.

use smallvec::SmallVec;

use crate::pool::error::{Damage, Error, Result};
use crate::pool::layout::WORD_BYTES;
use crate::pool::range::Keys;
use crate::pool::{Guard, NewBlock, Shared, Word};

/// A base with this many takes half a page, so the allocator finds room for it in a pool that has seen use.
pub(super) const MAX_PAIRS: usize = 30;

/// A key and its value. In a branch, a child's lowest key and its entry.
pub(super) type Pair = (u64, u64);
pub(super) type Pairs = SmallVec<[Pair; 2 * MAX_PAIRS + 4]>;

pub(super) const ALL_KEYS: Keys = Keys { low: 0, high: u64::MAX };

/// The words of a delta.
const NEXT: usize = 1;
const KEY: usize = 2;
const VALUE: usize = 3;
/// Those of a base. Its keys follow in order, and then their values.
const LOW: usize = 1;
const HIGH: usize = 2;
const KEYS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Base = 1,
    Put = 2,
    Remove = 3,
}

/// A record's first word. It describes the node as it is from this record on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) kind: Kind,
    /// 0 for a leaf. Only leaves have deltas.
    pub(super) level: u8,
    pub(super) deltas: u8,
    pub(super) pairs: u8,
}

impl Header {
    fn bits(self) -> u64 {
        u32::from_le_bytes([self.kind as u8, self.level, self.deltas, self.pairs]).into()
    }

    /// `None` unless it is right for a block of `words`.
    #[inline]
    fn parse(bits: u64, words: usize) -> Option<Self> {
        let [kind, level, deltas, pairs] = u32::try_from(bits).ok()?.to_le_bytes();
        let kind = [Kind::Base, Kind::Put, Kind::Remove].into_iter().find(|&known| known as u8 == kind)?;
        let fits = match kind {
            Kind::Base => deltas == 0 && KEYS + 2 * usize::from(pairs) <= words && (level == 0 || pairs > 0),
            Kind::Put | Kind::Remove => deltas > 0 && level == 0,
        };
        (fits && usize::from(pairs) <= MAX_PAIRS).then_some(Self { kind, level, deltas, pairs })
    }
}

/// A block that never changes once it is linked. So a transaction need not depend on its words.
#[derive(Clone, Copy)]
pub(super) struct Record<'g> {
    pool: &'g Shared,
    pub(super) offset: u64,
    pub(super) header: Header,
}

impl Record<'_> {
    #[inline]
    fn word(self, index: usize) -> Result<u64> {
        Ok(self.pool.read(self.offset as usize + index * WORD_BYTES)?.value)
    }

    pub(super) fn len(self) -> usize {
        self.header.pairs.into()
    }

    /// Of a delta: its key, and what that has from then on.
    #[inline]
    pub(super) fn change(self) -> Result<(u64, Option<u64>)> {
        Ok((self.word(KEY)?, Some(self.word(VALUE)?).filter(|_| self.header.kind == Kind::Put)))
    }

    /// Of a base, as are the following: the keys that the node is for.
    #[inline]
    pub(super) fn keys(self) -> Result<Keys> {
        Ok(Keys { low: self.word(LOW)?, high: self.word(HIGH)? })
    }

    #[inline]
    pub(super) fn key(self, at: usize) -> Result<u64> {
        self.word(KEYS + at)
    }

    #[inline]
    pub(super) fn value(self, at: usize) -> Result<u64> {
        self.word(KEYS + self.len() + at)
    }

    /// The position of the last key that is at most `key`, or else 0.
    #[inline]
    pub(super) fn position(self, key: u64) -> Result<usize> {
        let (mut first, mut len) = (0, self.len());
        while len > 1 {
            let middle = first + len / 2;
            first = std::hint::select_unpredictable(self.key(middle)? <= key, middle, first);
            len -= len / 2;
        }
        Ok(first)
    }
}

/// A node as it was at one instant.
#[derive(Clone, Copy)]
pub(super) struct Node<'g> {
    /// The word of the mapping table that names it. Each but the root's is a block of its own, so the table grows and shrinks.
    pub(super) entry: usize,
    /// `None` if the node has been removed, or is the root of an empty tree.
    pub(super) head: Option<Record<'g>>,
}

impl Node<'_> {
    pub(super) fn len(self) -> usize {
        self.head.map_or(0, Record::len)
    }

    pub(super) fn level(self) -> u8 {
        self.head.map_or(0, |head| head.header.level)
    }

    /// What its entry holds.
    pub(super) fn bits(self) -> u64 {
        self.head.map_or(0, |head| head.offset)
    }
}

/// One tree, under a guard. No block seen through it is reused while it lives.
#[derive(Clone, Copy)]
pub(super) struct View<'g> {
    pub(super) guard: &'g Guard<'g>,
    pub(super) root: usize,
}

impl<'g> View<'g> {
    pub(super) fn broken(self, offset: u64) -> Error {
        self.guard.pool.damaged(offset as usize, Damage::BwTree)
    }

    /// The record at `offset`, which the block at `from` names.
    #[inline]
    fn record(self, from: u64, offset: u64) -> Result<Record<'g>> {
        let pool = self.guard.pool;
        let block = pool.find_block(offset)?.ok_or_else(|| self.broken(from))?;
        pool.memory.prefetch(offset as usize, block.words() * WORD_BYTES);
        let header = Header::parse(pool.read(offset as usize)?.value, block.words());
        Ok(Record { pool, offset, header: header.ok_or_else(|| self.broken(offset))? })
    }

    #[inline]
    pub(super) fn node(self, entry: usize) -> Result<Node<'g>> {
        let head = Word::new(self.guard.pool, entry).read()?;
        Ok(Node { entry, head: (head != 0).then(|| self.record(entry as u64, head)).transpose()? })
    }

    /// Levels must fall, so no damage makes a descent endless.
    #[inline]
    pub(super) fn child(self, branch: Record<'g>, at: usize) -> Result<Node<'g>> {
        let entry = branch.value(at)?;
        self.guard.pool.find_block(entry)?.ok_or_else(|| self.broken(branch.offset))?;
        let child = self.node(entry as usize)?;
        if child.head.is_some() && child.level() != branch.header.level - 1 {
            Err(self.broken(entry))
        } else {
            Ok(child)
        }
    }

    /// Asks for the entries of a branch's children at `positions`, and then for the records that those name.
    pub(super) fn prefetch_children(
        self,
        branch: Record<'g>,
        positions: impl Iterator<Item = usize> + Clone,
    ) {
        let pool = self.guard.pool;
        let entries = positions.filter_map(|at| branch.value(at).ok()).map(|entry| entry as usize);
        entries.clone().for_each(|entry| pool.memory.prefetch(entry, WORD_BYTES));
        for entry in entries.filter(|&entry| pool.layout.is_word(entry)) {
            if let Ok(Some(block)) = pool.read(entry).and_then(|head| pool.find_block(head.value)) {
                pool.memory.prefetch(block.offset(pool.layout), block.words() * WORD_BYTES);
            }
        }
    }

    /// The record behind a delta. Chains must shorten, for the same reason.
    #[inline]
    pub(super) fn next(self, delta: Record<'g>) -> Result<Record<'g>> {
        let next = self.record(delta.offset, delta.word(NEXT)?)?;
        let follows = (next.header.deltas, next.header.level) == (delta.header.deltas - 1, 0);
        if follows { Ok(next) } else { Err(self.broken(delta.offset)) }
    }

    /// A node's pairs in order, and the keys that it is for. `visit` sees each of its records.
    pub(super) fn contents(self, node: Node<'g>, mut visit: impl FnMut(Record<'g>)) -> Result<(Pairs, Keys)> {
        let (mut pairs, mut deltas) = (Pairs::new(), SmallVec::<[_; 8]>::new());
        let Some(mut record) = node.head else { return Ok((pairs, ALL_KEYS)) };
        while record.header.kind != Kind::Base {
            visit(record);
            deltas.push(record.change()?);
            record = self.next(record)?;
        }
        visit(record);
        for at in 0..record.len() {
            pairs.push((record.key(at)?, record.value(at)?));
        }
        deltas.into_iter().rev().for_each(|(key, value)| set(&mut pairs, key, value));
        let keys = record.keys()?;
        let is_whole = pairs.len() == node.len()
            && pairs.is_sorted_by(|a, b| a.0 < b.0)
            && [pairs.first(), pairs.last()].into_iter().flatten().all(|pair| keys.has(pair.0));
        if is_whole { Ok((pairs, keys)) } else { Err(self.broken(node.bits())) }
    }

    pub(super) fn new_base(self, level: u8, keys: Keys, pairs: &[Pair]) -> Result<NewBlock<'g>> {
        let header = Header { kind: Kind::Base, level, deltas: 0, pairs: pairs.len() as u8 };
        let mut words =
            SmallVec::<[u64; KEYS + 2 * MAX_PAIRS + 1]>::from_slice(&[header.bits(), keys.low, keys.high]);
        words.extend(pairs.iter().map(|pair| pair.0).chain(pairs.iter().map(|pair| pair.1)));
        NewBlock::holding(self.guard.pool, &words)
    }

    /// `pairs` is how many the node has with it.
    pub(super) fn new_delta(
        self,
        next: Record<'g>,
        pairs: usize,
        key: u64,
        value: Option<u64>,
    ) -> Result<NewBlock<'g>> {
        let kind = if value.is_some() { Kind::Put } else { Kind::Remove };
        let header = Header { kind, level: 0, deltas: next.header.deltas + 1, pairs: pairs as u8 };
        NewBlock::holding(self.guard.pool, &[header.bits(), next.offset, key, value.unwrap_or(0)])
    }
}

/// Gives a key a value, or removes it.
pub(super) fn set(pairs: &mut Pairs, key: u64, value: Option<u64>) {
    match (pairs.binary_search_by_key(&key, |pair| pair.0), value) {
        (Ok(at), Some(value)) => pairs[at].1 = value,
        (Ok(at), None) => _ = pairs.remove(at),
        (Err(at), Some(value)) => pairs.insert(at, (key, value)),
        (Err(_), None) => {}
    }
}
