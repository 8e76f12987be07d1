//! Insert, update and remove. Each is one multi-word CAS that takes the list from one whole state to the next.

use smallvec::SmallVec;

use super::node::{Attempt, KEY, LEVELS, LINKS, Link, Node, NodeId, Setback, UNLINKED, VALUE, View, height};
use crate::pool::change::Owner;
use crate::pool::error::Result;
use crate::pool::range::Direction;
use crate::pool::{Descriptor, NewBlock, Recycle, Shared};

const _: () = assert!(3 * LEVELS < Descriptor::MAX_WORDS);

/// A node for `key` that is on no level yet.
pub(super) fn new_node(pool: &Shared, key: u64, value: u64) -> Result<NewBlock<'_>> {
    let mut node = NewBlock::allocate(pool, LINKS + height(pool, key))?;
    node.set(KEY, key)?;
    node.set(VALUE, value)?;
    (LINKS + height(pool, key)..node.words()).try_for_each(|index| node.set(index, UNLINKED))?;
    Ok(node)
}

impl<'g> View<'g> {
    /// Links the node that `spare` holds, unless `key` is present. After a lost race `spare` holds it again.
    pub(super) fn link(self, key: u64, spare: &mut Option<NewBlock<'g>>) -> Attempt<'g, bool> {
        let height = height(self.guard.pool, key);
        let mut gaps = SmallVec::<[_; 2]>::new();
        let collect = |level, gap| gaps.extend((level < height).then_some((level, gap)));
        if self.descend(key, Direction::Forward, collect)?.after.key == Some(key) {
            return Ok(false);
        }

        let node = spare.as_mut().expect("only a success keeps the node");
        let id = NodeId::at(node.offset());
        let mut descriptor = Descriptor::new(self.guard.pool);
        let mut bottom = None;
        for (level, gap) in gaps {
            node.set(LINKS + level, Link { prev: gap.before.id, next: gap.after.id }.bits())?;
            let mut link = Link { next: id, ..gap.link };
            if gap.before.id == gap.after.id {
                link.prev = id;
            } else {
                let old = gap.after.live_link(level)?;
                descriptor.add_word(
                    gap.after.link_word(level)?,
                    old.bits(),
                    Link { prev: id, ..old }.bits(),
                )?;
            }
            let word = gap.before.link_word(level)?;
            if level > 0 {
                descriptor.add_word(word, gap.link.bits(), link.bits())?;
            } else {
                descriptor.reserve_entry(word, gap.link.bits(), Recycle::None)?;
                bottom = Some((word, link));
            }
        }
        let (word, link) = bottom.expect("every tower has a bottom level");
        descriptor.fill_with(word, link.bits(), spare.take())?;

        let outcome = descriptor.execute()?;
        if outcome.succeeded() {
            return Ok(true);
        }
        *spare = outcome.into_blocks().pop();
        Err(Setback::Changed)
    }

    /// Replaces the value of `key` by what `change` makes of it, and returns both.
    pub(super) fn replace(
        self,
        key: u64,
        change: &mut dyn FnMut(u64) -> u64,
    ) -> Attempt<'g, Option<(u64, u64)>> {
        let Some((node, old, link)) = self.find(key)? else { return Ok(None) };
        let pool = self.guard.pool;
        let (version, new) = (pool.with_attempt(|attempt| attempt.version)?, change(old));
        // `change` may have changed the list, and a transaction reuses its own blocks at once.
        if pool.with_attempt(|attempt| attempt.version)? != version {
            return self.replace(key, &mut |_| new);
        }
        let mut descriptor = Descriptor::new(self.guard.pool);
        descriptor.add_word(node.value_word()?, old, new)?;
        // The link shows that the node is still in the list.
        descriptor.add_word(node.link_word(0)?, link.bits(), link.bits())?;
        if descriptor.execute()?.succeeded() { Ok(Some((old, new))) } else { Err(Setback::Changed) }
    }

    /// Unlinks and frees the node of `key`, and returns its value.
    pub(super) fn unlink(self, key: u64) -> Attempt<'g, Option<u64>> {
        let Some((node, value, bottom)) = self.find(key)? else { return Ok(None) };
        let mut descriptor = Descriptor::new(self.guard.pool);
        descriptor.reserve(node.value_word()?, value, Recycle::FreeOldOnSuccess, Some(node.id.offset()))?;
        descriptor.fill(node.value_word()?, value)?;
        self.bypass(node, 0, bottom, &mut descriptor)?;
        for level in 1..height(self.guard.pool, key) {
            self.bypass(node, level, node.live_link(level)?, &mut descriptor)?;
        }
        if descriptor.execute_with_blocks(Owner::Structure)?.succeeded() {
            Ok(Some(value))
        } else {
            Err(Setback::Changed)
        }
    }

    /// Adds the words that take `node` off one level, where its link is `link`.
    fn bypass(
        self,
        node: Node<'g>,
        level: usize,
        link: Link,
        descriptor: &mut Descriptor<'g>,
    ) -> Attempt<'g, ()> {
        let (prev, next) =
            (self.step(node, link, Direction::Backward)?, self.step(node, link, Direction::Forward)?);
        descriptor.add_word(node.link_word(level)?, link.bits(), UNLINKED)?;
        let old = prev.live_link(level)?;
        if prev.id == next.id {
            return Ok(descriptor.add_word(prev.link_word(level)?, old.bits(), link.bits())?);
        }
        descriptor.add_word(prev.link_word(level)?, old.bits(), Link { next: next.id, ..old }.bits())?;
        let old = next.live_link(level)?;
        Ok(descriptor.add_word(next.link_word(level)?, old.bits(), Link { prev: prev.id, ..old }.bits())?)
    }
}
